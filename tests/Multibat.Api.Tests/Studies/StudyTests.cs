using System.Reactive.Linq;
using Multibat.Api.Studies;

namespace Multibat.Api.Tests;

public static class StudyTests
{
    private const string Swept =
        "[sweep]\n\"electrode.seed\" = [1, 2]\n\"parameters.current\" = [4, 9, 15]\n[output]\nfields_at_s = [4, 20]\n";

    /// <summary>Nothing waits for it, so it would otherwise break unseen.</summary>
    public static void TheRehearsalRunsToItsEnd() =>
        Assert.True(
            JitWarmUp.Start(Case.Parse("edition = 2")).ContinueWith(task => task.IsCompletedSuccessfully).Result
        );

    public static void DuckDbReadsEveryFileWithTheFixedColumns()
    {
        using var scratch = new Scratch();
        var folder = RunStudy(
            Case.Parse(Small + Swept)
                .With("cell.surface_plating", true)
                .With(
                    "protocol.steps",
                    new[] { "Lithiate at 1{current}0 A/m2 for 0.1 s", "Delithiate at {current} A/m2 for 19.9 s" }
                ),
            scratch["out"]
        ).Folder;
        var files = Directory.GetFiles(folder, "*.parquet", SearchOption.AllDirectories);
        Assert.Contains(files, file => file.Contains("deposits"));
        foreach (var file in files)
        {
            Assert.NotEmpty(Query($"SELECT * FROM '{file}'"));
            Assert.Equal(
                "1",
                Query(
                    $"SELECT decode(value) FROM parquet_kv_metadata('{file}') WHERE decode(key) = "
                        + "'multibat.format_version'"
                )[0][0]
            );
        }

        Assert.Equal(
            [5, 2L, 15.0, "full", "done", "completed", null, null],
            Query(
                "SELECT run_id, \"electrode.seed\", \"parameters.current\", model, status, stop_reason, "
                    + $"estimated_concentration_error, estimated_potential_error FROM '{folder}/runs.parquet' WHERE "
                    + "wall_s > 0"
            )[^1]
        );
        Assert.Equal(2, Scalar($"SELECT count(DISTINCT tortuosity_z) FROM '{folder}/runs.parquet'"));
        Assert.Equal(2, Directory.GetFiles(scratch["out/structures"]).Length);
        var last = Query(
            "SELECT step, current_density_A_m2, transferred_charge_Ah, voltage_V, "
                + "mean_active_concentration_mol_m3, plated_lithium_mol, min_plating_overpotential_V FROM "
                + $"'{folder}/timeseries/*.parquet' WHERE run_id = 5 ORDER BY time_s"
        )[^1];
        Assert.Equal([1, 15.0], last[..2]);
        Assert.Equal(1, (double)last[2]! * 3600 / (120 * 0.44e-6 * 0.44e-6) / ((15 * 19.9) - 115), 1e-9);

        var catalog = Query(
                $"SELECT path, nx * ny * nz FROM '{folder}/snapshots.parquet' WHERE run_id = 5 AND time_s = 20"
            )
            .Single();
        var fields = $"'{folder}/{catalog[0]}'";
        Assert.Equal((int)catalog[1]!, Scalar($"SELECT count(*) FROM {fields}"));
        Assert.Equal((double)last[3]!, Scalar($"SELECT avg(solid_potential_V) FROM (FROM {fields} LIMIT 120)"), 1e-12);
        Assert.Equal((double)last[4]!, Scalar($"SELECT avg(active_concentration_mol_m3) FROM {fields}"), 1e-6);
        Assert.Equal(
            1,
            Scalar($"SELECT sum(plated_concentration_mol_m3) FROM {fields}") * Math.Pow(0.44e-6, 3) / (double)last[5]!,
            1e-9
        );
        Assert.Equal(
            0,
            Scalar(
                $"SELECT count(*) FROM {fields} WHERE (electrolyte_concentration_mol_m3 IS NULL) = (phase IN (0, "
                    + "6)) OR (electrolyte_potential_V IS NULL) = (solid_potential_V IS NULL)"
            )
        );
    }

