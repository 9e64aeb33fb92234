using System.Text.RegularExpressions;

namespace Multibat.Api.Tests;

/// <summary>The grid that a case gets where it states none, and the warning of one that is too coarse.</summary>
public static class DefaultGridTests
{
    private const string Anode = """
        edition = 2
        [electrode]
        size = { x = 24, y = 24, z = 48 }
        voxel_size_um = 0.5
        solid_fraction = 0.6
        particle_radius_um = 4
        [materials]
        active.preset = "graphite-1506t"
        electrolyte.preset = "carbonate"
        [cell]
        initial_stoichiometry = 0.1
        [parameters]
        rate = 1
        [protocol]
        steps = ["Lithiate at {rate}C until 20 % SOC"]
        """;

    private static Case Usual => Case.Parse(Anode);

    private static Case Cold => Usual.WithParameter("rate", 3).WithKelvin(273.15);

    public static void ColdAndHighRatesGetSmallerCellsOfWholeVoxels()
    {
        Assert.Equal(3, Stated(Usual, "cell_size_um"));
        Assert.InRange(Stated(Cold, "cell_size_um"), 1, 2);
        Assert.Equal(0, Stated(Cold, "cell_size_um") % 0.5);
        Assert.True(Stated(Cold, "outer_shell_um") < Stated(Cold, "cell_size_um") / 4);
    }

    public static void EachKindOfStepCountsByItsCurrent()
    {
        using var scratch = new Scratch();
        var (cell, profile) = (
            Cold.With("cell.capacity_Ah", 1),
            scratch.Write("log.csv", "time_s,current_A\n0,3\n900,3\n")
        );
        double Side(params object[] steps) => Stated(cell.With("protocol.steps", steps), "cell_size_um");
        var repeated = new Dictionary<string, object>
        {
            ["repeat"] = 900,
            ["steps"] = new[] { "Lithiate at 3C for 1 s" },
        };
        object[] steps =
        [
            "Lithiate at 3 A until 0 V",
            "Lithiate at 3C keeping plating overpotential above 10 mV until 80 % SOC",
            "Lithiate at 0.65 W until 0 V",
            "Hold at 0.05 V for 900 s",
            $"Follow {profile}",
            repeated,
        ];
        Assert.All(steps, step => Assert.Equal(Stated(Cold, "cell_size_um"), Side(step)));
        Assert.Equal(3, Side("Rest for 1 hour", "Lithiate at C/10 until 0.05 V", "Hold at 0.05 V for 900 s"));
    }

    public static void APowerCountsByTheCurrentAtItsLimit()
    {
        double Side(string step) => Stated(Usual.With("protocol.steps", new[] { step }), "cell_size_um");
        Assert.Equal(Side("Lithiate at 100 A/m2 until 0.04 V"), Side("Lithiate at 4 W/m2 until 0.04 V"));
        Assert.True(Side("Lithiate at 4 W/m2 until 0.04 V") < Side("Lithiate at 4 W/m2 until 0.2 V"));
    }

    public static void AStatedSideOrTheFirstEditionTakesNothingFromThePhysics()
    {
        foreach (
            var study in new[] { Cold.WithCutCellMicrometres(3), Cold.WithEdition(1).Set("solver.scheme=cut-cell") }
        )
        {
            Assert.DoesNotMatch("grid_from|outer_shell_um", study.ToToml());
        }

        Assert.Equal(1, Stated(Cold.WithGridFromPhysics(false), "cell_size_um"));
        Assert.Equal(0.7, Stated(Cold.WithOuterShellMicrometres(0.7), "outer_shell_um"));
        Refused(() => Usual.WithPorousIntervals(1).ToToml(), "solver.porous_intervals", "at least 2");
        Refused(() => Usual.Set("solver.particle_intervals=7.5").ToToml(), "solver.particle_intervals", "whole");
        Refused(() => Usual.WithOuterShellMicrometres(-1).ToToml(), "solver.outer_shell_um");
    }

