using System.IO.Compression;

namespace Multibat.Api.Images;

/// <summary>Zipped images. They are unpacked to the temporary folder, as most formats need to seek.</summary>
internal static class Packed
{
    /// <summary>One volume, perhaps with a header beside it, or the slices of one.</summary>
    public static StoredArray DescribeZip(ImageSource source)
    {
        var zip = source.Own(new ZipArchive(source.Open()));
        var entries = zip
            .Entries.Where(entry =>
                entry.Name.Length > 0
                && !entry.Name.StartsWith('.')
                && !entry.FullName.StartsWith("__MACOSX", StringComparison.Ordinal)
            )
            .ToList();
        if (entries.Any(entry => entry.IsEncrypted))
        {
            throw source.Error("is locked by a password. Unpack it first.");
        }

        var chosen = Choose(source, entries);
        var folder = source.NewFolder();
        var inner = Path.GetDirectoryName(chosen[0].FullName);
        var hasHeader = VolumeFile.Extension(chosen[0].Name) is ".mhd" or ".nhdr";
        foreach (
            var entry in hasHeader ? entries.Where(entry => Path.GetDirectoryName(entry.FullName) == inner) : chosen
        )
        {
            using var packed = entry.Open();
            if (Unpack(source, packed, Path.Combine(folder, entry.Name)) != entry.Length)
            {
                throw source.Damaged($"{entry.FullName} ends early");
            }
        }

        return Inner(source, chosen.Count > 1 ? folder : Path.Combine(folder, chosen[0].Name));
    }

    public static StoredArray DescribeGzip(ImageSource source)
    {
        var file = source.Open();
        var path = Path.Combine(source.NewFolder(), Path.GetFileNameWithoutExtension(source.Path));
        Unpack(source, source.Own(new GZipStream(file, CompressionMode.Decompress)), path);
        return Inner(source, path);
    }

    /// <summary>The entry of the volume, or those of its slices.</summary>
    private static List<ZipArchiveEntry> Choose(ImageSource source, List<ZipArchiveEntry> entries)
    {
        static bool IsHeader(ZipArchiveEntry entry) => VolumeFile.Extension(entry.Name) is ".mhd" or ".nhdr";
        static bool IsData(ZipArchiveEntry entry) =>
            VolumeFile.Extension(entry.Name) is ".raw" or ".bin" or ".vol" or ".dat" or ".gz";
        var wanted = source.Options.Dataset?.Trim('/');
        var folders = entries
            .Where(entry => SliceFolder.IsSlice(entry.Name))
            .GroupBy(entry => entry.FullName[..^entry.Name.Length].Trim('/'))
            .Where(slices => slices.Count() > 1)
            .Select(slices => (Name: slices.Key, Entries: slices.ToList()))
            .ToList();
        var files = entries
            .Where(entry => VolumeFile.IsKnown(entry.Name) && !(IsData(entry) && entries.Any(IsHeader)))
            .Select(entry => (Name: entry.FullName, Entries: new List<ZipArchiveEntry> { entry }))
            .ToList();
        var named = folders.Concat(files).Where(image => image.Name == wanted).ToList();
        var images =
            named.Count > 0
                ? named
                :
                [
                    .. folders,
                    .. files.Where(file => !folders.Any(slices => slices.Entries.Contains(file.Entries[0]))),
                ];
        return images.Count == 1
            ? images[0].Entries
            : throw source.Error(
                images.Count == 0
                    ? $"holds no image that can be read. Zip {VolumeFile.Formats}."
                    : "holds several images. Name one with dataset or --dataset: "
                        + $"{string.Join(", ", images.Take(20).Select(image => image.Name))}."
            );
    }

    private static StoredArray Inner(ImageSource source, string path)
    {
        source.Path =
            VolumeFile.Extension(path) is ".zip" or ".gz" && source.Path != source.Name
                ? throw source.Error("is packed more than twice. Unpack it first.")
                : path;
        return VolumeFile.Describe(source);
    }

    /// <summary>Returns the bytes written. It leaves the temporary folder's disk a tenth of what was free.</summary>
    private static long Unpack(ImageSource source, Stream packed, string path)
    {
        var room = 0.9 * new DriveInfo(Path.GetDirectoryName(path)!).AvailableFreeSpace;
        using var target = File.Create(path);
        var buffer = new byte[1 << 20];
        int count;
        while ((count = packed.Read(buffer)) > 0)
        {
            target.Write(
                target.Length + count <= room
                    ? buffer.AsSpan(0, count)
                    : throw source.Error(
                        $"does not fit into {Path.GetTempPath()} when unpacked. Unpack it elsewhere first."
                    )
            );
        }

        return target.Length;
    }
}
