using Multibat.Api.Cases;
using Multibat.Api.Storage;
using Multibat.Api.Text;

namespace Multibat.Api.Reports;

/// <summary>A study's report.html, from its folder alone. Its size is bounded, however many runs there are.</summary>
internal sealed class StudyReport
{
    private const int MostCurves = 8,
        MostPoints = 600,
        MostInBands = 500,
        MostDots = 2000,
        MostRows = 200,
        MostProfiles = 6;

    private const string Detectable = "detectable_onset_state_of_charge";

    private static readonly (string Column, string Title, string Axis, double Scale)[] Quantities =
    [
        ("voltage_V", "Voltage", "Voltage (V)", 1),
        ("mean_active_concentration_mol_m3", "Lithium in the active material", "Mean concentration (mol/m³)", 1),
        ("min_plating_overpotential_V", "Least plating overpotential", "Overpotential (mV)", 1e3),
        ("plated_lithium_mol", "Plated lithium", "Amount (pmol)", 1e12),
        ("current_density_A_m2", "Current, positive for delithiation", "Current density (A/m²)", 1),
        ("temperature_K", "Temperature", "Temperature (K)", 1),
        ("dead_lithium_mol", "Dead lithium", "Amount (pmol)", 1e12),
        ("sei_thickness_m", "SEI", "Mean thickness (nm)", 1e9),
    ];

    private static readonly string[] TimeOrCharge = ["Time (s)", "Transferred charge (nAh)"];

    private readonly Results results;
    private readonly Table runs;
    private readonly int[] ids;

    /// <summary>The rows whose curves are drawn, and their time series, thinned.</summary>
    private readonly List<(int Row, Table Series)> shown;

    /// <summary>The row that the 3D view and the details are of: the first to plate, or else the last.</summary>
    private readonly int lead;

    private StudyReport(Results results)
    {
        (this.results, runs, ids) = (results, results.RunTable, results.RunTable.Column<int>("run_id"));
        var rows = Spread(
            [.. Enumerable.Range(0, runs.Rows).Where(row => runs.Column<int>("steps")[row] > 0)],
            MostCurves
        );
        var wanted = rows.ToDictionary(
            row => ids[row],
            row => (Kept: Spread(runs.Column<int>("steps")[row], MostPoints).ToHashSet(), Seen: new int[1])
        );
        bool Drawn(int id) => wanted.TryGetValue(id, out var run) && run.Kept.Contains(run.Seen[0]++);
        var series = Table.Concat([
            .. results
                .Parts("timeseries")
                .Select(part =>
                    part.Pick([
                        .. part.Column<int>("run_id").Index().Where(row => Drawn(row.Item)).Select(row => row.Index),
                    ])
                ),
        ]);
        shown = [.. rows.Select(row => (row, series.Where("run_id", id => id == ids[row])))];
        var onsets = runs.Column<double>("onset_time_s");
        lead = rows.Where(row => double.IsFinite(onsets[row]))
            .OrderBy(row => onsets[row])
            .DefaultIfEmpty(rows.LastOrDefault())
            .First();
    }

    public static string Write(Results results)
    {
        var (path, casePath) = (Path.Combine(results.Folder, "report.html"), Path.Combine(results.Folder, "case.toml"));
        var text = File.Exists(casePath) ? TextFile.Read(casePath) : "";
        var document = Document.Parse(text, casePath);
        var title =
            document.Find("output.title")?.Value as string
            ?? Path.GetFileName(Path.TrimEndingDirectorySeparator(results.Folder));
        var sections =
            results.RunTable.Rows == 0
                ? [new Section("No run has ended yet")]
                : Convergence.Sections(results.Folder).Concat(Measurements.Comparison.Sections(results.Folder)).Concat(new StudyReport(results).Sections(document));
        Page.Write(
            path,
            title,
            sections.Append(
                new("The case, with every default") { Code = text.Length > 200_000 ? text[..200_000] + "\n…" : text }
            )
        );
        return path;
    }

    /// <summary>At most so many items, evenly spread, with the first and the last.</summary>
    public static List<T> Spread<T>(IReadOnlyList<T> items, int most) =>
        [.. Spread(items.Count, most).Select(index => items[index])];

    /// <summary>The indices of those among so many.</summary>
    public static IEnumerable<int> Spread(int count, int most) =>
        Enumerable
            .Range(0, Math.Min(count, most))
            .Select(k => count <= most ? k : (int)((long)k * (count - 1) / (most - 1)));

