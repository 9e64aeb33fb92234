using System.Globalization;
using Multibat.Api.Diagnostics;
using Multibat.Api.Reports;
using Multibat.Api.Storage;
using Multibat.Api.Studies;

namespace Multibat.Api;

/// <summary>How the runs of a case ended. The folder may also hold runs that earlier cases added.</summary>
public sealed class StudySummary
{
    /// <summary>The summary tells so many kinds of stops, and as many of warnings.</summary>
    private const int MostKindsTold = 4;

    private readonly Table runs;
    private readonly List<DiagnosticRow> diagnostics;
    private readonly IReadOnlyList<string> trained;

    private StudySummary(
        string folder,
        Table runs,
        IReadOnlySet<int> wanted,
        int kept,
        IReadOnlyList<string> trained
    ) =>
        (Folder, this.runs, diagnostics, Missing, Kept, this.trained) = (
            folder,
            runs.Where("run_id", wanted.Contains),
            Results.DiagnosticsIn(folder).FindAll(row => row.Run is { } run && wanted.Contains(run)),
            wanted.Count - runs.Column<int>("run_id").Count(wanted.Contains),
            kept,
            trained
        );

    /// <summary>The folder that holds the results.</summary>
    public string Folder { get; }

    /// <summary>The runs that are done, those that stopped at a physical limit included.</summary>
    public int Done => runs.Rows - Failed;

    /// <summary>The runs that failed. Their rows give the cause.</summary>
    public int Failed => runs.Column<string>("status").Count(status => status == "failed");

    /// <summary>The runs that have no row yet, because a task of a cluster job did not end.</summary>
    public int Missing { get; }

    /// <summary>The runs that an earlier command had finished.</summary>
    public int Kept { get; }

    /// <summary>The reduced runs that should not be trusted. Their rows give the cause.</summary>
    public int Untrusted => CountUntrusted(diagnostics);

    /// <summary>The closing summary, in a few lines.</summary>
    public override string ToString() =>
        string.Join(
            '\n',
            trained
                .Take(3)
                .Concat(Describe(runs, diagnostics, Kept, Missing))
                .Concat(Measurements.Comparison.Sections(Folder).Select(section => section.Text))
                .Append($"Results are in {Folder}; open report.html there.")
        );

    /// <summary>Joins the batches' rows, and writes the report.</summary>
    internal static StudySummary Conclude(Study study, int kept)
    {
        study.Writer.Persist(study.Merge);
        study.Writer.Persist(study.EvenColumns);
        var results = Results.Open(study.Folder.Root);
        study.Writer.Persist(() => study.Compare(results));
        study.Writer.Persist(() => CycleTable.Of(results).Write(study.Folder.At(CycleTable.FileName)));
        study.Writer.Persist(() => StudyReport.Write(results));
        return new(
            study.Folder.Root,
            Table.Read(study.Folder.At("runs.parquet")),
            study.Wanted,
            kept,
            study.Artifacts.Trained
        );
    }

    private static int CountUntrusted(IEnumerable<DiagnosticRow> diagnostics) =>
        diagnostics.GroupBy(row => row.Run, row => row.Diagnostic).Count(DiagnosticRows.IsUntrusted);

    /// <summary>What some runs and their diagnostics say, in a few lines.</summary>
    internal static IEnumerable<string> Describe(
        Table runs,
        IReadOnlyList<DiagnosticRow> diagnostics,
        int kept = 0,
        int missing = 0
    ) => DescribeRuns(runs, kept, missing).Concat(DescribeDiagnostics(diagnostics));

    /// <summary>Names some runs by the first of them.</summary>
    private static string Which(int? first, int count) => count > 1 ? $"{first} and {count - 1} more" : $"{first}";

