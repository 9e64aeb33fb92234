using System.Globalization;
using Multibat.Api.Cases;
using Multibat.Api.Storage;
using Multibat.Api.Text;

namespace Multibat.Api.Reports;

/// <summary>How a study's runs are laid out over its swept keys, and the charts of a result against them.</summary>
internal sealed class Design
{
    /// <summary>The most points in one chart.</summary>
    private const int MostDots = 2000;

    /// <summary>The most curves in one chart. With more, the runs are drawn as dots.</summary>
    private const int MostCurves = 12;

    /// <summary>The most cells of a colour map.</summary>
    private const int MostCells = 10_000;

    private readonly Table runs;

    /// <summary>The swept keys that take more than one value.</summary>
    private readonly List<string> all;

    /// <summary>Those of them that are not seeds.</summary>
    private readonly List<string> keys;

    public Design(Results results)
    {
        runs = results.RunTable;
        all = [.. results.SweptKeys.Where(key => results.RunTable[key].Cast<object?>().Distinct().Skip(1).Any())];
        keys = all.FindAll(key => !IsSeed(key));
        Settings =
        [
            .. Enumerable
                .Range(0, runs.Rows)
                .GroupBy(row => string.Join('\n', keys.Select(key => runs[key].GetValue(row))))
                .Select(rows => rows.ToArray()),
        ];
    }

    /// <summary>The rows of the runs, in groups that differ only in their seeds.</summary>
    public List<int[]> Settings { get; }

    /// <summary>Whether anything but seeds varies.</summary>
    public bool Varies => keys.Count > 0;

    public string Label(int row, bool withSeed = true) =>
        all.Count == 0 ? $"Run {runs.Column<int>("run_id")[row]}" : Named(withSeed ? all : keys, row);

    /// <summary>
    /// A result's mean over the seeds: as a map over two numbers, as curves over one, and else as dots against each.
    /// </summary>
    public Chart Against(Quantity quantity)
    {
        List<string> numeric = [.. keys.Where(IsNumeric).OrderByDescending(key => Levels(key).Length)];
        return AsMap(quantity, numeric) ?? AsCurves(quantity, numeric) ?? AsDots(quantity, numeric);
    }

    /// <summary>
    /// Null unless exactly two keys vary, both are numbers, and the runs fill at least half of their grid.
    /// </summary>
    private Chart? AsMap(Quantity quantity, List<string> numeric)
    {
        if (keys.Count != 2 || numeric is not [var across, var up])
        {
            return null;
        }

        var (xs, ys) = (Levels(across), Levels(up));
        if (ys.Length <= 2 || xs.Length * ys.Length > Math.Min(MostCells, 2 * Settings.Count))
        {
            return null;
        }

        var means = Settings.ToDictionary(
            rows => (Number(across, rows[0]), Number(up, rows[0])),
            rows => ValuesOf(quantity, rows).Average()
        );
        double[] cells = [.. ys.SelectMany(y => xs.Select(x => means.GetValueOrDefault((x, y), double.NaN)))];
        return new(quantity.Words, [across], up, []) { Map = new(xs, ys, cells, quantity.Unit) };
    }

    /// <summary>
    /// A curve over the first numeric key for each combination of the other keys. Null if there would be too many
    /// curves, or only single points.
    /// </summary>
    private Chart? AsCurves(Quantity quantity, List<string> numeric)
    {
        var lines = Settings.GroupBy(rows => Named(keys.Except(numeric.Take(1)), rows[0])).ToList();
        if (numeric.Count == 0 || lines.Count > MostCurves || lines.Count >= Settings.Count)
        {
            return null;
        }

        var curves = new List<Curve>();
        foreach (var (colour, line) in lines.Index())
        {
            var points = StudyReport.Spread(
                [.. line.OrderBy(rows => Number(numeric[0], rows[0]))],
                MostDots / lines.Count
            );
            double[] x = [.. points.Select(rows => Number(numeric[0], rows[0]))];
            double[] OverSeeds(Func<IEnumerable<double>, double> pick) =>
                [.. points.Select(rows => pick(ValuesOf(quantity, rows)))];
            if (points.Any(rows => rows.Length > 1))
            {
                var band = $"{(line.Key.Length > 0 ? line.Key : "All runs")}: range of the seeds";
                curves.Add(
                    new(band, [x], OverSeeds(Enumerable.Min), "band", Top: OverSeeds(Enumerable.Max))
                    {
                        Colour = colour,
                    }
                );
            }

            var name = line.Key.Length > 0 ? line.Key : "Mean";
            curves.Add(new(name, [x], OverSeeds(Enumerable.Average), "marked") { Colour = colour });
        }

        return new(quantity.Words, [numeric[0]], quantity.Words + quantity.InUnit, curves);
    }

    /// <summary>A dot for each run, against any numeric key, seed or the run's id.</summary>
    private Chart AsDots(Quantity quantity, List<string> numeric)
    {
        var rows = StudyReport.Spread([.. Enumerable.Range(0, runs.Rows)], MostDots);
        string[] axes = [.. numeric, .. all.Where(IsSeed), "run_id"];
        var dots = new Curve(
            quantity.Words,
            [.. axes.Select(key => rows.Select(row => Number(key, row)).ToArray())],
            quantity.Scaled(rows.Select(row => runs.Column<double>(quantity.Column)[row])),
            "dots"
        );
        return new(quantity.Words, axes, quantity.Words + quantity.InUnit, [dots]);
    }

    /// <summary>A result's finite values in some rows, as they are shown; a single NaN if it has none.</summary>
    private IEnumerable<double> ValuesOf(Quantity quantity, int[] rows) =>
        quantity
            .Scaled(rows.Select(row => runs.Column<double>(quantity.Column)[row]).Where(double.IsFinite))
            .DefaultIfEmpty(double.NaN);

    /// <summary>The values that a numeric key takes, in order.</summary>
    private double[] Levels(string key) => [.. Settings.Select(rows => Number(key, rows[0])).Distinct().Order()];

    private static bool IsSeed(string key) =>
        key.EndsWith(".seed", StringComparison.OrdinalIgnoreCase) && Sweep.IsWhole(key);

    private bool IsNumeric(string key) => runs[key] is double[] or long[];

    private double Number(string key, int row) =>
        Convert.ToDouble(runs[key].GetValue(row), CultureInfo.InvariantCulture);

    private string Named(IEnumerable<string> some, int row) =>
        Words.Assignments(
            some.Select(key =>
                KeyValuePair.Create<string, object>(
                    key,
                    IsNumeric(key) ? Number(key, row) : runs[key].GetValue(row) ?? ""
                )
            )
        );
}
