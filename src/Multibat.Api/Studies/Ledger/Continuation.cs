using Multibat.Api.Cases;
using Multibat.Api.Text;

namespace Multibat.Api.Studies;

/// <summary>
/// Whether a case continues a folder: it must give each run that the folder holds the inputs that this had.
/// </summary>
internal static class Continuation
{
    /// <summary>The runs of each earlier case that are read again.</summary>
    private const int Probes = 6;

    /// <summary>Keys that change no stored value. A BPX file counts by the values that it gives.</summary>
    private static readonly string[] Free =
    [
        "output.title",
        Setup.LastFieldKey,
        "reduction.fallback",
        "materials.bpx",
        .. Aims.Tables,
    ];

    /// <summary>
    /// The values of an earlier case that the present one would change: those that it has, and with
    /// <see cref="Sweep.Unset"/> those that it lacks. A key that a later release added does not count at its default.
    /// </summary>
    public static List<Entry> Changes(Generation earlier, IReadOnlyList<int> ids, Generation present, Plan plan)
    {
        bool Counts(Entry entry) =>
            !KeptGrid.IsFromGeometry(entry)
            && !Free.Concat(plan.Sweep.Keys)
                .Append("sweep")
                .Any(key => Words.Same(key, entry.Key) || Document.IsUnder(entry.Key, key));
        string? Text(Document document, string key) =>
            document.Find(key) is { } entry ? present.Canonical(entry.Value) : null;
        var changes = new List<Entry>();
        foreach (var id in Reports.StudyReport.Spread(ids, Probes))
        {
            if (plan.TrySetup(id) is not { } setup)
            {
                continue;
            }

            var now = Resolved(setup);
            bool IsDefault(Entry entry) =>
                !setup.Reader.GivesAnyOf(entry.Key)
                || Text(Resolved(plan.TrySetup(id, document => document.Without(entry.Key))), entry.Key)
                    == Text(now, entry.Key)
                    && setup.Reader.Gives(entry.Key);
            changes.AddRange(
                earlier.Document.Entries.Where(entry =>
                    Counts(entry)
                    && Text(now, entry.Key) != earlier.Canonical(entry.Value)
                    && !(Words.Same(entry.Key, SchemeKeys.GridFromKey) && setup.GridRule is null)
                )
            );
            changes.AddRange(
                now.Entries.Where(entry =>
                        Counts(entry)
                        && earlier.Document.Find(entry.Key) is null
                        && (Words.Same(entry.Key, SchemeKeys.GridFromKey) || !IsDefault(entry))
                    )
                    .Select(entry => entry with { Value = Sweep.Unset })
            );
        }

        return [.. changes.DistinctBy(entry => entry.Key)];
    }

    /// <summary>The first file that both cases read, and that has changed in between.</summary>
    public static string? ChangedFile(Generation earlier, Generation present) =>
        earlier
            .Files.FirstOrDefault(file =>
                present.Files.GetValueOrDefault(file.Key, file.Value) != file.Value
                && (file.Key != BpxOf(present) || present.Document.Has("sweep.materials.bpx"))
            )
            .Key;

    /// <summary>
    /// Whether a change comes from a default of another release: neither case gives the key, nor a changed BPX file.
    /// </summary>
    public static bool IsNewDefault(Entry change, Generation earlier, Generation present, Plan plan) =>
        earlier.Defaults.Contains(change.Key)
        && !plan.First.Reader.GivesAnyOf(change.Key)
        && earlier.Canonical(BpxOf(earlier) ?? "") == present.Canonical(BpxOf(present) ?? "");

    private static string? BpxOf(Generation generation) => generation.Document.Find("materials.bpx")?.Value as string;

    private static Document Resolved(Setup? setup) =>
        Document.Parse(
            TomlText.Of(setup?.Reader.Resolved.Where(pair => pair is not { Key: "reduction", Value: false }) ?? []),
            ""
        );
}
