using System.Reactive.Linq;
using System.Text.RegularExpressions;

namespace Multibat.Api.Tests;

/// <summary>
/// The inputs under tests/faults, each of which stands for a kind of fault, with their right results.
/// </summary>
public static class FaultTests
{
    private static readonly ImageOptions Pores = new() { Pore = "0", VoxelSizeUm = [1] };

    public static void EachFileHoldsTheSameVolume()
    {
        var expected = Image("ref.npy");
        Assert.Equal((new Shape(14, 12, 10), 0.4024), (expected.Shape, Math.Round(expected.Fraction(Phase.Pore), 4)));
        foreach (
            var name in new[]
            {
                "latest_maxshape.h5",
                "latest_unlim_x.h5",
                "lzf.h5",
                "matlab73.mat",
                "imagej_default_axes.tif",
                "volumetric.tif",
                "truncate.tif",
                "png_palette",
            }
        )
        {
            Assert.True(
                Image(name) is var found
                    && found.Shape.Equals(expected.Shape)
                    && found.Phases.Span.SequenceEqual(expected.Phases.Span),
                name
            );
        }

        var notes = new Collector<string>();
        Lab.ReadImage(Fault("files/matlab73.mat"), Pores, new() { Notes = notes });
        Assert.Contains("z = k", notes.Single());
    }

    public static void ChannelsAreChosenAndNeverBecomeSlices()
    {
        foreach (var name in new[] { "ome_2channels.ome.tif", "shaped_4d.tif" })
        {
            Refused(() => Image(name), "2 channels", "--channel");
            Refused(() => Image(name, Pores.WithChannel(2)), "from 0 to 1");
            Assert.Equal(Image("ref.npy").Phases.ToArray(), Image(name, Pores.WithChannel(0)).Phases.ToArray());
        }

        var chosen = Lab.Generate(
            Case.Parse("electrode = { image = 'ome_2channels.ome.tif', channel = 0 }", Fault("files"))
        );
        Assert.Equal((new Shape(14, 12, 10), 0.5e-6), (chosen.Shape, chosen.VoxelSize));
        Assert.Contains(
            "0.40238",
            Succeeds(RunTool("analyze", Fault("files/ome_2channels.ome.tif"), "--pore", "0", "--channel", "0"))
        );
    }

    public static void ADuctIsStraightInEveryFormat()
    {
        foreach (
            var found in new[] { "duct.mat", "duct.nrrd", "duct.mhd", "duct.zip", "duct_png16" }.Select(name =>
                Lab.Analyze(Image(name))
            )
        )
        {
            Assert.Equal((new Shape(8, 8, 6), 0.25, null), (found.Electrode.Shape, found.Porosity, found.Tortuosity.X));
            Assert.Equal(1, found.Tortuosity.Z!.Value, 1e-6);
        }
    }

    public static void SidesWithoutAUnitAreNoSizeButTellOfTheShape()
    {
        using var scratch = new Scratch();
        File.Copy(Fault("files/duct.raw"), scratch["duct.raw"]);
        var header = File.ReadAllText(Fault("files/duct.mhd"));
        Refused(
            () => Lab.ReadImage(scratch.Write("cubes.mhd", "ElementSpacing = 1 1 1\n" + header), new() { Pore = "0" }),
            "--voxel-size-um"
        );
        Refused(
            () => Lab.ReadImage(scratch.Write("tall.mhd", "ElementSpacing = 1 1 2.5\n" + header), Pores),
            "not cubes",
            "1 x 1 x 2.5"
        );
        const string Detached =
            "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 8 8 6\nencoding: raw\ndata file: duct.raw\n";
        var sized = scratch.Write(
            "duct.nhdr",
            Detached + "space directions: (400,0,0) (0,400,0) (0,0,400)\nspace units: \"nm\" \"nm\" \"nm\"\n"
        );
        Assert.Equal(0.4e-6, Lab.ReadImage(sized, new() { Pore = "0" }).VoxelSize, 1e-15);
    }

