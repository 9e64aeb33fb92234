using System.IO.Compression;
using System.Text;

namespace Multibat.Api.Images;

/// <summary>
/// MATLAB's files. Version 7.3 is HDF5. Versions 5 to 7 are a list of elements, each a type, a size and data, and a
/// variable's element holds its flags, sizes, name and values as elements in turn.
/// </summary>
internal sealed class Matlab(ImageSource source, FileStream file, bool bigEndian)
{
    /// <summary>The length of the header before the first element.</summary>
    private const int HeaderBytes = 128;

    /// <summary>The type of an element that is compressed with zlib.</summary>
    private const int Compressed = 15;

    /// <summary>The class of an array that is a struct.</summary>
    private const int StructClass = 2;

    /// <summary>The flag of an array of complex numbers.</summary>
    private const int ComplexFlag = 0x800;

    /// <summary>The deepest nesting of structs that is searched for arrays.</summary>
    private const int DeepestStruct = 8;

    /// <summary>NumPy's name for each type of element that holds numbers.</summary>
    private static readonly string[] Types =
    [
        "",
        "i1",
        "u1",
        "i2",
        "u2",
        "i4",
        "u4",
        "f4",
        "",
        "f8",
        "",
        "",
        "i8",
        "u8",
    ];

    private readonly List<(string, long[], Func<StoredArray>)> arrays = [];

    /// <summary>The variable that is being listed, and how far into it that is.</summary>
    private Stream variable = Stream.Null;
    private long position;

    public static StoredArray Describe(ImageSource source)
    {
        var (file, header) = (source.Open(), new byte[HeaderBytes]);
        file.ReadAtLeast(header, HeaderBytes, throwOnEndOfStream: false);
        var array = header[^4..] switch
        {
            [0, 2, (byte)'I', (byte)'M'] => Hdf5.Describe(source),
            _ when header.AsSpan().StartsWith("MATLAB 7.3"u8) => Hdf5.Describe(source),
            [0, 1, (byte)'I', (byte)'M'] => new Matlab(source, file, bigEndian: false).Choose(),
            [1, 0, (byte)'M', (byte)'I'] => new Matlab(source, file, bigEndian: true).Choose(),
            _ => throw source.Error("is no MAT-file of version 5 or later. Save it in MATLAB with -v7 or -v7.3."),
        };
        source.Note(
            "is read as MATLAB indexes it: A(i, j, k) is the voxel at x = i, y = j, z = k. "
                + "If another index runs through the electrode, set through_axis."
        );
        return array;
    }

    private StoredArray Choose()
    {
        long start = HeaderBytes;
        while (start + 8 <= file.Length)
        {
            file.Position = start;
            (variable, position) = (file, 0);
            var (type, size, _) = Tag();
            var first = start;
            Stream Open()
            {
                file.Position = type == Compressed ? first + 8 : first;
                return type == Compressed
                    ? source.Own(new ZLibStream(file, CompressionMode.Decompress, leaveOpen: true))
                    : file;
            }

            start += 8 + size;
            variable = start <= file.Length ? Open() : throw source.Damaged("a variable runs past its end");
            position = 0;
            List("", 0, Open);
        }

        return source.Choose(arrays)();
    }

    /// <summary>Lists the array that starts here, or the fields of a single struct. Returns where it ends.</summary>
    private long List(string prefix, int depth, Func<Stream> open)
    {
        var length = Tag().Size;
        var end = position + length;
        if (length == 0)
        {
            return end;
        }

        var flags = (int)Integers(Element())[0];
        if ((flags & 0xFF) is not (StructClass or (>= 6 and <= 15)) || (flags & ComplexFlag) != 0)
        {
            return end;
        }

        var sizes = Integers(Element());
        var name = prefix + Encoding.Latin1.GetString(Element());
        if ((flags & 0xFF) != StructClass)
        {
            var (type, _, small) = Tag();
            var offset = position - (small is null ? 0 : 4);
            arrays.Add(
                (name, sizes, () =>
                    Samples.Binary(source, () => At(open(), offset), [.. Enumerable.Reverse(sizes)], TypeOf(type))
                )
            );
        }
        else if (sizes.All(size => size == 1) && depth < DeepestStruct)
        {
            var width = (int)Integers(Element())[0];
            foreach (var field in Element().Chunk(Math.Max(1, width)))
            {
                var next = List($"{name}/{Encoding.Latin1.GetString(field).Split('\0')[0]}", depth + 1, open);
                Samples.Skip(variable, next - position);
                position = next;
            }
        }

        return end;
    }

    private static Stream At(Stream stream, long offset)
    {
        Samples.Skip(stream, offset);
        return stream;
    }

    private SampleType TypeOf(int type) =>
        SampleType.Parse((bigEndian ? ">" : "") + Types.ElementAtOrDefault(type))
        ?? throw source.Damaged($"its values have the unknown type {type}");

    /// <summary>Up to four bytes of data stand in the tag itself.</summary>
    private (int Type, long Size, byte[]? Small) Tag()
    {
        var bytes = Bytes(8);
        var words = Integers(bytes);
        return words[0] >> 16 is > 0 and var small
            ? ((int)(words[0] & 0xFFFF), small, bytes[4..(4 + (int)small)])
            : ((int)words[0], words[1], null);
    }

    private byte[] Element()
    {
        var (_, size, small) = Tag();
        return small
            ?? (
                size <= 1 << 20
                    ? Bytes((int)(size + 7) / 8 * 8)[..(int)size]
                    : throw source.Damaged("a variable has no valid header")
            );
    }

    private long[] Integers(byte[] bytes) =>
        [.. bytes.Chunk(4).Select(word => (long)new SampleType('u', 4, bigEndian).Read(word))];

    private byte[] Bytes(int count)
    {
        var bytes = new byte[count];
        variable.ReadExactly(bytes);
        position += count;
        return bytes;
    }
}
