using System.Diagnostics;
using Multibat.Api.Cases;
using Multibat.Api.Studies;

namespace Multibat.Api.Searches;

/// <summary>A reduced model for each trial, and the name under which their evaluations are kept.</summary>
internal sealed record Surrogate(string Name, IReadOnlyList<TrainedModel> Models);

/// <summary>
/// Runs the trials of a search at points of its ranges, on the full model or on reduced ones that it trains.
/// </summary>
internal sealed class TrialEvaluator(
    SearchProblem problem,
    Journal journal,
    Settings settings,
    CancellationToken cancellation
)
{
    /// <summary>
    /// The step of a difference quotient for a key that changes the structure, as a share of its range. A structure
    /// changes voxel by voxel, so the step is longer than for other keys.
    /// </summary>
    private const double StructureStep = 0.08;

    /// <summary>Below this many nodes, full runs are too cheap for training to pay within one search.</summary>
    private const int FewestNodes = 12_000;

    /// <summary>The least time between two rewrites of evaluations.parquet during a search.</summary>
    private const double SecondsBetweenPublishing = 2;

    /// <summary>The most notes about structures that a search shows.</summary>
    private const int MostNotesTold = 8;

    /// <summary>
    /// Progress shows 50 % after this many points for each ranged key, and as many again for the start.
    /// </summary>
    private const int HalfwayPointsPerKey = 4;

    /// <summary>
    /// A trained model's default tolerance on the onset's state of charge, over its voltage tolerance in V.
    /// </summary>
    private const double OnsetTolerancePerVolt = 5;

    private readonly StructureCache structures = new(problem.Trials.Count + settings.Threads);
    private readonly Stopwatch sincePublished = Stopwatch.StartNew();
    private readonly HashSet<Diagnostic> told = [];
    private double bytes;

    public string Stage { get; set; } = "Searching";

    /// <summary>The full runs that training took.</summary>
    public int TrainingRuns { get; private set; }

    /// <summary>For each range, whether its key changes the structure.</summary>
    private bool[] ChangesStructure { get; } =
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

    /// <summary>
    /// The search's outputs as a function of the point: on a surrogate, or with null on the full model.
    /// </summary>
    public Lookup On(Surrogate? surrogate) =>
        new(
            points => [.. Evaluate(points, surrogate).Select(problem.Outputs)],
            [
                .. problem.Ranges.Select(
                    (range, k) =>
                        Math.Max(
                            ChangesStructure[k] ? StructureStep : UnitCube.Step,
                            Sweep.IsWhole(range.Name) ? 1 / (range.High - range.Low) : 0
                        )
                ),
            ]
        );

    /// <summary>For each point, the evaluations of its trials. Those that the journal lacks are run.</summary>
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

                // The length of a search is not known, so the progress approaches 1 without reaching it.
                var count = (journal.History.Count + Interlocked.Increment(ref done)) / (double)problem.Trials.Count;
                settings.Report(Stage, count / (count + (HalfwayPointsPerKey * (problem.Ranges.Count + 1))));
            },
            stop
        );
        var found = all.Select(job => journal.Use(job.Key)).Chunk(problem.Trials.Count).ToArray();
        if (missing.Count > 0 && sincePublished.Elapsed.TotalSeconds > SecondsBetweenPublishing)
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
        if (!isAsked && setups[0].Reader.Gives("reduction"))
        {
            return "the case sets reduction = false";
        }

        if (ChangesStructure.Contains(true))
        {
            return "the ranges change the structure";
        }

        if (setups.Select(ReductionPolicy.Obstacle).OfType<string>().FirstOrDefault() is { } obstacle)
        {
            return $"a reduced model cannot hold {obstacle}";
        }

        var plates = setups.Any(own => own.Problem.Parts.Values.Cell.SurfacePlating);
        return !isAsked && (plates || Nodes(setups[0]) < FewestNodes) ? "training would cost more than it saves" : null;
    }

    /// <summary>Trains each trial's model on the part of the ranges within a reach of a point, or reads it.</summary>
    public Surrogate Train(string name, double[] centre, double reach, double volts)
    {
        TrainedModel One(Trial trial, int index)
        {
            var path = journal.At($"models/{name}-{index}.npz");
            var first = problem.Plan.First.Reader;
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
                ("reduction.onset_tolerance", OnsetTolerancePerVolt * volts),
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
            if (journal.History.Count == 0 && told.Count < MostNotesTold && told.Add(note))
            {
                settings.Tell(note);
            }
        }
    }

    /// <summary>The bytes that a full run takes. The estimate for the first run is used for all.</summary>
    private double Need(int trial, double[] point, int threads)
    {
        try
        {
            if (bytes > 0)
            {
                return bytes;
            }

            var setup = problem.SetupOf(trial, point);
            bytes = LayoutModule.bytes(setup.CellOf(structures.Of(setup, threads, Note, cancellation).Electrodes));
            return bytes;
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
