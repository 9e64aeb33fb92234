namespace Multibat.Api.Tests;

/// <summary>Porous electrodes, alone and beside resolved ones.</summary>
public static class PorousElectrodeTests
{
    public static void ASweepOverTheModelComparesAStructureWithItsPorousElectrode()
    {
        using var scratch = new Scratch();
        var folder = RunStudy(
            Case.Parse(SmallAnode + "output.fields_at_s = [60]\n[sweep]\n\"electrode.model\" = ['resolved', 'porous']"),
            scratch["out"]
        ).Folder;
        var runs = Results.Open(folder).RunTable;
        foreach (
            var (column, share) in new[]
            {
                ("porosity", 1e-9),
                ("tortuosity_z", 1e-9),
                ("capacity_Ah", 1e-9),
                ("final_voltage_V", 0.1),
            }
        )
        {
            Assert.Equal(1, runs.Column<double>(column)[1] / runs.Column<double>(column)[0], share);
        }

        Assert.NotEqual(runs.Column<double>("final_voltage_V")[0], runs.Column<double>("final_voltage_V")[1], 1e-5);
        Assert.Contains(Results.Open(folder).LoadSnapshot(1, 60).ElectrolyteConcentration.ToArray(), value =>
            value < 999
        );
    }

    public static void APorousElectrodeOnEitherSideIsNearlyTheSameBesideAResolvedOne()
    {
        var cell = Case.Parse(
                SmallAnode + "counter_electrode = { size.z = 16, particle_radius_um = 3, solid_fraction = 0.6 }"
            )
            .With("protocol.steps", new[] { "Charge at 1C for 5 minutes" });
        var resolved = Solve(cell)["voltage_V"][^1];
        foreach (var table in new[] { "electrode", "counter_electrode" })
        {
            Assert.Equal(resolved, Solve(cell.With($"{table}.model", "porous"))["voltage_V"][^1], 0.02);
        }
    }

    [Tagged(Tag.Long)]
    public static void TheLfpCellRunsWithAResolvedAnode()
    {
        var study = Case.Parse(
                "edition = 2\nelectrode = { size = { x = 24, y = 24 }, voxel_size_um = 0.8 }\n"
                    + "solver.cell_size_um = 2.4\n"
                    + "protocol.steps = ['Discharge at 1C until 2.5 V']\n[counter_electrode]"
            )
            .With("materials.bpx", Data("bpx/lfp_18650_cell_BPX.json"));
        var cell = Lab.CellOf(study).Cell;
        Assert.Equal((false, true), (cell.Electrode.IsPorous, cell.Counter.Value.Electrode.IsPorous));
        var (mixed, porous) = (Solve(study), Solve(study.With("electrode.model", "porous")));
        Assert.Equal(1, mixed["cell_charge_Ah"][^1] / porous["cell_charge_Ah"][^1], 0.05);
    }
}