    private static IEnumerable<string> DescribeRuns(Table runs, int kept, int missing)
    {
        string Span(string column, string format, double scale = 1) =>
            runs.Column<double>(column).Where(double.IsFinite).Select(value => value * scale).Order().ToList()
                is [var low, ..] known
                ? string.Join(
                    " to ",
                    new[] { low, known[^1] }
                        .Select(value => value.ToString(format, CultureInfo.InvariantCulture))
                        .Distinct()
                )
                : "";
        var failed = runs.Column<string>("status").Count(status => status == "failed");
        var reduced = runs.Column<string>("model").Count(model => model == "reduced");
        yield return $"Runs: {runs.Rows - failed} done"
            + (failed > 0 ? $", {failed} failed" : "")
            + (reduced > 0 ? $", {reduced} on a reduced model" : "")
            + (kept > 0 ? $", {kept} kept from before" : "");
        if (missing > 0)
        {
            yield return $"{missing} runs are missing. Repeat the command to do them.";
        }

        if (Span("final_voltage_V", "0.0000") is { Length: > 0 } voltage)
        {
            yield return $"Final voltage: {voltage} V after {Span("end_time_s", "0.#")} s; "
                + $"a run took {Span("wall_s", "0.###")} s";
            yield return Span("onset_time_s", "0.#") is { Length: > 0 } onset
                ? $"Plating starts in {runs.Column<double>("onset_time_s").Count(double.IsFinite)} of {runs.Rows}: "
                    + $"at {onset} s and {Span("onset_state_of_charge", "0.0", 100)} % state of charge, "
                    + $"{Span("onset_depth_um", "0.0")} µm from the separator"
                : "No plating onset: the least plating overpotential is "
                    + $"{Span("lowest_plating_overpotential_V", "0.0", 1000)} mV";
        }

        var skipping = (runs.GetValueOrDefault("skipped_steps") as double[] ?? [])
            .Index()
            .Where(run => run.Item > 0)
            .ToList();
        if (skipping is [var (row, count), ..])
        {
            yield return $"Run {Which(runs.Column<int>("run_id")[row], skipping.Count)} skipped {count} of its "
                + "protocol steps, whose limit was met at the start";
        }

        if (Span("estimated_concentration_error", "0.0e0") is { Length: > 0 } estimate)
        {
            var outputs =
                runs.ContainsKey("estimated_voltage_error_V")
                && Span("estimated_voltage_error_V", "0.00", 1e3) is { Length: > 0 } volts
                    ? $"; {volts} mV in voltage, {Span("estimated_onset_error", "0.00", 100)} points in onset"
                    : "";
            yield return $"Estimated errors: {estimate} in c, {Span("estimated_potential_error", "0.0e0")} in "
                + $"φ{outputs}";
        }
    }

    private static IEnumerable<string> DescribeDiagnostics(IReadOnlyList<DiagnosticRow> diagnostics)
    {
        // The runs that share a code are told once, by the first of them.
        IEnumerable<string> Told(Func<Diagnostic, bool> isWanted, Func<string, Diagnostic, string> line)
        {
            var kinds = diagnostics
                .Where(row => row.Run is not null && isWanted(row.Diagnostic))
                .GroupBy(row => row.Diagnostic.Code)
                .OrderBy(kind => kind.Key != Codes.runFailed.Code)
                .ToList();
            foreach (var kind in kinds.Take(MostKindsTold))
            {
                yield return line(
                    Which(kind.First().Run, kind.DistinctBy(row => row.Run).Count()),
                    kind.First().Diagnostic
                );
            }

            if (kinds.Count > MostKindsTold)
            {
                yield return $"… and {kinds.Count - MostKindsTold} more kinds in {DiagnosticRows.FileName}";
            }
        }

        var stops = Told(
            own => own.Kind.Consequence.IsStop,
            (which, own) => $"Run {which} {(own.Code == Codes.runFailed.Code ? "failed:" : "stopped")} {own.Text}"
        );
        var warnings = Told(
            own => own.Level == DiagnosticLevel.Warning,
            (which, own) => $"Warning for run {which}: {own.Text}"
        );
        foreach (var line in stops.Concat(warnings))
        {
            yield return line;
        }

        if (CountUntrusted(diagnostics) > 0)
        {
            yield return "To mend the warnings, widen reduction.ranges, train on more runs, "
                + "or set reduction.fallback = true.";
        }
    }
}
