namespace Multibat.Api.Tests;

/// <summary>Runs on scans of real electrodes, and against measured onsets of plating.</summary>
public static class MeasuredElectrodeTests
{
    [Tagged(Tag.Long)]
    public static void MeasuredNmcAt128Cubed()
    {
        var study = Case.Load(InRepository("tests/reference/measured_nmc.toml"))
            .With("electrode.image", Data("volumes/nmc_nrel_1cal_cbd_bridge.tif"))
            .Set("electrode.crop={ x = [80, 208], y = [80, 208], z = [60, 188] }")
            .With("protocol.steps", new[] { "Lithiate at 25 A/m2 for 40 s" });
        var steps = Steps(study);
        var active = Lab.Generate(study).Fraction(Phase.Active) * Math.Pow(128 * 0.398e-6, 3);
        Assert.Equal([20.0, 40.0], steps.Select(step => step.TimeSeconds));
        Assert.Equal(
            1,
            (steps[1].MeanActiveConcentration - (0.27 * 63104))
                * active
                * 96485.33212
                / (-3600 * steps[1].TransferredChargeAh),
            1e-6
        );
        Assert.InRange(steps[1].Voltage, 4.05, steps[0].Voltage);
    }

    /// <summary>A corner of the scan, to be quick; `benchmarks binder` discharges all of it.</summary>
    public static void CoatedParticlesDischargeThroughAPorousBinder()
    {
        var study = Case.Parse(
            $$"""
            electrode.image = '{{Data("volumes/nmc_inpainter_128.tif")}}'
            electrode.voxel_size_um = 0.398
            electrode.labels = { pore = 0, active = 1, binder = 2 }
            electrode.crop = { x = [0, 28], y = [0, 28], z = [0, 40] }
            cell = { separator_um = 2, foil_um = 0.4, collector_um = 0.4, initial_state_of_charge = 1 }
            materials = { active.preset = "nmc", binder.porosity = 0.5 }
            protocol.steps = ["Discharge at 1C until 3.5 V"]
            """
        );
        var last = Steps(study)[^1];
        Assert.Equal(3.5, last.Voltage, 1e-3);

        // 1C takes the whole window in an hour. At its end the particles' mean is within 0.15 V of the terminals, which
        // it would not be if the coated ones did not react.
        var material = Lab.CellOf(study).Cell.Materials.Active;
        Assert.Equal(1 - (last.TimeSeconds / 3600), last.StateOfCharge, 2e-3);
        Assert.InRange(
            material.Ocv.At(last.MeanActiveConcentration / material.MaxConcentration) - last.Voltage,
            0.05,
            0.15
        );
    }

    [Tagged(Tag.Long)]
    public static void TheMeasuredAnodesGiveTheirOnsets()
    {
        using var scratch = new Scratch();
        foreach (var (name, measured) in new[] { ("thin", 0.6144), ("thick", 0.4068) })
        {
            RunStudy(Case.Load(InRepository($"datasets/konz-{name}.toml")), scratch[name]);
            var row = Query(
                    "SELECT detectable_onset_state_of_charge, final_state_of_charge, warning FROM "
                        + $"'{scratch[$"{name}/runs.parquet"]}'"
                )
                .Single();
            Assert.Equal(measured, (double)row[0]!, 0.04);
            Assert.Equal((double)row[0]!, (double)row[1]!, 0.002);

            // These cases state cells that leave the onset about a point below that of a fine grid.
            Assert.StartsWith("the grid is too coarse", (string?)row[2]);
        }
    }
}
