namespace Multibat.Api;

/// <summary>What a user is told of an exception.</summary>
internal static class Faults
{
    public const int Failed = 1,
        BadInput = 2,
        Interrupted = 130;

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
