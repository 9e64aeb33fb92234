using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>
/// All runs of a folder: those of its first case in their order, then those that each later case added. A run is
/// identified by its values of the keys that any of the cases sweeps.
/// </summary>
internal sealed class Roster
{
    /// <summary>
    /// The last generation is the present case. <paramref name="written"/> is its sweep as the user wrote it.
    /// </summary>
    public Roster(IReadOnlyList<Generation> generations, Sweep written)
    {
        var sweeps = generations.Select(generation => new Sweep(generation.Document)).ToList();
        var columns = sweeps
            .SelectMany(sweep => sweep.Keys)
            .Distinct(StringComparer.OrdinalIgnoreCase)
            .Select(key => new Column(key))
            .ToList();
        var ids = new Dictionary<string, int>();
        foreach (var (index, (generation, sweep)) in generations.Zip(sweeps).Index())
        {
            var places = columns.ConvertAll(column =>
                column.Admit(generation, sweep, index == generations.Count - 1 ? written : sweep)
            );
            var runIds = new int[sweep.Count];
            for (var run = 0; run < sweep.Count; run++)
            {
                var positions = places.ConvertAll(place => place(run));
                var identity = string.Join(',', positions);
                if (ids.TryAdd(identity, ids.Count))
                {
                    foreach (var (column, position) in columns.Zip(positions))
                    {
                        column.Positions.Add(position);
                    }
                }

                runIds[run] = ids[identity];
            }

            Ids.Add(runIds);
        }

        Runs = new Sweep(
            [.. columns.Select(column => (column.Key, column.Values.ToArray(), column.Positions))],
            ids.Count
        );
    }

    /// <summary>The runs by their ids.</summary>
    public Sweep Runs { get; }

    /// <summary>For each generation, the id of each of its runs.</summary>
    public List<int[]> Ids { get; } = [];

    /// <summary>The values of one key so far, and each run's position among them.</summary>
    private sealed class Column(string key)
    {
        /// <summary>
        /// The position of each value. A value that a list holds twice gets two positions, and so two runs.
        /// </summary>
        private readonly Dictionary<(string Value, int Repeat), int> known = [];

        public string Key => key;

        public List<object> Values { get; } = [];

        public List<int> Positions { get; } = [];

        /// <summary>
        /// Adds a generation's values, and returns a function from each of its runs to the position of that run's
        /// value. Where a value is written in several ways, the latest is kept.
        /// </summary>
        public Func<int, int> Admit(Generation generation, Sweep sweep, Sweep written)
        {
            var own = sweep.Keys.ToList().FindIndex(other => Text.Words.Same(other, key));
            var (values, repeats) = (
                own < 0 ? [generation.ValueOf(key)] : sweep.Values(own),
                new Dictionary<string, int>()
            );
            var positions = values
                .Select(
                    (value, k) =>
                    {
                        var text = generation.Canonical(value);
                        var name = (text, repeats[text] = repeats.GetValueOrDefault(text) + 1);
                        if (known.TryAdd(name, Values.Count))
                        {
                            Values.Add(value);
                        }

                        Values[known[name]] = own < 0 ? value : written.Values(own)[k];
                        return known[name];
                    }
                )
                .ToArray();
            return run => positions[own < 0 ? 0 : sweep.Position(run, own)];
        }
    }
}
