using MathNet.Numerics.Distributions;
using MathNet.Numerics.Statistics;
using Multibat.Api.Storage;

namespace Multibat.Api.Reports;

/// <summary>The sentence that a report starts with: when and where plating starts, and how sure that is.</summary>
internal static class Answer
{
    /// <summary>The least uncertainty of the onset that is shown. A smaller one would round to 0.0 %.</summary>
    private const double LeastUncertaintyShown = 5e-4;

    private static readonly Quantity Charge = Quantity.Of("onset_state_of_charge");
    private static readonly Quantity Time = Quantity.Of("onset_time_s");
    private static readonly Quantity Depth = Quantity.Of("onset_depth_um");
    private static readonly Quantity Margin = Quantity.Of("lowest_plating_overpotential_V");
    private static readonly Quantity Detectable = Quantity.Of("detectable_onset_state_of_charge");

    /// <summary><paramref name="converged"/> is the onset with its uncertainty, if the folder holds that.</summary>
    public static string Of(Table runs, Design design, (double Value, double Uncertainty)? converged)
    {
        double[] Values(Quantity quantity) => runs.GetValueOrDefault(quantity.Column) as double[] ?? [];
        var plating = Enumerable
            .Range(0, runs.Rows)
            .Where(row => double.IsFinite(Values(Charge)[row]))
            .OrderBy(row => Values(Charge)[row])
            .ToList();
        var ran = Enumerable
            .Range(0, runs.Rows)
            .Where(row => runs.Column<string>("status")[row] != "failed" && double.IsFinite(Values(Margin)[row]))
            .ToList();
        var failed = runs.Column<string>("status").Count(status => status == "failed") is var count and > 0
            ? $" {count} of {runs.Rows} runs failed; the table of runs gives the causes."
            : "";
        if (plating.Count == 0)
        {
            var nearest = ran.OrderBy(row => Values(Margin)[row]).FirstOrDefault();
            return ran.Count == 0
                ? "No run has a result." + failed
                : $"No lithium plates{(ran.Count > 1 ? $" in any of the {ran.Count} runs" : "")}. The plating "
                    + $"overpotential stays at {Margin.Show(Values(Margin)[nearest])} or above"
                    + $"{(ran.Count > 1 ? $", which it reaches with {design.Label(nearest)}" : "")}.{failed}";
        }

        string Span(Quantity quantity) =>
            Values(quantity).Where(double.IsFinite).Order().ToList() is var known
            && quantity.Number(known[0]) == quantity.Number(known[^1])
                ? quantity.Show(known[0])
                : $"{quantity.Number(known[0])} to {quantity.Show(known[^1])}";
        string At(double value, double doubt) =>
            $"Plating starts at {Charge.Number(value)}"
            + (doubt >= LeastUncertaintyShown ? $" ± {Charge.Number(doubt)}" : "")
            + $" % state of charge, after {Span(Time)}, {Span(Depth)} from the separator.";
        var onsets = plating.ConvertAll(row => Values(Charge)[row]);
        var estimate = Values(Quantity.Of("estimated_onset_error")).FirstOrDefault(double.NaN);
        var sentence =
            converged is var (value, uncertainty)
                ? $"{At(value, uncertainty)} The interval holds the grid and the seed to about 95 %."
            : runs.Rows == 1
                ? $"{At(onsets[0], estimate)} This is one structure on one grid; converge gives the uncertainty "
                    + "from both."
            : !design.Varies && plating.Count == runs.Rows
                ? $"{At(onsets.Mean(), OfMean(onsets))} This is the mean of "
                    + $"{onsets.Count} structures with its 95 % interval; they range over {Span(Charge)}."
            : $"Plating starts in {plating.Count} of {runs.Rows} runs, at {Span(Charge)} state of charge and "
                + $"{Span(Depth)} from the separator. It starts first with {design.Label(plating[0])}.";
        return sentence
            + (Values(Detectable).Any(double.IsFinite) ? $" Dead lithium can be detected from {Span(Detectable)}." : "")
            + failed;
    }

    /// <summary>Half the 95 % interval of some values' mean.</summary>
    private static double OfMean(List<double> values) =>
        StudentT.InvCDF(0, 1, values.Count - 1, 0.975) * values.StandardDeviation() / Math.Sqrt(values.Count);
}
