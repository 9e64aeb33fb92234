using System.ComponentModel;
using System.Diagnostics;
using System.Globalization;
using System.Text.RegularExpressions;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// A study as three Slurm jobs: an array that makes structures and reduced models, an array of runs, and a merge.
/// Task i of n takes every n-th piece of work, so any study fits the cluster's array limit.
/// </summary>
internal static partial class Cluster
{
    private const string ModelName = "state/given-model.npz";

    /// <summary>Submits what is not yet stored, and returns the jobs' ids.</summary>
    public static List<string> Submit(Case study, string path, TrainedModel? model, IReadOnlyList<string> command, IReadOnlyList<string> options, Settings settings, CancellationToken cancellation)
    {
        var limit = ArrayLimit();
        string root;
        (string Stage, int Count, int[] Tasks)[] stages;
        using (var opened = new Study(study.Plan, path, model, settings, shared: false, cancellation))
        {
            root = opened.Folder.Root;
            model?.Save(opened.Folder.At(ModelName));
            var pending = opened.Pending(opened.Batches).ToHashSet();
            (string, int, int[]) Stage(string name, IReadOnlyList<Batch> work, Func<Batch, bool> needed)
            {
                var count = Math.Min(limit, work.Count);
                return (name, count, [.. work.Index().Where(item => needed(item.Item)).Select(item => item.Index % count).Distinct().Order()]);
            }

            var wanted = pending.Select(batch => (batch.Structure, batch.Model)).ToHashSet();
            stages = [Stage("prepare", Sources(opened), batch => wanted.Contains((batch.Structure, batch.Model))), Stage("run", opened.Batches, pending.Contains), ("merge", 1, [0])];
        }

        var jobs = new List<string>();
        foreach (var (stage, count, tasks) in stages.Where(stage => stage.Tasks.Length > 0))
        {
            var script = Path.Combine(root, "state", "slurm", stage + ".sh");
            var words = command.Concat(["task", root, stage, count.ToString(CultureInfo.InvariantCulture)]).Select(Quote);
            AtomicFile.WriteText(script, $"#!/bin/sh\nexec {string.Join(' ', words)} \"${{SLURM_ARRAY_TASK_ID:-0}}\" --threads \"${{SLURM_CPUS_PER_TASK:-1}}\"\n");

            // Later options win: the user's may replace the name and the log, but not what makes the study work.
            // The next job starts however this one ends, as it makes up for what is missing or reports it.
            var waits = options.Where(option => option.StartsWith("--dependency=", StringComparison.Ordinal)).Select(option => option["--dependency=".Length..]).Concat(jobs.TakeLast(1).Select(job => "afterany:" + job)).ToList();
            string[] arguments =
            [
                $"--job-name=multibat-{stage}", $"--output={stage}-%A-%a.log", .. options, "--parsable", "--chdir=" + Path.GetDirectoryName(script),
                .. stage == "merge" ? [] : new[] { "--array=" + Ranges(tasks) },
                .. waits.Count == 0 ? [] : new[] { "--dependency=" + string.Join(',', waits) },
                script,
            ];
            try
            {
                jobs.Add(Call("sbatch", arguments).Trim().Split('\n')[^1].Split(';')[0]);
            }
            catch (InputException error) when (jobs.Count > 0)
            {
                throw new InputException($"{error.Message} Job {string.Join(" and ", jobs)} is already submitted; repeat the command when it has ended.");
            }
        }

        return jobs;
    }

    /// <summary>Does one task of a job. The merge returns the summary.</summary>
    public static StudySummary? RunTask(string root, string stage, int count, int index, Settings settings, CancellationToken cancellation)
    {
        var stored = Path.Combine(root, ModelName);
        using var study = new Study(Case.Load(Path.Combine(root, "case.toml")).Plan, root, File.Exists(stored) ? TrainedModel.Load(stored) : null, settings, shared: true, cancellation);
        IEnumerable<Batch> Share(IEnumerable<Batch> work) => work.Where((_, k) => k % count == index);
        using var held = study.Folder.Lock($"{stage}-{index}", cancellation);
        switch (stage)
        {
            case "prepare":
                Share(Sources(study)).ToList().ForEach(study.Supplies.Prepare);
                return null;
            case "run":
                study.Run(study.Pending(Share(study.Batches)), merging: false);
                return null;
            default:
                return StudySummary.Conclude(study, kept: 0);
        }
    }

    /// <summary>One batch for each structure and reduced model.</summary>
    private static List<Batch> Sources(Study study) => [.. study.Batches.DistinctBy(batch => (batch.Structure, batch.Model))];

    private static string Quote(string word) => $"'{word.Replace("'", @"'\''")}'";

    private static string Ranges(int[] tasks) =>
        string.Join(',', tasks.Index().GroupBy(task => task.Item - task.Index, task => task.Item).Select(run => run.Count() == 1 ? $"{run.First()}" : $"{run.First()}-{run.Last()}"));

    private static int ArrayLimit()
    {
        var limit = Limits().Matches(Call("scontrol", ["show", "config"])).Select(match => int.Parse(match.Groups[1].Value, CultureInfo.InvariantCulture)).DefaultIfEmpty(1001).Min();
        return limit > 0 ? limit : throw new InputException("This cluster has job arrays switched off. Run the study inside one job, without --slurm.");
    }

    private static string Call(string program, string[] arguments)
    {
        try
        {
            using var process = Process.Start(new ProcessStartInfo(program, arguments) { RedirectStandardOutput = true, RedirectStandardError = true })!;
            var (errors, output) = (process.StandardError.ReadToEndAsync(), process.StandardOutput.ReadToEnd());
            process.WaitForExit();
            return process.ExitCode == 0 ? output : throw new InputException($"{program} failed: {errors.Result.Trim().ReplaceLineEndings(" ").TrimEnd('.')}. Check the sbatch options, and that Slurm is up.");
        }
        catch (Win32Exception)
        {
            throw new InputException($"Slurm's {program} was not found. Submit from a login node of the cluster, or leave --slurm out.");
        }
    }

    [GeneratedRegex(@"(?:MaxArraySize\s*=\s*|max_array_tasks=)([0-9]{1,9})")]
    private static partial Regex Limits();
}
