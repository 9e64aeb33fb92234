using System.CommandLine;
using Multibat.Api;
using Multibat.Api.Images;
using Multibat.Api.Storage;
using Multibat.Api.Studies;
using Multibat.Api.Text;
using Multibat.Core;

namespace Multibat.Cli;

/// <summary>The commands that take a case file.</summary>
internal static class CaseCommands
{
    private static readonly Argument<string> CaseFile = new("CASE") { Description = "The case file." };
    private static readonly Option<string[]> Overrides = new("--set")
    {
        Description = "Overrides a key of the case. It may be repeated.",
        HelpName = "KEY=VALUE",
    };

    private static readonly Option<double?> Memory = new("--memory-gb")
    {
        Description = "The memory that runs may share; by default 70 % of all.",
        HelpName = "GB",
    };
    private static readonly Option<double> Checkpoints = new("--checkpoint-s")
    {
        Description = "The time between checkpoints of a full run or a training.",
        HelpName = "SECONDS",
        DefaultValueFactory = _ => new Settings().CheckpointInterval.TotalSeconds,
    };

    public static IEnumerable<Command> All(CancellationToken interrupt) =>
        [
            Init(),
            Run(interrupt),
            Converge(interrupt),
            Search(
                "fit",
                "Fits the keys of [fit] to the case's measurements, and writes fitted.toml.",
                (study, folder, settings) => Lab.FitAsync(study, folder, settings, interrupt)
            ),
            Search("optimize", "Searches the keys of [optimize], and writes best.toml.", (study, folder, settings) =>
                Lab.OptimizeAsync(study, folder, settings, interrupt)
            ),
            Reduce(interrupt),
            Generate(interrupt),
            SlurmTask(interrupt),
        ];

    public static Option<string> Out(string name, string description) =>
        new("--out")
        {
            Description = description,
            HelpName = name,
            Required = true,
        };

    private static Case Read(ParseResult arguments) =>
        (arguments.GetValue(Overrides) ?? []).Aggregate(
            Case.Load(arguments.GetRequiredValue(CaseFile)),
            (study, assignment) => study.Set(assignment)
        );

    private static Settings Limited(ParseResult arguments, Settings settings)
    {
        var gigabytes = arguments.GetValue(Memory);
        var seconds = arguments.GetValue(Checkpoints);
        Require.within("--memory-gb", 1e-3, 1e6, gigabytes ?? 1);
        Require.within("--checkpoint-s", 0, 1e9, seconds);
        return settings with
        {
            MemoryBytes = (long?)(gigabytes * 1e9) ?? settings.MemoryBytes,
            CheckpointInterval = TimeSpan.FromSeconds(seconds),
        };
    }

    private static int Conclude(StudySummary? summary)
    {
        Console.WriteLine(summary);
        return summary?.Failed + summary?.Missing > 0 ? 1 : 0;
    }

    private static Command Init()
    {
        var path = new Argument<string>("CASE")
        {
            Description = "The file to write.",
            DefaultValueFactory = _ => "case.toml",
        };
        var example = new Option<string>("--example")
        {
            Description = $"One of {string.Join(", ", Case.Examples)}.",
            HelpName = "NAME",
            DefaultValueFactory = _ => "quickstart",
        };
        var command = new Command("init", "Writes a commented starting case.") { path, example };
        command.SetAction(arguments =>
        {
            var file = arguments.GetRequiredValue(path);
            var text = Case.Example(arguments.GetRequiredValue(example));
            AtomicFile.Check(file);
            if (File.Exists(file))
            {
                throw new InputException($"{file} exists, and is left as it is. Name another file.");
            }

            AtomicFile.WriteText(file, text);
            Console.WriteLine($"Wrote {file}. Run it with: multibat run {file} --out results");
        });
        return command;
    }

