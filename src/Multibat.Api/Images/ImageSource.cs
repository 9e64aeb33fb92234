using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>An image while it is being read. It owns the files that were opened or unpacked for it.</summary>
internal sealed class ImageSource(string path, ImageOptions options, Action<string> note) : IDisposable
{
    private readonly Stack<IDisposable> owned = [];
    private string? scratch;

    /// <summary>The file or folder to read: the user's, or what was unpacked from it.</summary>
    public string Path { get; set; } = path;

    /// <summary>The user's file, for messages.</summary>
    public string Name { get; } = path;

    public ImageOptions Options => options;

    /// <summary>A new empty folder, which is deleted with this.</summary>
    public string NewFolder() =>
        Directory
            .CreateDirectory(
                System.IO.Path.Combine(
                    scratch ??= Directory.CreateTempSubdirectory("multibat-").FullName,
                    Guid.NewGuid().ToString("N")
                )
            )
            .FullName;

    /// <summary>Opens the image, or a file that its header names.</summary>
    public FileStream Open(string? beside = null) =>
        Own(
            TextFile.Open(
                beside is null ? Path : System.IO.Path.Combine(System.IO.Path.GetDirectoryName(Path)!, beside)
            )
        );

    public T Own<T>(T resource)
        where T : IDisposable
    {
        owned.Push(resource);
        return resource;
    }

    /// <summary>Tells the user how the file was read.</summary>
    public void Note(string text) =>
        note($"{System.IO.Path.GetFileName(System.IO.Path.TrimEndingDirectorySeparator(Name))} {text}");

    public InputException Error(string problem) => new($"{Name} {problem}");

    public InputException Damaged(string detail) =>
        Error($"is truncated or damaged: {detail}. Copy or export it again.");

    /// <summary>The array with the wanted name, or else the only one that is a volume.</summary>
    public T Choose<T>(IReadOnlyList<(string Name, long[] Sizes, T Array)> arrays)
    {
        static int Rank(long[] sizes) => sizes.Length <= 3 ? sizes.Length : sizes.Count(size => size != 1);
        var wanted = options.Dataset?.Trim('/');
        var rank = arrays.Select(array => Rank(array.Sizes)).Where(found => found >= 3).DefaultIfEmpty(3).Min();
        var fitting = arrays
            .Where(array => wanted is null ? Rank(array.Sizes) == rank : array.Name.Trim('/') == wanted)
            .ToList();
        var problem =
            wanted is not null ? $"has no array \"{options.Dataset}\""
            : fitting.Count == 0 ? "has no array of numbers with three axes"
            : "has several volumes";
        var held = arrays
            .Take(20)
            .Select(array => $"{array.Name} ({string.Join(" x ", array.Sizes)})")
            .DefaultIfEmpty("none");
        return fitting.Count == 1
            ? fitting[0].Array
            : throw Error($"{problem}. Name one with dataset or --dataset; it holds: {string.Join(", ", held)}.");
    }

    /// <summary>Room for a page or a chunk of the size that a header claims.</summary>
    public byte[] Buffer(double bytes)
    {
        Require.memory($"A piece of {Name}", bytes);
        return bytes <= Array.MaxLength
            ? new byte[(int)bytes]
            : throw Error("is stored in pieces of more than 2 GB. Save it in smaller chunks or pages.");
    }

    public void Dispose()
    {
        while (owned.TryPop(out var resource))
        {
            resource.Dispose();
        }

        if (scratch is not null)
        {
            Directory.Delete(scratch, recursive: true);
        }
    }
}
