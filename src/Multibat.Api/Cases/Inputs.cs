using System.Collections.Concurrent;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>The files that a case names. Each is read once, however many runs use it.</summary>
internal sealed class Inputs(string folder)
{
    private readonly ConcurrentDictionary<(string Use, string Path), object> loaded = new();

    /// <summary>The images and profiles, whose content is not written out in the resolved case.</summary>
    public ConcurrentDictionary<string, bool> Referenced { get; } = new();

    /// <summary>Those, and every other file that was read.</summary>
    public IEnumerable<string> Files => Referenced.Keys.Union(loaded.Keys.Select(key => key.Path).Where(Path.IsPathRooted));

    /// <summary>The full path of a file that a case names, which may have been typed on another system.</summary>
    public string Resolve(string path)
    {
        if (path.Contains('\0') || path.Length == 0)
        {
            throw new InputException($"\"{path}\" is no path. Name a file.");
        }

        return Path.Exists(Path.Combine(folder, path)) ? Path.GetFullPath(path, folder) : LookAlike(Path.GetFullPath(path.Replace('\\', '/'), folder));
    }

    public T Load<T>(string use, string path, Func<T> load) where T : notnull => (T)loaded.GetOrAdd((use, path), _ => load());

    /// <summary>The one path that looks the same, but for its kinds of space or how its accents are encoded; else the given one.</summary>
    private static string LookAlike(string path)
    {
        static string Look(string name) => TextFile.PlainSpaces(Path.GetFileName(name)).Normalize();
        if (Path.Exists(path) || Path.GetDirectoryName(path) is not { } parent || LookAlike(parent) is var found && !Directory.Exists(found))
        {
            return path;
        }

        var alike = Directory.EnumerateFileSystemEntries(found, "*", new EnumerationOptions()).Where(entry => Look(entry) == Look(path)).ToList();
        return alike is [var only] ? only : path;
    }
}
