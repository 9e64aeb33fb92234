using System.IO.Compression;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>Reads a volume from any of the supported files, or from a folder of slices.</summary>
internal static class VolumeFile
{
    public static Volume Read(string path, ImageOptions options)
    {
        if (Directory.Exists(path))
        {
            return SliceFolder.Read(path, options.CropZ);
        }

        using var stream = TextFile.Open(path);
        var start = new byte[4];
        stream.ReadAtLeast(start, 4, throwOnEndOfStream: false);
        stream.Position = 0;

        // What the file says it is goes before its extension.
        var kind = options.RawShape is not null ? ".raw" : start switch
        {
            [(byte)'I', (byte)'I', 42 or 43, 0] or [(byte)'M', (byte)'M', 0, 42 or 43] => ".tif",
            [0x93, (byte)'N', (byte)'U', (byte)'M'] => ".npy",
            [0x89, (byte)'H', (byte)'D', (byte)'F'] => ".h5",
            _ => Path.GetExtension(path).ToLowerInvariant(),
        };
        try
        {
            return kind switch
            {
                ".tif" or ".tiff" or ".btf" => TiffReader.Read(path, options.CropZ) is { Shape.Z: > 1 } stack ? stack : throw OnePicture(path),
                ".npy" => Npy.Read(stream, stream.Length, path),
                ".npz" => Npz(stream, path, options.Dataset),
                ".h5" or ".hdf5" or ".hdf" => Hdf5.Read(stream, path, options.Dataset),
                ".raw" or ".bin" or ".vol" or ".dat" => Raw(stream, path, options),
                ".png" or ".bmp" or ".jpg" or ".jpeg" => throw OnePicture(path),
                _ => throw new InputException($"{path} is no image format that can be read. Use a TIFF stack, a folder of slices, .npy, .npz, HDF5, or raw with its shape."),
            };
        }
        catch (Exception error) when (error is not (InputException or OperationCanceledException))
        {
            throw Volume.Truncated(path, error.Message.TrimEnd('.'));
        }
    }

    private static InputException OnePicture(string path) => new($"{path} is a single 2D picture, not a volume. Give a stack with a page for each slice, or a folder of slices.");

    private static Volume Raw(FileStream stream, string path, ImageOptions options)
    {
        var shape = options.RawShape ?? throw new InputException($"{path} has no header. State its shape, with raw_shape = {{ x = 100, y = 100, z = 100 }} or --raw-shape 100,100,100.");
        var type = SampleType.Parse(options.RawType ?? "uint8") ?? throw new InputException($"\"{options.RawType}\" is no type of raw values. Use one such as uint8, int16, float32, or >u2 for big-endian.");
        var size = Volume.Claim(path, shape.X, shape.Y, shape.Z, type.Bytes);
        if (size != stream.Length)
        {
            throw new InputException($"{path} has {stream.Length} bytes, but {shape} values of {type.Bytes} bytes are {size}. It is truncated, or its shape or type is wrong.");
        }

        var data = new byte[size];
        stream.ReadExactly(data);
        return new Volume(shape, type, data);
    }

    /// <summary>The array with the given name, or else the only one with three axes.</summary>
    public static T Choose<T>(string path, string? wanted, List<(string Name, double[] Shape, T Array)> arrays)
    {
        var fitting = arrays.Where(array => wanted is null ? Npy.Squeezed(array.Shape).Length == 3 : array.Name.Trim('/') == wanted.Trim('/')).ToList();
        var problem = wanted is not null ? $"has no array \"{wanted}\"" : fitting.Count == 0 ? "has no array with three axes" : "has several volumes";
        return fitting.Count == 1 ? fitting[0].Array
            : throw new InputException($"{path} {problem}. Name one with dataset or --dataset; it holds: {string.Join(", ", arrays.Take(20).Select(array => $"{array.Name} ({string.Join(" x ", array.Shape)})"))}.");
    }

    private static Volume Npz(FileStream stream, string path, string? name)
    {
        using var zip = new ZipArchive(stream);
        var arrays = zip.Entries.Where(entry => entry.Name.EndsWith(".npy", StringComparison.Ordinal)).Select(entry =>
        {
            using var header = entry.Open();
            return (entry.FullName[..^4], Npy.ReadHeader(header, path).Shape, entry);
        });
        var chosen = Choose(path, name, [.. arrays]);
        using var values = chosen.Open();
        return Npy.Read(values, chosen.Length, path);
    }
}
