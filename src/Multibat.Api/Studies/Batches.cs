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
    /// A reduced run is too short to be worth files of its own, so a sweep is cut into about so many.
    /// </summary>
    private const int ReducedBatches = 16,
        MostInBatch = 128;

    private const int MostProbes = 100;

    /// <summary>
    /// The batches of the runs that follow those of the earlier ones. They share their structures and models.
    /// </summary>
    public static List<Batch> After(IReadOnlyList<Batch> earlier, Plan plan, bool storedModel)
    {
        var (sweep, first) = (plan.Sweep, earlier.Sum(batch => batch.Runs.Length));
        if (first == sweep.Count)
        {
            return [];
        }

        var deciding = Enumerable
            .Range(0, sweep.Keys.Count)
            .Where(key => (!storedModel && Trains(plan, key)) || Shapes(plan, key))
            .ToList();
        string GroupOf(int run) => string.Join(',', deciding.Select(key => sweep.Position(run, key)));
        var groups = earlier
            .DistinctBy(batch => batch.Origin)
            .DistinctBy(batch => GroupOf(batch.Origin))
            .ToDictionary(batch => GroupOf(batch.Origin));
        var structures = new Dictionary<string, int>();
        earlier
            .DistinctBy(batch => batch.Structure)
            .ToList()
            .ForEach(batch =>
                structures.TryAdd(plan.TrySetup(batch.Origin)?.StructureKey ?? GroupOf(batch.Origin), batch.Structure)
            );
        var (nextStructure, nextModel) = (
            earlier.Select(batch => batch.Structure + 1).DefaultIfEmpty().Max(),
            (earlier.Max(batch => batch.Model) + 1) ?? 0
        );
        var batches = new List<Batch>();
        foreach (var group in Enumerable.Range(first, sweep.Count - first).GroupBy(GroupOf))
        {
            var setup = plan.TrySetup(group.First());
            if (!groups.TryGetValue(group.Key, out var like))
            {
                nextStructure += structures.TryAdd(setup?.StructureKey ?? group.Key, nextStructure) ? 1 : 0;
                like = new(
                    [],
                    structures[setup?.StructureKey ?? group.Key],
                    storedModel ? 0
                        : setup?.Reduction is null || ReductionPolicy.Of(setup, group.Count()) is { Declines: true }
                            ? null
                        : nextModel++,
                    group.First()
                );
            }

            var size =
                like.Model is null || setup is not { Fallback: false }
                    ? 1
                    : Math.Clamp((sweep.Count - first) / ReducedBatches, 1, MostInBatch);
            batches.AddRange(group.Chunk(size).Select(runs => like with { Runs = runs }));
        }

        return batches;
    }

    /// <summary>What speaks against the reduced model of a case's first run.</summary>
    public static ReductionPolicy? PolicyOf(Plan plan) =>
        plan.First.Reduction is null
            ? null
            : ReductionPolicy.Of(
                plan.First,
                After([], plan, false).Where(batch => batch.Origin == 0).Sum(batch => batch.Runs.Length)
            );

    /// <summary>Whether each value of a key needs a reduced model of its own.</summary>
    private static bool Trains(Plan plan, int key) =>
        plan.Sweep.Keys[key] is var name
        && plan.First.Reduction?.Ranges.Any(range => Text.Words.Same(range.Name, name)) != true
        && (plan.First.Reduction is not null || name.StartsWith("reduction", StringComparison.OrdinalIgnoreCase));

    /// <summary>
    /// Whether a key changes the structure. Only such keys tell runs apart, so few setups need reading.
    /// </summary>
    private static bool Shapes(Plan plan, int key) =>
        !Document.IsUnder(plan.Sweep.Keys[key], "protocol")
        && Reports
            .StudyReport.Spread(plan.Sweep.Values(key), MostProbes)
            .Select(value => plan.TrySetup(0, document => plan.Sweep.Apply(document, key, value))?.StructureKey)
            .Distinct()
            .Skip(1)
            .Any();
}
