using System.Collections.Concurrent;
using System.Diagnostics;
using Multibat.Api.Studies;

namespace Multibat.Api.Serving;

/// <summary>
/// Answers the Python package's requests, one after the other, until its input ends. A line "cancel" stops the one that
/// is under way, and is itself answered once that has ended. The end of the input stops it too.
/// </summary>
internal static class Server
{
    private const string Cancel = "cancel";

    /// <summary>The least time between two reports of progress within one stage.</summary>
    private const double SecondsBetweenReports = 0.1;

    public static void Serve(Stream input, Stream output)
    {
        var channel = new Channel(new BufferedStream(output, 1 << 16));
        var actions = new Actions();
        using var waiting = new BlockingCollection<(string Line, CancellationTokenSource Stop)>();
        void Listen()
        {
            using var reader = new StreamReader(input);
            var current = new CancellationTokenSource();
            while (reader.ReadLine() is { } line)
            {
                if (line == Cancel)
                {
                    current.Cancel();
                }

                waiting.Add((line, current = new()));
            }

            current.Cancel();
            waiting.CompleteAdding();
        }

        new Thread(Listen) { IsBackground = true }.Start();
        foreach (var (line, stop) in waiting.GetConsumingEnumerable())
        {
            if (line == Cancel)
            {
                channel.Send("cancelled", null);
                continue;
            }

            try
            {
                var request = Request.Parse(line);
                var notes = new Diagnostics.NoteFolding(request.Flag("verbose"), note => channel.Send("note", note));
                var reply = actions.Do(request, SettingsOf(request, channel) with { Notes = notes }, stop.Token);
                notes.Conclude("multibat.options.verbose = True");
                channel.Send("done", reply.Value, reply.Tables);
            }
            catch (Exception error)
            {
                var (code, message) = Faults.Of(error);
                channel.Send("error", new { Code = code, Message = message });
            }
        }
    }

    private static Settings SettingsOf(Request request, Channel channel)
    {
        var (stage, quiet) = ("", Stopwatch.StartNew());
        void Show(ProgressReport report)
        {
            if (report.Stage != stage || quiet.Elapsed.TotalSeconds > SecondsBetweenReports)
            {
                channel.Send("progress", report);
                stage = report.Stage;
                quiet.Restart();
            }
        }

        return new()
        {
            Threads = (int?)request.Number("threads") ?? Environment.ProcessorCount,
            Progress = new Relay<ProgressReport>(Show),
        };
    }
}
