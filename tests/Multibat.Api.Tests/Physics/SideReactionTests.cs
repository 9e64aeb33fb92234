namespace Multibat.Api.Tests;

/// <summary>Side reactions in a study: those that a caller defines, the SEI, and dead lithium.</summary>
public static class SideReactionTests
{
    private static SideReaction Sei =>
        SideReactions
            .Create("sei", site => -site["k"] / site["thickness"])
            .WithParameter("k", 1e-11)
            .WithState("thickness", "m", 1e-9, (_, current) => -1e-9 * current)
            .WithOutput("potential_V", site => site.Potential);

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

    [Tagged(Tag.Long)]
    public static void CoulombicEfficiencyFallsByTheDeadLithiumAndItsMapIsDrawn()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(
                SmallAnode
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
                SmallAnode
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
}
