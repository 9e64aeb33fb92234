using PureHDF;
using PureHDF.Filters;

namespace Multibat.Api.Images;

/// <summary>
/// Reads the chunks of a dataset. PureHDF 2.2.0 finds them, but would misread some: it numbers them by the present
/// shape where HDF5 uses the maximum one, and applies the mask of skipped filters one place off.
/// </summary>
internal sealed class Hdf5Chunks(ImageSource source, FileStream stream, long start, IH5Dataset dataset)
{
    /// <summary>HDF5's id of the gzip filter.</summary>
    private const int Deflate = 1;

    /// <summary>The id of the filter that groups the values' bytes by their significance.</summary>
    private const int Shuffle = 2;

    /// <summary>The id of the filter that appends a checksum.</summary>
    private const int Fletcher32 = 3;

    /// <summary>The id of the scale-offset filter.</summary>
    private const int ScaleOffset = 6;

    /// <summary>The id of h5py's LZF compression.</summary>
    private const int Lzf = 32000;

    /// <summary>
    /// Beyond so many chunks an extensible array is paged, and the library looks for its pages elsewhere.
    /// </summary>
    private const long UnpagedChunks = 131_060;

    private readonly long[] chunk = [.. dataset.Layout.Chunks.Select(size => (long)size)];
    private readonly List<(int Id, string Name, uint[] Parameters)> filters = Hdf5Internals.Filters(dataset);

    public void Fill(Window window)
    {
        var most = dataset.Space.MaxDimensions;
        var (kind, find) = Hdf5Internals.ChunkIndex(dataset, start);
        var extensible = kind.EndsWith("ExtensibleArray", StringComparison.Ordinal);
        var isArray =
            extensible
            || kind.EndsWith("FixedArray", StringComparison.Ordinal)
            || kind.EndsWith("Implicit", StringComparison.Ordinal);

        // An array of chunks is laid out for the maximum shape, with the unlimited axis first. A tree is not.
        var order = Enumerable
            .Range(0, chunk.Length)
            .OrderBy(axis => !(extensible && most[axis] == ulong.MaxValue))
            .ToArray();
        var extent = isArray ? most : dataset.Space.Dimensions;
        var counts = Array.ConvertAll(order, axis =>
            (long)Math.Ceiling(Math.Min(extent[axis], long.MaxValue / 2) / (double)chunk[axis])
        );
        var blank = Blank();
        foreach (
            var index in Window.Indices(
                [.. window.First.Zip(chunk, (at, size) => at / size)],
                [.. window.End.Zip(chunk, (at, size) => ((at - 1) / size) + 1)]
            )
        )
        {
            var number = Window.Place(Array.ConvertAll(order, axis => index[axis]), counts);
            if (extensible && number >= UnpagedChunks)
            {
                throw source.Error(
                    $"has an unlimited axis and more than {UnpagedChunks} chunks, which cannot be read. "
                        + "Save it with larger chunks, or without maxshape."
                );
            }

            var values = find(number) is var (address, size, skipped)
                ? Decode(start + address, size, skipped, blank.Length)
                : blank;
            window.Take([.. index.Zip(chunk, (at, side) => at * side)], chunk, values.Span);
        }
    }

    /// <summary>Newer files leave out the names of the filters that HDF5 defines.</summary>
    private static string FilterName(int id, string stated) =>
        id switch
        {
            4 => "szip",
            5 => "nbit",
            _ => stated.Trim('\0'),
        };

    /// <summary>A byte below 32 starts a run of literals; any other, a copy of earlier output.</summary>
    private static Memory<byte> Unlzf(ReadOnlySpan<byte> packed, int room)
    {
        var (output, length) = (new byte[room], 0);
        var at = 0;
        while (at < packed.Length)
        {
            int control = packed[at++];
            if (control < 32)
            {
                packed.Slice(at, control + 1).CopyTo(output.AsSpan(length));
                (at, length) = (at + control + 1, length + control + 1);
                continue;
            }

            var count = 2 + (control >> 5 == 7 ? 7 + packed[at++] : control >> 5);
            for (var back = ((control & 31) << 8) + packed[at++] + 1; count > 0; count--, length++)
            {
                output[length] = output[length - back];
            }
        }

        return output.AsMemory(0, length);
    }

    /// <summary>A chunk that was never written.</summary>
    private Memory<byte> Blank()
    {
        var values = source.Buffer(chunk.Aggregate((double)dataset.Type.Size, (product, size) => product * size));
        var fill = Hdf5Internals.FillValue(dataset) ?? [];
        for (var at = 0; fill.Length > 0 && at < values.Length; at += fill.Length)
        {
            fill.CopyTo(values, at);
        }

        return values;
    }

    private Memory<byte> Decode(long address, long size, uint skipped, int bytes)
    {
        Memory<byte> values =
            address + size <= stream.Length ? source.Buffer(size) : throw source.Damaged("a chunk runs past its end");
        stream.Position = address;
        stream.ReadExactly(values.Span);
        foreach (
            var (_, (id, name, parameters)) in filters
                .Index()
                .Where(filter => ((skipped >> filter.Index) & 1) == 0)
                .Reverse()
        )
        {
            var info = new FilterInfo(H5FilterFlags.Decompress, parameters, bytes, values);
            values = id switch
            {
                Deflate => new DeflateFilter().Filter(info),
                Shuffle => new ShuffleFilter().Filter(info),
                Fletcher32 => new Fletcher32Filter().Filter(info),
                ScaleOffset when parameters is [_, _, _, _, _, _, 1, ..] => throw source.Error(
                    "uses the scale-offset filter on big-endian values, which cannot be read. Save it little-endian."
                ),
                ScaleOffset => new ScaleOffsetFilter().Filter(info),
                Lzf => Unlzf(values.Span, bytes + 64),
                _ => throw source.Error(
                    $"uses the HDF5 filter {id} ({FilterName(id, name)}), which cannot be read. "
                        + "Save it with gzip or lzf compression, or none."
                ),
            };
        }

        return values.Length >= bytes ? values : throw source.Damaged("a chunk is too short");
    }
}
