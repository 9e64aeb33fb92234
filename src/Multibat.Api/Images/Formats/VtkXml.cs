using System.IO.Compression;
using System.Text;
using System.Xml;
using System.Xml.Linq;

namespace Multibat.Api.Images;

/// <summary>
/// VTK's XML image data. An array is text or base64 inside its element, or is appended raw or as base64.
/// </summary>
internal static class VtkXml
{
    public static StoredArray Describe(ImageSource source)
    {
        var stream = source.Open();
        var (root, starts) = Outline(stream);
        var image = root.Element("ImageData")
            ?? throw source.Error("holds no ImageData. Resample it to image data, and save that.");
        var piece = image.Elements("Piece").ToList() is [var only]
            ? only
            : throw source.Error("is stored in several pieces, which cannot be read. Save it as one.");
        var extent = Samples.NumbersIn((string?)piece.Attribute("Extent")) is { Length: 6 } ends
            ? ends
            : throw source.Damaged("it has no extent");
        long[] Space(XElement array) =>
            [
                .. Enumerable
                    .Range(0, 3)
                    .Reverse()
                    .Select(axis =>
                        (long)
                            Math.Max(
                                1,
                                extent[(2 * axis) + 1] - extent[2 * axis] + (array.Parent!.Name == "CellData" ? 0 : 1)
                            )
                    ),
            ];
        var arrays = piece
            .Elements()
            .Elements("DataArray")
            .Select(array => (Name: (string?)array.Attribute("Name") ?? "", Sizes: Space(array), Array: array))
            .ToList();

        // Our own files hold the phases first, and have their lengths in µm.
        var ours =
            arrays is [("phase", _, { Parent: { } cells }), ..]
            && cells.Name == "CellData"
            && (string?)cells.Attribute("Scalars") == "phase";
        var chosen = ours && source.Options.Dataset is null ? arrays[0].Array : source.Choose(arrays);
        var bigEndian = (string?)root.Attribute("byte_order") == "BigEndian";
        var type = SampleType.OfC((string?)chosen.Attribute("type"), bigEndian)
            ?? throw source.Error("holds no plain numbers. Save it as UInt8.");
        long[] sizes = (long?)chosen.Attribute("NumberOfComponents") is > 1 and var parts
            ? [.. Space(chosen), parts]
            : Space(chosen);
        var format = (string?)chosen.Attribute("format");
        var appended = root.Element("AppendedData");
        Stream Values()
        {
            stream.Position =
                format == "appended"
                    ? starts[^1] + (long)chosen.Attribute("offset")!
                    : starts[root.Descendants("DataArray").ToList().IndexOf(chosen)];
            var raw = format == "ascii" || (format == "appended" && (string?)appended?.Attribute("encoding") == "raw");
            var bytes = raw ? stream : (Stream)new PiecesStream(Base64(stream));
            return format == "ascii"
                ? bytes
                : Unwrap(
                    source,
                    bytes,
                    root,
                    new SampleType('u', (string?)root.Attribute("header_type") == "UInt64" ? 8 : 4, bigEndian)
                );
        }

        return (
            format == "ascii" ? Samples.Text(source, Values, sizes) : Samples.Binary(source, Values, sizes, type)
        ) with
        {
            Axes = "ZYXC"[..sizes.Length],
            Spacing = Samples.NumbersIn((string?)image.Attribute("Spacing")) is { Length: 3 } sides ? sides : null,
            Unit = ours ? "µm" : null,
        };
    }

    /// <summary>
    /// The tags without the text between them, and where each array's text starts, then the appended data. The file
    /// as a whole is no XML, as appended data may be raw.
    /// </summary>
    private static (XElement, List<long>) Outline(Stream stream)
    {
        var tags = new StringBuilder();
        var starts = new List<long>();
        var tag = new List<byte>();
        int next;
        while ((next = stream.ReadByte()) >= 0 && tags.Length + tag.Count < 1 << 24)
        {
            if (next == '<' || tag.Count > 0)
            {
                tag.Add((byte)next);
            }

            if (next != '>' || tag.Count == 0)
            {
                continue;
            }

            var text = Encoding.UTF8.GetString([.. tag]);
            tag.Clear();
            tags.Append(text.StartsWith("<?", StringComparison.Ordinal) ? "" : text);
            if (text.StartsWith("<DataArray", StringComparison.Ordinal))
            {
                starts.Add(stream.Position);
            }
            else if (text.StartsWith("<AppendedData", StringComparison.Ordinal))
            {
                while (stream.ReadByte() is not ('_' or -1)) { }

                tags.Append("</AppendedData></VTKFile>");
                break;
            }
        }

        using var reader = XmlReader.Create(new StringReader(tags.ToString()));
        return (XElement.Load(reader), [.. starts, stream.Position]);
    }

    /// <summary>Four characters at a time, as a header and its data are padded each on their own.</summary>
    private static IEnumerable<ReadOnlyMemory<byte>> Base64(Stream stream)
    {
        var (letters, bytes, count) = (new char[4], new byte[3], 0);
        int next;
        while ((next = stream.ReadByte()) is not (-1 or '<'))
        {
            letters[count] = (char)next;
            count = next > ' ' ? (count + 1) % 4 : count;
            if (count == 0 && next > ' ')
            {
                yield return bytes.AsMemory(
                    0,
                    Convert.TryFromBase64Chars(letters, bytes, out var length)
                        ? length
                        : throw new FormatException("its base64 is not valid")
                );
            }
        }
    }

    /// <summary>
    /// Plain data follow their size. Compressed data follow the count of blocks, two sizes, and each block's.
    /// </summary>
    private static Stream Unwrap(ImageSource source, Stream stream, XElement root, SampleType word)
    {
        double Word()
        {
            var bytes = new byte[word.Bytes];
            stream.ReadExactly(bytes);
            return word.Read(bytes);
        }

        IEnumerable<ReadOnlyMemory<byte>> Blocks(int count)
        {
            var block = source.Buffer(Word());
            Word();
            foreach (var size in Enumerable.Range(0, count).Select(_ => Word()).ToList())
            {
                var packed = source.Buffer(size);
                stream.ReadExactly(packed);
                using var values = new ZLibStream(new MemoryStream(packed), CompressionMode.Decompress);
                yield return block.AsMemory(0, values.ReadAtLeast(block, block.Length, throwOnEndOfStream: false));
            }
        }

        var first = Word();
        return (string?)root.Attribute("compressor") switch
        {
            null or "" => stream,
            "vtkZLibDataCompressor" => new PiecesStream(Blocks((int)Math.Min(first, 1 << 24))),
            var other => throw source.Error(
                $"is compressed by {other}, which cannot be read. Save it with ZLib, or uncompressed."
            ),
        };
    }
}