    private static string Show(object? value) =>
        value switch
        {
            double number => double.IsNaN(number) ? "" : Words.Short(number),
            bool flag => flag ? "true" : "false",
            _ => $"{value}",
        };

    private string Label(int row) =>
        results.SweptKeys.Count == 0
            ? "Run 0"
            : string.Join(
                ", ",
                results.SweptKeys.Select(key =>
                    $"{key[(key.LastIndexOf('.') + 1)..]} = "
                    + Show(
                        runs[key].GetValue(row) is double number ? Words.Rounded(number, 4) : runs[key].GetValue(row)
                    )
                )
            );

    private IEnumerable<Section> Sections(Document document)
    {
        var steps = document.Find("protocol.steps")?.Value as object[] ?? [];
        yield return new("Summary")
        {
            Text = string.Join(
                '\n',
                StudySummary
                    .Describe(runs)
                    .Prepend(
                        "Protocol: "
                            + string.Join("; ", steps.Take(12).Select(step => step as string ?? TomlText.Value(step)))
                    )
                    .Concat(results.SweptKeys.Count > 0 ? [$"Swept: {string.Join(", ", results.SweptKeys)}"] : [])
            ),
        };
        yield return new FieldViews(results, ids[lead], Label).Section(lead, document);
        if (shown.Count > 0)
        {
            yield return new("Curves")
            {
                Text = runs.Rows > shown.Count ? $"{shown.Count} of {runs.Rows} runs." : null,
                Charts = Curves(),
            };
        }

        if (shown.Count > 2)
        {
            yield return Bands();
        }

        if (Details().ToList() is { Count: > 0 } details)
        {
            yield return new("What makes the voltage")
            {
                Text = $"{Label(lead)}. Profiles run from the working electrode's collector to the other.",
                Charts = details,
            };
        }

        if (runs.Column<double>("onset_time_s").Any(double.IsFinite))
        {
            yield return new("Where plating starts")
            {
                Text = "The first moment at which the plating overpotential falls below zero anywhere.",
                Charts =
                [
                    Dots("State of charge at onset", "State of charge (%)", 100, ("onset_state_of_charge", "Onset")),
                    .. runs.GetValueOrDefault(Detectable) is double[] detected && detected.Any(double.IsFinite)
                        ? new[] { Dots("Detectable onset", "State of charge (%)", 100, (Detectable, "Dead lithium")) }
                        : [],
                    Dots("Place of onset", "Distance from the separator (µm)", 1, ("onset_depth_um", "Onset")),
                ],
            };
        }

        if (runs.Column<double>("estimated_concentration_error").Any(double.IsFinite))
        {
            yield return new("The reduced model's errors")
            {
                Text = "Estimated by a larger reduced model: the largest L² error over time, relative to the solution.",
                Charts =
                [
                    Dots(
                        "Estimated error",
                        "Relative error",
                        1,
                        ("estimated_concentration_error", "Concentration"),
                        ("estimated_potential_error", "Potential")
                    ) with
                    {
                        LogY = true,
                    },
                ],
            };
        }

        string[] columns =
        [
            "run_id",
            .. results.SweptKeys,
            "model",
            "status",
            "stop_reason",
            "end_time_s",
            "final_voltage_V",
            "onset_state_of_charge",
            "porosity",
            "tortuosity_z",
            "wall_s",
            "warning",
        ];
        var troubled = Enumerable
            .Range(0, runs.Rows)
            .OrderBy(row => runs.Column<string>("status")[row] != "failed")
            .Take(MostRows)
            .Order();
        yield return new("Runs")
        {
            Text =
                runs.Rows > MostRows
                    ? $"{MostRows} of {runs.Rows}, failed ones among them; runs.parquet has all."
                    : null,
            Table = troubled
                .Select(row => columns.Select(column => Show(runs[column].GetValue(row))).ToArray())
                .Prepend(columns),
        };
    }

    private static Curve Over(string name, Table series, string column, double scale, double? shade)
    {
        double[] Scaled(string of, double factor) => [.. series.Column<double>(of).Select(value => value * factor)];
        return new(
            name,
            [Scaled("time_s", 1), Scaled("transferred_charge_Ah", 1e9)],
            Scaled(column, scale),
            Shade: shade
        );
    }

