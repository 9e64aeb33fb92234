using System.Text.Json;

namespace Multibat.Api.Tests;

/// <summary>The measures of an image, as Lab.Analyze and `multibat analyze` give them.</summary>
public static class AnalyzeTests
{
    [Tagged(Tag.Long)]
    public static void TauFactorsElectrode()
    {
        var electrode = Lab.ReadImage(
            Data("volumes/taufactor_electrode_256.tiff"),
            new() { Pore = "0", VoxelSizeUm = [0.390625] }
        );
        var found = Analysis.summary(OptionsModule.workers(OptionsModule.defaults), false, electrode);
        Assert.Equal(0.449917, found[0], 1e-6);
        Assert.Equal(1, found[2] / 2.07716, 0.003);
    }

    public static void AnalyzePrintsTheFixedNames()
    {
        var path = InRepository("tests/reference/small.tif");
        var json = JsonDocument
            .Parse(Succeeds(RunTool("analyze", path, "--pore", "0", "--voxel-size-um", "0.5", "--json")))
            .RootElement;
        Assert.Equal([14, 12, 17], "xyz".Select(axis => json.GetProperty("shape").GetProperty($"{axis}").GetInt32()));
        Assert.Equal(997.0 / 2856, json.GetProperty("porosity").GetDouble(), 1e-12);
        Assert.Equal(
            (1184 + 111) / (2856 * 0.5),
            json.GetProperty("surface_area_per_um").GetProperty("faces").GetDouble(),
            1e-12
        );
        Assert.Equal(JsonValueKind.Null, json.GetProperty("tortuosity").GetProperty("z").ValueKind);

        var found = Lab.Analyze(Lab.Generate(Case.Parse(Small)));
        var efficiency = found.Porosity / found.Tortuosity.Z!.Value;
        Assert.Equal(efficiency, found.Bpx()["Transport efficiency"]!.Value, 1e-12);
        Assert.Equal(
            efficiency,
            Math.Pow(found.Porosity, found.PyBaMM()["Negative electrode Bruggeman coefficient (electrolyte)"]!.Value),
            1e-12
        );
        Assert.Contains(
            "no path",
            Lab.Analyze(Lab.ReadImage(path, new() { Pore = "2", VoxelSizeUm = [1] })).ToString()
        );
    }

    public static void TheExportedRadiusIsThatOfTheActiveMaterial()
    {
        var found = Lab.Analyze(
            Lab.ReadImage(
                Fault("files/ball_with_binder.npy"),
                new()
                {
                    Pore = "0",
                    Binder = "3",
                    VoxelSizeUm = [1],
                }
            )
        );
        var (radius, area) = (
            found.Bpx()["Particle radius [m]"]!.Value,
            found.Bpx()["Surface area per unit volume [m-1]"]!.Value
        );
        Assert.Equal(10e-6, radius, 0.2e-6);
        Assert.Equal(found.Electrode.Fraction(Phase.Active), area * radius / 3, 1e-12);
        Assert.Equal(radius, found.PyBaMM()["Negative particle radius [m]"]);
    }
}
