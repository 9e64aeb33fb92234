using Deedle;
using Multibat.Api.Diagnostics;
using Multibat.Api.Storage;

namespace Multibat.Api;

/// <summary>A result folder, as Deedle frames. What is null in the files is missing in the frames.</summary>
public sealed class Results
{
    private Results(string folder) => (Folder, RunTable) = (folder, Table.Read(Path.Combine(folder, "runs.parquet")));

    /// <summary>The folder's full path.</summary>
    public string Folder { get; }

    internal Table RunTable { get; }

    /// <summary>The swept keys, which are the columns between run_id and model.</summary>
    internal List<string> SweptKeys => [.. RunTable.Keys.Skip(1).TakeWhile(name => name != "model")];

    internal Table CatalogTable => Table.Read(Path.Combine(Folder, "snapshots.parquet"));

    /// <summary>Opens the folder that a run wrote.</summary>
    /// <exception cref="InputException">It holds no results, or those of a newer format.</exception>
    public static Results Open(string folder) =>
        File.Exists(Path.Combine(folder, "runs.parquet"))
            ? new(Path.GetFullPath(folder))
            : throw new InputException(
                $"{folder} holds no results: it has no runs.parquet. Name the folder that run --out wrote, "
                    + "or repeat that command if it was cut short."
            );

    /// <summary>One row for each run, keyed by run_id.</summary>
    public Frame<int, string> Runs() => ToFrame(RunTable, RunTable.Column<int>("run_id"));

    /// <summary>One row for each accepted time step, of all runs or of one.</summary>
    public Frame<int, string> Timeseries(int? run = null) => ToFrame(Joined("timeseries", run));

    /// <summary>
    /// One row for each slice of the cell, at each time of fields and at the end of each protocol step of a full run.
    /// </summary>
    public Frame<int, string> Profiles(int? run = null) => ToFrame(Joined("profiles", run));

    /// <summary>
    /// One row for each voxel with plated lithium, dead lithium or SEI, at the times of the profiles.
    /// </summary>
    public Frame<int, string> Deposits(int? run = null) => ToFrame(Joined("deposits", run));

    /// <summary>
    /// One row for each cycle of each run: its capacity, energy, coulombic efficiency and plated lithium.
    /// </summary>
    public Frame<int, string> Cycles() => ToFrame(CycleTable.Of(this));

    /// <summary>One row for each note or warning, with its run, level, code and time.</summary>
    public Frame<int, string> Diagnostics() => ToFrame(DiagnosticRows.ToTable(DiagnosticsIn(Folder)));

    /// <summary>One row for each stored set of fields.</summary>
    public Frame<int, string> Catalog() => ToFrame(CatalogTable);

    /// <summary>The fields of a run at a time of the catalog.</summary>
    public Snapshot LoadSnapshot(int run, double timeSeconds)
    {
        var catalog = CatalogTable;
        var times = catalog.Column<double>("time_s");
        var own = Enumerable.Range(0, catalog.Rows).Where(row => catalog.Column<int>("run_id")[row] == run).ToList();
        var found = own.FindIndex(row => Math.Abs(times[row] - timeSeconds) <= 1e-9 * (1 + timeSeconds));
        return found >= 0
            ? LoadSnapshot(catalog, own[found])
            : throw new InputException(
                $"Run {run} has no fields at {Text.Words.Short(timeSeconds)} s, "
                    + $"but at [{string.Join(", ", own.Select(row => Text.Words.Short(times[row])))}]. "
                    + "output.fields_at_s chooses the times."
            );
    }

    /// <summary>
    /// The ensemble of a column of the time series, keyed by time: "mean", "low", "median", "high", and "runs", the
    /// number of runs that last so long. Runs are interpolated linearly onto common times.
    /// </summary>
    /// <param name="column">Such as "voltage_V".</param>
    /// <param name="runs">The ids of the ensemble; by default all.</param>
    /// <param name="low">The lower quantile.</param>
    /// <param name="high">The upper quantile.</param>
    /// <param name="points">The number of times.</param>
    public Frame<double, string> Bands(
        string column,
        IEnumerable<int>? runs = null,
        double low = 0.05,
        double high = 0.95,
        int points = 200
    )
    {
        Require.within("low", 0, 1, low);
        Require.within("high", low, 1, high);
        Require.within("points", 2, 100_000, points);
        var ensemble = new Ensemble(this, runs?.ToHashSet(), points, column);
        return ToFrame(ensemble.Statistics(column, low, high), ensemble.Times);
    }

    /// <summary>Writes report.html anew, and returns its path.</summary>
    public string WriteReport() => Reports.StudyReport.Write(this);

    /// <summary>
    /// Writes each run's fields as a VTK time series for ParaView, and the structures. Returns the files to open.
    /// </summary>
    public IReadOnlyList<string> ExportVtk(string folder) => Export.Vtk(this, folder);

    /// <summary>
    /// Writes the tables as CSV files into a folder, or beside a path that ends in .csv. Returns the files.
    /// </summary>
    public IReadOnlyList<string> ExportCsv(string target) => Export.Csv(this, target);

