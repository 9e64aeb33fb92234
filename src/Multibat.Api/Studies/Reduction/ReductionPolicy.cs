using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>
/// Whether a reduced model will pay, decided from the case before anything is solved. <paramref name="Declines"/> tells
/// whether the runs then use the full model.
/// </summary>
internal sealed record ReductionPolicy(string Cause, bool Declines)
{
    /// <summary>Below so many cells, a model whose coefficients vary is no faster than the full one.</summary>
    private const int FewestCells = 2000;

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

        // A case that states its training runs gets them.
        var isGreedy = reduction.Training is null;
        var training = isGreedy
            ? 2 + reduction.Ranges.Length
            : Math.Pow(reduction.Training!.Value, reduction.Ranges.Length);
        var varies = ChemistryModule
            .ofModel(Assembler.preview(setup.Problem))
            .Media.Any(medium => medium.Diffusivity?.Value.Property.Constant is null && medium.Volume > 0);
        var isSlow = varies && isGreedy && Cells(setup) < FewestCells;
        return isSlow
                ? new(
                    "a reduced model of so small a cell is no faster",
                    setup.Edition.DeclinesReduction || runs <= reduction.MaxRuns
                )
            : runs <= training
                ? new(
                    $"training takes about {training} full runs, and the case has {runs}",
                    isGreedy && setup.Edition.DeclinesReduction
                )
            : null;
    }

    /// <summary>What a run has that no reduced model holds.</summary>
    public static string? Obstacle(Setup setup) =>
        TrainingDomainModule.obstacle(Assembler.preview(setup.Problem))?.Value;

    /// <summary>Those of the working electrode, where the case tells them. A cut cell counts as four.</summary>
    private static double Cells(Setup setup) =>
        setup.Electrodes.All(own => own.Design.IsPorous) ? 0
        : setup.Working.Generator is not { } own ? double.PositiveInfinity
        : (double)own.Size.X
            * own.Size.Y
            * own.Size.Z
            * (setup.HasCutCells ? 4 * Math.Pow(own.VoxelSize * 1e6 / setup.CellSizeUm, 3) : 1);
}
