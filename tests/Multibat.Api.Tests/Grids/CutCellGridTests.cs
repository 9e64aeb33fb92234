namespace Multibat.Api.Tests;

/// <summary>The onset of plating on cut cells, and the warning of a coarse grid.</summary>
public static class CutCellGridTests
{
    public static void ACoarseGridWarnsWithoutMakingARunUntrusted()
    {
        using var scratch = new Scratch();
        var summary = Lab.RunAsync(
            Case.Parse("edition = 2\n" + Small + Reducing).WithCutCellMicrometres(6),
            scratch["a"],
            settings: OneThread
        ).Result;
        Assert.Contains("too coarse", summary.ToString());
        Assert.Equal("reduced", Results.Open(scratch["a"]).RunTable.Column<string>("model")[0]);
        var notes = new Collector<string>();
        Lab.RunAsync(Case.Parse(Small), scratch["b"], settings: OneThread with { Notes = notes }).Wait();
        Assert.Contains(notes, note => note.Contains("too coarse"));
        Assert.Null(Results.Open(scratch["b"]).RunTable.Column<string?>("warning")[0]);
        Assert.Equal(0, summary.Untrusted);
    }

    public static void TheFineAnodePlatesAtItsConvergedOnset() => PlatesAt(0.498, cellMicrometres: 2);

    [Tagged(Tag.Long)]
    public static void TheFineAnodeKeepsItsOnsetOnOtherGrids()
    {
        PlatesAt(0.500, cellMicrometres: 4);
        PlatesAt(0.500, cellMicrometres: 1.7);
        PlatesAt(0.502, cellMicrometres: 1);
        PlatesAt(0.502, cellMicrometres: 0.5);
    }

    public static void VoxelsThatAreNoCubesGiveTheSameOnset()
    {
        using var scratch = new Scratch();
        var study = Case.Load(InRepository("tests/reference/fine/case.toml")).WithCutCellMicrometres(2);
        var fine = Lab.Generate(study);
        var thinned = ElectrodeModule.ofPhases(
            new Shape(112, 112, 140),
            fine.VoxelSize,
            [.. fine.Voxels.Chunk(112 * 112).Where((_, z) => z % 2 == 0).SelectMany(slice => slice)]
        );
        Lab.WriteImage(thinned, scratch["thinned.npy"]);
        var stretched = study
            .With("electrode.image", scratch["thinned.npy"])
            .Set("electrode.voxel_size_um=[0.25, 0.25, 0.5]");
        Assert.Equal(
            0.495,
            System.Reactive.Linq.Observable.Wait(Lab.Simulate(stretched, settings: OneThread)).StateOfCharge,
            0.015
        );
    }

    /// <summary>
    /// The fine anode's onset is the state of charge that docs/validation.md gives for a grid, to its last digit. The
    /// converged onset is 49.5 ± 0.5 %.
    /// </summary>
    private static void PlatesAt(double stateOfCharge, double cellMicrometres)
    {
        var study = Case.Load(InRepository("tests/reference/fine/case.toml")).WithCutCellMicrometres(cellMicrometres);
        Assert.Equal(stateOfCharge, Solve(study).Run.Outcome.Onset.Value.StateOfCharge, 0.001);
    }
}
