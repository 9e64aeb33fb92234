namespace Multibat.Api.Tests;

/// <summary>Runs that must finish, though a surface fills, a pore dries or the first step is hard.</summary>
public static class RobustnessTests
{
    public static void AFullSurfaceEndsItsStepAndNotTheRun()
    {
        var run = Solve(Runs("cutoff-not-reached"));
        Assert.Equal(2.9, EndOf(run, 0, "voltage_V"), 2e-4);
        Assert.Equal(4.15, EndOf(run, 1, "voltage_V"), 2e-4);
    }

    [Tagged(Tag.Long)]
    public static void ASurfaceThatFillsEverywhereAtOnceStopsAtTheCellsBound()
    {
        var study = Runs("runaway-on-cut-cells");
        var outcome = Workflow.solve(OptionsModule.defaults, Lab.CellOf(study), Lab.StepsOf(study)).Run.Outcome;
        Assert.Contains("lower bound of -2 V, as the electrode's surface is full", outcome.Reason);
    }

    public static void ADryPoreEndsNothing()
    {
        var run = Solve(Runs("dry-voxel-stops-run").With("materials.bpx", Data(PouchCell)));
        Assert.Equal(2.7, EndOf(run, 0, "voltage_V"), 2e-4);
        Assert.Equal(600, EndOf(run, 1, "time_s") - EndOf(run, 0, "time_s"), 1e-6);
    }

    public static void NoVoxelIsFullerThanFull()
    {
        var fields = Solve(Runs("overfull-voxels")).Run.Snapshots.Head.ActiveConcentration.ToArray();
        Assert.InRange(fields.Where(double.IsFinite).Max(), 0.99 * 31920, 31920);
    }

    public static void HardStartsFinish()
    {
        Assert.Equal(60, Solve(Runs("hold-from-empty"))["time_s"][^1]);
        Assert.NotNull(Solve(Runs("coarse-until-plating")).Run.Outcome.Onset);
        Assert.Contains("skipped", Solve(Runs("accurate-first-step")).Run.Outcome.Warnings.Single());
        Assert.Equal(4.2, Solve(Runs("accurate-cv-called-full"))["voltage_V"][^1], 1e-6);
    }

    public static void HardStartsOfMeasuredCellsFinish()
    {
        Solution With(string name, string file) => Solve(Runs(name).With("materials.bpx", Data(file)));
        Assert.Equal(
            1,
            With("plated-empty-anode", "bpx/nmc_pouch_cell_BPX_user-defined_hysteresis.json")["time_s"][^1]
        );
        Assert.Equal(1, With("accurate-cold-delithiation", PouchCell)["voltage_V"][^1], 2e-4);
        Assert.Equal(10, With("accurate-full-cell-from-empty", "bpx/lfp_18650_cell_BPX.json")["time_s"][^1]);
    }

    /// <summary>This potential rises by tenths of a volt within a thousandth of the range.</summary>
    public static void AHoldOnTheSteepEndOfLfpFinishes()
    {
        var study = Case.Parse(
            """
            edition = 2
            electrode = { model = "porous", particle_radius_um = 4.42 }
            cell = { temperature_K = 276.2, initial_state_of_charge = 0.03 }
            protocol.steps = ["Hold at 3.8 V for 1 hour or until C/20", "Discharge at C/2 until 3 V"]
            [materials]
            bpx_electrode = "positive"
            active = { diffusivity = 4.4e-15, rate_constant = 1.1e-6 }
            sei.model = "reaction-limited"
            """
        );
        var run = Solve(study.With("materials.bpx", Data("bpx/lfp_18650_cell_BPX.json")));
        Assert.Equal(3, EndOf(run, 1, "voltage_V"), 2e-4);
    }
}
