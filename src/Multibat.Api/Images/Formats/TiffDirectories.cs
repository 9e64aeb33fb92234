using System.Buffers.Binary;

namespace Multibat.Api.Images;

/// <summary>The chain of a TIFF file's directories. The library would stop at a break in it without a word.</summary>
internal sealed class TiffDirectories
{
    /// <summary>The bytes of a value of each field type.</summary>
    private static readonly int[] TypeSizes = [1, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 1, 1, 8, 8, 8];

    private readonly Stream stream;
    private readonly ImageSource source;
    private readonly bool bigEndian,
        bigTiff;
    private readonly List<long> offsets = [];

    public TiffDirectories(Stream stream, ImageSource source)
    {
        var header = new byte[8];
        if (
            stream.ReadAtLeast(header, 8, throwOnEndOfStream: false) < 8
            || header[0] != header[1]
            || header[0] is not ((byte)'I' or (byte)'M')
            || header[2] + header[3] is not (42 or 43)
        )
        {
            throw source.Error("is not a TIFF file. Check its extension, or export it again.");
        }

        this.stream = stream;
        this.source = source;
        bigEndian = header[0] == 'M';
        bigTiff = header[2] + header[3] == 43;
        var (pointer, counter, entry) = bigTiff ? (8, 8, 20) : (4, 2, 12);
        var seen = new HashSet<long>();
        for (
            var offset = At(pointer, pointer);
            offset != 0;
            offset = At(offset + counter + (entry * Math.Min(At(offset, counter), 1L << 40)), pointer)
        )
        {
            offsets.Add(
                !seen.Add(offset) ? throw source.Damaged("its list of pages has no end")
                : seen.Count <= short.MaxValue ? offset
                : throw source.Error(
                    $"has more than {short.MaxValue} pages, which cannot be read. Save it as HDF5 or .npy."
                )
            );
        }
    }

    public int Count => offsets.Count;

    /// <summary>
    /// The file, from its start, in a form that the library reads. It misreads big-endian BigTIFF, so that is copied
    /// to memory and given classic directories, which point to the same data.
    /// </summary>
    public Stream Readable()
    {
        stream.Position = 0;
        if (!(bigTiff && bigEndian))
        {
            return stream;
        }

        var copy =
            stream.Length < Array.MaxLength / 2
                ? new MemoryStream()
                : throw source.Error(
                    "is big-endian BigTIFF of more than 1 GB, which cannot be read. Save it little-endian."
                );
        stream.CopyTo(copy);
        long Append(IEnumerable<long> words)
        {
            var start = copy.Seek(copy.Length % 2, SeekOrigin.End);
            copy.Write([
                .. words.SelectMany(word => BitConverter.GetBytes(BinaryPrimitives.ReverseEndianness((uint)word))),
            ]);
            return start;
        }

        // An entry is three words: the tag with the type, the count, and the values or their place.
        long[] Narrow(long entry)
        {
            var tag = At(entry, 2);
            var type = At(entry + 2, 2);
            var count = At(entry + 4, 8);
            var size = TypeSizes[type < TypeSizes.Length ? type : 0] * Math.Min(count, stream.Length);
            var place = size <= 8 ? entry + 12 : At(entry + 12, 8);
            return type < 16
                ? [(tag << 16) | type, count, size <= 4 ? At(place, 4) : place]
                :
                [
                    (tag << 16) | 4,
                    count,
                    count == 1
                        ? At(place, 8)
                        : Append(Enumerable.Range(0, (int)(size / 8)).Select(k => At(place + (8L * k), 8))),
                ];
        }

        var next = 0L;
        foreach (var offset in Enumerable.Reverse(offsets))
        {
            var entries = Enumerable
                .Range(0, (ushort)At(offset, 8))
                .Select(k => Narrow(offset + 8 + (20L * k)))
                .ToList();
            next = 2 + Append([entries.Count, .. entries.SelectMany(words => words), next]);
        }

        copy.Position = 2;
        copy.Write([0, 42, .. BitConverter.GetBytes(BinaryPrimitives.ReverseEndianness((uint)next))]);
        copy.Position = 0;
        return copy;
    }

    private long At(long offset, int bytes)
    {
        if (offset < 0 || offset > stream.Length - bytes)
        {
            throw source.Damaged("its list of pages runs past its end");
        }

        var buffer = new byte[bytes];
        stream.Position = offset;
        stream.ReadExactly(buffer);
        return (long)Math.Min(1e18, new SampleType('u', bytes, bigEndian).Read(buffer));
    }
}
