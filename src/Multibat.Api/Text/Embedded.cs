namespace Multibat.Api.Text;

/// <summary>The examples, presets and page files inside this library.</summary>
internal static class Embedded
{
    /// <summary>Null if there is no such file.</summary>
    public static string? Read(string name)
    {
        using var stream = typeof(Embedded).Assembly.GetManifestResourceStream(name);
        return stream is null ? null : new StreamReader(stream).ReadToEnd();
    }

    public static string[] Names(string folder) =>
        [
            .. typeof(Embedded)
                .Assembly.GetManifestResourceNames()
                .Where(name => name.StartsWith(folder + "/", StringComparison.Ordinal))
                .Select(name => name[(folder.Length + 1)..])
                .Order(StringComparer.Ordinal),
        ];
}
