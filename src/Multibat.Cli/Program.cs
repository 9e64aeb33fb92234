using System.CommandLine;
using System.Runtime.InteropServices;
using System.Text;
using Multibat.Cli;
using Multibat.Core;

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
    var (code, message) = error switch
    {
        InputException => (2, "Error: " + error.Message),
        OperationCanceledException => (
            130,
            parsed.CommandResult.Command.Name is "run" or "task" or "converge" or "fit" or "optimize"
                ? "Interrupted. What was computed is kept; repeat the command to continue."
                : "Interrupted."
        ),
        SolverException or IOException or UnauthorizedAccessException => (1, "Error: " + error.Message),
        OutOfMemoryException => (1, "Error: The memory ran out. Use fewer voxels."),
        _ => (
            1,
            $"Error: Multibat met a fault of its own ({error.Message.TrimEnd('.')}). "
                + "Please report it with the case; MULTIBAT_TRACE=1 shows where it arose."
        ),
    };
    Console.Error.WriteLine(Environment.GetEnvironmentVariable("MULTIBAT_TRACE") == "1" ? error.ToString() : message);
    return code;
}

// The first signal lets the work store what it has; a second ends the process at once.
void Stop(PosixSignalContext signal)
{
    signal.Cancel = !interrupt.IsCancellationRequested;
    interrupt.Cancel();
}
