namespace Multibat.Api.Tests;

/// <summary>The built-in materials against their published values.</summary>
public static class PresetTests
{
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

    /// <summary>The expected values are the published formulas at 1.2 mol/l and 303.15 K.</summary>
    public static void Gen2HasItsPublishedValues()
    {
        var study = Case.Parse(SmallAnode + "materials.electrolyte.preset = 'gen2'").With("cell.temperature_K", 303.15);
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
}
