using Multibat.Api.Cases;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>A run that has ended. <paramref name="Outcome"/> is null if it failed before or outside the solver.</summary>
internal sealed record FinishedRun(int Id, bool Reduced, Table[] Tables, Outcome? Outcome, string Reason, double Seconds)
{
    public IReadOnlyList<string> Warnings { get; init; } = [];

    public double[]? Measures { get; init; }

    public double CapacityAh { get; init; } = double.NaN;
}

/// <summary>The rows of runs.parquet.</summary>
internal static class RunRows
{
    public static Table Of(Sweep sweep, int structure, IReadOnlyList<FinishedRun> runs)
    {
        T[] Of<T>(Func<FinishedRun, T> value) => [.. runs.Select(value)];
        double[] Series(string column, Func<double[], double> pick) => Of(run => run.Tables[0].Rows == 0 ? double.NaN : pick(run.Tables[0].Column<double>(column)));
        double[] Onset(Func<PlatingOnset, double> value) => Of(run => run.Outcome?.Onset is { } onset ? value(onset.Value) : double.NaN);
        var table = new Table { ["run_id"] = Of(run => run.Id) };
        foreach (var (key, name) in sweep.Keys.Index())
        {
            table[name] = sweep.KindOf(key) switch
            {
                TypeCode.Int64 => Of(run => (long)(double)sweep.Value(run.Id, key)),
                TypeCode.Double => Of(run => (double)sweep.Value(run.Id, key)),
                TypeCode.Boolean => Of(run => (bool)sweep.Value(run.Id, key)),
                _ => Of(run => sweep.Value(run.Id, key) as string ?? TomlText.Value(sweep.Value(run.Id, key))),
            };
        }

        table["model"] = Of(run => run.Reduced ? "reduced" : "full");
        table["status"] = Of(run => run.Outcome is null || run.Outcome.Stop == Stop.Failed ? "failed" : "done");
        table["stop_reason"] = Of(run => run.Reason);
        table["wall_s"] = Of(run => run.Seconds);
        table["estimated_concentration_error"] = Of(run => run.Outcome?.Estimate?.Value.Concentration ?? double.NaN);
        table["estimated_potential_error"] = Of(run => run.Outcome?.Estimate?.Value.Potential ?? double.NaN);
        table["warning"] = Of(run => run.Warnings.Count == 0 ? null : string.Join("; ", run.Warnings));
        table["steps"] = Of(run => run.Tables[0].Rows);
        table["end_time_s"] = Series("time_s", values => values[^1]);
        table["final_voltage_V"] = Series("voltage_V", values => values[^1]);
        table["final_charge_Ah"] = Series("transferred_charge_Ah", values => values[^1]);
        table["final_state_of_charge"] = Series("state_of_charge", values => values[^1]);
        table["final_plated_lithium_mol"] = Series("plated_lithium_mol", values => values[^1]);
        table["lowest_plating_overpotential_V"] = Series("min_plating_overpotential_V", Enumerable.Min);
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

        return table;
    }
}
