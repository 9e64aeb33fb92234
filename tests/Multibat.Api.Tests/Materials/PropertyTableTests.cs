namespace Multibat.Api.Tests;

/// <summary>Properties given as tables that are unsorted, noisy or too short.</summary>
public static class PropertyTableTests
{
    public static void ATableIsSortedButNotOneThatRisesOrLoops()
    {
        Refused(() => Runs("soc-column").ToToml(), "materials.active.ocv rises", "state of charge");
        Assert.Equal(0.105, Steps(Runs("unsorted-ocv"))[^1].Voltage, 1e-6);
        Assert.Contains("sorted", Runs("unsorted-ocv").Notes.Single());
        Refused(
            () =>
                Case.Parse(
                        Small
                            + "[materials.active]\nocv = { x = [0, 0.3, 0.6, 1, 0.7, 0.4, 0.1], y = [9, 6, 3, 1, "
                            + "3, 6, 9] }"
                    )
                    .ToToml(),
            "two branches"
        );
        Refused(
            () =>
                Case.Parse(Small + "[materials.active]\nocv = { x = [0, 0.5, 1, 0.5], y = [1, 0.5, 0, 0.4] }").ToToml(),
            "x = 0.5 twice"
        );
    }

    public static void ANoisyPotentialEndsWhenTheSmoothOneDoes()
    {
        var (noisy, smooth) = (
            Solve(Runs("noisy-ocv")),
            Solve(Runs("noisy-ocv").With("materials.active.ocv", "noisy-ocv-smooth.csv"))
        );
        Assert.Equal(1, noisy["time_s"][^1] / smooth["time_s"][^1], 1e-3);
        Assert.Contains("largest change is 2.48 mV", noisy.Run.Outcome.Warnings.Single());
        var repeated = Case.Parse(
            Small + "[materials.active]\nocv = { x = [0, 0.5, 0.5, 1], y = [1, 0.201, 0.199, 0] }"
        );
        Assert.Contains("averaged. The largest change is 0.001", repeated.Notes.Single());
        Assert.Equal(0.2, Lab.CellOf(repeated).Cell.Materials.Active.Ocv.At(0.5), 1e-12);
        var measured = Runs("noisy-ocv").With("materials.active.ocv", Data("curves/graphite_LGM50_ocp_Chen2020.csv"));
        Assert.Equal(
            0.8,
            Solve(measured.Set("protocol.steps=['Delithiate at C/10 until 0.8 V']"))["voltage_V"][^1],
            2e-4
        );
    }

    [Tagged(Tag.Long)]
    public static void AShortTableKeepsItsEndValues()
    {
        var run = Solve(Runs("table-runs-negative"));
        var spelt = Runs("table-runs-negative")
            .Set(
                "materials.electrolyte.diffusivity={x=[0,700,1000,1300,9000],"
                    + "y=[2.5e-10,2.5e-10,1.5e-10,0.5e-10,0.5e-10]}"
            );
        Assert.Equal(Solve(spelt)["voltage_V"][^1], run["voltage_V"][^1], 1e-6);
        Assert.Contains("electrolyte.diffusivity is tabulated from x = 700 to 1300", run.Run.Outcome.Warnings.Single());
        var cell = Runs("dry-voxel-stops-run")
            .With("materials.bpx", Data("bpx/lgm50_chen2020.json"))
            .Set("electrode.size={x=12,y=12}");
        Assert.Equal(
            2.5,
            Solve(cell.Set("protocol.steps=['Discharge at 1C until 2.5 V']").WithToleranceVolts(2e-3))["voltage_V"][^1],
            2e-4
        );
    }
}
