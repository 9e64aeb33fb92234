using System.Text.Json;

namespace Multibat.Api.Tests;

/// <summary>Exports to CSV and VTK, read back by other programs.</summary>
public static class ExportTests
{
    public static void CsvHoldsTheSameValuesAndNoFormula()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Small + Reducing)
            .WithSweep("parameters.current", 4, 9, 15)
            .With("sweep.output.title", new[] { ReportTests.Hostile });
        var folder = RunStudy(study, scratch["out"]).Folder;
        Succeeds(RunTool("export", folder, "--csv", scratch["csv"]));
        Assert.Equal(
            "'" + ReportTests.Hostile,
            Query($"SELECT \"output.title\" FROM read_csv('{scratch["csv/runs.csv"]}', quote = '\"')")[0][0]
        );
        const string Columns = "time_s, voltage_V, plated_lithium_mol";
        Assert.Equal(
            Query($"SELECT {Columns} FROM '{folder}/timeseries/*.parquet'").Select(row => row.Select(Convert.ToDouble)),
            Query($"SELECT {Columns} FROM '{scratch["csv/timeseries.csv"]}'")
                .Select(row => row.Select(Convert.ToDouble))
        );
    }

    public static void VtksOwnReaderFindsEachVoxelInItsPlace()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Small + "[output]\nfields_at_s = [4, 20]");
        var (results, electrode) = (Results.Open(RunStudy(study, scratch["out"]).Folder), Lab.Generate(study));
        results.ExportVtk(scratch["vtk"]);
        Lab.WriteImage(electrode, scratch["a.vtk"]);
        var json = JsonDocument
            .Parse(
                Python("vtkmodules.vtkIOXML", "read_vtk.py", scratch["vtk/run-000000.pvd"], scratch["a.vtk"], "0.44")
            )
            .RootElement;
        var snapshot = results.LoadSnapshot(0, 20);
        Assert.Equal([4.0, 20.0], json.GetProperty("times").EnumerateArray().Select(time => time.GetDouble()));
        Assert.Equal(
            snapshot.Phases.ToArray().Select(phase => (int)phase),
            json.GetProperty("phase").EnumerateArray().Select(value => value.GetInt32())
        );
        Assert.Equal(
            snapshot.ElectrolytePotential.ToArray(),
            json.GetProperty("electrolyte_potential_V")
                .EnumerateArray()
                .Select(value => value.ValueKind == JsonValueKind.Null ? double.NaN : value.GetDouble())
        );
        Assert.Equal(
            electrode.Phases.ToArray().Select(phase => (int)phase),
            json.GetProperty("legacy").EnumerateArray().Select(value => value.GetInt32())
        );
    }
}
