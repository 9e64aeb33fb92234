using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>Reads a folder of pictures as the slices of a volume, in the order of their numbers.</summary>
internal sealed partial class SliceFolder(ImageSource source, List<List<string>> series)
{
    /// <summary>The colour of each index, among the palettes so far.</summary>
    private readonly Dictionary<int, string> colours = [];

    public static bool IsSlice(string path) =>
        VolumeFile.Extension(path) is ".tif" or ".tiff" or ".png" or ".bmp" && !Path.GetFileName(path).StartsWith('.');

    public static StoredArray Describe(ImageSource source)
    {
        var files = Directory
            .GetFiles(source.Path)
            .Where(IsSlice)
            .OrderBy(
                file =>
                    Digits()
                        .Replace(Path.GetFileName(file).ToLowerInvariant(), number => number.Value.PadLeft(20, '0')),
                StringComparer.Ordinal
            )
            .ToList();
        return files.Count < 2
            ? throw source.Error("holds fewer than two slices. Slices are TIFF, PNG or BMP files, one picture each.")
            : new SliceFolder(source, Series(source, files)).Describe();
    }

    /// <summary>
    /// Names that repeat the same slice numbers, as z1_c0 and z1_c1 or mask1 and scan1 do, are channels. The slice's
    /// number is the one that takes the most values.
    /// </summary>
    private static List<List<string>> Series(ImageSource source, List<string> files)
    {
        var numbers = files.ToDictionary(
            file => file,
            file => Digits().Matches(Path.GetFileNameWithoutExtension(file)).Reverse().ToList()
        );
        var place = Enumerable
            .Range(0, numbers.Values.Min(found => found.Count))
            .OrderByDescending(k => numbers.Values.DistinctBy(found => found[k].Value).Count())
            .FirstOrDefault(-1);
        if (place < 0)
        {
            return [files];
        }

        double Number(string file) => Words.Number(numbers[file][place].Value)!.Value;
        var series = files
            .GroupBy(file => Path.GetFileName(file).Remove(numbers[file][place].Index, numbers[file][place].Length))
            .Select(same => same.ToList())
            .ToList();
        series =
            series[0].Count > 1 && series.All(other => other.Select(Number).SequenceEqual(series[0].Select(Number)))
                ? series
                : [files];

        // A gap in an evenly counted series is a lost slice.
        var steps = series[0].Zip(series[0].Skip(1), (a, b) => Number(b) - Number(a)).ToList();
        var usual = steps.Where(step => step > 0).DefaultIfEmpty().Min();
        if (steps.FindIndex(step => step != usual) is >= 0 and var gap)
        {
            source.Note(
                $"has slices that are not numbered evenly: {Path.GetFileName(series[0][gap + 1])} follows "
                    + $"{Path.GetFileName(series[0][gap])}."
            );
        }

        return series;
    }

    private static bool IsTiff(string path) => VolumeFile.Extension(path).StartsWith(".tif", StringComparison.Ordinal);

    private StoredArray Describe()
    {
        var model = series[Math.Clamp(source.Options.Channel ?? 0, 0, series.Count - 1)];
        var first = model[Math.Clamp(source.Options.CropZ?.First ?? 0, 0, model.Count - 1)];
        using var tiff = IsTiff(first) ? new TiffReader(source, first) : null;
        tiff?.Remark();
        var form = tiff?.Form ?? new Picture(source, first).Form;
        var choosing = series.Count == 1 && source.Options.Channel is not null;
        void Fill(Window window)
        {
            var files = series[(int)window.First[0]];
            var channel = choosing ? (int?)window.First[1] : null;
            var indices =
                !choosing
                && files
                    .Where(file => !IsTiff(file))
                    .Select(file => new Picture(source, file))
                    .TakeWhile(picture => picture.HasColouredPalette)
                    .Any(picture => picture.Decode(null, indices: false) is null);
            if (indices)
            {
                source.Note("has slices with a palette of colours. Their values are the palette's indices.");
            }

            for (var z = window.First[2]; z < window.End[2]; z++)
            {
                long[] outer = [.. window.First[..2], z];
                Read(files[(int)z], form, channel, indices, window, (corner, counts, values) =>
                    window.Take([.. outer, .. corner[1..]], [1, 1, .. counts], values)
                );
            }
        }

        return new([series.Count, choosing ? form.Channels : 1, model.Count, form.Height, form.Width], form.Type, Fill)
        {
            Axes = "CCZYX",
        };
    }

    private void Read(
        string path,
        TiffForm form,
        int? channel,
        bool indices,
        Window window,
        Action<long[], long[], byte[]> take
    )
    {
        void Require(TiffForm own, int pages)
        {
            if (pages * own.Depth > 1 || (own.Width, own.Height, own.Type) != (form.Width, form.Height, form.Type))
            {
                throw source.Error(
                    $"holds {Path.GetFileName(path)}, which is not one picture of the size and depth of the "
                        + "others. Keep only the slices in the folder."
                );
            }
        }

        if (IsTiff(path))
        {
            using var tiff = new TiffReader(source, path);
            var own = tiff.Form;
            tiff.Check();
            Require(
                own,
                Enumerable
                    .Range(0, tiff.Pages)
                    .Count(page =>
                    {
                        tiff.Turn(page);
                        return tiff.Form == own;
                    })
            );
            tiff.Turn(0);
            tiff.Decode(channel, [0, .. window.First[^2..]], [1, .. window.End[^2..]], take);
            return;
        }

        var picture = new Picture(source, path);
        Require(picture.Form, 1);
        var values = picture.Decode(channel, indices)
            ?? throw source.Error(
                $"holds {picture.Name}, which is in colour. Save the slices as grey or with a palette, "
                    + "or choose a colour with channel or --channel."
            );
        var palette = picture.Colours;
        if (
            indices
            && values
                .Distinct()
                .Any(index =>
                    index >= palette.Length
                    || (!colours.TryAdd(index, palette[index]) && colours[index] != palette[index])
                )
        )
        {
            throw source.Error(
                $"holds {picture.Name}, whose palette differs from that of the slices before it, "
                    + "so that an index is no label. Save all slices with one palette, or as grey."
            );
        }

        take([0, 0, 0], [1, form.Height, form.Width], values);
    }

    [GeneratedRegex("[0-9]+")]
    private static partial Regex Digits();
}
