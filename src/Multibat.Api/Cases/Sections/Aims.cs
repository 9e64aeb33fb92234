using Multibat.Api.Measurements;
using Multibat.Api.Studies;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>A column that must stay above a value, or with a sign of −1 below it.</summary>
internal sealed record Bound(string Column, double Value, int Sign);

/// <summary>
/// The tables that say what the runs are for, and that change no run: [[measured]], [fit] and [optimize].
/// </summary>
internal sealed class Aims
{
    /// <summary>The largest count that optimize.seeds accepts.</summary>
    private const int MostSeeds = 1000;

    public static readonly string[] Tables = [Measurement.Key, "fit", "optimize"];

    public static readonly string[] Keys =
    [
        Measurement.Key,
        "fit.ranges",
        .. new[] { "ranges", "minimize", "maximize", "at_least", "at_most", "seeds" }.Select(name =>
            "optimize." + name
        ),
    ];

    private readonly Reader reader;

    public Aims(Document whole, Inputs inputs)
    {
        reader = new Reader(whole, inputs);
        Measurements = Measurement.Read(whole, inputs);
        try
        {
            FitRanges = reader.Ranges("fit.ranges");
            OptimizeRanges = reader.Ranges("optimize.ranges");
            var maximizes = reader.Prefers("optimize.minimize", "optimize.maximize");
            Aim = reader.OptionalText(maximizes ? "optimize.maximize" : "optimize.minimize");
            AimSign = maximizes ? -1 : 1;
            IEnumerable<Bound> Of(string table, int sign) =>
                reader
                    .Under(table)
                    .Select(own => new Bound(own.Key[(table.Length + 1)..], reader.Number(own.Key, 0), sign));
            Bounds = [.. Of("optimize.at_least", 1), .. Of("optimize.at_most", -1)];
            Seeds = ReadSeeds(reader);
        }
        catch (InputException error)
        {
            throw reader.Locate(error);
        }

        var entry = reader
            .Unused()
            .FirstOrDefault(own => own.Key.Split('.')[0].ToLowerInvariant() is "fit" or "optimize");
        if (entry is not null)
        {
            throw new InputException(
                Keys.Contains(entry.Key, StringComparer.OrdinalIgnoreCase)
                    ? $"{entry.Origin}: {entry.Key} must be a table, as in {{ lowest_plating_overpotential_V = 0.01 }}."
                    : $"{entry.Origin}: {entry.Key} is not a key of a case. The nearest key is "
                        + $"{Keys.MinBy(key => Words.Distance(entry.Key, key))}."
            );
        }
    }

    public List<Measurement> Measurements { get; }

    public List<Core.Range> FitRanges { get; }

    public List<Core.Range> OptimizeRanges { get; }

    /// <summary>The column to optimise; null if the case names none.</summary>
    public string? Aim { get; }

    /// <summary>1 to minimise the aim, and −1 to maximise it.</summary>
    public int AimSign { get; }

    public List<Bound> Bounds { get; }

    public List<int> Seeds { get; }

    public IEnumerable<Diagnostic> Notes =>
        Measurements.Select(own => own.Note).OfType<string>().Select(Codes.logRead.Say);

    /// <summary>The tables as the resolved case gives them.</summary>
    public IEnumerable<KeyValuePair<string, object>> Written =>
        Measurements.Count == 0
            ? reader.Resolved
            : reader.Resolved.Prepend(new(Measurement.Key, Measurements.Select(own => own.Written).ToArray()));

    /// <summary>Refuses a column that the runs do not have, and a measurement whose set gives an invalid run.</summary>
    public void Validate(Plan plan)
    {
        var named = Measurements
            .SelectMany(own => own.Values.Select(value => (Key: Measurement.Key, value.Column)))
            .Concat(
                Bounds
                    .Select(bound => bound.Column)
                    .Append(Aim)
                    .OfType<string>()
                    .Select(column => (Key: "optimize", Column: column))
            )
            .ToList();
        var columns = named.Count == 0 ? [] : RunRows.NumericColumns(plan.First.Columns);
        foreach (var (key, column) in named.Where(own => !columns.Contains(own.Column)))
        {
            throw reader.Locate(
                Reader.Error(
                    key,
                    $"names {column}, which is no numeric column of the runs. The nearest is "
                        + $"{columns.MinBy(known => Words.Distance(column, known))}."
                )
            );
        }

        foreach (var own in Measurements.Where(own => own.Set.Count > 0))
        {
            plan.Setup(0, own.Set, "[[measured]] set").Validate();
        }
    }

    /// <summary>The seeds as they are listed, or 1 to n for a count n.</summary>
    private static List<int> ReadSeeds(Reader reader)
    {
        const string Key = "optimize.seeds";
        if (reader.Raw(Key) is not double count)
        {
            return [.. (reader.Numbers(Key) ?? []).Select(seed => reader.AsInteger(Key, seed))];
        }

        return count is >= 1 and <= MostSeeds
            ? [.. Enumerable.Range(1, reader.AsInteger(Key, count))]
            : throw Reader.Error(Key, $"must be a count from 1 to {MostSeeds}, or a list of seeds.");
    }
}
