using System.Text.RegularExpressions;
using Multibat.Api.Text;
using StbImageSharp;

namespace Multibat.Api.Images;

/// <summary>Reads a folder of pictures as the slices of a volume, in the order of their numbers.</summary>
internal static partial class SliceFolder
{
    private static readonly string[] SliceExtensions = [".tif", ".tiff", ".png", ".bmp"];

    public static Volume Read(string folder, (int First, int End)? crop)
    {
        var files = Directory.GetFiles(folder).Where(file => SliceExtensions.Contains(Path.GetExtension(file).ToLowerInvariant()) && !Path.GetFileName(file).StartsWith('.'))
            .OrderBy(file => Digits().Replace(Path.GetFileName(file).ToLowerInvariant(), number => number.Value.PadLeft(20, '0')), StringComparer.Ordinal).ToList();
        if (files.Count < 2)
        {
            throw new InputException($"{folder} holds fewer than two slices. Slices are TIFF, PNG or BMP files, one picture each.");
        }

        // A gap in an evenly counted series is a lost slice.
        var numbers = files.Select(file => Words.Number(Digits().Matches(Path.GetFileNameWithoutExtension(file)).LastOrDefault()?.Value ?? "") ?? double.NaN).ToList();
        var steps = numbers.Zip(numbers.Skip(1), (a, b) => b - a).ToList();
        var gap = steps.FindIndex(step => step != steps.Where(other => other > 0).DefaultIfEmpty(step).Min());
        var (skipped, count) = Volume.Wanted(crop, files.Count);
        var first = Slice(files[skipped]);
        var size = Volume.Claim(folder, first.Shape.X, first.Shape.Y, count, first.Type.Bytes);
        var data = new byte[size];
        foreach (var (index, file) in files.GetRange(skipped, count).Index())
        {
            var slice = index == 0 ? first : Slice(file);
            if (slice.Shape.Z > 1 || !slice.Shape.Equals(first.Shape) || slice.Type != first.Type)
            {
                throw new InputException($"{file} is not one picture of the size and depth of {Path.GetFileName(files[skipped])}. Keep only the slices in the folder.");
            }

            slice.Data.AsSpan(0, size / count).CopyTo(data.AsSpan(index * (size / count)));
        }

        var note = gap < 0 || double.IsNaN(steps[gap]) ? first.Note : $"The slices are not numbered evenly: {Path.GetFileName(files[gap + 1])} follows {Path.GetFileName(files[gap])}.";
        return new Volume(new Shape(first.Shape.X, first.Shape.Y, files.Count), first.Type, data) { Note = note, Skipped = skipped };
    }

    private static Volume Slice(string path)
    {
        if (Path.GetExtension(path).StartsWith(".tif", StringComparison.OrdinalIgnoreCase))
        {
            return TiffReader.Read(path, null);
        }

        using var stream = TextFile.Open(path);
        var info = ImageInfo.FromStream(stream) ?? throw Volume.Truncated(path, "its header cannot be read");
        Volume.Claim(path, info.Width, info.Height, 4, 1);
        stream.Position = 0;
        byte[] colours;
        try
        {
            colours = ImageResult.FromStream(stream, ColorComponents.RedGreenBlue).Data;
        }
        catch (InvalidOperationException error)
        {
            throw Volume.Truncated(path, error.Message);
        }

        return info.BitsPerChannel > 8 || colours.Where((value, k) => value != colours[k - (k % 3)]).Any()
            ? throw new InputException($"{path} is in colour or has more than 8 bits. Save the slices as 8-bit grey, or as TIFF.")
            : new Volume(new Shape(info.Width, info.Height, 1), new SampleType('u', 1), [.. colours.Where((_, k) => k % 3 == 0)]);
    }

    [GeneratedRegex("[0-9]+")]
    private static partial Regex Digits();
}
