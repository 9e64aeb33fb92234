using Multibat.Api.Cases;
using Multibat.Api.Diagnostics;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// A run that has ended. <paramref name="Result"/> is null if it failed before or outside the solver.
/// </summary>
internal sealed record FinishedRun(RunRecord Record, bool Reduced, RunResult? Result, string Reason, double Seconds)
{
    /// <summary>The columns that its cell and reactions add to the time series.</summary>
    public required string[] Columns { get; init; }

    /// <summary>The number of its rows in each of <see cref="StudyFolder.Parts"/>, and then in the catalog.</summary>
    public required int[] Rows { get; init; }

    public required double LowestOverpotential { get; init; }

    public required double DetectableOnset { get; init; }

    public IReadOnlyList<Diagnostic> Diagnostics { get; init; } = [];

    public double[]? Measures { get; init; }

    public double CapacityAh { get; init; } = double.NaN;

    public double CellSizeUm { get; init; } = double.NaN;
}

/// <summary>The rows of runs.parquet.</summary>
internal static class RunRows
{
    /// <summary>The columns that only the rows under state/ have.</summary>
    public static readonly string[] Bookkeeping = [.. BatchFiles.Counts[1..], DiagnosticRows.Column];

    /// <summary>The stored rows of some batches as one table.</summary>
    public static Table Join(IEnumerable<Table> batches) => Table.Concat([Of(0, []), .. batches]).SortedBy("run_id");

    /// <summary>
    /// The stored rows as runs.parquet has them: with a column for each swept key, and without the bookkeeping.
    /// </summary>
    public static Table Published(Sweep sweep, Table rest)
    {
        var ids = rest.Column<int>("run_id");
        var table = new Table { ["run_id"] = rest["run_id"] };
        foreach (var (key, name) in sweep.Keys.Index())
        {
            T[] Values<T>(Func<object, T> convert) => Array.ConvertAll(ids, id => convert(sweep.Value(id, key)));
            table[name] = sweep.KindOf(key) switch
            {
                TypeCode.Int64 => Values(value => (long)(double)value),
                TypeCode.Double => Values(value => value as double? ?? double.NaN),
                TypeCode.Boolean => Values(value => (bool)value),
                _ => Values(value => value == Sweep.Unset ? null : value as string ?? TomlText.Value(value)),
            };
        }

        foreach (var (name, column) in rest.Where(column => !Bookkeeping.Contains(column.Key)))
        {
            table.TryAdd(name, column);
        }

        return table;
    }

    /// <summary>The columns that a measurement, an aim or a bound may name.</summary>
    public static string[] NumericColumns(string[] reactionColumns) =>
        [
            .. Of(0, []).Where(column => column.Value is double[]).Select(column => column.Key),
            .. reactionColumns.Select(name => "final_" + name),
        ];

    /// <summary>The rows of a batch as state/ holds them.</summary>
    public static Table Of(int structure, IReadOnlyList<FinishedRun> runs)
    {
        T[] Of<T>(Func<FinishedRun, T> value) => [.. runs.Select(value)];
        double[] Last(string column) =>
            Of(run =>
                run.Record.Tables[0].GetValueOrDefault(column) is double[] and [.., var last] ? last : double.NaN
            );
        double[] Onset(Func<PlatingOnset, double> value) =>
            Of(run => run.Result?.Onset is { } onset ? value(onset.Value) : double.NaN);
        var table = new Table { ["run_id"] = Of(run => run.Record.Run) };
        table["model"] = Of(run => run.Reduced ? "reduced" : "full");
        table["status"] = Of(run => run.Result?.Stop is null or Stop.Failed ? "failed" : "done");
        table["stop_reason"] = Of(run => run.Reason);
        table["wall_s"] = Of(run => run.Seconds);
        table["estimated_concentration_error"] = Of(run => run.Result?.Estimate?.Value.Concentration ?? double.NaN);
        table["estimated_potential_error"] = Of(run => run.Result?.Estimate?.Value.Potential ?? double.NaN);
        table["warning"] = Of(run => DiagnosticRows.Warning(run.Diagnostics));
        table["steps"] = Of(run => run.Rows[0]);
        table["end_time_s"] = Last("time_s");
        table["final_voltage_V"] = Last("voltage_V");
        table["final_charge_Ah"] = Last("transferred_charge_Ah");
        table["final_state_of_charge"] = Last("state_of_charge");
        table["final_plated_lithium_mol"] = Last("plated_lithium_mol");
        table["lowest_plating_overpotential_V"] = Of(run => run.LowestOverpotential);
        table["onset_time_s"] = Onset(onset => onset.Time);
        table["onset_state_of_charge"] = Onset(onset => onset.StateOfCharge);
        table["onset_x"] = Onset(onset => onset.Voxel.X);
        table["onset_y"] = Onset(onset => onset.Voxel.Y);
        table["onset_z"] = Onset(onset => onset.Voxel.Z);
        table["onset_depth_um"] = Onset(onset => onset.Depth * 1e6);
        table["structure_id"] = Of(_ => structure);
        table["capacity_Ah"] = Of(run => run.CapacityAh);
        foreach (var (index, name) in StoredStructure.Columns.Index())
        {
            table[name] = Of(run => run.Measures?[index] ?? double.NaN);
        }

        table["skipped_steps"] = Of(run => run.Result?.SkippedSteps ?? double.NaN);
        table["cell_size_um"] = Of(run => run.CellSizeUm);
        table["transport_efficiency"] = table
            .Column<double>("porosity")
            .Zip(table.Column<double>("tortuosity_z"), (pores, factor) => pores / factor)
            .ToArray();
        table["detectable_onset_state_of_charge"] = Of(run => run.DetectableOnset);
        table["estimated_voltage_error_V"] = Of(run => run.Result?.Errors?.Value.Voltage ?? double.NaN);
        table["estimated_onset_error"] = Of(run => run.Result?.Errors?.Value.Onset ?? double.NaN);
        table[Measurements.Comparison.RmsColumn] = Of(_ => double.NaN);
        foreach (var name in runs.SelectMany(run => run.Columns).Distinct())
        {
            table["final_" + name] = Last(name);
        }

        foreach (var (part, name) in BatchFiles.Counts.Index())
        {
            table[name] = Of(run => run.Rows[part]);
        }

        table[DiagnosticRows.Column] = Of(run => DiagnosticRows.Encode(run.Diagnostics));
        return table;
    }
}
