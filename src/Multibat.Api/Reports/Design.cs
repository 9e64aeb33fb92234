using System.Globalization;
using Multibat.Api.Cases;
using Multibat.Api.Storage;
using Multibat.Api.Text;

namespace Multibat.Api.Reports;

/// <summary>How a study's runs are laid out over its swept keys, and the charts of a result against them.</summary>
internal sealed class Design
{
    private const int MostDots = 2000,
        MostCurves = 12,
        MostCells = 10_000;

    private readonly Table runs;
    private readonly List<string> all,
        keys;

    public Design(Results results)
    {
        (runs, all) = (
            results.RunTable,
            [.. results.SweptKeys.Where(key => results.RunTable[key].Cast<object?>().Distinct().Skip(1).Any())]
        );
        keys = all.FindAll(key => !IsSeed(key));
        Settings =
        [
            .. Enumerable
                .Range(0, runs.Rows)
                .GroupBy(row => string.Join('\n', keys.Select(key => runs[key].GetValue(row))))
                .Select(rows => rows.ToArray()),
        ];
    }

    /// <summary>The rows that differ only in their seeds.</summary>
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
        var (numeric, axis) = (keys.FindAll(key => IsNumeric(key)), quantity.Words + quantity.InUnit);
        double[] Of(int[] rows) =>
            quantity.Scaled(rows.Select(row => runs.Column<double>(quantity.Column)[row]).Where(double.IsFinite));
        double Mean(int[] rows) => Of(rows).DefaultIfEmpty(double.NaN).Average();
        double[] Levels(string key) => [.. Settings.Select(rows => Number(key, rows[0])).Distinct().Order()];
        numeric = [.. numeric.OrderByDescending(key => Levels(key).Length)];
        if (
            keys.Count == 2
            && numeric is [var across, var up]
            && (Levels(across), Levels(up)) is var (xs, ys)
            && ys.Length > 2
            && xs.Length * ys.Length <= Math.Min(MostCells, 2 * Settings.Count)
        )
        {
            var cells = Settings.ToDictionary(rows => (Number(across, rows[0]), Number(up, rows[0])), Mean);
            return new(quantity.Words, [across], up, [])
            {
                Map = new(
                    xs,
                    ys,
                    [.. ys.SelectMany(y => xs.Select(x => cells.GetValueOrDefault((x, y), double.NaN)))],
                    quantity.Unit
                ),
            };
        }

        var lines = Settings.GroupBy(rows => Named(keys.Except(numeric.Take(1)), rows[0])).ToList();
        if (numeric.Count > 0 && lines.Count <= MostCurves && lines.Count < Settings.Count)
        {
            IEnumerable<Curve> Line(IGrouping<string, int[]> line, int k)
            {
                var points = StudyReport.Spread(
                    [.. line.OrderBy(rows => Number(numeric[0], rows[0]))],
                    MostDots / lines.Count
                );
                double[][] x =
                [
                    [.. points.Select(rows => Number(numeric[0], rows[0]))],
                ];
                double[] End(Func<IEnumerable<double>, double> pick) =>
                    [.. points.Select(rows => pick(Of(rows).DefaultIfEmpty(double.NaN)))];
                var name = line.Key.Length > 0 ? line.Key : "Mean";
                return
                [
                    .. points.Any(rows => rows.Length > 1)
                        ? new[]
                        {
                            new Curve(
                                $"{(line.Key.Length > 0 ? name : "All runs")}: range of the seeds",
                                x,
                                End(Enumerable.Min),
                                "band",
                                Top: End(Enumerable.Max)
                            )
                            {
                                Colour = k,
                            },
                        }
                        : [],
                    new(name, x, End(Enumerable.Average), "marked") { Colour = k },
                ];
            }

            return new(quantity.Words, [numeric[0]], axis, [.. lines.SelectMany(Line)]);
        }

        var dots = StudyReport.Spread([.. Enumerable.Range(0, runs.Rows)], MostDots);
        string[] axes = [.. numeric, .. all.Where(IsSeed), "run_id"];
        return new(
            quantity.Words,
            axes,
            axis,
            [
                new(
                    quantity.Words,
                    [.. axes.Select(key => dots.Select(row => Number(key, row)).ToArray())],
                    quantity.Scaled(dots.Select(row => runs.Column<double>(quantity.Column)[row])),
                    "dots"
                ),
            ]
        );
    }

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
