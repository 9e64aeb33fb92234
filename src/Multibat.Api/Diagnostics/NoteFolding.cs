namespace Multibat.Api.Diagnostics;

/// <summary>
/// Prints notes as they come. Unless <paramref name="verbose"/>, it only counts the routine ones, and those of a code
/// that has come often. Several threads may report.
/// </summary>
internal sealed class NoteFolding(bool verbose, Action<string> print) : IProgress<string>, IProgress<Diagnostic>
{
    /// <summary>So many notes of one code are printed, of those that arise during runs.</summary>
    private const int MostFromRuns = 3;

    /// <summary>The same for the others. One BPX file may have several values that are left out.</summary>
    private const int MostOthers = 12;

    private readonly Dictionary<string, int> seen = [];
    private readonly OrderedDictionary<string, int> folded = [];
    private readonly Lock gate = new();
    private string? lastFolded;
    private bool areAllRoutine = true;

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
            seen[value.Code] = seen.GetValueOrDefault(value.Code) + 1;
            if (verbose || (!value.IsRoutine && seen[value.Code] <= (value.Time is null ? MostOthers : MostFromRuns)))
            {
                print(value.Text);
            }
            else
            {
                folded[value.Code] = folded.GetValueOrDefault(value.Code) + 1;
                lastFolded = value.Text;
                areAllRoutine &= value.IsRoutine;
            }
        }
    }

    /// <summary>Prints the one line that stands for the others. <paramref name="remedy"/> shows them all.</summary>
    public void Conclude(string remedy)
    {
        var count = folded.Values.Sum();
        if (count == 1)
        {
            Report(lastFolded!);
        }
        else if (count > 1)
        {
            var kinds = string.Join(", ", folded.Select(kind => $"{kind.Value} {kind.Key}"));
            var which = areAllRoutine ? "routine" : "routine or repeated";
            Report(
                $"{count} {which} notes are not shown ({kinds}). "
                    + $"{remedy} prints them; see also {DiagnosticRows.FileName}."
            );
        }
    }
}
