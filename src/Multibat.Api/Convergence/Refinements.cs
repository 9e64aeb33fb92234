using Multibat.Api.Cases;
using Multibat.Api.Text;

namespace Multibat.Api;

/// <summary>One run of a convergence study, as the values of the keys that it varies.</summary>
/// <param name="CellSizeUm">Null for the voxel scheme.</param>
/// <param name="Oversampling">Null unless the electrode is a coating.</param>
/// <param name="Seed">Null if no electrode is generated.</param>
internal sealed record Refinement(double? CellSizeUm, int? Oversampling, int? Seed);

/// <summary>The runs that show how much a case depends on its grid, its voxels and its seed.</summary>
internal sealed class Refinements
{
    /// <summary>The grids that are compared, the case's own among them.</summary>
    private const int GridCount = 3;

    /// <summary>A grid counts as finer only if its cells' side is below this share of the case's.</summary>
    private const double CoarsestFinerShare = 0.9;

    /// <summary>The sides of the finer grids, as shares of the case's.</summary>
    private static readonly double[] Finer = [0.7, 0.5];

    /// <summary>The same for a grid from the physics, which is as coarse as its aim allows.</summary>
    private static readonly double[] MuchFiner = [0.5, 0.3];

    private readonly Setup setup;
    private readonly string? generated;
    private readonly double usual;

    public Refinements(Setup setup, int seeds)
    {
        this.setup = setup;
        var sizes = setup.Located(() => DesignSizes.deciding(setup.Problem.Parts.Designs));
        var voxel = sizes.Max(size => size.Least) * 1e6;
        var given = setup.HasCutCells ? setup.CellSizeUm : sizes.Min(size => size.Usual) * 1e6;
        usual = Math.Max(given, Words.Rounded(voxel, 6));
        var drawn = Array.Find(setup.Electrodes, electrode => electrode.IsDrawn);
        generated = drawn?.Table;
        var times = drawn?.Coating is { } coating ? Targets.fineness(coating) : (int?)null;
        Base = new(usual, times, drawn?.Generator!.Seed);
        Own = setup.HasCutCells ? Base : Base with { CellSizeUm = null };

        // Cells of a whole number of voxels make even grids. Where the voxels allow fewer than two finer grids, coarser
        // ones stand in.
        var cells = usual / voxel;
        Grids =
        [
            .. (setup.GridFromPhysics ? MuchFiner : Finer)
                .Select(share => Math.Max(1, Math.Round(share * cells)))
                .Where(finer => finer < CoarsestFinerShare * cells)
                .Prepend(cells)
                .Concat([Math.Round(cells) + 1, Math.Round(cells) + 2])
                .Distinct()
                .Take(GridCount)
                .Order()
                .Select(side => side == cells ? Base : Base with { CellSizeUm = Words.Rounded(side * voxel, 6) }),
        ];
        FinerVoxels = times is null ? null : Base with { Oversampling = times + 1 };
        Seeds = drawn is null
            ? []
            : [.. Enumerable.Range(0, seeds).Select(k => Base with { Seed = unchecked(Base.Seed + k) })];
    }

    /// <summary>The case as it is.</summary>
    public Refinement Own { get; }

    /// <summary>The case on cut cells.</summary>
    public Refinement Base { get; }

    /// <summary>The runs on each grid, the finest first.</summary>
    public IReadOnlyList<Refinement> Grids { get; }

    public Refinement? FinerVoxels { get; }

    public IReadOnlyList<Refinement> Seeds { get; }

    /// <summary>All runs, the cheap ones first.</summary>
    public IReadOnlyList<Refinement> All =>
        [
            .. new[] { Own, Base }
                .Concat(Seeds)
                .Append(FinerVoxels)
                .Concat(Grids.Reverse())
                .OfType<Refinement>()
                .Distinct(),
        ];

    /// <summary>The swept keys, and their values in a run.</summary>
    public IEnumerable<(string Key, object Value)> Values(Refinement run)
    {
        if (!setup.HasCutCells)
        {
            yield return (Parameters.SchemeKey, run.CellSizeUm is null ? "voxel" : "cut-cell");
        }

        yield return (Parameters.CellSizeKey, run.CellSizeUm ?? usual);

        // Shells and intervals that do not follow the cells by themselves are refined in step with them.
        // The plated pieces stay, as they decide how much lithium can strip.
        var share = (run.CellSizeUm ?? usual) / usual;
        foreach (var (key, value) in setup.GridKeys.Where(own => own.Key != Parameters.CellSizeKey))
        {
            yield return (
                key,
                key switch
                {
                    Parameters.PlatedPieceKey => value,
                    Parameters.OuterShellKey => Words.Rounded((double)value * share, 6),
                    _ => Math.Clamp(
                        Math.Round((double)value / share),
                        Parameters.FewestIntervals,
                        Parameters.MostIntervals
                    ),
                }
            );
        }

        if (run.Oversampling is { } times)
        {
            yield return ($"{generated}.oversampling", (double)times);
        }

        if (run.Seed is { } seed)
        {
            yield return ($"{generated}.seed", (double)seed);
        }
    }
}
