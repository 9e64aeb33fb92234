namespace Multibat.Api;

/// <summary>What a user is told of an exception.</summary>
internal static class Faults
{
    /// <summary>The exit code of work that failed.</summary>
    public const int Failed = 1;

    /// <summary>The exit code of an error in the user's input.</summary>
    public const int BadInput = 2;

    /// <summary>The exit code after an interruption: 128 plus the number of SIGINT, as in shells.</summary>
    public const int Interrupted = 130;

    /// <summary>The tool's exit code, and the message.</summary>
    public static (int Code, string Message) Of(Exception error) =>
        error switch
        {
            InputException => (BadInput, error.Message),
            OperationCanceledException => (Interrupted, "Interrupted."),
            SolverException or IOException or UnauthorizedAccessException => (Failed, error.Message),
            OutOfMemoryException => (Failed, "The memory ran out. Use fewer voxels."),
            _ => (
                Failed,
                Environment.GetEnvironmentVariable("MULTIBAT_TRACE") == "1"
                    ? error.ToString()
                    : $"Multibat met a fault of its own ({error.Message.TrimEnd('.')}). "
                        + "Please report it with the case; MULTIBAT_TRACE=1 shows where it arose."
            ),
        };
}
