using System.Security.Cryptography;
using System.Text;
using System.Text.Json;
using System.Text.Json.Serialization;
using Multibat.Api.Cases;
using Multibat.Api.Storage;
using Multibat.Api.Studies;

namespace Multibat.Api.Searches;

/// <summary>
/// A search's folder, with each evaluation as a line of state/evaluations.jsonl. A search is deterministic, so one that
/// is started again finds all its earlier points here, and goes on where it was.
/// </summary>
internal sealed class Journal : IDisposable
{
    /// <summary>The table of all evaluations.</summary>
    public const string FileName = "evaluations.parquet";

    /// <summary>The file that says which case the folder's search belongs to.</summary>
    public const string IdentityName = "state/search.txt";

    private static readonly JsonSerializerOptions Json = new()
    {
        NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals,
    };

    private readonly SearchProblem problem;
    private readonly FileStream lines;
    private readonly Dictionary<string, Evaluation> known = [];
    private readonly OrderedDictionary<string, Evaluation> used = [];

    public Journal(SearchProblem problem, string folder)
    {
        (this.problem, Root) = (problem, Path.GetFullPath(folder));
        var identity = $"{problem.Table} {Digest(problem.Plan)}";
        string[] results =
        [
            FileName,
            "report.html",
            "fitted.toml",
            "best.toml",
            "fit.parquet",
            Measurements.Comparison.FileName,
            "models",
        ];
        if (
            File.Exists(At(IdentityName))
                ? File.ReadAllText(At(IdentityName)) != identity
                : File.Exists(Root) || results.Any(name => Path.Exists(At(name)))
        )
        {
            throw new InputException(
                $"{Root} holds the results of another case, or of other input files. Choose another folder, or "
                    + "delete this one."
            );
        }

        AtomicFile.Check(At(IdentityName));
        AtomicFile.WriteText(At(IdentityName), identity);
        try
        {
            lines = new FileStream(
                At("state/evaluations.jsonl"),
                FileMode.OpenOrCreate,
                FileAccess.ReadWrite,
                FileShare.None
            );
        }
        catch (IOException)
        {
            throw new InputException(
                $"Another process is writing to {Root}. Wait for it to end, or choose another folder."
            );
        }

        using var reader = new StreamReader(lines, leaveOpen: true);
        while (reader.ReadLine() is { } line)
        {
            try
            {
                if (line.Length > 0 && JsonSerializer.Deserialize<Evaluation>(line, Json) is { Point: not null } stored)
                {
                    known[KeyOf(stored.Trial, stored.Model, stored.Point)] = stored;
                }
            }
            catch (JsonException)
            {
                // A kill may have cut the line short. That run is done again.
            }
        }

        Kept = known.Count;
    }

    public string Root { get; }

    /// <summary>The number of evaluations that an earlier command stored.</summary>
    public int Kept { get; }

    /// <summary>The evaluations that the search has asked for, in that order.</summary>
    public IReadOnlyList<Evaluation> History => used.Values;

    /// <summary>
    /// The case, with its grid taken from the geometry alone if the folder's search was begun with that rule.
    /// </summary>
    public static Case OnKeptGrid(Case study, string folder, Settings settings)
    {
        var path = Path.Combine(folder, IdentityName);
        if (!study.Plan.LeavesGridToPhysics || !File.Exists(path))
        {
            return study;
        }

        var kept = study.With(SchemeKeys.GridFromKey, SchemeKeys.Geometry);
        if (!File.ReadAllText(path).EndsWith(Digest(kept.Plan), StringComparison.Ordinal))
        {
            return study;
        }

        settings.Tell(KeptGrid.Note(folder));
        return kept;
    }

    public static string KeyOf(int trial, string model, double[] point) =>
        $"{trial} {model} {string.Join(' ', point.Select(Text.Words.Exact))}";

    public string At(string relative) => Path.Combine(Root, relative);

    public bool Holds(string key) => known.ContainsKey(key);

    public Evaluation Use(string key)
    {
        used.TryAdd(key, known[key]);
        return known[key];
    }

    /// <summary>Adds an evaluation, which is on disk when this returns. Several threads may call it.</summary>
    public void Add(Evaluation found)
    {
        lock (known)
        {
            known[KeyOf(found.Trial, found.Model, found.Point)] = found;
            lines.Write([(byte)'\n', .. JsonSerializer.SerializeToUtf8Bytes(found, Json)]);
            lines.Flush();
        }
    }

    /// <summary>Writes evaluations.parquet: a row for each run of each point.</summary>
    public void Publish()
    {
        var (all, numbers) = (History, new Dictionary<string, int>());
        T[] Each<T>(Func<Evaluation, T> value) => [.. all.Select(value)];
        int NumberOf(string point) => numbers.TryAdd(point, numbers.Count) ? numbers.Count - 1 : numbers[point];
        var table = new Table
        {
            ["evaluation"] = Each(own => NumberOf(KeyOf(0, own.Model, own.Point))),
            ["trial"] = Each(own => own.Trial),
        };
        foreach (var (k, range) in problem.Ranges.Index())
        {
            table[range.Name] = Each(own => (double)problem.ValuesAt(own.Point)[k].Value);
        }

        table["set"] = Each(own =>
            string.Join(
                ", ",
                problem.Trials[own.Trial].Set.Select(pair => $"{pair.Key} = {TomlText.Value(pair.Value)}")
            )
        );
        table["model"] = Each(own => own.Model == Evaluation.Full ? own.Model : "reduced");
        table["status"] = Each(own => own.HasFailed ? "failed" : "done");
        table["stop_reason"] = Each(own => own.Reason);
        table["warning"] = Each(own => own.Warning);
        foreach (var name in all.SelectMany(own => own.Columns.Keys).Distinct())
        {
            table[name] = Each(own => own.Columns.GetValueOrDefault(name, double.NaN));
        }

        table.Write(At(FileName));
    }

    public void Dispose() => lines.Dispose();

    /// <summary>
    /// A digest of the resolved case, its files and its measurements. The line that takes the grid from the geometry is
    /// left out, as a resolved case without it means the same.
    /// </summary>
    private static string Digest(Plan plan)
    {
        var files = Generation
            .Of(plan)
            .Files.Values.Concat(
                plan.Aims.Measurements.Select(own =>
                    string.Join(',', own.Observed.Concat(own.Times).Select(Text.Words.Exact))
                )
            );
        var text = plan.Text.Replace($"\ngrid_from = \"{SchemeKeys.Geometry}\"", "", StringComparison.Ordinal);
        return Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(text + string.Concat(files))));
    }
}
