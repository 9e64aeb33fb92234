using Multibat.Api.Storage;
using static Multibat.Api.Tests.Fixtures;

namespace Multibat.Api.Tests;

/// <summary>Edition 2 of the case file: cut cells, coatings, their targets, and convergence studies.</summary>
public static class EditionTests
{
    private const string Second = """
        edition = 2
        electrode = { size = { x = 24, y = 24, z = 32 }, particle_radius_um = 3.6, solid_fraction = 0.6 }
        cell = { separator_um = 4, initial_stoichiometry = 0.5 }
        protocol.steps = ["Lithiate at 6C until plating"]
        solver.tolerance_V = 1e-3

        """;

    public static void ACaseWithoutTheEditionKeepsItsMeaning()
    {
        var (first, second) = (Case.Parse(Small), Case.Parse(Small).WithEdition(2));
        Assert.Contains("scheme = \"voxel\"", first.ToToml());
        Assert.StartsWith("edition = 2\n", second.ToToml());
        Assert.Contains("scheme = \"cut-cell\"", second.ToToml());
        Assert.True(Lab.Generate(second).Periodic);
        var spelt = second.Set("electrode.periodic=false").Set("electrode.whole_particles=false");
        Assert.Equal(Lab.Generate(first).Checksum, Lab.Generate(spelt).Checksum);
        Assert.True(Lab.Generate(first.Set("electrode.periodic=true")).Periodic);
        Assert.Contains("1 or 2", Assert.Throws<InputException>(() => first.WithEdition(3).ToToml()).Message);
    }

    public static void TheGridIsChosenAndSaidAndTheResolvedCaseRepeatsTheRun()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Second + "output.fields_at_s = [5]")
            .Set("electrode.surface_area_per_um=0.55")
            .Set("electrode.transport_efficiency=0.1");
        var notes = new Collector<string>();
        Lab.RunAsync(study, scratch["a"], settings: OneThread with { Notes = notes }).Wait();
        Assert.Contains(notes, note => note.Contains("cut cells of 0.88 µm"));
        Assert.Contains(notes, note => note.Contains("unresolved binder"));
        Lab.RunAsync(Case.Load(scratch["a/case.toml"]), scratch["b"], settings: OneThread).Wait();
        var (a, b) = (Results.Open(scratch["a"]), Results.Open(scratch["b"]));
        Assert.Equal(a.RunTable.Column<double>("onset_time_s"), b.RunTable.Column<double>("onset_time_s"));
        Assert.Equal(0.88, a.RunTable.Column<double>("cell_size_um")[0], 1e-9);
        Assert.Equal(0.1, a.RunTable.Column<double>("transport_efficiency")[0], 0.003);
        Assert.Equal(0.55, a.RunTable.Column<double>("surface_area_per_um")[0], 0.0165);
        Assert.Equal(24, a.LoadSnapshot(0, 5).Shape.X);

        // A later run reads the structure from the folder, with its sides and its binder.
        Lab.RunAsync(study.WithSweep("cell.min_voltage_V", -2, -1), scratch["a"], settings: OneThread).Wait();
        Assert.Single(Results.Open(scratch["a"]).RunTable.Column<double>("onset_time_s").Distinct());
    }

    public static void AGeneratedGeometryIsTheSameOnAnyGrid() =>
        Assert.Equal(
            Lab.Generate(Case.Parse(Second).WithCutCellMicrometres(0.5)).Checksum,
            Lab.Generate(Case.Parse(Second).WithCutCellMicrometres(2)).Checksum
        );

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

    public static void TheFineAnodePlatesAtItsConvergedOnset()
    {
        var study = Case.Load(InRepository("tests/reference/fine/case.toml"));
        foreach (var (side, within) in new[] { (1.0, 0.01), (1.7, 0.01), (2.0, 0.02) })
        {
            var last = System.Reactive.Linq.Observable.Wait(
                Lab.Simulate(study.WithCutCellMicrometres(side), settings: OneThread)
            );
            Assert.Equal(0.495, last.StateOfCharge, within);
        }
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

    public static void ABpxFileGivesTheTargetsUnlessTheCaseSetsARadius()
    {
        var study = Case.Parse(Second.Replace(", particle_radius_um = 3.6, solid_fraction = 0.6", ""))
            .With("materials.bpx", Data("bpx/nmc_pouch_cell_BPX.json"));
        var text = study.ToToml();
        Assert.Contains("surface_area_per_um = 0.4995", text);
        Assert.Contains("transport_efficiency = 0.128", text);
        Assert.DoesNotContain("particle_radius_um", text);
        Assert.Equal(text, Case.Parse(text).ToToml());
        Assert.DoesNotContain("surface_area_per_um", study.Set("electrode.particle_radius_um=4").ToToml());
        Assert.DoesNotContain("surface_area_per_um", study.WithEdition(1).ToToml());

        // So dense an electrode cannot have the file's pores. It gets the nearest, also from its resolved case.
        var notes = new Collector<string>();
        Lab.Generate(Case.Parse(study.Set("electrode.solid_fraction=0.78").ToToml()), OneThread with { Notes = notes });
        Assert.Contains(notes, note => note.Contains("electrode.porosity is") && note.Contains("nearest"));
    }

    public static void ConvergeCoversAFinerGridAndResumes()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Second).WithCutCellMicrometres(1.76);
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
