using Multibat.Api.Cases;

namespace Multibat.Api.Tests;

/// <summary>From the core's values to result folders, and back.</summary>
public static class RoadTests
{
    private static readonly ProtocolStep[] Steps = [.. Workflow.steps(["Delithiate at 10 A/m2 for 20 s"])];

    private static SideReaction Sei =>
        SideReactions
            .Create("sei", site => -site["k"] / site["thickness"])
            .WithParameter("k", 1e-11)
            .WithState("thickness", "m", 1e-9, (_, current) => -1e-9 * current)
            .WithOutput("potential_V", site => site.Potential);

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
            Assert.Equal(ReferenceTests.Steps(study), ReferenceTests.Steps(typed));
        }
    }

    public static void AnElectrodeInMemoryIsSweptAndItsFolderStandsAlone()
    {
        using var scratch = new Scratch();
        var cell = Lab.CellOf(Case.Parse(Small)).Cell;
        var study = Case.FromCell(cell).WithSteps(Steps).WithSweep("cell.temperature_K", 283, 298.15);
        var folder = RunStudy(study, scratch["out"]).Folder;
        var direct = Workflow.simulate(OptionsModule.defaults, cell, Steps).Steps.Last().Voltage;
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

    public static void ASideReactionsColumnsReachParquetAndItsParameterIsSwept()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Small)
            .WithReaction(Sei)
            .WithSteps(Workflow.steps(["Rest for 100 s"]))
            .WithToleranceVolts(2e-4)
            .WithSweep("reactions.sei.k", 1e-11, 4e-11);
        var folder = RunStudy(study, scratch["out"]).Folder;
        var worst = Scalar(
            $"""
            SELECT max(abs(sei_thickness_m / sqrt(1e-18 + 2e-9 * "reactions.sei.k" * time_s) - 1))
            FROM '{folder}/timeseries/*.parquet' JOIN '{folder}/runs.parquet' USING (run_id)
            """
        );
        Assert.InRange(worst, 0, 2e-3);
        Assert.Equal(
            Scalar($"SELECT max(sei_lithium_mol) FROM '{folder}/timeseries/*.parquet'"),
            Scalar($"SELECT max(final_sei_lithium_mol) FROM '{folder}/runs.parquet'")
        );
        Assert.Contains("sei_potential_V", Results.Open(folder).Timeseries().ColumnKeys);
        Assert.Equal(2, RunStudy(study, folder).Kept);
        Refused(() => RunStudy(study.WithReaction(Sei.WithOutput("more", _ => 1)), folder), "another case");
        Refused(() => Case.Load($"{folder}/case.toml").ToToml(), "reactions.sei", "Run that script");
        Refused(
            () => RunStudy(study.WithReductionOver("cell.temperature_K", 280, 300), scratch["reduced"]),
            "side reaction sei"
        );
    }

    public static void ARunWithASideReactionContinuesFromItsCheckpoint()
    {
        using var scratch = new Scratch();
        var (study, notes) = (Case.Parse(Small).WithReaction(Sei), new Collector<string>());
        Interrupt(study, scratch["broken"], report => report is { Stage: "Running", Fraction: > 0.4 });
        RunStudy(study, scratch["broken"], settings: OneThread with { Notes = notes });
        RunStudy(study, scratch["whole"]);
        Assert.Contains("Run 0 continues from its checkpoint.", notes);
        var rows = Query(
                "SELECT count(*), max(abs(a.sei_lithium_mol / b.sei_lithium_mol - 1)) FROM "
                    + $"'{scratch["whole"]}/timeseries/*.parquet' a JOIN '{scratch["broken"]}/timeseries/*.parquet' b "
                    + "USING (time_s)"
            )
            .Single();
        Assert.Equal((10L, true), ((long)rows[0]!, (double)rows[1]! < 1e-9));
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
        var (typed, written) = (ReferenceTests.Steps(study), ReferenceTests.Steps(study.With(Key, "1e-14*(1 + x)")));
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
        var (reduced, full) = (ReferenceTests.Steps(study, model)[^1].Voltage, ReferenceTests.Steps(study)[^1].Voltage);
        Assert.Equal(full, reduced, 1e-4);
        Assert.Equal(reduced, Workflow.solveReduced(options, model.ToCore(), cell, Steps)["voltage_V"][^1]);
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

    public static void EachElectrodesBinderFollowsItsOwnEffectiveConductivity()
    {
        static Phase Column(int x, int y, int z) =>
            x == 0 ? Phase.Pore
            : z % 2 == 0 ? Phase.Binder
            : Phase.Active;
        var electrode = ElectrodeModule.init(
            new Shape(2, 1, 8),
            1e-6,
            Microsoft.FSharp.Core.FuncConvert.FromFunc<int, int, int, Phase>(Column)
        );
        var study = Case
            .Default.WithElectrode(electrode)
            .WithCounterElectrode(electrode)
            .WithSteps(Workflow.steps(["Discharge at 1 A/m2 for 1 ms"]))
            .With("materials.active.effective_conductivity", 1e-3)
            .With("materials.counter_active.effective_conductivity", 0.25);
        var chemistry = ChemistryModule.ofModel(Lab.CellOf(study));
        double Conductivity(Medium medium) => chemistry.Media[(int)medium].Conductivity.Property.At(0);
        Assert.Equal(
            [2e-3, 2e-3, 0.5, 0.5],
            new[] { Medium.Working, Medium.Binder, Medium.Counter, Medium.CounterBinder }.Select(Conductivity),
            (a, b) => Math.Abs((a / b) - 1) < 1e-4
        );
        double Drop(Case known) =>
            Workflow.solve(OptionsModule.defaults, Lab.CellOf(known), Lab.StepsOf(known))[
                "solid_ohmic_overpotential_V"
            ][^1];

        // Each electrode's drop is about i L / 3 σ.
        Assert.Equal(2, Drop(study.With("materials.counter_active.effective_conductivity", 1e-3)) / Drop(study), 0.2);
    }

    /// <summary>With MULTIBAT_RECORD=1 the page's table is written anew.</summary>
    public static void ThePageOfParametersIsTheTable()
    {
        var model = ProblemModule.defaultValues(new(0.44e-6), true);
        string Row(Parameter parameter)
        {
            var (value, (low, high)) = (parameter.Get.Invoke(model), parameter.Bounds);
            var allowed =
                value is Setting.Choice choice ? string.Join(", ", choice.Item2)
                : value.IsFlag ? "true, false"
                : double.IsFinite(high) ? $"{Text.Words.Short(low)} to {Text.Words.Short(high)}"
                : "above 0";
            var ranged = parameter.Role.IsCoefficient ? "yes" : "no";
            var text = value.Text.Length > 20 ? "graphite's" : value.Text.ToLowerInvariant();
            return $"| `{parameter.Key}` | {parameter.Unit} | {text} | {allowed} | {ranged} | {parameter.Meaning}. |\n";
        }

        const string Head = "| Key | Unit | Default | Allowed | Ranged | Meaning |\n|---|---|---|---|---|---|\n";
        var (path, rows) = (
            InRepository("docs/parameters.md"),
            Parameters.table.Where(parameter => !parameter.Key.Contains("counter_active")).Select(Row)
        );
        var page = File.ReadAllText(path).Split(Head)[0] + Head + string.Concat(rows);
        if (Environment.GetEnvironmentVariable("MULTIBAT_RECORD") == "1")
        {
            File.WriteAllText(path, page);
        }

        Assert.Equal(page, File.ReadAllText(path));
        Assert.Subset(KnownKeys.All.ToHashSet(), Parameters.table.Select(parameter => parameter.Key).ToHashSet());
    }

    private static List<string> Values(CellModel model) =>
        [
            Fingerprint.describe(model),
            .. Parameters.ofModel(model).Select(parameter => $"{parameter.Key} = {parameter.Get.Invoke(model).Text}"),
        ];
}