    private static Command Run(CancellationToken interrupt)
    {
        var folder = Out("DIR", "The result folder. Runs that it already holds are kept.");
        var model = new Option<string>("--model")
        {
            Description = "Runs on a reduced model that reduce stored.",
            HelpName = "MODEL",
        };
        var slurm = new Option<bool>("--slurm") { Description = "Submits the study to Slurm as job arrays." };
        var sbatch = new Option<string[]>("--sbatch")
        {
            Description = "An option for sbatch, as in --sbatch=--time=2:00:00. It may be repeated.",
            HelpName = "OPTION",
        };
        var tasks = new Option<int?>("--tasks")
        {
            Description = "The most Slurm tasks to submit in all.",
            HelpName = "N",
        };
        var throttle = new Option<int?>("--throttle")
        {
            Description = "The most Slurm tasks to run at a time.",
            HelpName = "N",
        };
        var command = new Command("run", "Does all that a case says: structure, reduction, runs and report.")
        {
            CaseFile,
            folder,
            model,
            Overrides,
            Terminal.Threads,
            Memory,
            Checkpoints,
            slurm,
            sbatch,
            tasks,
            throttle,
        };
        command.SetAction(arguments =>
        {
            var study = Read(arguments);
            var target = arguments.GetRequiredValue(folder);
            var options = arguments.GetValue(sbatch) ?? [];
            if (arguments.GetValue(Terminal.Threads) > 1)
            {
                _ = JitWarmUp.Start(study);
            }

            var stored = arguments.GetValue(model) is { } path ? TrainedModel.Load(path) : null;
            bool IsGiven(Option option) => arguments.GetResult(option) is { Implicit: false };
            if (!arguments.GetValue(slurm))
            {
                if (new Option[] { sbatch, tasks, throttle }.FirstOrDefault(IsGiven) is { } stray)
                {
                    throw new InputException($"{stray.Name} applies only with --slurm. Add that, or remove this.");
                }

                var summary = Terminal.Watch(arguments, settings =>
                    Lab.RunAsync(study, target, stored, Limited(arguments, settings), interrupt)
                        .GetAwaiter()
                        .GetResult()
                );
                return Conclude(summary);
            }

            string[] self =
                Path.GetFileNameWithoutExtension(Environment.ProcessPath) == "dotnet"
                    ? [Environment.ProcessPath!, typeof(CaseCommands).Assembly.Location]
                    : [Environment.ProcessPath!];
            var request = new ClusterRequest(self, options)
            {
                Tasks = arguments.GetValue(tasks),
                Throttle = arguments.GetValue(throttle),
                Threads = IsGiven(Terminal.Threads) ? arguments.GetValue(Terminal.Threads) : null,
                PassedOn =
                [
                    Checkpoints.Name,
                    Words.Exact(arguments.GetValue(Checkpoints)),
                    .. arguments.GetValue(Memory) is { } gigabytes ? new[] { Memory.Name, Words.Exact(gigabytes) } : [],
                ],
            };

            // The check before the submission runs on the login node, with no more threads than that has.
            var jobs = Terminal.Watch(arguments, settings =>
                Cluster.Submit(
                    study,
                    target,
                    stored,
                    request,
                    Limited(arguments, settings) with
                    {
                        Threads = Math.Min(settings.Threads, Environment.ProcessorCount),
                    },
                    interrupt
                )
            );
            Console.WriteLine(
                $"Submitted Slurm jobs {string.Join(", ", jobs)}. The last one writes "
                    + $"{Path.Combine(target, "report.html")}; logs are in {Path.Combine(target, "state", "slurm")}."
            );
            return 0;
        });
        return command;
    }

    private static Command Converge(CancellationToken interrupt)
    {
        var folder = Out("DIR", "The result folder. Runs that it already holds are kept.");
        var seeds = new Option<int>("--seeds")
        {
            Description = "The structures to draw, the case's own among them.",
            HelpName = "N",
            DefaultValueFactory = _ => Api.Convergence.DefaultSeeds,
        };
        var command = new Command(
            "converge",
            "Repeats a case on finer grids and other seeds, and gives its results with their uncertainty."
        )
        {
            CaseFile,
            folder,
            seeds,
            Overrides,
            Terminal.Threads,
            Memory,
            Checkpoints,
        };
        command.SetAction(arguments =>
        {
            var found = Terminal.Watch(arguments, settings =>
                Lab.ConvergeAsync(
                        Read(arguments),
                        arguments.GetRequiredValue(folder),
                        arguments.GetValue(seeds),
                        Limited(arguments, settings),
                        interrupt
                    )
                    .GetAwaiter()
                    .GetResult()
            );
            Console.WriteLine(found);
            return found.Failed > 0 ? 1 : 0;
        });
        return command;
    }

