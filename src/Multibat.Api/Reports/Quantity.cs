using System.Globalization;

namespace Multibat.Api.Reports;

/// <summary>
/// A column of the runs as people read it. Without <paramref name="Decimals"/> it has three significant digits.
/// </summary>
internal sealed record Quantity(string Column, string Words, string Unit = "", double Scale = 1, int? Decimals = null)
{
    private static readonly Quantity[] Known =
    [
        new("onset_state_of_charge", "State of charge at the onset", "%", 100, 1),
        new("detectable_onset_state_of_charge", "Detectable onset", "%", 100, 1),
        new("final_state_of_charge", "Final state of charge", "%", 100, 1),
        new("onset_time_s", "Time of the onset", "s"),
        new("onset_depth_um", "Onset's distance from the separator", "µm", 1, 1),
        new("lowest_plating_overpotential_V", "Least plating overpotential", "mV", 1e3, 1),
        new("final_voltage_V", "Final voltage", "V", 1, 4),
        new("voltage_V", "Voltage", "V", 1, 4),
        new("voltage_rms_V", "Gap to the measured voltage", "mV", 1e3, 1),
        new("end_time_s", "Duration", "s"),
        new("wall_s", "Time to solve", "s"),
        new("final_plated_lithium_mol", "Plated lithium at the end", "pmol", 1e12),
        new("final_dead_lithium_mol", "Dead lithium at the end", "pmol", 1e12),
        new("estimated_voltage_error_V", "Estimated error in the voltage", "mV", 1e3),
        new("estimated_onset_error", "Estimated error in the onset", "points", 100),
        new("estimated_concentration_error", "Estimated error in the concentration", "%", 100),
        new("porosity", "Porosity", "", 1, 3),
        new("tortuosity_z", "Tortuosity factor", "", 1, 2),
    ];

    /// <summary>The unit in brackets, after a space.</summary>
    public string InUnit => Unit.Length == 0 ? "" : $" ({Unit})";

    public static Quantity Of(string column) =>
        Array.Find(Known, known => known.Column == column) ?? new(column, column);

    /// <summary>Three significant digits, but all those of a whole number up to a million.</summary>
    public static string Round(double value, int digits = 3) =>
        Text.Words.Short(
            Math.Abs(value) >= Math.Pow(10, digits) && Math.Abs(value) < 1e6
                ? Math.Round(value)
                : Text.Words.Rounded(value, digits)
        );

    public double[] Scaled(IEnumerable<double> values) => [.. values.Select(value => value * Scale)];

    /// <summary>Empty for a value that is missing.</summary>
    public string Number(double value) =>
        !double.IsFinite(value) ? ""
        : Decimals is { } places
            ? (Math.Round(value * Scale, places) + 0.0).ToString($"F{places}", CultureInfo.InvariantCulture)
        : Round(value * Scale);

    public string Show(double value) => double.IsFinite(value) ? $"{Number(value)} {Unit}".TrimEnd() : "none";

    /// <summary>A difference: millivolts for volts, and points for per cent.</summary>
    public string ShowGap(double gap) =>
        (
            Unit is "V" or "mV" ? this with { Unit = "mV", Scale = 1e3, Decimals = null }
            : Unit == "%" ? this with { Unit = "points" }
            : this
        ).Show(gap);
}
