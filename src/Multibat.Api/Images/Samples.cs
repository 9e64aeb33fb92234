using System.Text;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>Arrays whose values follow each other in a stream, as in most formats.</summary>
internal static class Samples
{
    private const int BlockBytes = 1 << 16;

    /// <summary>Values in binary from the stream's position on. Where it can seek, only the window is read.</summary>
    public static StoredArray Binary(ImageSource source, Func<Stream> open, long[] sizes, SampleType type) =>
        new(sizes, type, window =>
        {
            var stream = open();
            var total = sizes.Aggregate((double)type.Bytes, (product, size) => product * size);
            if (total > (stream.CanSeek ? stream.Length - stream.Position : 1e15))
            {
                throw source.Damaged($"its values need {total} bytes");
            }

            // A block is the last axes that fit the buffer, and at least one row.
            var outer = sizes.Length - 1;
            double Bytes(int from) => sizes[from..].Aggregate((double)type.Bytes, (product, size) => product * size);
            while (outer > 0 && Bytes(outer - 1) <= BlockBytes)
            {
                outer--;
            }

            var (block, position) = (source.Buffer(Bytes(outer)), 0L);
            long[] counts = [.. sizes.Select((size, axis) => axis < outer ? 1 : size)];
            foreach (var index in Window.Indices(window.First[..outer], window.End[..outer]))
            {
                var start = Window.Place(index, sizes) * block.Length;
                Skip(stream, start - position);
                stream.ReadExactly(block);
                position = start + block.Length;
                window.Take([.. index, .. new long[sizes.Length - outer]], counts, block);
            }

            // A compressed stream shows damage only at its end.
            Skip(stream, (long)total - position);
            stream.ReadByte();
        });

    /// <summary>Values as text, parted by white space or commas.</summary>
    public static StoredArray Text(ImageSource source, Func<Stream> open, long[] sizes) =>
        Binary(source, () => new PiecesStream(Numbers(open())), sizes, new SampleType('f', 8));

    public static void Skip(Stream stream, long bytes)
    {
        if (stream.CanSeek)
        {
            stream.Position += bytes;
            return;
        }

        for (var scrap = new byte[Math.Min(bytes, BlockBytes)]; bytes > 0; bytes -= scrap.Length)
        {
            stream.ReadExactly(scrap, 0, (int)Math.Min(bytes, scrap.Length));
        }
    }

    /// <summary>The next line of a header, after which the stream stands; null at the end.</summary>
    public static string? Line(Stream stream)
    {
        var line = new List<byte>();
        int next;
        while ((next = stream.ReadByte()) is not (-1 or '\n'))
        {
            line.Add(line.Count < BlockBytes ? (byte)next : throw new FormatException("its header has no end"));
        }

        return next < 0 && line.Count == 0 ? null : TextFile.Decode([.. line]).Trim();
    }

    /// <summary>The numbers in a header's value; null if it holds anything else.</summary>
    public static double[]? NumbersIn(string? text) =>
        text?.Split([' ', '\t', ',', '(', ')'], StringSplitOptions.RemoveEmptyEntries).Select(Words.Number).ToList()
            is { } parts
        && parts.All(part => part is not null)
            ? [.. parts.Select(part => part!.Value)]
            : null;

    /// <summary>The sizes in a header that lists x first, slowest first.</summary>
    public static long[] SizesIn(string? text) =>
        [
            .. Enumerable
                .Reverse(NumbersIn(text) ?? throw new FormatException("its header gives no size"))
                .Select(size => (long)size),
        ];

    private static IEnumerable<ReadOnlyMemory<byte>> Numbers(Stream stream)
    {
        var word = new StringBuilder();
        var next = 0;
        while (next >= 0)
        {
            next = stream.ReadByte();
            if (next > ' ' && next is not (',' or '<') && word.Length < 100)
            {
                word.Append((char)next);
            }
            else if (word.Length > 0 && Words.Number(word.ToString()) is { } value)
            {
                yield return BitConverter.GetBytes(value);
                word.Clear();
            }
            else if (word.Length > 0)
            {
                yield break;
            }
        }
    }
}
