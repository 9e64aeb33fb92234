using System.Text.Json;
using System.Xml;
using System.Xml.Linq;
using BitMiracle.LibTiff.Classic;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>What the pages of a TIFF file stand for, as ImageJ, OME or tifffile describe it.</summary>
/// <param name="Sizes">The axes that the pages run through, slowest first.</param>
/// <param name="Axes">Their letters, as in <see cref="StoredArray.Axes"/>.</param>
internal sealed record TiffLayout(long[] Sizes, string Axes)
{
    /// <summary>
    /// A picture has at most so many channels. More, with no other axis, are slices saved without names.
    /// </summary>
    private const int MostChannels = 4;

    /// <summary>The page of a plane, where that is not its number.</summary>
    public Dictionary<long, long> Moved { get; init; } = [];

    /// <summary>The sides in µm. A resolution in dots an inch is a printer's default, and does not count.</summary>
    public double[]? Spacing { get; init; }

    public double Planes => Sizes.Aggregate(1.0, (product, size) => product * size);

    /// <summary>The layout of a file that is open at its first page, given the number of pages of that form.</summary>
    public static TiffLayout Of(ImageSource source, TiffReader tiff, int pages)
    {
        var text = tiff.Description;
        var layout =
            text.StartsWith("ImageJ", StringComparison.Ordinal) ? ImageJ(tiff, text, pages)
            : text.Contains("<OME", StringComparison.Ordinal) || text.Contains(":OME", StringComparison.Ordinal)
                ? Ome(source, tiff.Form, text, pages)
            : text.StartsWith('{') ? Shaped(source, tiff.Form, text, pages)
            : null;
        layout ??= new([pages], "?");
        var longer = Enumerable.Range(0, layout.Sizes.Length).Where(axis => layout.Sizes[axis] > 1).ToList();
        if (
            longer is [var only]
            && layout.Axes[only] is 'C' or 'T'
            && tiff.Form.Depth == 1
            && (
                layout.Axes[only] == 'T'
                || (layout.Sizes[only] > MostChannels && !text.Contains("mode=composite", StringComparison.Ordinal))
            )
        )
        {
            source.Note(
                $"calls its {layout.Sizes[only]} pages channels or frames, and has no slices. They are read as slices."
            );
            return layout with { Sizes = [layout.Sizes[only]], Axes = "Z" };
        }

        return layout with
        {
            Axes = layout.Axes.Replace('T', 'C'),
        };
    }

    private static TiffLayout ImageJ(TiffReader tiff, string text, int pages)
    {
        string Setting(string name) =>
            text.Split('\n')
                .FirstOrDefault(line => line.StartsWith(name + "=", StringComparison.Ordinal))
                ?[(name.Length + 1)..]
            ?? "";
        long Count(string name) => (long)(Words.Number(Setting(name)) ?? 1);
        double Side(string unit, double size) =>
            size * StoredArray.Micrometres(Setting(unit) is { Length: > 0 } own ? own : Setting("unit"));
        var planes = Math.Max(pages, Count("images"));
        var others = Math.Max(1, Count("frames") * Count("channels"));
        return (
            planes % others == 0
                ? new TiffLayout([Count("frames"), planes / others, Count("channels")], "TZC")
                : throw new FormatException($"its {planes} pages do not fit its channels and frames")
        ) with
        {
            Spacing =
            [
                Side("xunit", 1 / tiff.Resolution(TiffTag.XRESOLUTION)),
                Side("yunit", 1 / tiff.Resolution(TiffTag.YRESOLUTION)),
                Side("zunit", Words.Number(Setting("spacing")) ?? 1),
            ],
        };
    }

    private static TiffLayout? Ome(ImageSource source, TiffForm form, string text, int pages)
    {
        using var reader = XmlReader.Create(new StringReader(text));
        var root = XElement.Load(reader);
        var space = root.Name.Namespace;
        long Size(XElement pixels, char axis) =>
            axis == 'C'
                ? Math.Max(1, (long)pixels.Attribute("SizeC")! / form.Samples)
                : (long)pixels.Attribute($"Size{axis}")!;
        var images = root.Descendants(space + "Pixels")
            .Select(pixels =>
                (
                    (string?)pixels.Parent!.Attribute("Name") ?? (string)pixels.Parent.Attribute("ID")!,
                    "ZYX".Select(axis => Size(pixels, axis)).ToArray(),
                    pixels
                )
            )
            .ToList();
        if (images.Count == 0)
        {
            return null;
        }

        var chosen = images.Count == 1 ? images[0].pixels : source.Choose(images);
        var parts = chosen.Elements(space + "TiffData").ToList();
        if (parts.Select(part => (string?)part.Element(space + "UUID")).Distinct().Count() > 1)
        {
            throw source.Error(
                "is one of several files of an OME-TIFF image. Name their folder, or save the image as one file."
            );
        }

        var axes = string.Concat(((string)chosen.Attribute("DimensionOrder")!)[2..].Reverse());
        long[] sizes = [.. axes.Select(axis => Size(chosen, axis))];
        var moved = new Dictionary<long, long>();
        foreach (var part in parts)
        {
            var plane = Window.Place([.. axes.Select(axis => (long?)part.Attribute($"First{axis}") ?? 0)], sizes);
            var page = (long?)part.Attribute("IFD");
            for (var k = 0; k < Math.Min(pages, (long?)part.Attribute("PlaneCount") ?? (page is null ? pages : 1)); k++)
            {
                moved[plane + k] = (page ?? 0) + k;
            }
        }

        double Side(char axis) =>
            ((double?)chosen.Attribute($"PhysicalSize{axis}") ?? double.NaN)
            * StoredArray.Micrometres((string?)chosen.Attribute($"PhysicalSize{axis}Unit") ?? "µm");
        return new(sizes, axes) { Moved = moved, Spacing = [.. "XYZ".Select(Side)] };
    }

    /// <summary>
    /// tifffile gives the array's shape, whose last axes make a page. Null if the text is any other JSON.
    /// </summary>
    private static TiffLayout? Shaped(ImageSource source, TiffForm form, string text, int pages)
    {
        List<long> sizes;
        string? axes;
        try
        {
            using var json = JsonDocument.Parse(text);
            sizes = [.. json.RootElement.GetProperty("shape").EnumerateArray().Select(size => size.GetInt64())];
            axes = json.RootElement.TryGetProperty("axes", out var named)
                ? named.GetString()?.ToUpperInvariant()
                : null;
        }
        catch (Exception error) when (error is JsonException or KeyNotFoundException or InvalidOperationException)
        {
            return null;
        }

        var inPage = (double)form.Width * form.Height * form.Depth * form.Samples;
        for (; inPage > 1 && sizes.Count > 0; sizes.RemoveAt(sizes.Count - 1))
        {
            inPage /= sizes[^1];
        }

        var letters = sizes.Select(
            (_, axis) => axes?.ElementAtOrDefault(axis) is ('Z' or 'C' or 'T') and var letter ? letter : '?'
        );
        var layout = new TiffLayout([.. sizes], string.Concat(letters));

        // Slices that were appended one by one each describe only themselves. Whole volumes are channels.
        return inPage != 1 || layout.Planes == 1 ? null
            : layout.Planes >= pages ? layout
            : pages % layout.Planes == 0 ? new([pages / (long)layout.Planes, .. sizes], "C" + layout.Axes)
            : throw source.Error("holds several arrays of different sizes. Save the one with the labels alone.");
    }
}
