using System.Reflection;
using PureHDF;
using PureHDF.Selections;
using PureHDF.VOL.Native;

namespace Multibat.Api.Images;

/// <summary>
/// What PureHDF parses but does not show. All use of its private members is here. They are those of the pinned
/// version, and with any other that lacks them a file is refused.
/// </summary>
internal static class Hdf5Internals
{
    private const BindingFlags Any = BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic;

    /// <summary>The length that a file states of itself.</summary>
    public static long Length(NativeFile file) => (long)(ulong)Get(file, "Context", "Superblock", "EndOfFileAddress")!;

    public static bool IsBigEndian(IH5DataType type) =>
        $"{Get(type, "_dataType", "BitField", "ByteOrder")}" == "BigEndian";

    /// <summary>The filters in the order in which they were applied.</summary>
    public static List<(int Id, string Name, uint[] Parameters)> Filters(IH5Dataset dataset) =>
        [
            .. ((Array?)Get(dataset, "InternalFilterPipeline", "FilterDescriptions") ?? Array.Empty<object>())
                .Cast<object>()
                .Select(filter =>
                    ((ushort)Get(filter, "Identifier")!, $"{Get(filter, "Name")}", (uint[])Get(filter, "ClientData")!)
                ),
        ];

    public static byte[]? FillValue(IH5Dataset dataset) => (byte[]?)Get(dataset, "InternalFillValue", "Value");

    /// <summary>
    /// The name of the dataset's kind of index, and what that holds at a number: a chunk's address, stored size and
    /// the mask of its skipped filters. Null if the chunk was never written.
    /// </summary>
    public static (string Kind, Func<long, (long Address, long Size, uint Skipped)?> Find) ChunkIndex(
        IH5Dataset dataset,
        long start
    )
    {
        // The library throws if the one unlimited axis is not the first. The caller moves that axis itself.
        var most = (ulong[])Get(dataset, "InternalDataspace", "MaxDimensions")!;
        if (most.Count(size => size == ulong.MaxValue) == 1)
        {
            dataset.Space.Dimensions.CopyTo(most, 0);
            most[0] = ulong.MaxValue;
        }

        var spy = new Spy((int)dataset.Type.Size);
        var one = new HyperslabSelection(most.Length, new ulong[most.Length], [.. most.Select(_ => 1UL)]);
        ((NativeDataset)dataset).Read<byte[]>(new H5DatasetAccess(ChunkCache: spy), one);
        var index = spy.Index ?? throw Unknown("chunk index");
        var find = index.GetType().GetMethod("GetReadChunkInfo", Any) ?? throw Unknown("GetReadChunkInfo");
        var empty = (bool)Get(index, "_readingChunkIndexAddressIsUndefined")!;
        (long, long, uint)? Find(long number) =>
            !empty
            && find.Invoke(index, BindingFlags.DoNotWrapExceptions, null, [(ulong)number], null) is { } info
            && (long)(ulong)Get(info, "Address")! is var address and >= 0
                ? (address, (long)(ulong)Get(info, "Size")!, (uint)Get(info, "FilterMask")!)
                : null;
        if (start > 0 && !empty && index.GetType().GetField("_firstPageAddress", Any) is { } firstPage)
        {
            // The library notes where a fixed array's pages begin from the file's start, and seeks from the signature.
            try
            {
                Find(0);
            }
            catch (Exception) when ((long)firstPage.GetValue(index)! > 0)
            {
                // The page was sought in the wrong place.
            }

            firstPage.SetValue(index, (long)firstPage.GetValue(index)! - start);
            ((System.Collections.IDictionary)Get(index, "_addressToObjectMap")!).Clear();
        }

        return (index.GetType().Name, Find);
    }

    private static object? Get(object? owner, params string[] path) => path.Aggregate(owner, (found, name) =>
        {
            for (var type = found?.GetType(); type is not null; type = type.BaseType)
            {
                switch (type.GetMember(name, Any | BindingFlags.DeclaredOnly))
                {
                    case [PropertyInfo property, ..]:
                        return property.GetValue(found);
                    case [FieldInfo field, ..]:
                        return field.GetValue(found);
                }
            }

            return found is null ? null : throw Unknown(name);
        });

    private static InputException Unknown(string member) =>
        new(
            $"HDF5 files cannot be read with this version of PureHDF, which has no {member}. "
                + "Use the version that Multibat.Api names."
        );

    /// <summary>A cache that reads nothing, and keeps the object that would have.</summary>
    private sealed class Spy(int bytes) : IReadingChunkCache
    {
        public object? Index { get; private set; }

        public Memory<byte> GetChunk(ulong chunkIndex, Func<Memory<byte>> chunkReader)
        {
            Index = Get(chunkReader.Target, "<>4__this");
            return new byte[bytes];
        }
    }
}
