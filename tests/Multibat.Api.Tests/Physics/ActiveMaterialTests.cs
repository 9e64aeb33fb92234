namespace Multibat.Api.Tests;

/// <summary>Blends of active materials, and hysteresis.</summary>
public static class ActiveMaterialTests
{
    public static void SiliconComesFromTheGeneratorOrFromLabels()
    {
        using var scratch = new Scratch();
        var drawn = Case.Parse(SmallAnode).Set("electrode.blend.silicon={ share = 0.05, particle_radius_um = 1.5 }");
        var electrode = Lab.Generate(drawn);
        Assert.Equal(0.55, electrode.Geometry.Fraction(Phase.Active), 0.01);
        File.WriteAllBytes(
            scratch["blend.raw"],
            [.. electrode.Voxels.Zip(electrode.Composition.Kinds, (phase, kind) => (byte)((int)phase + (6 * kind)))]
        );
        var labelled = Case.Parse(SmallAnode)
            .Set(
                "electrode={ voxel_size_um = 1, periodic = true, raw_shape = { x = 14, y = 14, z = 20 }, "
                    + "blend.silicon.labels = 7 }"
            )
            .With("electrode.image", scratch["blend.raw"]);
        var rows = new[] { drawn, labelled, Case.Parse(SmallAnode) }
            .Select((study, k) => Results.Open(RunStudy(study, scratch[$"{k}"]).Folder).RunTable)
            .ToList();
        double Of(int run, string column) => rows[run].Column<double>(column)[0];
        Assert.Equal(0.95 + (0.05 * 278000 / 31920), Of(0, "capacity_Ah") / Of(2, "capacity_Ah"), 0.03);
        Assert.Equal(Of(0, "final_silicon_stoichiometry"), Of(1, "final_silicon_stoichiometry"), 0.05);
        Assert.Equal(Solve(drawn)["voltage_V"], Solve(Case.Parse(drawn.ToToml()))["voltage_V"]);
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
}
