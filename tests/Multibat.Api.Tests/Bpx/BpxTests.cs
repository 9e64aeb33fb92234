using System.Text;

namespace Multibat.Api.Tests;

public static class BpxTests
{
    /// <summary>A version 1 file with round, invented values.</summary>
    internal const string Example = """
        { "Header": { "BPX": "1.0.0", "Model": "DFN" },
          "Parameterisation": {
            "Cell": { "Reference temperature [K]": 300, "Volume [m3]": 1e-5 },
            "Electrolyte": { "Cation transference number": 0.3, "Conductivity [S.m-1]": "x / 1000",
              "Diffusivity [m2.s-1]": 2e-10 },
            "Separator": { "Thickness [m]": 2e-6, "Porosity": 0.5, "Transport efficiency": 0.25 },
            "Negative electrode": {
              "Thickness [m]": 8e-6, "Particle radius [m]": 2e-6, "Surface area per unit volume [m-1]": 9e5,
              "Porosity": 0.3, "Transport efficiency": 0.1,
              "Conductivity [S.m-1]": 0.2, "Diffusivity [m2.s-1]": 2e-14,
              "OCP [V]": { "x": [0, 1], "y": [0.3, 0.1] }, "Reaction rate constant [mol.m-2.s-1]": 1e-5,
              "Minimum stoichiometry": 0.1, "Maximum stoichiometry": 0.9, "Maximum concentration [mol.m-3]": 30000 } },
          "State": { "Initial conditions": { "Initial state-of-charge": 0.5, "Initial temperature [K]": 290,
              "Initial electrolyte concentration [mol.m-3]": 1600 } } }
        """;

    private const string Using =
        "electrode.size = { x = 12, y = 12 }\nmaterials.bpx = 'cell.json'\nprotocol.steps = ['Delithiate at 1C "
        + "for 1 s']\n";

    public static void ValuesAreUsedConvertedOrLeftOutAndEachIsAccountedFor()
    {
        using var scratch = new Scratch();
        scratch.Write("cell.json", Example);
        var study = Case.Parse(Using + "materials.electrolyte.diffusivity = 3e-10", scratch.Root);
        var electrode = Lab.Generate(study);
        var cell = study.Plan.First.CellOf(new(electrode, null, [])).Cell;
        var active = cell.Materials.Active;
        Assert.Equal(
            (290.0, 0.5, 1600.0, 18, 0.25, 3e-10),
            (
                cell.Temperature,
                cell.InitialStoichiometry,
                cell.Materials.Electrolyte.InitialConcentration,
                electrode.Shape.Z,
                cell.Materials.Separator.TransportEfficiency,
                cell.Materials.Electrolyte.Diffusivity.At(0)
            )
        );
        Assert.Equal(0.6, electrode.Fraction(Phase.Active), 0.01);

        // j0 = F K √(c_e / c_e0 · x (1 − x)) at x = 0.5.
        Assert.Equal(96485.33212 * 1e-5 * 0.5, active.RateConstant * Math.Sqrt(15000.0 * 1600 * 15000), 1e-12);

        // The structure has the file's effective conductivity: it is not corrected a second time.
        var found = Lab.Analyze(electrode).Measures;
        Assert.Equal(0.2, active.Conductivity.At(0.5) * found.Solid.Fraction / found.SolidTortuosity.Value, 1e-6);
        Assert.Equal(23, study.Notes.Count);
        Assert.Contains(study.Notes, note =>
            note.Contains("Negative electrode/Transport efficiency: left out, as the voxels resolve the pores")
        );
        Assert.Contains(study.Notes, note =>
            note.Contains("Electrolyte/Diffusivity [m2.s-1]: left out, as the case sets")
        );
    }

    public static void AFileReadsTheSameHoweverItWasSaved()
    {
        using var scratch = new Scratch();
        string Resolved(string text, Encoding encoding)
        {
            File.WriteAllText(scratch["cell.json"], text, encoding);
            return Case.Parse(Using, scratch.Root).ToToml();
        }

        var expected = Resolved(Example, Encoding.ASCII);
        Assert.Equal(expected, Resolved(Example.Replace("\n", "\r\n").Replace("\"1.0.0\"", "1.0"), Encoding.Unicode));
        Assert.Equal(
            expected,
            Resolved(
                Example.Replace("m2.s", "m².s").Replace("Negative electrode", "NEGATIVE Electrode"),
                CodePagesEncodingProvider.Instance.GetEncoding(1252)!
            )
        );
        Refused(() => Resolved(Example.Replace("1.0.0", "2.0"), Encoding.UTF8), "version 2.0");
        Refused(() => Resolved(Example.Replace("0.25", "0,25"), Encoding.UTF8), "line 6", "decimal points");
        Refused(() => Resolved(Example.Replace("OCP [V]", "OCP [mV]"), Encoding.UTF8), "no \"OCP [V]\"");
    }

