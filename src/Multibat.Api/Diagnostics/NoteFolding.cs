namespace Multibat.Api.Diagnostics;

/// <summary>
/// Prints notes as they come, but only counts the routine ones unless <paramref name="verbose"/>. Several threads may
/// report.
/// </summary>
internal sealed class NoteFolding(bool verbose, Action<string> print) : IProgress<string>, IProgress<Diagnostic>
{
    private readonly List<Diagnostic> folded = [];
    private readonly Lock gate = new();

    public void Report(string value)
    {
        lock (gate)
        {
            print(value);
        }
    }

    public void Report(Diagnostic value)
    {
        lock (gate)
        {
            if (value.IsRoutine && !verbose)
            {
                folded.Add(value);
            }
            else
            {
                print(value.Text);
            }
        }
    }

    /// <summary>
    /// Prints the one line that stands for the routine notes. <paramref name="remedy"/> shows them all.
    /// </summary>
    public void Conclude(string remedy)
    {
        if (folded is [var only])
        {
            Report(only.Text);
        }
        else if (folded.Count > 1)
        {
            var counts = folded.CountBy(note => note.Code).Select(kind => $"{kind.Value} {kind.Key}");
            Report($"{folded.Count} routine notes are not shown ({string.Join(", ", counts)}). {remedy} prints them.");
        }
    }
}
