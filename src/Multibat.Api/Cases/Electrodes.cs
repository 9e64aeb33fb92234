namespace Multibat.Api.Cases;

/// <summary>The voxels of a run: its electrode, and its counter electrode if it has one.</summary>
internal sealed class Electrodes(Electrode working, Electrode? counter)
{
    private readonly Lazy<double>[] efficiencies =
    [
        .. new[] { working, counter }.Select(electrode => new Lazy<double>(() =>
            Analysis.solidEfficiency(Team.Single, electrode!)
        )),
    ];

    public Electrode Working => working;

    public Electrode? Counter => counter;

    public Electrode this[int side] => side == 0 ? working : counter!;

    /// <summary>A side's effective conductivity over that of its solid.</summary>
    public double SolidEfficiency(int side) => efficiencies[side].Value;
}
