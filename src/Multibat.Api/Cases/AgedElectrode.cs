using MathNet.Numerics.RootFinding;

namespace Multibat.Api.Cases;

/// <summary>
/// An electrode of a BPX file that has lost some active material. The loss scales c_max, which in a porous-electrode
/// model is the same as less volume and surface of equal particles, and leaves the pores as they are.
/// </summary>
/// <param name="Ocp">Its potential.</param>
/// <param name="Capacity">The lithium that it could hold when fresh, in mol/m².</param>
/// <param name="Low">The lower end of its stoichiometry window.</param>
/// <param name="High">The upper end.</param>
/// <param name="Lost">The share of its active material that is lost.</param>
internal sealed record AgedElectrode(Property Ocp, double Capacity, double Low, double High, double Lost)
{
    /// <summary>The nearest that a window comes to an empty or a full electrode.</summary>
    private const double Margin = 1e-4;

    /// <summary>
    /// The windows of a cell that has also lost a share of its lithium. At each end, Qn x + Qp y is that much below the
    /// fresh cell's, and Up(y) − Un(x) is the fresh cell's, or as near as the electrodes allow. Null if nothing is
    /// left.
    /// </summary>
    public static (AgedElectrode Negative, AgedElectrode Positive)? Balance(
        AgedElectrode negative,
        AgedElectrode positive,
        double lostLithium
    )
    {
        var (qn, qp) = (negative.Capacity * (1 - negative.Lost), positive.Capacity * (1 - positive.Lost));
        (double X, double Y) End(double freshX, double freshY)
        {
            var lithium = (1 - lostLithium) * ((negative.Capacity * freshX) + (positive.Capacity * freshY));
            double Y(double x) => (lithium - (qn * x)) / qp;
            double Excess(double x) =>
                positive.Ocp.At(Y(x)) - negative.Ocp.At(x) - positive.Ocp.At(freshY) + negative.Ocp.At(freshX);
            var (least, most) = (
                Math.Max(Margin, (lithium - (qp * (1 - Margin))) / qn),
                Math.Min(1 - Margin, (lithium - (qp * Margin)) / qn)
            );
            var found =
                !(least < most) ? double.NaN
                : Excess(least) >= 0 ? least
                : Excess(most) <= 0 ? most
                : Bisection.TryFindRoot(Excess, least, most, 1e-10, 100, out var root) ? root
                : double.NaN;
            return (found, Y(found));
        }

        var (empty, full) = (End(negative.Low, positive.High), End(negative.High, positive.Low));
        return empty.X < full.X && full.Y < empty.Y
            ? (negative with { Low = empty.X, High = full.X }, positive with { Low = full.Y, High = empty.Y })
            : null;
    }
}
