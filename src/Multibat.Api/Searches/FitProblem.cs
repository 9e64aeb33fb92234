using Multibat.Api.Cases;
using Multibat.Api.Measurements;
using Multibat.Api.Studies;

namespace Multibat.Api.Searches;

/// <summary>Least squares over a case's measurements. Those with the same set share a run.</summary>
internal sealed class FitProblem : SearchProblem
{
    /// <summary>
    /// A move that lowers the sum of squares by less than this share of the mean squared residual is well inside the
    /// uncertainty.
    /// </summary>
    private const double LeastGain = 0.2;

    /// <summary>
    /// Where the misfit is far above the noise, the least gain is this share of the sum's excess over the noise.
    /// </summary>
    private const double LeastShare = 1e-3;

    /// <summary>The floor on that mean squared residual, in squared uncertainties.</summary>
    private const double LeastMeanSquare = 0.01;

    /// <summary>
    /// Two models differ if the root mean square of their gap exceeds one uncertainty and this share of the misfit.
    /// </summary>
    private const double MostGapShare = 0.2;

    private readonly List<Measurement> measured;
    private readonly int[] trialOf;
    private readonly double[] observed;
    private readonly double[] uncertainties;

    public FitProblem(Plan plan)
        : base(plan, "fit", plan.Aims.FitRanges)
    {
        measured = plan.Aims.Measurements;
        if (measured.Count == 0)
        {
            throw new InputException(
                "The case has nothing to fit to. Add a table [[measured]] with file = \"discharge.csv\"."
            );
        }

        static string SetOf(Measurement own) =>
            string.Join(
                ',',
                own.Set.Select(pair => $"{pair.Key}={TomlText.Value(pair.Value)}").Order(StringComparer.Ordinal)
            );
        var sets = measured.Select(SetOf).Distinct().ToList();
        trialOf = [.. measured.Select(own => sets.IndexOf(SetOf(own)))];
        Trials = [.. measured.DistinctBy(SetOf).Select(own => new Trial(0, [.. own.Set]))];
        observed = InOrder([.. measured.Select(own => own.Observed)]);
        uncertainties = InOrder([.. measured.Select(own => own.Uncertainties)]);
    }

    public override IReadOnlyList<Trial> Trials { get; }

    /// <summary>The lengths of the curves, whose residuals come first.</summary>
    public int[] CurveLengths => [.. measured.Select(own => own.Times.Length).Where(length => length > 0)];

    public override double[] Extract(int trial, FinishedRun run) =>
        [.. measured.Where((_, index) => trialOf[index] == trial).SelectMany(own => own.VoltsOf(run.Record.Tables[0]))];

    public override double[] Outputs(IReadOnlyList<Evaluation> trials) =>
        [.. InOrder(Simulated(trials)).Select((value, k) => (value - observed[k]) / uncertainties[k])];

    /// <summary>By measurement, what its run gives for each observed value.</summary>
    public List<double[]> Simulated(IReadOnlyList<Evaluation> trials) =>
        [
            .. measured.Select(
                (own, index) =>
                {
                    var run = trials[trialOf[index]];
                    var first = measured
                        .Take(index)
                        .Where((_, other) => trialOf[other] == trialOf[index])
                        .Sum(other => other.Times.Length);
                    return run.HasFailed
                        ? Array.ConvertAll(own.Observed, _ => double.NaN)
                        :
                        [
                            .. run.Extracts.AsSpan(first, own.Times.Length),
                            .. own.Values.Select(value => run[value.Column]),
                        ];
                }
            ),
        ];

    /// <summary>The rows of measured.parquet, with the residuals before the fit and with each point left out.</summary>
    public Storage.Table Compared(
        IReadOnlyList<Evaluation> fitted,
        IReadOnlyList<Evaluation> unfitted,
        IReadOnlyList<double> leftOut
    )
    {
        var simulated = Simulated(fitted);
        var table = Storage.Table.Concat([
            .. measured.Select((own, index) => Comparison.Rows(index, own, trialOf[index], simulated[index])),
        ]);
        var times = table.Column<double>("time_s");
        table = table.Pick([.. Enumerable.Range(0, table.Rows).OrderBy(row => double.IsNaN(times[row]))]);
        table["unfitted_residual"] = Outputs(unfitted).Zip(uncertainties, (miss, unit) => miss * unit).ToArray();
        table["left_out_residual"] = leftOut.Zip(uncertainties, (miss, unit) => miss * unit).ToArray();
        return table;
    }

    public override double[] Search(Lookup lookup, double[] start, bool refines)
    {
        var middle = Array.ConvertAll(start, _ => 0.5);
        return LeastSquares.descend(
            lookup.Function,
            lookup.Steps,
            refines || UnitCube.isSound(lookup.At(start)) ? start : middle
        );
    }

    public override bool Differ(double[] full, double[] reduced) =>
        !(Comparison.Rms(full.Zip(reduced, (a, b) => a - b)) <= Math.Max(1, MostGapShare * Comparison.Rms(full)));

    public override bool IsSettled(double[] full, double[] promised) =>
        LeastSquares.squares(full) is var sum
        && sum - LeastSquares.squares(promised)
            <= Math.Max(LeastGain * Math.Max(LeastMeanSquare, sum / full.Length), LeastShare * (sum - full.Length));

    public override (int, double) Rank(double[] outputs) => (0, LeastSquares.squares(outputs));

    /// <summary>
    /// Puts each measurement's numbers in the order of the residuals: all curves first, and then all values.
    /// </summary>
    private double[] InOrder(List<double[]> each) =>
        [
            .. each.SelectMany((own, index) => own[..measured[index].Times.Length]),
            .. each.SelectMany((own, index) => own[measured[index].Times.Length..]),
        ];
}
