using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>
/// All runs of a folder: those of its first case in their order, then those that each later case added. A run is its
/// values of the keys that any of the cases sweeps.
/// </summary>
internal sealed class Roster
{
    /// <summary>The last generation is the present case, whose sweep as the user wrote it is given too.</summary>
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
            Ids.Add([
                .. Enumerable
                    .Range(0, sweep.Count)
                    .Select(run =>
                    {
                        var positions = places.ConvertAll(place => place(run));
                        if (ids.TryAdd(string.Join(',', positions), ids.Count))
                        {
                            columns.Zip(positions).ToList().ForEach(pair => pair.First.Positions.Add(pair.Second));
                            return ids.Count - 1;
                        }

                        return ids[string.Join(',', positions)];
                    }),
            ]);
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
        /// <summary>A value that a list holds twice is two values.</summary>
        private readonly Dictionary<(string Value, int Repeat), int> known = [];

        public string Key => key;

        public List<object> Values { get; } = [];

        public List<int> Positions { get; } = [];

        /// <summary>
        /// Takes a generation's values, and gives the position of each of its runs. The latest wording of a value
        /// stays.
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
