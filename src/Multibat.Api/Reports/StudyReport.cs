using Multibat.Api.Cases;
using Multibat.Api.Storage;
using Multibat.Api.Text;

namespace Multibat.Api.Reports;

/// <summary>A study's report.html, from its folder alone. Its size is bounded, however many runs there are.</summary>
internal sealed class StudyReport
{
    /// <summary>The most runs whose curves are drawn.</summary>
    private const int MostCurves = 8;

    /// <summary>The most rows of the table of runs.</summary>
    private const int MostRows = 200;

    /// <summary>The most characters of the resolved case that are shown.</summary>
    private const int MostCaseCharacters = 200_000;

    /// <summary>The most protocol steps that the first section lists.</summary>
    private const int MostStepsShown = 12;

    /// <summary>
    /// A result is drawn against the swept keys only if it varies by more than this share of its size.
    /// </summary>
    private const double LeastVariation = 1e-3;

    /// <summary>The least size that a voltage counts with in that test, in V.</summary>
    private const double LeastVoltageSize = 0.2;

    /// <summary>What is drawn against the swept keys, where it varies. The first of them heads the report.</summary>
    private static readonly string[] Drawn =
    [
        "onset_state_of_charge",
        "detectable_onset_state_of_charge",
        "lowest_plating_overpotential_V",
        "onset_depth_um",
        "end_time_s",
        "final_voltage_V",
        "final_plated_lithium_mol",
        "final_dead_lithium_mol",
        "voltage_rms_V",
    ];

    private readonly Results results;
    private readonly Table runs;
    private readonly Design design;

    /// <summary>The rows whose curves are drawn.</summary>
    private readonly List<int> shown;

    /// <summary>The row that the 3D view and the details are of: the first to plate, or else the last.</summary>
    private readonly int lead;

    private StudyReport(Results results)
    {
        this.results = results;
        runs = results.RunTable;
        design = new Design(results);
        shown = Spread(
            [.. Enumerable.Range(0, runs.Rows).Where(row => runs.Column<int>("steps")[row] > 0)],
            MostCurves
        );
        var onsets = runs.Column<double>("onset_state_of_charge");
        lead = shown
            .Where(row => double.IsFinite(onsets[row]))
            .OrderBy(row => onsets[row])
            .DefaultIfEmpty(shown.LastOrDefault())
            .First();
    }

    public static string Write(Results results)
    {
        var path = Path.Combine(results.Folder, "report.html");
        var casePath = Path.Combine(results.Folder, "case.toml");
        var text = File.Exists(casePath) ? TextFile.Read(casePath) : "";
        var document = Document.Parse(text, casePath);
        var title =
            document.Find("output.title")?.Value as string
            ?? Path.GetFileName(Path.TrimEndingDirectorySeparator(results.Folder));
        var sections =
            results.RunTable.Rows == 0
                ? [new Section("No run has ended yet")]
                : new StudyReport(results)
                    .Sections(document)
                    .Where(section =>
                        section.Charts?.Any() != false || section.Answer is not null || section.Slices is not null
                    );
        Page.Write(
            path,
            title,
            sections.Append(
                new("The case, with every default")
                {
                    Code = text.Length > MostCaseCharacters ? text[..MostCaseCharacters] + "\n…" : text,
                }
            )
        );
        return path;
    }

    /// <summary>At most <paramref name="most"/> items, evenly spread, with the first and the last.</summary>
    public static List<T> Spread<T>(IReadOnlyList<T> items, int most) =>
        [.. Spread(items.Count, most).Select(index => items[index])];

    /// <summary>The indices of such a selection among <paramref name="count"/> items.</summary>
    public static IEnumerable<int> Spread(int count, int most) =>
        Enumerable
            .Range(0, Math.Min(count, most))
            .Select(k => count <= most ? k : (int)((long)k * (count - 1) / (most - 1)));

