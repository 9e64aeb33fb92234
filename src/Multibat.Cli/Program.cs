using System.CommandLine;
using System.Runtime.InteropServices;
using System.Text;
using Multibat.Api;
using Multibat.Cli;

Console.OutputEncoding = new UTF8Encoding(false);
using var interrupt = new CancellationTokenSource();
using var onInterrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Stop);
using var onTerminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Stop);

var root = new RootCommand("Multibat simulates 3D battery electrodes, and tells when and where lithium plates.");
foreach (
    var command in CaseCommands
        .All(interrupt.Token)
        .Concat(ImageCommands.All(interrupt.Token))
        .Concat(ResultCommands.All())
)
{
    root.Add(command);
}

root.Add(Terminal.Verbose);
var serve = new Command("serve", "Answers the Python package on standard input and output.") { Hidden = true };
serve.SetAction(_ => Multibat.Api.Serving.Server.Serve(Console.OpenStandardInput(), Console.OpenStandardOutput()));
root.Add(serve);

// A path may start with @, which would otherwise name a file of arguments.
var parsed = root.Parse(args, new ParserConfiguration { ResponseFileTokenReplacer = null });
try
{
    var code = parsed.Invoke(
        new InvocationConfiguration
        {
            EnableDefaultExceptionHandler = false,
            Output = parsed.Errors.Count > 0 ? Console.Error : Console.Out,
        }
    );
    return parsed.Errors.Count > 0 ? 2 : code;
}
catch (Exception error)
{
    var (code, message) = Faults.Of(error);
    message =
        code != Faults.Interrupted ? "Error: " + message
        : parsed.CommandResult.Command.Name is "run" or "task" or "converge" or "fit" or "optimize"
            ? message + " What was computed is kept; repeat the command to continue."
        : message;
    Console.Error.WriteLine(Environment.GetEnvironmentVariable("MULTIBAT_TRACE") == "1" ? error.ToString() : message);
    return code;
}

// The first signal lets the work store what it has; a second ends the process at once.
void Stop(PosixSignalContext signal)
{
    signal.Cancel = !interrupt.IsCancellationRequested;
    interrupt.Cancel();
}
