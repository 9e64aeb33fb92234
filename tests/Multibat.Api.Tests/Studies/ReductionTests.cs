namespace Multibat.Api.Tests;

/// <summary>Reduced models with tolerances on what users read, against the full model.</summary>
public static class ReductionTests
{
    private const string Anode = """
        edition = 2
        [electrode]
        size = { x = 14, y = 14, z = 30 }
        voxel_size_um = 1
        solid_fraction = 0.6
        particle_radius_um = 4.5
        [cell]
        separator_um = 8
        initial_stoichiometry = 0.3
        [materials]
        active = { preset = "graphite" }
        electrolyte = { preset = "carbonate" }
        [solver]
        cell_size_um = 2
        time_step_s = 10
        [parameters]
        rate = 2.7
        [protocol]
        steps = ["Lithiate at {rate}C for 200 s", "Rest for 50 s"]
        [reduction]
        ranges = { "parameters.rate" = [2, 4] }
        training = 2

        """;

    public static void ProfilesAndTheSplitOfTheOverpotentialAgree()
    {
        using var scratch = new Scratch();
        Agrees(
            Case.Parse(Anode),
            scratch,
            "reaction_overpotential_V",
            "solid_diffusion_overpotential_V",
            "electrolyte_ohmic_overpotential_V"
        );
        foreach (
            var column in new[]
            {
                "active_concentration_mol_m3",
                "electrolyte_concentration_mol_m3",
                "electrolyte_potential_V",
                "reaction_current_A_m2",
                "min_plating_overpotential_V",
            }
        )
        {
            Assert.InRange(
                Gap(scratch, "profiles", "time_s, z", column) / Largest(scratch, "profiles", column),
                0,
                0.01
            );
        }
    }