    [Tagged(Tag.Long)]
    public static void ASweepsRunsHaveTheirOwnGridsAndItsResolvedCaseRepeatsThem()
    {
        using var scratch = new Scratch();
        var study = Usual.WithSweep("cell.temperature_K", 298.15, 273.15).WithSweep("parameters.rate", 0.5, 2.5);
        RunStudy(study, scratch["a"]);
        var sides = Results.Open(scratch["a"]).RunTable.Column<double>("cell_size_um");
        Assert.Equal([3, 3, 3], sides[..3]);
        Assert.True(sides[3] < 3);
        RunStudy(Case.Load(scratch["a/case.toml"]), scratch["b"]);
        SameResults(scratch["a"], scratch["b"]);
        Assert.Equal(4, RunStudy(study.WithSweep("parameters.rate", 0.5, 2.5, 3), scratch["a"]).Kept);
    }

    public static void AFolderGrowsByARunThatNeedsAFinerGrid()
    {
        using var scratch = new Scratch();
        RunStudy(Cold.WithSweep("parameters.rate", 0.2), scratch["a"]);
        Assert.Equal(1, RunStudy(Cold.WithSweep("parameters.rate", 3, 0.2), scratch["a"]).Kept);
        Assert.Equal(
            [3, Stated(Cold, "cell_size_um")],
            Results.Open(scratch["a"]).RunTable.Column<double>("cell_size_um")
        );
        Assert.Equal(2, RunStudy(Case.Load(scratch["a/case.toml"]), scratch["a"]).Kept);
    }

    [Tagged(Tag.Long)]
    public static void ASweepOverTheSchemesGoesOnInItsFolderOnOneGrid()
    {
        foreach (var schemes in new[] { "'voxel', 'cut-cell'", "'cut-cell', 'voxel'" })
        {
            using var scratch = new Scratch();
            var text = Anode.Replace("until 20 % SOC", "for 1 s") + $"\n[sweep]\n'solver.scheme' = [{schemes}]\n";
            RunStudy(Case.Parse(text + "'parameters.rate' = [1]"), scratch["a"]);
            Assert.Equal(2, RunStudy(Case.Parse(text + "'parameters.rate' = [1, 0.5]"), scratch["a"]).Kept);
            Assert.Equal(4, RunStudy(Case.Load(scratch["a/case.toml"]), scratch["a"]).Kept);
            var sides = Results.Open(scratch["a"]).RunTable.Column<double>("cell_size_um");
            Assert.Equal(2, sides.Count(side => side == 3));
        }
    }

    public static void ASweepOverTheSchemesGoesOnBesideAPorousElectrode()
    {
        using var scratch = new Scratch();
        var text =
            Anode
                .Replace("Lithiate at {rate}C until 20 % SOC", "Rest for {rate} s")
                .Replace("0.5", "2")
                .Replace("24", "6")
                .Replace("48", "12")
            + """

                [counter_electrode]
                model = "porous"
                [sweep]
                'solver.scheme' = ['voxel', 'cut-cell']
                """;
        RunStudy(Case.Parse(text), scratch["a"]);
        Assert.Equal(2, RunStudy(Case.Parse(text), scratch["a"]).Kept);
        Assert.Equal(2, RunStudy(Case.Load(scratch["a/case.toml"]), scratch["a"]).Kept);
    }

    public static void CellsHoldEquallyManyPlatedPieces()
    {
        foreach (var radius in new[] { 3.5, 4, 4.5, 6 })
        {
            var study = Usual
                .With("electrode.particle_radius_um", radius)
                .With("electrode.plating.intensity_per_um2", 0.02);
            var pieces = Stated(study, "cell_size_um") / Stated(study, "plated_piece_um");
            Assert.Equal(Math.Round(pieces), pieces, 4);
        }
    }

    /// <summary>How much plated lithium is buried for good depends on its pieces, and must not on the cells.</summary>
    [Tagged(Tag.Long)]
    public static void PlatedVoxelsStripAsOnTheGridOfTheGeometry()
    {
        var study = Case.Load(InRepository("tests/faults/runs/plated-on-cut-cells.toml")).With("protocol.repeat", 1);
        double Left(Case own) =>
            Workflow
                .solve(own.Plan.First.OptionsFor(1, CancellationToken.None), Lab.CellOf(own), Lab.StepsOf(own))
                .Run.Steps.Last()
                .PlatedLithium;
        var fine = study.WithGridFromPhysics(false);
        Assert.Equal(Stated(fine, "cell_size_um"), Stated(study, "plated_piece_um"));
        var wanted = Left(fine);
        Assert.InRange(Left(study) / wanted, 0.98, 1.02);
        Assert.InRange(Left(study.WithPlatedPieceMicrometres(100)) / wanted, 0, 0.9);
    }

