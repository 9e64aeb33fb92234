using System.Collections.Concurrent;
using System.Collections.Immutable;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>A case that has been checked: its runs, and its text with every default filled in.</summary>
internal sealed class Plan
{
    /// <summary>Of a larger sweep, not every run is read to see whether all choose one grid.</summary>
    private const int MostRunsCompared = 64;

    /// <summary>The runs that stay read, so that a large sweep's memory stays flat.</summary>
    private const int MostRunsHeld = 256;

    private readonly ConcurrentDictionary<int, Setup> read = new();
    private readonly Document document;
    private readonly SharedGrid sharedGrid;
    private readonly bool gridMayVary;
    private readonly Inputs inputs;
    private readonly List<OrderedDictionary<string, object>> variants = [];
    private readonly (Document Document, string Folder) source;

    public Plan(Document whole, string folder, ImmutableDictionary<string, object>? attachments = null)
    {
        source = (whole, folder);
        (inputs, Sweep) = (new Inputs(folder, attachments), new Sweep(whole));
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
        variants = [.. checkedRuns.Select(setup => setup.Reader.Resolved)];
        gridMayVary = GridMayVary();
        Text = TextAmong(Sweep.Keys, []);
    }

    private Plan(Plan other, Sweep runs) =>
        (Aims, sharedGrid, document, inputs, source, First, Notes, FirstWithGridFromPhysics, Text, Sweep) = (
            other.Aims,
            other.sharedGrid,
            other.document,
            other.inputs,
            other.source,
            other.First,
            other.Notes,
            other.FirstWithGridFromPhysics,
            other.Text,
            runs
        );

    public Sweep Sweep { get; }

    public Aims Aims { get; }

    public Inputs Inputs => inputs;

    public Setup First { get; }

    /// <summary>The notes of reading that hold for every run.</summary>
    public IReadOnlyList<Diagnostic> Notes { get; }

    /// <summary>Null if no run takes its grid from the physics. In a sweep over the schemes, only some do.</summary>
    public Setup? FirstWithGridFromPhysics { get; }

    /// <summary>Whether some run takes its grid from the physics, though the case does not ask for that.</summary>
    public bool LeavesGridToPhysics => FirstWithGridFromPhysics?.Reader.Gives(SchemeKeys.GridFromKey) == false;

    /// <summary>The keys of the first run.</summary>
    public Document FirstDocument => Sweep.Apply(document, 0);

    /// <summary>The resolved case. Running it gives the same results.</summary>
    public string Text { get; }

    /// <summary>
    /// The resolved case in a folder that also holds other runs, and sweeps other keys. A default that follows a varied
    /// key is left out, so that it follows it again. What the case gave stays.
    /// </summary>
    public string TextAmong(IReadOnlyList<string> varied, IEnumerable<Setup> runs)
    {
        static bool Among(IEnumerable<string> keys, string key) =>
            keys.Any(swept => Words.Same(swept, key) || Document.IsUnder(key, swept));
        var others = runs.Select(setup => setup.Reader.Resolved).ToList();
        bool Steady(KeyValuePair<string, object> pair) =>
            !(gridMayVary && SchemeKeys.Sizes.Contains(pair.Key))
            && variants
                .Concat(Among(varied, pair.Key) ? [] : others)
                .All(resolved =>
                    resolved.TryGetValue(pair.Key, out var other)
                    && (Equals(other, pair.Value) || TomlText.Value(other) == TomlText.Value(pair.Value))
                );
        bool IsWritten(KeyValuePair<string, object> pair) =>
            pair is not { Key: "reduction", Value: false }
            && (
                Among(Sweep.Keys, pair.Key)
                    ? !IsPath(pair.Value) && First.Reader.Gives(pair.Key)
                    : document.Has(pair.Key) || Steady(pair)
            );
        var sweep = Sweep.Written.Select(pair =>
            KeyValuePair.Create(
                pair.Key,
                pair.Value is object[] list ? WithFullPaths(pair.Key["sweep.".Length..], list) : pair.Value
            )
        );
        var written = First.Reader.Resolved.Where(IsWritten).ToList();
        if (LeavesGridToPhysics && !written.Any(pair => pair.Key == SchemeKeys.GridFromKey))
        {
            // Runs on voxels have no such rule, and a folder that lacks it counts as begun by release 2.
            written.Add(new(SchemeKeys.GridFromKey, SchemeKeys.Physics));
        }

        return TomlText.Of(written.Concat(sweep).Concat(Aims.Written));
    }

    /// <summary>A run is read once, however often it is asked for while it is worked on.</summary>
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

    /// <summary>The same for keys with their values. Errors name their origin.</summary>
    public Setup Setup(int run, IEnumerable<KeyValuePair<string, object>> values, string origin) =>
        Setup(run, given => values.Aggregate(given, (so, pair) => so.With(pair.Key, pair.Value, origin)));

    /// <summary>The same case with other runs.</summary>
    public Plan Over(Sweep runs) => new(this, runs);

    /// <summary>The same case with further keys given.</summary>
    public Plan With(IEnumerable<Entry> entries) =>
        new(
            entries.Aggregate(source.Document, (so, entry) => so.With(entry.Key, entry.Value, entry.Origin)),
            source.Folder,
            inputs.Attachments
        );

    /// <summary>One run as a case of its own, without a table and with further keys. It keeps its grid.</summary>
    public Plan Alone(int run, string without, IReadOnlyList<KeyValuePair<string, object>> values)
    {
        var own = Setup(run, values.Where(pair => !Document.IsUnder(pair.Key, "reduction")), "the search");
        return new(
            values
                .Concat(own.GridFromPhysics ? own.GridKeys : [])
                .Aggregate(Sweep.Apply(document, run).Without(without), (so, pair) =>
                    so.With(pair.Key, pair.Value, "the search")
                ),
            source.Folder,
            inputs.Attachments
        );
    }

    /// <summary>Null if that run's values are wrong together, though each is right alone.</summary>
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

    /// <summary>A run with other values of the ranged keys.</summary>
    public Setup Training(int run, IEnumerable<Core.Range> ranges, IEnumerable<double> values)
    {
        var applied = ranges
            .Zip(values)
            .Aggregate(Sweep.Apply(document, run), (so, pair) =>
                so.With(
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
    /// Whether some runs may choose another grid than the probes show, as cold and a high rate do only together.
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
    /// A parameter that is only ranged over takes its lower end where a run needs a value for it, and one that only
    /// measurements set takes the first one's.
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

    private static bool IsPath(object value) => value is string text && Path.IsPathRooted(text);

    /// <summary>Swept texts as the reader resolves them, which gives files their full paths.</summary>
    private object[] WithFullPaths(string key, object[] values) =>
        [
            .. values.Select(value =>
            {
                if (value is not (string or object[]))
                {
                    return value;
                }

                var resolved = Cases
                    .Setup.Read(new Reader(Sweep.Apply(document, 0).With(key, value, "sweep"), inputs))
                    .Reader.Resolved;
                return resolved.TryGetValue(key, out var full) ? full
                    : value is string file && resolved.ContainsKey(key + ".x") ? inputs.Resolve(file)
                    : value;
            }),
        ];
}
