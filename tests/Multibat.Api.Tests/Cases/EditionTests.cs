namespace Multibat.Api.Tests;

/// <summary>Edition 2 of the case file: cut cells, coatings and their targets.</summary>
public static class EditionTests
{
    internal const string Second = """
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

    [Tagged(Tag.Long)]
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
}
