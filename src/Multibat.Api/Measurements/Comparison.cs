using Multibat.Api.Cases;
using Multibat.Api.Reports;
using Multibat.Api.Storage;

namespace Multibat.Api.Measurements;

/// <summary>Measured points beside simulated ones: the table measured.parquet, and its part of a report.</summary>
internal static class Comparison
{
    /// <summary>The table of measured and simulated points.</summary>
    public const string FileName = "measured.parquet";

    /// <summary>The column of runs.parquet with the root mean square gap to the measured voltage.</summary>
    public const string RmsColumn = "voltage_rms_V";

    private const string Voltage = "voltage_V";

    /// <summary>The most points that are drawn of one curve.</summary>
    private const int MostPoints = 600;

    /// <summary>The most curves that are drawn and described.</summary>
    private const int MostCurves = 12;

    /// <summary>
    /// The rows of one measurement. <paramref name="simulated"/> is in the order of its observed values.
    /// </summary>
    public static Table Rows(int index, Measurement own, int run, double[] simulated) =>
        new()
        {
            ["measurement"] = Array.ConvertAll(simulated, _ => index),
            ["name"] = Array.ConvertAll(simulated, _ => own.Name),
            ["run_id"] = Array.ConvertAll(simulated, _ => run),
            ["quantity"] = (string[])[.. own.Times.Select(_ => Voltage), .. own.Values.Select(value => value.Column)],
            ["time_s"] = (double[])[.. own.Times, .. own.Values.Select(_ => double.NaN)],
            ["measured"] = own.Observed,
            ["simulated"] = simulated,
            ["residual"] = simulated.Zip(own.Observed, (model, seen) => model - seen).ToArray(),
        };

    public static double Rms(IEnumerable<double> gaps) =>
        Math.Sqrt(gaps.Select(gap => gap * gap).DefaultIfEmpty(double.NaN).Average());

    /// <summary>
    /// Gives each run that has measured curves its voltage_rms_V, and stores each measurement beside the nearest of
    /// its runs.
    /// </summary>
    public static void Store(Plan plan, Results results, Action<string> note)
    {
        var runs = results.RunTable;
        var measured = plan.Aims.Measurements;
        var path = Path.Combine(results.Folder, FileName);
        if (File.Exists(path) && Stored(results.Folder) is null)
        {
            if (measured.Count > 0)
            {
                note($"{path} is another program's file. Move it, and repeat the command to compare the measurements.");
            }

            return;
        }

        if (measured.Count == 0)
        {
            File.Delete(path);
            return;
        }

        var (ids, nearest) = (runs.Column<int>("run_id"), new SortedDictionary<int, (double Gap, Table Rows)>());
        foreach (var (id, series) in results.Curves("time_s", Voltage, "current_density_A_m2"))
        {
            var row = Array.BinarySearch(ids, id);
            var setup = plan.TrySetup(id);
            if (row < 0 || setup is null)
            {
                continue;
            }

            var gaps = new List<double>();
            foreach (var (index, own) in measured.Index().Where(own => own.Item.BelongsTo(setup)))
            {
                var rows = Rows(
                    index,
                    own,
                    id,
                    [.. own.VoltsOf(series), .. own.Values.Select(value => runs.Column<double>(value.Column)[row])]
                );
                var gap = Rms(rows.Column<double>("residual").Zip(own.Uncertainties, (miss, unit) => miss / unit));
                gaps.AddRange(rows.Column<double>("residual")[..own.Times.Length]);
                if (!nearest.TryGetValue(index, out var known) || gap < known.Gap || double.IsNaN(known.Gap))
                {
                    nearest[index] = (gap, rows);
                }

                runs.Column<double>(RmsColumn)[row] = Rms(gaps);
            }
        }

        if (measured.Index().Where(own => !nearest.ContainsKey(own.Index)).ToList() is [var first, ..] lone)
        {
            note(
                $"{lone.Count} of the measurements belong to no run, such as {first.Item.Name}. Sweep or set "
                    + "the keys of their set to see them."
            );
        }

        runs.Write(Path.Combine(results.Folder, "runs.parquet"));
        Table
            .Concat([
                Rows(0, measured[0], 0, measured[0].Observed).Slice(..0),
                .. nearest.Values.Select(own => own.Rows),
            ])
            .Write(path);
    }

