using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>
/// The runs of a [sweep]: all combinations of its lists and counted ranges, and of a Latin hypercube over the other
/// ranges.
/// </summary>
internal sealed class Sweep
{
    /// <summary>The most runs of a sweep.</summary>
    public const int MaxRuns = 1_000_000;

    /// <summary>The most values along one axis that are read to check a case.</summary>
    private const int MostProbesPerAxis = 100;

    private static readonly string[] RangeParts = ["from", "to", "count", "scale"];

    /// <summary>
    /// Each key's values, and the axis of the grid that it lies on. The keys of the hypercube share the last.
    /// </summary>
    private readonly List<(string Key, object[] Values, int Axis, string Origin)> keys = [];
    private readonly List<int> lengths = [];

    /// <summary>
    /// For a sweep whose runs are listed and form no grid: by key and then by run, the position of the value.
    /// </summary>
    private readonly IReadOnlyList<List<int>>? listed;

    public Sweep(Document document)
    {
        var reader = new Reader(document, new Inputs(""));
        try
        {
            Read(reader);
        }
        catch (InputException error)
        {
            throw reader.Locate(error);
        }

        Keys = [.. keys.Select(key => key.Key)];
    }

    /// <summary>Runs that are listed one by one: for each key, its values and each run's position among them.</summary>
    public Sweep(IReadOnlyList<(string Key, object[] Values, List<int> Positions)> columns, int count)
    {
        keys.AddRange(columns.Select(column => (column.Key, column.Values, 0, "sweep")));
        listed = [.. columns.Select(column => column.Positions)];
        Keys = [.. columns.Select(column => column.Key)];
        Count = count;
    }

    /// <summary>The value of a key in a listed run that does not set it.</summary>
    public static object Unset { get; } = new();

    public IReadOnlyList<string> Keys { get; }

    public int Count { get; private set; } = 1;

    /// <summary>The sweep as the resolved case gives it.</summary>
    public OrderedDictionary<string, object> Written { get; } = [];

    /// <summary>The type of a key's column.</summary>
    public TypeCode KindOf(int key) =>
        keys[key].Values.All(value => value is bool) ? TypeCode.Boolean
        : !keys[key].Values.All(value => value is double || value == Unset) ? TypeCode.String
        : IsWhole(keys[key].Key) && !keys[key].Values.Contains(Unset) ? TypeCode.Int64
        : TypeCode.Double;

    /// <summary>The place of a run's value among a key's values. In a grid, the last key changes fastest.</summary>
    public int Position(int run, int key) =>
        listed?[key][run] ?? (run / Stride(keys[key].Axis) % lengths[keys[key].Axis]);

    public object[] Values(int key) => keys[key].Values;

    public object Value(int run, int key) => keys[key].Values[Position(run, key)];

    public Document Apply(Document document, int run) =>
        Enumerable.Range(0, keys.Count).Aggregate(document, (applied, key) => Apply(applied, key, Value(run, key)));

    public Document Apply(Document document, int key, object value) =>
        value == Unset ? document.Without(keys[key].Key) : document.With(keys[key].Key, value, keys[key].Origin);

    /// <summary>
    /// The runs that are read to check a case. They vary one axis at a time, over evenly spread values that include its
    /// first and its last.
    /// </summary>
    public IEnumerable<int> Probes() =>
        lengths
            .SelectMany(
                (length, axis) =>
                    Enumerable
                        .Range(0, Math.Min(length, MostProbesPerAxis))
                        .Select(k =>
                            (int)((long)k * (length - 1) / Math.Max(1, Math.Min(length, MostProbesPerAxis) - 1))
                            * Stride(axis)
                        )
            )
            .Prepend(0)
            .Distinct();

    private int Stride(int axis) => lengths.Skip(axis + 1).Aggregate(1, (product, length) => product * length);