    public static void ANarrowSlabGetsNoSmallerCellsThanItsParticlesAskFor() =>
        Assert.Equal(
            Stated(Usual.WithGridFromPhysics(false), "cell_size_um"),
            Stated(Usual.With("electrode.size.y", 4), "cell_size_um"),
            0.5
        );

    public static void ARangeHasTheGridOfItsHardestCorner()
    {
        var searched = Usual
            .WithOptimizationOver("parameters.rate", 0.2, 3)
            .WithOptimizationOver("cell.temperature_K", 273.15, 310)
            .Minimizing("end_time_s");
        Assert.Equal(Stated(Cold, "cell_size_um"), Stated(searched, "cell_size_um"));
        Assert.Equal(Stated(Cold, "cell_size_um"), Stated(searched.WithParameter("rate", 0.3), "cell_size_um"));
    }

    public static void AReducedStudyTrainsOneModelWhichLendsItsGridToOtherCases()
    {
        using var scratch = new Scratch();
        var study = Cold.WithReductionOver("parameters.rate", 0.2, 3).With("reduction.training", 2);
        RunStudy(study.WithSweep("parameters.rate", 0.3, 1, 2.5), scratch["a"]);
        var runs = Results.Open(scratch["a"]).RunTable;
        Assert.Equal([Stated(Cold, "cell_size_um")], runs.Column<double>("cell_size_um").Distinct());
        var model = TrainedModel.Load(Assert.Single(Directory.GetFiles(scratch["a/models"])));
        RunStudy(Cold.WithParameter("rate", 0.3), scratch["b"], model);
        Assert.Equal(
            runs.Column<double>("final_voltage_V")[0],
            Results.Open(scratch["b"]).RunTable.Column<double>("final_voltage_V")[0]
        );
    }

    [Tagged(Tag.Long)]
    public static void TheCoreChoosesTheSameGridAsItsCaseAndTrainsOnOne()
    {
        var open = CellModelModule.withCutCells(null, Lab.CellOf(Cold.WithGridFromPhysics(false)));
        var (steps, options) = (Lab.StepsOf(Cold), OneThread.Options(default));
        var fromCase = Case.FromModel(open).With("protocol.steps", new[] { "Lithiate at 3C until 20 % SOC" });
        Assert.Equal(
            Stated(fromCase, "cell_size_um"),
            CellModelModule.cellSize(Workflow.chooseGrid(steps, open)) * 1e6,
            1e-9
        );
        var trained = Workflow.train(
            options,
            ReductionModule.over([new Core.Range("cell.temperature_K", 273.15, 310)]),
            open,
            Interop.Function((Microsoft.FSharp.Core.FSharpFunc<string, double> _) => steps.ToFSharp())
        );
        var warm = CellModelModule.withValue("cell.temperature_K", 305, open);
        Assert.Equal(
            Workflow.solve(options, warm, steps).Run.Steps.Last().Voltage,
            Workflow.solveReduced(options, trained, warm, steps).Run.Steps.Last().Voltage,
            2e-3
        );
    }

    [Tagged(Tag.Long)]
    public static void ConvergeRefinesTheShellsWithTheCells()
    {
        using var scratch = new Scratch();
        var study = Usual.WithParameter("rate", 3);
        var found = Lab.ConvergeAsync(study, scratch["a"], seeds: 1, OneThread).Result;
        var (runs, own) = (Results.Open(scratch["a"]).RunTable, RunStudy(study, scratch["b"]).Folder);
        Assert.Equal(Results.Open(own).RunTable.Column<double>("final_voltage_V")[0], found.Voltage.AsGiven, 1e-9);
        Assert.Equal(3, runs.Column<double>("solver.outer_shell_um").Distinct().Count());
        Lab.ConvergeAsync(study, scratch["a"], seeds: 1, OneThread).Wait();
        Assert.Equal(runs.Rows, Results.Open(scratch["a"]).RunTable.Rows);
    }

