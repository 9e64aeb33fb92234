using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>
/// A reason why a reduced model will not pay, found from the case before anything is solved. If <paramref
/// name="Declines"/> is set, the runs use the full model; otherwise the user only gets a note.
/// </summary>
internal sealed record ReductionPolicy(string Cause, bool Declines)
{
    /// <summary>
    /// Below this many cells, a reduced model whose coefficients vary is no faster than the full one.
    /// </summary>
    private const int FewestCells = 2000;

    /// <summary>The number of voxels that one cut cell counts as in that size.</summary>
    private const int VoxelsPerCutCell = 4;

    public Diagnostic Note =>
        Codes.reductionDoesNotPay.Say(
            Declines
                ? $"The runs use the full model, as {Cause}."
                : $"The full model would be faster, as {Cause}. Set reduction = false."
        );

    /// <summary>Null if nothing speaks against reducing so many runs.</summary>
    public static ReductionPolicy? Of(Setup setup, int runs)
    {
        if (setup.Reduction is not { } reduction)
        {
            return null;
        }

        if (Obstacle(setup) is { } obstacle)
        {
            return setup.Edition.DeclinesReduction ? new($"a reduced model cannot hold {obstacle}", true) : null;
        }

        // Only greedy training is declined: a case that states its training runs gets them.
        var isGreedy = reduction.Training is null;
        var training = isGreedy
            ? 2 + reduction.Ranges.Length
            : Math.Pow(reduction.Training!.Value, reduction.Ranges.Length);
        var varies = ChemistryModule
            .ofModel(Assembler.preview(setup.Problem))
            .Media.Any(medium => medium.Diffusivity?.Value.Property.Constant is null && medium.Volume > 0);
        if (varies && isGreedy && Cells(setup) < FewestCells)
        {
            var declines = setup.Edition.DeclinesReduction || runs <= reduction.MaxRuns;
            return new("a reduced model of so small a cell is no faster", declines);
        }

        if (runs <= training)
        {
            var declines = isGreedy && setup.Edition.DeclinesReduction;
            return new($"training takes about {training} full runs, and the case has {runs}", declines);
        }

        return null;
    }

    /// <summary>The feature of a run that a reduced model cannot represent, in words; null if there is none.</summary>
    public static string? Obstacle(Setup setup) =>
        TrainingDomainModule.obstacle(Assembler.preview(setup.Problem))?.Value;

    /// <summary>
    /// The size of the working electrode's grid, in voxels or their equivalent. It is 0 for a porous cell, and infinite
    /// for an image, whose size the case does not tell.
    /// </summary>
    private static double Cells(Setup setup) =>
        setup.Electrodes.All(own => own.Design.IsPorous) ? 0
        : setup.Working.Generator is not { } own ? double.PositiveInfinity
        : (double)own.Size.X
            * own.Size.Y
            * own.Size.Z
            * (setup.HasCutCells ? VoxelsPerCutCell * Math.Pow(own.VoxelSize * 1e6 / setup.CellSizeUm, 3) : 1);
}
