using Multibat.Api.Text;
using Parquet;
using Parquet.Schema;

namespace Multibat.Api.Storage;

/// <summary>Named columns of double, int, long, bool or string, as in a Parquet file. NaN and null strings are stored as null.</summary>
internal sealed class Table : OrderedDictionary<string, Array>
{
    private const int RowsInGroup = 1 << 20;

    public int Rows => Count == 0 ? 0 : GetAt(0).Value.Length;

    /// <summary>The rows of tables with the same columns, one table after the other.</summary>
    public static Table Concat(IReadOnlyList<Table> tables)
    {
        var joined = new Table();
        foreach (var (name, first) in tables.Count == 0 ? joined : tables[0])
        {
            var (column, at) = (Array.CreateInstance(first.GetType().GetElementType()!, tables.Sum(table => table.Rows)), 0);
            foreach (var table in tables)
            {
                table[name].CopyTo(column, at);
                at += table.Rows;
            }

            joined.Add(name, column);
        }

        return joined;
    }

    /// <summary>Reads a file of ours, or some of its columns.</summary>
    public static Table Read(string path, params string[] columns)
    {
        using var stream = TextFile.Open(path);
        return Read(stream, path, columns);
    }

    public static Table Read(Stream stream, string path, params string[] columns)
    {
        try
        {
            return Wait(() => ReadAsync(stream, path, columns));
        }
        catch (Exception error) when (error is not (InputException or OutOfMemoryException))
        {
            throw new InputException($"{path} is not a whole Parquet file: {error.Message.TrimEnd('.')}. Copy it again, or delete it and repeat the run.");
        }
    }

    public T[] Column<T>(string name) => TryGetValue(name, out var column) && column is T[] values ? values
        : throw new InputException($"The results have no column \"{name}\" of {typeof(T).Name} values. They have {string.Join(", ", Keys)}.");

    /// <summary>The rows in order of a column of whole numbers; equal ones keep their order.</summary>
    public Table SortedBy(string key) => Count == 0 ? this : Pick([.. Column<int>(key).Index().OrderBy(row => row.Item).Select(row => row.Index)]);

    public Table Where(string key, Func<int, bool> keep) => Count == 0 ? this : Pick([.. Column<int>(key).Index().Where(row => keep(row.Item)).Select(row => row.Index)]);

    /// <summary>Each run and its rows, which lie together.</summary>
    public IEnumerable<(int Id, System.Range Rows)> Runs()
    {
        var ids = Column<int>("run_id");
        for (var (first, end) = (0, 1); end <= ids.Length; end++)
        {
            if (end == ids.Length || ids[end] != ids[first])
            {
                yield return (ids[first], first..end);
                first = end;
            }
        }
    }

    public void Write(string path) => AtomicFile.Write(path, Write);

    public void Write(Stream stream) => Wait(() => WriteAsync(stream));

    /// <summary>The library is asynchronous and our callers are not. No caller's synchronisation context must wait on itself.</summary>
    private static T Wait<T>(Func<Task<T>> work) => (SynchronizationContext.Current is null && TaskScheduler.Current == TaskScheduler.Default ? work() : Task.Run(work)).GetAwaiter().GetResult();

    private static async Task<Table> ReadAsync(Stream stream, string path, string[] columns)
    {
        await using var reader = await ParquetReader.CreateAsync(stream, leaveStreamOpen: true);
        Format.Require(reader.CustomMetadata.GetValueOrDefault(Format.Key), path);
        var fields = reader.Schema.GetDataFields().Where(field => columns.Length == 0 || columns.Contains(field.Name)).ToList();
        var groups = new List<Table>();
        for (var index = 0; index < Math.Max(1, reader.RowGroupCount); index++)
        {
            using var group = index < reader.RowGroupCount ? reader.OpenRowGroupReader(index) : null;
            var rows = (int)(group?.RowCount ?? 0);
            async Task<T[]> Values<T>(DataField field, T missing) where T : struct
            {
                var values = new T?[rows];
                await (rows > 0 ? group!.ReadAsync<T>(field, values) : default);
                return Array.ConvertAll(values, value => value ?? missing);
            }

            async Task<string?[]> Texts(DataField field)
            {
                var values = new string?[rows];
                await (rows > 0 ? group!.ReadAsync(field, values) : default);
                return values;
            }

            groups.Add([]);
            foreach (var field in fields)
            {
                groups[^1].Add(field.Name, Type.GetTypeCode(field.ClrType) switch
                {
                    TypeCode.Double => await Values(field, double.NaN),
                    TypeCode.Int32 => await Values(field, 0),
                    TypeCode.Int64 => await Values(field, 0L),
                    TypeCode.Boolean => await Values(field, false),
                    _ => await Texts(field),
                });
            }
        }

        return groups.Count == 1 ? groups[0] : Concat(groups);
    }

    private Table Pick(int[] rows)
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

    private async Task<bool> WriteAsync(Stream stream)
    {
        var fields = this.Select(column => new DataField(column.Key, column.Value.GetType().GetElementType()!, isNullable: true)).ToArray();
        var options = new ParquetOptions { CompressionMethod = CompressionMethod.Snappy };
        await using var writer = await ParquetWriter.CreateAsync(new ParquetSchema(fields), stream, options);
        writer.CustomMetadata = new Dictionary<string, string> { [Format.Key] = Format.Text };
        for (var first = 0; first < Rows; first += RowsInGroup)
        {
            var rows = first..Math.Min(Rows, first + RowsInGroup);
            using var group = writer.CreateRowGroup();
            Task Whole<T>(DataField field, T[] values) where T : struct => group.WriteAsync<T>(field, Array.ConvertAll(values[rows], value => (T?)value));
            foreach (var field in fields)
            {
                await (this[field.Name] switch
                {
                    double[] values => group.WriteAsync<double>(field, Array.ConvertAll(values[rows], value => double.IsFinite(value) ? value : (double?)null)),
                    int[] values => Whole(field, values),
                    long[] values => Whole(field, values),
                    bool[] values => Whole(field, values),
                    var values => group.WriteAsync(field, ((string[])values)[rows]),
                });
            }
        }

        return true;
    }
}