    public static void TheExportedRadiusIsThatOfTheActiveMaterial()
    {
        var found = Lab.Analyze(Image("ball_with_binder.npy", Pores with { Binder = "3" }));
        var (radius, area) = (
            found.Bpx()["Particle radius [m]"]!.Value,
            found.Bpx()["Surface area per unit volume [m-1]"]!.Value
        );
        Assert.Equal(10e-6, radius, 0.2e-6);
        Assert.Equal(found.Electrode.Fraction(Phase.Active), area * radius / 3, 1e-12);
        Assert.Equal(radius, found.PyBaMM()["Negative particle radius [m]"]);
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

    public static void AnEffectiveConductivityIsThatOfAllSolids()
    {
        using var scratch = new Scratch();
        var study = Case.Load(Fault("bpx/binder_conductivity.toml"));
        double Loss(Case own, string name) =>
            Scalar(
                "SELECT last(solid_ohmic_overpotential_V) FROM "
                    + $"'{RunStudy(own, scratch[name]).Folder}/timeseries/*.parquet'"
            );
        Assert.Equal(6.3e-3, Loss(study.With("electrode.image", "slab_bare.npy"), "bare"), 0.1e-3);
        Assert.Equal(6.3e-3, Loss(study, "binder"), 0.3e-3);
        Assert.Equal(Loss(study, "binder"), Loss(Case.Parse(study.ToToml()), "again"));
        Assert.Contains(study.With("materials.binder.conductivity", 10).Notes, note =>
            note.Contains("does not have that one")
        );
    }

    /// <summary>The values are those of PyBaMM's Chen2020 and Ecker2015 sets.</summary>
    public static void ThePresetsAreTheirSources()
    {
        using var scratch = new Scratch();
        var folder = RunStudy(Runs("nmc-cold"), scratch["out"]).Folder;
        Assert.Equal(
            -36e-3,
            Scalar($"SELECT last(reaction_overpotential_V) FROM '{folder}/timeseries/*.parquet'"),
            2e-3
        );
        var nmc = CellOf(Runs("nmc-cold"));
        var solid = Lab.Analyze(nmc.Electrode).Measures;
        Assert.Equal(
            0.18,
            nmc.Materials.Active.Conductivity.At(0.5) * solid.Solid.Fraction / solid.SolidTortuosity.Value,
            1e-6
        );
        Assert.Equal(
            1,
            Arrhenius.active(263.15, nmc.Materials.Active).RateConstant
                / (3.42e-6 * Math.Exp(17800 / 8.314462618 * ((1 / 298.15) - (1 / 263.15)))),
            1e-12
        );
        var graphite = Arrhenius.active(
            296,
            CellOf(Case.Parse(Small).With("materials.active.preset", "graphite")).Materials.Active
        );
        Assert.Equal(1, graphite.Diffusivity.At(0.2) / ((8.4e-13 * Math.Exp(-11.3 * 0.2)) + 8.2e-15), 1e-6);
    }

    public static void ATableIsSortedButNotOneThatRisesOrLoops()
    {
        Refused(() => Runs("soc-column").ToToml(), "materials.active.ocv rises", "state of charge");
        Assert.Equal(0.105, ReferenceTests.Steps(Runs("unsorted-ocv"))[^1].Voltage, 1e-6);
        Assert.Contains("sorted", Runs("unsorted-ocv").Notes.Single());
        Refused(
            () =>
                Case.Parse(
                        Small
                            + "[materials.active]\nocv = { x = [0, 0.3, 0.6, 1, 0.7, 0.4, 0.1], y = [9, 6, 3, 1, "
                            + "3, 6, 9] }"
                    )
                    .ToToml(),
            "two branches"
        );
        Refused(
            () =>
                Case.Parse(Small + "[materials.active]\nocv = { x = [0, 0.5, 1, 0.5], y = [1, 0.5, 0, 0.4] }").ToToml(),
            "x = 0.5 twice"
        );
    }

    public static void AnEmptyCounterElectrodeMakesAFullCell()
    {
        var half = File.ReadAllText(Fault("runs/empty-counter-table.toml")).Replace("[counter_electrode]", "");
        foreach (
            var study in new[]
            {
                Runs("empty-counter-table"),
                Case.Parse("counter_electrode = {}\n" + half),
                Case.Parse(half).Set("counter_electrode={}"),
                Case.Parse(Runs("empty-counter-table").ToToml()),
            }
        )
        {
            Assert.Equal(3.97, ReferenceTests.Steps(study)[^1].Voltage, 0.02);
        }
    }

    public static void StepsMayBeAnArrayOfTables()
    {
        Assert.Equal(
            [0, 1, 2, 3],
            ReferenceTests.Steps(Runs("array-of-tables")).Select(step => step.ProtocolStep).Distinct()
        );
        var nested = Case.Parse(
            "[[protocol.steps]]\nsteps = ['Rest for 1 s']\n[[protocol.steps]]\nrepeat = "
                + "2\n[[protocol.steps.steps]]\nrepeat = 3\nsteps = ['Rest for 2 s']\n[[protocol.steps.steps]]\nsteps "
                + "= ['Rest for 3 s']"
        );
        Assert.Equal(
            [1.0, 2, 2, 2, 3, 2, 2, 2, 3],
            Case.Parse(nested.ToToml()).Plan.First.Protocol.Select(step => step.Duration.Value)
        );
        Refused(() => Case.Parse("[[cell]]\ntemperature_K = 300"), "Write [cell]");
    }

    public static void ANameWithANonBreakingSpaceIsFound()
    {
        using var scratch = new Scratch();
        scratch.Write("my\u00A0ocv.csv", "0,1\n1,0");
        scratch.Write("my ocv.csv", "0,2\n1,0");
        scratch.Write("9.41\u202FAM.csv", "0,3\n1,0");
        double AtEmpty(string name) =>
            CellOf(
                Case.Load(
                    scratch.Write("case.toml", Small + $"[materials.active]\nocv\u00A0= \"{name}\" # it's\u00A0here")
                )
            )
                .Materials.Active.Ocv.At(0);
        Assert.Equal(
            [1, 2, 3, 3],
            new[] { "my\u00A0ocv.csv", "my ocv.csv", "9.41\u202FAM.csv", "9.41 AM.csv" }.Select(AtEmpty)
        );
    }

    public static void ASpreadsheetsErrorIsNamedWithItsPlace()
    {
        using var scratch = new Scratch();
        (string Text, string Place)[] faults =
        [
            ("#DIV/0!,1\n0.5,0.2\n1,0.1", "line 1, column 1: \"#DIV/0!\""),
            ("x,U [V]\n0,#DIV/0!\n0.5,0.2\n1,0.1", "line 2, column 2: \"#DIV/0!\""),
            ("x;y\n0;1\n#N/A;0,2\n1;0,1", "line 3, column 1"),
            ("x,y\nNaN,NaN\n0.5,0.2\n1,0.1", "line 2, column 1"),
        ];
        Array.ForEach(faults, fault =>
            Refused(
                () => Case.Parse(Small).With("materials.active.ocv", scratch.Write("u.csv", fault.Text)).ToToml(),
                "u.csv",
                fault.Place
            )
        );
    }

    public static void ASkippedStepIsReportedAndShowsNoOnset()
    {
        using var scratch = new Scratch();
        var notes = new Collector<string>();
        var summary = RunStudy(Runs("false-onset"), scratch["out"], settings: OneThread with { Notes = notes });
        Assert.Equal(
            [null, 1.0],
            Query($"SELECT onset_time_s, skipped_steps FROM '{summary.Folder}/runs.parquet'").Single()
        );
        Assert.Contains("skipped 1", summary.ToString());
        Assert.Contains(notes, note => note.Contains("step 1 was skipped"));
        Lab.Simulate(Runs("false-onset"), settings: OneThread with { Notes = notes }).Wait();
        Assert.Equal(2, notes.Count(note => note.Contains("step 1 was skipped")));
    }

    public static void AProfileEndsAtThePulseThatPassesItsLimit()
    {
        var steps = ReferenceTests.Steps(Runs("follow-limit"));
        Assert.Equal(10, steps[^1].TimeSeconds, 1e-9);
        Assert.All(steps, step => Assert.True(step.Voltage > 3.6));

        // Also if the pulse comes first.
        using var scratch = new Scratch();
        var first = Runs("follow-limit")
            .WithProtocol(
                Instruction.Follow(scratch.Write("pulse.csv", "time [s],current [C]\n0,8\n30,0")).UntilVolts(3.6),
                Instruction.Rest().For(TimeSpan.FromSeconds(1))
            );
        Assert.Equal([1], ReferenceTests.Steps(first).Select(step => step.ProtocolStep).Distinct());
    }

    public static void AmperesNeedTheRealCellsArea()
    {
        Array.ForEach(["hold-skipped-silently", "milliamp-step"], name =>
            Refused(() => ReferenceTests.Steps(Runs(name)), "cell.area_m2", "C here")
        );
        Assert.Equal(
            2e-3 / 2e-4,
            ReferenceTests.Steps(Runs("milliamp-step").With("cell.area_m2", 2e-4))[^1].CurrentDensity,
            1e-9
        );
        Assert.Equal(
            -20e-3 / 1e-2,
            ReferenceTests.Steps(Runs("hold-skipped-silently").With("cell.area_m2", 1e-2))[^1].CurrentDensity,
            0.01
        );
    }

    public static void TheManualsProtocolRuns()
    {
        using var scratch = new Scratch();
        scratch.Write("drive.csv", "time [s],current [mA/cm2]\n0,1\n10,-1\n20,0");
        var example = Regex
            .Match(File.ReadAllText(InRepository("docs/cases.md")), "```toml\n([^`]*\\[protocol\\][^`]*)```")
            .Groups[1]
            .Value;
        var study = Case.Parse(
            "electrode = { size = { x = 6, y = 6, z = 12 }, voxel_size_um = 2 }\ncounter_electrode.size.z = 10\n"
                + example,
            scratch.Root
        );
        Assert.Equal(
            ["completed", 0.0],
            Query($"SELECT stop_reason, skipped_steps FROM '{RunStudy(study, scratch["out"]).Folder}/runs.parquet'")
                .Single()
        );
    }

    internal static string Fault(string name) => InRepository("tests/faults/" + name);

    internal static Case Runs(string name) => Case.Load(Fault($"runs/{name}.toml"));

    private static Case Bpx(string name) => Case.Load(Fault("bpx/case.toml")).With("materials.bpx", name);

    private static Electrode Image(string name, ImageOptions? options = null) =>
        Lab.ReadImage(Fault("files/" + name), options ?? Pores);

    private static Cell CellOf(Case study) => Lab.CellOf(study).Cell;
}
