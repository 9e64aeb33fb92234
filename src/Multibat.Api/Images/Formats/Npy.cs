using System.IO.Compression;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>NumPy's file of one array: a line of text, then the values.</summary>
internal static partial class Npy
{
    private static ReadOnlySpan<byte> Magic => [0x93, (byte)'N', (byte)'U', (byte)'M', (byte)'P', (byte)'Y'];

    /// <summary>Reads up to the values. The type is null if it is not a plain number.</summary>
    public static (SampleType? Type, bool Fortran, long[] Shape) ReadHeader(Stream stream, string path)
    {
        var start = Bytes(stream, 8);
        if (!start.AsSpan().StartsWith(Magic))
        {
            throw new InputException($"{path} is not a NumPy file. Write it with numpy.save.");
        }

        var size = start[6] == 1 ? 2 : 4;
        var length = new SampleType('u', size).Read(Bytes(stream, size));
        var header = Encoding.Latin1.GetString(Bytes(stream, (int)Math.Min(length, 1 << 20)));
        var shape = ShapeOf().Match(header);
        return shape.Success
            ? (
                SampleType.Parse(TypeOf().Match(header).Groups[1].Value),
                FortranOrder().IsMatch(header),
                [.. shape.Groups[1].Captures.Select(count => (long)Words.Number(count.Value)!.Value)]
            )
            : throw new FormatException("its header gives no shape");
    }

    public static StoredArray Describe(ImageSource source) => Describe(source, source.Open());

    /// <summary>An .npz file, which is a zip of such files.</summary>
    public static StoredArray DescribeArchive(ImageSource source)
    {
        var zip = source.Own(new ZipArchive(source.Open()));
        var arrays = zip
            .Entries.Where(entry => entry.Name.EndsWith(".npy", StringComparison.Ordinal))
            .Select(entry =>
            {
                using var header = entry.Open();
                return (entry.FullName[..^4], ReadHeader(header, source.Name).Shape, entry);
            });
        return Describe(source, source.Own(source.Choose([.. arrays]).Open()));
    }

    public static void Write<T>(Stream stream, ReadOnlySpan<T> values, string type, params int[] shape)
        where T : struct
    {
        var header = $"{{'descr': '{type}', 'fortran_order': False, 'shape': ({string.Join(", ", shape)},), }}";
        var padded = header.PadRight(header.Length + 63 - ((header.Length + 10) % 64)) + "\n";
        stream.Write([
            .. Magic,
            1,
            0,
            (byte)padded.Length,
            (byte)(padded.Length >> 8),
            .. Encoding.ASCII.GetBytes(padded),
        ]);
        for (var first = 0; first < values.Length; first += 1 << 22)
        {
            stream.Write(MemoryMarshal.AsBytes(values.Slice(first, Math.Min(1 << 22, values.Length - first))));
        }
    }

    private static StoredArray Describe(ImageSource source, Stream stream)
    {
        var (type, fortran, shape) = ReadHeader(stream, source.Name);
        return Samples.Binary(
            source,
            () => stream,
            fortran ? [.. Enumerable.Reverse(shape)] : shape,
            type ?? throw source.Error("holds no plain numbers. Save it as uint8.")
        ) with
        {
            Reversed = fortran,
        };
    }

    private static byte[] Bytes(Stream stream, int count)
    {
        var bytes = new byte[count];
        stream.ReadExactly(bytes);
        return bytes;
    }

    [GeneratedRegex(@"'shape'\s*:\s*\(\s*(?:([0-9]{1,20})L?\s*(?:,\s*|(?=\))))*\)")]
    private static partial Regex ShapeOf();

    [GeneratedRegex(@"'descr'\s*:\s*'([^']*)'")]
    private static partial Regex TypeOf();

    [GeneratedRegex(@"'fortran_order'\s*:\s*True")]
    private static partial Regex FortranOrder();
}
