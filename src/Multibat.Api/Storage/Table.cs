using Multibat.Api.Text;

namespace Multibat.Api.Storage;

/// <summary>
/// Named columns of double, int, int?, long, bool or string, as in a Parquet file. NaN is stored as null.
/// </summary>
internal sealed class Table : OrderedDictionary<string, Array>
{
    public int Rows => Count == 0 ? 0 : GetAt(0).Value.Length;

    /// <summary>
    /// The rows of tables, one table after the other, in the columns of all. One that a table lacks is null there.
    /// </summary>
    public static Table Concat(IReadOnlyList<Table> tables)
    {
        var joined = new Table();
        foreach (var (name, first) in tables.SelectMany(table => table).DistinctBy(column => column.Key))
        {
            var column = Array.CreateInstance(first.GetType().GetElementType()!, tables.Sum(table => table.Rows));
            var at = 0;
            (column as double[]).AsSpan().Fill(double.NaN);
            foreach (var table in tables)
            {
                table.GetValueOrDefault(name)?.CopyTo(column, at);
                at += table.Rows;
            }

            joined.Add(name, column);
        }

        return joined;
    }

    /// <summary>Reads a file of ours, or some of its columns.</summary>
    public static Table Read(string path, params string[] columns) => Whole(Groups(path, columns));

    public static Table Read(Stream stream, string path) => Whole(ParquetFile.Read(stream, path, []));

    /// <summary>The same, one group of rows at a time. There is at least one.</summary>
    public static IEnumerable<Table> Groups(string path, params string[] columns)
    {
        using var stream = TextFile.Open(path);
        foreach (var group in ParquetFile.Read(stream, path, columns))
        {
            yield return group;
        }
    }

    public T[] Column<T>(string name) =>
        TryGetValue(name, out var column) && column is T[] values
            ? values
            : throw new InputException(
                $"The results have no column \"{name}\" of {typeof(T).Name} values. "
                    + $"They have {string.Join(", ", Keys)}."
            );

    /// <summary>The rows in order of a column of whole numbers; equal ones keep their order.</summary>
    public Table SortedBy(string key) =>
        Count == 0 ? this : Pick([.. Column<int>(key).Index().OrderBy(row => row.Item).Select(row => row.Index)]);

    public Table Where(string key, Func<int, bool> keep) =>
        Count == 0 || Column<int>(key).All(keep)
            ? this
            : Pick([.. Column<int>(key).Index().Where(row => keep(row.Item)).Select(row => row.Index)]);

    /// <summary>Each run and its rows, which lie together.</summary>
    public IEnumerable<(int Id, System.Range Rows)> Runs() => Stretches<int>("run_id");

    /// <summary>Each stretch of rows with one value in a column.</summary>
    public IEnumerable<(T Value, System.Range Rows)> Stretches<T>(string name)
        where T : IEquatable<T>
    {
        var values = Column<T>(name);
        for (var (first, end) = (0, 1); end <= values.Length; end++)
        {
            if (end == values.Length || !values[end].Equals(values[first]))
            {
                yield return (values[first], first..end);
                first = end;
            }
        }
    }

    public Table Slice(System.Range rows)
    {
        var (slice, (first, count)) = (new Table(), rows.GetOffsetAndLength(Rows));
        foreach (var (name, column) in this)
        {
            slice.Add(name, Array.CreateInstanceFromArrayType(column.GetType(), count));
            Array.Copy(column, first, slice[name], 0, count);
        }

        return slice;
    }

    public void Write(string path) => AtomicFile.Write(path, Write);

    public void Write(Stream stream) => ParquetFile.Write(stream, [this]);

    private static Table Whole(IEnumerable<Table> groups) =>
        groups.ToList() is var all && all.Count == 1 ? all[0] : Concat(all);

    public Table Pick(int[] rows)
    {
        var picked = new Table();
        foreach (var (name, column) in this)
        {
            var values = Array.CreateInstanceFromArrayType(column.GetType(), rows.Length);
            for (var row = 0; row < rows.Length; row++)
            {
                Array.Copy(column, rows[row], values, row, 1);
            }

            picked.Add(name, values);
        }

        return picked;
    }
}
