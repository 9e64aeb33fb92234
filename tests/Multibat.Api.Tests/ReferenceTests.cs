using System.Reactive.Linq;
using System.Text.Json;

namespace Multibat.Api.Tests;

/// <summary>Against a second solver, published values and measurements.</summary>
public static class ReferenceTests
{
    public static void Stripping() => Matches("stripping", 2e-5);

    /// <summary>
    /// The reference solver lets this case's surface overfill. With room for a quarter more lithium, and the same
    /// properties at each concentration, the equations are its own.
    /// </summary>
    public static void PlatingWithVaryingCoefficients()
    {
        var (study, cell) = (Reference("plating"), Lab.CellOf(Reference("plating")).Cell);
        string Stretched(Property property) =>
            System.Text.RegularExpressions.Regex.Replace(property.ToString(), @"\bx\b", "(1.25*x)");
        var roomy = study
            .With("materials.active.max_concentration", 1.25 * cell.Materials.Active.MaxConcentration)
            .With("cell.initial_stoichiometry", cell.InitialStoichiometry / 1.25)
            .With("materials.active.diffusivity", Stretched(cell.Materials.Active.Diffusivity))
            .With("materials.active.ocv", Stretched(cell.Materials.Active.Ocv));
        Matches("plating", 2e-5, roomy);
        Assert.All(Steps(study).Zip(Steps(roomy)), pair => Assert.Equal(pair.Second.Voltage, pair.First.Voltage, 6e-4));
    }

    public static void PaperSize() => Matches("paper_size", 1e-4);

    public static void MeasuredNmc()
    {
        Data("volumes/nmc_nrel_1cal_cbd_bridge.tif");
        Matches("measured_nmc", 2e-5);
    }

    public static void MeasuredNmcAt128Cubed()
    {
        var study = Reference("measured_nmc")
            .With("electrode.image", Data("volumes/nmc_nrel_1cal_cbd_bridge.tif"))
            .Set("electrode.crop={ x = [80, 208], y = [80, 208], z = [60, 188] }")
            .With("protocol.steps", new[] { "Lithiate at 25 A/m2 for 40 s" });
        var steps = Steps(study);
        var active = Lab.Generate(study).Fraction(Phase.Active) * Math.Pow(128 * 0.398e-6, 3);
        Assert.Equal([20.0, 40.0], steps.Select(step => step.TimeSeconds));
        Assert.Equal(
            1,
            (steps[1].MeanActiveConcentration - (0.27 * 63104))
                * active
                * 96485.33212
                / (-3600 * steps[1].TransferredChargeAh),
            1e-6
        );
        Assert.InRange(steps[1].Voltage, 4.05, steps[0].Voltage);
    }

    /// <summary>A corner of the scan, to be quick; `benchmarks binder` discharges all of it.</summary>
    public static void CoatedParticlesDischargeThroughAPorousBinder()
    {
        var study = Case.Parse(
            $$"""
            electrode.image = '{{Data("volumes/nmc_inpainter_128.tif")}}'
            electrode.voxel_size_um = 0.398
            electrode.labels = { pore = 0, active = 1, binder = 2 }
            electrode.crop = { x = [0, 28], y = [0, 28], z = [0, 40] }
            cell = { separator_um = 2, foil_um = 0.4, collector_um = 0.4, initial_state_of_charge = 1 }
            materials = { active.preset = "nmc", binder.porosity = 0.5 }
            protocol.steps = ["Discharge at 1C until 3.5 V"]
            """
        );
        var last = Steps(study)[^1];
        Assert.Equal(3.5, last.Voltage, 1e-3);

        // 1C takes the whole window in an hour. At its end the particles' mean is within 0.15 V of the terminals, which
        // it would not be if the coated ones did not react.
        var material = Lab.CellOf(study).Cell.Materials.Active;
        Assert.Equal(1 - (last.TimeSeconds / 3600), last.StateOfCharge, 2e-3);
        Assert.InRange(
            material.Ocv.At(last.MeanActiveConcentration / material.MaxConcentration) - last.Voltage,
            0.05,
            0.15
        );
    }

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

    /// <summary>The sums of the stored values are those that tifffile and Pillow read.</summary>
    public static void EveryPublicImageIsReadOrRefused()
    {
        (string Name, int X, int Y, int Z, double Sum)[] volumes =
        [
            ("flavours/openimpala_2phase_1bit.tif", 100, 100, 100, 442714),
            ("flavours/openimpala_3phase_imagej.tif", 60, 50, 100, 34681444),
            ("flavours/puma_artfibers_uint16.tif", 50, 50, 50, 4266858),
            ("volumes/cathode_superres_128.tif", 128, 128, 128, 106835072),
            ("volumes/nmc_inpainter_128.tif", 128, 128, 128, 1663890),
            ("volumes/nmc_nrel_1cal_cbd_bridge.tif", 301, 301, 251, 15906115),
            ("volumes/puma_fiberform_100.tif", 100, 100, 100, 64449827),
            ("volumes/separator_superres_int8.tif", 75, 75, 156, 332742),
            ("volumes/taufactor_basil_50.tif", 50, 50, 50, 57748),
            ("volumes/taufactor_electrode_256.tiff", 256, 256, 256, 997815000),
        ];
        foreach (var (name, x, y, z, sum) in volumes)
        {
            // A window keeps a byte a voxel, so each byte of the values gets its own.
            using var source = new Images.ImageSource(Data(name), new(), _ => { });
            var (array, total) = (Images.VolumeFile.Describe(source), 0.0);
            for (var digit = 0; digit < 2; digit++)
            {
                var window = new Images.Window(source, array, value => (Phase)(byte)((int)value >> (8 * digit)));
                array.Fill(window);
                total += window.Phases.Sum(phase => (double)phase) * (1 << (8 * digit));
                Assert.Equal(new Shape(x, y, z), window.Shape);
            }

            Assert.Equal(sum, total);
            Assert.Equal(name.Contains("3phase_imagej"), array.SpacingUm is not null);
        }

        Refused(() => Lab.ReadImage(Data("flavours/nmc111_2d_rgb_lzw.tif")), "not a volume");
        Refused(() => Lab.ReadImage(Data("flavours/superres_sem_float32.tif")), "not a volume");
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

    internal static IList<StepResult> Steps(Case study, TrainedModel? model = null) =>
        Lab.Simulate(study, model).ToList().Wait();

    private static Case Reference(string name) => Case.Load(InRepository($"tests/reference/{name}.toml"));

    private static void Matches(string name, double volts, Case? changed = null)
    {
        var expected = File.ReadLines(InRepository($"tests/reference/{name}.expected.csv"))
            .Skip(1)
            .Select(line => line.Split(',').Select(cell => Text.Words.Number(cell)!.Value).ToArray())
            .ToList();
        var steps = Steps(changed ?? Reference(name));
        Assert.Equal(
            expected.Select(row => (row[0], row[1])),
            steps.Select(step => (step.TimeSeconds, step.CurrentDensity))
        );
        foreach (var (row, step) in expected.Zip(steps))
        {
            Assert.Equal(row[2], step.Voltage, volts);
            Assert.Equal(row[3], step.MeanActiveConcentration, 1e-4 * expected.Max(other => other[3]));
            Assert.Equal(row[4], step.PlatedLithium, 1e-4 * expected.Max(other => other[4]));
            Assert.Equal(row[5], step.MinPlatingOverpotential, volts);
        }
    }
}
