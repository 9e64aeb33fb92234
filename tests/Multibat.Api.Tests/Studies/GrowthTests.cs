using Multibat.Api.Storage;

namespace Multibat.Api.Tests;

/// <summary>A folder takes more runs, and makes again only what is missing.</summary>
public static class GrowthTests
{
    private static readonly Case Base = Case.Parse(Small + "[output]\nfields_at_s = [20]\n");

    public static void ASweepGrowsAndItsRunsKeepTheirIds()
    {
        using var scratch = new Scratch();
        List<object?[]> Rows(string columns) => Query($"SELECT {columns} FROM '{scratch["out"]}/runs.parquet'");
        Assert.Equal(0, RunStudy(Base, scratch["out"]).Kept);
        Assert.Equal(1, RunStudy(Sweep("parameters.current", 4, 10), scratch["out"]).Kept);
        var before = Rows("run_id, wall_s");
        var grown = Sweep("parameters.current", 2, 4, 10)
            .With("sweep.electrode.seed", new[] { 2, 1 })
            .With("output.title", "More");
        Assert.Equal((6, 2), RunStudy(grown, scratch["out"]) is var summary ? (summary.Done, summary.Kept) : default);
        Assert.Equal(before, Rows("run_id, wall_s")[..2]);
        Assert.Equal(
            [
                [10.0, 1L, 0],
                [4.0, 1L, 0],
                [2.0, 2L, 1],
                [2.0, 1L, 0],
                [4.0, 2L, 1],
                [10.0, 2L, 1],
            ],
            Rows("\"parameters.current\", \"electrode.seed\", structure_id")
        );
        Assert.Contains("More", File.ReadAllText(scratch["out/report.html"]));
        SameByValues(
            RunStudy(grown, scratch["fresh"]).Folder,
            scratch["out"],
            "\"parameters.current\", \"electrode.seed\""
        );

        // Fewer values lose nothing, and the folder's own case continues it.
        Assert.Equal(
            (1, 1),
            RunStudy(Base.With("electrode.seed", 2), scratch["out"]) is var fewer ? (fewer.Done, fewer.Kept) : default
        );
        Assert.Equal(1, RunStudy(Case.Load(scratch["out/case.toml"]), scratch["out"]).Kept);
        Assert.Equal(6, Rows("run_id").Count);
    }

    public static void WhatWouldChangeAStoredRunIsRefusedByName()
    {
        using var scratch = new Scratch();
        var study = Sweep("electrode.seed", 1, 2).With("cell.temperature_K", 290);
        RunStudy(study, scratch["out"]);
        Refused(() => RunStudy(study.With("cell.temperature_K", 300), scratch["out"]), "cell.temperature_K = 290");
        Refused(() => RunStudy(Sweep("electrode.seed", 1, 2, 3), scratch["out"]), "cell.temperature_K = 290");
        Refused(() => RunStudy(study.With("cell.area_m2", 1), scratch["out"]), "no cell.area_m2");

        // The plating's seed followed the electrode's, so this would be another run 1.
        Refused(() => RunStudy(study.With("electrode.plating.seed", 1), scratch["out"]), "no electrode.plating.seed");
        Assert.Equal(2, RunStudy(study.With("electrode.roughness", 0.08), scratch["out"]).Kept);
    }

    public static void NewKeysAndDefaultsOfALaterReleaseDisownNoRun()
    {
        using var scratch = new Scratch();
        RunStudy(Base, scratch["out"]);

        // As if the release that began the folder had lacked one key, and had another default for a second.
        var ledger = File.ReadAllText(scratch["out/state/study.json"]);
        scratch.Write(
            "out/state/study.json",
            ledger
                .Replace("accurate_surfaces = false\\n", "")
                .Replace("transference_number = 0.26", "transference_number = 0.3")
        );
        var notes = new Collector<string>();
        Assert.Equal(
            1,
            RunStudy(
                Sweep("parameters.current", 10, 12),
                scratch["out"],
                settings: OneThread with
                {
                    Notes = notes,
                }
            ).Kept
        );
        Assert.Contains(notes, note => note.Contains("keeps them: materials.electrolyte.transference_number = 0.3."));
        Assert.Contains("transference_number = 0.3\n", File.ReadAllText(scratch["out/case.toml"]));
    }

    public static void InputFilesMayMoveButNotChange()
    {
        using var scratch = new Scratch();
        Case In(string folder)
        {
            Directory.CreateDirectory(scratch[folder]);
            Array.ForEach(["duct.mhd", "duct.raw"], name =>
                File.Copy(Fault("files/" + name), scratch[$"{folder}/{name}"], overwrite: true)
            );
            scratch.Write($"{folder}/drive.csv", "time [s],current [C]\n0,1\n2,0");
            return Case.Parse(
                "electrode = { image = 'duct.mhd', voxel_size_um = 1 }\nprotocol.steps = ['Follow drive.csv']",
                scratch[folder]
            );
        }

        RunStudy(In("here"), scratch["out"]);
        Assert.Equal(1, RunStudy(In("there"), scratch["out"]).Kept);
        var changed = In("here");
        File.WriteAllBytes(scratch["here/duct.raw"], [.. File.ReadAllBytes(scratch["here/duct.raw"]).Skip(1), 0]);
        Refused(() => RunStudy(changed, scratch["out"]), "duct.mhd has changed");
    }

