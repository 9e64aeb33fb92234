using System.IO.Compression;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Multibat.Api.Images;
using Multibat.Api.Text;

namespace Multibat.Api.Storage;

/// <summary>Stores named arrays as a NumPy .npz file, with a checksum over all of them.</summary>
internal static class ArchiveFile
{
    private const string Checksum = "checksum";

    public static void Write(string path, Archive archive, CompressionLevel level = CompressionLevel.NoCompression) =>
        AtomicFile.Write(path, stream =>
        {
            archive.PutText(Format.Key, Format.Text);
            archive.Put(Checksum, Digest(archive));
            using var zip = new ZipArchive(stream, ZipArchiveMode.Create, leaveOpen: true);
            foreach (var (name, array) in archive.Arrays)
            {
                var entry = zip.CreateEntry(name + ".npy", level);
                entry.LastWriteTime = new DateTimeOffset(2000, 1, 1, 0, 0, 0, TimeSpan.Zero);
                using var target = entry.Open();
                Npy.Write<byte>(
                    target,
                    [],
                    array switch
                    {
                        double[] => "<f8",
                        float[] => "<f4",
                        int[] => "<i4",
                        _ => "|u1",
                    },
                    array.Length
                );
                InPieces(array, bytes => target.Write(bytes));
            }
        });

    /// <summary>
    /// Reads the arrays and converts them. <paramref name="what"/> names the kind of file in messages.
    /// </summary>
    public static T Read<T>(string path, string what, Func<Archive, T> convert)
    {
        using var stream = TextFile.Open(path);
        try
        {
            using var zip = new ZipArchive(stream);
            var archive = new Archive();
            foreach (var entry in zip.Entries.OrderBy(entry => entry.FullName != Format.Key + ".npy"))
            {
                using var source = entry.Open();
                var (type, _, shape) = Npy.ReadHeader(source, path);
                var count =
                    type is not null && shape is [var length] && length * type.Bytes <= entry.Length ? (int)length : 0;
                Require.memory($"Reading {path}", entry.Length);
                Array array = type switch
                {
                    ('f', 8, _) => new double[count],
                    ('f', 4, _) => new float[count],
                    ('i', 4, _) => new int[count],
                    _ => new byte[count],
                };
                InPieces(array, source.ReadExactly);
                archive.Arrays[entry.FullName[..^4]] = array;
                if (archive.Arrays.Count == 1)
                {
                    Format.Require(archive.Arrays.ContainsKey(Format.Key) ? archive.GetText(Format.Key) : null, path);
                }
            }

            return archive.Get<byte>(Checksum).SequenceEqual(Digest(archive))
                ? convert(archive)
                : throw new FormatException("its checksum is wrong");
        }
        catch (Exception error)
            when (error is not (InputException or OperationCanceledException or OutOfMemoryException))
        {
            throw new InputException(
                $"{path} is not a whole {what}: {error.Message.TrimEnd('.')}. Copy it again, or make it anew."
            );
        }
    }

    /// <summary>Hands over an array's bytes. They may be more than one span holds.</summary>
    public static void InPieces(Array array, Action<Span<byte>> take)
    {
        const int Piece = 1 << 24;
        var bytes =
            array.LongLength
            * array switch
            {
                double[] => sizeof(double),
                byte[] => 1,
                _ => sizeof(int),
            };
        for (var first = 0L; first < bytes; first += Piece)
        {
            ref var start = ref Unsafe.AddByteOffset(ref MemoryMarshal.GetArrayDataReference(array), (nint)first);
            take(MemoryMarshal.CreateSpan(ref start, (int)Math.Min(Piece, bytes - first)));
        }
    }

    private static byte[] Digest(Archive archive)
    {
        using var hash = System.Security.Cryptography.IncrementalHash.CreateHash(
            System.Security.Cryptography.HashAlgorithmName.SHA256
        );
        foreach (var pair in archive.Arrays.Where(pair => pair.Key != Checksum))
        {
            InPieces(pair.Value, bytes => hash.AppendData(bytes));
        }

        return hash.GetHashAndReset();
    }
}
