using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>
/// The structures that runs in memory last used. Several threads may ask; each structure is made once.
/// </summary>
internal sealed class StructureCache(int capacity)
{
    private readonly OrderedDictionary<string, Lazy<StoredStructure>> held = [];

    public StoredStructure Of(Setup setup, int threads, Action<Diagnostic> note, CancellationToken cancellation)
    {
        Lazy<StoredStructure>? entry;
        lock (held)
        {
            if (!held.Remove(setup.StructureKey, out entry))
            {
                var options = setup.OptionsFor(threads, cancellation);
                entry = new(() =>
                {
                    setup.RequireRoom();
                    return StoredStructure.Measure(setup.Build(options, note), setup, options);
                });
            }

            held.Add(setup.StructureKey, entry);
            if (held.Count > capacity)
            {
                held.RemoveAt(0);
            }
        }

        try
        {
            return entry.Value;
        }
        catch (OperationCanceledException)
        {
            lock (held)
            {
                held.Remove(setup.StructureKey);
            }

            throw;
        }
    }
}
