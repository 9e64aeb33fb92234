namespace Multibat.Api.Tests;

/// <summary>Cases built from typed values: cells, electrodes, functions, steps and trained models.</summary>
public static class TypedInputTests
{
    private static readonly ProtocolStep[] Delithiation = [.. Workflow.steps(["Delithiate at 10 A/m2 for 20 s"])];

    /// <summary>
    /// A half cell with plated voxels, and a full cell of presets with a table and unequal coefficients.
    /// </summary>
    public static void ACellGoesIntoACaseAndComesBackTheSame()
    {
        var half = Case.Parse(Small);
        var full = Case.Parse(Small.Replace("foil_um = 0.44", ""))
            .Set("counter_electrode.size.z=9")
            .Set("materials.electrolyte.preset=carbonate")
            .Set("materials.active.preset=graphite")
            .Set("materials.active.conductivity={ x = [0, 1], y = [10, 30] }")
            .Set("materials.counter_active.anodic_transfer_coefficient=0.4")
            .WithKelvin(283);
        foreach (var study in new[] { half, full })
        {
            var model = Lab.CellOf(study);
            var typed = Case.FromModel(model).WithSteps(Lab.StepsOf(study)).WithTimeStep(TimeSpan.FromSeconds(2));
            Assert.Equal(Values(model), Values(Lab.CellOf(typed)));
            Assert.Equal(Steps(study), Steps(typed));
        }
    }

    public static void AnElectrodeInMemoryIsSweptAndItsFolderStandsAlone()
    {
        using var scratch = new Scratch();
        var cell = Lab.CellOf(Case.Parse(Small)).Cell;
        var study = Case.FromCell(cell).WithSteps(Delithiation).WithSweep("cell.temperature_K", 283, 298.15);
        var folder = RunStudy(study, scratch["out"]).Folder;
        var direct = Workflow.simulate(OptionsModule.defaults, cell, Delithiation).Steps.Last().Voltage;
        Assert.Equal(direct, Scalar($"SELECT final_voltage_V FROM '{folder}/runs.parquet' WHERE run_id = 1"), 1e-12);
        Assert.Equal(2, RunStudy(study.WithSweep("cell.temperature_K", 283, 298.15, 310), folder).Kept);
        Refused(
            () => RunStudy(study.WithElectrode(Lab.Generate(Case.Parse(Small).With("electrode.seed", 5))), folder),
            "another case"
        );
        Assert.Contains("3 done", Succeeds(RunTool("run", $"{folder}/case.toml", "--out", folder)));
        RunStudy(Case.Load($"{folder}/case.toml"), scratch["again"]);
        Assert.Equal(
            direct,
            Scalar($"SELECT final_voltage_V FROM '{scratch["again"]}/runs.parquet' WHERE run_id = 1"),
            1e-12
        );
    }

    public static void FunctionsAndTypedStepsRunInACase()
    {
        using var scratch = new Scratch();
        const string Key = "materials.active.diffusivity";
        var power = Protocol.lasting(
            10,
            Protocol.regulated(Interop.Function((OperatingPoint at) => (at.CurrentDensity * at.Voltage) - 0.2))
        );
        var study = Case.Parse(Small).WithFunction(Key, x => 1e-14 * (1 + x)).WithSteps(power);
        var (typed, written) = (Steps(study), Steps(study.With(Key, "1e-14*(1 + x)")));
        Assert.All(typed.Zip(written), pair => Assert.Equal(pair.First.Voltage, pair.Second.Voltage, 1e-8));
        Assert.Equal(0.2, typed[^1].CurrentDensity * typed[^1].Voltage, 1e-4);
        RunStudy(study, scratch["out"]);
        Refused(() => RunStudy(study.WithFunction(Key, x => 1e-14 * (1 + (2 * x))), scratch["out"]), "another case");
    }

    public static void AModelTrainedInTheCoreIsSavedAndServesACase()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Small)
            .WithProtocol(
                Instruction.Delithiate(Load.AmperesPerSquareMetreOf("current")).For(TimeSpan.FromSeconds(20))
            );
        var (options, cell) = (study.Plan.First.OptionsFor(1, default), Lab.CellOf(study));
        var protocol = Interop.Function(
            (Microsoft.FSharp.Core.FSharpFunc<string, double> value) =>
                Lab.StepsOf(study.WithParameter("current", value.Invoke("parameters.current"))).ToFSharp()
        );
        TrainedModel
            .FromCore(Workflow.train(options, ReductionModule.over([new("parameters.current", 2, 20)]), cell, protocol))
            .Save(scratch["model.npz"]);
        var model = TrainedModel.Load(scratch["model.npz"]);
        var (reduced, full) = (Steps(study, model)[^1].Voltage, Steps(study)[^1].Voltage);
        Assert.Equal(full, reduced, 1e-4);
        Assert.Equal(reduced, Workflow.solveReduced(options, model.ToCore(), cell, Delithiation)["voltage_V"][^1]);
    }

    public static void TypedBuildersSetTheirKeys()
    {
        var typed = Case
            .Default.WithGenerator(GeneratorModule.powerCell)
            .WithPlating(PlatingModule.paper)
            .WithSize(8, 9, 10)
            .WithVoxelMicrometres(0.5)
            .WithKelvin(280)
            .WithStoichiometry(0.2)
            .WithStateOfCharge(0.4)
            .WithSurfacePlating(true)
            .WithParameter("rate", 2)
            .WithProtocol(Instruction.Lithiate(Load.CRateOf("rate")).UntilPlating())
            .WithTimeStep(TimeSpan.FromSeconds(1))
            .WithToleranceVolts(1e-3)
            .WithFieldsAt(TimeSpan.FromMinutes(1))
            .WithSweepOver("parameters.rate", 1, 3, 5)
            .WithoutReduction()
            .WithReductionOver("parameters.rate", 1, 3)
            .WithReductionTolerances(1e-3, 1e-2);
        var written = Case.Parse(
            """
            electrode.generator = "power-cell"
            electrode.size = { x = 8, y = 9, z = 10 }
            electrode.voxel_size_um = 0.5
            electrode.plating = true
            cell = { temperature_K = 280, initial_state_of_charge = 0.4, surface_plating = true }
            parameters.rate = 2
            protocol.steps = ["Lithiate at {rate} C until plating"]
            solver.tolerance_V = 1e-3
            output.fields_at_s = [60]
            sweep."parameters.rate" = { from = 1, to = 3, count = 5 }
            reduction = { ranges = { "parameters.rate" = [1, 3] }, tolerance = 1e-3, potential_tolerance = 1e-2 }
            """
        );
        Assert.Equal(written.ToToml(), typed.ToToml());
    }

    private static List<string> Values(CellModel model) =>
        [
            Fingerprint.describe(model),
            .. Parameters.ofModel(model).Select(parameter => $"{parameter.Key} = {parameter.Get.Invoke(model).Text}"),
        ];
}
