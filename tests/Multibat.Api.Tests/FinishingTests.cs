using Multibat.Api.Storage;
using static Multibat.Api.Tests.FaultTests;

namespace Multibat.Api.Tests;

/// <summary>The inputs under tests/faults that must finish, and the protocols on real cells.</summary>
public static class FinishingTests
{
    private const string Pouch = "bpx/nmc_pouch_cell_BPX.json";

    public static void AFullSurfaceEndsItsStepAndNotTheRun()
    {
        var run = Solve(Runs("cutoff-not-reached"));
        Assert.Equal(2.9, EndOf(run, 0, "voltage_V"), 2e-4);
        Assert.Equal(4.15, EndOf(run, 1, "voltage_V"), 2e-4);
    }

    public static void ASurfaceThatFillsEverywhereAtOnceStopsAtTheCellsBound()
    {
        var study = Runs("runaway-on-cut-cells");
        var outcome = Workflow.solve(OptionsModule.defaults, Lab.CellOf(study), Lab.StepsOf(study)).Run.Outcome;
        Assert.Contains("lower bound of -2 V, as the electrode's surface is full", outcome.Reason);
    }

    public static void ADryPoreEndsNothing()
    {
        var run = Solve(Runs("dry-voxel-stops-run").With("materials.bpx", Data(Pouch)));
        Assert.Equal(2.7, EndOf(run, 0, "voltage_V"), 2e-4);
        Assert.Equal(600, EndOf(run, 1, "time_s") - EndOf(run, 0, "time_s"), 1e-6);
    }

    public static void NoVoxelIsFullerThanFull()
    {
        var fields = Solve(Runs("overfull-voxels")).Run.Snapshots.Head.ActiveConcentration.ToArray();
        Assert.InRange(fields.Where(double.IsFinite).Max(), 0.99 * 31920, 31920);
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
        Assert.Equal(1, With("accurate-cold-delithiation", Pouch)["voltage_V"][^1], 2e-4);
        Assert.Equal(10, With("accurate-full-cell-from-empty", "bpx/lfp_18650_cell_BPX.json")["time_s"][^1]);
    }

    public static void OperatorsPeriodsPowerAndLoopsAreObeyed()
    {
        Assert.Equal(3.9, Solve(Runs("operator"))["voltage_V"][^1], 2e-4);
        Assert.Subset(
            Solve(Runs("period"))["time_s"].Select(time => Math.Round(time, 6)).ToHashSet(),
            Enumerable.Range(1, 9).Select(k => 20.0 * k).ToHashSet()
        );
        var power = Solve(Runs("power"));
        Assert.All(power["current_density_A_m2"].Zip(power["voltage_V"]), row =>
            Assert.Equal(40, row.First * row.Second, 2e-3)
        );
        var looped = Solve(Runs("follow-for-longer").With("cell.capacity_Ah", 3600));
        Assert.Equal((100, 50), (looped["time_s"][^1], Math.Round(looped["cell_charge_Ah"][^1], 9)));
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

    public static void DriveCyclesRunOnThePouchCellWithTheirOwnCharge()
    {
        var cell = Case.Parse(
                "edition = 2\nelectrode = { size = { x = 6, y = 6 }, voxel_size_um = 2, particle_radius_um = 4 }\n"
                    + "counter_electrode.particle_radius_um = 4\nsolver.scheme = 'voxel'"
            )
            .With("materials.bpx", Data(Pouch));
        var run = Solve(cell.WithProtocol(Instruction.Follow(Data("curves/US06.csv"))));
        var rows = File.ReadLines(Data("curves/US06.csv")).Where(line => line[0] != '#').SkipLast(1);
        Assert.Equal(
            rows.Sum(line => Text.Words.Number(line.Split(',')[1])!.Value) / 3600,
            run["cell_charge_Ah"][^1],
            1e-12
        );
        Assert.InRange(run["time_s"].Length, 600, 1200);
        Assert.Contains(run.Run.Outcome.Warnings, words => words.Contains("beyond the cell's bounds"));
        var power = Solve(
            cell.With("cell.capacity_Ah", 3000)
                .WithStateOfCharge(0.8)
                .WithProtocol(Instruction.Follow(Data("curves/WLTC.csv")).For(TimeSpan.FromSeconds(15)))
        );
        var asked = Text.Words.Number(
            File.ReadLines(Data("curves/WLTC.csv")).Single(line => line.StartsWith("14.9,", StringComparison.Ordinal))[
                5..
            ]
        );
        Assert.Equal(1, power["cell_current_A"][^1] * power["voltage_V"][^1] / (1e3 * asked!.Value), 1e-4);
    }

    public static void ARepeatIsLeftAtItsLimitAndItsRoundsAreCycles()
    {
        using var scratch = new Scratch();
        var (cell, pause) = (Runs("power").With("cell.capacity_Ah", 2), TimeSpan.FromMinutes(2));
        Instruction[] pulse = [Instruction.Discharge(Load.FromCRate(1)).For(pause), Instruction.Rest().For(pause)];
        Instruction[] round =
        [
            Instruction.Charge(Load.FromAmperes(2)).For(pause),
            Instruction.Discharge(Load.FromAmperes(1)).For(pause * 1.5).Every(pause / 8),
        ];
        var study = cell.WithProtocol(
            Instruction.Repeat(50, pulse).UntilReaching(Termination.AfterAmpereHours(0.15)),
            Instruction.Repeat(2, round),
            Instruction.Charge(Load.FromCRate(1)).UntilReaching(Termination.AtStateOfCharge(0.74).OrAbove())
        );
        RunStudy(study, scratch["out"]);
        var cycles = Table.Read(scratch["out/cycles.parquet"]);
        double[] Rounded(string name) =>
            [.. cycles.Column<double>(name).Take(5).Select(value => Math.Round(value * 60, 4))];
        Assert.Equal([0, 1, 2, 3, 4, 5], cycles.Column<int>("cycle"));
        Assert.Equal([4, 4, 1, 3, 3], Rounded("discharge_capacity_Ah"));
        Assert.Equal([0, 0, 0, 4, 4], Rounded("charge_capacity_Ah"));
        Assert.Equal(0.75, Results.Open(scratch["out"]).Cycles().GetColumn<double>("coulombic_efficiency")[3], 1e-9);
        var mean = Scalar(
            $"SELECT avg(voltage_V) FROM '{scratch["out"]}/timeseries/*.parquet' WHERE cycle = 3 AND cell_current_A > 0"
        );
        Assert.Equal(0.05 * mean, cycles.Column<double>("discharge_energy_Wh")[3], 5e-4);
        Assert.Equal(0.74, Results.Open(scratch["out"]).RunTable.Column<double>("final_state_of_charge")[0], 1e-5);
        Assert.Equal(Solve(study)["cycle"], Solve(cell.WithSteps(Lab.StepsOf(study)))["cycle"]);
        Assert.Equal(Solve(study)["time_s"], Solve(Case.Parse(study.ToToml()))["time_s"]);
    }

    internal static Solution Solve(Case study)
    {
        var run = Workflow.solve(study.Plan.First.OptionsFor(1, default), Lab.CellOf(study), Lab.StepsOf(study));
        Assert.True(run.Run.Outcome.Stop == Stop.Completed, run.Run.Outcome.Reason);
        return run;
    }

    private static double EndOf(Solution run, int step, string column) =>
        run[column][Array.LastIndexOf(run["step"], step)];
}
