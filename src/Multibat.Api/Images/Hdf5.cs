using PureHDF;

namespace Multibat.Api.Images;

/// <summary>Reads a dataset of an HDF5 file.</summary>
internal static class Hdf5
{
    public static Volume Read(FileStream stream, string path, string? name)
    {
        using var file = H5File.Open(stream);
        static IEnumerable<(string, double[], IH5Dataset)> Datasets(IH5Group group, string prefix, int depth) => group.Children().SelectMany(child => child switch
        {
            IH5Dataset dataset => [(prefix + child.Name, [.. dataset.Space.Dimensions.Select(count => (double)count)], dataset)],
            IH5Group inner when depth < 8 => Datasets(inner, $"{prefix}{child.Name}/", depth + 1),
            _ => [],
        });
        var chosen = VolumeFile.Choose(path, name, [.. Datasets(file, "", 0).Take(10_000)]);
        var kind = chosen.Type.Class switch
        {
            H5DataTypeClass.FloatingPoint => "f",
            H5DataTypeClass.FixedPoint when chosen.Type.FixedPoint.IsSigned => "i",
            H5DataTypeClass.FixedPoint or H5DataTypeClass.Enumerated => "u",
            _ => "",
        };
        if (SampleType.Parse(kind + chosen.Type.Size) is not { } type || Npy.Squeezed([.. chosen.Space.Dimensions.Select(count => (double)count)]) is not [var z, var y, var x])
        {
            throw new InputException($"{path}: {chosen.Name} is not an array of numbers with three axes. Save it as uint8 [z, y, x].");
        }

        Volume.Claim(path, x, y, z, type.Bytes);

        // The library does not tell the byte order, but it refuses to read big-endian data as whole values.
        static byte[] BytesOf<T>(T[] values) where T : struct => System.Runtime.InteropServices.MemoryMarshal.AsBytes(values.AsSpan()).ToArray();
        byte[] bytes;
        try
        {
            bytes = type.Bytes switch { 1 => chosen.Read<byte[]>(), 2 => BytesOf(chosen.Read<ushort[]>()), 4 => BytesOf(chosen.Read<uint[]>()), _ => BytesOf(chosen.Read<ulong[]>()) };
        }
        catch (Exception error) when (error.Message.Contains("Byte order", StringComparison.Ordinal))
        {
            bytes = chosen.Read<byte[]>();
            for (var at = 0; at < bytes.Length; at += type.Bytes)
            {
                Array.Reverse(bytes, at, type.Bytes);
            }
        }

        var sides = chosen.AttributeExists("element_size_um") && chosen.Attribute("element_size_um") is { Type.Class: H5DataTypeClass.FloatingPoint } stated
            ? stated.Type.Size == 4 ? [.. stated.Read<float[]>().Select(side => (double)side)] : stated.Read<double[]>()
            : [];
        return new Volume(new Shape((int)x, (int)y, (int)z), type, bytes) { Spacing = sides is [> 0, > 0, > 0] ? [sides[2], sides[1], sides[0]] : null };
    }
}
