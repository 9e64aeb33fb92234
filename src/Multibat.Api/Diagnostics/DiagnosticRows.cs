using System.Text.Json.Nodes;
using Multibat.Api.Storage;

namespace Multibat.Api.Diagnostics;

/// <summary>A row of diagnostics.parquet. <paramref name="Run"/> is null for the whole case.</summary>
internal sealed record DiagnosticRow(int? Run, Diagnostic Diagnostic);

/// <summary>
/// Diagnostics as they are stored: in diagnostics.parquet, and as one text in a run's row under state/.
/// </summary>
internal static class DiagnosticRows
{
    public const string FileName = "diagnostics.parquet";

    /// <summary>The column of the rows under state/ that holds a run's diagnostics.</summary>
    public const string Column = "diagnostics";

    /// <summary>The column `warning` of a run: the texts of its warnings, or null.</summary>
    public static string? Warning(IEnumerable<Diagnostic> diagnostics) =>
        diagnostics.Where(own => own.Level == DiagnosticLevel.Warning).ToList() is [_, ..] warnings
            ? string.Join("; ", warnings.Select(own => own.Text))
            : null;

    /// <summary>Whether a reduced run has a warning that the full model would mend.</summary>
    public static bool IsUntrusted(IEnumerable<Diagnostic> diagnostics) =>
        diagnostics.Any(own => own.Kind.Consequence.IsDoubt);

    public static Table ToTable(IReadOnlyList<DiagnosticRow> rows)
    {
        T[] Each<T>(Func<Diagnostic, T> value) => [.. rows.Select(row => value(row.Diagnostic))];
        return new()
        {
            ["run_id"] = rows.Select(row => row.Run).ToArray(),
            ["level"] = Each(LevelOf),
            ["code"] = Each(own => own.Code),
            ["time_s"] = Each(own => own.Time.OrNull() ?? double.NaN),
            ["text"] = Each(own => own.Text),
        };
    }

    public static List<DiagnosticRow> Read(string path)
    {
        var table = Table.Read(path);
        var (levels, codes, times, texts) = (
            table.Column<string>("level"),
            table.Column<string>("code"),
            table.Column<double>("time_s"),
            table.Column<string>("text")
        );
        return
        [
            .. table["run_id"]
                .Cast<int?>()
                .Select(
                    (run, row) =>
                        new DiagnosticRow(
                            run,
                            Parse(levels[row], codes[row], double.IsNaN(times[row]) ? null : times[row], texts[row])
                        )
                ),
        ];
    }

    /// <summary>Some diagnostics as JSON: a list of their level, code, time and text.</summary>
    public static string Encode(IEnumerable<Diagnostic> diagnostics) =>
        new JsonArray([
            .. diagnostics.Select(own => new JsonArray(LevelOf(own), own.Code, own.Time.OrNull(), own.Text)),
        ]).ToJsonString();

    public static List<Diagnostic> Decode(string text) =>
        [
            .. JsonNode
                .Parse(text)!
                .AsArray()
                .Select(own => Parse((string)own![0]!, (string)own[1]!, (double?)own[2], (string)own[3]!)),
        ];

    /// <summary>The diagnostics of one row of a table of runs.</summary>
    public static List<Diagnostic> OfRun(Table runs, int row) =>
        (runs.GetValueOrDefault(Column) as string?[])?[row] is { } stored
            ? Decode(stored)
            : EarlierWarnings.OfRun(runs, row);

    /// <summary>Those of all its rows.</summary>
    public static IEnumerable<DiagnosticRow> OfRuns(Table runs) =>
        runs.Column<int>("run_id")
            .SelectMany((run, row) => OfRun(runs, row).Select(own => new DiagnosticRow(run, own)));

    private static string LevelOf(Diagnostic diagnostic) =>
        diagnostic.Level == DiagnosticLevel.Warning ? "warning" : "note";

    private static Diagnostic Parse(string level, string code, double? time, string text) =>
        new(
            Codes.find(code, level == "warning" ? DiagnosticLevel.Warning : DiagnosticLevel.Note),
            time.ToOption(),
            text
        );
}
