using System.ComponentModel;
using System.Diagnostics;
using System.Globalization;
using System.Text.RegularExpressions;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>What the user asks of Slurm.</summary>
/// <param name="Command">The words that start the tool on a node.</param>
/// <param name="Options">Further options for sbatch.</param>
internal sealed record ClusterRequest(IReadOnlyList<string> Command, IReadOnlyList<string> Options)
{
    /// <summary>The most tasks to submit in all.</summary>
    public int? Tasks { get; init; }

    /// <summary>The most tasks to run at a time.</summary>
    public int? Throttle { get; init; }

    /// <summary>The processors to request for each task; without it, a task uses those that it is given.</summary>
    public int? Threads { get; init; }

    /// <summary>Options of run that each task gets too.</summary>
    public IReadOnlyList<string> PassedOn { get; init; } = [];
}

/// <summary>
/// A study as three Slurm jobs: an array that makes structures and reduced models, an array of runs, and a merge.
/// With a set number of tasks it is one array, whose tasks do all three. Task i of n takes every n-th piece of work.
/// </summary>
internal static partial class Cluster
{
    private const string ModelName = "state/given-model.npz";

    /// <summary>Submits what is not yet stored, and returns the jobs' ids.</summary>
    public static List<string> Submit(
        Case study,
        string path,
        TrainedModel? model,
        ClusterRequest request,
        Settings settings,
        CancellationToken cancellation
    )
    {
        Require.within("--tasks", 1, 1e6, request.Tasks ?? 1);
        Require.within("--throttle", 1, 1e6, request.Throttle ?? 1);
        var (limit, options) = (Math.Min(ArrayLimit(), request.Tasks ?? int.MaxValue), request.Options);
        string root;
        (string Stage, int Count, int[] Tasks)[] stages;
        using (var opened = new Study(study.Plan, path, model, settings, shared: false, cancellation))
        {
            root = opened.Folder.Root;
            model?.Save(opened.Folder.At(ModelName));
            var pending = opened.Pending(opened.Batches).Select(job => job.Batch).ToHashSet();
            int[] Tasks(int count, IEnumerable<Batch> work, Func<Batch, bool> needed) =>
                [
                    .. work.Index()
                        .Where(item => needed(item.Item))
                        .Select(item => item.Index % count)
                        .Distinct()
                        .Order(),
                ];
            var (sources, wanted) = (
                Sources(opened),
                pending.Concat(opened.LackingArtifacts()).Select(batch => (batch.Structure, batch.Model)).ToHashSet()
            );
            bool IsWanted(Batch batch) => wanted.Contains((batch.Structure, batch.Model));
            var (preparers, runners) = (Math.Min(limit, sources.Count), Math.Min(limit, opened.Batches.Count));
            var running = Tasks(runners, opened.Batches, pending.Contains);
            stages = request.Tasks is null
                ?
                [
                    ("prepare", preparers, Tasks(preparers, sources, IsWanted)),
                    ("run", runners, running),
                    ("merge", 1, [0]),
                ]
                :
                [
                    (
                        "study",
                        runners,
                        [
                            .. running
                                .Union(
                                    Tasks(runners, sources, batch => IsWanted(batch) && opened.Artifacts.Lacks(batch))
                                )
                                .DefaultIfEmpty()
                                .Order(),
                        ]
                    ),
                ];
        }

        var jobs = new List<string>();
        foreach (var (stage, count, tasks) in stages.Where(stage => stage.Tasks.Length > 0))
        {
            var script = Path.Combine(root, "state", "slurm", stage + ".sh");
            var words = request
                .Command.Concat([
                    "task",
                    .. request.PassedOn,
                    root,
                    stage,
                    count.ToString(CultureInfo.InvariantCulture),
                ])
                .Select(Quote);
            var threads = stage == "merge" ? null : request.Threads;
            AtomicFile.WriteText(
                script,
                $"#!/bin/sh\nexec {string.Join(' ', words)} \"${{SLURM_ARRAY_TASK_ID:-0}}\" --threads "
                    + $"{(object?)threads ?? "\"${SLURM_CPUS_PER_TASK:-1}\""}\n"
            );

            // Later options win: the user's may replace the name and the log, but not what makes the study work.
            // The next job starts however this one ends, as it makes up for what is missing or reports it.
            var waits = options
                .Where(option => option.StartsWith("--dependency=", StringComparison.Ordinal))
                .Select(option => option["--dependency=".Length..])
                .Concat(jobs.TakeLast(1).Select(job => "afterany:" + job))
                .ToList();
            string[] arguments =
            [
                $"--job-name=multibat-{stage}",
                $"--output={stage}-%A-%a.log",
                .. threads is null ? [] : new[] { $"--cpus-per-task={threads}" },
                .. options,
                "--parsable",
                "--chdir=" + Path.GetDirectoryName(script),
                .. stage == "merge"
                    ? []
                    : new[] { "--array=" + Ranges(tasks) + (request.Throttle is { } most ? $"%{most}" : "") },
                .. waits.Count == 0 ? [] : new[] { "--dependency=" + string.Join(',', waits) },
                script,
            ];
            try
            {
                jobs.Add(Call("sbatch", arguments).Trim().Split('\n')[^1].Split(';')[0]);
            }
            catch (InputException error) when (jobs.Count > 0)
            {
                throw new InputException(
                    $"{error.Message} Job {string.Join(" and ", jobs)} is already submitted; "
                        + "repeat the command when it has ended."
                );
            }
        }