    private IEnumerable<Chart> Curves() =>
        Quantities
            .Where(quantity =>
                quantity.Column == "voltage_V"
                || shown.Any(run =>
                    (run.Series.GetValueOrDefault(quantity.Column) as double[])?.Distinct().Skip(1).Any() == true
                )
            )
            .Select(quantity => new Chart(
                quantity.Title,
                TimeOrCharge,
                quantity.Axis,
                [
                    .. shown.Select(
                        (run, k) =>
                            Over(
                                Label(run.Row),
                                run.Series,
                                quantity.Column,
                                quantity.Scale,
                                shown.Count > 1 ? k / (shown.Count - 1.0) : null
                            )
                    ),
                ]
            ));

    private Section Bands()
    {
        var members = Spread(ids, MostInBands);
        var ensemble = new Ensemble(
            results,
            members.ToHashSet(),
            200,
            [.. Quantities[..3].Select(quantity => quantity.Column)]
        );
        return new("Ensemble")
        {
            Text =
                $"Over {members.Count} "
                + $"runs{(members.Count < ids.Length ? $" spread through all {ids.Length}" : "")}; at each time, "
                + "those that last so long.",
            Charts = Quantities[..3]
                .Select(quantity =>
                {
                    var statistics = ensemble.Statistics(quantity.Column, 0.05, 0.95);
                    double[] Scaled(string name) =>
                        [.. statistics.Column<double>(name).Select(value => value * quantity.Scale)];
                    return new Chart(
                        quantity.Title,
                        TimeOrCharge[..1],
                        quantity.Axis,
                        [
                            new("5 % to 95 %", [ensemble.Times], Scaled("low"), "band", Top: Scaled("high")),
                            new("Mean", [ensemble.Times], Scaled("mean")),
                        ]
                    );
                }),
        };
    }

    private IEnumerable<Chart> Details()
    {
        var series = shown.Find(run => run.Row == lead).Series;
        if (series?.Column<double>("reaction_overpotential_V").Any(double.IsFinite) == true)
        {
            var causes = series.Keys.Where(name =>
                name.EndsWith("_overpotential_V", StringComparison.Ordinal)
                && !name.StartsWith("min_", StringComparison.Ordinal)
            );
            yield return new(
                "Causes of the overpotential",
                TimeOrCharge,
                "Overpotential (mV)",
                [
                    .. causes.Select(name =>
                        Over(name[..^"_overpotential_V".Length].Replace('_', ' '), series, name, 1e3, null)
                    ),
                ]
            );
        }

        var drawn = Spread(results.Moments("profiles", ids[lead]).Count(), MostProfiles).ToHashSet();
        if (
            results.Moments("profiles", ids[lead]).Where((_, index) => drawn.Contains(index)).ToList() is
            { Count: > 0 } times
        )
        {
            Chart Profile(string title, string column, string axis, double scale) =>
                new(
                    title,
                    ["z (µm)"],
                    axis,
                    [
                        .. times.Select(
                            (profile, k) =>
                                new Curve(
                                    $"{Words.Short(profile.Column<double>("time_s")[0])} s",
                                    [profile.Column<double>("z_um")],
                                    [.. profile.Column<double>(column).Select(value => value * scale)],
                                    Shade: times.Count > 1 ? k / (times.Count - 1.0) : null
                                )
                        ),
                    ]
                );
            yield return Profile("Salt", "electrolyte_concentration_mol_m3", "Concentration (mol/m³)", 1);
            yield return Profile(
                "Lithium in the active material",
                "active_concentration_mol_m3",
                "Concentration (mol/m³)",
                1
            );
            yield return Profile(
                "Least plating overpotential",
                "min_plating_overpotential_V",
                "Overpotential (mV)",
                1e3
            );
        }
    }

    /// <summary>Columns of the runs against each swept number, or against the run's id.</summary>
    private Chart Dots(string title, string axis, double scale, params (string Column, string Name)[] columns)
    {
        var rows = Spread([.. Enumerable.Range(0, runs.Rows)], MostDots);
        string[] keys = [.. results.SweptKeys.Where(key => runs[key] is double[] or long[]), "run_id"];
        double[] Values(string column, double factor) =>
            [
                .. rows.Select(row =>
                    Convert.ToDouble(runs[column].GetValue(row), System.Globalization.CultureInfo.InvariantCulture)
                    * factor
                ),
            ];
        return new(
            title,
            keys,
            axis,
            [
                .. columns.Select(column => new Curve(
                    column.Name,
                    [.. keys.Select(key => Values(key, 1))],
                    Values(column.Column, scale),
                    "dots"
                )),
            ]
        );
    }
}
