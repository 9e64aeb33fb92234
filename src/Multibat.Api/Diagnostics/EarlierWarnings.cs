using Multibat.Api.Storage;

namespace Multibat.Api.Diagnostics;

/// <summary>
/// Migrates the runs of releases 1 and 2, which stored their warnings as one text without codes. Those releases' words
/// can no longer change, so here alone a code is found from them.
/// </summary>
internal static class EarlierWarnings
{
    /// <summary>How each warning began that was not against a reduced model. These came last, in this order.</summary>
    private static readonly (string Start, DiagnosticKind Kind)[] Starts =
    [
        ("ran on the full model", Codes.fellBack),
        ("a deposit grew to", Codes.filmTooThick),
        ("the grid is too coarse", Codes.gridTooCoarse),
    ];

    /// <summary>The diagnostics of a row of such a table of runs.</summary>
    public static List<Diagnostic> OfRun(Table runs, int row)
    {
        var found = Of(
            runs.Column<string?>("warning")[row],
            runs.Column<string>("stop_reason")[row],
            runs.Column<string>("status")[row] == "failed"
        );
        if ((runs.GetValueOrDefault("skipped_steps") as double[])?[row] is > 0 and var skipped)
        {
            found.Add(Codes.stepSkipped.Say($"{skipped} of its protocol steps had met their limit at their start"));
        }

        return found;
    }

    /// <summary>Those of a run with these warnings and this reason for its end.</summary>
    public static List<Diagnostic> Of(string? warnings, string reason, bool hasFailed) =>
        reason == "completed"
            ? Split(warnings)
            : [.. Split(warnings), (hasFailed ? Codes.runFailed : Codes.earlierStop).Say(reason)];

    /// <summary>The warnings that such a text has joined.</summary>
    public static List<Diagnostic> Split(string? joined)
    {
        var found = new List<Diagnostic>();
        foreach (var part in joined?.Split("; ") ?? [])
        {
            var kind = Starts.FirstOrDefault(own => part.StartsWith(own.Start, StringComparison.Ordinal)).Kind;
            if (kind is null && found.Count > 0)
            {
                found[^1] = found[^1].WithText($"{found[^1].Text}; {part}");
            }
            else
            {
                found.Add((kind ?? Codes.earlierDoubt).Say(part));
            }
        }

        return found;
    }
}
