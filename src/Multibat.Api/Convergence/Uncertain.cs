using MathNet.Numerics.Distributions;
using MathNet.Numerics.Statistics;

namespace Multibat.Api;

/// <summary>A result with its uncertainties, each the half width of an interval of about 95 %.</summary>
public sealed class Uncertain
{
    /// <summary>
    /// The error that first-order convergence would leave is multiplied by this, as in Roache's grid convergence index.
    /// </summary>
    private const double Safety = 1.25;

    /// <summary>
    /// The grid's uncertainty is at least this multiple of the spread between the grids, as two of them may agree by
    /// chance.
    /// </summary>
    private const double SpreadFactor = 2;

    /// <param name="name">Its column.</param>
    /// <param name="runs">The study.</param>
    /// <param name="valueOf">A run's result; NaN if it has none.</param>
    /// <param name="floor">The error that the time steps may leave.</param>
    internal Uncertain(string name, Refinements runs, Func<Refinement, double> valueOf, double floor)
    {
        var (finest, usual) = (runs.Grids[0], valueOf(runs.Base));
        (Name, AsGiven, Value) = (name, valueOf(runs.Own), valueOf(finest));
        double Left(Refinement coarser) =>
            Math.Abs(valueOf(coarser) - Value)
            * finest.CellSizeUm!.Value
            / (coarser.CellSizeUm!.Value - finest.CellSizeUm.Value);
        var values = runs.Grids.Select(valueOf).ToList();
        var cells = Math.Max(Safety * Left(runs.Grids[^1]), SpreadFactor * (values.Max() - values.Min()));
        var voxels = runs.FinerVoxels is { } finer
            ? Safety * Math.Abs(valueOf(finer) - usual) * finer.Oversampling!.Value
            : 0;

        // These errors are biases that may all have one sign, so they add linearly and not in squares.
        FromGrid = cells + voxels + floor;

        var seeds = runs.Seeds.Select(valueOf).ToList();
        var scatter =
            seeds.Count > 1 ? StudentT.InvCDF(0, 1, seeds.Count - 1, 0.975) * seeds.StandardDeviation() : double.NaN;
        FromSeed = scatter;
        Mean = seeds.Count > 1 ? seeds.Average() + Value - usual : double.NaN;
        MeanUncertainty = double.Hypot(FromGrid, scatter / Math.Sqrt(seeds.Count));
    }

    /// <summary>A column of runs.parquet, or mean_voltage_V.</summary>
    public string Name { get; }

    /// <summary>What the case itself gives.</summary>
    public double AsGiven { get; }

    /// <summary>The result of the case's own structure on the finest grid. NaN if that run has none.</summary>
    public double Value { get; }

    /// <summary>How far a still finer grid, or finer voxels, may move the value.</summary>
    public double FromGrid { get; }

    /// <summary>How far one structure may lie from the mean of all; NaN for an image.</summary>
    public double FromSeed { get; }

    /// <summary>The uncertainty from the grid and from the seed together.</summary>
    public double Uncertainty => double.IsNaN(FromSeed) ? FromGrid : double.Hypot(FromGrid, FromSeed);

    /// <summary>The mean over the seeds, moved by what the finest grid changed; NaN for an image.</summary>
    public double Mean { get; }

    /// <summary>The uncertainty of that mean, from the grid and from the number of seeds.</summary>
    public double MeanUncertainty { get; }
}
