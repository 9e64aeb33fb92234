using System.IO.Compression;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>ITK's MetaImage: lines of "Field = value", of which the last names the file of the values.</summary>
internal static class MetaImage
{
    private const string Last = "ElementDataFile";

    public static StoredArray Describe(ImageSource source)
    {
        var stream = source.Open();
        var fields = Header(stream);
        bool Flag(string field) => Words.Same(fields.GetValueOrDefault(field, ""), "true");
        long Number(string field, long fallback) =>
            (long?)Words.Number(fields.GetValueOrDefault(field, "")) ?? fallback;
        var name = fields.GetValueOrDefault(Last) ?? throw source.Damaged($"its header has no {Last}");
        if (name.StartsWith("LIST", StringComparison.Ordinal) || name.Contains('%'))
        {
            throw source.Error("keeps its values in several files, which cannot be read. Save it as one .mha file.");
        }

        // A long has four bytes in this format.
        var written = fields.GetValueOrDefault("ElementType", "").Replace("MET_", "").Replace("_ARRAY", "");
        var type = SampleType.OfC(
            written is "LONG" or "ULONG" ? written.Replace("LONG", "INT") : written,
            Flag("ElementByteOrderMSB") || Flag("BinaryDataByteOrderMSB")
        ) ?? throw source.Error("holds no plain numbers. Save it as MET_UCHAR.");
        var space = Samples.SizesIn(fields.GetValueOrDefault("DimSize"));
        var channels = Number("ElementNumberOfChannels", 1);
        long[] sizes = channels == 1 ? space : [.. space, channels];
        stream = Words.Same(name, "LOCAL") ? stream : source.Open(name);
        Stream Values()
        {
            var skip = Number("HeaderSize", 0);
            var bytes = Flag("CompressedData")
                ? Number("CompressedDataSize", 0)
                : sizes.Aggregate((long)type.Bytes, (a, b) => a * b);
            stream.Position = Math.Max(stream.Position, skip >= 0 ? skip : stream.Length - bytes);
            return Flag("CompressedData") ? source.Own(new ZLibStream(stream, CompressionMode.Decompress)) : stream;
        }

        var array = Words.Same(fields.GetValueOrDefault("BinaryData", ""), "false")
            ? Samples.Text(source, Values, sizes)
            : Samples.Binary(source, Values, sizes, type);
        return array with
        {
            Axes = (space.Length < 3 ? new string('?', space.Length) : "ZYX".PadLeft(space.Length, 'C')).PadRight(
                sizes.Length,
                'C'
            ),
            Spacing = Samples.NumbersIn(
                fields.GetValueOrDefault("ElementSpacing") ?? fields.GetValueOrDefault("ElementSize")
            )
                is { Length: >= 3 } sides
                ? sides[..3]
                : null,
        };
    }

    public static string? DataFile(ImageSource source) => Header(source.Open()).GetValueOrDefault(Last);

    private static Dictionary<string, string> Header(Stream stream)
    {
        var fields = new Dictionary<string, string>(StringComparer.OrdinalIgnoreCase);
        while (!fields.ContainsKey(Last) && Samples.Line(stream) is { } line)
        {
            if (line.Split('=', 2, StringSplitOptions.TrimEntries) is [var name, var value])
            {
                fields[name] = value;
            }
        }

        return fields;
    }
}
