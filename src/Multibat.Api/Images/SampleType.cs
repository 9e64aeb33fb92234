using System.Buffers.Binary;
using System.Text.RegularExpressions;

namespace Multibat.Api.Images;

/// <summary>How a value is stored: NumPy's kind (b, u, i or f), its bytes, and their order.</summary>
internal sealed partial record SampleType(char Kind, int Bytes, bool BigEndian = false)
{
    /// <summary>Reads NumPy's "&lt;u2" or "uint16"; null for any other type.</summary>
    public static SampleType? Parse(string text)
    {
        var match = Name().Match(text.Trim().ToLowerInvariant().Replace("bool", "b1"));
        var size = match.Success ? int.Parse(match.Groups[3].Value, System.Globalization.CultureInfo.InvariantCulture) : 0;
        var type = match.Success ? new SampleType(match.Groups[2].Value[0], match.Groups[2].Length > 1 ? size / 8 : size, match.Groups[1].Value == ">") : null;
        return type is { Kind: 'b', Bytes: 1 } or { Kind: 'u' or 'i', Bytes: 1 or 2 or 4 or 8 } or { Kind: 'f', Bytes: 2 or 4 or 8 } ? type : null;
    }

    public double Read(byte[] data, long index)
    {
        var bytes = data.AsSpan((int)(index * Bytes), Bytes);
        var bits = Bytes switch
        {
            1 => bytes[0],
            2 => BinaryPrimitives.ReadUInt16LittleEndian(bytes),
            4 => BinaryPrimitives.ReadUInt32LittleEndian(bytes),
            _ => BinaryPrimitives.ReadUInt64LittleEndian(bytes),
        };
        var spare = 64 - (8 * Bytes);
        bits = BigEndian ? BinaryPrimitives.ReverseEndianness(bits) >> spare : bits;
        return Kind switch
        {
            'i' => (long)(bits << spare) >> spare,
            'f' => Bytes == 8 ? BitConverter.UInt64BitsToDouble(bits) : Bytes == 4 ? BitConverter.UInt32BitsToSingle((uint)bits) : (double)BitConverter.UInt16BitsToHalf((ushort)bits),
            _ => bits,
        };
    }

    [GeneratedRegex("^([<>|=]?)(b|u|i|f|uint|int|float)([0-9]{1,2})$")]
    private static partial Regex Name();
}
