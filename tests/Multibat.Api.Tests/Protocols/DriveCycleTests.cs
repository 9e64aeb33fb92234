namespace Multibat.Api.Tests;

/// <summary>Steps that follow a profile from a file.</summary>
public static class DriveCycleTests
{
    public static void AProfileEndsAtThePulseThatPassesItsLimit()
    {
        var steps = Steps(Runs("follow-limit"));
        Assert.Equal(10, steps[^1].TimeSeconds, 1e-9);
        Assert.All(steps, step => Assert.True(step.Voltage > 3.6));

        // Also if the pulse comes first.
        using var scratch = new Scratch();
        var first = Runs("follow-limit")
            .WithProtocol(
                Instruction.Follow(scratch.Write("pulse.csv", "time [s],current [C]\n0,8\n30,0")).UntilVolts(3.6),
                Instruction.Rest().For(TimeSpan.FromSeconds(1))
            );
        Assert.Equal([1], Steps(first).Select(step => step.ProtocolStep).Distinct());
    }

    [Tagged(Tag.Long)]
    public static void DriveCyclesRunOnThePouchCellWithTheirOwnCharge()
    {
        var cell = Case.Parse(
                "edition = 2\nelectrode = { size = { x = 6, y = 6 }, voxel_size_um = 2, particle_radius_um = 4 }\n"
                    + "counter_electrode.particle_radius_um = 4\nsolver.scheme = 'voxel'"
            )
            .With("materials.bpx", Data(PouchCell));
        var run = Solve(cell.WithProtocol(Instruction.Follow(Data("curves/US06.csv"))));
        var rows = File.ReadLines(Data("curves/US06.csv")).Where(line => line[0] != '#').SkipLast(1);
        Assert.Equal(
            rows.Sum(line => Text.Words.Number(line.Split(',')[1])!.Value) / 3600,
            run["cell_charge_Ah"][^1],
            1e-12
        );
        Assert.InRange(run["time_s"].Length, 600, 1.9 * 600);
        Assert.Contains(run.Run.Outcome.Warnings, words => words.Contains("beyond the cell's bounds"));
        var power = Solve(
            cell.With("cell.capacity_Ah", 3000)
                .WithStateOfCharge(0.8)
                .WithProtocol(Instruction.Follow(Data("curves/WLTC.csv")).For(TimeSpan.FromSeconds(15)))
        );
        var asked = Text.Words.Number(
            File.ReadLines(Data("curves/WLTC.csv")).Single(line => line.StartsWith("14.9,", StringComparison.Ordinal))[
                5..
            ]
        );
        Assert.Equal(1, power["cell_current_A"][^1] * power["voltage_V"][^1] / (1e3 * asked!.Value), 1e-4);
    }
}
