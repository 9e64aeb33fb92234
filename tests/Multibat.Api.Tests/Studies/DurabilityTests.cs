using Multibat.Api.Storage;

namespace Multibat.Api.Tests;

[Tagged(Tag.Long)]
public static class DurabilityTests
{
    private static readonly string Long =
        Small.Replace("time_step_s = 2", "").Replace("x = 12, y = 10", "x = 22, y = 20")
        + "[output]\nfields_at_s = [1, 8, 20]\n";

    public static void AStudyKilledAtTwentyRandomMomentsEqualsAnUnbrokenOne()
    {
        using var scratch = new Scratch();
        var path = scratch.Write(
            "case.toml",
            Long + "[sweep]\n\"electrode.seed\" = [1, 2]\n\"parameters.current\" = [6, 14]"
        );
        RunStudy(Case.Load(path), scratch["whole"]);
        var (random, resumed) = (new Random(6), 0);
        var kills = 0;
        while (kills < 20)
        {
            // The clock starts at the first line of progress, so that the kills fall into the work and not the
            // start-up.
            var process = Start("dotnet", [Tool, "run", path, "--out", scratch["broken"], "--checkpoint-s", "0.1"]);
            process.StandardError.ReadLine();
            if (!process.WaitForExit(random.Next(900)))
            {
                process.Kill();
                kills++;
            }

            var exit = Finish(process);
            resumed += exit.Errors.Contains("continues from its checkpoint") ? 1 : 0;
            Array.ForEach(
                Directory.Exists(scratch["broken"])
                    ? Directory.GetFiles(scratch["broken"], "*.parquet", SearchOption.AllDirectories)
                    : [],
                file => Table.Read(file)
            );
            Assert.DoesNotContain("Error", exit.Errors);
            if (exit.Code == 0)
            {
                SameResults(scratch["whole"], scratch["broken"]);
                Directory.Delete(scratch["broken"], recursive: true);
            }
        }

        Succeeds(RunTool("run", path, "--out", scratch["broken"]));
        SameResults(scratch["whole"], scratch["broken"]);
        Assert.True(resumed > 0, "no run continued from a checkpoint");
    }

    public static void CancellingKeepsWhatWasComputed()
    {
        using var scratch = new Scratch();
        var study = Case.Parse(Long + "[sweep]\n\"parameters.current\" = [6, 14]");
        Interrupt(study, scratch["out"], report => report.Fraction > 0.75);
        var first = Query($"SELECT run_id, wall_s FROM '{scratch["out"]}/runs.parquet'").Single();
        Assert.InRange(
            Scalar($"SELECT max(time_s) FROM '{scratch["out"]}/timeseries/*.parquet' WHERE run_id = 1"),
            8,
            19
        );

        var notes = new Collector<string>();
        Assert.Equal(1, RunStudy(study, scratch["out"], settings: OneThread with { Notes = notes }).Kept);
        Assert.Equal(["Run 1 continues from its checkpoint."], notes);
        Assert.Equal(first, Query($"SELECT run_id, wall_s FROM '{scratch["out"]}/runs.parquet'")[0]);
        SameResults(RunStudy(study, scratch["whole"]).Folder, scratch["out"]);
    }

    public static void TerminationEndsWithCode130AndAFolderInUseIsRefused()
    {
        using var scratch = new Scratch();
        var (kill, path) = (
            Program("sh"),
            scratch.Write("case.toml", Small.Replace("Delithiate at {current} A/m2 for 20 s", "Rest for 2e6 s"))
        );
        var process = Start("dotnet", [Tool, "run", path, "--out", scratch["out"]]);
        try
        {
            while (process.StandardError.ReadLine() is not (null or "Running")) { }

            Refused(() => RunStudy(Case.Load(path), scratch["out"]), "Another process");
        }
        finally
        {
            Run(kill, ["-c", $"kill -TERM {process.Id}"]);
        }

        Assert.Equal(130, Finish(process).Code);
        Assert.True(Scalar($"SELECT count(*) FROM '{scratch["out"]}/timeseries/*.parquet'") > 0);
    }

    public static void AnotherCasesFolderIsRefusedAndLeftAlone()
    {
        using var scratch = new Scratch();
        File.Copy(InRepository("tests/reference/small.tif"), scratch["scan.tif"]);
        var text =
            Small[Small.IndexOf("[cell]", StringComparison.Ordinal)..]
            + "[electrode]\nimage = 'scan.tif'\nvoxel_size_um = 0.44";
        var study = Case.Parse(text, scratch.Root);
        RunStudy(study, scratch["out"]);
        var before = File.ReadAllBytes(scratch["out/runs.parquet"]);
        Refused(() => RunStudy(study.With("parameters.current", 11), scratch["out"]), "another case");
        Assert.Equal(1, RunStudy(Case.Load(scratch["out/case.toml"]), scratch["out"]).Kept);
        Lab.WriteImage(Lab.Generate(Case.Parse(Small)), scratch["scan.tif"]);
        Refused(() => RunStudy(Case.Parse(text, scratch.Root), scratch["out"]), "other input files");
        Assert.Equal(before, File.ReadAllBytes(scratch["out/runs.parquet"]));
        Refused(() => RunStudy(Case.Load(scratch.Write("case.toml", Small)), scratch.Root), "would overwrite");
    }

