using System.Net;

namespace Multibat.Api.Tests;

/// <summary>The report, as a browser draws it.</summary>
public static class ReportTests
{
    internal const string Hostile = "=1+1</script><img src=x onerror=alert(1)>\"',<!--";

    private const string UntilPlating = "protocol.steps=['Lithiate at {current}C until plating']";

    [Tagged(Tag.Long)]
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
            "Where plating starts",
            "Estimated error",
        ];
        Assert.All(parts, part => Assert.Contains(part, main));
        Assert.DoesNotContain("5 % to 95 %", main);

        // The page's policy forbids every request and the browser reports each attempt, so silence means none.
        File.WriteAllText(
            scratch["leaky.html"],
            File.ReadAllText(Path.Combine(folder, "report.html")).Replace("<main>", "<img src=\"picture.png\"><main>")
        );
        Assert.NotEmpty(Browse(scratch["leaky.html"], scratch).Console);
    }

    public static void ASingleRunsReportGivesItsOnsetAndItsLastField()
    {
        using var scratch = new Scratch();
        RunStudy(
            Case.Parse(Small + "[output]\nlast_field = true")
                .Set("electrode.plating=false")
                .Set(UntilPlating)
                .WithStoichiometry(0.3),
            scratch["out"]
        );
        var onset = Query(
            $"SELECT printf('%.1f', 100 * onset_state_of_charge), end_time_s FROM '{scratch["out/runs.parquet"]}'"
        )[0];
        Assert.Equal(onset[1], Query($"SELECT time_s FROM '{scratch["out/snapshots.parquet"]}'").Single()[0]);
        Shows(
            scratch,
            $"<p class=\"answer\">Plating starts at {onset[0]} % state of charge",
            "Plating starts in the ring",
            "<option>Salt</option>",
            "Causes of the overpotential"
        );
    }

    [Tagged(Tag.Long)]
    public static void TwoSweptNumbersGiveAMap()
    {
        using var scratch = new Scratch();
        RunStudy(
            Case.Parse(SearchTests.Porous)
                .Set(UntilPlating.Replace("current", "rate"))
                .WithSweep("parameters.rate", 2, 3, 4, 5)
                .WithSweep("cell.temperature_K", 280, 290, 300),
            scratch["out"]
        );
        var corner = Query(
            $"SELECT printf('%.3g', 100 * onset_state_of_charge) FROM '{scratch["out/runs.parquet"]}' WHERE run_id = 10"
        )[0][0];
        Shows(scratch, "Plating starts in 12 of 12 runs", $"<title>5, 290: {corner} %</title>");
    }

    [Tagged(Tag.Long)]
    public static void BandsAreOverTheSeedsOfOneSetting()
    {
        using var scratch = new Scratch();
        var seeds = Case.Parse(Small)
            .Set("electrode.plating=false")
            .Set(UntilPlating)
            .WithStoichiometry(0.3)
            .WithSweep("electrode.seed", 1, 2, 3);
        RunStudy(seeds, scratch["out"]);
        Shows(scratch, " ± ", "the mean of 3 structures", "5 % to 95 %");
        RunStudy(seeds.WithSweep("parameters.current", 10, 20), scratch["out"]);
        Shows(scratch, "current = 10: 5 % to 95 %", "current = 20: 5 % to 95 %", "range of the seeds");
    }

    [Tagged(Tag.Long)]
    public static void AFitsReportDrawsItsCurvesAndItsHistory()
    {
        using var scratch = new Scratch();
        SearchTests.Fit(SearchTests.Unknown(Case.Parse(SearchTests.Porous), scratch), scratch["out"]);
        Shows(scratch, "95 % interval", "2.csv, measured", "Simulated less measured (mV)", "Share of the range");
    }

    [Tagged(Tag.Long)]
    public static void ACyclingStudysReportDrawsItsCycles()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(SearchTests.Porous)
            .Set("protocol={repeat=3,steps=['Lithiate at 1C until 50 % SOC','Delithiate at 1C until 0.5 V']}")
            .Set("materials.sei.model=reaction-limited");
        RunStudy(study, scratch["out"]);
        Shows(scratch, "No lithium plates", "Coulombic efficiency (%)", "Lithium in the SEI (pmol)");
    }

    public static void SlicesOfALargeGridKeepItsResolution()
    {
        var shape = new Shape(30, 20, 10);
        var (view, voxels) = Reports.Cubes.Cut("", shape, 1e-6, new Phase[shape.Count], 2500);
        Assert.Equal(
            [
                [7, 22],
                [5, 15],
                [2, 7],
            ],
            view.Planes!
        );
        Assert.Equal(2 * (200 + 300 + 600), voxels.Length);
        Assert.Equal(
            [shape.Index(22, 1, 3), shape.Index(2, 5, 4), shape.Index(29, 19, 7)],
            new[] { voxels[213], voxels[424], voxels[^1] }
        );
    }

    public static void RepeatedWarningsAreToldOnce()
    {
        using var scratch = new Scratch();
        var summary = RunStudy(
                Case.Parse(Small + Reducing).WithSweep("parameters.current", 22, 22.1, 22.2),
                scratch["out"]
            )
            .ToString();
        Assert.StartsWith(
            "Warning for run 0 and 2 more: parameters.current = 22",
            summary.Split('\n').Single(line => line.StartsWith("Warning", StringComparison.Ordinal))
        );
    }

    [Tagged(Tag.Long)]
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

    /// <summary>The report in the folder "out" draws without an error, and holds some texts.</summary>
    private static void Shows(Scratch scratch, params string[] parts)
    {
        var (page, console) = Browse(scratch["out/report.html"], scratch);
        var main = page[..page.IndexOf("</main>", StringComparison.Ordinal)];
        Assert.Empty(console);
        Assert.DoesNotContain("NaN", main);
        Assert.All(parts.Append("data-ready=\"true\""), part => Assert.Contains(part, main));
    }

    private static string HostileStudy(Scratch scratch) =>
        RunStudy(
            Case.Parse(Small + Reducing + "[sweep]\n\"parameters.current\" = [4, 9, 15]")
                .With("output.fields_at_s", new[] { 2, 4 })
                .With("sweep.output.title", new[] { Hostile })
                .Set("protocol.steps=['Lithiate at {current}C for 200 s or until -0.15 V']"),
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