    public static void PlatedAndDeadLithiumGrowAndStrip()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Anode)
            .WithKelvin(280)
            .WithSurfacePlating(true)
            .Set("materials.lithium={reversibility=0.65,plating_rate_constant=0.3}");
        Agrees(study, scratch, "plated_lithium_mol", "dead_lithium_mol");
        const string Plated = "plated_lithium_mol";
        Assert.InRange(Gap(scratch, "profiles", "time_s, z", Plated) / Largest(scratch, "profiles", Plated), 0, 0.05);
    }

    public static void TheSeiAndTheTemperatureFollow()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Anode)
            .Set("materials.sei.model=reaction-limited")
            .Set("cell.area_m2=0.1")
            .Set("thermal={heat_transfer_coefficient=10,heat_capacity_J_K=5,cooling_area_m2=0.005}");
        Agrees(study, scratch, "sei_lithium_mol", "heat_W");
        Assert.InRange(Gap(scratch, "timeseries", "time_s", "temperature_K"), 0, 0.05);
    }

    public static void ABlendAgreesAlsoFromAStoredModel()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Anode)
            .Set("electrode.blend.silicon={share=0.05,particle_radius_um=4.5}")
            .Set("materials.blend.silicon.preset=silicon");
        Agrees(study, scratch, "silicon_stoichiometry");
        RunStudy(study, scratch["stored"], TrainedModel.Load(scratch["reduced/models/000000.npz"]));
        Assert.Equal(
            Query($"SELECT * FROM '{scratch["reduced/timeseries"]}/*.parquet'"),
            Query($"SELECT * FROM '{scratch["stored/timeseries"]}/*.parquet'")
        );
    }

    public static void APorousCounterElectrodeAgrees()
    {
        using var scratch = new Scratch();
        Agrees(
            Case.Parse(Anode)
                .Set("counter_electrode.model=porous")
                .Set("protocol.steps=['Charge at {rate}C for 300 s']"),
            scratch
        );
    }

    public static void AnLfpElectrodeAgrees()
    {
        using var scratch = new Scratch();
        var study = Case.Load(InRepository("tests/faults/runs/reduced-lfp-diverges.toml"))
            .With("materials.bpx", Data("bpx/lfp_18650_cell_BPX.json"));
        Agrees(study.WithTimeStep(TimeSpan.FromSeconds(5)), scratch);
    }

    public static void WhereReductionWillNotPayTheFullModelRuns()
    {
        using var scratch = new Scratch();
        Case[] studies =
        [
            Case.Load(InRepository("tests/faults/runs/reduced-training-slow.toml")),
            Case.Parse(Anode.Replace("training = 2", "")),
            Case.Parse(Anode).Set("materials.electrolyte.preset=gen2"),
        ];
        foreach (var (index, study) in studies.Index())
        {
            var notes = new Collector<string>();
            RunStudy(study, scratch[$"{index}"], settings: OneThread with { Notes = notes });
            Assert.Contains(notes, note => note.StartsWith("The runs use the full model", StringComparison.Ordinal));
            Assert.Equal(
                study.RunCount,
                Scalar($"SELECT count(*) FROM '{scratch[$"{index}/runs.parquet"]}' WHERE model = 'full'")
            );
        }
    }

    public static void TheEstimatesFollowTheErrorsAndWarnAboveTheTolerance()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Anode)
            .WithKelvin(283)
            .Set("reduction.training=1")
            .Set("reduction.infill=false")
            .Set("reduction.voltage_tolerance_V=0.02")
            .Set("reduction.onset_tolerance=0.1");
        RunStudy(study, scratch["reduced"]);
        RunStudy(study.WithoutReduction(), scratch["full"]);
        double Of(string folder, string column) =>
            Scalar($"SELECT {column} FROM '{scratch[$"{folder}/runs.parquet"]}'");
        Assert.InRange(
            Of("reduced", "estimated_voltage_error_V") / Gap(scratch, "timeseries", "time_s", "voltage_V"),
            0.4,
            2.5
        );
        Assert.Equal(
            Math.Abs(Of("reduced", "onset_state_of_charge") - Of("full", "onset_state_of_charge")),
            Of("reduced", "estimated_onset_error"),
            0.002
        );
        var tight = Lab.ReduceAsync(study.Set("reduction.voltage_tolerance_V=1e-5"), OneThread).Result;
        var other = RunStudy(
            study.Set("protocol.steps=['Lithiate at {rate}C for 100 s','Delithiate at 3C for 100 s']"),
            scratch["other"],
            tight
        );
        Assert.Contains("above the tolerance of 0.01 mV", other.ToString());
    }

    /// <summary>
    /// At an unseen rate, the voltage is within 1 mV, and other columns within 2 % of their largest value.
    /// </summary>
    private static void Agrees(Case study, Scratch scratch, params string[] columns)
    {
        RunStudy(study, scratch["reduced"]);
        RunStudy(study.WithoutReduction(), scratch["full"]);
        Assert.Equal(
            ["reduced", "completed"],
            Query($"SELECT model, stop_reason FROM '{scratch["reduced/runs.parquet"]}'")[0]
        );
        Assert.InRange(Gap(scratch, "timeseries", "time_s", "voltage_V"), 0, 1e-3);
        Assert.All(columns, column =>
            Assert.InRange(
                Gap(scratch, "timeseries", "time_s", column) / Largest(scratch, "timeseries", column),
                0,
                0.02
            )
        );
    }

    private static double Gap(Scratch scratch, string part, string keys, string column) =>
        Query(
            $"SELECT max(abs(a.{column} - b.{column})) FROM '{scratch["reduced"]}/{part}/*.parquet' a JOIN "
                + $"'{scratch["full"]}/{part}/*.parquet' b USING ({keys})"
        )[0][0] as double?
        ?? double.NaN;

    private static double Largest(Scratch scratch, string part, string column) =>
        Scalar($"SELECT max(abs({column})) FROM '{scratch["full"]}/{part}/*.parquet'");
}