    [Tagged(Tag.Long)]
    public static void ADeletedFileIsMadeAgainAndNothingElse()
    {
        using var scratch = new Scratch();
        var study = Runs("deleted-fields");
        RunStudy(study, scratch["whole"]);
        RunStudy(study, scratch["out"]);
        (string File, int Kept)[] deletions =
        [
            ("fields/run-000001/0000.parquet", 2),
            ("profiles/part-000000.parquet", 2),
            ("deposits/part-000002.parquet", 2),
            ("timeseries/part-000001.parquet", 2),
            ("state/snapshots/part-000002.parquet", 2),
            ("structures/000000.npz", 3),
            ("runs.parquet", 3),
            ("snapshots.parquet", 3),
            ("case.toml", 3),
        ];
        foreach (var (file, kept) in deletions)
        {
            Assert.True(File.Exists(scratch["out/" + file]), file);
            File.Delete(scratch["out/" + file]);
            Assert.Equal((file, kept), (file, RunStudy(study, scratch["out"]).Kept));
            SameResults(scratch["whole"], scratch["out"]);
        }
    }

    [Tagged(Tag.Long)]
    public static void AReducedSweepGrowsOnItsModelAndFallsBackLater()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Small + Reducing + "[output]\nfields_at_s = [20]\n")
            .With("sweep.parameters.current", Enumerable.Range(0, 32).Select(k => 3 + (k / 2.0)));
        RunStudy(study, scratch["out"]);
        var trained = File.GetLastWriteTimeUtc(scratch["out/models/000000.npz"]);
        var grown = study.With(
            "sweep.parameters.current",
            Enumerable.Range(0, 64).Select(k => k == 63 ? 45 : 3 + (k / 4.0))
        );
        Assert.Equal(
            (32, 1),
            RunStudy(grown, scratch["out"]) is var summary ? (summary.Kept, summary.Untrusted) : default
        );
        Assert.Equal(trained, File.GetLastWriteTimeUtc(Assert.Single(Directory.GetFiles(scratch["out/models"]))));

        // Run 63 shares its files with run 62, and run 4 with run 5.
        var careful = grown.With("reduction.fallback", true);
        Directory.Delete(scratch["out/fields/run-000004"], recursive: true);
        File.Delete(scratch["out/models/000000.npz"]);
        Assert.Equal(
            (62, 0),
            RunStudy(careful, scratch["out"], settings: OneThread with { CheckpointInterval = TimeSpan.Zero })
                is var again
                ? (again.Kept, again.Untrusted)
                : default
        );
        Assert.Equal(
            [
                [63],
            ],
            Query($"SELECT run_id FROM '{scratch["out"]}/runs.parquet' WHERE model = 'full'")
        );
        SameByValues(RunStudy(careful, scratch["fresh"]).Folder, scratch["out"], "\"parameters.current\"");
        Assert.Equal(64, Directory.GetFiles(scratch["out/fields"], "*", SearchOption.AllDirectories).Length);
    }

    /// <summary>
    /// A folder in a file's place refuses a rename on every system, as a reader's hold does on Windows.
    /// </summary>
    [Tagged(Tag.Long)]
    public static void AHeldFileEndsNoSweep()
    {
        using var scratch = new Scratch();
        var study = Sweep("parameters.current", 4, 9, 15);
        string[] held = [scratch["out/timeseries/part-000000.parquet"], scratch["out/runs.parquet"]];
        var (progress, released) = (
            new Collector<ProgressReport>
            {
                Then = report =>
                    Array.ForEach(report is { Stage: "Running 3 runs", Fraction: < 0.1 } ? held : [], path =>
                        Directory.CreateDirectory(path)
                    ),
            },
            0
        );
        void Release(string note)
        {
            if (note.StartsWith("Waiting", StringComparison.Ordinal))
            {
                Assert.True(File.Exists(scratch["out/state/runs/part-000002.parquet"]));
                Directory.Delete(held[released++]);
            }
        }

        Assert.Equal(
            3,
            RunStudy(
                study,
                scratch["out"],
                settings: OneThread with
                {
                    Progress = progress,
                    Notes = new Collector<string> { Then = Release },
                }
            ).Done
        );
        Assert.Equal(2, released);
        SameResults(RunStudy(study, scratch["whole"]).Folder, scratch["out"]);
    }

    [Tagged(Tag.Long)]
    public static void ALongRunIsStoredInSegmentsAndReadAsOne()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(
            """
            electrode = { size = { x = 6, y = 6, z = 6 }, voxel_size_um = 2 }
            protocol = { repeat = 1500, steps = ["Lithiate at 2C for 1 s", "Delithiate at 2C for 1 s"] }
            cell.separator_um = 40
            solver.time_step_s = 1
            """
        );
        Interrupt(study, scratch["out"], report => report.Fraction > 0.8);
        Assert.Equal(2, Directory.GetFiles(scratch["out/state/segments/run-000000"], "*.timeseries.parquet").Length);
        var results = Results.Open(RunStudy(study, scratch["out"]).Folder);
        var steps = Steps(study);
        Assert.Equal(
            steps.Select(step => step.Voltage),
            Query($"SELECT voltage_V FROM '{results.Folder}/timeseries/*.parquet'").Select(row => (double)row[0]!)
        );
        Assert.Equal(
            [3000, 3000.0, steps.Min(step => step.MinPlatingOverpotential)],
            Query($"SELECT steps, end_time_s, lowest_plating_overpotential_V FROM '{results.Folder}/runs.parquet'")
                .Single()
        );
        Assert.Equal(3000 * 29, Scalar($"SELECT count(*) FROM '{results.Folder}/profiles/*.parquet'"));
        Assert.Equal(
            steps.Select(step => step.Voltage),
            results.Bands("voltage_V", points: 3000).GetColumn<double>("mean").Values
        );
        Assert.Empty(Directory.GetFiles(scratch["out/state/segments"], "*", SearchOption.AllDirectories));
    }

    public static void AnInterruptedTrainingContinuesToTheSameModel()
    {
        using var scratch = new Scratch();
        foreach (
            var (name, text) in new[]
            {
                ("equidistant", Reducing),
                ("greedy", Reducing.Replace("20]", "200]").Replace("training = 3", "max_runs = 3")),
            }
        )
        {
            var (study, notes) = (Case.Parse(Small + text), new Collector<string>());
            foreach (var stage in new[] { "Training run 1", "Training run 3" })
            {
                using var cancel = new CancellationTokenSource();
                var progress = new Collector<ProgressReport>
                {
                    Then = report => (report.Stage == stage && report.Fraction > 0.45 ? cancel : null)?.Cancel(),
                };
                Assert.ThrowsAny<OperationCanceledException>(() =>
                    RunStudy(
                        study,
                        scratch[name],
                        settings: OneThread with
                        {
                            Progress = progress,
                        },
                        cancellation: cancel.Token
                    )
                );
            }

            var rest = new Collector<ProgressReport>();
            RunStudy(study, scratch[name], settings: OneThread with { Progress = rest, Notes = notes });
            Assert.Equal(["The training continues from its checkpoint."], notes);
            Assert.Equal(
                new("Training run 3", 0.6),
                rest.First(report => report.Stage.StartsWith("Training", StringComparison.Ordinal))
            );
            Assert.Equal(
                File.ReadAllBytes(Path.Combine(RunStudy(study, scratch[name + "-whole"]).Folder, "models/000000.npz")),
                File.ReadAllBytes(scratch[name + "/models/000000.npz"])
            );
        }
    }

    public static void ACheckpointOfAnotherShapeOnlyCostsTime()
    {
        using var scratch = new Scratch();
        var notes = new Collector<string>();
        RunStudy(Base, scratch["out"]);
        var foreign = ArchiveFile.Read(
            InRepository("tests/compatibility/version-1-interrupted/state/checkpoint-000001.npz"),
            "checkpoint",
            archive => archive
        );
        File.Copy(scratch["out/state/snapshots/part-000000.parquet"], scratch["catalog"]);
        foreign.Put("table3", File.ReadAllBytes(scratch["catalog"]));
        ArchiveFile.Write(scratch["out/state/checkpoint-000000.npz"], foreign);
        File.Delete(scratch["out/timeseries/part-000000.parquet"]);
        RunStudy(Base, scratch["out"], settings: OneThread with { Notes = notes });
        Assert.Contains("cannot be used", notes.Single());
        SameResults(RunStudy(Base, scratch["whole"]).Folder, scratch["out"]);
    }

    private static Case Sweep(string key, params int[] values) => Base.With("sweep." + key, values);

    /// <summary>Two folders hold the same time series for the same swept values, whatever the ids.</summary>
    private static void SameByValues(string expected, string actual, string keys)
    {
        List<object?[]> Rows(string folder) =>
            Query(
                $"SELECT {keys}, model, t.* EXCLUDE (run_id) FROM '{folder}/timeseries/*.parquet' t JOIN "
                    + $"'{folder}/runs.parquet' USING (run_id) ORDER BY ALL"
            );
        Assert.Equal(Rows(expected), Rows(actual));
    }
}