    private void Read(Reader reader)
    {
        static string NameOf(Entry entry) =>
            entry.Value is not object[]
            && RangeParts.Contains(entry.Key[(entry.Key.LastIndexOf('.') + 1)..], StringComparer.OrdinalIgnoreCase)
                ? entry.Key[..entry.Key.LastIndexOf('.')]
                : entry.Key;
        var samples = reader.OptionalInteger("sweep.latin_hypercube");
        var seed = samples is null ? 0 : reader.Integer("sweep.seed", 1);
        foreach (var (key, value) in reader.Resolved)
        {
            Written.Add(key, value);
        }

        var sampled = new List<(string Key, Func<double, double> At, string Origin)>();
        foreach (
            var group in reader
                .Under("sweep")
                .Where(entry => !Written.ContainsKey(entry.Key.ToLowerInvariant()))
                .GroupBy(NameOf, StringComparer.OrdinalIgnoreCase)
        )
        {
            var (name, origin) = (group.Key, group.First().Origin);
            if (
                name.Length <= "sweep.".Length
                || !name["sweep.".Length..].Contains('.')
                || name.StartsWith("sweep.sweep.", StringComparison.OrdinalIgnoreCase)
            )
            {
                throw Reader.Error(name, "must name a key with its table, as in \"parameters.current\" = [10, 20].");
            }

            var key = name["sweep.".Length..];
            if (reader.Raw(name) is { } listed)
            {
                Written[name] = listed;
                AddAxis(
                    key,
                    listed is object[] { Length: > 0 } values
                        ? values
                        : throw Reader.Error(name, "must be a list of values, or { from = 1, to = 10, count = 10 }."),
                    origin
                );
                continue;
            }

            var (count, low, high, at) = ReadRange(reader, name, samples);
            if (count is { } points)
            {
                // The ends are taken as they were written, without rounding.
                object Point(int k) =>
                    k == 0 ? low
                    : k == points - 1 ? high
                    : at((double)k / (points - 1));
                AddAxis(key, [.. Enumerable.Range(0, points).Select(Point)], origin);
            }
            else
            {
                sampled.Add((key, at, origin));
            }
        }

        if (samples is { } size)
        {
            if (sampled.Count == 0)
            {
                throw Reader.Error(
                    "sweep.latin_hypercube",
                    "needs a range without a count to sample, such as { from = 1, to = 10 }."
                );
            }

            AddHypercube(size, seed, sampled);
        }
    }

    /// <summary>Reads { from, to, count, scale }. At gives the value at a share of the range, from 0 to 1.</summary>
    private (int? Count, double Low, double High, Func<double, double> At) ReadRange(
        Reader reader,
        string name,
        int? samples
    )
    {
        var from = reader.OptionalNumber($"{name}.from");
        var to = reader.OptionalNumber($"{name}.to");
        var count = reader.OptionalInteger($"{name}.count");
        var logarithmic = reader.Choice($"{name}.scale", 0, "linear", "log") == 1;
        if (
            from is not { } low
            || to is not { } high
            || (count ?? samples) is not (> 0 and <= MaxRuns)
            || (logarithmic && !(low > 0 && high > 0))
        )
        {
            throw Reader.Error(
                name,
                $"needs from, to and a count of 1 to {MaxRuns}, which sweep.latin_hypercube may stand in for. "
                    + "A log scale needs positive ends."
            );
        }

        Written[name] = RangeParts
            .Where(part => reader.Resolved.ContainsKey($"{name}.{part}"))
            .ToDictionary(part => part, part => reader.Resolved[$"{name}.{part}"]);

        // Fifteen digits drop the rounding that would make 0.3 read 0.30000000000000004.
        double At(double share) =>
            Words.Rounded(logarithmic ? low * Math.Pow(high / low, share) : low + (share * (high - low)), 15);
        return (count, low, high, At);
    }

    /// <summary>
    /// Each key gets one value in each of as many strata as there are samples, in an order of its own.
    /// </summary>
    private void AddHypercube(int size, int seed, List<(string Key, Func<double, double> At, string Origin)> sampled)
    {
        Grow(size);
        foreach (var (key, at, origin) in sampled)
        {
            var random = Streams.create(seed, Streams.Purpose.Sampling, keys.Count);
            var shares = Enumerable
                .Range(0, size)
                .Select(stratum => (Share: (stratum + random.NextDouble()) / size, Order: random.NextDouble()))
                .ToList();
            keys.Add(
                (
                    key,
                    [
                        .. shares
                            .OrderBy(point => point.Order)
                            .Select(point => (object)(IsWhole(key) ? Math.Round(at(point.Share)) : at(point.Share))),
                    ],
                    lengths.Count - 1,
                    origin
                )
            );
        }
    }

    /// <summary>Whether a key takes whole numbers only.</summary>
    public static bool IsWhole(string key) =>
        key.ToLowerInvariant().Split('.')
            is [not "parameters", .., "seed" or "max_degree" or "downsample" or "repeat"]
                or [_, "size", _];

    private void AddAxis(string key, object[] values, string origin)
    {
        Grow(values.Length);
        keys.Add((key, values, lengths.Count - 1, origin));
    }

    private void Grow(int length)
    {
        lengths.Add(length);
        Count =
            (long)Count * length <= MaxRuns
                ? Count * length
                : throw Reader.Error(
                    "sweep",
                    $"has more than the limit of {MaxRuns} runs in all combinations. Use fewer values, "
                        + "or sweep.latin_hypercube."
                );
    }
}