    /// <summary>
    /// Writes the cell of the first run as a BPX file, for PyBaMM and other porous-electrode models. A resolved
    /// electrode's values are measured from its structure.
    /// </summary>
    public void ExportBpx(string path) => Export.Bpx(this, path);

    /// <summary>
    /// The diagnostics of a study or a search. For an earlier release's study they come from its runs.
    /// </summary>
    internal static List<DiagnosticRow> DiagnosticsIn(string folder) =>
        Path.Combine(folder, DiagnosticRows.FileName) is var path && File.Exists(path)
            ? DiagnosticRows.Read(path)
            : [.. DiagnosticRows.OfRuns(Open(folder).RunTable)];

    /// <summary>The rows of a folder of parts, one group at a time.</summary>
    internal IEnumerable<Table> Parts(string name, params string[] columns) =>
        PartColumns.Files(Path.Combine(Folder, name)).SelectMany(path => Table.Groups(path, columns));

    /// <summary>Some columns of the time series, one run after the other.</summary>
    internal IEnumerable<(int Run, Table Series)> Curves(params string[] columns)
    {
        var open = new List<Table>();
        foreach (var part in Parts("timeseries", ["run_id", .. columns]))
        {
            foreach (var (id, rows) in part.Runs())
            {
                if (open.Count > 0 && open[0].Column<int>("run_id")[0] is var last && last != id)
                {
                    yield return (last, Table.Concat(open));
                    open.Clear();
                }

                open.Add(part.Slice(rows));
            }
        }

        if (open.Count > 0)
        {
            yield return (open[0].Column<int>("run_id")[0], Table.Concat(open));
        }
    }

    /// <summary>A run's rows at each of their times, one time after the other.</summary>
    internal IEnumerable<Table> Moments(string name, int run)
    {
        var open = default(Table);
        foreach (var part in Parts(name).Select(part => part.Where("run_id", id => id == run)))
        {
            foreach (var (time, rows) in part.Stretches<double>("time_s"))
            {
                var goesOn = open?.Column<double>("time_s")[0] == time;
                if (open is not null && !goesOn)
                {
                    yield return open;
                }

                open = goesOn ? Table.Concat([open!, part.Slice(rows)]) : part.Slice(rows);
            }
        }

        if (open is not null)
        {
            yield return open;
        }
    }

    /// <summary>The rows of a folder of parts, each group with the columns of all.</summary>
    internal IEnumerable<Table> EvenParts(string name)
    {
        var all = PartColumns.Union(PartColumns.Files(Path.Combine(Folder, name)));
        return Parts(name).Select(part => part.Keys.SequenceEqual(all.Keys) ? part : Table.Concat([all, part]));
    }

    internal Table Joined(string name, int? run) =>
        Table
            .Concat([.. Parts(name).Select(part => run is null ? part : part.Where("run_id", id => id == run))])
            .SortedBy("run_id");

    internal Snapshot LoadSnapshot(Table catalog, int row)
    {
        var path = Path.GetFullPath(catalog.Column<string>("path")[row], Folder);
        var shape = new Shape(
            catalog.Column<int>("nx")[row],
            catalog.Column<int>("ny")[row],
            catalog.Column<int>("nz")[row]
        );
        var fields = Table.Read(path);
        if (shape is { X: 1, Y: 1, Z: > 0 } && fields.Rows > shape.Z && fields.Rows % shape.Z == 0)
        {
            // Release 2 stored a porous cell's fields as several equal columns of voxels. A run that it began still has
            // its early fields in that form, so one column is taken.
            fields = fields.Pick([.. Enumerable.Range(0, shape.Z).Select(slice => slice * (fields.Rows / shape.Z))]);
        }

        return fields.Rows == shape.Count
            ? Tables.Snapshot(
                fields,
                catalog.Column<double>("time_s")[row],
                shape,
                Units.micrometres(catalog.Column<double>("voxel_size_um")[row])
            )
            : throw new InputException(
                $"{path} has {fields.Rows} rows, and the catalog says {shape} voxels. Repeat the run into a new folder."
            );
    }

    private static Frame<int, string> ToFrame(Table table) => ToFrame(table, [.. Enumerable.Range(0, table.Rows)]);

    private static Frame<TKey, string> ToFrame<TKey>(Table table, TKey[] keys)
    {
        ISeries<TKey> Of<T>(T[] values) => new Series<TKey, T>(keys, values);
        return new Frame<TKey, string>(
            table.Keys,
            table.Values.Select(column =>
                column switch
                {
                    double[] values => Of(values),
                    int[] values => Of(values),
                    int?[] values => new Series<TKey, int?>(keys, values).SelectOptional(pair =>
                        pair.Value.HasValue
                            ? new OptionalValue<int>(pair.Value.Value!.Value)
                            : OptionalValue<int>.Missing
                    ),
                    long[] values => Of(values),
                    bool[] values => Of(values),
                    _ => Of((string[])column),
                }
            )
        );
    }
}
