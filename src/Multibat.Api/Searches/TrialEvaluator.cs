using System.Diagnostics;
using Multibat.Api.Cases;
using Multibat.Api.Studies;

namespace Multibat.Api.Searches;

/// <summary>A reduced model for each trial, and the name under which their evaluations are kept.</summary>
internal sealed record Surrogate(string Name, IReadOnlyList<TrainedModel> Models);

/// <summary>
/// Runs a problem's trials at points of its ranges, on the full model or on reduced ones that it trains.
/// </summary>
internal sealed class TrialEvaluator(
    SearchProblem problem,
    Journal journal,
    Settings settings,
    CancellationToken cancellation
)
{
    /// <summary>A structure changes voxel by voxel, so its difference quotients need this longer step.</summary>
    private const double StructureStep = 0.08;

    /// <summary>Below so many nodes, full runs are too cheap for training to pay within one search.</summary>
    private const int FewestNodes = 12_000;

    private readonly StructureCache structures = new(problem.Trials.Count + settings.Threads);
    private readonly Stopwatch sincePublished = Stopwatch.StartNew();
    private readonly HashSet<Diagnostic> told = [];
    private double bytes;

    public string Stage { get; set; } = "Searching";

    /// <summary>The full runs that training took.</summary>
    public int TrainingRuns { get; private set; }

    /// <summary>By range, whether it changes the structure.</summary>
    private bool[] Shapes { get; } =
    [
        .. problem.Ranges.Select(
            (_, k) =>
                new[] { 0.0, 1.0 }
                    .Select(end =>
                        problem
                            .SetupOf(0, [.. problem.Ranges.Select((_, other) => other == k ? end : 0.5)])
                            .StructureKey
                    )
                    .Distinct()
                    .Count() > 1
        ),
    ];

    public Lookup On(Surrogate? surrogate) =>
        new(
            points => [.. Evaluate(points, surrogate).Select(problem.Outputs)],
            [
                .. problem.Ranges.Select(
                    (range, k) =>
                        Math.Max(
                            Shapes[k] ? StructureStep : UnitCube.Step,
                            Sweep.IsWhole(range.Name) ? 1 / (range.High - range.Low) : 0
                        )
                ),
            ]
        );

    /// <summary>By point, its trials.</summary>
    public Evaluation[][] Evaluate(double[][] points, Surrogate? surrogate)
    {
        cancellation.ThrowIfCancellationRequested();
        var (model, done) = (surrogate?.Name ?? Evaluation.Full, 0);
        var all = points
            .SelectMany(point =>
                Enumerable
                    .Range(0, problem.Trials.Count)
                    .Select(trial => (Trial: trial, Point: point, Key: Journal.KeyOf(trial, model, point)))
            )
            .ToList();
        var missing = all.DistinctBy(job => job.Key).Where(job => !journal.Holds(job.Key)).ToList();
        using var stop = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        JobScheduler.Run(
            missing,
            settings.Threads,
            settings.MemoryBytes,
            (job, threads) => surrogate is null ? Need(job.Trial, job.Point, threads) : 0,
            (job, threads) =>
            {
                journal.Add(Run(job.Trial, job.Point, surrogate, threads, stop.Token));

                // A search's length is not known, so the share only nears its end.
                var count = (journal.History.Count + Interlocked.Increment(ref done)) / (double)problem.Trials.Count;
                settings.Report(Stage, count / (count + (4 * (problem.Ranges.Count + 1))));
            },
            stop
        );
        var found = all.Select(job => journal.Use(job.Key)).Chunk(problem.Trials.Count).ToArray();
        if (missing.Count > 0 && sincePublished.Elapsed.TotalSeconds > 2)
        {
            journal.Publish();
            sincePublished.Restart();
        }

        return found;
    }

    /// <summary>Why a reduced model would not serve or not pay; null if it would.</summary>
    public string? Objection()
    {
        var setups = problem
            .Trials.Select((_, trial) => problem.SetupOf(trial, [.. problem.Ranges.Select(_ => 0.5)]))
            .ToList();
        var isAsked = setups[0].Reduction is not null;
        return !isAsked && setups[0].Reader.Gives("reduction") ? "the case sets reduction = false"
            : Shapes.Any(shapes => shapes) ? "the ranges change the structure"
            : setups.Select(ReductionPolicy.Obstacle).OfType<string>().FirstOrDefault() is { } obstacle
                ? $"a reduced model cannot hold {obstacle}"
            : !isAsked
            && (setups.Any(own => own.Problem.Parts.Values.Cell.SurfacePlating) || Nodes(setups[0]) < FewestNodes)
                ? "training would cost more than it saves"
            : null;
    }

    /// <summary>Trains each trial's model on the part of the ranges within a reach of a point, or reads it.</summary>
    public Surrogate Train(string name, double[] centre, double reach, double volts)
    {
        TrainedModel One(Trial trial, int index)
        {
            var (path, first) = (journal.At($"models/{name}-{index}.npz"), problem.Plan.First.Reader);
            if (File.Exists(path))
            {
                return TrainedModel.Load(path);
            }

            object[] Ends(Core.Range range, int k) =>
                [.. new[] { -reach, reach }.Select(way => UnitCube.valueAt(range, UnitCube.clamp(centre[k] + way)))];
            (string Key, object Value)[] usual =
            [
                ("reduction.max_runs", problem.Ranges.Count + 2.0),
                ("reduction.voltage_tolerance_V", volts),
                ("reduction.onset_tolerance", 5 * volts),
            ];
            var plan = problem.Plan.Alone(
                trial.Run,
                "reduction.ranges",
                [
                    .. trial.Set,
                    .. problem.ValuesAt(centre),
                    .. problem.Ranges.Select(
                        (range, k) =>
                            KeyValuePair.Create<string, object>($"reduction.ranges.{range.Name}", Ends(range, k))
                    ),
                    .. usual.Where(own => !first.Gives(own.Key)).Select(own => KeyValuePair.Create(own.Key, own.Value)),
                ]
            );
            var model = TrainedModel.Train(
                plan,
                0,
                structures.Of(plan.First, settings.Threads, Note, cancellation).Electrodes,
                settings,
                cancellation
            );
            model.Save(path);
            return model;
        }

        var models = problem.Trials.Select(One).ToList();
        TrainingRuns += models.Sum(model => model.Model.History.Length);
        return new(name, models);
    }

    private int Nodes(Setup setup)
    {
        var cell = setup.CellOf(structures.Of(setup, settings.Threads, Note, cancellation).Electrodes);
        return setup
            .Located(() => Full.layOut(settings.Options(cancellation), cell))
            .Nodes.Skip(1)
            .Sum(nodes => nodes.Length);
    }

    /// <summary>Only the first structures' notes are told, as each point may have its own.</summary>
    private void Note(Diagnostic note)
    {
        lock (told)
        {
            if (journal.History.Count == 0 && told.Count < 8 && told.Add(note))
            {
                settings.Tell(note);
            }
        }
    }

    /// <summary>The memory of the first full run stands for that of all.</summary>
    private double Need(int trial, double[] point, int threads)
    {
        try
        {
            var setup = bytes > 0 ? null : problem.SetupOf(trial, point);
            return setup is null
                ? bytes
                : bytes = LayoutModule.bytes(
                    setup.CellOf(structures.Of(setup, threads, Note, cancellation).Electrodes)
                );
        }
        catch (Exception error) when (Runner.Cause(error) is not null)
        {
            return 0;
        }
    }

    private Evaluation Run(int trial, double[] point, Surrogate? surrogate, int threads, CancellationToken stop)
    {
        var model = surrogate?.Name ?? Evaluation.Full;
        try
        {
            var setup = problem.SetupOf(trial, point);
            var run = Runner.InMemory(
                setup,
                structures.Of(setup, threads, Note, stop),
                surrogate?.Models[trial],
                threads,
                stop
            );
            var row = RunRows.Of(0, [run]);
            var columns = row.Where(column => column.Value is double[])
                .ToDictionary(column => column.Key, column => ((double[])column.Value)[0]);
            columns[Measurements.Comparison.RmsColumn] = Measurements.Comparison.Rms(
                problem
                    .Plan.Aims.Measurements.Where(own => own.BelongsTo(setup))
                    .SelectMany(own => own.VoltsOf(run.Record.Tables[0]).Zip(own.Volts, (a, b) => a - b))
            );
            return new(
                trial,
                model,
                point,
                run.Reason,
                row.Column<string?>("warning")[0],
                columns,
                problem.Extract(trial, run)
            )
            {
                HasFailed = run.Result!.Stop == Stop.Failed || run.Rows[0] == 0,
                Diagnostics = row.Column<string>(Diagnostics.DiagnosticRows.Column)[0],
            };
        }
        catch (Exception error) when (Runner.Cause(error) is { } cause)
        {
            return new(trial, model, point, cause, null, [], []) { HasFailed = true };
        }
    }
}
