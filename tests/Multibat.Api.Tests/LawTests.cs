using static Multibat.Api.Tests.FinishingTests;

namespace Multibat.Api.Tests;

/// <summary>Porous electrodes, blends, heat and films, as a case file asks for them.</summary>
public static class LawTests
{
    private const string Anode = """
        edition = 2
        electrode.size = { x = 14, y = 14, z = 20 }
        electrode.voxel_size_um = 1
        electrode.particle_radius_um = 3.5
        electrode.solid_fraction = 0.55
        cell = { separator_um = 6, initial_stoichiometry = 0.3 }
        protocol.steps = ["Lithiate at 1C for 10 minutes"]

        """;

    public static void ASweepOverTheModelComparesAStructureWithItsPorousElectrode()
    {
        using var scratch = new Scratch();
        var folder = RunStudy(
            Case.Parse(Anode + "output.fields_at_s = [60]\n[sweep]\n\"electrode.model\" = ['resolved', 'porous']"),
            scratch["out"]
        ).Folder;
        var runs = Results.Open(folder).RunTable;
        foreach (
            var (column, share) in new[]
            {
                ("porosity", 1e-9),
                ("tortuosity_z", 1e-9),
                ("capacity_Ah", 1e-9),
                ("final_voltage_V", 0.1),
            }
        )
        {
            Assert.Equal(1, runs.Column<double>(column)[1] / runs.Column<double>(column)[0], share);
        }

        Assert.NotEqual(runs.Column<double>("final_voltage_V")[0], runs.Column<double>("final_voltage_V")[1], 1e-5);
        Assert.Contains(Results.Open(folder).LoadSnapshot(1, 60).ElectrolyteConcentration.ToArray(), value =>
            value < 999
        );
    }

    public static void AnExportedBpxFileGivesTheSamePorousCell()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(
                Anode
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

    public static void APorousElectrodeOnEitherSideIsNearlyTheSameBesideAResolvedOne()
    {
        var cell = Case.Parse(
                Anode + "counter_electrode = { size.z = 16, particle_radius_um = 3, solid_fraction = 0.6 }"
            )
            .With("protocol.steps", new[] { "Charge at 1C for 5 minutes" });
        var resolved = Solve(cell)["voltage_V"][^1];
        foreach (var table in new[] { "electrode", "counter_electrode" })
        {
            Assert.Equal(resolved, Solve(cell.With($"{table}.model", "porous"))["voltage_V"][^1], 0.02);
        }
    }

    public static void TheLfpCellRunsWithAResolvedAnode()
    {
        var study = Case.Parse(
                "edition = 2\nelectrode = { size = { x = 24, y = 24 }, voxel_size_um = 0.8 }\n"
                    + "solver.cell_size_um = 2.4\n"
                    + "protocol.steps = ['Discharge at 1C until 2.5 V']\n[counter_electrode]"
            )
            .With("materials.bpx", Data("bpx/lfp_18650_cell_BPX.json"));
        var cell = Lab.CellOf(study).Cell;
        Assert.Equal((false, true), (cell.Electrode.IsPorous, cell.Counter.Value.Electrode.IsPorous));
        var (mixed, porous) = (Solve(study), Solve(study.With("electrode.model", "porous")));
        Assert.Equal(1, mixed["cell_charge_Ah"][^1] / porous["cell_charge_Ah"][^1], 0.05);
    }

    public static void TheHysteresisFileRestsOnTheBranchOfItsLastCurrent()
    {
        var study = Case.Parse("edition = 2\nelectrode.model = 'porous'\nmaterials.active.hysteresis_decay_rate = 200")
            .With("materials.bpx", Data("bpx/nmc_pouch_cell_BPX_user-defined_hysteresis.json"));
        Assert.Contains(study.With("protocol.steps", "Rest for 1 s").Notes, note => note.Contains("exchanged"));
        foreach (var (start, verb, key) in new[] { (0.1, "Lithiate", "ocv"), (0.5, "Delithiate", "delithiation_ocv") })
        {
            var own = study
                .With("cell.initial_state_of_charge", start)
                .With("protocol.steps", new[] { $"{verb} at C/10 for 2 hours", "Rest for 10 hours" });
            var run = Solve(own);
            var rested = CellModelModule.withValue(
                "cell.initial_stoichiometry",
                run["mean_active_concentration_mol_m3"][^1] / 29730,
                Lab.CellOf(own)
            );
            Assert.Equal(CellModelModule.value($"materials.active.{key}", rested), run["voltage_V"][^1], 2e-3);
        }
    }

    /// <summary>The expected values are the published formulas at 1.2 mol/l and 303.15 K.</summary>
    public static void Gen2HasItsPublishedValues()
    {
        var study = Case.Parse(Anode + "materials.electrolyte.preset = 'gen2'").With("cell.temperature_K", 303.15);
        var model = Lab.CellOf(study);
        foreach (
            var (name, value) in new[]
            {
                ("diffusivity", 1.3503e-10),
                ("conductivity", 0.97274),
                ("transference_number", 0.462924),
                ("thermodynamic_factor", 3.86877),
            }
        )
        {
            Assert.Equal(1, CellModelModule.value($"materials.electrolyte.{name}", model) / value, 1e-4);
        }

        Assert.Equal(Solve(study)["voltage_V"], Solve(Case.Parse(study.ToToml()))["voltage_V"]);
    }

    public static void SiliconComesFromTheGeneratorOrFromLabels()
    {
        using var scratch = new Scratch();
        var drawn = Case.Parse(Anode).Set("electrode.blend.silicon={ share = 0.05, particle_radius_um = 1.5 }");
        var electrode = Lab.Generate(drawn);
        Assert.Equal(0.55, electrode.Geometry.Fraction(Phase.Active), 0.01);
        File.WriteAllBytes(
            scratch["blend.raw"],
            [.. electrode.Voxels.Zip(electrode.Composition.Kinds, (phase, kind) => (byte)((int)phase + (6 * kind)))]
        );
        var labelled = Case.Parse(Anode)
            .Set(
                "electrode={ voxel_size_um = 1, periodic = true, raw_shape = { x = 14, y = 14, z = 20 }, "
                    + "blend.silicon.labels = 7 }"
            )
            .With("electrode.image", scratch["blend.raw"]);
        var rows = new[] { drawn, labelled, Case.Parse(Anode) }
            .Select((study, k) => Results.Open(RunStudy(study, scratch[$"{k}"]).Folder).RunTable)
            .ToList();
        double Of(int run, string column) => rows[run].Column<double>(column)[0];
        Assert.Equal(0.95 + (0.05 * 278000 / 31920), Of(0, "capacity_Ah") / Of(2, "capacity_Ah"), 0.03);
        Assert.Equal(Of(0, "final_silicon_stoichiometry"), Of(1, "final_silicon_stoichiometry"), 0.05);
        Assert.Equal(Solve(drawn)["voltage_V"], Solve(Case.Parse(drawn.ToToml()))["voltage_V"]);
    }

    public static void CoulombicEfficiencyFallsByTheDeadLithiumAndItsMapIsDrawn()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(
                Anode
                    + """
                    materials.sei = { model = "reaction-limited", exchange_current = 1e-7 }
                    sweep."materials.lithium.reversibility" = [1, 0.65]
                    """
            )
            .With("cell.surface_plating", true)
            .With(
                "protocol.steps",
                new[] { "Lithiate at 10C for 3 minutes", "Rest for 10 minutes", "Delithiate at C/2 until 30 % SOC" }
            );
        var results = Results.Open(RunStudy(study, scratch["out"]).Folder);
        var (runs, cycles) = (results.RunTable, CycleTable.Of(results));
        var (dead, efficiency) = (
            runs.Column<double>("final_dead_lithium_mol")[1],
            cycles.Column<double>("coulombic_efficiency")
        );
        var put = 0.5 * runs.Column<double>("capacity_Ah")[1] * 3600 / 96485.33212;
        Assert.InRange(dead / put, 0.01, 0.35);
        Assert.Equal(dead / put, efficiency[0] - efficiency[1], 0.02 * dead / put);
        var detected = runs.Column<double>("detectable_onset_state_of_charge");
        Assert.True(double.IsNaN(detected[0]));
        Assert.InRange(detected[1], runs.Column<double>("onset_state_of_charge")[1], 0.8);
        var map = results.Moments("deposits", 1).Last();
        Assert.Contains(map.Column<double>("dead_thickness_m"), thickness => thickness > 1e-9);
        Assert.All(map.Column<double>("sei_thickness_m"), thickness => Assert.InRange(thickness, 5e-9, 6e-9));
        Assert.Contains("SEI at ", File.ReadAllText(Path.Combine(results.Folder, "report.html")));
    }

