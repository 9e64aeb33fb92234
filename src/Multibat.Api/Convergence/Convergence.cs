using System.Globalization;
using Multibat.Api.Storage;
using Multibat.Api.Studies;
using Multibat.Api.Text;

namespace Multibat.Api;

/// <summary>A case's main results, with their uncertainty from its grid and its seed.</summary>
public sealed class Convergence
{
    /// <summary>The structures that are drawn unless the user asks for another number.</summary>
    internal const int DefaultSeeds = 5;

    /// <summary>The table of the results with their uncertainties.</summary>
    private const string FileName = "convergence.parquet";

    /// <summary>The name of the one result that is no column of runs.parquet.</summary>
    private const string MeanVoltage = "mean_voltage_V";

    /// <summary>The error that the time steps leave in a voltage, as a share of their tolerance.</summary>
    private const double VoltageFloorShare = 0.5;

    /// <summary>The relative error that they leave in any other result.</summary>
    private const double AmountFloorShare = 1e-3;

    /// <summary>The largest accepted number of seeds.</summary>
    private const int MostSeeds = 1000;

    /// <summary>Each result with its words, and the factor and unit in which it is shown.</summary>
    private static readonly (string Name, string Words, double Scale, string Unit)[] Quantities =
    [
        ("onset_state_of_charge", "Plating onset", 100, "% state of charge"),
        ("final_charge_Ah", "Capacity passed", 1e9, "nAh"),
        ("final_voltage_V", "Final voltage", 1e3, "mV"),
        (MeanVoltage, "Mean voltage", 1e3, "mV"),
        ("lowest_plating_overpotential_V", "Least plating overpotential", 1e3, "mV"),
    ];

    private readonly Table table;
    private readonly string method;

    private Convergence(Results results, Refinements runs, double tolerance)
    {
        var rows = runs.All.ToDictionary(run => run, run => RowOf(results.RunTable, runs.Values(run)));
        var means = MeanVoltages(results);
        double Read(string name, Refinement run) =>
            results.RunTable.Column<string>("status")[rows[run]] == "failed" ? double.NaN
            : name == MeanVoltage
                ? means.GetValueOrDefault(results.RunTable.Column<int>("run_id")[rows[run]], double.NaN)
            : results.RunTable.Column<double>(name)[rows[run]];

        double Floor(string name) =>
            name.EndsWith("_V", StringComparison.Ordinal)
                ? VoltageFloorShare * tolerance
                : AmountFloorShare * Math.Abs(Read(name, runs.Base));
        Values =
        [
            .. Quantities.Select(known => new Uncertain(
                known.Name,
                runs,
                run => Read(known.Name, run),
                Floor(known.Name)
            )),
        ];
        Folder = results.Folder;
        Failed = rows.Values.Count(row => results.RunTable.Column<string>("status")[row] == "failed");
        double[] Of(Func<Uncertain, double> value) => [.. Values.Select(value)];
        table = new Table
        {
            ["quantity"] = Values.Select(value => value.Name).ToArray(),
            ["as_given"] = Of(value => value.AsGiven),
            ["value"] = Of(value => value.Value),
            ["uncertainty"] = Of(value => value.Uncertainty),
            ["grid_uncertainty"] = Of(value => value.FromGrid),
            ["seed_uncertainty"] = Of(value => value.FromSeed),
            ["mean"] = Of(value => value.Mean),
            ["mean_uncertainty"] = Of(value => value.MeanUncertainty),
        };
        method =
            $"From cut cells of {string.Join(", ", runs.Grids.Select(grid => Words.Short(grid.CellSizeUm!.Value)))} µm"
            + (runs.FinerVoxels is null ? "" : ", finer voxels")
            + (
                runs.Seeds.Count > 1
                    ? $" and {runs.Seeds.Count} seeds."
                    : ". One structure shows no scatter between structures."
            )
            + " Each interval holds about 95 %.";
    }

    /// <summary>The folder that holds the runs, their report and convergence.parquet.</summary>
    public string Folder { get; }

    /// <summary>The runs that failed. What needs one of them is NaN.</summary>
    public int Failed { get; }

    /// <summary>All results.</summary>
    public IReadOnlyList<Uncertain> Values { get; }

    /// <summary>The state of charge at which plating starts.</summary>
    public Uncertain Onset => Values[0];

    /// <summary>The charge that has passed at the end, in Ah.</summary>
    public Uncertain Capacity => Values[1];

    /// <summary>The voltage at the end.</summary>
    public Uncertain Voltage => Values[2];

    /// <summary>The results as a table.</summary>
    public override string ToString() =>
        $"{Characteristics.Align(Rows(table))}\n{method}\n"
        + (Failed > 0 ? $"{Failed} runs failed; runs.parquet gives the causes.\n" : "")
        + $"Results are in {Folder}; open report.html there.";