    public static void AWarningNamesItsCauseAndFollowingItsRemedyEndsIt()
    {
        Assert.Null(Warning(Usual));
        var cold = Cold.WithParameter("rate", 2);
        Assert.Null(Warning(cold));
        Assert.Null(Warning(Cold.WithParameter("rate", 0.2).WithCutCellMicrometres(3)));
        var blocked = Usual
            .WithParameter("rate", 2)
            .With("electrode.transport_efficiency", 0.02)
            .With("electrode.anisotropy", 1);
        foreach (var (study, cause) in new[] { (cold, "diffusion depth"), (blocked, "electrolyte") })
        {
            var warning = Warning(study.WithCutCellMicrometres(3))!;
            Assert.StartsWith("the grid is too coarse", warning);
            Assert.Contains(cause, warning);
            var remedy = Regex.Match(warning, @"Set (\S+) to ([0-9.]+)");
            Assert.Null(Warning(study.Set($"{remedy.Groups[1]}={remedy.Groups[2]}")));
        }

        Assert.Contains("radius", Warning(Usual.WithParameter("rate", 0.1).WithCutCellMicrometres(12)));
        Assert.Contains("uneven", Warning(Usual.WithCutCellMicrometres(0.75)));
    }

    public static void ALayerOfSmallParticlesDecidesTheCells()
    {
        // Cubes of 18 voxels lie on cubes of 6, all with gaps of 2 and on pillars that join them to the collector.
        var shape = new Shape(80, 80, 144);
        Phase At(int voxel)
        {
            var (x, y, z) = (voxel % 80, voxel / 80 % 80, voxel / 6400);
            var (pitch, height) = z < 24 ? (8, z) : (20, z - 24);
            var isSolid = x % pitch < pitch - 2 && y % pitch < pitch - 2 && height % pitch < pitch - 2;
            return isSolid || (x % 20, y % 20) == (1, 1) ? Phase.Active : Phase.Pore;
        }

        var layered = Usual.WithElectrode(
            ElectrodeModule.ofPhases(shape, 0.5e-6, [.. Enumerable.Range(0, shape.Count).Select(At)])
        );
        Assert.InRange(Stated(layered, "cell_size_um"), 1, 2.5);
        Assert.Contains("radius", Warning(layered.WithCutCellMicrometres(6)));
    }

    public static void SlowDiffusionInAPorousElectrodeGetsTheIntervalsThatItNeeds()
    {
        using var scratch = new Scratch();
        var study = Case.Load(InRepository("tests/faults/runs/porous-radial-grid.toml"));
        var (usual, fine) = (Steps(study), Steps(study.WithParticleIntervals(400).WithPorousIntervals(60)));
        Assert.Equal(710.8, usual[^1].TimeSeconds, 0.05);
        var line = MathNet.Numerics.Interpolate.Linear(
            fine.Select(step => step.TimeSeconds),
            fine.Select(step => step.Voltage)
        );
        Assert.All(usual, step => Assert.Equal(line.Interpolate(step.TimeSeconds), step.Voltage, 1e-3));
        Assert.Null(Warning(study));
        Assert.Contains("solver.particle_intervals", Warning(study.WithCutCellMicrometres(3.375)));
    }

    public static void APorousCellStoresOneColumn()
    {
        using var scratch = new Scratch();
        var results = Results.Open(
            RunStudy(Case.Load(InRepository("tests/faults/runs/porous-field.toml")), scratch["a"]).Folder
        );
        var snapshot = results.LoadSnapshot(0, 60);
        Assert.Equal((1, 1), (snapshot.Shape.X, snapshot.Shape.Y));
        Assert.Equal(
            results.RunTable.Column<double>("final_voltage_V")[0],
            Math.Abs(snapshot.SolidPotential.Span[^1] - snapshot.SolidPotential.Span[0]),
            1e-6
        );
        Assert.Contains(Phase.Separator, snapshot.Phases.ToArray());
        Assert.NotEmpty(results.ExportVtk(scratch["vtk"]));
        Assert.Contains("Electrolyte potential", File.ReadAllText(results.WriteReport()));
    }

    /// <summary>A key of [solver] in the resolved case.</summary>
    private static double Stated(Case study, string name) =>
        (double)Cases.Document.Parse(study.ToToml(), "").Find("solver." + name)!.Value;

    private static string? Warning(Case study) =>
        GridWarning.ofRun(Lab.CellOf(study, OneThread), Lab.StepsOf(study))?.Value;
}
