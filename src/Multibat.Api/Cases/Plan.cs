using System.Collections.Concurrent;
using System.Collections.Immutable;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>A case that has been checked: its runs, and its text with every default filled in.</summary>
internal sealed class Plan
{
    /// <summary>
    /// The most runs that are read to see whether all choose one grid. A larger sweep is assumed not to.
    /// </summary>
    private const int MostRunsCompared = 64;

    /// <summary>The most runs whose setups are cached, so that memory does not grow with a large sweep.</summary>
    private const int MostRunsHeld = 256;

    private readonly ConcurrentDictionary<int, Setup> read = new();
    private readonly Document document;
    private readonly SharedGrid sharedGrid;
    private readonly Inputs inputs;
    private readonly ResolvedCaseWriter writer;
    private readonly (Document Document, string Folder) source;

    public Plan(Document whole, string folder, ImmutableDictionary<string, object>? attachments = null)
    {
        source = (whole, folder);
        inputs = new Inputs(folder, attachments);
        Sweep = new Sweep(whole);
        Aims = new Aims(whole, inputs);
        sharedGrid = new SharedGrid(inputs, [.. Aims.FitRanges, .. Aims.OptimizeRanges]);
        document = Aims.Tables.Aggregate(WithRangedParameters(whole.Without("sweep")), (rest, table) =>
            rest.Without(table)
        );
        if (whole.Find("sweep") is { } stray)
        {
            throw new InputException($"{stray.Origin}: sweep must be a table, as in [sweep].");
        }

        var probes = Sweep.Probes().Select(Setup).ToList();
        First = probes[0];
        Notes = [.. First.Reader.Notes.Where(note => probes.All(setup => setup.Reader.Notes.Contains(note)))];
        FirstWithGridFromPhysics = probes.Find(setup => setup.GridFromPhysics);
        List<Setup> checkedRuns = [.. probes, .. Corners()];
        checkedRuns.ForEach(setup => setup.Validate());
        RefuseUnusedParameters(whole, probes);
        Aims.Validate(this);
        var gridMayVary = GridMayVary();
        writer = new(this, document, [.. checkedRuns.Select(setup => setup.Reader.Resolved)], gridMayVary);
        Text = TextAmong(Sweep.Keys, []);
    }

    private Plan(Plan other, Sweep runs)
    {
        source = other.source;
        document = other.document;
        inputs = other.inputs;
        sharedGrid = other.sharedGrid;
        writer = other.writer;
        Aims = other.Aims;
        First = other.First;
        Notes = other.Notes;
        FirstWithGridFromPhysics = other.FirstWithGridFromPhysics;
        Text = other.Text;
        Sweep = runs;
    }

    public Sweep Sweep { get; }

    public Aims Aims { get; }

    public Inputs Inputs => inputs;

    public Setup First { get; }

    /// <summary>The notes from reading the case that all its runs share.</summary>
    public IReadOnlyList<Diagnostic> Notes { get; }

    /// <summary>
    /// The first run that takes its grid from the physics; null if none does. In a sweep over the schemes, only some
    /// do.
    /// </summary>
    public Setup? FirstWithGridFromPhysics { get; }

    /// <summary>Whether some run takes its grid from the physics, though the case does not ask for that.</summary>
    public bool LeavesGridToPhysics => FirstWithGridFromPhysics?.Reader.Gives(SchemeKeys.GridFromKey) == false;

    /// <summary>The keys of the first run.</summary>
    public Document FirstDocument => Sweep.Apply(document, 0);

    /// <summary>The resolved case. Running it gives the same results.</summary>
    public string Text { get; }

    /// <summary>
    /// The resolved case for a folder that also holds other runs, and whose earlier cases swept other keys.
    /// </summary>
    public string TextAmong(IReadOnlyList<string> varied, IEnumerable<Setup> runs) => writer.Write(varied, runs);

    /// <summary>The setup of a run. It is cached, as the work on a run asks for it many times.</summary>
    public Setup Setup(int run)
    {
        if (read.Count > MostRunsHeld)
        {
            read.Clear();
        }

        return read.GetOrAdd(run, _ => Setup(run, same => same));
    }

    /// <summary>A run whose keys are changed further.</summary>
    public Setup Setup(int run, Func<Document, Document> change) => Read(change(Sweep.Apply(document, run)));

    /// <summary>
    /// The setup of a run with further keys set. An error in one of them names <paramref name="origin"/>.
    /// </summary>
    public Setup Setup(int run, IEnumerable<KeyValuePair<string, object>> values, string origin) =>
        Setup(run, given => values.Aggregate(given, (changed, pair) => changed.With(pair.Key, pair.Value, origin)));

    /// <summary>The same case with other runs.</summary>
    public Plan Over(Sweep runs) => new(this, runs);

