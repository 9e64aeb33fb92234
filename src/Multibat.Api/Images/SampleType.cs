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
        var size = match.Success
            ? int.Parse(match.Groups[3].Value, System.Globalization.CultureInfo.InvariantCulture)
            : 0;
        var type = match.Success
            ? new SampleType(
                match.Groups[2].Value[0],
                match.Groups[2].Length > 1 ? size / 8 : size,
                match.Groups[1].Value == ">"
            )
            : null;
        return
            type
                is { Kind: 'b', Bytes: 1 }
                    or { Kind: 'u' or 'i', Bytes: 1 or 2 or 4 or 8 }
                    or { Kind: 'f', Bytes: 2 or 4 or 8 }
            ? type
            : null;
    }

    /// <summary>A type as C and VTK name it, such as "unsigned short"; null for any other.</summary>
    public static SampleType? OfC(string? text, bool bigEndian)
    {
        var name = (text ?? "")
            .ToLowerInvariant()
            .Replace("_t", "")
            .Replace("vtkypeint", "int")
            .Replace("vtkypeuint", "uint")
            .Replace('_', ' ')
            .Trim();
        var unsigned = name.StartsWith('u') || name == "byte";
        var bytes = name.Replace("unsigned", "").Replace("signed", "").Replace(" ", "").TrimStart('u') switch
        {
            "char" or "byte" => 1,
            "short" or "shortint" => 2,
            "int" => 4,
            "long" or "longlong" or "longlongint" => 8,
            _ => 0,
        };
        var type = name switch
        {
            "float" => new('f', 4),
            "double" => new('f', 8),
            _ => bytes > 0 ? new(unsigned ? 'u' : 'i', bytes) : Parse(name),
        };
        return type is null ? null : type with { BigEndian = bigEndian };
    }

    /// <summary>The value that some bytes start with.</summary>
    public double Read(ReadOnlySpan<byte> bytes)
    {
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
            'f' => Bytes == 8 ? BitConverter.UInt64BitsToDouble(bits)
            : Bytes == 4 ? BitConverter.UInt32BitsToSingle((uint)bits)
            : (double)BitConverter.UInt16BitsToHalf((ushort)bits),
            _ => bits,
        };
    }

    [GeneratedRegex("^([<>|=]?)(b|u|i|f|uint|int|float)([0-9]{1,2})$")]
    private static partial Regex Name();
}
