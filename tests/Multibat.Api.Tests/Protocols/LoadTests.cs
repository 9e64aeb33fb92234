namespace Multibat.Api.Tests;

/// <summary>Loads in amperes, watts and ohms, which refer to the real cell.</summary>
public static class LoadTests
{
    public static void AmperesNeedTheRealCellsArea()
    {
        Array.ForEach(["hold-skipped-silently", "milliamp-step"], name =>
            Refused(() => Steps(Runs(name)), "cell.area_m2", "C here")
        );
        Assert.Equal(2e-3 / 2e-4, Steps(Runs("milliamp-step").With("cell.area_m2", 2e-4))[^1].CurrentDensity, 1e-9);
        Assert.Equal(
            -20e-3 / 1e-2,
            Steps(Runs("hold-skipped-silently").With("cell.area_m2", 1e-2))[^1].CurrentDensity,
            0.01
        );
    }

    public static void AmperesWattsAndOhmsAreTheRealCells()
    {
        var cell = Runs("follow-amperes").With("cell.capacity_Ah", 3);
        Solution Of(Instruction step, Case? study = null) => Solve((study ?? cell).WithProtocol(step));
        var minute = TimeSpan.FromMinutes(1);
        var oneC = Of(Instruction.Discharge(Load.FromCRate(1)).For(minute));
        Assert.Equal(oneC["voltage_V"][^1], Solve(cell)["voltage_V"][^1], 1e-9);
        Assert.Equal(3, oneC["cell_current_A"][^1], 1e-12);
        var (watts, ohms) = (
            Of(Instruction.Charge(Load.FromWatts(5)).For(minute)),
            Of(Instruction.Discharge(Load.FromOhms(4)).For(minute))
        );
        Assert.Equal(-5, watts["cell_current_A"][^1] * watts["voltage_V"][^1], 2e-4);
        Assert.Equal(4, ohms["voltage_V"][^1] / ohms["cell_current_A"][^1], 2e-4);
        var partial = Of(Instruction.Discharge(Load.FromAmperes(6)).UntilReaching(Termination.AfterAmpereHours(0.5)));
        Assert.Equal(300, partial["time_s"][^1], 1e-3);
        var both = Of(Instruction.Discharge(Load.FromCRate(2)).For(minute), cell.With("cell.area_m2", 0.5));
        Assert.Equal(12, both["current_density_A_m2"][^1], 1e-12);
        Refused(() => Of(Instruction.Discharge(Load.FromWatts(5)).For(minute), Runs("power")), "5 W", "cell.area_m2");
    }

    public static void AResistorEmptiesACellWithoutReversingIt()
    {
        var run = Solve(
            Case.Parse(
                """
                edition = 2
                electrode = { size = { x = 12, y = 12, z = 24 }, voxel_size_um = 1, particle_radius_um = 4 }
                cell = { area_m2 = 1e-4, initial_stoichiometry = 0.5 }
                solver.cell_size_um = 4
                protocol.steps = ["Discharge at 10 Ohm for 2 hours"]
                """
            )
        );
        Assert.Equal(7200, run["time_s"][^1]);
        Assert.InRange(run["voltage_V"].Min(), -1e-4, 1e-4);
        Assert.Equal(run["voltage_V"][^1], 10 * run["cell_current_A"][^1], 1e-6);
    }
}
