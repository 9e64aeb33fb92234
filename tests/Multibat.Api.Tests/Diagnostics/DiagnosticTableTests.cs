using System.Reactive.Linq;

namespace Multibat.Api.Tests;

/// <summary>
/// The notes and warnings of a study: in diagnostics.parquet, on the terminal, and from earlier releases.
/// </summary>
public static class DiagnosticTableTests
{
    private static Case Sweep =>
        Case.Parse("edition = 2\n" + Small)
            .WithCutCellMicrometres(6)
            .With("materials.sei.resistivity", 1e5)
            .With(
                "protocol.steps",
                new[] { "Delithiate at 1C until 99 % SOC", "Delithiate at {current} A/m2 for 20 s" }
            )
            .WithSweep("parameters.current", 5, 10);

    public static void TheTableHasTheCaseAndEachRunAndAgreesWithTheRunsWarnings()
    {
        using var scratch = new Scratch();
        var table = $"'{RunStudy(Sweep, scratch["a"]).Folder}/diagnostics.parquet'";
        Assert.Equal(
            ["run_id INTEGER", "level VARCHAR", "code VARCHAR", "time_s DOUBLE", "text VARCHAR"],
            Query($"DESCRIBE FROM {table}").Select(column => $"{column[0]} {column[1]}")
        );
        Assert.Equal(
            [
                ["note", "law-off", null],
            ],
            Query($"SELECT level, code, time_s FROM {table} WHERE run_id IS NULL")
        );
        Assert.Equal(
            [
                [0, 0.0],
                [1, 0.0],
            ],
            Query($"SELECT run_id, time_s FROM {table} WHERE code = 'step-skipped'")
        );
        Assert.Equal(2, Scalar($"SELECT count(*) FROM {table} WHERE code = 'grid'"));
        Assert.Equal(
            Query($"SELECT run_id, warning FROM '{scratch["a"]}/runs.parquet'"),
            Query($"SELECT run_id, string_agg(text, '; ') FROM {table} WHERE level = 'warning' GROUP BY 1 ORDER BY 1")
        );
        Assert.Equal(
            Scalar($"SELECT count(run_id) FROM {table}"),
            Results.Open(scratch["a"]).Diagnostics().GetColumn<int>("run_id").ValueCount
        );
    }

    public static void AStudyThatIsInterruptedOrGrownHasTheTableOfAnUnbrokenOne()
    {
        using var scratch = new Scratch();
        List<object?[]> Rows(string name) => Query($"FROM '{scratch[name]}/diagnostics.parquet'");
        RunStudy(Sweep, scratch["whole"]);
        Interrupt(Sweep, scratch["broken"], report =>
            report.Stage.StartsWith("Running", StringComparison.Ordinal) && report.Fraction > 0.45
        );
        RunStudy(Sweep, scratch["broken"]);
        RunStudy(Sweep.WithSweep("parameters.current", 5), scratch["grown"]);
        RunStudy(Sweep, scratch["grown"]);
        Assert.Equal(Rows("whole"), Rows("broken"));
        Assert.Equal(Rows("whole"), Rows("grown"));
    }

