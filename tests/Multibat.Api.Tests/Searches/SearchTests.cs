using System.Globalization;

namespace Multibat.Api.Tests;

/// <summary>Measurements in a case, fits and optimisations.</summary>
public static class SearchTests
{
    /// <summary>A porous anode, which runs in milliseconds.</summary>
    internal const string Porous = """
        edition = 2
        [electrode]
        model = "porous"
        thickness_um = 60
        solid_fraction = 0.6
        particle_radius_um = 5
        transport_efficiency = 0.2
        [cell]
        initial_state_of_charge = 0.1
        [materials.active]
        diffusivity = 1e-14
        rate_constant = 6e-4
        [parameters]
        rate = 2
        [protocol]
        steps = ["Lithiate at {rate}C for 200 s", "Rest for 200 s"]

        """;

    private const string Diffusivity = "materials.active.diffusivity",
        RateConstant = "materials.active.rate_constant",
        Margin = "lowest_plating_overpotential_V";

    private const string Resolved =
        "electrode={size={x=14,y=14,z=30},voxel_size_um=1,solid_fraction=0.6,particle_radius_um=4}";

    public static void ARunGivesItsGapToTheMeasurementsThatBelongToIt()
    {
        using var scratch = new Scratch();
        var curve = Curve(Case.Parse(Porous), scratch["curve.csv"], noise: 0, offset: 0.003);
        var study = Case.Parse(Porous)
            .WithSweep("parameters.rate", 1, 2)
            .WithMeasuredCurve(curve, Rate(2))
            .WithMeasuredValue("end_time_s", 390, Rate(7));
        var notes = new Collector<string>();
        RunStudy(study, scratch["out"], settings: OneThread with { Notes = notes });
        var gaps = Query($"SELECT voltage_rms_V FROM '{scratch["out/runs.parquet"]}' ORDER BY run_id");
        Assert.Null(gaps[0][0]);
        Assert.Equal(0.003, (double)gaps[1][0]!, 1e-9);
        Assert.Contains(notes, note => note.Contains("belong to no run"));

        // The resolved case holds them, and a folder takes other measurements without running again.
        Assert.Equal(study.ToToml(), Case.Load(scratch["out/case.toml"]).ToToml());
        Assert.Equal(2, RunStudy(study.WithMeasuredCurve(curve), scratch["out"]).Kept);
        Assert.True(Scalar($"SELECT voltage_rms_V FROM '{scratch["out/runs.parquet"]}' WHERE run_id = 0") > 0.005);
    }

    public static void AUsersOwnFileOfMeasurementsIsLeftAlone()
    {
        using var scratch = new Scratch();
        scratch.Write("measured.parquet", "mine");
        RunStudy(Case.Parse(Porous), scratch.Root);
        RunStudy(Case.Parse(Porous).WithMeasuredValue("end_time_s", 400), scratch.Root);
        Assert.Equal("mine", File.ReadAllText(scratch["measured.parquet"]));
    }

    public static void AFollowedLogsVoltageBelongsToItsRowsCurrent()
    {
        using var scratch = new Scratch();
        var log = scratch.Write("log.csv", "time [s],current [C],voltage [V]\n0,0,0.2\n10,0,0.2\n20,3,0.1\n30,3,0.1\n");
        RunStudy(Case.Parse(Porous).WithProtocol(Instruction.Follow(log)).WithMeasuredCurve(log), scratch["out"]);
        var simulated = Query($"SELECT simulated FROM '{scratch["out/measured.parquet"]}'");
        Assert.InRange((double)simulated[0][0]! - (double)simulated[1][0]!, 0.02, 0.2);
    }

