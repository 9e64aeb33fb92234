using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>Runs that are done one after the other and stored together. They share a structure and, if reduced, a model.</summary>
/// <param name="Runs">Their ids.</param>
/// <param name="Structure">The id of their structure.</param>
/// <param name="Model">The id of their reduced model, or null for the full model.</param>
/// <param name="Origin">The first run with that structure and model, whose values build them.</param>
internal sealed record Batch(int[] Runs, int Structure, int? Model, int Origin);

/// <summary>Cuts a study into batches. The cut depends on the case alone, so every process and task makes the same.</summary>
internal static class Batches
{
    public static List<Batch> Of(Plan plan, bool storedModel)
    {
        var sweep = plan.Sweep;
        var ranged = plan.First.Reduction?.Ranges.Select(range => range.Name).ToList() ?? [];
        var keys = Enumerable.Range(0, sweep.Keys.Count).ToList();

        // Only the keys that can change a structure or a model tell runs apart, so few setups need reading.
        bool Shapes(int key) => Enumerable.Range(0, sweep.Count).Take(1).Concat(sweep.Probes().Where(run => sweep.Position(run, key) > 0))
            .Select(run => plan.Setup(run).StructureKey).Distinct().Skip(1).Any();
        var shaping = keys.Where(key => !Document.IsUnder(sweep.Keys[key], "protocol") && Shapes(key)).ToList();
        var training = keys.Where(key => !storedModel && !ranged.Contains(sweep.Keys[key], StringComparer.OrdinalIgnoreCase)
            && (plan.First.Reduction is not null || sweep.Keys[key].StartsWith("reduction", StringComparison.OrdinalIgnoreCase))).ToList();
        var deciding = shaping.Union(training).ToList();

        var (structures, batches, models) = (new Dictionary<string, int>(), new List<Batch>(), 0);
        foreach (var group in Enumerable.Range(0, sweep.Count).GroupBy(run => string.Join(',', deciding.Select(key => sweep.Position(run, key)))))
        {
            var origin = group.First();
            var setup = plan.TrySetup(origin);
            structures.TryAdd(setup?.StructureKey ?? group.Key, structures.Count);
            int? model = storedModel ? 0 : setup?.Reduction is null ? null : models++;

            // A reduced run is too short to be worth files of its own.
            var size = model is null || setup is not { Fallback: false } ? 1 : Math.Clamp(sweep.Count / 16, 1, 128);
            batches.AddRange(group.Chunk(size).Select(runs => new Batch(runs, structures[setup?.StructureKey ?? group.Key], model, origin)));
        }

        return [.. batches.OrderBy(batch => batch.Structure).ThenBy(batch => batch.Model)];
    }
}
