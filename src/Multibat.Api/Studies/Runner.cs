using System.Diagnostics;
using Microsoft.FSharp.Core;
using Multibat.Api.Cases;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>Does single runs, and sends what is large on to the writer.</summary>
internal sealed class Runner(
    Plan plan,
    StudyFolder folder,
    Settings settings,
    Action<Message> send,
    CancellationToken cancellation
)
{
    private const int MostRemarks = 4;

    /// <summary>A larger cell stores only the fields that its case asks for.</summary>
    private const int MostVoxelsShown = 4_000_000;

    private readonly string[] columns = plan.First.Cell.Columns;
    private int remarks;

    /// <summary>The words for a fault that ends one run and not the study; null for any other.</summary>
    public static string? Cause(Exception error) =>
        error switch
        {
            InputException or SolverException => error.Message,
            OutOfMemoryException =>
                "The memory ran out. Use fewer voxels, or a smaller --memory-gb so that fewer runs share it.",
            _ => null,
        };

    /// <summary>
    /// Runs on the model if there is one, and otherwise, or where that may and must give way, on the full model.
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
            var cell = setup.CellOf(structure.Electrodes);
            var isShown =
                (run == 0 || run == plan.Sweep.Count - 1) && Readout.shape(cell.Cell).Count <= MostVoxelsShown;
            var options = setup.OptionsFor(threads, cancellation, setup.StoresLastField && isShown);
            FinishedRun InFull() => setup.Located(() => Full(run, ownFiles, setup, cell, layout, options, progress));
            var reduced = trained is null ? null : setup.Located(() => Reduced(run, setup, cell, options, trained));
            var finished =
                reduced is null ? InFull()
                : !IsDoubted(reduced.Warnings) || !setup.Fallback ? reduced
                : Instead(InFull(), reduced);
            foreach (
                var remark in finished.Ending!.Remarks.Where(_ => Interlocked.Increment(ref remarks) <= MostRemarks)
            )
            {
                settings.Note($"Run {run}: {remark}.");
            }

            return Completed(finished, setup, cell, structure);
        }
        catch (Exception error) when (Cause(error) is { } cause)
        {
            return new Recording(run, model is not null, new Shape(0, 0, 0), 0, columns, 1).Finish(null, cause, 0) with
            {
                Measures = structure?.Measures,
            };
        }
    }

    /// <summary>One run, on a reduced model if there is one, whose rows stay in memory. It samples no fields.</summary>
    public static FinishedRun InMemory(
        Setup setup,
        StoredStructure structure,
        TrainedModel? model,
        int threads,
        CancellationToken cancellation
    )
    {
        var (clock, cell, own) = (
            Stopwatch.StartNew(),
            setup.CellOf(structure.Electrodes),
            setup.OptionsFor(threads, cancellation)
        );
        var options = new Options(own.TimeStep, own.Tolerance, OptionsModule.defaults.FieldsAt, threads, cancellation);
        var recording = Record(0, model is not null, cell, setup.Cell.Columns);
        var listener = Listen(recording, reported => recording.Add(reported));
        var ending = setup.Located(() =>
            model is null
                ? Core.Full.run(
                    options,
                    cell,
                    Core.Full.layOut(options, cell),
                    Core.Full.plan(options, cell, setup.Protocol),
                    null,
                    Interop.Handler<FSharpFunc<Unit, Archive>>(_ => { }),
                    listener
                )
                : Core.Reduced.run(
                    OptionsModule.team(options),
                    options,
                    model.Model.Trained,
                    cell,
                    setup.Protocol,
                    listener
                )
        );
        var finished = recording.Finish(ending, ending.Outcome.Reason, clock.Elapsed.TotalSeconds) with
        {
            Warnings = [.. model?.OutOfRange(setup) ?? [], .. ending.Outcome.Warnings],
        };
        return Completed(finished, setup, cell, structure);
    }

    /// <summary>A run with what its structure and its grid add to its row.</summary>
    private static FinishedRun Completed(
        FinishedRun finished,
        Setup setup,
        CellModel cell,
        StoredStructure structure
    ) =>
        finished with
        {
            Measures = structure.Measures,
            CapacityAh = RatingModule.capacity(cell) / 3600,
            CellSizeUm = Text.Words.Micrometres(CellModelModule.cellSize(cell)),
            Warnings =
                setup.WarnsOfGrid && setup.GridWarning(cell) is { } coarse
                    ? [.. finished.Warnings, coarse]
                    : finished.Warnings,
        };

    private static FinishedRun Instead(FinishedRun full, FinishedRun reduced) =>
        full with
        {
            Warnings = [$"ran on the full model, as {string.Join("; ", reduced.Warnings)}", .. full.Warnings],
        };

    private FinishedRun Reduced(int run, Setup setup, CellModel cell, Options options, TrainedModel model)
    {
        var (clock, recording, held) = (Stopwatch.StartNew(), Record(run, true, cell, columns), new List<Message>());
        void Emit(RunEvent reported)
        {
            // While the full model may yet replace the run, its fields wait.
            Take(recording, reported, setup.Fallback ? held.Add : send);
            Mark(recording);
        }

        var ending = Core.Reduced.run(
            OptionsModule.team(options),
            options,
            model.Model.Trained,
            cell,
            setup.Protocol,
            Listen(recording, Emit)
        );
        List<string> warnings = [.. model.OutOfRange(setup), .. ending.Outcome.Warnings];
        if (!IsDoubted(warnings))
        {
            held.ForEach(send);
        }

        return recording.Finish(ending, ending.Outcome.Reason, clock.Elapsed.TotalSeconds) with
        {
            Warnings = warnings,
        };
    }

    /// <summary>Readers see the rows up to each checkpoint of a run that has files of its own.</summary>
    private FinishedRun Full(
        int run,
        bool ownFiles,
        Setup setup,
        CellModel cell,
        Layout? layout,
        Options options,
        Action<double> progress
    )
    {
        layout ??= Core.Full.layOut(options, cell);
        var (stages, path) = (
            Core.Full.plan(options, cell, setup.Protocol),
            folder.At(StudyFolder.CheckpointName(run))
        );
        FinishedRun From(Archive? checkpoint)
        {
            var (clock, recording, share) = (
                Stopwatch.StartNew(),
                Record(run, false, cell, columns),
                ScheduleModule.progress(stages)
            );
            var (due, latest) = (settings.CheckpointInterval, default(FSharpFunc<Unit, Archive>));
            void Save(bool last)
            {
                // The solver reuses its arrays, so the writer gets copies. Showing a long run's rows would copy them
                // all each time.
                var saved = latest!.Invoke(null!);
                saved.Arrays.ToList().ForEach(pair => saved.Arrays[pair.Key] = (Array)pair.Value.Clone());
                var record = recording.Save(saved, clock.Elapsed.TotalSeconds);
                send(new CheckpointReady(run, saved, ownFiles && (last || record.Segments.Count == 0) ? record : null));
                due = clock.Elapsed + settings.CheckpointInterval;
            }

            void Offer(FSharpFunc<Unit, Archive> make)
            {
                if (latest is null && checkpoint is not null)
                {
                    settings.Note($"Run {run} continues from its checkpoint.");
                }

                latest = make;
                Mark(recording);
                if (clock.Elapsed >= due)
                {
                    Save(last: false);
                }
            }

            void Emit(RunEvent reported)
            {
                Take(recording, reported, send);
                if (reported is RunEvent.Stepped stepped)
                {
                    progress(share.Invoke(stepped.Item.ProtocolStep).Invoke(stepped.Item.Time));
                }
            }

            try
            {
                if (checkpoint is not null)
                {
                    recording.Resume(checkpoint, folder);
                }

                var ending = Core.Full.run(
                    options,
                    cell,
                    layout,
                    stages,
                    OptionModule.OfObj(checkpoint!),
                    Interop.Handler<FSharpFunc<Unit, Archive>>(Offer),
                    Listen(recording, Emit)
                );
                return recording.Finish(ending, ending.Outcome.Reason, clock.Elapsed.TotalSeconds) with
                {
                    Warnings = [.. ending.Outcome.Warnings],
                };
            }
            catch (OperationCanceledException) when (latest is not null)
            {
                Save(last: true);
                throw;
            }
        }

        return Resumption.From(path, $"run {run}", settings, From);
    }

    private static Recording Record(int run, bool reduced, CellModel cell, string[] columns) =>
        new(
            run,
            reduced,
            Readout.shape(cell.Cell),
            cell.Cell.Electrode.VoxelSize,
            columns,
            Onset.detectableAmount(cell)
        );

    private void Mark(Recording recording)
    {
        if (recording.Mark() is { } segment)
        {
            send(segment);
        }
    }

    private static void Take(Recording recording, RunEvent reported, Action<Message> store)
    {
        if (recording.Add(reported) is { } path)
        {
            store(new FieldsReady(path, ((RunEvent.Sampled)reported).Item));
        }
    }

    private static Listener Listen(Recording recording, Action<RunEvent> emit) =>
        new(
            Interop.Handler(emit),
            Interop.Handler<double[]>(recording.AddOutputs),
            Interop.Handler<Coverage[]>(recording.AddFilms)
        );

    private static bool IsDoubted(IReadOnlyList<string> warnings) =>
        RunRows.IsUntrusted("reduced", warnings.Count > 0 ? warnings[0] : null);
}
