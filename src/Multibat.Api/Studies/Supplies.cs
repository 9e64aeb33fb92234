using System.Collections.Concurrent;
using Multibat.Api.Cases;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>A study's structures and reduced models: each is made once, and then read from the folder.</summary>
internal sealed class Supplies(Plan plan, StudyFolder folder, TrainedModel? given, Settings settings, CancellationToken cancellation)
{
    private readonly ConcurrentDictionary<int, Lazy<StoredStructure>> structures = new();

    /// <summary>The reduced models that this process trained.</summary>
    public List<string> Trained { get; } = [];

    /// <summary>Makes the structure and the reduced model of a batch, so that other processes find them.</summary>
    public void Prepare(Batch batch)
    {
        try
        {
            _ = batch.Model is null ? StructureOf(batch, settings.Threads) : (object)ModelOf(batch);
        }
        catch (Exception error) when (Runner.Cause(error) is not null)
        {
            // The runs meet the same fault, and record it.
        }
    }

    public StoredStructure StructureOf(Batch batch, int threads) => structures.GetOrAdd(batch.Structure, id => new(() => Once(StoredStructure.FileName(id), StoredStructure.Load, path =>
    {
        var setup = plan.Setup(batch.Origin);
        var options = setup.OptionsFor(threads, cancellation);
        var made = StoredStructure.Measure(setup.Build(options, settings.Note), options);
        made.Save(path);
        return made;
    }))).Value;

    public TrainedModel ModelOf(Batch batch) => given ?? Once($"models/{batch.Model:D6}.npz", TrainedModel.Load, path =>
    {
        var model = TrainedModel.Train(plan, batch.Origin, StructureOf(batch, settings.Threads).Electrodes, settings, cancellation);
        model.Save(path);
        Trained.Add(model.ToString());
        return model;
    });

    /// <summary>Frees a structure that no batch needs any more.</summary>
    public void Release(int structure) => structures.TryRemove(structure, out _);

    /// <summary>Reads a file of the study, or makes it first. No two processes make the same.</summary>
    private T Once<T>(string name, Func<string, T> load, Func<string, T> make)
    {
        var path = folder.At(name);
        using var held = File.Exists(path) ? null : folder.Lock(name.Replace('/', '-'), cancellation);
        return File.Exists(path) ? load(path) : make(path);
    }
}
