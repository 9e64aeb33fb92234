namespace Multibat.Api.Tests;

/// <summary>The cases of tests/reference against the results of benchmarks/halfcell.py.</summary>
public static class SecondSolverTests
{
    [Tagged(Tag.Portable)]
    public static void Stripping() => Matches("stripping", 2e-5);

    /// <summary>
    /// The reference solver lets this case's surface overfill. With room for a quarter more lithium, and the same
    /// properties at each concentration, the equations are its own.
    /// </summary>
    [Tagged(Tag.Portable)]
    public static void PlatingWithVaryingCoefficients()
    {
        var (study, cell) = (Reference("plating"), Lab.CellOf(Reference("plating")).Cell);
        string Stretched(Property property) =>
            System.Text.RegularExpressions.Regex.Replace(property.ToString(), @"\bx\b", "(1.25*x)");
        var roomy = study
            .With("materials.active.max_concentration", 1.25 * cell.Materials.Active.MaxConcentration)
            .With("cell.initial_stoichiometry", cell.InitialStoichiometry / 1.25)
            .With("materials.active.diffusivity", Stretched(cell.Materials.Active.Diffusivity))
            .With("materials.active.ocv", Stretched(cell.Materials.Active.Ocv));
        Matches("plating", 2e-5, roomy);
        Assert.All(Steps(study).Zip(Steps(roomy)), pair =>
            Assert.Equal(pair.Second.Voltage, pair.First.Voltage, 5.6e-4)
        );
    }

    [Tagged(Tag.Long)]
    public static void PaperSize() => Matches("paper_size", 1e-4);

    public static void MeasuredNmc()
    {
        Data("volumes/nmc_nrel_1cal_cbd_bridge.tif");
        Matches("measured_nmc", 2e-5);
    }

    private static Case Reference(string name) => Case.Load(InRepository($"tests/reference/{name}.toml"));

    private static void Matches(string name, double volts, Case? changed = null)
    {
        var expected = File.ReadLines(InRepository($"tests/reference/{name}.expected.csv"))
            .Skip(1)
            .Select(line => line.Split(',').Select(cell => Text.Words.Number(cell)!.Value).ToArray())
            .ToList();
        var steps = Steps(changed ?? Reference(name));
        Assert.Equal(
            expected.Select(row => (row[0], row[1])),
            steps.Select(step => (step.TimeSeconds, step.CurrentDensity))
        );
        foreach (var (row, step) in expected.Zip(steps))
        {
            Assert.Equal(row[2], step.Voltage, volts);
            Assert.Equal(row[3], step.MeanActiveConcentration, 1e-4 * expected.Max(other => other[3]));
            Assert.Equal(row[4], step.PlatedLithium, 1e-4 * expected.Max(other => other[4]));
            Assert.Equal(row[5], step.MinPlatingOverpotential, volts);
        }
    }
}
