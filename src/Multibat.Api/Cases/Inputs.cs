using System.Collections.Concurrent;

namespace Multibat.Api.Cases;

/// <summary>The files that a case names. Each is read once, however many runs use it.</summary>
internal sealed class Inputs(string folder)
{
    private readonly ConcurrentDictionary<(string Use, string Path), object> loaded = new();

    /// <summary>The files whose content is not written out in the resolved case.</summary>
    public ConcurrentDictionary<string, bool> Referenced { get; } = new();

    public string Resolve(string path) =>
        path.Contains('\0') || path.Length == 0 ? throw new InputException($"\"{path}\" is no path. Name a file.")
        : Path.GetFullPath(Path.Exists(Path.Combine(folder, path)) ? path : path.Replace('\\', '/'), folder);

    public T Load<T>(string use, string path, Func<T> load) where T : notnull => (T)loaded.GetOrAdd((use, path), _ => load());
}
