using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Explains a key that a case does not use.</summary>
internal static class KnownKeys
{
    /// <summary>
    /// Cases that between them ask for every key, each with the condition under which its own keys apply.
    /// </summary>
    private static readonly (string Condition, string Text)[] Probes =
    [
        ("to a generator, not to an image", "electrode.generator = 'energy-cell'"),
        ("with generator = \"power-cell\"", "electrode.generator = 'power-cell'"),
        ("to an image, not to a generator", "electrode.image = 'none'"),
        (
            "to a porous electrode that states its transport efficiency and its particles",
            "electrode = { model = 'porous', transport_efficiency = 0.2, particle_radius_um = 5 }"
        ),
        ("with plating switched on", "electrode.plating = true"),
        ("with a [reduction]", "reduction = true"),
        (
            "with a [counter_electrode] from a generator",
            "counter_electrode.generator = 'power-cell'\ncounter_electrode.plating = true"
        ),
        (
            "with a [counter_electrode] from an image",
            "counter_electrode.image = 'none'\nmaterials.counter_active.conductivity = 1"
        ),
        (
            "to a porous [counter_electrode] that states its transport efficiency and its particles",
            "counter_electrode = { model = 'porous', transport_efficiency = 0.2, particle_radius_um = 5 }"
        ),
    ];

    private static readonly Lazy<Dictionary<string, string>> Conditions = new(() =>
    {
        var conditions = new Dictionary<string, string>(StringComparer.OrdinalIgnoreCase)
        {
            ["cell.foil_um"] = "to a half cell, which has no [counter_electrode]",
            ["materials.bpx_electrode"] = "with materials.bpx",
        };
        foreach (var (condition, text) in Probes)
        {
            var reader = new Reader(Document.Parse(text, ""), new Inputs(Path.GetTempPath()));
            Setup.Read(reader);
            foreach (var key in reader.Asked)
            {
                conditions.TryAdd(key, condition);
            }
        }

        return conditions;
    });

    /// <summary>Every key of a case but those of a sweep and the parameters.</summary>
    public static IEnumerable<string> All => Conditions.Value.Keys.Concat(Aims.Keys);

    /// <summary>Refuses the first entry that the reader did not look for.</summary>
    public static void RefuseUnused(Reader reader)
    {
        if (reader.Unused().FirstOrDefault() is { } entry)
        {
            static string Last(string key) => key[(key.LastIndexOf('.') + 1)..];

            // A key in the wrong table, or without its unit, is nearer than its spelling says.
            int Distance(string known) =>
                Math.Min(Words.Distance(entry.Key, known), 2 + Words.Distance(Last(entry.Key), Last(known)))
                - (
                    known.StartsWith(entry.Key, StringComparison.OrdinalIgnoreCase)
                        ? known.Length - entry.Key.Length - 1
                        : 0
                );
            var nearest = All.Union(reader.Asked)
                .Where(known => !Words.Same(known, entry.Key))
                .OrderBy(Distance)
                .ThenBy(known => !reader.Asked.Contains(known))
                .First();
            var problem = Conditions.Value.TryGetValue(entry.Key, out var condition)
                ? $"{entry.Key} applies only {condition}. Remove it; the nearest key that could be meant is"
                : $"{entry.Key} is not a key of a case. The nearest key is";
            throw new InputException($"{entry.Origin}: {problem} {nearest}.");
        }
    }
}
