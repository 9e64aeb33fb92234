using System.Diagnostics;
using Microsoft.FSharp.Core;
using Multibat.Api.Cases;
using Multibat.Api.Diagnostics;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>Does the single runs of a study, and sends what is large on to the writer.</summary>
internal sealed class Runner(
    Plan plan,
    StudyFolder folder,
    Settings settings,
    Action<Message> send,
    CancellationToken cancellation
)
{
    /// <summary>
    /// A cell with more voxels stores no last field by default, but only the fields that its case asks for.
    /// </summary>
    private const int MostVoxelsShown = 4_000_000;

    /// <summary>The notes that were told when the case was checked, perhaps by an earlier command.</summary>
    public IReadOnlySet<Diagnostic> ToldBefore { get; init; } = new HashSet<Diagnostic>();

    /// <summary>The words for a fault that ends one run and not the study; null for any other.</summary>
    public static string? Cause(Exception error) =>
        error switch
        {
            InputException or SolverException => error.Message,
            OutOfMemoryException =>
                "The memory ran out. Use fewer voxels, or a smaller --memory-gb so that fewer runs share it.",
            _ => null,
        };

    /// <summary>One run, on a reduced model if there is one, whose rows stay in memory. It samples no fields.</summary>
    public static FinishedRun InMemory(
        Setup setup,
        StoredStructure structure,
        TrainedModel? model,
        int threads,
        CancellationToken cancellation
    )
    {
        var assembled = setup.Assemble(structure.Electrodes);
        var own = setup.OptionsFor(threads, cancellation);
        var options = new Options(own.TimeStep, own.Tolerance, OptionsModule.defaults.FieldsAt, threads, cancellation);
        var recording = new Recording(0, model is not null, assembled.Cell);
        var finished = setup.Located(() =>
            Execute(options, TrainedModel.SolverOf(model), assembled, recording, recording.Listen(_ => { }))
        );
        return finished with { Measures = structure.Measures };
    }

    /// <summary>
    /// Solves a run on the reduced model if there is one, and else on the full model. With reduction.fallback, a
    /// reduced run that cannot be trusted is repeated on the full model.
    /// </summary>
    public FinishedRun Run(
        int run,
        bool ownFiles,
        Func<StoredStructure> makeStructure,
        Lazy<TrainedModel>? model,
        Layout? layout,
        int threads,
        Action<double> progress
    )
    {
        StoredStructure? structure = null;
        try
        {
            structure = makeStructure();
            var (setup, trained) = (plan.Setup(run), model?.Value);
            var assembled = setup.Assemble(structure.Electrodes);
            var isShown =
                (run == 0 || run == plan.Sweep.Count - 1)
                && Readout.shape(assembled.Cell.Cell).Count <= MostVoxelsShown;
            var options = setup.OptionsFor(threads, cancellation, setup.StoresLastField && isShown);
            FinishedRun InFull() => setup.Located(() => Full(run, ownFiles, assembled, layout, options, progress));
            var reduced = trained is null
                ? null
                : setup.Located(() => Reduced(run, setup.Fallback, assembled, options, trained));
            var finished =
                reduced is null ? InFull()
                : setup.Fallback && DiagnosticRows.IsUntrusted(reduced.Diagnostics) ? Instead(InFull(), reduced)
                : reduced;
            finished = finished with
            {
                Measures = structure.Measures,
                Diagnostics = [.. setup.Reader.Notes.Except(plan.Notes), .. finished.Diagnostics],
            };
            Tell(run, finished);
            return finished;
        }
        catch (Exception error) when (Cause(error) is { } cause)
        {
            var refused = Recording.Refused(run, model is not null, plan.First.Columns, cause);
            return refused with
            {
                Diagnostics =
                [
                    .. plan.TrySetup(run)?.Reader.Notes.Except(plan.Notes) ?? [],
                    .. structure?.Electrodes.Notes ?? Enumerable.Empty<Diagnostic>(),
                    .. refused.Diagnostics,
                ],
                Measures = structure?.Measures,
            };
        }
    }

    private static FinishedRun Execute(
        Options options,
        Solver solver,
        AssembledProblem assembled,
        Recording recording,
        Listener listener
    )
    {
        var result = Execution.execute(options, solver, assembled, listener);
        return recording.Finish(result) with
        {
            CapacityAh = RatingModule.capacity(assembled.Cell) / 3600,
            CellSizeUm = Text.Words.Micrometres(CellModelModule.cellSize(assembled.Cell)),
        };
    }

    /// <summary>A full run that replaces a reduced one, with a warning of why.</summary>
    private static FinishedRun Instead(FinishedRun full, FinishedRun reduced)
    {
        var doubts = reduced.Diagnostics.Where(own => own.Kind.Consequence.IsDoubt);
        return full with
        {
            Diagnostics =
            [
                Codes.fellBack.Say($"ran on the full model, as {DiagnosticRows.Warning(doubts)}"),
                .. full.Diagnostics,
            ],
        };
    }

    /// <summary>Tells a run's notes. The closing summary has its warnings and its stop.</summary>
    private void Tell(int run, FinishedRun finished)
    {
        foreach (
            var note in finished.Diagnostics.Where(own =>
                own.Kind.Consequence is { IsNote: true } or { IsRoutine: true }
            )
        )
        {
            if (note.Time is not null)
            {
                settings.Tell(note.WithText($"Run {run}: {note.Text}."));
            }
            else if (!ToldBefore.Contains(note))
            {
                settings.Tell(note);
            }
        }
    }

    /// <summary>
    /// Solves a reduced run. If it may fall back, its fields are held until it is known to be trustworthy.
    /// </summary>
    private FinishedRun Reduced(
        int run,
        bool mayFallBack,
        AssembledProblem assembled,
        Options options,
        TrainedModel model
    )
    {
        var recording = new Recording(run, true, assembled.Cell);
        var held = new List<Message>();
        var listener = recording.Listen(mayFallBack ? held.Add : send, progress: _ => Mark(recording));
        var finished = Execute(options, TrainedModel.SolverOf(model), assembled, recording, listener);
        if (!DiagnosticRows.IsUntrusted(finished.Diagnostics))
        {
            held.ForEach(send);
        }

        return finished;
    }

    /// <summary>
    /// Solves a full run, from its checkpoint if there is one. If the run is a batch of its own (<paramref
    /// name="ownFiles"/>), its rows up to each checkpoint are published while it goes on.
    /// </summary>
    private FinishedRun Full(
        int run,
        bool ownFiles,
        AssembledProblem assembled,
        Layout? layout,
        Options options,
        Action<double> progress
    )
    {
        layout ??= Core.Full.layOut(options, assembled.Cell);
        FinishedRun From(Archive? checkpoint)
        {
            var clock = Stopwatch.StartNew();
            var recording = new Recording(run, false, assembled.Cell);
            var due = settings.CheckpointInterval;
            FSharpFunc<Unit, Archive>? latest = null;
            void Save(bool last)
            {
                // The solver reuses its arrays, so the writer gets copies.
                var saved = latest!.Invoke(null!);
                foreach (var (name, array) in saved.Arrays.ToList())
                {
                    saved.Arrays[name] = (Array)array.Clone();
                }

                // A run with segments publishes its rows only when it stops, as that copies all of them each time.
                var record = recording.Save(saved);
                send(new CheckpointReady(run, saved, ownFiles && (last || record.Segments.Count == 0) ? record : null));
                due = clock.Elapsed + settings.CheckpointInterval;
            }

            void Offer(FSharpFunc<Unit, Archive> make)
            {
                if (latest is null && checkpoint is not null)
                {
                    settings.Tell(Codes.resumed.Say($"Run {run} continues from its checkpoint."));
                }

                latest = make;
                Mark(recording);
                if (clock.Elapsed >= due)
                {
                    Save(last: false);
                }
            }

            try
            {
                if (checkpoint is not null)
                {
                    recording.Resume(checkpoint, folder);
                }

                var solver = Solver.NewFull(new(layout), OptionModule.OfObj(checkpoint!));
                return Execute(options, solver, assembled, recording, recording.Listen(send, progress, Offer));
            }
            catch (OperationCanceledException) when (latest is not null)
            {
                Save(last: true);
                throw;
            }
        }

        return Resumption.From(folder.At(StudyFolder.CheckpointName(run)), $"run {run}", settings, From);
    }

    private void Mark(Recording recording)
    {
        if (recording.Mark() is { } segment)
        {
            send(segment);
        }
    }
}
