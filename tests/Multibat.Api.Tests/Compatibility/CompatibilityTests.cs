using System.Reflection;
using Multibat.Api.Storage;

namespace Multibat.Api.Tests;

/// <summary>
/// Programs keep working, and stored results keep opening. Never change tests/compatibility to make these pass; only
/// add to it.
/// </summary>
public static class CompatibilityTests
{
    private static string Stored => InRepository("tests/compatibility/version-1");

    /// <summary>Release 2 wrote each folder from the case beside it, which leaves the grid open.</summary>
    private static string CutCells => InRepository("tests/compatibility/version-2-cut-cells");

    /// <summary>With MULTIBAT_RECORD=1, what is new is added to the record.</summary>
    public static void ThePublicInterfacesAreAsRecorded()
    {
        (string Name, IEnumerable<string> Lines)[] interfaces =
        [
            ("Multibat.Core", Members(typeof(Shape).Assembly)),
            ("Multibat.Api", Members(typeof(Lab).Assembly)),
            ("case-keys", Cases.KnownKeys.All),
        ];
        foreach (var (name, lines) in interfaces)
        {
            var path = InRepository($"tests/compatibility/{name}.txt");
            if (Environment.GetEnvironmentVariable("MULTIBAT_RECORD") == "1")
            {
                File.WriteAllLines(path, lines.Union(File.ReadAllLines(path)).Order(StringComparer.Ordinal));
            }

            Assert.Equal(
                "",
                string.Join(
                    '\n',
                    File.ReadAllLines(path)
                        .Except(lines)
                        .Select(line => "gone: " + line)
                        .Concat(lines.Except(File.ReadAllLines(path)).Select(line => "not recorded: " + line))
                )
            );
        }
    }

    public static void ACSharpCallerSeesNoFSharpOptionListOrFunction() =>
        Assert.DoesNotContain(Members(typeof(Lab).Assembly), member => member.Contains("FSharp"));

    public static void AResultFolderOfVersion1OpensWhole()
    {
        using var scratch = new Scratch();
        var results = Results.Open(Copy(scratch));
        var voltage = Scalar($"SELECT voltage_V FROM '{Stored}/timeseries/*.parquet' WHERE run_id = 0 AND time_s = 20");
        Assert.Equal(["reduced", "full"], results.Runs().GetColumn<string>("model").Values);
        Assert.Equal(Scalar($"SELECT count(*) FROM '{Stored}/timeseries/*.parquet'"), results.Timeseries().RowCount);
        Assert.Equal(voltage, results.LoadSnapshot(0, 20).SolidPotential.Span[0], 1e-9);
        Assert.True(
            results.Profiles().RowCount > 0
                && results.Deposits().RowCount > 0
                && results.ExportVtk(scratch["vtk"]).Count == 2
                && results.ExportCsv(scratch["csv"]).Count == 5
        );
        Assert.Contains("Where plating starts", File.ReadAllText(results.WriteReport()));

        // Today's results have every column that these have, with its type.
        var today = RunStudy(Case.Load(Path.Combine(Stored, "case.toml")), scratch["today"]).Folder;
        foreach (
            var files in new[]
            {
                "runs.parquet",
                "snapshots.parquet",
                "timeseries/*",
                "profiles/*",
                "deposits/*",
                "fields/*/*",
            }
        )
        {
            HashSet<string> Columns(string folder) =>
                [
                    .. Query($"DESCRIBE FROM read_parquet('{folder}/{files}')")
                        .Select(column => $"{column[0]} {column[1]}"),
                ];
            Assert.Subset(Columns(today), Columns(Stored));
        }
    }

