using System.Diagnostics;
using System.Reactive.Linq;
using DuckDB.NET.Data;

namespace Multibat.Api.Tests;

/// <summary>Reports a test as skipped.</summary>
public sealed class SkipException(string reason) : Exception(reason)
{
    public bool DataIsAbsent { get; init; }
}

/// <summary>A folder that is deleted after the test.</summary>
internal sealed class Scratch : IDisposable
{
    public string Root { get; } = Directory.CreateTempSubdirectory("multibat-").FullName;

    public string this[string name] => Path.Combine(Root, name);

    public string Write(string name, string text)
    {
        File.WriteAllText(this[name], text);
        return this[name];
    }

    public void Dispose() => Directory.Delete(Root, recursive: true);
}

internal sealed class Collector<T> : List<T>, IProgress<T>
{
    public Action<T>? Then { get; init; }

    public void Report(T value)
    {
        lock (this)
        {
            Add(value);
        }

        Then?.Invoke(value);
    }
}

internal sealed record Exit(int Code, string Output, string Errors);

internal static class Fixtures
{
    /// <summary>A small generated anode with plated lithium, which runs in a fraction of a second.</summary>
    public const string Small = """
        [electrode]
        size = { x = 12, y = 10, z = 14 }
        particle_radius_um = 2
        plating = { intensity_per_um2 = 0.15, radius_um = 1.2 }

        [cell]
        separator_um = 1.76
        foil_um = 0.44
        collector_um = 0.44

        [parameters]
        current = 10

        [protocol]
        steps = ["Delithiate at {current} A/m2 for 20 s"]

        [solver]
        time_step_s = 2

        """;

    /// <summary>A small generated anode on cut cells, without plated lithium.</summary>
    public const string SmallAnode = """
        edition = 2
        electrode.size = { x = 14, y = 14, z = 20 }
        electrode.voxel_size_um = 1
        electrode.particle_radius_um = 3.5
        electrode.solid_fraction = 0.55
        cell = { separator_um = 6, initial_stoichiometry = 0.3 }
        protocol.steps = ["Lithiate at 1C for 10 minutes"]

        """;

    /// <summary>The BPX file of a commercial pouch cell, among the public data.</summary>
    public const string PouchCell = "bpx/nmc_pouch_cell_BPX.json";

    public const string Reducing = "[reduction]\nranges = { \"parameters.current\" = [2, 20] }\ntraining = 3\n";

    public static readonly Settings OneThread = new() { Threads = 1 };

    /// <summary>Opening a database takes longer than most queries, so each thread keeps one.</summary>
    private static readonly ThreadLocal<DuckDBConnection> Database = new(OpenDatabase);

    public static string Repository { get; } =
        Parents(AppContext.BaseDirectory).First(folder => File.Exists(Path.Combine(folder, "Multibat.sln")));

    /// <summary>
    /// The tool in its own output folder, in the tests' configuration. Unlike its copy beside the tests, it is compiled
    /// ahead of time in a release build, and so starts several times faster.
    /// </summary>
    public static string Tool =>
        InRepository($"artifacts/bin/Multibat.Cli/{new DirectoryInfo(AppContext.BaseDirectory).Name}/multibat.dll");

    public static string InRepository(string relative) => Path.GetFullPath(relative, Repository);

    /// <summary>A public file that may not be committed here.</summary>
    public static string Data(string relative) =>
        InRepository("../shared/data/" + relative) is var path && Path.Exists(path)
            ? path
            : throw new SkipException($"../shared/data/{relative} is absent") { DataIsAbsent = true };

    public static string Program(string name) =>
        $"{Environment.GetEnvironmentVariable("PATH")}:/usr/sbin"
            .Split(Path.PathSeparator)
            .Select(folder => Path.Combine(folder, name))
            .FirstOrDefault(File.Exists)
        ?? throw new SkipException($"{name} is not installed");

    /// <summary>Runs a script on the system's Python, if that has the modules.</summary>
    public static string Python(string modules, string script, params string[] arguments)
    {
        if (!File.Exists("/usr/bin/python3") || Run("/usr/bin/python3", ["-c", "import " + modules]).Code != 0)
        {
            throw new SkipException($"the system's Python lacks {modules}");
        }

        return Succeeds(Run("/usr/bin/python3", [InRepository("tests/" + script), .. arguments]));
    }

