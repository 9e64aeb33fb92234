using System.Security.Cryptography;
using Multibat.Api.Cases;
using Multibat.Api.Images;
using Multibat.Api.Text;

namespace Multibat.Api.Studies;

/// <summary>A case that added runs to a folder.</summary>
/// <param name="Case">Its text, with every default filled in.</param>
/// <param name="Defaults">The keys of that text which the user did not give.</param>
/// <param name="Files">The digest of each file that it read.</param>
internal sealed record Generation(string Case, string[] Defaults, Dictionary<string, string> Files)
{
    private Document? document;

    internal Document Document => document ??= Document.Parse(Case, "the folder's case");

    public static Generation Of(Plan plan)
    {
        byte[] Content(string path) =>
            plan.Inputs.Attachments.GetValueOrDefault(path) is Electrode given
                ? SHA256.HashData(ImageWriter.NpyBytes(given))
                : Digests(path);
        var files = plan
            .Inputs.Files.Order(StringComparer.Ordinal)
            .ToDictionary(path => path, path => Convert.ToHexStringLower(SHA256.HashData(Content(path))));
        var bare = new Generation(plan.Text, [], files);
        var keys = bare.Document.Without("sweep").Entries.Select(entry => entry.Key);
        return bare with { Defaults = [.. keys.Where(key => !plan.First.Reader.GivesAnyOf(key))] };
    }

    /// <summary>The digests of the files that a path stands for, one after the other.</summary>
    public static byte[] Digests(string path) =>
        [
            .. VolumeFile
                .Files(path)
                .SelectMany(file =>
                {
                    using var stream = TextFile.Open(file);
                    return SHA256.HashData(stream);
                }),
        ];

    /// <summary>A value as text that does not depend on where its files lie, but on what they hold.</summary>
    public string Canonical(object value) =>
        value switch
        {
            _ when value == Sweep.Unset => "",
            string text when Files.TryGetValue(text, out var digest) => digest,
            string text => TomlText.Value(
                ProtocolSection.FileOfStep().Replace(text, file => Files.GetValueOrDefault(file.Value, file.Value))
            ),
            object[] items => $"[{string.Join(',', items.Select(Canonical))}]",
            IReadOnlyDictionary<string, object> table =>
                $"{{{string.Join(',', table.Select(Assignment).Order(StringComparer.Ordinal))}}}",
            _ => TomlText.Value(value),
        };

    /// <summary>The value that all runs have for a key that is not swept.</summary>
    public object ValueOf(string key) =>
        Document.Under(key).ToList() is { Count: > 0 } parts
            ? parts.ToDictionary(part => part.Key[(key.Length + 1)..], part => part.Value)
            : Document.Find(key)?.Value ?? Sweep.Unset;

    private string Assignment(KeyValuePair<string, object> pair) =>
        $"{pair.Key.ToLowerInvariant()}={Canonical(pair.Value)}";
}