    public static void EveryPublicFileGivesAFullCellAtItsUpperVoltage()
    {
        foreach (var path in Directory.GetFiles(Data("bpx"), "*.json"))
        {
            var study = Case.Parse(
                $$"""
                electrode = { size = { x = 12, y = 12, z = 12 }, voxel_size_um = 1, particle_radius_um = 3 }
                counter_electrode = { size.z = 12, particle_radius_um = 3 }
                materials.bpx = '{{path}}'
                protocol.steps = ["Discharge at C/100 for 1 s"]
                """
            );
            Assert.Equal(path.Contains("lfp") ? 3.65 : 4.2, Steps(study)[0].Voltage, 0.03);
            Assert.Equal(
                path.Contains("hysteresis"),
                study.Notes.Any(note => note.Contains("mean of the two branches"))
            );
            Assert.Equal(path.Contains("blended"), study.Notes.Any(note => note.Contains("blend")));
        }
    }

    public static void ABpxFileIsReadAsPyBaMMReadsIt()
    {
        Assert.Equal(
            [273.15, 283.15],
            new[] { "ambient.json", "tref.json" }.Select(name => CellOf(Bpx(name)).Temperature)
        );
        Assert.Contains(Bpx("ambient.json").Notes, note =>
            note.Contains(
                "Initial temperature [K]: left out, as an isothermal cell is at the ambient temperature of 273.15 K"
            )
        );
        Assert.Equal(3, CellOf(Bpx("tdf.json")).Materials.Electrolyte.ThermodynamicFactor);
        Assert.Equal(0.135, CellOf(Bpx("unsorted.json")).Materials.Active.Ocv.At(0.3), 1e-12);
    }

    public static void ABpxFilesLostLithiumAndActiveMaterialAreApplied()
    {
        static (double Negative, double Positive, double Lithium, double Voltage) Inventory(Cell cell)
        {
            var (negative, positive) = (cell.Materials.Active, cell.Counter.Value.Material);
            var (x, y) = (cell.InitialStoichiometry, cell.Counter.Value.InitialStoichiometry);
            return (
                negative.MaxConcentration,
                positive.MaxConcentration,
                (x * negative.MaxConcentration) + (y * positive.MaxConcentration),
                positive.Ocv.At(y) - negative.Ocv.At(x)
            );
        }

        // The two electrodes have the same active volume.
        foreach (var charge in new[] { 0, 1 })
        {
            var (fresh, aged) = (
                Inventory(CellOf(Bpx("plain.json").With("cell.initial_state_of_charge", charge))),
                Inventory(CellOf(Bpx("aged.json").With("cell.initial_state_of_charge", charge)))
            );
            Assert.Equal(
                [0.8, 0.95, 0.9],
                [aged.Negative / fresh.Negative, aged.Positive / fresh.Positive, aged.Lithium / fresh.Lithium],
                (a, b) => Math.Abs(a - b) < 1e-7
            );
            Assert.Equal(fresh.Voltage, aged.Voltage, 1e-6);
        }

        Assert.DoesNotContain(Bpx("aged.json").Notes, note =>
            note.Contains("Degradation") && note.Contains("left out")
        );
    }

    [Tagged(Tag.Long)]
    public static void AnExportedBpxFileGivesTheSamePorousCell()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(
                SmallAnode
                    + """
                    materials.active = { preset = "graphite", kinetics = "newman", rate_constant = 4e-6 }
                    materials.electrolyte.preset = "carbonate"
                    counter_electrode = { size.z = 16, particle_radius_um = 3, solid_fraction = 0.6 }
                    """
            )
            .With("cell.temperature_K", 288.15)
            .With("protocol.steps", new[] { "Charge at 30 A/m2 for 5 minutes" });
        Succeeds(RunTool("export", RunStudy(study, scratch["out"]).Folder, "--bpx", scratch["cell.json"]));
        static Case Porous(Case own) => own.With("electrode.model", "porous").With("counter_electrode.model", "porous");
        var read = Case.Parse("edition = 2\ncell.initial_stoichiometry = 0.3")
            .With("materials.bpx", scratch["cell.json"])
            .With("protocol.steps", new[] { "Charge at 30 A/m2 for 5 minutes" });
        Assert.Equal(Solve(Porous(study))["voltage_V"][^1], Solve(Porous(read))["voltage_V"][^1], 2e-4);
    }

    private static Case Bpx(string name) => Case.Load(Fault("bpx/case.toml")).With("materials.bpx", name);
}