    public static Process Start(
        string program,
        IEnumerable<string> arguments,
        Dictionary<string, string>? environment = null,
        string? folder = null
    )
    {
        var start = new ProcessStartInfo(program, arguments)
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            WorkingDirectory = folder,
        };
        environment?.ToList().ForEach(pair => start.Environment[pair.Key] = pair.Value);
        return Process.Start(start)!;
    }

    public static Exit Finish(Process process)
    {
        using (process)
        {
            var (output, errors) = (process.StandardOutput.ReadToEndAsync(), process.StandardError.ReadToEndAsync());
            if (!process.WaitForExit(TimeSpan.FromMinutes(6)))
            {
                process.Kill(entireProcessTree: true);
            }

            process.WaitForExit();
            return new(process.ExitCode, output.Result, errors.Result);
        }
    }

    public static Exit Run(
        string program,
        IEnumerable<string> arguments,
        Dictionary<string, string>? environment = null,
        string? folder = null
    ) => Finish(Start(program, arguments, environment, folder));

    public static Exit RunTool(params string[] arguments) => Run("dotnet", [Tool, .. arguments]);

    public static string Succeeds(Exit exit)
    {
        Assert.True(exit.Code == 0, $"exit code {exit.Code}: {exit.Errors}{exit.Output}");
        return exit.Output;
    }

    public static void Refused(Action work, params string[] words)
    {
        var message = Assert.Throws<InputException>(work).Message;
        Assert.True(words.All(message.Contains), $"\"{message}\" lacks one of: {string.Join(" | ", words)}");
    }

    /// <summary>A file or folder under tests/faults, where each input stands for a kind of fault.</summary>
    public static string Fault(string name) => InRepository("tests/faults/" + name);

    /// <summary>A case of tests/faults/runs.</summary>
    public static Case Runs(string name) => Case.Load(Fault($"runs/{name}.toml"));

    /// <summary>The steps of a case's first run, as Lab.Simulate streams them.</summary>
    public static IList<StepResult> Steps(Case study, TrainedModel? model = null) =>
        Lab.Simulate(study, model, OneThread).ToList().Wait();

    /// <summary>A case's first run on one thread, which must complete.</summary>
    public static Solution Solve(Case study)
    {
        var run = Workflow.solve(study.Plan.First.OptionsFor(1, default), Lab.CellOf(study), Lab.StepsOf(study));
        Assert.True(run.Run.Outcome.Stop == Stop.Completed, run.Run.Outcome.Reason);
        return run;
    }

    /// <summary>A column's value at the end of a step of the protocol.</summary>
    public static double EndOf(Solution run, int step, string column) =>
        run[column][Array.LastIndexOf(run["step"], step)];

    public static Cell CellOf(Case study) => Lab.CellOf(study).Cell;

    public static StudySummary RunStudy(
        Case study,
        string folder,
        TrainedModel? model = null,
        Settings? settings = null,
        CancellationToken cancellation = default
    ) => Lab.RunAsync(study, folder, model, settings ?? OneThread, cancellation).GetAwaiter().GetResult();

    /// <summary>Cancels a study at the first report that passes a test. It must end by that.</summary>
    public static void Interrupt(Case study, string folder, Func<ProgressReport, bool> when)
    {
        using var cancel = new CancellationTokenSource();
        var progress = new Collector<ProgressReport> { Then = report => (when(report) ? cancel : null)?.Cancel() };
        Assert.ThrowsAny<OperationCanceledException>(() =>
            RunStudy(study, folder, settings: OneThread with { Progress = progress }, cancellation: cancel.Token)
        );
    }

    /// <summary>The rows of a query in DuckDB, which is independent of the library that wrote the files.</summary>
    public static List<object?[]> Query(string sql)
    {
        using var command = Database.Value!.CreateCommand();
        command.CommandText = sql;
        using var reader = command.ExecuteReader();
        var rows = new List<object?[]>();
        while (reader.Read())
        {
            rows.Add([
                .. Enumerable.Range(0, reader.FieldCount).Select(k => reader.IsDBNull(k) ? null : reader.GetValue(k)),
            ]);
        }

        return rows;
    }

    public static double Scalar(string sql) =>
        Convert.ToDouble(Query(sql)[0][0], System.Globalization.CultureInfo.InvariantCulture);

    /// <summary>Two folders hold the same files with the same values, but for the time that the runs took.</summary>
    public static void SameResults(string expected, string actual)
    {
        static List<string> Files(string folder) =>
            [
                .. Directory
                    .GetFiles(folder, "*", SearchOption.AllDirectories)
                    .Select(path => Path.GetRelativePath(folder, path))
                    .Where(path => !path.StartsWith("state", StringComparison.Ordinal))
                    .Order(StringComparer.Ordinal),
            ];
        Assert.Equal(Files(expected), Files(actual));
        foreach (var file in Files(expected).Where(file => file.EndsWith(".parquet", StringComparison.Ordinal)))
        {
            var columns = file == "runs.parquet" ? "* EXCLUDE (wall_s)" : "*";
            Assert.Equal(
                Query($"SELECT {columns} FROM '{expected}/{file}'"),
                Query($"SELECT {columns} FROM '{actual}/{file}'")
            );
        }
    }

    /// <summary>Tests read a file again right after it is replaced, so DuckDB may cache none.</summary>
    private static DuckDBConnection OpenDatabase()
    {
        var connection = new DuckDBConnection("DataSource=:memory:");
        connection.Open();
        using var command = connection.CreateCommand();
        command.CommandText = "SET enable_external_file_cache = false; SET threads = 1";
        command.ExecuteNonQuery();
        return connection;
    }

    private static IEnumerable<string> Parents(string folder) =>
        Path.GetDirectoryName(folder) is { } parent ? Parents(parent).Prepend(folder) : [folder];
}