    public static void ARunWithEveryLawResumes()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(
                Anode
                    + """
                    materials = { sei.model = "solvent-diffusion", lithium.reversibility = 0.5 }
                    thermal = { heat_transfer_coefficient = 0, heat_capacity_J_K = 1e-8 }
                    [counter_electrode]
                    model = "porous"
                    thickness_um = 40
                    particle_radius_um = 3
                    transport_efficiency = 0.2
                    """
            )
            .With("cell.surface_plating", true)
            .Set("electrode.blend.silicon={ share = 0.05, particle_radius_um = 1.5 }")
            .With("protocol.steps", new[] { "Charge at 6C for 4 minutes" });
        Interrupt(study, scratch["cut"], report => report.Fraction > 0.5);
        SameResults(RunStudy(study, scratch["whole"]).Folder, RunStudy(study, scratch["cut"]).Folder);
    }

    public static void WhatIsMissingOrImpossibleIsNamed()
    {
        void Refuses(string assignment, params string[] words) =>
            Refused(() => Solve(Case.Parse(Anode).Set(assignment)), words);
        Refuses("thermal.heat_transfer_coefficient=10", "thermal.heat_capacity_J_K");
        Refuses("electrode.blend.silicon.share=0.1", "particle_radius_um");
        Refuses("electrode.blend.silicon={ share = 0.1, particle_radius_um = 0.05 }", "too small", "porous");
        Refuses("materials.sei.model='parabolic'", "solvent-diffusion");
        Refuses("materials.active.delithiation_ocv='0.05 - 0.1*x'", "gain energy");
        Refuses("materials.lithium.reversibility=65", "reversibility");
        Refused(
            () => Solve(Case.Parse(Anode).With("electrode.model", "porous").With("electrode.plating", true)),
            "surface_plating"
        );
    }
}