    /// <summary>The root mean square of each curve, and of each quantity's values, in words.</summary>
    public static IEnumerable<string> Describe(Table table)
    {
        var (curves, values) = Split(table);
        string Misfit(Table rows, string column)
        {
            string Of(string name) => Quantity.Of(column).ShowGap(Rms(rows.Column<double>(name)));
            return $"{Of("residual")} root mean square"
                + (rows.ContainsKey("unfitted_residual") ? $", from {Of("unfitted_residual")} before the fit" : "")
                + (
                    rows.ContainsKey("left_out_residual") && column != Voltage && rows.Rows > 1
                        ? $"; {Of("left_out_residual")} with each left out in turn"
                        : ""
                );
        }

        return curves
            .Take(MostCurves)
            .Select(rows => $"{rows.Column<string>("name")[0]}: {Misfit(rows, Voltage)}")
            .Concat(
                values.Select(own =>
                    $"{Quantity.Of(own.Column).Words}, {own.Rows.Rows} measured: {Misfit(own.Rows, own.Column)}"
                )
            );
    }

    public static IEnumerable<Section> Sections(string folder)
    {
        if (Stored(folder) is { Rows: > 0 } table)
        {
            var (curves, values) = Split(table);
            var drawn = curves
                .Take(MostCurves)
                .Select(rows => rows.Pick([.. StudyReport.Spread(rows.Rows, MostPoints)]))
                .ToList();
            Curve Over(Table rows, int k, string column, double scale, string style, string words = "") =>
                new(
                    rows.Column<string>("name")[0] + words,
                    [rows.Column<double>("time_s")],
                    [.. rows.Column<double>(column).Select(value => scale * value)],
                    style
                )
                {
                    Colour = k,
                };
            Chart[] ofCurves =
            [
                new(
                    "Measured and simulated voltage",
                    ["Time (s)"],
                    "Voltage (V)",
                    [
                        .. drawn.SelectMany(
                            (rows, k) =>
                                new[]
                                {
                                    Over(rows, k, "measured", 1, "rings", ", measured"),
                                    Over(rows, k, "simulated", 1, "line", ", simulated"),
                                }
                        ),
                    ]
                ),
                new(
                    "Residual",
                    ["Time (s)"],
                    "Simulated less measured (mV)",
                    [.. drawn.Select((rows, k) => Over(rows, k, "residual", 1e3, "line"))]
                ),
            ];
            yield return new("Against the measurements")
            {
                Text = string.Join('\n', Describe(table)),
                Charts =
                [
                    .. drawn.Count > 0 ? ofCurves : [],
                    .. values.Select(own => Parity(Quantity.Of(own.Column), own.Rows)),
                ],
                Table =
                    values.Count == 0
                        ? null
                        : values
                            .SelectMany(own => Listed(Quantity.Of(own.Column), own.Rows))
                            .Prepend(["Measurement", "Quantity", "Measured", "Simulated", "Residual"]),
            };
        }
    }

    /// <summary>Null if there is no such file, or if it is a user's own of that name.</summary>
    private static Table? Stored(string folder)
    {
        try
        {
            var table = Path.Combine(folder, FileName) is var path && File.Exists(path) ? Table.Read(path) : [];
            return new[] { "measurement", "quantity", "simulated", "residual" }.All(table.ContainsKey) ? table : null;
        }
        catch (InputException)
        {
            return null;
        }
    }

    private static (List<Table> Curves, List<(string Column, Table Rows)> Values) Split(Table table)
    {
        var rows = Enumerable.Range(0, table.Rows).ToLookup(row => double.IsNaN(table.Column<double>("time_s")[row]));
        return (
            [.. rows[false].GroupBy(row => table.Column<int>("measurement")[row]).Select(own => table.Pick([.. own]))],
            [
                .. rows[true]
                    .GroupBy(row => table.Column<string>("quantity")[row])
                    .Select(own => (own.Key, table.Pick([.. own]))),
            ]
        );
    }

    private static Chart Parity(Quantity quantity, Table rows)
    {
        var measured = quantity.Scaled(rows.Column<double>("measured"));
        var simulated = quantity.Scaled(rows.Column<double>("simulated"));
        double[] ends = [measured.Min(), measured.Max()];
        return new(
            quantity.Words,
            [$"Measured{quantity.InUnit}"],
            $"Simulated{quantity.InUnit}",
            [new("Points", [measured], simulated, "dots"), new("Agreement", [ends], ends)]
        );
    }

    private static IEnumerable<string[]> Listed(Quantity quantity, Table rows) =>
        Enumerable
            .Range(0, rows.Rows)
            .Select(row =>
                new[]
                {
                    rows.Column<string>("name")[row],
                    quantity.Words,
                    quantity.Show(rows.Column<double>("measured")[row]),
                    quantity.Show(rows.Column<double>("simulated")[row]),
                    quantity.ShowGap(rows.Column<double>("residual")[row]),
                }
            );
}
