using Multibat.Api.Text;

namespace Multibat.Api.Storage;

/// <summary>
/// Keeps the files of one folder of parts in the same columns. Runs with other materials or reactions have other
/// columns, and most readers of such a folder silently take those of its first file.
/// </summary>
internal static class PartColumns
{
    /// <summary>The files of a folder of parts, in order.</summary>
    public static string[] Files(string folder) =>
        Directory.Exists(folder) ? [.. Directory.GetFiles(folder, "*.parquet").Order(StringComparer.Ordinal)] : [];

    /// <summary>A table without rows that has each column of any of the files.</summary>
    public static Table Union(IEnumerable<string> files) => Table.Concat([.. files.Select(Of)]);

    /// <summary>Adds to each file the columns that it lacks, without values.</summary>
    public static void Even(string folder)
    {
        var files = Files(folder).Select(path => (Path: path, Columns: Of(path))).ToList();
        var all = Table.Concat([.. files.Select(file => file.Columns)]);
        foreach (var (path, _) in files.Where(file => !file.Columns.Keys.SequenceEqual(all.Keys)))
        {
            AtomicFile.Write(path, stream =>
                ParquetFile.Write(stream, Table.Groups(path).Select(rows => Table.Concat([all, rows])))
            );
        }
    }

    private static Table Of(string path)
    {
        using var stream = TextFile.Open(path);
        return ParquetFile.ReadColumns(stream, path);
    }
}
