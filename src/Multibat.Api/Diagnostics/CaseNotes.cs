using Multibat.Api.Storage;

namespace Multibat.Api.Diagnostics;

/// <summary>
/// The notes that a study's check gave before any run: on the whole case, and on its first run. They are kept under
/// state/, as a study that continues is not checked again.
/// </summary>
internal static class CaseNotes
{
    private const string FileName = "state/diagnostics.parquet";

    public static bool AreStored(string root) => File.Exists(Path.Combine(root, FileName));

    /// <summary>
    /// Replaces those on the whole case. One that no longer holds for all of it stays with the runs that are stored.
    /// </summary>
    public static void Store(StudyFolder folder, IReadOnlyList<DiagnosticRow> rows, IReadOnlyList<int> storedRuns)
    {
        var earlier = Read(folder)
            .Except(rows.Where(row => row.Run is null))
            .SelectMany(row => row.Run is null ? storedRuns.Select(run => row with { Run = run }) : [row]);
        DiagnosticRows.ToTable([.. earlier.Union(rows)]).Write(folder.At(FileName));
    }

    /// <summary>Writes diagnostics.parquet from these and the stored rows of some runs.</summary>
    public static void Publish(StudyFolder folder, Table runs) =>
        DiagnosticRows
            .ToTable([.. Read(folder).Union(DiagnosticRows.OfRuns(runs)).OrderBy(row => row.Run)])
            .Write(folder.At(DiagnosticRows.FileName));

    public static List<DiagnosticRow> Read(StudyFolder folder) =>
        AreStored(folder.Root) ? DiagnosticRows.Read(folder.At(FileName)) : [];
}