    public static void FramesBandsAndSnapshots()
    {
        using var scratch = new Scratch();
        var results = Results.Open(RunStudy(Case.Parse(Small + Swept), scratch["out"]).Folder);
        Assert.Equal(9.0, results.Runs().GetColumn<double>("parameters.current")[4]);
        Assert.Equal(0, results.Runs().GetColumn<double>("onset_time_s").ValueCount);
        Assert.Equal((60, 10), (results.Timeseries().RowCount, results.Timeseries(3).RowCount));
        var expected = Query(
            "SELECT avg(voltage_V), quantile_cont(voltage_V, 0.05), quantile_cont(voltage_V, "
                + $"0.95) FROM '{results.Folder}/timeseries/*.parquet' WHERE time_s = 10"
        )[0];
        var bands = results.Bands("voltage_V", points: 10);
        Assert.All(expected.Zip(["mean", "low", "high"]), pair =>
            Assert.Equal((double)pair.First!, bands.GetColumn<double>(pair.Second)[10.0], 1e-12)
        );
        Assert.Equal(
            results.Runs().GetColumn<double>("final_voltage_V")[4],
            results.LoadSnapshot(4, 20).SolidPotential.Span[0],
            1e-12
        );
        Refused(() => results.LoadSnapshot(4, 5), "[4, 20]");
    }

    public static void EachStructureGetsItsOwnReducedModel()
    {
        using var scratch = new Scratch();
        var summary = RunStudy(Case.Parse(Small + Swept + Reducing), scratch["reduced"], settings: new());
        RunStudy(Case.Parse(Small + Swept), scratch["full"]);
        Assert.Equal(
            (6, 0, 2),
            (summary.Done, summary.Untrusted, Directory.GetFiles(scratch["reduced/models"]).Length)
        );
        Assert.Equal(
            6,
            Scalar(
                $"SELECT count(*) FROM '{scratch["reduced"]}/runs.parquet' WHERE model = 'reduced' AND "
                    + "estimated_concentration_error BETWEEN 1e-9 AND 1e-4"
            )
        );
        Assert.InRange(
            Scalar(
                $"SELECT max(abs(a.voltage_V - b.voltage_V)) FROM '{scratch["full"]}/timeseries/*.parquet' a JOIN "
                    + $"'{scratch["reduced"]}/timeseries/*.parquet' b USING (run_id, time_s)"
            ),
            1e-12,
            1e-4
        );
    }

    [Tagged(Tag.Long)]
    public static void AStoredModelWarnsFallsBackAndRefuses()
    {
        using var scratch = new Scratch();
        var path = scratch.Write(
            "case.toml",
            Small + Reducing + "[sweep]\n\"parameters.current\" = [7, 1, 45]\n[output]\nfields_at_s = [20]"
        );
        Assert.Contains("3 training runs", Succeeds(RunTool("reduce", path, "--out", scratch["model"])));
        Assert.Contains(
            "parameters.current = 1 is outside the trained 2 to 20",
            Succeeds(RunTool("run", path, "--out", scratch["a"], "--model", scratch["model"]))
        );
        var model = TrainedModel.Load(scratch["model"]);
        RunStudy(Case.Load(path).With("reduction.fallback", true), scratch["b"], model);
        Assert.Equal(
            [
                ["reduced", false],
                ["full", true],
                ["full", true],
            ],
            Query($"SELECT model, warning IS NOT NULL FROM '{scratch["b"]}/runs.parquet'")
        );
        Assert.Equal(3, Directory.GetFiles(scratch["b/fields"], "*", SearchOption.AllDirectories).Length);
        Refused(() => RunStudy(Case.Load(path).With("electrode.seed", 2), scratch["c"], model), "another structure");
        Refused(
            () => RunStudy(Case.Load(path).With("materials.active.rate_constant", 1e-3), scratch["c"], model),
            "materials.active.rate_constant is 0.001"
        );
        Refused(
            () =>
                RunStudy(
                    Case.Load(path).Set("reduction.ranges={ 'electrode.solid_fraction' = [0.6, 0.7] }"),
                    scratch["c"]
                ),
            "changes the electrode"
        );
        Assert.False(Path.Exists(scratch["c"]));
    }