    public static void AFullDiskGivesAClearErrorAndDamagesNothing()
    {
        using var scratch = new Scratch();
        var path = scratch.Write(
            "case.toml",
            Small + "[sweep]\n\"parameters.current\" = { from = 1, to = 8, count = 8 }\n[output]\nfields_at_s = [20]"
        );
        Directory.CreateDirectory(scratch["disk"]);

        // A small file system of its own, which only this process sees and which ends with it.
        const string Script =
            "mount -t tmpfs -o size=400k tmpfs disk || exit 77; dotnet \"$0\" run case.toml --out disk/out; "
            + "code=$?; cp -r disk/out out; exit $code";
        var exit = Run(
            Program("unshare"),
            ["--map-root-user", "--mount", "sh", "-c", Script, Tool],
            folder: scratch.Root
        );
        if (exit.Code == 77 || exit.Errors.StartsWith("unshare:", StringComparison.Ordinal))
        {
            throw new SkipException("no private file system can be mounted: " + exit.Errors.Trim());
        }

        Assert.True(
            exit.Code == 1 && exit.Errors.Contains("the disk is full") && !exit.Errors.Contains("   at "),
            exit.ToString()
        );
        Assert.InRange(RunStudy(Case.Load(path), scratch["out"]).Kept, 1, 7);
        SameResults(RunStudy(Case.Load(path), scratch["whole"]).Folder, scratch["out"]);
    }

    public static void ASlurmStudyEqualsALocalOneAlsoAfterACancelledTask()
    {
        using var scratch = new Scratch();
        using var slurm = new LocalSlurm(scratch.Root);
        var path = scratch.Write(
            "case.toml",
            Small
                + Reducing
                + "[sweep]\n\"electrode.seed\" = [1, 2]\n\"parameters.current\" = [4, 9, "
                + "15]\n[output]\nfields_at_s = [20]"
        );
        var folder = scratch["it's \"$(touch x)\" `y`; =1"];
        string[] Submit(params string[] options) =>
            Succeeds(slurm.Run("dotnet", [Tool, "run", path, "--out", folder, "--slurm", .. options]))
                .Split("jobs ")[1]
                .Split('.')[0]
                .Split(", ");

        var jobs = Submit("--sbatch=--hold", "--sbatch=--comment=from the user");
        Assert.Equal(
            6,
            Succeeds(slurm.Run("squeue", ["--noheader", "--array", "--format=%k"]))
                .Split('\n')
                .Count(line => line == "from the user")
        );
        Succeeds(slurm.Run("scancel", [jobs[1] + "_1"]));
        Succeeds(slurm.Run("scontrol", ["release", string.Join(',', jobs)]));
        slurm.Drain();
        Assert.Equal(4, Results.Open(folder).Runs().RowCount);

        Submit();
        slurm.Drain();
        Directory.Move(folder, scratch["cluster"]);
        SameResults(RunStudy(Case.Load(path), scratch["local"]).Folder, scratch["cluster"]);
        Assert.Empty(Directory.GetFiles(scratch.Root, "x", SearchOption.AllDirectories));
    }

    public static void ThirtyRunsInFourSlurmTasksEqualTheLocalOnes()
    {
        using var scratch = new Scratch();
        using var slurm = new LocalSlurm(scratch.Root, arraySize: 100);
        var path = scratch.Write(
            "case.toml",
            Small
                + "[sweep]\n\"electrode.seed\" = [1, 2, 3]\n\"parameters.current\" = { from = 1, to = 10, count = 10 }"
        );
        string[] options =
        [
            "--slurm",
            "--tasks",
            "4",
            "--throttle",
            "1",
            "--threads",
            "2",
            "--memory-gb",
            "0.5",
            "--checkpoint-s",
            "7",
            "--sbatch=--hold",
        ];
        var job = Succeeds(slurm.Run("dotnet", [Tool, "run", path, "--out", scratch["cluster"], .. options]))
            .Split("jobs ")[1]
            .Split('.')[0];
        Assert.Equal("2\n2\n2\n2\n", Succeeds(slurm.Run("squeue", ["--noheader", "--array", "--format=%C"])));
        Assert.Contains("ArrayTaskThrottle=1", Succeeds(slurm.Run("scontrol", ["show", "job", job])));
        Assert.Matches(
            "'--checkpoint-s' '7' '--memory-gb' '0.5' .* --threads 2\n",
            File.ReadAllText(scratch["cluster/state/slurm/study.sh"])
        );
        Succeeds(slurm.Run("scontrol", ["release", job]));
        slurm.Drain();
        SameResults(RunStudy(Case.Load(path), scratch["local"]).Folder, scratch["cluster"]);
        Assert.Equal(30, Results.Open(scratch["cluster"]).Runs().RowCount);
    }
}
