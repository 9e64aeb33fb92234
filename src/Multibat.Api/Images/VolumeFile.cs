using System.Text;

namespace Multibat.Api.Images;

/// <summary>Tells the format of an image, and describes its array.</summary>
internal static class VolumeFile
{
    public const string Formats =
        "a TIFF stack, a folder of slices, .npy, .npz, HDF5, .mat, NRRD, MetaImage, Amira, MRC, VTK image data, "
        + "one of these zipped, or raw with its shape";

    /// <summary>The reader of each extension.</summary>
    private static readonly Dictionary<string, Func<ImageSource, StoredArray>> Readers = new (
        string Extensions,
        Func<ImageSource, StoredArray> Read
    )[]
    {
        (".tif .tiff .btf .tf2 .tf8", TiffStack.Describe),
        (".npy", Npy.Describe),
        (".npz", Npy.DescribeArchive),
        (".h5 .hdf5 .hdf .nxs", Hdf5.Describe),
        (".mat", Matlab.Describe),
        (".nrrd .nhdr", Nrrd.Describe),
        (".mhd .mha", MetaImage.Describe),
        (".am", Amira.Describe),
        (".mrc .rec .map", Mrc.Describe),
        (".vti", VtkXml.Describe),
        (".vtk", VtkLegacy.Describe),
        (".raw .bin .vol .dat", Raw),
        (".zip", Packed.DescribeZip),
        (".gz", Packed.DescribeGzip),
    }
        .SelectMany(format => format.Extensions.Split(' '), (format, extension) => (extension, format.Read))
        .ToDictionary();

    /// <summary>How files start, with the extension that this stands for.</summary>
    private static readonly (string Start, string Extension)[] Signatures =
    [
        ("II*\0", ".tif"),
        ("II+\0", ".tif"),
        ("MM\0*", ".tif"),
        ("MM\0+", ".tif"),
        ("\u0093NUM", ".npy"),
        ("\u0089HDF", ".h5"),
        ("MATLAB", ".mat"),
        ("NRRD", ".nrrd"),
        ("# AmiraMesh", ".am"),
        ("# Avizo", ".am"),
        ("# vtk", ".vtk"),
    ];

    public static bool IsKnown(string path) => Readers.ContainsKey(Extension(path));

    public static string Extension(string path) => Path.GetExtension(path).ToLowerInvariant();

    public static StoredArray Describe(ImageSource source)
    {
        if (Directory.Exists(source.Path))
        {
            return SliceFolder.Describe(source);
        }

        var (bytes, extension) = (new byte[16], Extension(source.Path));
        source.Open().ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false);
        var start = Encoding.Latin1.GetString(bytes);

        // What the file says it is goes before its extension.
        var kind =
            source.Options.RawShape is not null && extension is not (".zip" or ".gz")
                ? ".raw"
                : Signatures
                    .FirstOrDefault(signature => start.StartsWith(signature.Start, StringComparison.Ordinal))
                    .Extension
                    ?? extension;
        return Readers.TryGetValue(kind, out var read)
            ? read(source)
            : throw (
                kind is ".png" or ".bmp" or ".jpg" or ".jpeg"
                    ? OnePicture(source)
                    : source.Error($"is no image format that can be read. Use {Formats}.")
            );
    }

    /// <summary>The files that hold an image's values: itself, a folder's files, or what a header names too.</summary>
    public static IEnumerable<string> Files(string path)
    {
        if (!File.Exists(path))
        {
            return Directory.Exists(path) ? Directory.GetFiles(path).Order(StringComparer.Ordinal) : [];
        }

        using var source = new ImageSource(path, new(), _ => { });
        var data = Extension(path) switch
        {
            ".nhdr" => Nrrd.DataFile(source),
            ".mhd" => MetaImage.DataFile(source),
            _ => null,
        };
        return new[] { path, Path.Combine(Path.GetDirectoryName(path)!, data ?? "") }.Where(File.Exists);
    }

    public static InputException OnePicture(ImageSource source) =>
        source.Error(
            "is a single 2D picture, not a volume. Give a stack with a page for each slice, or a folder of slices."
        );

    private static StoredArray Raw(ImageSource source)
    {
        var (stream, options) = (source.Open(), source.Options);
        var shape = options.RawShape
            ?? throw source.Error(
                "has no header. State its shape, with raw_shape = { x = 100, y = 100, "
                    + "z = 100 } or --raw-shape 100,100,100."
            );
        var type = SampleType.Parse(options.RawType ?? "uint8")
            ?? throw new InputException(
                $"\"{options.RawType}\" is no type of raw values. Use one such as uint8, int16, float32, "
                    + "or >u2 for big-endian."
            );
        var size = (double)shape.X * shape.Y * shape.Z * type.Bytes;
        return size == stream.Length
            ? Samples.Binary(source, () => stream, [shape.Z, shape.Y, shape.X], type)
            : throw source.Error(
                $"has {stream.Length} bytes, but {shape} values of {type.Bytes} bytes are {size}. "
                    + "It is truncated, or its shape or type is wrong."
            );
    }
}