    public static void AFailedRunIsARowAndTheOthersGoOn()
    {
        using var scratch = new Scratch();
        var exit = RunTool(
            "run",
            scratch.Write("case.toml", Small + "[sweep]\n\"electrode.solid_fraction\" = [0.001, 0.65]"),
            "--out",
            scratch["out"]
        );
        Assert.Equal(1, exit.Code);
        Assert.Equal(
            [
                ["failed", true],
                ["done", false],
            ],
            Query($"SELECT status, stop_reason LIKE '%reachable range%' FROM '{scratch["out"]}/runs.parquet'")
        );
    }

    public static void BadInputEndsWithCode2AndWritesNothing()
    {
        using var scratch = new Scratch();
        var (path, image) = (scratch.Write("case.toml", Small), InRepository("tests/reference/stripping.toml"));
        string[][] commands =
        [
            ["run", scratch["missing.toml"]],
            ["run", path, "--set", "cell.wrong=1"],
            ["run", path, "--threads", "0"],
            ["run", path, "--frobnicate"],
            ["run", path, "--model", path],
            ["run", image, "--set", "electrode.labels={pore=0,active=1}"],
            ["run", image, "--set", "electrode.labels={pore=[0,1],active=2}"],
            ["run", path, "--set", "output.fields_at_s=[99]"],
            ["reduce", path],
        ];
        foreach (var exit in commands.Select(command => RunTool([.. command, "--out", scratch["out"]])))
        {
            Assert.True(
                exit.Code == 2
                    && exit.Errors.Length > 20
                    && !exit.Errors.Contains("   at ")
                    && !Path.Exists(scratch["out"]),
                exit.ToString()
            );
        }
    }

    public static async Task TheFacadeReportsProgressAndCanBeCancelled()
    {
        var (progress, study) = (new Collector<ProgressReport>(), Case.Parse(Small + Reducing));
        await Lab.ReduceAsync(study, OneThread with { Progress = progress });
        Assert.Equal(
            [0.1, 0.2],
            progress.Where(report => report.Stage == "Training run 3").Take(2).Select(report => report.Fraction)
        );
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() =>
            Lab.ReduceAsync(study, OneThread, new CancellationToken(true))
        );

        // The subscriber gets its two steps either way. The work itself must end too.
        var endless = Case.Parse(Small).With("protocol.steps", new[] { "Rest for 2e6 s" });
        var ended = new TaskCompletionSource();
        var watched = Pipeline.FromWork<StepResult>(
            (send, cancellation) =>
            {
                try
                {
                    Streaming.Run(endless.Plan, null, OneThread, send, cancellation);
                    ended.SetResult();
                }
                catch (OperationCanceledException stop)
                {
                    ended.SetException(stop);
                }
            }
        );
        Assert.Equal([2.0, 4.0], await watched.Select(step => step.TimeSeconds).Take(2).ToList());
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => ended.Task.WaitAsync(TimeSpan.FromMinutes(2)));
    }

    /// <summary>The pages of a new array take no memory until they are written.</summary>
    public static void AnArrayOfMoreThanTwoGigabytesIsHandedOverWhole()
    {
        var (values, bytes, last) = (new float[560_000_000], 0L, 0f);
        values[^1] = 7;
        Storage.ArchiveFile.InPieces(values, piece =>
            (bytes, last) = (bytes + piece.Length, BitConverter.ToSingle(piece[^4..]))
        );
        Assert.Equal((4 * values.LongLength, 7f), (bytes, last));
    }
}
