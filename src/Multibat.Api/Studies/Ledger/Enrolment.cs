using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>A case as part of a folder.</summary>
/// <param name="Ledger">The folder's, with the case's new runs.</param>
/// <param name="Own">The case, with the defaults that the folder began with.</param>
/// <param name="All">The same over all runs of the folder, by their ids.</param>
/// <param name="Ids">The id of each of the case's own runs.</param>
internal sealed record Enrolment(Ledger Ledger, Plan Own, Plan All, int[] Ids)
{
    private const int Probes = 200;

    /// <summary>The text for case.toml, which must continue the folder too.</summary>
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
    /// Adds a case to a folder's ledger, given as text, or to none. It refuses a case that does not continue it.
    /// </summary>
    public static Enrolment Of(Plan plan, string? model, string root, string? stored, Action<Diagnostic> note)
    {
        if (stored is null)
        {
            var batches = Batches.After([], plan, model is not null);
            return new(
                new(model, [Generation.Of(plan)], batches),
                plan,
                plan,
                [.. Enumerable.Range(0, plan.Sweep.Count)]
            );
        }

        InputException Other(string how) =>
            new(
                $"{root} holds the results of another case, or of other input files or another reduced model: {how}. "
                    + "A folder takes more sweep values, another title or fallback. "
                    + "For anything else choose another folder, or delete this one."
            );
        var ledger = Ledger.Parse(stored, root, plan)
            ?? throw Other("its case.toml or its images are not those that it was run with");
        if (ledger.Model != model)
        {
            throw Other(ledger.Model is null ? "it was run without --model" : "it was run with another --model");
        }

        if (KeptGrid.Overrides(ledger, plan))
        {
            plan = plan.With([KeptGrid.FromGeometry]);
            note(KeptGrid.Note(root));
        }

        for (var pinned = false; ; pinned = true)
        {
            var present = Generation.Of(plan);
            var roster = new Roster([.. ledger.Generations, present], plan.Sweep);
            var all = plan.Over(roster.Runs);
            if (
                ledger
                    .Generations.Select(earlier => Continuation.ChangedFile(earlier, present))
                    .OfType<string>()
                    .FirstOrDefault() is
                { } file
            )
            {
                throw Other($"{file} has changed");
            }

            var changes = ledger
                .Generations.Zip(roster.Ids)
                .SelectMany(earlier =>
                    Continuation
                        .Changes(earlier.First, earlier.Second, present, all)
                        .Select(change =>
                            (Entry: change, IsDefault: Continuation.IsNewDefault(change, earlier.First, present, plan))
                        )
                )
                .DistinctBy(change => change.Entry.Key)
                .ToList();
            if (changes.Count == 0)
            {
                var added = Batches.After(ledger.Batches, all, model is not null);
                return new(
                    added.Count == 0
                        ? ledger
                        : new(model, [.. ledger.Generations, present], [.. ledger.Batches, .. added]),
                    plan,
                    all,
                    roster.Ids[^1]
                );
            }

            var defaults = changes.Where(change => change.IsDefault).Select(change => change.Entry).ToList();
            if (pinned || defaults.Count == 0)
            {
                throw Other($"it has {Describe(changes.Select(change => change.Entry))}");
            }

            plan = plan.With(defaults);
            note(
                Codes.defaultsKept.Say(
                    $"{root} was begun with other defaults, and keeps them: {Describe(defaults)}. "
                        + "A new folder gets the present ones."
                )
            );
        }
    }

    private static string Describe(IEnumerable<Entry> entries) =>
        string.Join(
            ", ",
            entries
                .Take(6)
                .Select(entry =>
                    entry.Value == Sweep.Unset ? $"no {entry.Key}"
                    : TomlText.Value(entry.Value) is { Length: <= 80 } text ? $"{entry.Key} = {text}"
                    : $"another {entry.Key}"
                )
        );
}
