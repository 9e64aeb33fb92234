using System.CommandLine;
using System.Diagnostics;
using Multibat.Api;
using Multibat.Api.Diagnostics;
using Multibat.Api.Studies;
using Spectre.Console;

namespace Multibat.Cli;

/// <summary>Progress and notes on standard error: bars on a terminal, and a few plain lines elsewhere.</summary>
internal static class Terminal
{
    /// <summary>
    /// The least time between two lines of progress within one stage, where there is no terminal for bars.
    /// </summary>
    private const double SecondsBetweenLines = 10;

    public static readonly Option<int> Threads = new("--threads")
    {
        Description = "The most threads to use.",
        HelpName = "N",
        DefaultValueFactory = _ => Environment.ProcessorCount,
    };

    public static readonly Option<bool> Verbose = new("--verbose")
    {
        Description = "Prints every note. Without it, the routine ones become a single line.",
        Recursive = true,
    };

    /// <summary>Does some work with settings that show its progress.</summary>
    public static T Watch<T>(ParseResult arguments, Func<Settings, T> work)
    {
        var settings = new Settings { Threads = arguments.GetValue(Threads) };
        T Noted(Action<ProgressReport> show, Action<string> print)
        {
            var notes = new NoteFolding(arguments.GetValue(Verbose), note => print("Note: " + note));
            try
            {
                return work(settings with { Progress = new Relay<ProgressReport>(show), Notes = notes });
            }
            finally
            {
                notes.Conclude(Verbose.Name);
            }
        }

        return Console.IsErrorRedirected ? WithLines(Noted) : WithBars(Noted);
    }

    /// <summary><paramref name="work"/> takes the ways to show progress and to print a line.</summary>
    private static T WithLines<T>(Func<Action<ProgressReport>, Action<string>, T> work)
    {
        var (stage, quiet) = ("", Stopwatch.StartNew());
        void Show(ProgressReport report)
        {
            if (report.Stage != stage || quiet.Elapsed.TotalSeconds > SecondsBetweenLines)
            {
                Console.Error.WriteLine(
                    report.Stage != stage ? report.Stage : $"{report.Stage}: {100 * report.Fraction:0} %"
                );
                stage = report.Stage;
                quiet.Restart();
            }
        }

        return work(Show, Console.Error.WriteLine);
    }

    private static T WithBars<T>(Func<Action<ProgressReport>, Action<string>, T> work)
    {
        var console = AnsiConsole.Create(new AnsiConsoleSettings { Out = new AnsiConsoleOutput(Console.Error) });
        return console
            .Progress()
            .Columns(
                new TaskDescriptionColumn { Alignment = Justify.Left },
                new ProgressBarColumn(),
                new PercentageColumn(),
                new ElapsedTimeColumn()
            )
            .Start(context =>
            {
                var (stage, bar) = ("", default(ProgressTask));
                void Show(ProgressReport report)
                {
                    if (report.Stage != stage || bar is null)
                    {
                        bar?.Value(1);
                        stage = report.Stage;
                        bar = context.AddTask(Markup.Escape(report.Stage), maxValue: 1);
                    }

                    bar.Value(report.Fraction);
                }

                var result = work(Show, console.WriteLine);
                bar?.Value(1);
                return result;
            });
    }
}