    /// <summary>The table of a folder, if a convergence study wrote it.</summary>
    internal static IEnumerable<Reports.Section> Sections(string folder) =>
        Path.Combine(folder, FileName) is var path && File.Exists(path)
            ?
            [
                new("Results and their uncertainty")
                {
                    Table = Rows(Table.Read(path)),
                    Text = "Each interval holds about 95 %.",
                },
            ]
            : [];

    /// <summary>The onset that such a study found.</summary>
    internal static (double Value, double Uncertainty)? OnsetIn(string folder) =>
        Path.Combine(folder, FileName) is var path
        && File.Exists(path)
        && Table.Read(path) is var table
        && double.IsFinite(table.Column<double>("uncertainty")[0])
            ? (table.Column<double>("value")[0], table.Column<double>("uncertainty")[0])
            : null;

    internal static async Task<Convergence> RunAsync(
        Case study,
        string folder,
        int seeds,
        Settings settings,
        CancellationToken cancellation
    )
    {
        Require.within("--seeds", 1, MostSeeds, seeds);
        if (study.RunCount > 1)
        {
            settings.Tell(
                Codes.firstRunTaken.Say(
                    "The case is a sweep, of which the first run is taken. Set its keys to choose another."
                )
            );
        }

        var single = study.FirstRun().WithoutReduction().WithFieldsAt().With(Cases.Setup.LastFieldKey, false);
        if (single.Plan.First.GridFromPhysics)
        {
            // The runs state their cell sizes, which would switch the grid rule to geometry, so the rule is stated too.
            // It also tells a later command which rule the folder was begun with.
            var isKept = Studies.KeptGrid.Overrides(folder, single.Plan);
            single = single.With(
                Cases.SchemeKeys.GridFromKey,
                isKept ? Cases.SchemeKeys.Geometry : Cases.SchemeKeys.Physics
            );
        }

        var runs = new Refinements(single.Plan.First, seeds);
        var once = settings.TellingEachOnce();
        foreach (var (index, run) in runs.All.Index())
        {
            var own = once with
            {
                Progress = new Relay<ProgressReport>(report =>
                    settings.Report(
                        $"Run {index + 1} of {runs.All.Count}: {report.Stage.ToLowerInvariant()}",
                        report.Fraction
                    )
                ),
            };
            var swept = runs.Values(run)
                .Aggregate(single, (known, pair) => known.With("sweep." + pair.Key, new[] { pair.Value }));
            await Lab.RunAsync(swept, folder, null, own, cancellation).ConfigureAwait(false);
        }

        var results = Results.Open(folder);
        var found = new Convergence(results, runs, single.Plan.First.OptionsFor(1, cancellation).Tolerance);
        found.table.Write(Path.Combine(folder, FileName));
        results.WriteReport();
        return found;
    }

    private static int RowOf(Table runs, IEnumerable<(string Key, object Value)> values) =>
        Enumerable
            .Range(0, runs.Rows)
            .First(row =>
                values.All(pair =>
                    Equals(
                        Convert.ChangeType(
                            runs[pair.Key].GetValue(row),
                            pair.Value.GetType(),
                            CultureInfo.InvariantCulture
                        ),
                        pair.Value
                    )
                )
            );

    /// <summary>By run, the voltage's mean over time.</summary>
    private static Dictionary<int, double> MeanVoltages(Results results)
    {
        var series = results.Joined("timeseries", null);
        double Mean(double[] times, double[] volts) =>
            times
                .Select((time, k) => k == 0 ? time * volts[0] : 0.5 * (time - times[k - 1]) * (volts[k] + volts[k - 1]))
                .Sum() / times[^1];
        return series.Count == 0
            ? []
            : series
                .Runs()
                .ToDictionary(
                    run => run.Id,
                    run => Mean(series.Column<double>("time_s")[run.Rows], series.Column<double>("voltage_V")[run.Rows])
                );
    }

    /// <summary>Each figure has the digits that its uncertainty leaves it.</summary>
    private static IEnumerable<string[]> Rows(Table table)
    {
        yield return
        [
            "Result",
            "This structure",
            "From the grid",
            "From the seed",
            "Mean of the seeds",
            "As the case is",
        ];
        foreach (var (row, (_, words, scale, unit)) in Quantities.Index())
        {
            var grid = scale * table.Column<double>("grid_uncertainty")[row];
            var digits = grid > 0 ? Math.Clamp(1 - (int)Math.Floor(Math.Log10(grid)), 0, 9) : 3;
            string Show(string column, string before = "") =>
                scale * table.Column<double>(column)[row] is var value && double.IsFinite(value)
                    ? before + value.ToString($"F{digits}", CultureInfo.InvariantCulture)
                    : "";
            yield return
            [
                $"{words} ({unit})",
                Show("value") is { Length: > 0 } value ? value + Show("uncertainty", " ± ") : "none",
                Show("grid_uncertainty", "± ") is { Length: > 0 } half ? half
                : Show("value") == "" ? ""
                : "not in every run",
                Show("seed_uncertainty", "± "),
                Show("mean") + Show("mean_uncertainty", " ± "),
                Show("as_given"),
            ];
        }
    }
}