    public static void ANoteStaysWithItsRunsWhenAGrownCaseNoLongerHasIt()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Small).With("materials.lithium.reversibility", 0.5);
        RunStudy(study.With("sweep.cell.surface_plating", new[] { false }), scratch["a"]);
        RunStudy(study.With("sweep.cell.surface_plating", new[] { false, true }), scratch["a"]);
        Assert.Equal(
            0,
            Assert.Single(Query($"SELECT run_id FROM '{scratch["a"]}/diagnostics.parquet' WHERE code = 'law-off'"))[0]
        );
    }

    public static void NotesThatManyRunsRepeatAreFoldedAndANewCodeIsPrinted()
    {
        var lines = new List<string>();
        var notes = new Diagnostics.NoteFolding(verbose: false, lines.Add);
        Enumerable.Range(0, 6).ToList().ForEach(run => notes.Report(Codes.stepSkipped.SayFrom(0, $"skipped {run}")));
        notes.Report(Codes.tableOverrun.SayFrom(1, "overrun"));
        notes.Conclude("--verbose");
        Assert.Equal(["skipped 0", "skipped 1", "skipped 2", "overrun"], lines[..4]);
        Assert.Contains("(3 step-skipped)", Assert.Single(lines[4..]));
    }

    public static void AStreamTellsWhatAStudyStores()
    {
        using var scratch = new Scratch();
        var (study, notes) = (Sweep.WithParameter("current", 5), new Collector<string>());
        Lab.Simulate(study, settings: OneThread with { Notes = notes }).Wait();
        var stored = Query($"SELECT text FROM '{RunStudy(study, scratch["a"]).Folder}/diagnostics.parquet'");
        Assert.Equal(stored.Select(row => row[0]), notes.Select(note => note.Replace("Run 0: ", "")));
    }

    public static void TheToolFoldsRoutineNotesIntoOneLineUnlessItIsVerbose()
    {
        using var scratch = new Scratch();
        var text = $"edition = 2\nmaterials.bpx = '{InRepository("tests/faults/bpx/plain.json")}'\n";
        var path = scratch.Write("case.toml", text + "electrode.model = 'porous'\nprotocol.steps = ['Rest for 1 s']");
        List<string> Notes(string folder, params string[] options) =>
            [
                .. RunTool(["run", path, "--out", scratch[folder], .. options])
                    .Errors.Split('\n')
                    .Where(line => line.StartsWith("Note: ", StringComparison.Ordinal)),
            ];
        var (brief, all) = (Notes("a"), Notes("b", "--verbose"));
        Assert.Equal(
            Query($"SELECT 'Note: ' || text FROM '{scratch["a"]}/diagnostics.parquet'").Select(row => row[0]),
            all
        );
        Assert.InRange(brief.Count, 1, 4);
        Assert.Matches($"{all.Count - brief.Count + 1} routine notes .* --verbose", brief[^1]);
    }

    public static void TheWarningsOfAnEarlierReleaseGetTheirCodes()
    {
        var stored = Results.Open(InRepository("tests/compatibility/version-1"));
        var found = Assert.Single(Results.DiagnosticsIn(stored.Folder));
        Assert.Equal(
            (1, "fell-back", stored.RunTable.Column<string?>("warning")[1]),
            (found.Run, found.Diagnostic.Code, found.Diagnostic.Text)
        );
        Assert.Equal(
            ["earlier-doubt", "film-too-thick", "grid-too-coarse"],
            Diagnostics
                .EarlierWarnings.Split(
                    "x = 1 is outside; the model diverged; a deposit grew to 1 µm; the grid is too coarse: …"
                )
                .Select(own => own.Code)
        );
    }

    /// <summary>pandas takes the columns of a folder's first file, as DuckDB does.</summary>
    public static void ASweepOverBlendsHasEveryColumnInEveryFile()
    {
        using var scratch = new Scratch();
        var study = Case.Load(InRepository("tests/faults/runs/sweep-over-blends.toml"));
        const string Blend = "{ silicon = { share = 0.05, particle_radius_um = 2 } }";
        Case Over(string blends) => study.Set($"sweep.electrode.blend=[{blends}]");
        RunStudy(Over("{}"), scratch["grown"]);
        foreach (
            var (name, own, blended) in new[]
            {
                ("first", study, 0),
                ("last", Over($"{{}}, {Blend}"), 1),
                ("grown", study, 1),
            }
        )
        {
            Assert.Equal(2, RunStudy(own, scratch[name]).Done);
            Assert.Equal(
                [
                    [blended],
                ],
                Query($"SELECT run_id FROM '{scratch[name]}/runs.parquet' WHERE final_silicon_stoichiometry > 0")
            );
            Assert.Equal(
                [
                    [blended],
                ],
                Query(
                    $"SELECT DISTINCT run_id FROM '{scratch[name]}/timeseries/*.parquet' "
                        + "WHERE silicon_stoichiometry > 0"
                )
            );
        }
    }
}
