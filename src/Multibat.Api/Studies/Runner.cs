using System.Diagnostics;
using Microsoft.FSharp.Core;
using Multibat.Api.Cases;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>Does single runs, and sends what is large on to the writer.</summary>
internal sealed class Runner(Plan plan, StudyFolder folder, Settings settings, Action<Message> send, CancellationToken cancellation)
{
    /// <summary>The words for a fault that ends one run and not the study; null for any other.</summary>
    public static string? Cause(Exception error) => error switch
    {
        InputException or SolverException => error.Message,
        OutOfMemoryException => "The memory ran out. Use fewer voxels, or a smaller --memory-gb so that fewer runs share it.",
        _ => null,
    };

    /// <summary>Runs on the model if there is one, and otherwise, or where that may and must give way, on the full model.</summary>
    public FinishedRun Run(int run, Func<StoredStructure> makeStructure, Lazy<TrainedModel>? model, Layout? layout, int threads, Action<double> progress)
    {
        StoredStructure? structure = null;
        try
        {
            structure = makeStructure();
            var (setup, trained) = (plan.Setup(run), model?.Value);
            var (cell, options) = (setup.CellOf(structure.Electrodes), setup.OptionsFor(threads, cancellation));
            FinishedRun InFull() => setup.Located(() => Full(run, setup, cell, layout, options, progress));
            var reduced = trained is null ? null : setup.Located(() => Reduced(run, setup, cell, options, trained));
            var finished = reduced is null ? InFull()
                : reduced.Warnings.Count == 0 || !setup.Fallback ? reduced
                : InFull() with { Warnings = [$"ran on the full model, as {string.Join("; ", reduced.Warnings)}"] };
            return finished with { Measures = structure.Measures, CapacityAh = CellModule.capacity(cell) / 3600 };
        }
        catch (Exception error) when (Cause(error) is { } cause)
        {
            return new(run, model is not null, new Recording(run, new Shape(0, 0, 0), 0).Tables(), null, cause, 0) { Measures = structure?.Measures };
        }
    }

    private FinishedRun Reduced(int run, Setup setup, Cell cell, Options options, TrainedModel model)
    {
        var (clock, recording) = (Stopwatch.StartNew(), Record(run, cell));

        // While the full model may yet replace the run, its fields are not stored; a second pass then stores them.
        var outcome = Workflow.streamReduced(options, model.Model, cell, setup.Protocol, Interop.Handler<RunEvent>(reported => Take(recording, reported, !setup.Fallback)));
        List<string> warnings = [.. model.OutOfRange(setup), .. outcome.Warnings];
        if (setup.Fallback && warnings.Count == 0 && options.FieldsAt.Length > 0)
        {
            var again = Record(run, cell);
            Workflow.streamReduced(options, model.Model, cell, setup.Protocol, Interop.Handler<RunEvent>(reported => Take(again, reported, true)));
        }

        return new FinishedRun(run, true, recording.Tables(), outcome, outcome.Reason, clock.Elapsed.TotalSeconds) { Warnings = warnings };
    }

    private FinishedRun Full(int run, Setup setup, Cell cell, Layout? layout, Options options, Action<double> progress)
    {
        var (clock, recording) = (Stopwatch.StartNew(), Record(run, cell));
        layout ??= LayoutModule.create(OptionsModule.team(options), cell);
        var stages = Core.Full.plan(options, cell, setup.Protocol);
        var resume = LoadCheckpoint(run, recording);
        var share = Schedule.progress(stages);
        var (due, latest) = (settings.CheckpointInterval, default(FSharpFunc<Unit, Archive>));
        void Save()
        {
            // The solver reuses its arrays, so the writer gets copies.
            var checkpoint = latest!.Invoke(null!);
            checkpoint.Arrays.ToList().ForEach(pair => checkpoint.Arrays[pair.Key] = (Array)pair.Value.Clone());
            send(new CheckpointReady(run, checkpoint, recording.Save(checkpoint, clock.Elapsed.TotalSeconds)));
            due = clock.Elapsed + settings.CheckpointInterval;
        }

        void Offer(FSharpFunc<Unit, Archive> make)
        {
            latest = make;
            recording.Mark();
            if (clock.Elapsed >= due)
            {
                Save();
            }
        }

        void Emit(RunEvent reported)
        {
            Take(recording, reported, true);
            if (reported is RunEvent.Stepped stepped)
            {
                progress(share.Invoke(stepped.Item.ProtocolStep).Invoke(stepped.Item.Time));
            }
        }

        try
        {
            var outcome = Core.Full.run(options, cell, layout, stages, resume, Interop.Handler<FSharpFunc<Unit, Archive>>(Offer), Interop.Handler<RunEvent>(Emit));
            return new FinishedRun(run, false, recording.Tables(), outcome, outcome.Reason, recording.EarlierSeconds + clock.Elapsed.TotalSeconds);
        }
        catch (OperationCanceledException) when (latest is not null)
        {
            Save();
            throw;
        }
    }

    private static Recording Record(int run, Cell cell) => new(run, CellModule.shape(cell), cell.Electrode.VoxelSize);

    private void Take(Recording recording, RunEvent reported, bool store)
    {
        if (recording.Add(reported) is { } path && store)
        {
            send(new FieldsReady(path, ((RunEvent.Sampled)reported).Item));
        }
    }

    /// <summary>A checkpoint that cannot be read only costs time: the run starts anew.</summary>
    private FSharpOption<Archive>? LoadCheckpoint(int run, Recording recording)
    {
        var path = folder.At(StudyFolder.CheckpointName(run));
        try
        {
            return !File.Exists(path) ? null : ArchiveFile.Read(path, "checkpoint", archive =>
            {
                recording.Resume(archive);
                settings.Note($"Run {run} continues from its checkpoint.");
                return FSharpOption<Archive>.Some(archive);
            });
        }
        catch (InputException)
        {
            settings.Note($"The checkpoint of run {run} cannot be read, so that run starts anew.");
            return null;
        }
    }
}
