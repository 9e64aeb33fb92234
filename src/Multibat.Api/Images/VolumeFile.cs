using System.IO.Compression;
using System.Text.RegularExpressions;
using Multibat.Api.Text;
using PureHDF;
using StbImageSharp;

namespace Multibat.Api.Images;

/// <summary>Reads a volume from any of the supported files, or from a folder of slices.</summary>
internal static partial class VolumeFile
{
    private static readonly string[] SliceExtensions = [".tif", ".tiff", ".png", ".bmp"];

    public static Volume Read(string path, ImageOptions options)
    {
        if (Directory.Exists(path))
        {
            return Slices(path);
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
                ".tif" or ".tiff" or ".btf" => TiffReader.Read(path) is { Shape.Z: > 1 } stack ? stack : throw OnePicture(path),
                ".npy" => Npy.Read(stream, stream.Length, path),
                ".npz" => Npz(stream, path, options.Dataset),
                ".h5" or ".hdf5" or ".hdf" => Hdf5(stream, path, options.Dataset),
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
    private static T Choose<T>(string path, string? wanted, List<(string Name, double[] Shape, T Array)> arrays)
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

    private static Volume Hdf5(FileStream stream, string path, string? name)
    {
        using var file = H5File.Open(stream);
        static IEnumerable<(string, double[], IH5Dataset)> Datasets(IH5Group group, string prefix, int depth) => group.Children().SelectMany(child => child switch
        {
            IH5Dataset dataset => [(prefix + child.Name, [.. dataset.Space.Dimensions.Select(count => (double)count)], dataset)],
            IH5Group inner when depth < 8 => Datasets(inner, $"{prefix}{child.Name}/", depth + 1),
            _ => [],
        });
        var chosen = Choose(path, name, [.. Datasets(file, "", 0).Take(10_000)]);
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

    private static Volume Slices(string folder)
    {
        var files = Directory.GetFiles(folder).Where(file => SliceExtensions.Contains(Path.GetExtension(file).ToLowerInvariant()) && !Path.GetFileName(file).StartsWith('.'))
            .OrderBy(file => Digits().Replace(Path.GetFileName(file).ToLowerInvariant(), number => number.Value.PadLeft(20, '0')), StringComparer.Ordinal).ToList();
        if (files.Count < 2)
        {
            throw new InputException($"{folder} holds fewer than two slices. Slices are TIFF, PNG or BMP files, one picture each.");
        }

        // A gap in an evenly counted series is a lost slice.
        var numbers = files.Select(file => Words.Number(Digits().Matches(Path.GetFileNameWithoutExtension(file)).LastOrDefault()?.Value ?? "") ?? double.NaN).ToList();
        var steps = numbers.Zip(numbers.Skip(1), (a, b) => b - a).ToList();
        var gap = steps.FindIndex(step => step != steps.Where(other => other > 0).DefaultIfEmpty(step).Min());
        var first = Slice(files[0]);
        var size = Volume.Claim(folder, first.Shape.X, first.Shape.Y, files.Count, first.Type.Bytes);
        var data = new byte[size];
        foreach (var (index, file) in files.Index())
        {
            var slice = index == 0 ? first : Slice(file);
            if (slice.Shape.Z > 1 || !slice.Shape.Equals(first.Shape) || slice.Type != first.Type)
            {
                throw new InputException($"{file} is not one picture of the size and depth of {Path.GetFileName(files[0])}. Keep only the slices in the folder.");
            }

            slice.Data.AsSpan(0, size / files.Count).CopyTo(data.AsSpan(index * (size / files.Count)));
        }

        var note = gap < 0 || double.IsNaN(steps[gap]) ? first.Note : $"The slices are not numbered evenly: {Path.GetFileName(files[gap + 1])} follows {Path.GetFileName(files[gap])}.";
        return new Volume(new Shape(first.Shape.X, first.Shape.Y, files.Count), first.Type, data) { Note = note };
    }

    private static Volume Slice(string path)
    {
        if (Path.GetExtension(path).StartsWith(".tif", StringComparison.OrdinalIgnoreCase))
        {
            return TiffReader.Read(path);
        }

        using var stream = TextFile.Open(path);
        var info = ImageInfo.FromStream(stream) ?? throw Volume.Truncated(path, "its header cannot be read");
        Volume.Claim(path, info.Width, info.Height, 4, 1);
        stream.Position = 0;
        byte[] colours;
        try
        {
            colours = ImageResult.FromStream(stream, ColorComponents.RedGreenBlue).Data;
        }
        catch (InvalidOperationException error)
        {
            throw Volume.Truncated(path, error.Message);
        }

        return info.BitsPerChannel > 8 || colours.Where((value, k) => value != colours[k - (k % 3)]).Any()
            ? throw new InputException($"{path} is in colour or has more than 8 bits. Save the slices as 8-bit grey, or as TIFF.")
            : new Volume(new Shape(info.Width, info.Height, 1), new SampleType('u', 1), [.. colours.Where((_, k) => k % 3 == 0)]);
    }

    [GeneratedRegex("[0-9]+")]
    private static partial Regex Digits();
}