    /// <summary>The same case with further keys given.</summary>
    public Plan With(IEnumerable<Entry> entries) =>
        new(
            entries.Aggregate(source.Document, (changed, entry) => changed.With(entry.Key, entry.Value, entry.Origin)),
            source.Folder,
            inputs.Attachments
        );

    /// <summary>
    /// One run as a case of its own, without the table <paramref name="without"/> and with further keys set. It keeps
    /// the grid that the run has in this plan.
    /// </summary>
    public Plan Alone(int run, string without, IReadOnlyList<KeyValuePair<string, object>> values)
    {
        var own = Setup(run, values.Where(pair => !Document.IsUnder(pair.Key, "reduction")), "the search");
        return new(
            values
                .Concat(own.GridFromPhysics ? own.GridKeys : [])
                .Aggregate(Sweep.Apply(document, run).Without(without), (changed, pair) =>
                    changed.With(pair.Key, pair.Value, "the search")
                ),
            source.Folder,
            inputs.Attachments
        );
    }

    /// <summary>
    /// The setup of a run; null if its values are invalid in combination, though each is valid alone.
    /// </summary>
    public Setup? TrySetup(int run, Func<Document, Document>? change = null)
    {
        try
        {
            return change is null ? Setup(run) : Setup(run, change);
        }
        catch (InputException)
        {
            return null;
        }
    }

    /// <summary>The setup of a training run: a run with the reduction's ranged keys at the given values.</summary>
    public Setup Training(int run, IEnumerable<Core.Range> ranges, IEnumerable<double> values)
    {
        var applied = ranges
            .Zip(values)
            .Aggregate(Sweep.Apply(document, run), (changed, pair) =>
                changed.With(
                    pair.First.Name,
                    pair.Second,
                    document.Find("reduction.ranges." + pair.First.Name)?.Origin ?? "reduction.ranges"
                )
            );
        return Read(applied);
    }

    private Setup Read(Document run) =>
        Cases.Setup.Read(new Reader(run, inputs), reduced => sharedGrid.Of(run, reduced));

    /// <summary>
    /// Whether some run may choose another grid than the probes do. The probes vary one key at a time, but a low
    /// temperature and a high rate may need a finer grid only in combination.
    /// </summary>
    private bool GridMayVary()
    {
        var ranged = Aims.FitRanges.Concat(Aims.OptimizeRanges).Concat(First.ReducedRanges).ToList();
        return FirstWithGridFromPhysics?.ChosenGrid is { } grid
            && Sweep.Keys.Any(key => !ranged.Any(range => Words.Same(range.Name, key)))
            && (
                Sweep.Count > MostRunsCompared
                || Enumerable
                    .Range(0, Sweep.Count)
                    .Except(Sweep.Probes())
                    .Any(run => TrySetup(run)?.ChosenGrid is { } other && !other.Equals(grid))
            );
    }

    /// <summary>
    /// Adds a value for each parameter that lacks one under [parameters]: the lower end of its range, or else its value
    /// in the first measurement that sets it.
    /// </summary>
    private Document WithRangedParameters(Document whole) =>
        new[] { "reduction", "fit", "optimize" }
            .SelectMany(table =>
                whole
                    .Under($"{table}.ranges")
                    .Select(range =>
                        range with
                        {
                            Key = range.Key[$"{table}.ranges.".Length..],
                            Value = (range.Value as object[])?.FirstOrDefault() ?? 0.0,
                        }
                    )
            )
            .Concat(
                Aims.Measurements.SelectMany(own => own.Set)
                    .Select(pair => new Entry(pair.Key, pair.Value, Measurements.Measurement.Key, 0))
            )
            .Where(entry => Document.IsUnder(entry.Key, "parameters"))
            .Aggregate(whole, (known, entry) =>
                known.Has(entry.Key) ? known : known.With(entry.Key, entry.Value, entry.Origin)
            );

    /// <summary>The first run at the lower and at the upper ends of a reduction's ranges.</summary>
    private Setup[] Corners() =>
        First.Reduction?.Ranges is { IsEmpty: false } ranges
            ?
            [
                Training(0, ranges, ranges.Select(range => range.Low)),
                Training(0, ranges, ranges.Select(range => range.High)),
            ]
            : [];

    private void RefuseUnusedParameters(Document whole, List<Setup> probes)
    {
        var varied = Sweep
            .Keys.Concat(First.Reduction?.Ranges.Select(range => range.Name) ?? [])
            .Where(key => Document.IsUnder(key, "parameters"));
        foreach (var key in varied.Where(key => !probes.Any(setup => setup.Reader.UsedParameters.Contains(key))))
        {
            var entry = whole.Find("sweep." + key)
                ?? whole.Under("sweep." + key).FirstOrDefault()
                ?? whole.Find("reduction.ranges." + key);
            throw new InputException(
                $"{entry!.Origin}: {key} is varied, but nothing refers to {{{key["parameters.".Length..]}}}. "
                    + "Use it in a step or a value, or check its name."
            );
        }
    }
}
