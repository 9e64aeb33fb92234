using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>A case's place in a result folder, which may already hold the runs of earlier cases.</summary>
/// <param name="Ledger">The folder's ledger, with the case's new runs added.</param>
/// <param name="Own">The case, with the defaults that the folder began with.</param>
/// <param name="All">That case over all runs of the folder, numbered by their ids.</param>
/// <param name="Ids">The id of each of the case's own runs.</param>
internal sealed record Enrolment(Ledger Ledger, Plan Own, Plan All, int[] Ids)
{
    /// <summary>The most runs of earlier cases that are read to see which defaults all runs share.</summary>
    private const int Probes = 200;

    /// <summary>The most keys that a message lists.</summary>
    private const int MostEntriesNamed = 6;

    /// <summary>The longest value that a message quotes, in characters.</summary>
    private const int LongestValueShown = 80;

    /// <summary>The text for case.toml. Running that file must continue the folder too.</summary>
    public string Text =>
        All == Own
            ? Own.Text
            : Own.TextAmong(
                All.Sweep.Keys,
                Reports
                    .StudyReport.Spread([.. Enumerable.Range(0, All.Sweep.Count).Except(Ids)], Probes)
                    .Select(id => All.TrySetup(id))
                    .OfType<Setup>()
            );

    /// <summary>
    /// Adds a case to a folder's ledger. <paramref name="stored"/> is the ledger's text, or null for a new folder. A
    /// case that would change a stored run is refused.
    /// </summary>
    public static Enrolment Of(Plan plan, string? model, string root, string? stored, Action<Diagnostic> note)
    {
        if (stored is null)
        {
            var first = new Ledger(model, [Generation.Of(plan)], Batches.After([], plan, model is not null));
            return new(first, plan, plan, [.. Enumerable.Range(0, plan.Sweep.Count)]);
        }

        var ledger = ReadLedger(stored, model, root, plan);
        if (KeptGrid.Overrides(ledger, plan))
        {
            plan = plan.With([KeptGrid.FromGeometry]);
            note(KeptGrid.Note(root));
        }

        if (TryContinue(ledger, plan, root, out var changes) is { } enrolment)
        {
            return enrolment;
        }

        // If defaults have changed since the folder was begun, the case gets a second try with the folder's.
        var defaults = changes.Where(change => change.IsNewDefault).Select(change => change.Entry).ToList();
        if (defaults.Count > 0)
        {
            plan = plan.With(defaults);
            note(
                Codes.defaultsKept.Say(
                    $"{root} was begun with other defaults, and keeps them: {Describe(defaults)}. "
                        + "A new folder gets the present ones."
                )
            );
            if (TryContinue(ledger, plan, root, out changes) is { } withOldDefaults)
            {
                return withOldDefaults;
            }
        }

        throw OtherCase(root, $"it has {Describe(changes.Select(change => change.Entry))}");
    }

    /// <summary>Parses a folder's ledger, and refuses one that was run with another stored model.</summary>
    private static Ledger ReadLedger(string stored, string? model, string root, Plan plan)
    {
        var ledger = Ledger.Parse(stored, root, plan)
            ?? throw OtherCase(root, "its case.toml or its images are not those that it was run with");
        if (ledger.Model != model)
        {
            throw OtherCase(
                root,
                ledger.Model is null ? "it was run without --model" : "it was run with another --model"
            );
        }

        return ledger;
    }

    /// <summary>
    /// Adds a case's new runs to a ledger. Null if the case would change values of stored runs, which <paramref
    /// name="changes"/> then lists.
    /// </summary>
    private static Enrolment? TryContinue(
        Ledger ledger,
        Plan plan,
        string root,
        out List<(Entry Entry, bool IsNewDefault)> changes
    )
    {
        var present = Generation.Of(plan);
        var roster = new Roster([.. ledger.Generations, present], plan.Sweep);
        var all = plan.Over(roster.Runs);
        foreach (var earlier in ledger.Generations)
        {
            if (Continuation.ChangedFile(earlier, present) is { } file)
            {
                throw OtherCase(root, $"{file} has changed");
            }
        }

        changes = [];
        foreach (var (earlier, ids) in ledger.Generations.Zip(roster.Ids))
        {
            foreach (var entry in Continuation.Changes(earlier, ids, present, all))
            {
                changes.Add((entry, Continuation.IsNewDefault(entry, earlier, present, plan)));
            }
        }

        if (changes.Count > 0)
        {
            changes = [.. changes.DistinctBy(change => change.Entry.Key)];
            return null;
        }

        var added = Batches.After(ledger.Batches, all, ledger.Model is not null);
        if (added.Count > 0)
        {
            ledger = new(ledger.Model, [.. ledger.Generations, present], [.. ledger.Batches, .. added]);
        }

        return new(ledger, plan, all, roster.Ids[^1]);
    }

    private static InputException OtherCase(string root, string how) =>
        new(
            $"{root} holds the results of another case, or of other input files or another reduced model: {how}. "
                + "A folder takes more sweep values, another title or fallback. "
                + "For anything else choose another folder, or delete this one."
        );

    private static string Describe(IEnumerable<Entry> entries) =>
        string.Join(
            ", ",
            entries
                .Take(MostEntriesNamed)
                .Select(entry =>
                    entry.Value == Sweep.Unset ? $"no {entry.Key}"
                    : TomlText.Value(entry.Value) is { Length: <= LongestValueShown } text ? $"{entry.Key} = {text}"
                    : $"another {entry.Key}"
                )
        );
}
