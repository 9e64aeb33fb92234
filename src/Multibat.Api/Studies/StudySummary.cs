using System.Globalization;
using System.Text.RegularExpressions;
using Multibat.Api.Diagnostics;
using Multibat.Api.Reports;
using Multibat.Api.Storage;
using Multibat.Api.Studies;

namespace Multibat.Api;

/// <summary>How the runs of a case ended. The folder may also hold runs that earlier cases added.</summary>
public sealed partial class StudySummary
{
    /// <summary>The most kinds of stops that the summary lists, and the most kinds of warnings.</summary>
    private const int MostKindsTold = 4;

    /// <summary>The most newly trained models that the summary describes.</summary>
    private const int MostModelsTold = 3;

    private readonly Table runs;
    private readonly List<DiagnosticRow> diagnostics;
    private readonly IReadOnlyList<string> trained;

    private StudySummary(string folder, Table runs, IReadOnlySet<int> wanted, int kept, IReadOnlyList<string> trained)
    {
        Folder = folder;
        this.runs = runs.Where("run_id", wanted.Contains);
        diagnostics = Results.DiagnosticsIn(folder).FindAll(row => row.Run is { } run && wanted.Contains(run));
        Missing = wanted.Count - runs.Column<int>("run_id").Count(wanted.Contains);
        Kept = kept;
        this.trained = trained;
    }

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
                .Take(MostModelsTold)
                .Concat(Describe(runs, diagnostics, Kept, Missing))
                .Concat(Measurements.Comparison.Sections(Folder).Select(section => section.Text))
                .Append($"Results are in {Folder}; open report.html there.")
        );

    /// <summary>Joins the batches' rows, and writes the report.</summary>
    internal static StudySummary Conclude(Study study, int kept, bool othersMayWrite = false)
    {
        study.Writer.Persist(study.Merge);
        if (!othersMayWrite || study.IsComplete)
        {
            study.Writer.Persist(study.EvenColumns);
        }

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

    /// <summary>
    /// The range of a column's finite values, as "low to high" or as one number; empty if it has none.
    /// </summary>
    private static string Span(Table runs, string column, string format, double scale = 1)
    {
        var values = runs.Column<double>(column).Where(double.IsFinite).Select(value => value * scale).Order().ToList();
        if (values.Count == 0)
        {
            return "";
        }

        var low = values[0].ToString(format, CultureInfo.InvariantCulture);
        var high = values[^1].ToString(format, CultureInfo.InvariantCulture);
        return low == high ? low : $"{low} to {high}";
    }

    private static IEnumerable<string> DescribeRuns(Table runs, int kept, int missing)
    {
        yield return DescribeCounts(runs, kept);
        if (missing > 0)
        {
            yield return $"{missing} runs are missing. Repeat the command to do them.";
        }

        if (Span(runs, "final_voltage_V", "0.0000") is { Length: > 0 } voltage)
        {
            yield return $"Final voltage: {voltage} V after {Span(runs, "end_time_s", "0.#")} s; "
                + $"a run took {Span(runs, "wall_s", "0.###")} s";
            yield return DescribeOnsets(runs);
        }

        if (DescribeSkippedSteps(runs) is { } skipped)
        {
            yield return skipped;
        }

        if (DescribeErrorEstimates(runs) is { } estimates)
        {
            yield return estimates;
        }
    }

    private static string DescribeCounts(Table runs, int kept)
    {
        var failed = runs.Column<string>("status").Count(status => status == "failed");
        var reduced = runs.Column<string>("model").Count(model => model == "reduced");
        return $"Runs: {runs.Rows - failed} done"
            + (failed > 0 ? $", {failed} failed" : "")
            + (reduced > 0 ? $", {reduced} on a reduced model" : "")
            + (kept > 0 ? $", {kept} kept from before" : "");
    }

    private static string DescribeOnsets(Table runs)
    {
        var plating = runs.Column<double>("onset_time_s").Count(double.IsFinite);
        if (plating == 0)
        {
            return "No plating onset: the least plating overpotential is "
                + $"{Span(runs, "lowest_plating_overpotential_V", "0.0", 1000)} mV";
        }

        return $"Plating starts in {plating} of {runs.Rows}: at {Span(runs, "onset_time_s", "0.#")} s "
            + $"and {Span(runs, "onset_state_of_charge", "0.0", 100)} % state of charge, "
            + $"{Span(runs, "onset_depth_um", "0.0")} µm from the separator";
    }

    /// <summary>Null if no run skipped a protocol step.</summary>
    private static string? DescribeSkippedSteps(Table runs)
    {
        var counts = runs.GetValueOrDefault("skipped_steps") as double[] ?? [];
        var skipping = counts.Index().Where(run => run.Item > 0).ToList();
        return skipping is [var (row, count), ..]
            ? $"Run {Which(runs.Column<int>("run_id")[row], skipping.Count)} skipped {count} of its "
                + "protocol steps, whose limit was met at the start"
            : null;
    }

    /// <summary>The estimated errors of the reduced runs; null if no run has any.</summary>
    private static string? DescribeErrorEstimates(Table runs)
    {
        var concentration = Span(runs, "estimated_concentration_error", "0.0e0");
        if (concentration.Length == 0)
        {
            return null;
        }

        var outputs =
            runs.ContainsKey("estimated_voltage_error_V")
            && Span(runs, "estimated_voltage_error_V", "0.00", 1e3) is { Length: > 0 } volts
                ? $"; {volts} mV in voltage, {Span(runs, "estimated_onset_error", "0.00", 100)} points in onset"
                : "";
        var potential = Span(runs, "estimated_potential_error", "0.0e0");
        return $"Estimated errors: {concentration} in c, {potential} in φ{outputs}";
    }

    private static IEnumerable<string> DescribeDiagnostics(IReadOnlyList<DiagnosticRow> diagnostics)
    {
        var ofRuns = diagnostics.Where(row => row.Run is not null).ToList();
        var stops = Alike(
            from row in ofRuns
            where row.Diagnostic.Kind.Consequence.IsStop
            let hasFailed = row.Diagnostic.Code == Codes.runFailed.Code
            orderby !hasFailed
            select (row.Run, $"{(hasFailed ? "failed:" : "stopped")} {row.Diagnostic.Text}"),
            (which, text) => $"Run {which} {text}"
        );
        var warnings = Alike(
            from run in ofRuns.GroupBy(row => row.Run, row => row.Diagnostic)
            let text = DiagnosticRows.Warning(run)
            where text is not null
            select (run.Key, text),
            (which, text) => $"Warning for run {which}: {text}"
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

    /// <summary>
    /// A line for each text. Runs whose texts differ only in their numbers are told once, by the first.
    /// </summary>
    private static IEnumerable<string> Alike(
        IEnumerable<(int? Run, string Text)> told,
        Func<string, string, string> line
    )
    {
        var kinds = told.GroupBy(own => Number().Replace(own.Text, "")).ToList();
        foreach (var kind in kinds.Take(MostKindsTold))
        {
            yield return line(Which(kind.First().Run, kind.Count()), kind.First().Text);
        }

        if (kinds.Count > MostKindsTold)
        {
            yield return $"… and {kinds.Count - MostKindsTold} more kinds in {DiagnosticRows.FileName}";
        }
    }

    [GeneratedRegex(@"-?[0-9.]*[0-9](?:[eE][-+]?[0-9]+)?")]
    private static partial Regex Number();
}
