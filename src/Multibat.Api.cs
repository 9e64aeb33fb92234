using Multibat.Api.Images;
using Multibat.Api.Studies;

namespace Multibat.Api;

/// <summary>
/// The front door for C#. Bad input raises <see cref="InputException"/>, whose message names the cause and the remedy.
/// </summary>
/// <example><code>
/// var summary = await Lab.RunAsync(Case.Load("study.toml").With("cell.temperature_K", 283), "results");
/// var runs = Results.Open(summary.Folder).Runs();
/// </code></example>
public static class Lab
{
    /// <summary>The working electrode of a case's first run, with its plated lithium.</summary>
    public static Electrode Generate(Case study, Settings? settings = null, CancellationToken cancellation = default)
    {
        settings ??= new();
        settings.Report("Making the electrode", 0);
        var setup = study.Plan.First;
        return setup.Located(() =>
            Fabrication.draw(
                OptionsModule.workers(settings.Options(cancellation)),
                Interop.Handler<Diagnostic>(settings.Tell),
                0,
                setup.Problem.Electrode
            )
        );
    }

    /// <summary>The cell of a case's first run, with its electrodes, for the core's functions.</summary>
    public static CellModel CellOf(Case study, Settings? settings = null, CancellationToken cancellation = default)
    {
        var (setup, used) = (study.Plan.First, settings ?? new());
        return setup.CellOf(setup.Build(used.Options(cancellation), used.Tell));
    }

    /// <summary>The problem of a case's first run, for the core's functions.</summary>
    public static Problem ProblemOf(Case study) => study.Plan.First.AsStated;

    /// <summary>
    /// The time step, the tolerance and the times of fields of a case's first run, for the core's functions.
    /// </summary>
    public static Options OptionsOf(Case study, Settings? settings = null, CancellationToken cancellation = default) =>
        study.Plan.First.OptionsFor((settings ?? new()).Threads, cancellation);

    /// <summary>The protocol of a case's first run, for the core's functions.</summary>
    public static IReadOnlyList<ProtocolStep> StepsOf(Case study) => [.. study.Plan.First.Protocol];

    /// <summary>Reads an image as an electrode. docs/images.md lists the formats.</summary>
    public static Electrode ReadImage(string path, ImageOptions? options = null, Settings? settings = null) =>
        new ImageRequest(path, options ?? new(), RestIsActive: true).Load(text =>
            settings?.Tell(Codes.imageRead.Say(text))
        );

    /// <summary>Writes an electrode as .tif, .npy, .vti or .vtk: 0 pore, 1 active, 2 plated, 3 binder.</summary>
    public static void WriteImage(Electrode electrode, string path) => ImageWriter.Write(electrode, path);

    /// <summary>Measures an electrode.</summary>
    public static Characteristics Analyze(
        Electrode electrode,
        Settings? settings = null,
        CancellationToken cancellation = default
    ) => new(electrode, (settings ?? new()).Options(cancellation));

    /// <summary>
    /// Fits a generator to an electrode. Without a kind, solid fractions below 0.55 get the power-cell model.
    /// </summary>
    public static Fit Calibrate(
        Electrode scan,
        GeneratorKind? kind = null,
        Settings? settings = null,
        CancellationToken cancellation = default
    ) => new(scan, kind, settings ?? new(), cancellation);

    /// <summary>
    /// The time steps of each run of a case in turn, on the given reduced model or else the full one. Nothing is
    /// stored. Each subscription runs anew, and ending it cancels the work. A stop at a limit and a reduced model's
    /// warnings go to <see cref="Settings.Notes"/>; a run that fails ends the sequence with
    /// <see cref="SolverException"/>.
    /// </summary>
    public static IObservable<StepResult> Simulate(Case study, TrainedModel? model = null, Settings? settings = null) =>
        Pipeline.FromWork<StepResult>(
            (send, cancellation) => Streaming.Run(study.Plan, model, settings ?? new(), send, cancellation)
        );

    /// <summary>Trains the reduced model that a case's [reduction] describes.</summary>
    public static Task<TrainedModel> ReduceAsync(
        Case study,
        Settings? settings = null,
        CancellationToken cancellation = default
    ) =>
        OnOwnThread(() =>
        {
            var (plan, used) = (study.Plan, settings ?? new());
            if (plan.First.Reduction is null)
            {
                throw new InputException(
                    "The case has no [reduction] table. Add one, such as ranges = { \"parameters.current\" = "
                        + "[2.5, 250] }."
                );
            }

            plan.First.Reader.Notes.ForEach(used.Tell);
            plan.First.RequireRoom();
            return TrainedModel.Train(
                plan,
                0,
                plan.First.Build(used.Options(cancellation), used.Tell),
                used,
                cancellation
            );
        });

    /// <summary>
    /// Does all that a case says, and writes the result folder with its report. Runs that the folder already holds
    /// are kept with their ids, also if the sweep has grown. Cancelling keeps what was computed, and the next call
    /// continues from there.
    /// </summary>
    public static Task<StudySummary> RunAsync(
        Case study,
        string folder,
        TrainedModel? model = null,
        Settings? settings = null,
        CancellationToken cancellation = default
    ) =>
        OnOwnThread(() =>
        {
            using var opened = new Study(study.Plan, folder, model, settings ?? new(), shared: false, cancellation);
            var pending = opened.Pending(opened.Batches);
            try
            {
                opened.LackingArtifacts().ForEach(opened.Artifacts.Prepare);
                opened.Run(pending, merging: true);
            }
            catch (OperationCanceledException)
            {
                opened.TryMerge(evenly: true);
                throw;
            }

            settings?.Report("Writing the report", 0);
            return StudySummary.Conclude(
                opened,
                study.RunCount - pending.SelectMany(job => job.Runs).Count(opened.Wanted.Contains)
            );
        });

    /// <summary>
    /// Repeats a case on finer grids and with other seeds, and gives its main results with their uncertainty. The runs
    /// are stored as those of a sweep, so the next call continues an interrupted one.
    /// </summary>
    public static Task<Convergence> ConvergeAsync(
        Case study,
        string folder,
        int seeds = Convergence.DefaultSeeds,
        Settings? settings = null,
        CancellationToken cancellation = default
    ) => Convergence.RunAsync(study, folder, seeds, settings ?? new(), cancellation);

    /// <summary>
    /// Fits the keys of a case's [fit] table to its measurements, and writes fitted.toml with a report. Cancelling
    /// keeps every run, and the next call continues from there.
    /// </summary>
    public static Task<FitResult> FitAsync(
        Case study,
        string folder,
        Settings? settings = null,
        CancellationToken cancellation = default
    ) => OnOwnThread(() => new FitResult(study, folder, settings ?? new(), cancellation));

    /// <summary>
    /// Searches the keys of a case's [optimize] table in the same way, and writes best.toml with a report.
    /// </summary>
    public static Task<OptimizeResult> OptimizeAsync(
        Case study,
        string folder,
        Settings? settings = null,
        CancellationToken cancellation = default
    ) => OnOwnThread(() => new OptimizeResult(study, folder, settings ?? new(), cancellation));

    private static Task<T> OnOwnThread<T>(Func<T> work) =>
        Task.Factory.StartNew(work, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
}
