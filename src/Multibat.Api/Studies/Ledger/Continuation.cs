using Multibat.Api.Cases;
using Multibat.Api.Text;

namespace Multibat.Api.Studies;

/// <summary>
/// Decides whether a case may continue a result folder. It may if it gives each stored run the same inputs that the run
/// was solved with.
/// </summary>
internal static class Continuation
{
    /// <summary>The most runs of each earlier case that are read again and compared.</summary>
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
    /// The values of an earlier case that the present one would change. A key that only the present case has comes with
    /// the value <see cref="Sweep.Unset"/>. Such a key does not count while it is at its default, as a later release
    /// may have added it.
    /// </summary>
    public static List<Entry> Changes(Generation earlier, IReadOnlyList<int> ids, Generation present, Plan plan)
    {
        var changes = new List<Entry>();
        foreach (var id in Reports.StudyReport.Spread(ids, Probes))
        {
            if (plan.TrySetup(id) is { } setup)
            {
                var run = new RunComparison(earlier, present, plan, id, setup);
                changes.AddRange(run.ChangedEntries());
                changes.AddRange(run.AddedEntries());
            }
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
    /// Whether a change only comes from a default that differs between releases: neither case gives the key, and the
    /// BPX file, if any, is the same.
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

    /// <summary>
    /// Compares one stored run, as the present case would resolve it, with the earlier case that added it.
    /// </summary>
    private sealed class RunComparison(Generation earlier, Generation present, Plan plan, int id, Setup setup)
    {
        private readonly Document now = Resolved(setup);

        /// <summary>The earlier case's entries that now have another value, or none.</summary>
        public IEnumerable<Entry> ChangedEntries() =>
            earlier.Document.Entries.Where(entry =>
                Matters(entry)
                && ValueIn(now, entry.Key) != earlier.Canonical(entry.Value)
                && !(IsGridRule(entry) && setup.GridRule is null)
            );

        /// <summary>The entries that the earlier case lacks, and that are not merely defaults.</summary>
        public IEnumerable<Entry> AddedEntries() =>
            now
                .Entries.Where(entry =>
                    Matters(entry)
                    && earlier.Document.Find(entry.Key) is null
                    && (IsGridRule(entry) || !IsAtDefault(entry.Key))
                )
                .Select(entry => entry with { Value = Sweep.Unset });

        private static bool IsGridRule(Entry entry) => Words.Same(entry.Key, SchemeKeys.GridFromKey);

        /// <summary>Whether an entry is compared. Swept keys are not, as their values identify the run.</summary>
        private bool Matters(Entry entry) =>
            !KeptGrid.IsFromGeometry(entry)
            && !Free.Concat(plan.Sweep.Keys)
                .Append("sweep")
                .Any(key => Words.Same(key, entry.Key) || Document.IsUnder(entry.Key, key));

        /// <summary>Whether the case leaves a key out, or gives it the value that it would have anyway.</summary>
        private bool IsAtDefault(string key)
        {
            if (!setup.Reader.GivesAnyOf(key))
            {
                return true;
            }

            var without = Resolved(plan.TrySetup(id, document => document.Without(key)));
            return ValueIn(without, key) == ValueIn(now, key) && setup.Reader.Gives(key);
        }

        private string? ValueIn(Document document, string key) =>
            document.Find(key) is { } entry ? present.Canonical(entry.Value) : null;
    }
}
