namespace Multibat.Api.Tests;

/// <summary>An electrode's effective conductivity, which its active material and its binder share.</summary>
public static class EffectiveConductivityTests
{
    public static void AnEffectiveConductivityIsThatOfAllSolids()
    {
        using var scratch = new Scratch();
        var study = Case.Load(Fault("bpx/binder_conductivity.toml"));
        double Loss(Case own, string name) =>
            Scalar(
                "SELECT last(solid_ohmic_overpotential_V) FROM "
                    + $"'{RunStudy(own, scratch[name]).Folder}/timeseries/*.parquet'"
            );
        Assert.Equal(6.3e-3, Loss(study.With("electrode.image", "slab_bare.npy"), "bare"), 0.1e-3);
        Assert.Equal(6.3e-3, Loss(study, "binder"), 0.3e-3);
        Assert.Equal(Loss(study, "binder"), Loss(Case.Parse(study.ToToml()), "again"));
        Assert.Contains(study.With("materials.binder.conductivity", 10).Notes, note =>
            note.Contains("does not have that one")
        );
    }

    public static void EachElectrodesBinderFollowsItsOwnEffectiveConductivity()
    {
        static Phase Column(int x, int y, int z) =>
            x == 0 ? Phase.Pore
            : z % 2 == 0 ? Phase.Binder
            : Phase.Active;
        var electrode = ElectrodeModule.init(
            new Shape(2, 1, 8),
            1e-6,
            Microsoft.FSharp.Core.FuncConvert.FromFunc<int, int, int, Phase>(Column)
        );
        var study = Case
            .Default.WithElectrode(electrode)
            .WithCounterElectrode(electrode)
            .WithSteps(Workflow.steps(["Discharge at 1 A/m2 for 1 ms"]))
            .With("materials.active.effective_conductivity", 1e-3)
            .With("materials.counter_active.effective_conductivity", 0.25);
        var chemistry = ChemistryModule.ofModel(Lab.CellOf(study));
        double Conductivity(Medium medium) => chemistry.Media[(int)medium].Conductivity.Property.At(0);
        Assert.Equal(
            [2e-3, 2e-3, 0.5, 0.5],
            new[] { Medium.Working, Medium.Binder, Medium.Counter, Medium.CounterBinder }.Select(Conductivity),
            (a, b) => Math.Abs((a / b) - 1) < 1e-4
        );
        double Drop(Case known) =>
            Workflow.solve(OptionsModule.defaults, Lab.CellOf(known), Lab.StepsOf(known))[
                "solid_ohmic_overpotential_V"
            ][^1];

        // Each electrode's drop is about i L / 3 σ.
        Assert.Equal(2, Drop(study.With("materials.counter_active.effective_conductivity", 1e-3)) / Drop(study), 0.2);
    }
}
