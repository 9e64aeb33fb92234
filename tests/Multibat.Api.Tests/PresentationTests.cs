using System.Net;
using System.Text.Json;

namespace Multibat.Api.Tests;

/// <summary>The report and the exports, in the programs that people open them with.</summary>
public static class PresentationTests
{
    private const string Hostile = "=1+1</script><img src=x onerror=alert(1)>\"',<!--";

    public static void TheReportDrawsOfflineAndKeepsTextAsText()
    {
        using var scratch = new Scratch();
        var folder = HostileStudy(scratch);
        var (page, console) = Browse(Path.Combine(folder, "report.html"), scratch);
        Assert.Empty(console);
        var main = page[
            page.IndexOf("<body", StringComparison.Ordinal)..page.IndexOf("</main>", StringComparison.Ordinal)
        ];
        Assert.Contains("data-ready=\"true\"", main);
        Assert.DoesNotContain("<img", main);
        Assert.Contains($"<td>{Hostile}</td>", WebUtility.HtmlDecode(main));
        string[] parts =
        [
            "Voltage (V)",
            "Transferred charge (nAh)",
            "The electrode in 3D",
            "aria-label=\"Time\"",
            "aria-label=\"Depth\"",
            "5 % to 95 %",
            "Where plating starts",
            "Estimated error",
        ];
        Assert.All(parts, part => Assert.Contains(part, main));

        // The page's policy forbids every request and the browser reports each attempt, so silence means none.
        File.WriteAllText(
            scratch["leaky.html"],
            File.ReadAllText(Path.Combine(folder, "report.html")).Replace("<main>", "<img src=\"picture.png\"><main>")
        );
        Assert.NotEmpty(Browse(scratch["leaky.html"], scratch).Console);
    }

    public static void AnalyzeWritesAReportToo()
    {
        using var scratch = new Scratch();
        Succeeds(
            RunTool(
                "analyze",
                InRepository("tests/reference/small.tif"),
                "--pore",
                "0",
                "--voxel-size-um",
                "0.44",
                "--report",
                scratch["scan.html"]
            )
        );
        var (page, console) = Browse(scratch["scan.html"], scratch);
        Assert.Empty(console);
        Assert.Contains("<body data-ready=\"true\"", page);
        Assert.Contains(">Radius (µm)</text>", page);
    }

    public static void CsvHoldsTheSameValuesAndNoFormula()
    {
        using var scratch = new Scratch();
        var folder = HostileStudy(scratch);
        Succeeds(RunTool("export", folder, "--csv", scratch["csv"]));
        Assert.Equal(
            "'" + Hostile,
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

    private static string HostileStudy(Scratch scratch) =>
        RunStudy(
            Case.Parse(Small + Reducing + "[sweep]\n\"parameters.current\" = [4, 9, 15]")
                .With("output.fields_at_s", new[] { 2, 4 })
                .With("sweep.output.title", new[] { Hostile })
                .Set("protocol.steps=['Lithiate at {current}C for 200 s']"),
            scratch["out"]
        ).Folder;

    private static (string Page, List<string> Console) Browse(string path, Scratch scratch)
    {
        string[] flags =
        [
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            $"--user-data-dir={scratch["profile"]}",
            "--enable-logging=stderr",
            "--virtual-time-budget=60000",
            "--dump-dom",
            .. Environment.IsPrivilegedProcess ? new[] { "--no-sandbox" } : [],
        ];
        var exit = Run(Program("chromium"), [.. flags, new Uri(path).AbsoluteUri]);
        return (Succeeds(exit), [.. exit.Errors.Split('\n').Where(line => line.Contains(":CONSOLE"))]);
    }
}
