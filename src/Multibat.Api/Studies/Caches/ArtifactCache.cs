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
    private readonly ConcurrentDictionary<int, Lazy<StoredStructure>> structures = new();

    /// <summary>The reduced models that this process trained.</summary>
    public List<string> Trained { get; } = [];

    /// <summary>Whether the structure or the reduced model of a batch is not in the folder.</summary>
    public bool Lacks(Batch batch) =>
        !File.Exists(folder.At(StoredStructure.FileName(batch.Structure)))
        || (batch.Model is not null && given is null && !File.Exists(folder.At(ModelName(batch))));

    /// <summary>Makes them, so that other processes find them.</summary>
    public void Prepare(Batch batch)
    {
        try
        {
            StructureOf(batch, settings.Threads);
            _ = batch.Model is null ? null : ModelOf(batch);
            Release(batch.Structure);
        }
        catch (Exception error) when (Runner.Cause(error) is not null)
        {
            // The runs meet the same fault, and record it.
        }
    }

    /// <summary>
    /// Takes a structure that was just made, with all that was found of it, in place of reading it again.
    /// </summary>
    public void Adopt(int id, StoredStructure structure) => structures[id] = new(structure);

    public StoredStructure StructureOf(Batch batch, int threads) =>
        structures
            .GetOrAdd(batch.Structure, id => new(() => Once(StoredStructure.FileName(id), StoredStructure.Load, path =>
                    {
                        var setup = plan.Setup(batch.Origin);
                        var options = setup.OptionsFor(threads, cancellation);
                        var made = StoredStructure.Measure(setup.Build(options, settings.Tell), setup, options);
                        made.Save(path);
                        return made;
                    })))
            .Value;

    public TrainedModel ModelOf(Batch batch) => given ?? Once(ModelName(batch), TrainedModel.Load, path =>
        {
            var (checkpoint, electrodes) = (
                $"state/training-{batch.Model:D6}.npz",
                StructureOf(batch, settings.Threads).Electrodes
            );
            var model = Resumption.From(folder.At(checkpoint), "the training", settings, resume =>
                TrainedModel.Train(
                    plan,
                    batch.Origin,
                    electrodes,
                    settings,
                    cancellation,
                    Checkpoints(folder.At(checkpoint), resume)
                )
            );
            model.Save(path);
            folder.Delete(checkpoint);
            Trained.Add(model.ToString());
            return model;
        });

    /// <summary>Frees a structure that no batch needs any more.</summary>
    public void Release(int structure) => structures.TryRemove(structure, out _);

    private static string ModelName(Batch batch) => $"models/{batch.Model:D6}.npz";

    /// <summary>
    /// A training's checkpoint holds its bases, so it is written so rarely that this takes a tenth of the time at most.
    /// </summary>
    private Training.Checkpoints Checkpoints(string path, Archive? resume)
    {
        var (clock, due, begun) = (Stopwatch.StartNew(), settings.CheckpointInterval, false);
        void Offer(FSharpFunc<Unit, Archive> make)
        {
            if (!begun && resume is not null)
            {
                settings.Tell(Codes.resumed.Say("The training continues from its checkpoint."));
            }

            var (stopping, start) = (cancellation.IsCancellationRequested, clock.Elapsed);
            if (stopping || start >= due)
            {
                ArchiveFile.Write(path, make.Invoke(null!));
                due = clock.Elapsed + new[] { settings.CheckpointInterval, 9 * (clock.Elapsed - start) }.Max();
            }

            begun = stopping ? throw new OperationCanceledException(cancellation) : true;
        }

        return new(OptionModule.OfObj(resume!), Interop.Handler<FSharpFunc<Unit, Archive>>(Offer));
    }

    /// <summary>Reads a file of the study, or makes it first. No two processes make the same.</summary>
    private T Once<T>(string name, Func<string, T> load, Func<string, T> make)
    {
        var path = folder.At(name);
        using var held = File.Exists(path) ? null : folder.Lock(name.Replace('/', '-'), cancellation);
        return File.Exists(path) ? load(path) : make(path);
    }
}
