namespace Multibat.Api.Tests;

/// <summary>
/// The solver's work on the reference cases, in counts that no machine changes by more than a few percent. Each bound
/// lies about a fifth above its count.
/// </summary>
public static class WorkTests
{
    public static void Stripping() => Takes(Load("tests/reference/stripping.toml"), 60, 127);

    public static void Plating() => Takes(Load("tests/reference/plating.toml"), 128, 270);

    public static void MeasuredNmc()
    {
        Data("volumes/nmc_nrel_1cal_cbd_bridge.tif");
        Takes(Load("tests/reference/measured_nmc.toml"), 54, 116);
    }

    public static void TheFineAnodeOnCutCells() =>
        Takes(Load("tests/reference/fine/case.toml").WithCutCellMicrometres(3), 96, 240);

    [Tagged(Tag.Long)]
    public static void PouchCharge() => Takes(Job("pouch_charge"), 106, 285);

    [Tagged(Tag.Long)]
    public static void PlatingCycle() => Takes(Job("plating_cycle"), 465, 1110);

    [Tagged(Tag.Long)]
    public static void ScanDischarge() => Takes(Job("scan_discharge"), 165, 375);

    /// <summary>A tolerance of 10 µV resolves the end of each plated piece.</summary>
    [Tagged(Tag.Long)]
    public static void PlatedPiecesStripInFewSteps()
    {
        var study = Load("tests/faults/runs/plated-on-cut-cells.toml").With("protocol.repeat", 1);
        var (own, exact) = (Solve(study), Solve(study.With("solver.tolerance_V", 1e-5)));
        var curves = new[] { own, exact }
            .Select(run =>
                MathNet.Numerics.Interpolate.Linear(
                    run.Steps.Select(step => step.Time),
                    run.Steps.Select(step => step.Voltage)
                )
            )
            .ToList();
        var gaps = Enumerable
            .Range(1, 3590)
            .Select(tenths => curves[0].Interpolate(0.1 * tenths) - curves[1].Interpolate(0.1 * tenths));
        Assert.InRange(Math.Sqrt(gaps.Average(gap => gap * gap)), 0, 2e-3);
        Assert.InRange(own.Steps.Last().PlatedLithium / own.Steps.Head.PlatedLithium, 0, 0.9);
        Assert.InRange(own.Steps.Length, 1, exact.Steps.Length / 8);
    }

    /// <summary>The salt's barrier sets the current, so the resolved and the porous electrode carry the same.</summary>
    public static void AHoldBehindABarrierOfSaltTakesFewStepsAndKeepsItsLithium()
    {
        var study = Load("tests/faults/runs/salt-barrier.toml");
        var runs = new[] { study, study.With("electrode.model", "porous") }.Select(Solve).ToList();
        foreach (var run in runs)
        {
            Assert.Equal(Stop.Completed, run.Outcome.Stop);
            Assert.InRange(run.Steps.Length, 1, 170);
            var gainedPerCharge = run
                .Steps.Where(step => step.Time > 1)
                .Select(step => (step.MeanActiveConcentration - 15000) / step.TransferredCharge)
                .ToList();
            Assert.InRange(gainedPerCharge.Max() / gainedPerCharge.Min(), 1 - 1e-7, 1 + 1e-7);
        }

        Assert.InRange(runs[0].Steps.Last().CurrentDensity / runs[1].Steps.Last().CurrentDensity, 0.995, 1.005);
    }

    private static Case Load(string path) => Case.Load(InRepository(path));

    private static Case Job(string name)
    {
        Data("bpx/nmc_pouch_cell_BPX.json");
        return Load($"benchmarks/jobs/{name}.toml");
    }

    private static Run Solve(Case study) =>
        Workflow
            .solve(study.Plan.First.OptionsFor(1, CancellationToken.None), Lab.CellOf(study), Lab.StepsOf(study))
            .Run;

    private static void Takes(Case study, int mostNewton, int mostKrylov)
    {
        var outcome = Solve(study).Outcome;
        Assert.Equal(Stop.Completed, outcome.Stop);
        Assert.True(
            outcome.NewtonIterations <= mostNewton && outcome.KrylovIterations <= mostKrylov,
            $"It took {outcome.NewtonIterations} Newton and {outcome.KrylovIterations} Krylov iterations."
        );
    }
}
