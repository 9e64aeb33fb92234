using Multibat.Api.Storage;
using static Multibat.Api.Reports.StudyReport;

namespace Multibat.Api.Reports;

/// <summary>The charts over time, depth and cycles of a few of a study's runs.</summary>
internal sealed class RunCharts
{
    /// <summary>The most points of one curve.</summary>
    private const int MostPoints = 600;

    /// <summary>The most times at which profiles are drawn.</summary>
    private const int MostProfiles = 6;

    /// <summary>The most settings whose scatter between seeds is drawn.</summary>
    private const int MostBands = 6;

    /// <summary>The most runs that one band is computed from.</summary>
    private const int MostInBand = 100;

    /// <summary>The times at which a band is computed.</summary>
    private const int BandPoints = 200;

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
    private readonly Design design;
    private readonly int[] ids;

    /// <summary>The rows whose curves are drawn, and their time series, thinned.</summary>
    private readonly List<(int Row, Table Series)> shown;

    public RunCharts(Results results, Design design, List<int> rows)
    {
        var runs = results.RunTable;
        this.results = results;
        this.design = design;
        ids = runs.Column<int>("run_id");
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

    public IEnumerable<Chart> Curves() =>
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
                                design.Label(run.Row),
                                run.Series,
                                quantity.Column,
                                quantity.Scale,
                                shown.Count > 1 ? k / (shown.Count - 1.0) : null
                            )
                    ),
                ]
            ));

    /// <summary>The scatter between structures: one band for the seeds of each setting.</summary>
    public IEnumerable<Chart> Bands()
    {
        var drawn = Spread([.. design.Settings.Where(rows => rows.Length > 1)], MostBands);
        string[] columns = [.. Quantities[..3].Select(quantity => quantity.Column)];
        var ensembles = drawn.ConvertAll(rows => new Ensemble(
            results,
            Spread(rows, MostInBand).Select(row => ids[row]).ToHashSet(),
            BandPoints,
            columns
        ));
        IEnumerable<Curve> Of(int k, string column, double scale)
        {
            var statistics = ensembles[k].Statistics(column, 0.05, 0.95);

            // Once the first seed has ended, the others would no longer stand for all.
            var counts = statistics.Column<int>("runs");
            double[] Scaled(string name) =>
                [
                    .. statistics
                        .Column<double>(name)
                        .Select((value, at) => counts[at] == counts.Max() ? value * scale : double.NaN),
                ];
            var name = design.Label(drawn[k][0], withSeed: false) is { Length: > 0 } own ? own + ": " : "";
            return
            [
                new($"{name}5 % to 95 %", [ensembles[k].Times], Scaled("low"), "band", Top: Scaled("high"))
                {
                    Colour = k,
                },
                new($"{name}mean", [ensembles[k].Times], Scaled("mean")) { Colour = k },
            ];
        }

        return drawn.Count == 0
            ? []
            : Quantities[..3]
                .Select(quantity => new Chart(
                    quantity.Title,
                    TimeOrCharge[..1],
                    quantity.Axis,
                    [.. drawn.SelectMany((_, k) => Of(k, quantity.Column, quantity.Scale))]
                ));
    }

    /// <summary>How the shown runs age, if any has several cycles.</summary>
    public IEnumerable<Chart> Cycles()
    {
        var path = Path.Combine(results.Folder, CycleTable.FileName);
        var all = File.Exists(path) ? Table.Read(path) : [];
        var cycled = shown
            .Select(run => (run.Row, Rows: all.Where("run_id", id => id == ids[run.Row])))
            .Where(run => run.Rows.Rows > 1)
            .Select(run => run with { Rows = run.Rows.Pick([.. Spread(run.Rows.Rows, MostPoints)]) })
            .ToList();
        var (unit, perAh) = cycled.Any(run => run.Rows.Column<double>("discharge_capacity_Ah").Max() > 1e-5)
            ? ("mAh", 1e3)
            : ("nAh", 1e9);
        Quantity[] quantities =
        [
            new("discharge_capacity_Ah", "Discharge capacity", unit, perAh),
            new("coulombic_efficiency", "Coulombic efficiency", "%", 100),
            new("peak_plated_lithium_mol", "Most plated lithium in the cycle", "pmol", 1e12),
            new("dead_lithium_mol", "Dead lithium", "pmol", 1e12),
            new("sei_lithium_mol", "Lithium in the SEI", "pmol", 1e12),
        ];
        return quantities
            .Where(own =>
                cycled.Any(run => (run.Rows.GetValueOrDefault(own.Column) as double[])?.Any(value => value > 0) == true)
            )
            .Select(own => new Chart(
                own.Words,
                ["Cycle"],
                own.Words + own.InUnit,
                [
                    .. cycled.Select(run => new Curve(
                        design.Label(run.Row),
                        [
                            [.. run.Rows.Column<int>("cycle").Select(number => (double)number)],
                        ],
                        own.Scaled(run.Rows.Column<double>(own.Column)),
                        "marked"
                    )),
                ]
            ));
    }

    /// <summary>The split of one run's overpotential, and its profiles.</summary>
    public IEnumerable<Chart> Details(int lead)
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
                                    $"{Quantity.Round(profile.Column<double>("time_s")[0])} s",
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
            if (times[0].Column<double>("min_plating_overpotential_V").Any(double.IsFinite))
            {
                yield return Profile(
                    "Least plating overpotential",
                    "min_plating_overpotential_V",
                    "Overpotential (mV)",
                    1e3
                );
            }
        }
    }
}
