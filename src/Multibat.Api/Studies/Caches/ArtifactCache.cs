using System.Collections.Concurrent;
using System.Diagnostics;
using Microsoft.FSharp.Core;
using Multibat.Api.Cases;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>A study's structures and reduced models: each is made once, and then read from the folder.</summary>
internal sealed class ArtifactCache(
    Plan plan,
    StudyFolder folder,
    TrainedModel? given,
    Settings settings,
    CancellationToken cancellation
)
{
    /// <summary>
    /// A training's checkpoint holds its bases and is slow to write. Training goes on for at least this multiple of the
    /// writing time before the next, so that writing takes at most a tenth of the time.
    /// </summary>
    private const int WorkPerCheckpointTime = 9;

    private readonly ConcurrentDictionary<int, Lazy<StoredStructure>> structures = new();

    /// <summary>The reduced models that this process trained.</summary>
    public List<string> Trained { get; } = [];

    /// <summary>Whether the structure or the reduced model of a batch is not in the folder.</summary>
    public bool Lacks(Batch batch) =>
        !File.Exists(folder.At(StoredStructure.FileName(batch.Structure)))
        || (batch.Model is not null && given is null && !File.Exists(folder.At(ModelName(batch))));

    /// <summary>Makes a batch's structure and reduced model, so that other processes find them in the folder.</summary>
    public void Prepare(Batch batch)
    {
        try
        {
            StructureOf(batch, settings.Threads);
            if (batch.Model is not null)
            {
                ModelOf(batch);
            }

            Release(batch.Structure);
        }
        catch (Exception error) when (Runner.Cause(error) is not null)
        {
            // The runs meet the same fault, and record it.
        }
    }

    /// <summary>
    /// Caches a structure that was just made, with its measures, so that it need not be read from its file.
    /// </summary>
    public void Adopt(int id, StoredStructure structure) => structures[id] = new(structure);

    public StoredStructure StructureOf(Batch batch, int threads)
    {
        StoredStructure Obtain() =>
            LoadOrMake(StoredStructure.FileName(batch.Structure), StoredStructure.Load, path =>
                MakeStructure(batch, threads, path)
            );
        return structures.GetOrAdd(batch.Structure, _ => new(Obtain)).Value;
    }

    public TrainedModel ModelOf(Batch batch) =>
        given ?? LoadOrMake(ModelName(batch), TrainedModel.Load, path => TrainModel(batch, path));

    /// <summary>Frees a structure that no batch needs any more.</summary>
    public void Release(int structure) => structures.TryRemove(structure, out _);

    private static string ModelName(Batch batch) => $"models/{batch.Model:D6}.npz";

    private StoredStructure MakeStructure(Batch batch, int threads, string path)
    {
        var setup = plan.Setup(batch.Origin);
        var options = setup.OptionsFor(threads, cancellation);
        var made = StoredStructure.Measure(setup.Build(options, settings.Tell), setup, options);
        made.Save(path);
        return made;
    }

    private TrainedModel TrainModel(Batch batch, string path)
    {
        var checkpoint = $"state/training-{batch.Model:D6}.npz";
        var electrodes = StructureOf(batch, settings.Threads).Electrodes;
        TrainedModel Train(Archive? resume) =>
            TrainedModel.Train(
                plan,
                batch.Origin,
                electrodes,
                settings,
                cancellation,
                Checkpoints(folder.At(checkpoint), resume)
            );
        var model = Resumption.From(folder.At(checkpoint), "the training", settings, Train);
        model.Save(path);
        folder.Delete(checkpoint);
        Trained.Add(model.ToString());
        return model;
    }

    /// <summary>
    /// Writes a training's checkpoint whenever one is due, and before the training stops on cancellation.
    /// </summary>
    private Training.Checkpoints Checkpoints(string path, Archive? resume)
    {
        var clock = Stopwatch.StartNew();
        var due = settings.CheckpointInterval;
        var begun = false;
        void Offer(FSharpFunc<Unit, Archive> make)
        {
            if (!begun && resume is not null)
            {
                settings.Tell(Codes.resumed.Say("The training continues from its checkpoint."));
            }

            var stopping = cancellation.IsCancellationRequested;
            var start = clock.Elapsed;
            if (stopping || start >= due)
            {
                ArchiveFile.Write(path, make.Invoke(null!));
                var pause = WorkPerCheckpointTime * (clock.Elapsed - start);
                due = clock.Elapsed + (pause > settings.CheckpointInterval ? pause : settings.CheckpointInterval);
            }

            if (stopping)
            {
                throw new OperationCanceledException(cancellation);
            }

            begun = true;
        }

        return new(OptionModule.OfObj(resume!), Interop.Handler<FSharpFunc<Unit, Archive>>(Offer));
    }

    /// <summary>Reads a file of the study, or makes it first. No two processes make the same.</summary>
    private T LoadOrMake<T>(string name, Func<string, T> load, Func<string, T> make)
    {
        var path = folder.At(name);
        using var held = File.Exists(path) ? null : folder.Lock(name.Replace('/', '-'), cancellation);
        return File.Exists(path) ? load(path) : make(path);
    }
}
