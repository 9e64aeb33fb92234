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
    public static (SampleType? Type, bool Fortran, double[] Shape) ReadHeader(Stream stream, string path)
    {
        var start = Bytes(stream, 8, path);
        if (!start.AsSpan().StartsWith(Magic))
        {
            throw new InputException($"{path} is not a NumPy file. Write it with numpy.save.");
        }

        var size = start[6] == 1 ? 2 : 4;
        var length = new SampleType('u', size).Read(Bytes(stream, size, path), 0);
        var header = Encoding.Latin1.GetString(Bytes(stream, (int)Math.Min(length, 1 << 20), path));
        var shape = ShapeOf().Match(header);
        return shape.Success
            ? (SampleType.Parse(TypeOf().Match(header).Groups[1].Value), FortranOrder().IsMatch(header), [.. shape.Groups[1].Captures.Select(count => Words.Number(count.Value)!.Value)])
            : throw Volume.Truncated(path, "its header gives no shape");
    }

    /// <summary>Reads an array of the shape [z, y, x] from a stream of the given length.</summary>
    public static Volume Read(Stream stream, long length, string path)
    {
        var (type, fortran, shape) = ReadHeader(stream, path);
        if (type is null || Squeezed(shape) is not [var z, var y, var x])
        {
            throw new InputException(type is null ? $"{path} holds no plain numbers. Save it as uint8." : $"{path} has the shape ({string.Join(", ", shape)}), and a volume has three axes. Save it as [z, y, x].");
        }

        var bytes = Volume.Claim(path, x, y, z, type.Bytes);
        return bytes > length ? throw Volume.Truncated(path, $"its values need {bytes} bytes") : new Volume(new Shape((int)x, (int)y, (int)z), type, Bytes(stream, bytes, path), fortran);
    }

    /// <summary>A shape without its surplus axes of length 1.</summary>
    public static double[] Squeezed(double[] shape) => shape.Length > 3 ? [.. shape.Where(count => count != 1)] : shape;

    public static void Write<T>(Stream stream, ReadOnlySpan<T> values, string type, params int[] shape) where T : struct
    {
        var header = $"{{'descr': '{type}', 'fortran_order': False, 'shape': ({string.Join(", ", shape)},), }}";
        var padded = header.PadRight(header.Length + 63 - ((header.Length + 10) % 64)) + "\n";
        stream.Write([.. Magic, 1, 0, (byte)padded.Length, (byte)(padded.Length >> 8), .. Encoding.ASCII.GetBytes(padded)]);
        for (var first = 0; first < values.Length; first += 1 << 22)
        {
            stream.Write(MemoryMarshal.AsBytes(values.Slice(first, Math.Min(1 << 22, values.Length - first))));
        }
    }

    private static byte[] Bytes(Stream stream, int count, string path)
    {
        var bytes = new byte[count];
        return stream.ReadAtLeast(bytes, count, throwOnEndOfStream: false) == count ? bytes : throw Volume.Truncated(path, "it ends early");
    }

    [GeneratedRegex(@"'shape'\s*:\s*\(\s*(?:([0-9]{1,20})L?\s*(?:,\s*|(?=\))))*\)")]
    private static partial Regex ShapeOf();

    [GeneratedRegex(@"'descr'\s*:\s*'([^']*)'")]
    private static partial Regex TypeOf();

    [GeneratedRegex(@"'fortran_order'\s*:\s*True")]
    private static partial Regex FortranOrder();
}
