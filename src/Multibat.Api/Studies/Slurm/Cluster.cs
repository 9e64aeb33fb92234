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
    /// <summary>Slurm's default MaxArraySize, which is assumed if scontrol shows no limit.</summary>
    private const int DefaultMaxArraySize = 1001;

    /// <summary>The largest accepted value of --tasks and --throttle.</summary>
    private const double MostTasks = 1e6;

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
        Require.within("--tasks", 1, MostTasks, request.Tasks ?? 1);
        Require.within("--throttle", 1, MostTasks, request.Throttle ?? 1);
        var limit = Math.Min(ArrayLimit(), request.Tasks ?? int.MaxValue);
        string root;
        Stage[] stages;
        using (var opened = new Study(study.Plan, path, model, settings, shared: false, cancellation))
        {
            root = opened.Folder.Root;
            model?.Save(opened.Folder.At(ModelName));
            stages = StagesOf(opened, limit, oneArray: request.Tasks is not null);
        }

        var jobs = new List<string>();
        foreach (var stage in stages.Where(stage => stage.Tasks.Length > 0))
        {
            var script = WriteScript(root, stage, request);
            var arguments = SbatchArguments(stage, script, request, jobs.LastOrDefault());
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
            var lacking = Share(Sources(study))
                .Where(batch => wanted.Contains((batch.Structure, batch.Model)) && study.Artifacts.Lacks(batch))
                .ToList();
            foreach (var batch in lacking)
            {
                study.Artifacts.Prepare(batch);
            }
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
        return
            StudySummary.Conclude(study, kept: 0, othersMayWrite: stage == "study") is var summary
            && (stage == "merge" || summary.Missing == 0)
            ? summary
            : null;
    }

    /// <summary>The jobs to submit, in order, each with those of its tasks that have work left.</summary>
    private static Stage[] StagesOf(Study study, int limit, bool oneArray)
    {
        static int[] Tasks(int count, IEnumerable<Batch> work, Func<Batch, bool> needed) =>
            [.. work.Index().Where(item => needed(item.Item)).Select(item => item.Index % count).Distinct().Order()];
        var pending = study.Pending(study.Batches).Select(job => job.Batch).ToHashSet();
        var sources = Sources(study);
        var wanted = pending
            .Concat(study.LackingArtifacts())
            .Select(batch => (batch.Structure, batch.Model))
            .ToHashSet();
        bool IsWanted(Batch batch) => wanted.Contains((batch.Structure, batch.Model));
        var runners = Math.Min(limit, study.Batches.Count);
        var running = Tasks(runners, study.Batches, pending.Contains);
        if (oneArray)
        {
            // Task 0 is submitted even if nothing is left to run, as some task must merge.
            var preparing = Tasks(runners, sources, batch => IsWanted(batch) && study.Artifacts.Lacks(batch));
            return [new("study", runners, [.. running.Union(preparing).DefaultIfEmpty().Order()])];
        }

        var preparers = Math.Min(limit, sources.Count);
        return
        [
            new("prepare", preparers, Tasks(preparers, sources, IsWanted)),
            new("run", runners, running),
            new("merge", 1, [0]),
        ];
    }

    /// <summary>Writes the script that each task of a job runs, and returns its path.</summary>
    private static string WriteScript(string root, Stage stage, ClusterRequest request)
    {
        var script = Path.Combine(root, "state", "slurm", stage.Name + ".sh");
        var count = stage.Count.ToString(CultureInfo.InvariantCulture);
        string[] words = [.. request.Command, "task", .. request.PassedOn, root, stage.Name, count];
        var threads = stage.IsMerge ? null : request.Threads;
        AtomicFile.WriteText(
            script,
            $"#!/bin/sh\nexec {string.Join(' ', words.Select(Quote))} \"${{SLURM_ARRAY_TASK_ID:-0}}\" --threads "
                + $"{(object?)threads ?? "\"${SLURM_CPUS_PER_TASK:-1}\""}\n"
        );
        return script;
    }

    private static string[] SbatchArguments(Stage stage, string script, ClusterRequest request, string? previousJob)
    {
        List<string> arguments = [$"--job-name=multibat-{stage.Name}", $"--output={stage.Name}-%A-%a.log"];
        if (!stage.IsMerge && request.Threads is { } threads)
        {
            arguments.Add($"--cpus-per-task={threads}");
        }

        // Later options win: the user's may replace the name and the log, but not what makes the study work.
        arguments.AddRange(request.Options);
        arguments.Add("--parsable");
        arguments.Add("--chdir=" + Path.GetDirectoryName(script));
        if (!stage.IsMerge)
        {
            arguments.Add("--array=" + Ranges(stage.Tasks) + (request.Throttle is { } most ? $"%{most}" : ""));
        }

        var waits = request
            .Options.Where(option => option.StartsWith("--dependency=", StringComparison.Ordinal))
            .Select(option => option["--dependency=".Length..])
            .ToList();
        if (previousJob is not null)
        {
            // A job starts however the one before it ends, as it makes up for what is missing or reports it.
            waits.Add("afterany:" + previousJob);
        }

        if (waits.Count > 0)
        {
            arguments.Add("--dependency=" + string.Join(',', waits));
        }

        return [.. arguments, script];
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
            .DefaultIfEmpty(DefaultMaxArraySize)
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
            var errors = process.StandardError.ReadToEndAsync();
            var output = process.StandardOutput.ReadToEnd();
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

    /// <summary>
    /// One Slurm job. Its work is divided among <paramref name="Count"/> tasks, of which <paramref name="Tasks"/> are
    /// submitted.
    /// </summary>
    private sealed record Stage(string Name, int Count, int[] Tasks)
    {
        public bool IsMerge => Name == "merge";
    }
}
