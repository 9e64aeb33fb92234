using Multibat.Api.Storage;

namespace Multibat.Api.Tests;

/// <summary>Convergence studies, which estimate the errors from the grid and from the seed.</summary>
public static class ConvergeTests
{
    public static void ConvergeCoversAFinerGridAndResumes()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(EditionTests.Second).WithCutCellMicrometres(1.76);
        var found = Lab.ConvergeAsync(study, scratch["a"], 3, OneThread).Result;
        var finer = System.Reactive.Linq.Observable.Wait(
            Lab.Simulate(study.WithCutCellMicrometres(0.44), settings: OneThread)
        );
        Assert.Equal(finer.StateOfCharge, found.Onset.Value, found.Onset.FromGrid);
        Assert.InRange(found.Onset.FromGrid, 1e-4, 0.05);
        Assert.InRange(found.Onset.FromSeed, 1e-3, 0.2);
        Assert.Equal(
            found.Onset.Uncertainty,
            Table.Read(scratch["a/convergence.parquet"]).Column<double>("uncertainty")[0]
        );
        Assert.Contains("Results and their uncertainty", File.ReadAllText(scratch["a/report.html"]));
        var seconds = Results.Open(scratch["a"]).RunTable.Column<double>("wall_s");
        Assert.Equal(found.ToString(), Lab.ConvergeAsync(study, scratch["a"], 3, OneThread).Result.ToString());
        Assert.Equal(seconds, Results.Open(scratch["a"]).RunTable.Column<double>("wall_s"));
    }

    public static void ConvergeTakesAnImageInTheVoxelScheme()
    {
        using var scratch = new Scratch();
        var found = Lab.ConvergeAsync(
            Case.Load(InRepository("tests/reference/stripping.toml")),
            scratch["a"],
            settings: OneThread
        ).Result;
        Assert.Equal(0, found.Failed);
        Assert.True(double.IsNaN(found.Voltage.FromSeed));
        Assert.NotEqual(found.Voltage.AsGiven, found.Voltage.Value);
        Assert.DoesNotContain("NaN", found.ToString());
    }
}