    public static void ACurveIsReadAsItWasSaved()
    {
        using var scratch = new Scratch();
        string[] files =
        [
            "time [s],voltage [V]\n0,3.9\n10,3.8\n20,3.75\n",
            "0,3.9\n10,3.8\n20,3.75\n",
            "Test_Time(s);Current(A);Voltage(mV)\r\n7200;-1;3900\r\n7210;-1;3800,0\r\n7220;-1;3750\r\n",
            "Ewe/V\ttime/s\n3.8\t10\n3.75\t20\n",
        ];
        foreach (var text in files)
        {
            var read = Case.Parse(Porous).WithMeasuredCurve(scratch.Write("curve.csv", text)).Plan.Aims.Measurements[0];
            Assert.Equal([10.0, 20], read.Times);
            Assert.Equal([3.8, 3.75], read.Volts.Select(volts => Math.Round(volts, 9)));
        }
    }

    public static void WrongTablesAreRefusedWithTheirRemedy()
    {
        using var scratch = new Scratch();
        scratch.Write("current.csv", "time [s],current [A]\n0,1\n1,1\n");
        const string Value = "[[measured]]\nvalues = { end_time_s = 1 }\n";
        (string Text, string Words)[] wrong =
        [
            ("[[measured]]\nfile = 'none.csv'", "none.csv"),
            ("[[measured]]\nfile = 'current.csv'", "no column named voltage"),
            ("[measured]\nfile = 'none.csv'", "[[measured]]"),
            ("[[measured]]\nname = 'a'", "holds nothing"),
            ("[[measured]]\nvalues = { end_time = 1 }", "nearest is end_time_s"),
            (Value + "set = { 'cell.temprature_K' = 300 }", "cell.temperature_K"),
            (Value + "sigma = 1", "uncertainty"),
            (Value + "[fit]\nrange = { 'parameters.rate' = [1, 2] }", "fit.ranges"),
            (Value, "1 to 12 keys"),
            (Value + "[fit]\nranges = { 'parameters.rate' = [2, 1] }", "low below high"),
            (Value + "[fit]\nranges = { 'parameters.other' = [1, 2] }", "nothing refers"),
            (Value + "[fit]\nranges = { 'materials.active.difusivity' = [1, 2] }", Diffusivity),
            (Value + "set.parameters.rate = 1\n[fit]\nranges = { 'parameters.rate' = [1, 2] }", "also set"),
            ("[fit]\nranges = { 'parameters.rate' = [1, 2] }", "nothing to fit to"),
        ];
        Assert.All(wrong, own =>
            Refused(() => Fit(Case.Parse(Porous + own.Text, scratch.Root), scratch["out"]), own.Words)
        );
        Refused(
            () => Optimize(Case.Parse(Porous).WithOptimizationOver("parameters.rate", 1, 2), scratch["out"]),
            "minimize"
        );
        Assert.False(Path.Exists(scratch["out"]));
    }

    public static void AFitRecoversTheTruthFromNoisyCurvesAndItsCaseRuns()
    {
        using var scratch = new Scratch();
        var found = Fit(Unknown(Case.Parse(Porous), scratch), scratch["out"]);
        Assert.Equal(1, found.Fit[Diffusivity].Value / 1e-14, 0.05);
        Assert.Equal(1, found.Fit[RateConstant].Value / 6e-4, 0.05);
        Assert.All(found.Values, value => Assert.InRange(value.High / value.Low, 1.001, 1.2));
        Assert.Empty(found.Fit.Confounded);
        Assert.Equal(1e-3, found.VoltageRms, 2e-4);
        Assert.Equal(found.FullRuns, Scalar($"SELECT count(*) FROM '{scratch["out/evaluations.parquet"]}'"));
        RunStudy(Case.Load(scratch["out/fitted.toml"]), scratch["again"]);
        Assert.Equal(1e-3, Scalar($"SELECT voltage_rms_V FROM '{scratch["again/runs.parquet"]}'"), 2e-4);
    }

    [Tagged(Tag.Long)]
    public static void AFitOnAReducedModelEndsAtTheFullModelsAnswer()
    {
        using var scratch = new Scratch();
        var study = Unknown(Case.Parse(Porous).Set(Resolved).WithCutCellMicrometres(2), scratch, 2);
        var (reduced, full) = (
            Fit(study.With("reduction", true), scratch["reduced"]),
            Fit(study.With("reduction", false), scratch["full"])
        );
        Assert.InRange(reduced.FullRuns, 3, full.FullRuns - 1);
        Assert.True(reduced.ReducedRuns > 0 && full.ReducedRuns == 0);
        Assert.All(reduced.Values, value =>
            Assert.InRange(value.Value, full.Fit[value.Name].Low, full.Fit[value.Name].High)
        );
    }

