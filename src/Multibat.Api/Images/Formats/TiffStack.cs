using BitMiracle.LibTiff.Classic;

namespace Multibat.Api.Images;

/// <summary>
/// A TIFF file as an array, with the axes: those of its pages, a page's samples, depth, rows and columns.
/// </summary>
internal static class TiffStack
{
    private const int Thumbnail = 1;

    public static StoredArray Describe(ImageSource source)
    {
        var tiff = source.Own(new TiffReader(source, source.Path));
        var (form, forms) = (tiff.Form, Forms(tiff));
        var pages = Enumerable.Range(0, forms.Count).Where(page => forms[page] is not null).ToList();
        tiff.Turn(0);
        tiff.Remark();
        var layout = TiffLayout.Of(source, tiff, pages.Count);
        form = layout.Moved.Count > 0 ? forms.ElementAtOrDefault((int)layout.Moved.GetValueOrDefault(0)) ?? form : form;
        var hasChannels = layout.Sizes.Where((_, axis) => layout.Axes[axis] == 'C').Any(size => size > 1);
        if (
            layout.Planes * form.Depth == 1
            || (
                hasChannels
                && form.Depth == 1
                && layout.Sizes.Where((_, axis) => layout.Axes[axis] != 'C').All(size => size == 1)
            )
        )
        {
            throw VolumeFile.OnePicture(source);
        }

        // Samples that are not chosen among must agree, as those of a grey picture in RGB do.
        var choosing = form.Channels > 1 && source.Options.Channel is not null;
        long[] sizes = [.. layout.Sizes, choosing ? form.Channels : 1, form.Depth, form.Height, form.Width];
        int PageOf(long plane)
        {
            var page =
                layout.Moved.Count > 0 ? layout.Moved.GetValueOrDefault(plane, -1)
                : plane < pages.Count ? pages[(int)plane]
                : -1;
            return page < 0 || page >= forms.Count ? throw source.Damaged($"it should hold {layout.Planes} slices")
                : forms[(int)page] == form ? (int)page
                : throw source.Error(
                    $"has a page {page + 1} that differs from the first in size or depth, "
                        + "so the pages are no volume. Save them alike."
                );
        }

        void Fill(Window window)
        {
            if (pages.Count == 1 && layout.Planes > 1)
            {
                FillPlain(source, tiff, layout, sizes, window);
                return;
            }

            for (var plane = 0L; plane < layout.Planes; plane++)
            {
                PageOf(plane);
            }

            foreach (var index in Window.Indices(window.First[..^4], window.End[..^4]))
            {
                tiff.Turn(PageOf(Window.Place(index, layout.Sizes)));
                long[] outer = [.. index, window.First[^4]];
                tiff.Decode(
                    choosing ? (int)outer[^1] : null,
                    window.First[^3..],
                    window.End[^3..],
                    (corner, counts, values) =>
                        window.Take([.. outer, .. corner], [.. outer.Select(_ => 1L), .. counts], values)
                );
            }
        }

        // tifffile makes pages of one column from an array whose last axis has one value.
        var plane = form.Width == 1 && layout.Sizes.Length > 1 && layout.Axes.All(axis => axis == '?') ? "?C" : "YX";
        var axes = form.Depth > 1 ? layout.Axes.Replace('Z', 'C') + "CZ" : layout.Axes + "CC";
        var type = form.Type with { BigEndian = pages.Count == 1 && layout.Planes > 1 && tiff.IsBigEndian };
        return new(sizes, type, Fill)
        {
            Axes = axes + plane,
            Spacing = layout.Spacing,
            Unit = "µm",
        };
    }

    /// <summary>The form of each page, which is also checked; null for a thumbnail.</summary>
    private static List<TiffForm?> Forms(TiffReader tiff)
    {
        var (first, forms) = (tiff.Form, new List<TiffForm?>());
        for (var page = 0; page < tiff.Pages; page++)
        {
            tiff.Turn(page);
            forms.Add(tiff.Form != first && (tiff.Tag(TiffTag.SUBFILETYPE, 0) & Thumbnail) != 0 ? null : tiff.Form);
            if (forms[^1] is not null)
            {
                tiff.Check();
            }
        }

        return forms;
    }

    /// <summary>ImageJ and tifffile write one directory for a large stack, and all its slices after that.</summary>
    private static void FillPlain(ImageSource source, TiffReader tiff, TiffLayout layout, long[] sizes, Window window)
    {
        tiff.File.Position = tiff.PlainStart ?? throw source.Damaged($"it should hold {layout.Planes} slices");
        if (tiff.Form.Samples > 1)
        {
            throw source.Error("has one directory for all its slices, and these are in colour. Save it as grey.");
        }

        Samples.Binary(source, () => tiff.File, sizes, tiff.Form.Type).Fill(window);
    }
}
