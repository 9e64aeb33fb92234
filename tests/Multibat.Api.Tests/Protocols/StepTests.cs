using System.Reactive.Linq;
using System.Text.RegularExpressions;
using Multibat.Api.Storage;

namespace Multibat.Api.Tests;

/// <summary>A protocol's steps, limits and repeats, as a case states them.</summary>
public static class StepTests
{
    public static void StepsMayBeAnArrayOfTables()
    {
        Assert.Equal([0, 1, 2, 3], Steps(Runs("array-of-tables")).Select(step => step.ProtocolStep).Distinct());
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

    public static void OperatorsPeriodsPowerAndLoopsAreObeyed()
    {
        Assert.Equal(3.9, Solve(Runs("operator"))["voltage_V"][^1], 2e-4);
        Assert.Subset(
            Solve(Runs("period"))["time_s"].Select(time => Math.Round(time, 6)).ToHashSet(),
            Enumerable.Range(1, 9).Select(k => 20.0 * k).ToHashSet()
        );
        var power = Solve(Runs("power"));
        Assert.All(power["current_density_A_m2"].Zip(power["voltage_V"]), row =>
            Assert.Equal(40, row.First * row.Second, 2e-3)
        );
        var looped = Solve(Runs("follow-for-longer").With("cell.capacity_Ah", 3600));
        Assert.Equal((100, 50), (looped["time_s"][^1], Math.Round(looped["cell_charge_Ah"][^1], 9)));
    }

    [Tagged(Tag.Long)]
    public static void ARepeatIsLeftAtItsLimitAndItsRoundsAreCycles()
    {
        using var scratch = new Scratch();
        var (cell, pause) = (Runs("power").With("cell.capacity_Ah", 2), TimeSpan.FromMinutes(2));
        Instruction[] pulse = [Instruction.Discharge(Load.FromCRate(1)).For(pause), Instruction.Rest().For(pause)];
        Instruction[] round =
        [
            Instruction.Charge(Load.FromAmperes(2)).For(pause),
            Instruction.Discharge(Load.FromAmperes(1)).For(pause * 1.5).Every(pause / 8),
        ];
        var study = cell.WithProtocol(
            Instruction.Repeat(50, pulse).UntilReaching(Termination.AfterAmpereHours(0.15)),
            Instruction.Repeat(2, round),
            Instruction.Charge(Load.FromCRate(1)).UntilReaching(Termination.AtStateOfCharge(0.74).OrAbove())
        );
        RunStudy(study, scratch["out"]);
        var cycles = Table.Read(scratch["out/cycles.parquet"]);
        double[] Rounded(string name) =>
            [.. cycles.Column<double>(name).Take(5).Select(value => Math.Round(value * 60, 4))];
        Assert.Equal([0, 1, 2, 3, 4, 5], cycles.Column<int>("cycle"));
        Assert.Equal([4, 4, 1, 3, 3], Rounded("discharge_capacity_Ah"));
        Assert.Equal([0, 0, 0, 4, 4], Rounded("charge_capacity_Ah"));
        Assert.Equal(0.75, Results.Open(scratch["out"]).Cycles().GetColumn<double>("coulombic_efficiency")[3], 1e-9);
        var mean = Scalar(
            $"SELECT avg(voltage_V) FROM '{scratch["out"]}/timeseries/*.parquet' WHERE cycle = 3 AND cell_current_A > 0"
        );
        Assert.Equal(0.05 * mean, cycles.Column<double>("discharge_energy_Wh")[3], 5e-4);
        Assert.Equal(0.74, Results.Open(scratch["out"]).RunTable.Column<double>("final_state_of_charge")[0], 1e-5);
        Assert.Equal(Solve(study)["cycle"], Solve(cell.WithSteps(Lab.StepsOf(study)))["cycle"]);
        Assert.Equal(Solve(study)["time_s"], Solve(Case.Parse(study.ToToml()))["time_s"]);
    }
}
