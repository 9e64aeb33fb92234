using System.IO.MemoryMappedFiles;
using System.Text.RegularExpressions;
using PureHDF;
using PureHDF.Selections;

namespace Multibat.Api.Images;

/// <summary>Reads a dataset of an HDF5 file.</summary>
internal static partial class Hdf5
{
    /// <summary>The deepest nesting of groups that is searched for datasets.</summary>
    private const int DeepestGroup = 8;

    /// <summary>The most datasets that are listed to choose from.</summary>
    private const int MostDatasets = 10_000;

    public static StoredArray Describe(ImageSource source)
    {
        var stream = source.Open();
        var start = Signature(source, stream);
        stream.Position = 0;
        var file = source.Own(
            start <= 512
                ? H5File.Open(stream, leaveOpen: true)
                : H5File.Open(WithSuperblockFirst(source, stream, start))
        );
        if (Hdf5Internals.Length(file) is var length && length > stream.Length)
        {
            throw source.Damaged($"it should have {length} bytes");
        }

        var dataset = source.Choose([.. Datasets(file, "", 0).Take(MostDatasets)]);
        var type = TypeOf(dataset.Type)
            ?? throw source.Error($"has no plain numbers in {dataset.Name}. Save it as uint8 [z, y, x].");
        long[] sizes = [.. dataset.Space.Dimensions.Select(count => (long)count)];
        var sides =
            dataset.AttributeExists("element_size_um")
            && dataset.Attribute("element_size_um") is { Type.Class: H5DataTypeClass.FloatingPoint } stated
                ? stated.Type.Size == 4
                    ? [.. stated.Read<float[]>().Select(side => (double)side)]
                    : stated.Read<double[]>()
                : [];
        Action<Window> fill = dataset.Layout.Class switch
        {
            H5DataLayoutClass.Chunked => window => new Hdf5Chunks(source, stream, start, dataset).Fill(window),
            H5DataLayoutClass.VirtualStorage => throw source.Error(
                $"has {dataset.Name} as a virtual dataset, which only points to others. "
                    + "Name the file and the dataset that hold the values."
            ),
            _ => window => ReadPlanes(source, dataset, window),
        };
        return new StoredArray(sizes, type, fill)
        {
            Axes = TaggedAxes(dataset) is { } tagged && tagged.Length == sizes.Length ? tagged : new('?', sizes.Length),
            Spacing = sides is [> 0, > 0, > 0] ? [sides[2], sides[1], sides[0]] : null,
            Unit = "µm",
        };
    }

    /// <summary>Addresses count from the signature, at 0, 512, 1024 or a later power of two.</summary>
    private static long Signature(ImageSource source, FileStream stream)
    {
        var signature = new byte[4];
        for (var at = 0L; at + signature.Length <= stream.Length; at = Math.Max(512, 2 * at))
        {
            stream.Position = at;
            stream.ReadExactly(signature);
            if (signature is [0x89, (byte)'H', (byte)'D', (byte)'F'])
            {
                return at;
            }
        }

        throw source.Error("is not an HDF5 file. Check its extension, or export it again.");
    }

    /// <summary>
    /// The library looks for the signature only at 0 and 512, so a private view of the file gets a copy at 0.
    /// </summary>
    private static MemoryMappedViewAccessor WithSuperblockFirst(ImageSource source, FileStream stream, long start)
    {
        var map = source.Own(
            MemoryMappedFile.CreateFromFile(
                stream,
                null,
                0,
                MemoryMappedFileAccess.CopyOnWrite,
                HandleInheritability.None,
                leaveOpen: true
            )
        );
        var view = source.Own(map.CreateViewAccessor(0, 0, MemoryMappedFileAccess.CopyOnWrite));
        var superblock = new byte[512];
        view.WriteArray(0, superblock, 0, view.ReadArray(start, superblock, 0, superblock.Length));
        return view;
    }

    /// <summary>MATLAB keeps the parts of cell arrays under #refs#.</summary>
    private static IEnumerable<(string, long[], IH5Dataset)> Datasets(IH5Group group, string prefix, int depth) =>
        group
            .Children()
            .SelectMany(child =>
                child switch
                {
                    IH5Dataset dataset =>
                    [
                        (prefix + child.Name, [.. dataset.Space.Dimensions.Select(count => (long)count)], dataset),
                    ],
                    IH5Group { Name: not "#refs#" } inner when depth < DeepestGroup => Datasets(
                        inner,
                        $"{prefix}{child.Name}/",
                        depth + 1
                    ),
                    _ => [],
                }
            );

    private static SampleType? TypeOf(IH5DataType type)
    {
        var kind = type.Class switch
        {
            H5DataTypeClass.FloatingPoint => "f",
            H5DataTypeClass.FixedPoint => type.FixedPoint.IsSigned ? "i" : "u",
            _ => null,
        };
        return type.Class == H5DataTypeClass.Enumerated ? TypeOf(type.Enumeration.BaseType)
            : kind is null ? null
            : SampleType.Parse((Hdf5Internals.IsBigEndian(type) ? ">" : "") + kind + type.Size);
    }

    /// <summary>ilastik names the axes of what it exports.</summary>
    private static string? TaggedAxes(IH5Dataset dataset) =>
        dataset.AttributeExists("axistags")
        && dataset.Attribute("axistags")
            is { Type.Class: H5DataTypeClass.String or H5DataTypeClass.VariableLength } tags
            ? string.Concat(
                AxisKey()
                    .Matches(tags.Read<string>())
                    .Select(key =>
                        key.Groups[1].Value.ToUpperInvariant() is var axis && "XYZ".Contains(axis) ? axis : "C"
                    )
            )
            : null;

    /// <summary>The window's part of each plane of the last two axes.</summary>
    private static void ReadPlanes(ImageSource source, IH5Dataset dataset, Window window)
    {
        var rank = window.First.Length;
        long[] counts = [.. window.End.Select((end, axis) => axis < rank - 2 ? 1 : end - window.First[axis])];
        var plane = source.Buffer((double)counts[^1] * counts[^2] * dataset.Type.Size);
        foreach (var index in Window.Indices(window.First[..^2], window.End[..^2]))
        {
            long[] corner = [.. index, .. window.First[^2..]];
            dataset.Read(
                plane,
                new HyperslabSelection(
                    rank,
                    Array.ConvertAll(corner, at => (ulong)at),
                    Array.ConvertAll(counts, count => (ulong)count)
                )
            );
            window.Take(corner, counts, plane);
        }
    }

    [GeneratedRegex("\"key\"\\s*:\\s*\"(\\w)\"")]
    private static partial Regex AxisKey();
}