    private IEnumerable<Section> Sections(Document document)
    {
        var steps = document.Find("protocol.steps")?.Value as object[] ?? [];
        var electrode = new FieldViews(results, runs.Column<int>("run_id")[lead], row => design.Label(row)).Section(
            lead,
            document
        );
        var charts = new RunCharts(results, design, shown);
        var converged = Convergence.OnsetIn(results.Folder);
        var curves = charts.Curves().ToList();
        var swept = Against(Drawn, LeastVariation);
        var margin = curves.Find(chart => chart.Title.Contains("plating", StringComparison.Ordinal));
        var first = design.Varies && converged is null && swept.Count > 0 ? swept[0] : margin;
        yield return new(
            runs.Column<double>("onset_time_s").Any(double.IsFinite)
                ? "Where plating starts, and when"
                : "Whether lithium plates"
        )
        {
            Answer = Answer.Of(runs, design, converged),
            Text =
                "Protocol: "
                + string.Join("; ", steps.Take(MostStepsShown).Select(step => step as string ?? TomlText.Value(step)))
                + (
                    electrode.Solid is not null && runs.Rows > 1
                        ? $". The picture is of the run with {design.Label(lead)}."
                        : ""
                ),
            Charts = first is null ? [] : [first],
            Solid = electrode.Solid,
            Marker = electrode.Marker,
        };
        foreach (
            var section in Convergence.Sections(results.Folder).Concat(Measurements.Comparison.Sections(results.Folder))
        )
        {
            yield return section;
        }

        yield return new("Results over the sweep")
        {
            Text = design.Settings.Count < runs.Rows ? "Means over the seeds." : null,
            Charts = swept.Where(chart => chart != first),
        };
        yield return electrode with
        {
            Solid = null,
            Marker = null,
        };
        yield return new("Curves")
        {
            Text = runs.Rows > shown.Count ? $"{shown.Count} of {runs.Rows} runs." : null,
            Charts = shown.Count == 0 ? [] : curves.Where(chart => chart != first),
        };
        yield return new("Scatter between seeds")
        {
            Text = "Each band is over the structures of one setting, for as long as all its runs last.",
            Charts = [.. charts.Bands()],
        };
        yield return new("Cycles") { Charts = [.. charts.Cycles()] };
        yield return new("What makes the voltage")
        {
            Text = $"{design.Label(lead)}. Profiles run from the working electrode's collector to the other.",
            Charts = [.. charts.Details(lead)],
        };
        yield return new("The reduced model's errors")
        {
            Text = "Estimated by a larger reduced model that takes the same steps.",
            Charts = Against(
                ["estimated_voltage_error_V", "estimated_onset_error", "estimated_concentration_error"],
                0
            ),
        };
        yield return RunTable();
    }

    /// <summary>A chart against the swept keys for each column that varies by more than a share of its size.</summary>
    private List<Chart> Against(string[] columns, double share) =>
        [
            .. columns
                .Where(column =>
                    (runs.GetValueOrDefault(column) as double[] ?? []).Where(double.IsFinite).Order().ToList()
                        is [var low, .., var high]
                    && high - low
                        > Math.Max(
                            share * Math.Abs(high),
                            column.EndsWith("_V", StringComparison.Ordinal) ? LeastVoltageSize * share : 0
                        )
                )
                .Select(column => design.Against(Quantity.Of(column))),
        ];

    private Section RunTable()
    {
        string[] names =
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
        var columns = Array.ConvertAll(names, Quantity.Of);
        string Cell(Quantity column, int row) =>
            runs[column.Column].GetValue(row) switch
            {
                double number when results.SweptKeys.Contains(column.Column) => double.IsNaN(number)
                    ? ""
                    : Quantity.Round(number, 5),
                double number => column.Number(number),
                bool flag => flag ? "true" : "false",
                var other => $"{other}",
            };
        var troubled = Enumerable
            .Range(0, runs.Rows)
            .OrderBy(row => runs.Column<string>("status")[row] != "failed")
            .Take(MostRows)
            .Order();
        return new("Runs")
        {
            Text = string.Join(
                '\n',
                StudySummary
                    .Describe(runs, Results.DiagnosticsIn(results.Folder))
                    .Concat(
                        runs.Rows > MostRows
                            ?
                            [
                                $"The table has {MostRows} of {runs.Rows}, failed ones among them; runs.parquet "
                                    + "has all.",
                            ]
                            : []
                    )
            ),
            Table = troubled
                .Select(row => Array.ConvertAll(columns, column => Cell(column, row)))
                .Prepend([.. columns.Select(column => column.Words + column.InUnit)]),
        };
    }
}
