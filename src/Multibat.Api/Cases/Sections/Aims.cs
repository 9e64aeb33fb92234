using Multibat.Api.Measurements;
using Multibat.Api.Studies;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>A column that must stay above a value, or with a sign of −1 below it.</summary>
internal sealed record Bound(string Column, double Value, int Sign);

/// <summary>The tables that say what runs are for, and change none: [[measured]], [fit] and [optimize].</summary>
internal sealed class Aims
{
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
        (reader, Measurements) = (new Reader(whole, inputs), Measurement.Read(whole, inputs));
        try
        {
            (FitRanges, OptimizeRanges) = (reader.Ranges("fit.ranges"), reader.Ranges("optimize.ranges"));
            var maximizes = reader.Prefers("optimize.minimize", "optimize.maximize");
            (Aim, AimSign) = (
                reader.OptionalText(maximizes ? "optimize.maximize" : "optimize.minimize"),
                maximizes ? -1 : 1
            );
            IEnumerable<Bound> Of(string table, int sign) =>
                reader
                    .Under(table)
                    .Select(entry => new Bound(entry.Key[(table.Length + 1)..], reader.Number(entry.Key, 0), sign));
            Bounds = [.. Of("optimize.at_least", 1), .. Of("optimize.at_most", -1)];
            Seeds = reader.Raw("optimize.seeds") is double count
                ? count is >= 1 and <= 1000
                    ? [.. Enumerable.Range(1, reader.AsInteger("optimize.seeds", count))]
                    : throw Reader.Error("optimize.seeds", "must be a count from 1 to 1000, or a list of seeds.")
                :
                [
                    .. (reader.Numbers("optimize.seeds") ?? []).Select(seed =>
                        reader.AsInteger("optimize.seeds", seed)
                    ),
                ];
        }
        catch (InputException error)
        {
            throw reader.Locate(error);
        }

        foreach (
            var entry in reader
                .Unused()
                .Where(entry => entry.Key.Split('.')[0].ToLowerInvariant() is "fit" or "optimize")
        )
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

    /// <summary>The column to optimise, and the sign that makes its best value the least.</summary>
    public string? Aim { get; }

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

    /// <summary>Refuses columns that the runs do not have, and sets that make no case.</summary>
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
}
