using System.Security.Cryptography;
using System.Text;
using Multibat.Api.Cases;
using Multibat.Api.Text;

namespace Multibat.Api.Studies;

/// <summary>
/// Migrates the state of format version 1, which is only a digest of case.toml, its files and its model.
/// </summary>
internal static class FirstFormat
{
    /// <summary>The hexadecimal digits of a SHA-256 digest. The identity of a stored model may follow them.</summary>
    private const int DigestLength = 64;

    /// <summary>The values that release 1 took wrongly from a preset, by the preset and the key's last part.</summary>
    private static readonly (string Preset, string Key, object Value)[] Corrected =
    [
        ("nmc", "conductivity", 0.18),
        ("nmc", "rate_constant_activation_energy", 0.0),
        ("graphite", "diffusivity", "8.4e-13*exp(-11.3*x) + 8.2e-15"),
    ];

    /// <summary>The last parts of the keys that it could take wrongly from a BPX file.</summary>
    private static readonly string[] CorrectedInBpx =
    [
        "temperature_K",
        "thermodynamic_factor",
        "max_concentration",
        "min_stoichiometry",
        "max_stoichiometry",
    ];

    /// <summary>Null if the folder's case or its input files are no longer those of the digest.</summary>
    public static Ledger? Migrate(string root, string identity, Plan present)
    {
        var path = Path.Combine(root, "case.toml");
        var text = Relocated(File.Exists(path) ? File.ReadAllText(path) : present.Text, [.. present.Inputs.Files]);
        var document = Document.Parse(text, path);
        var plan = new Plan(document, root);
        var model = identity.Length > DigestLength ? identity[DigestLength..] : null;
        var batches = Batches.After([], plan, model is not null);
        var generation = new Generation(
            text,
            [.. document.Entries.Where(entry => WasCorrected(document, entry)).Select(entry => entry.Key)],
            Generation.Of(plan).Files
        );
        return identity.StartsWith(Digest(text, plan.Inputs.Referenced.Keys), StringComparison.Ordinal)
            ? new Ledger(model, [generation], batches)
            : null;
    }

    private static bool WasCorrected(Document document, Entry entry)
    {
        var table = entry.Key[..Math.Max(0, entry.Key.LastIndexOf('.'))];
        var name = entry.Key.Split('.')[^1];
        var preset = (document.Find(table + ".preset")?.Value as string)?.Trim().ToLowerInvariant();
        return Corrected.Contains((preset ?? "", name, entry.Value))
            || (entry is { Key: "materials.binder.conductivity", Value: 100.0 })
            || (document.Has("materials.bpx") && CorrectedInBpx.Contains(name));
    }

    private static string Written(string path) => TomlText.Value(path).Trim('"');

    /// <summary>
    /// The text with the path of each file that has moved replaced by the present case's of that name or kind.
    /// </summary>
    private static string Relocated(string text, List<string> files)
    {
        static IEnumerable<string> Paths(object value) =>
            value switch
            {
                string word => [Path.IsPathRooted(word) ? word : ProtocolSection.FileOfStep().Match(word).Value],
                object[] items => items.SelectMany(Paths),
                IReadOnlyDictionary<string, object> table => table.Values.SelectMany(Paths),
                _ => [],
            };
        var paths = Document
            .Parse(text, "the folder's case")
            .Entries.Where(entry => !Words.Same(entry.Key, "output.title"))
            .SelectMany(entry => Paths(entry.Value))
            .Distinct();
        foreach (var gone in paths.Where(path => path.Length > 0 && !Path.Exists(path)))
        {
            var found = files.Find(file => Path.GetFileName(file) == Path.GetFileName(gone))
                ?? files.Find(file => Path.GetExtension(file) == Path.GetExtension(gone));
            text = text.Replace(Written(gone), Written(found ?? gone));
        }

        return text;
    }

    private static string Digest(string text, IEnumerable<string> files)
    {
        var ordered = files
            .OrderBy(file => text.IndexOf(Written(file), StringComparison.Ordinal))
            .ThenBy(file => file, StringComparer.Ordinal)
            .ToList();
        var bare = ordered.Aggregate(text, (left, file) => left.Replace(Written(file), ""));
        return Convert.ToHexStringLower(
            SHA256.HashData([.. ordered.SelectMany(Generation.Digests), .. Encoding.UTF8.GetBytes(bare)])
        );
    }
}
