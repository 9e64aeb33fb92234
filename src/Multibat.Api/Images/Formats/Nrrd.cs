using System.IO.Compression;
using System.Text.RegularExpressions;

namespace Multibat.Api.Images;

/// <summary>NRRD: lines of "field: value" up to an empty one, then the values or the name of their file.</summary>
internal static partial class Nrrd
{
    public static StoredArray Describe(ImageSource source)
    {
        var stream = source.Open();
        var fields = Header(stream);
        var sizes = Samples.SizesIn(fields.GetValueOrDefault("sizes"));
        var encoding = fields.GetValueOrDefault("encoding", "").ToLowerInvariant();
        var type = SampleType.OfC(fields.GetValueOrDefault("type"), fields.GetValueOrDefault("endian") == "big")
            ?? throw source.Error("holds no plain numbers. Save it as uint8.");
        if (fields.GetValueOrDefault("datafile") is { } name)
        {
            stream =
                name.StartsWith("LIST", StringComparison.Ordinal) || name.Contains('%')
                    ? throw source.Error(
                        "keeps its values in several files, which cannot be read. Save it as one .nrrd file."
                    )
                    : source.Open(name);
        }

        long Skipped(string field) => (long)(Samples.NumbersIn(fields.GetValueOrDefault(field))?.FirstOrDefault() ?? 0);
        Stream Values()
        {
            for (var line = 0; line < Skipped("lineskip") && Samples.Line(stream) is not null; line++) { }

            Stream values = encoding is "gzip" or "gz"
                ? source.Own(new GZipStream(stream, CompressionMode.Decompress))
                : stream;
            var skip = Skipped("byteskip");
            Samples.Skip(
                values,
                skip >= 0
                    ? skip
                    : Math.Max(0, stream.Length - stream.Position - sizes.Aggregate((long)type.Bytes, (a, b) => a * b))
            );
            return values;
        }

        var array = encoding switch
        {
            "raw" or "gzip" or "gz" => Samples.Binary(source, Values, sizes, type),
            "ascii" or "text" or "txt" => Samples.Text(source, Values, sizes),
            _ => throw source.Error($"has the encoding \"{encoding}\", which cannot be read. Save it as raw or gzip."),
        };

        // An axis that is not space has the direction "none", or a kind such as "list".
        var directions = Direction()
            .Matches(fields.GetValueOrDefault("spacedirections", ""))
            .Select(match => Samples.NumbersIn(match.Value))
            .ToList();
        var sides =
            directions.Count > 0
                ?
                [
                    .. directions.Select(vector =>
                        vector is null ? double.NaN : Math.Sqrt(vector.Sum(part => part * part))
                    ),
                ]
                : fields
                    .GetValueOrDefault("spacings", "")
                    .Split(' ', StringSplitOptions.RemoveEmptyEntries)
                    .Select(side => Math.Abs(Text.Words.Number(side) ?? double.NaN))
                    .ToArray();
        var kinds = fields.GetValueOrDefault("kinds", "").Split(' ', StringSplitOptions.RemoveEmptyEntries);
        bool IsSpace(int axis) =>
            axis < kinds.Length
                ? kinds[axis] is "domain" or "space" or "???" or "none"
                : axis >= directions.Count || directions[axis] is not null;
        var units = Quoted()
            .Matches(fields.GetValueOrDefault("spaceunits") ?? fields.GetValueOrDefault("units", ""))
            .Select(unit => unit.Groups[1].Value)
            .Where(unit => unit.Length > 0)
            .Distinct()
            .ToList();
        return array with
        {
            Axes =
                sizes.Length > 3
                    ? string.Concat(
                        Enumerable.Range(0, sizes.Length).Reverse().Select(axis => IsSpace(axis) ? '?' : 'C')
                    )
                    : array.Axes,
            Spacing =
                sides.Where(double.IsFinite).ToArray() is { Length: 3 } spacing && units.Count < 2 ? spacing : null,
            Unit = units.FirstOrDefault(unit => double.IsFinite(StoredArray.Micrometres(unit))),
        };
    }

    public static string? DataFile(ImageSource source) => Header(source.Open()).GetValueOrDefault("datafile");

    /// <summary>The fields by their names, without spaces.</summary>
    private static Dictionary<string, string> Header(Stream stream)
    {
        var fields = new Dictionary<string, string>(StringComparer.OrdinalIgnoreCase);
        while (Samples.Line(stream) is { Length: > 0 } line)
        {
            if (line.Split(": ", 2) is [var name, var value] && !name.StartsWith('#'))
            {
                fields[name.Replace(" ", "")] = value.Trim();
            }
        }

        return fields;
    }

    [GeneratedRegex(@"none|\([^)]*\)")]
    private static partial Regex Direction();

    [GeneratedRegex("\"([^\"]*)\"")]
    private static partial Regex Quoted();
}
