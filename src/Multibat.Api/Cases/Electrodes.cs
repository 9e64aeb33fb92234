using System.Collections.Concurrent;

namespace Multibat.Api.Cases;

/// <summary>The voxels of a run: its electrode, and its counter electrode if it has one.</summary>
internal sealed class Electrodes(Electrode working, Electrode? counter)
{
    private readonly ConcurrentDictionary<(int, double?), Lazy<double>> efficiencies = new();

    public Electrode Working => working;

    public Electrode? Counter => counter;

    public Electrode this[int side] => side == 0 ? working : counter!;

    /// <summary>
    /// A side's effective conductivity over that of its solid, on cut cells of a size or else on its voxels.
    /// </summary>
    public double SolidEfficiency(int side, double? cellSize) =>
        this[side].Makeup.Porous?.Value.SolidEfficiency
        ?? efficiencies
            .GetOrAdd((side, cellSize), _ =>
                new(() => Analysis.solidEfficiency(Team.Single, cellSize.ToOption(), this[side]))
            )
            .Value;
}