    private static Command Search<T>(string name, string description, Func<Case, string, Settings, Task<T>> search)
    {
        var folder = Out("DIR", "The result folder. Runs that it already holds are kept.");
        var command = new Command(name, description) { CaseFile, folder, Overrides, Terminal.Threads, Memory };
        command.SetAction(arguments =>
            Console.WriteLine(
                Terminal.Watch(arguments, settings =>
                    search(Read(arguments), arguments.GetRequiredValue(folder), Limited(arguments, settings))
                        .GetAwaiter()
                        .GetResult()
                )
            )
        );
        return command;
    }

    private static Command Reduce(CancellationToken interrupt)
    {
        var target = Out("MODEL", "The file for the reduced model.");
        var command = new Command("reduce", "Trains a reduced model and stores it, for run --model.")
        {
            CaseFile,
            target,
            Overrides,
            Terminal.Threads,
        };
        command.SetAction(arguments =>
        {
            var study = Read(arguments);
            var path = arguments.GetRequiredValue(target);
            RefuseOverwriting(path, arguments.GetRequiredValue(CaseFile));
            var model = Terminal.Watch(arguments, settings =>
                Lab.ReduceAsync(study, settings, interrupt).GetAwaiter().GetResult()
            );
            model.Save(path);
            Console.WriteLine($"{model}\nWrote {path}.");
        });
        return command;
    }

    /// <summary>Refuses a target that cannot be written, or that is the command's own input.</summary>
    public static void RefuseOverwriting(string target, string input)
    {
        AtomicFile.Check(target);
        if (Path.GetFullPath(target) == Path.GetFullPath(input))
        {
            throw new InputException($"{target} is the input, and would be overwritten. Choose another path.");
        }
    }

    private static Command Generate(CancellationToken interrupt)
    {
        var target = Out("IMAGE", "A .tif, .npy, .vti or .vtk file.");
        var command = new Command("generate", "Writes the electrode as an image: 0 pore, 1 active, 2 plated, 3 binder.")
        {
            CaseFile,
            target,
            Overrides,
            Terminal.Threads,
        };
        command.SetAction(arguments =>
        {
            var study = Read(arguments);
            var path = arguments.GetRequiredValue(target);
            ImageWriter.Check(path);
            RefuseOverwriting(path, study.Plan.First.Working.Image?.Path ?? arguments.GetRequiredValue(CaseFile));
            var electrode = Terminal.Watch(arguments, settings => Lab.Generate(study, settings, interrupt));
            Lab.WriteImage(electrode, path);
            Console.WriteLine(
                $"Wrote {path}: {electrode.Shape} voxels, {electrode.Fraction(Phase.Active):0.0000} active, "
                    + $"{electrode.Fraction(Phase.Plated) * electrode.Shape.Count:0} plated voxels."
            );
        });
        return command;
    }

    /// <summary>What a Slurm job's script calls.</summary>
    private static Command SlurmTask(CancellationToken interrupt)
    {
        var folder = new Argument<string>("DIR");
        var stage = new Argument<string>("STAGE");
        var count = new Argument<int>("COUNT");
        var index = new Argument<int>("INDEX");
        var command = new Command("task") { folder, stage, count, index, Terminal.Threads, Memory, Checkpoints };
        command.Hidden = true;
        command.SetAction(arguments =>
            Conclude(
                Terminal.Watch(arguments, settings =>
                    Cluster.RunTask(
                        arguments.GetRequiredValue(folder),
                        arguments.GetRequiredValue(stage),
                        arguments.GetValue(count),
                        arguments.GetValue(index),
                        Limited(arguments, settings),
                        interrupt
                    )
                )
            )
        );
        return command;
    }
}
