using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>
/// Runs that are done one after the other and stored together. They share a structure and, if reduced, a model.
/// </summary>
/// <param name="Runs">Their ids.</param>
/// <param name="Structure">The id of their structure.</param>
/// <param name="Model">The id of their reduced model, or null for the full model.</param>
/// <param name="Origin">The first run with that structure and model, whose values build them.</param>
internal sealed record Batch(int[] Runs, int Structure, int? Model, int Origin);

/// <summary>Cuts a study into batches.</summary>
internal static class Batches
{
    /// <summary>
    /// A reduced run is too short to be worth files of its own, so a reduced sweep is cut into about this many batches.
    /// </summary>
    private const int ReducedBatches = 16;

    /// <summary>The most runs in one batch.</summary>
    private const int MostInBatch = 128;

    /// <summary>The most values of a swept key that are read to see whether it changes the structure.</summary>
    private const int MostProbes = 100;

    /// <summary>
    /// The batches for the runs of a plan that the earlier batches do not hold. A new run reuses an earlier batch's
    /// structure and reduced model where it has the same.
    /// </summary>
    public static List<Batch> After(IReadOnlyList<Batch> earlier, Plan plan, bool storedModel)
    {
        var sweep = plan.Sweep;
        var first = earlier.Sum(batch => batch.Runs.Length);
        if (first == sweep.Count)
        {
            return [];
        }

        var deciding = Enumerable
            .Range(0, sweep.Keys.Count)
            .Where(key => (!storedModel && NeedsOwnModel(plan, key)) || ChangesStructure(plan, key))
            .ToList();
        string GroupOf(int run) => string.Join(',', deciding.Select(key => sweep.Position(run, key)));
        var groups = earlier
            .DistinctBy(batch => batch.Origin)
            .DistinctBy(batch => GroupOf(batch.Origin))
            .ToDictionary(batch => GroupOf(batch.Origin));
        var structures = new Dictionary<string, int>();
        foreach (var batch in earlier.DistinctBy(batch => batch.Structure))
        {
            structures.TryAdd(plan.TrySetup(batch.Origin)?.StructureKey ?? GroupOf(batch.Origin), batch.Structure);
        }

        var nextStructure = earlier.Select(batch => batch.Structure + 1).DefaultIfEmpty().Max();
        var nextModel = (earlier.Max(batch => batch.Model) + 1) ?? 0;
        var batches = new List<Batch>();
        foreach (var group in Enumerable.Range(first, sweep.Count - first).GroupBy(GroupOf))
        {
            var setup = plan.TrySetup(group.First());
            if (!groups.TryGetValue(group.Key, out var template))
            {
                var structureKey = setup?.StructureKey ?? group.Key;
                if (structures.TryAdd(structureKey, nextStructure))
                {
                    nextStructure++;
                }

                int? model = null;
                if (storedModel)
                {
                    model = 0;
                }
                else if (
                    setup?.Reduction is not null
                    && ReductionPolicy.Of(setup, group.Count()) is not { Declines: true }
                )
                {
                    model = nextModel++;
                }

                template = new([], structures[structureKey], model, group.First());
            }

            var size =
                template.Model is null || setup is not { Fallback: false }
                    ? 1
                    : Math.Clamp((sweep.Count - first) / ReducedBatches, 1, MostInBatch);
            batches.AddRange(group.Chunk(size).Select(runs => template with { Runs = runs }));
        }

        return batches;
    }

    /// <summary>
    /// Why reducing the case's first run would not pay; null if it would, or if the case asks for no reduction.
    /// </summary>
    public static ReductionPolicy? PolicyOf(Plan plan) =>
        plan.First.Reduction is null
            ? null
            : ReductionPolicy.Of(
                plan.First,
                After([], plan, false).Where(batch => batch.Origin == 0).Sum(batch => batch.Runs.Length)
            );

    /// <summary>Whether each value of a key needs a reduced model of its own.</summary>
    private static bool NeedsOwnModel(Plan plan, int key) =>
        plan.Sweep.Keys[key] is var name
        && plan.First.Reduction?.Ranges.Any(range => Text.Words.Same(range.Name, name)) != true
        && (plan.First.Reduction is not null || name.StartsWith("reduction", StringComparison.OrdinalIgnoreCase));

    /// <summary>
    /// Whether a key changes the structure. Only such keys tell runs apart, so few setups need reading.
    /// </summary>
    private static bool ChangesStructure(Plan plan, int key) =>
        !Document.IsUnder(plan.Sweep.Keys[key], "protocol")
        && Reports
            .StudyReport.Spread(plan.Sweep.Values(key), MostProbes)
            .Select(value => plan.TrySetup(0, document => plan.Sweep.Apply(document, key, value))?.StructureKey)
            .Distinct()
            .Skip(1)
            .Any();
}