    public static void APairThatOnlyActsTogetherIsNamed()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Porous)
            .WithMeasuredCurve(Curve(Case.Parse(Porous), scratch["curve.csv"]))
            .With(Diffusivity, "{a}*{b}*1e-14")
            .WithFitOver("parameters.a", 0.1, 5)
            .WithFitOver("parameters.b", 0.1, 5)
            .WithFitOver(RateConstant, 1e-4, 1e-2);
        var found = Fit(study, scratch["out"]);
        Assert.Equal([("parameters.a", "parameters.b")], found.Fit.Confounded);
        Assert.Equal(1, found.Values[0].Value * found.Values[1].Value, 0.1);
        Assert.Contains("cannot tell parameters.a and parameters.b apart", found.ToString());
    }

    public static void AnInterruptedSearchGoesOnToTheSameAnswer()
    {
        using var scratch = new Scratch();
        var study = Unknown(Case.Parse(Porous), scratch);
        using var cancel = new CancellationTokenSource();
        var progress = new Collector<ProgressReport>
        {
            Then = report => (report.Fraction > 0.25 ? cancel : null)?.Cancel(),
        };
        Assert.ThrowsAny<OperationCanceledException>(() =>
            Fit(study, scratch["out"], OneThread with { Progress = progress }, cancel.Token)
        );
        var stored = Scalar($"SELECT count(*) FROM '{scratch["out/evaluations.parquet"]}'");
        File.AppendAllText(scratch["out/state/evaluations.jsonl"], "\n{\"Trial\":0,\"Mod");
        var again = new Collector<ProgressReport>();
        var (resumed, whole) = (
            Fit(study, scratch["out"], OneThread with { Progress = again }),
            Fit(study, scratch["whole"], new())
        );
        Assert.Equal(whole.Case.ToToml(), resumed.Case.ToToml());
        Assert.InRange(stored, 4, whole.FullRuns - 1);
        Assert.InRange(again.Count, 1, whole.FullRuns - stored);
        Refused(() => Fit(study.WithKelvin(300), scratch["out"]), "another case");
    }

    [Tagged(Tag.Long)]
    public static void TheBestChargeKeepsItsBoundAndBeatsASweep()
    {
        using var scratch = new Scratch();
        var study = Staged(Case.Parse(Porous));
        var best = Optimize(study, scratch["out"]);
        RunStudy(Case.Load(scratch["out/best.toml"]), scratch["best"]);
        Assert.True(best.IsFeasible);
        Assert.Equal(0.01, Scalar($"SELECT {Margin} FROM '{scratch["best/runs.parquet"]}'"), 2e-4);
        Assert.Equal(best.Aim, Scalar($"SELECT end_time_s FROM '{scratch["best/runs.parquet"]}'"), 1e-3);
        RunStudy(
            study.WithSweepOver("parameters.first", 0.5, 6, 8).WithSweepOver("parameters.second", 0.5, 4, 8),
            scratch["sweep"]
        );
        Assert.InRange(
            Scalar(
                $"SELECT min(end_time_s) FROM '{scratch["sweep/runs.parquet"]}' WHERE {Margin} >= 0.01 AND "
                    + "stop_reason = 'completed'"
            ),
            best.Aim,
            1.5 * best.Aim
        );
    }

    public static void BoundsThatCannotBeMetGiveTheNearestPoint()
    {
        using var scratch = new Scratch();
        var best = Optimize(Staged(Case.Parse(Porous)).KeepingAtLeast(Margin, 0.3), scratch["out"]);
        Assert.False(best.IsFeasible);
        Assert.All(best.Values.Values, rate => Assert.Equal(0.5, rate, 0.02));
        Assert.Contains("this is the nearest", best.ToString());
    }

    [Tagged(Tag.Long)]
    public static void EachSeedKeepsTheBoundOnTheFullModel()
    {
        using var scratch = new Scratch();
        var study = Staged(Case.Parse(Porous).Set(Resolved).WithCutCellMicrometres(2))
            .KeepingAtLeast(Margin, 0.035)
            .With("optimize.seeds", 2)
            .With("reduction", true);
        var best = Optimize(study, scratch["out"]);
        RunStudy(best.Case.WithoutReduction().WithSweep("electrode.seed", 1, 2), scratch["seeds"]);
        Assert.True(best.IsFeasible && best.ReducedRuns > best.FullRuns);
        Assert.Equal(0.035, Scalar($"SELECT min({Margin}) FROM '{scratch["seeds/runs.parquet"]}'"), 5e-4);
        Assert.Equal(best.Aim, Scalar($"SELECT avg(end_time_s) FROM '{scratch["seeds/runs.parquet"]}'"), 1e-3);
    }

    public static void TheThickestElectrodeThatDoesNotPlateLiesOnTheBound()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Porous)
            .Set("protocol.steps=['Lithiate at 2C until 60 % SOC']")
            .WithOptimizationOver("electrode.thickness_um", 20, 190)
            .Maximizing("capacity_Ah")
            .KeepingAtLeast(Margin, 0.01);
        var best = Optimize(study, scratch["out"]);
        var thickness = best.Values["electrode.thickness_um"];
        RunStudy(study.WithSweep("electrode.thickness_um", thickness, thickness + 2), scratch["check"]);
        var margins = Query($"SELECT {Margin} FROM '{scratch["check/runs.parquet"]}' ORDER BY run_id");
        Assert.Equal(0.01, (double)margins[0][0]!, 5e-4);
        Assert.True((double)margins[1][0]! < 0.01);
    }

    /// <summary>The case with curves at some rates, and with two of its values to be found again.</summary>
    internal static Case Unknown(Case truth, Scratch scratch, params double[] rates) =>
        (rates.Length > 0 ? rates : [1, 2])
            .Aggregate(truth, (study, rate) =>
                study.WithMeasuredCurve(Curve(truth.WithParameter("rate", rate), scratch[$"{rate}.csv"]), Rate(rate))
            )
            .With(Diffusivity, 2.5e-14)
            .With(RateConstant, 3e-4)
            .WithFitOver(Diffusivity, 1e-15, 1e-13)
            .WithFitOver(RateConstant, 1e-4, 1e-2);

    internal static FitResult Fit(
        Case study,
        string folder,
        Settings? settings = null,
        CancellationToken cancellation = default
    ) => Lab.FitAsync(study, folder, settings ?? OneThread, cancellation).GetAwaiter().GetResult();

    private static OptimizeResult Optimize(Case study, string folder) =>
        Lab.OptimizeAsync(study, folder, OneThread).GetAwaiter().GetResult();

    private static Case Staged(Case study) =>
        study
            .Set("protocol.steps=['Lithiate at {first}C until 40 % SOC', 'Lithiate at {second}C until 70 % SOC']")
            .WithOptimizationOver("parameters.first", 0.5, 6)
            .WithOptimizationOver("parameters.second", 0.5, 4)
            .Minimizing("end_time_s")
            .KeepingAtLeast(Margin, 0.01);

    private static Dictionary<string, double> Rate(double rate) => new() { ["parameters.rate"] = rate };

    /// <summary>Writes a run's voltage at its own steps, with seeded Gaussian noise.</summary>
    private static string Curve(Case study, string path, double noise = 1e-3, double offset = 0)
    {
        var normal = new MathNet.Numerics.Distributions.Normal(offset, noise, new Random(1));
        var steps = Workflow.solve(OptionsModule.defaults, Lab.CellOf(study), Lab.StepsOf(study)).Run.Steps;
        File.WriteAllLines(
            path,
            steps
                .Select(step =>
                    string.Create(CultureInfo.InvariantCulture, $"{step.Time},{step.Voltage + normal.Sample()}")
                )
                .Prepend("time [s],voltage [V]")
        );
        return path;
    }
}
