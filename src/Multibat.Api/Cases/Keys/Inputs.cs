using System.Collections.Concurrent;
using System.Collections.Immutable;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>
/// The files that a case names, and what a script attached to it. Each file is read once, however many runs use it.
/// </summary>
internal sealed class Inputs(string folder, ImmutableDictionary<string, object>? attachments = null)
{
    private readonly ConcurrentDictionary<(string Use, string Path), object> loaded = new();

    /// <summary>
    /// Electrodes, functions, reactions and steps, by the label that stands for each in the case's text.
    /// </summary>
    public ImmutableDictionary<string, object> Attachments { get; } = attachments ?? [];

    /// <summary>The attached electrodes that some run uses, by their files in a result folder.</summary>
    public IEnumerable<(string File, Electrode Electrode)> Electrodes =>
        Referenced.Keys.Where(Attachments.ContainsKey).Select(file => (file, (Electrode)Attachments[file]));

    /// <summary>The images and profiles, whose content is not written out in the resolved case.</summary>
    public ConcurrentDictionary<string, bool> Referenced { get; } = new();

    /// <summary>The referenced files, and every other file that was read.</summary>
    public IEnumerable<string> Files =>
        Referenced.Keys.Union(loaded.Keys.Select(key => key.Path).Where(Path.IsPathRooted));

    /// <summary>The label of an attached electrode: the file that a result folder keeps it in.</summary>
    public static string FileOf(Electrode electrode) =>
        $"inputs/{electrode.Shape.X}x{electrode.Shape.Y}x{electrode.Shape.Z}-{electrode.Checksum}.npy";

    public T Attached<T>(string key, string label) =>
        Attachments.GetValueOrDefault(label) is T found
            ? found
            : throw Reader.Error(
                key,
                $"holds {label}, which exists only in the script that made this case. Run that script."
            );

    /// <summary>The full path of a file that a case names, which may have been typed on another system.</summary>
    public string Resolve(string path)
    {
        if (path.Contains('\0') || path.Length == 0)
        {
            throw new InputException($"\"{path}\" is no path. Name a file.");
        }

        return Path.Exists(Path.Combine(folder, path))
            ? Path.GetFullPath(path, folder)
            : LookAlike(Path.GetFullPath(path.Replace('\\', '/'), folder));
    }

    public T Load<T>(string use, string path, Func<T> load)
        where T : notnull => (T)loaded.GetOrAdd((use, path), _ => load());

    /// <summary>
    /// The existing path that differs from the given one only in its kinds of space or in how its accents are encoded.
    /// Unless there is exactly one, it is the given path.
    /// </summary>
    private static string LookAlike(string path)
    {
        static string Look(string name) => TextFile.PlainSpaces(Path.GetFileName(name)).Normalize();
        if (
            Path.Exists(path)
            || Path.GetDirectoryName(path) is not { } parent
            || LookAlike(parent) is var found && !Directory.Exists(found)
        )
        {
            return path;
        }

        var alike = Directory
            .EnumerateFileSystemEntries(found, "*", new EnumerationOptions())
            .Where(entry => Look(entry) == Look(path))
            .ToList();
        return alike is [var only] ? only : path;
    }
}