        return jobs;
    }

    /// <summary>Does one task of a job. The merge returns the summary.</summary>
    public static StudySummary? RunTask(
        string root,
        string stage,
        int count,
        int index,
        Settings settings,
        CancellationToken cancellation
    )
    {
        var stored = Path.Combine(root, ModelName);
        using var study = new Study(
            Case.Load(Path.Combine(root, "case.toml")).Plan,
            root,
            File.Exists(stored) ? TrainedModel.Load(stored) : null,
            settings,
            shared: true,
            cancellation
        );
        IEnumerable<Batch> Share(IEnumerable<Batch> work) => work.Where((_, k) => k % count == index);
        using var held = study.Folder.Lock($"{stage}-{index}", cancellation);
        var pending = stage == "merge" ? [] : study.Pending(stage == "run" ? Share(study.Batches) : study.Batches);
        if (stage is "prepare" or "study")
        {
            var wanted = pending
                .Select(job => job.Batch)
                .Concat(study.LackingArtifacts())
                .Select(batch => (batch.Structure, batch.Model))
                .ToHashSet();
            Share(Sources(study))
                .Where(batch => wanted.Contains((batch.Structure, batch.Model)) && study.Artifacts.Lacks(batch))
                .ToList()
                .ForEach(study.Artifacts.Prepare);
        }

        if (stage is "run" or "study")
        {
            var own = Share(study.Batches).ToHashSet();
            study.Run([.. pending.Where(job => own.Contains(job.Batch))], merging: false);
        }

        if (stage is not ("merge" or "study"))
        {
            return null;
        }

        // Each task of a single array merges what there is, so the last one to end merges all.
        using var merging = study.Folder.Lock("conclude", cancellation);
        study.Forget();
        return StudySummary.Conclude(study, kept: 0) is var summary && (stage == "merge" || summary.Missing == 0)
            ? summary
            : null;
    }

    /// <summary>One batch for each structure and reduced model.</summary>
    private static List<Batch> Sources(Study study) =>
        [.. study.Batches.DistinctBy(batch => (batch.Structure, batch.Model))];

    private static string Quote(string word) => $"'{word.Replace("'", @"'\''")}'";

    private static string Ranges(int[] tasks) =>
        string.Join(
            ',',
            tasks
                .Index()
                .GroupBy(task => task.Item - task.Index, task => task.Item)
                .Select(run => run.Count() == 1 ? $"{run.First()}" : $"{run.First()}-{run.Last()}")
        );

    private static int ArrayLimit()
    {
        var limit = Limits()
            .Matches(Call("scontrol", ["show", "config"]))
            .Select(match => int.Parse(match.Groups[1].Value, CultureInfo.InvariantCulture))
            .DefaultIfEmpty(1001)
            .Min();
        return limit > 0
            ? limit
            : throw new InputException(
                "This cluster has job arrays switched off. Run the study inside one job, without --slurm."
            );
    }

    private static string Call(string program, string[] arguments)
    {
        try
        {
            using var process = Process.Start(
                new ProcessStartInfo(program, arguments) { RedirectStandardOutput = true, RedirectStandardError = true }
            )!;
            var (errors, output) = (process.StandardError.ReadToEndAsync(), process.StandardOutput.ReadToEnd());
            process.WaitForExit();
            return process.ExitCode == 0
                ? output
                : throw new InputException(
                    $"{program} failed: {errors.Result.Trim().ReplaceLineEndings(" ").TrimEnd('.')}. "
                        + "Check the sbatch options, and that Slurm is up. If the site caps submitted jobs, "
                        + "set --tasks."
                );
        }
        catch (Win32Exception)
        {
            throw new InputException(
                $"Slurm's {program} was not found. Submit from a login node of the cluster, or leave --slurm out."
            );
        }
    }

    [GeneratedRegex(@"(?:MaxArraySize\s*=\s*|max_array_tasks=)([0-9]{1,9})")]
    private static partial Regex Limits();
}