    public static void AFinishedFolderOfVersion1Grows()
    {
        using var scratch = new Scratch();
        var (folder, study) = (Copy(scratch), Case.Load(Path.Combine(Stored, "case.toml")));
        Assert.Equal(2, RunStudy(study, folder).Kept);
        Assert.Equal(
            2,
            RunStudy(
                study.With("sweep.parameters.current", new[] { 5, 7, 60 }).With("output.title", "Grown"),
                folder
            ).Kept
        );
        Assert.Equal(
            [
                [7.0, "reduced"],
                [60.0, "full"],
                [5.0, "reduced"],
            ],
            Query($"SELECT \"parameters.current\", model FROM '{folder}/runs.parquet'")
        );
        Assert.Equal(
            Query($"FROM '{Stored}/runs.parquet'"),
            Query(
                $"SELECT {string.Join(", ", Results.Open(Stored).RunTable.Keys.Select(name => $"\"{name}\""))} "
                    + $"FROM '{folder}/runs.parquet' LIMIT 2"
            )
        );
        Assert.Equal(
            File.ReadAllBytes($"{Stored}/models/000000.npz"),
            File.ReadAllBytes(Assert.Single(Directory.GetFiles($"{folder}/models")))
        );
    }

    public static void AFolderOfVersion1MakesItsDeletedFilesAgain()
    {
        using var scratch = new Scratch();
        foreach (
            var file in new[]
            {
                "deposits/part-000001.parquet",
                "profiles/part-000001.parquet",
                "state/snapshots/part-000000.parquet",
            }
        )
        {
            File.Delete(Path.Combine(Copy(scratch), file));
            Assert.Equal(1, RunStudy(Case.Load(Path.Combine(Stored, "case.toml")), scratch["copy"]).Kept);
            Assert.True(File.Exists(scratch["copy/" + file]), file);
        }
    }

    /// <summary>Release 1 wrote the folder from the case beside it, and the expected rows in an unbroken run.</summary>
    public static void AnInterruptedFolderOfVersion1ResumesWithItsOwnPresets()
    {
        using var scratch = new Scratch();
        var (stored, notes) = (Stored + "-interrupted", new Collector<string>());
        var study = Case.Load(stored + ".toml").With("sweep.parameters.time", new[] { 10, 20, 600 });
        Assert.Equal(
            (3, 1),
            RunStudy(study, Copy(scratch, stored), settings: OneThread with { Notes = notes }) is var summary
                ? (summary.Done, summary.Kept)
                : default
        );
        Assert.Contains("Run 1 continues from its checkpoint.", notes);
        Assert.Contains(notes, note => note.Contains("materials.counter_active.rate_constant_activation_energy = 0"));
        var gaps = Query(
                "SELECT count(*), max(abs(a.voltage_V - b.voltage_V)), "
                    + "max(abs(a.plated_lithium_mol / b.plated_lithium_mol - 1)) FILTER (time_s < 30) FROM "
                    + $"'{stored}.expected.parquet' a JOIN '{summary.Folder}/timeseries/*.parquet' b USING "
                    + "(run_id, time_s)"
            )
            .Single();
        // Newton's tolerance leaves the stored run itself up to 7 µV from the exact solution of its steps.
        Assert.Equal((310L, true, true), ((long)gaps[0]!, (double)gaps[1]! < 2e-5, (double)gaps[2]! < 1e-4));
        Refused(() => RunStudy(study.With("cell.temperature_K", 290), summary.Folder), "cell.temperature_K = 283.15");
    }

    public static void AFolderOfVersion2KeepsItsIdsAndGrows()
    {
        using var scratch = new Scratch();
        var folder = Copy(scratch, InRepository("tests/compatibility/version-2"));
        Assert.Equal(
            3,
            RunStudy(
                Case.Load(Path.Combine(folder, "case.toml")).With("sweep.parameters.current", new[] { 1, 2, 4, 8 }),
                folder
            ).Kept
        );
        Assert.Equal(
            [
                [4.0],
                [8.0],
                [2.0],
                [1.0],
            ],
            Query($"SELECT \"parameters.current\" FROM '{folder}/runs.parquet'")
        );
    }

    [Tagged(Tag.Long)]
    public static void AnInterruptedCutCellFolderOfVersion2ResumesOnItsGridAndGrows()
    {
        foreach (var (name, last) in new[] { ("interrupted", 600), ("porous", 500) })
        {
            foreach (var file in new[] { $"{name}.toml", $"{name}/case.toml" })
            {
                using var scratch = new Scratch();
                var (folder, notes) = (Copy(scratch, $"{CutCells}/{name}"), new Collector<string>());
                Assert.True(Results.Open(folder).LoadSnapshot(0, name == "porous" ? 20 : 40).Shape.X > 1);
                var study = Case.Load($"{CutCells}/{file}").With("sweep.parameters.time", new[] { 10, 20, last });
                var summary = RunStudy(study, folder, settings: OneThread with { Notes = notes });
                Assert.Equal((3, 1), (summary.Done, summary.Kept));
                Assert.Contains("Run 1 continues from its checkpoint.", notes);
                var expected = $"'{CutCells}/{name}.expected.parquet'";
                var joined = $"{expected} a JOIN '{folder}/timeseries/*.parquet' b USING (run_id, time_s, step)";
                Assert.Equal(Scalar($"SELECT count(*) FROM {expected}"), Scalar($"SELECT count(*) FROM {joined}"), 1.0);
                Assert.InRange(Scalar($"SELECT max(abs(a.voltage_V - b.voltage_V)) FROM {joined}"), 0, 2e-5);
                Assert.Single(Results.Open(folder).RunTable.Column<double>("cell_size_um").Distinct());
                Assert.Equal(3, RunStudy(Case.Load($"{folder}/case.toml"), folder).Kept);
            }
        }
    }

    /// <summary>Release 2 left the cells' size out of a folder's case where it followed a swept key.</summary>
    public static void AFolderThatDoesNotStateItsCellsKeepsTheirRule()
    {
        using var scratch = new Scratch();
        var folder = Copy(scratch, $"{CutCells}/interrupted");
        foreach (var path in new[] { $"{folder}/case.toml", $"{folder}/{StudyFolder.LedgerName}" })
        {
            var text = File.ReadAllText(path);
            var without = System.Text.RegularExpressions.Regex.Replace(text, "cell_size_um = [0-9.]+", "");
            Assert.NotEqual(text, without);
            File.WriteAllText(path, without);
        }

        var notes = new Collector<string>();
        var study = Case.Load($"{folder}/case.toml");
        Refused(() => RunStudy(study.WithGridFromPhysics(true), folder), "no solver.grid_from");
        Assert.Equal(1, RunStudy(study, folder, settings: OneThread with { Notes = notes }).Kept);
        Assert.Contains("Run 1 continues from its checkpoint.", notes);
        Assert.Single(Results.Open(folder).RunTable.Column<double>("cell_size_um").Distinct());
    }

    public static void AReducedCutCellFolderOfVersion2GrowsOnItsModel()
    {
        foreach (var file in new[] { "reduced.toml", "reduced/case.toml" })
        {
            using var scratch = new Scratch();
            var folder = Copy(scratch, $"{CutCells}/reduced");
            var study = Case.Load($"{CutCells}/{file}").With("sweep.parameters.rate", new[] { 1.5, 2, 2.5 });
            Assert.Equal((3, 2), RunStudy(study, folder) is var summary ? (summary.Done, summary.Kept) : default);
            Assert.Equal(["reduced"], Results.Open(folder).RunTable.Column<string>("model").Distinct());
            Assert.Equal(
                File.ReadAllBytes($"{CutCells}/reduced/models/000000.npz"),
                File.ReadAllBytes(Assert.Single(Directory.GetFiles($"{folder}/models")))
            );
        }
    }

    public static void AnInterruptedTrainingOfVersion2Continues()
    {
        foreach (var file in new[] { "reduced.toml", "training/case.toml" })
        {
            using var scratch = new Scratch();
            var (folder, notes) = (Copy(scratch, $"{CutCells}/training"), new Collector<string>());
            var study = Case.Load($"{CutCells}/{file}").With("sweep.parameters.rate", new[] { 1.5, 2, 2.5 });
            Assert.Equal(3, RunStudy(study, folder, settings: OneThread with { Notes = notes }).Done);
            Assert.Contains("The training continues from its checkpoint.", notes);

            // The rest of the training gives other modes than release 2 found, within the model's own tolerance.
            Assert.InRange(GapToTheReducedFolder(folder), 0, 2e-4);
        }
    }

    public static void ACutCellModelOfVersion2RunsFromACaseWithoutAGrid()
    {
        using var scratch = new Scratch();
        var (study, model) = (
            Case.Load($"{CutCells}/reduced.toml"),
            TrainedModel.Load($"{CutCells}/reduced/models/000000.npz")
        );
        Assert.Equal(2, RunStudy(study, scratch["a"], model).Done);
        Assert.InRange(GapToTheReducedFolder(scratch["a"]), 0, 2e-5);
        Assert.Equal(2, RunStudy(study, scratch["a"], model).Kept);
        Assert.Equal(2, RunStudy(Case.Load(scratch["a/case.toml"]), scratch["a"], model).Kept);
        Assert.NotEmpty(Steps(study, model));
    }

    public static void ASearchOfVersion2Continues()
    {
        using var scratch = new Scratch();
        var (folder, notes) = (Copy(scratch, $"{CutCells}/search"), new Collector<string>());
        var stored = File.ReadAllText($"{folder}/state/evaluations.jsonl");
        Lab.OptimizeAsync(Case.Load($"{CutCells}/search.toml"), folder, OneThread with { Notes = notes }).Wait();
        Assert.Contains(notes, note => note.StartsWith("The search continues", StringComparison.Ordinal));
        Assert.Equal(stored, File.ReadAllText($"{folder}/state/evaluations.jsonl"));
    }

    public static void AReducedModelOfVersion1AnswersAsItDid()
    {
        var steps = Steps(
            Case.Load(Path.Combine(Stored, "case.toml")).With("parameters.current", 7),
            TrainedModel.Load(Path.Combine(Stored, "models", "000000.npz"))
        );
        var expected = Query($"SELECT voltage_V FROM '{Stored}/timeseries/*.parquet' WHERE run_id = 0 ORDER BY time_s");
        Assert.Equal(expected.Count, steps.Count);
        Assert.All(expected.Zip(steps), pair => Assert.Equal((double)pair.First[0]!, pair.Second.Voltage, 1e-5));
    }

    public static void ANewerFormatIsRefused()
    {
        using var scratch = new Scratch();
        var folder = Copy(scratch);
        Query(
            $"COPY (FROM '{Stored}/runs.parquet') TO '{folder}/runs.parquet' (KV_METADATA {{ '{Format.Key}': "
                + $"'{Format.Version + 1}' }})"
        );
        Refused(() => Results.Open(folder), "format version 2", "Update");
        using (
            var zip = System.IO.Compression.ZipFile.Open(
                $"{folder}/models/000000.npz",
                System.IO.Compression.ZipArchiveMode.Update
            )
        )
        {
            using var version = zip.GetEntry(Format.Key + ".npy")!.Open();
            version.Seek(-1, SeekOrigin.End);
            version.WriteByte((byte)'2');
        }

        Refused(() => TrainedModel.Load($"{folder}/models/000000.npz"), "format version 2", "Update");
    }

    /// <summary>The largest difference in volts between a folder's runs and those that release 2 reduced.</summary>
    private static double GapToTheReducedFolder(string folder) =>
        Scalar(
            $"SELECT max(abs(a.voltage_V - b.voltage_V)) FROM '{CutCells}/reduced/timeseries/*.parquet' a "
                + $"JOIN '{folder}/timeseries/*.parquet' b USING (run_id, time_s)"
        );

    private static string Copy(Scratch scratch, string? folder = null)
    {
        folder ??= Stored;
        foreach (var file in Directory.GetFiles(folder, "*", SearchOption.AllDirectories))
        {
            var target = scratch[Path.Combine("copy", Path.GetRelativePath(folder, file))];
            Directory.CreateDirectory(Path.GetDirectoryName(target)!);
            File.Copy(file, target, overwrite: true);
        }

        return scratch["copy"];
    }

    /// <summary>Types and members with their parameters' names, without the equality that compilers add.</summary>
    private static List<string> Members(Assembly assembly)
    {
        string[] generated =
        [
            "Equals",
            "GetHashCode",
            "CompareTo",
            "<Clone>$",
            "op_Equality",
            "op_Inequality",
            "value__",
        ];
        static string Short(Type type) =>
            type.IsGenericType
                ? $"{type.Name.Split('`')[0]}<{string.Join(", ", type.GetGenericArguments().Select(Short))}>"
                : type.Name;
        static string Parameter(ParameterInfo p) => $"{Short(p.ParameterType)} {p.Name}{(p.IsOptional ? "?" : "")}";
        static string? Describe(MemberInfo member) =>
            member switch
            {
                MethodBase { IsSpecialName: true } and not ConstructorInfo => null,
                MethodBase method => $"{method.Name}({string.Join(", ", method.GetParameters().Select(Parameter))})"
                    + (method is MethodInfo known ? ": " + Short(known.ReturnType) : ""),
                PropertyInfo property => $"{property.Name}: "
                    + $"{Short(property.PropertyType)}{(property.SetMethod?.IsPublic == true ? " with set" : "")}",
                FieldInfo field =>
                    $"{field.Name} = {(field.IsLiteral ? field.GetRawConstantValue() : Short(field.FieldType))}",
                _ => null,
            };
        return
        [
            .. assembly.ExportedTypes.SelectMany(type =>
                type.GetMembers(
                        BindingFlags.Public | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly
                    )
                    .Where(member => !generated.Contains(member.Name))
                    .Select(Describe)
                    .OfType<string>()
                    .Select(member => $"{type.FullName}.{member}")
                    .Prepend(type.FullName!)
            ),
        ];
    }
}
