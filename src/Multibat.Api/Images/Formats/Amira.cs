using System.IO.Compression;
using System.Text;
using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>
/// Amira's and Avizo's lattices: a header that declares each field with a number, then a section for each.
/// </summary>
internal static partial class Amira
{
    public static StoredArray Describe(ImageSource source)
    {
        var (stream, text) = (source.Open(), new StringBuilder());
        string section;
        while (!Marker().IsMatch(section = Samples.Line(stream) ?? throw source.Damaged("it has no data section")))
        {
            text.Append(section).Append('\n');
        }

        var header = text.ToString();
        var title = header[..header.IndexOf('\n')];
        if (
            Lattice().Match(header) is not { Success: true } lattice
            || Coordinates().Match(header).Groups[1].Value is not ("" or "uniform")
        )
        {
            throw source.Error(
                "holds no uniform lattice, but a mesh or another grid. Export the labels as a uniform label field."
            );
        }

        var space = Samples.SizesIn(lattice.Groups[1].Value);
        var fields = Field().Matches(header).ToList();
        var chosen =
            fields.Count == 1
                ? fields[0]
                : source.Choose([.. fields.Select(field => (field.Groups["name"].Value, space, field))]);
        var isText = title.Contains("ASCII", StringComparison.Ordinal);
        SampleType TypeOf(Match field) =>
            SampleType.OfC(field.Groups["type"].Value, !title.Contains("LITTLE-ENDIAN", StringComparison.Ordinal))
            ?? throw source.Error("holds no plain numbers. Export it as bytes.");
        long[] SizesOf(Match field) =>
            Words.Number(field.Groups["parts"].Value) is > 1 and var parts ? [.. space, (long)parts] : space;
        while (section != chosen.Groups["at"].Value)
        {
            if (!isText && fields.Find(field => field.Groups["at"].Value == section) is { } earlier)
            {
                stream.Position += (long?)Words.Number(earlier.Groups["bytes"].Value)
                    ?? SizesOf(earlier).Aggregate((long)TypeOf(earlier).Bytes, (a, b) => a * b);
            }

            section = Samples.Line(stream) ?? throw source.Damaged($"it has no section {chosen.Groups["at"].Value}");
        }

        Stream Values() =>
            chosen.Groups["codec"].Value switch
            {
                "" => stream,
                "HxZip" => source.Own(new ZLibStream(stream, CompressionMode.Decompress)),
                "HxByteRLE" => new PiecesStream(
                    Runs(stream, stream.Position + (long)Words.Number(chosen.Groups["bytes"].Value)!)
                ),
                var codec => throw source.Error(
                    $"is compressed by {codec}, which cannot be read. Export it as binary, RLE or ZIP."
                ),
            };

        // The box runs from the first voxel's centre to the last one's.
        var box = Samples.NumbersIn(Box().Match(header).Groups[1].Value);
        return (
            isText
                ? Samples.Text(source, Values, SizesOf(chosen))
                : Samples.Binary(source, Values, SizesOf(chosen), TypeOf(chosen))
        ) with
        {
            Axes = "ZYXC"[..SizesOf(chosen).Length],
            Spacing =
                box is { Length: 6 } && space.Min() > 1
                    ?
                    [
                        .. Enumerable
                            .Range(0, 3)
                            .Select(axis => (box[(2 * axis) + 1] - box[2 * axis]) / (space[2 - axis] - 1)),
                    ]
                    : null,
            Unit = Unit().Match(header) is { Success: true } unit ? unit.Groups[1].Value : null,
        };
    }

    /// <summary>A byte above 127 counts the literals that follow; any other, how often the next byte repeats.</summary>
    private static IEnumerable<ReadOnlyMemory<byte>> Runs(Stream stream, long end)
    {
        var run = new byte[128];
        while (stream.Position < end && stream.ReadByte() is > 0 and var control)
        {
            stream.ReadExactly(run, 0, control > 127 ? control - 128 : 1);
            if (control <= 127)
            {
                Array.Fill(run, run[0]);
            }

            yield return run.AsMemory(0, control & 127);
        }
    }

    [GeneratedRegex("^@[0-9]+$")]
    private static partial Regex Marker();

    [GeneratedRegex(@"define\s+Lattice((?: +[0-9]+){3})")]
    private static partial Regex Lattice();

    [GeneratedRegex(
        @"Lattice\s*\{\s*(?<type>\w+)(?:\[(?<parts>[0-9]+)\])?\s+(?<name>\w+)\s*\}"
            + @"\s*=?\s*(?<at>@[0-9]+)(?:\((?<codec>\w+),\s*(?<bytes>[0-9]+)\))?"
    )]
    private static partial Regex Field();

    [GeneratedRegex("CoordType\\s+\"(\\w+)\"")]
    private static partial Regex Coordinates();

    [GeneratedRegex(@"BoundingBox ([-+0-9.eE ]+)")]
    private static partial Regex Box();

    [GeneratedRegex("Units\\s*\\{\\s*Coordinates\\s+\"([^\"]+)\"")]
    private static partial Regex Unit();
}
