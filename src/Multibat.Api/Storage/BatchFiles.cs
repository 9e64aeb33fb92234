namespace Multibat.Api.Storage;

/// <summary>The rows of one run in each of <see cref="StudyFolder.Parts"/>, and last its catalog.</summary>
/// <param name="Run">Its id.</param>
/// <param name="Segments">The folders that hold the earlier rows of a long run, in order.</param>
/// <param name="Tables">The rows after those.</param>
internal sealed record RunRecord(int Run, IReadOnlyList<string> Segments, Table[] Tables);

/// <summary>The files of one batch in a result folder.</summary>
internal sealed class BatchFiles(StudyFolder folder, int firstRun)
{
    /// <summary>
    /// The columns under state/ that count a run's rows in the other tables, so that a deleted file is noticed.
    /// </summary>
    public static readonly string[] Counts = ["steps", "profile_rows", "deposit_rows", "field_rows"];

    private readonly string name = $"part-{firstRun:D6}.parquet";

    public static string SegmentName(int run, bool reduced, int index) =>
        $"{SegmentsOf(run)}/{(reduced ? "reduced" : "full")}-{index:D6}";

    public static void WriteSegment(StudyFolder folder, string segment, Table[] tables)
    {
        foreach (var (part, table) in StudyFolder.Parts.Zip(tables))
        {
            table.Write(folder.At(PartOf(segment, part)));
        }
    }

    public static bool HasSegment(StudyFolder folder, string segment) =>
        StudyFolder.Parts.All(part => File.Exists(folder.At(PartOf(segment, part))));

    /// <summary>The rows and the catalog; null if the batch is not stored, or its time series is gone.</summary>
    public (Table Runs, Table Catalog)? Stored() =>
        Has("state/runs") && Has("timeseries")
            ? (
                Table.Read(PathIn("state/runs")),
                Has("state/snapshots") ? Table.Read(PathIn("state/snapshots")) : Tables.EmptyCatalog
            )
            : null;

    /// <summary>
    /// Whether a stored run has lost a file. Rows of format version 1 have no counts, so theirs are inferred.
    /// </summary>
    public bool Lacks(Table runs, int row, Table catalog)
    {
        var id = runs.Column<int>("run_id")[row];
        var profiled = runs.Column<string>("model")[row] == "full" && runs.Column<int>("steps")[row] > 0;
        bool Expects(int part, bool inferred) =>
            runs.ContainsKey(Counts[part]) ? runs.Column<int>(Counts[part])[row] > 0 : inferred;
        var fields = catalog.Where("run_id", run => run == id).Column<string>("path");
        var plated = profiled && double.IsFinite(runs.Column<double>("onset_time_s")[row]);
        return (Expects(1, profiled) && !Has("profiles"))
            || (Expects(2, plated) && !Has("deposits") && (runs.ContainsKey(Counts[2]) || HasPlated(id)))
            || (fields.Length == 0 && Expects(3, Directory.Exists(folder.At(FieldsOf(id)))))
            || fields.Any(field => !File.Exists(folder.At(field)));
    }

    /// <summary>
    /// Writes the tables of some runs, and keeps the rows of the others. The batch then counts as not stored.
    /// </summary>
    public void WriteParts(IReadOnlyList<RunRecord> records, IReadOnlySet<int> kept)
    {
        folder.Delete("state/runs/" + name);
        foreach (var (index, part) in StudyFolder.Parts.Index())
        {
            IEnumerable<Table> Rows(RunRecord record) =>
                record
                    .Segments.Select(segment => Table.Read(folder.At(PartOf(segment, part))))
                    .Append(record.Tables[index]);
            var earlier = kept.Count > 0 && Has(part) ? Table.Read(PathIn(part)).Where("run_id", kept.Contains) : [];
            var isLong = records.Any(record => record.Segments.Count > 0);
            var tables = isLong
                ? records.SelectMany(Rows).Concat(earlier.Rows > 0 ? [earlier] : [])
                : [Join([.. records.Select(record => record.Tables[index])], earlier)];
            if (index == 0 || tables.Any(table => table.Rows > 0))
            {
                AtomicFile.Write(PathIn(part), stream => ParquetFile.Write(stream, tables));
            }
            else
            {
                folder.Delete($"{part}/{name}");
            }
        }
    }

    /// <summary>
    /// Commits the batch by writing its rows under state/. It then removes the checkpoints, segments and stale fields
    /// of the runs that have ended.
    /// </summary>
    public void Commit(Table runs, Table catalog, IEnumerable<int> ended)
    {
        if (catalog.Rows > 0)
        {
            catalog.Write(PathIn("state/snapshots"));
        }
        else
        {
            folder.Delete("state/snapshots/" + name);
        }

        runs.Write(PathIn("state/runs"));
        var fields = catalog.Column<string>("path").ToHashSet();
        foreach (var run in ended)
        {
            var files = Directory.Exists(folder.At(FieldsOf(run)))
                ? Directory.GetFiles(folder.At(FieldsOf(run)), "*.parquet")
                : [];
            var stale = files
                .Select(file => $"{FieldsOf(run)}/{Path.GetFileName(file)}")
                .Where(file => !fields.Contains(file));
            foreach (var leftover in stale.Concat([StudyFolder.CheckpointName(run), SegmentsOf(run)]))
            {
                folder.Delete(leftover);
            }
        }
    }

    /// <summary>New rows and earlier ones, in the order of their runs.</summary>
    public static Table Join(List<Table> tables, Table earlier) =>
        earlier.Rows == 0 ? Table.Concat(tables) : Table.Concat([.. tables, earlier]).SortedBy("run_id");

    private static string SegmentsOf(int run) => $"state/segments/run-{run:D6}";

    private static string FieldsOf(int run) => $"fields/run-{run:D6}";

    private static string PartOf(string segment, string part) => $"{segment}.{part}.parquet";

    private string PathIn(string part) => folder.At($"{part}/{name}");

    private bool Has(string part) => File.Exists(PathIn(part));

    /// <summary>Whether a run's plated lithium ever grew, as it does with a film.</summary>
    private bool HasPlated(int run) =>
        Table
            .Read(PathIn("timeseries"), "run_id", "plated_lithium_mol")
            .Where("run_id", id => id == run)
            .Column<double>("plated_lithium_mol")
            is var amounts
        && amounts[0] < amounts.Max();
}
