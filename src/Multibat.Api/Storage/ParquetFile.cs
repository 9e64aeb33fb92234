using Parquet;
using Parquet.Schema;

namespace Multibat.Api.Storage;

/// <summary>Reads and writes tables as Parquet, one group of rows at a time.</summary>
internal static class ParquetFile
{
    /// <summary>A group is held several times over while it is written, so it is kept small.</summary>
    private const int RowsInGroup = 1 << 17;

    /// <summary>Stands for a missing whole number while a column is read.</summary>
    private const int Gap = int.MinValue;

    /// <summary>Each group of rows, and at least one; of the given columns, or of all.</summary>
    public static IEnumerable<Table> Read(Stream stream, string path, string[] columns)
    {
        var reader = Open(stream, path);
        for (var index = 0; index < Math.Max(1, reader.RowGroupCount); index++)
        {
            yield return Checked(path, () => ReadAsync(reader, index, columns));
        }
    }

    /// <summary>A file's columns, without reading any row.</summary>
    public static Table ReadColumns(Stream stream, string path)
    {
        var reader = Open(stream, path);
        return Checked(path, () => ReadAsync(reader, reader.RowGroupCount, []));
    }

    /// <summary>Writes tables with the same columns as one. There must be at least one.</summary>
    public static void Write(Stream stream, IEnumerable<Table> tables) =>
        Wait(async () =>
        {
            using var next = tables.GetEnumerator();
            next.MoveNext();
            var fields = next
                .Current.Select(column => new DataField(
                    column.Key,
                    column.Value.GetType().GetElementType()!,
                    isNullable: true
                ))
                .ToArray();
            await using var writer = await ParquetWriter.CreateAsync(
                new ParquetSchema(fields),
                stream,
                new ParquetOptions { CompressionMethod = CompressionMethod.Snappy }
            );
            writer.CustomMetadata = new Dictionary<string, string> { [Format.Key] = Format.Text };
            do
            {
                for (var first = 0; first < next.Current.Rows; first += RowsInGroup)
                {
                    await WriteAsync(
                        writer,
                        fields,
                        next.Current,
                        first..Math.Min(next.Current.Rows, first + RowsInGroup)
                    );
                }
            } while (next.MoveNext());
            return true;
        });

    private static ParquetReader Open(Stream stream, string path)
    {
        var reader = Checked(path, () => ParquetReader.CreateAsync(stream, leaveStreamOpen: true));
        Format.Require(reader.CustomMetadata.GetValueOrDefault(Format.Key), path);
        return reader;
    }

    private static T Checked<T>(string path, Func<Task<T>> read)
    {
        try
        {
            return Wait(read);
        }
        catch (Exception error) when (error is not (InputException or OutOfMemoryException))
        {
            throw new InputException(
                $"{path} is not a whole Parquet file: {error.Message.TrimEnd('.')}. Copy it again, "
                    + "or delete it and repeat the run."
            );
        }
    }

    /// <summary>
    /// Waits for the asynchronous library. Under a synchronisation context or a custom scheduler the work moves to the
    /// thread pool, as blocking could otherwise deadlock.
    /// </summary>
    private static T Wait<T>(Func<Task<T>> work) =>
        (
            SynchronizationContext.Current is null && TaskScheduler.Current == TaskScheduler.Default
                ? work()
                : Task.Run(work)
        )
            .GetAwaiter()
            .GetResult();

    private static async Task<Table> ReadAsync(ParquetReader reader, int index, string[] columns)
    {
        using var group = index < reader.RowGroupCount ? reader.OpenRowGroupReader(index) : null;
        var (rows, table) = ((int)(group?.RowCount ?? 0), new Table());
        async Task<T[]> Values<T>(DataField field, T missing)
            where T : struct
        {
            // The values that are present come packed at the start, and are moved to their rows from the end.
            var (values, present) = (new T[rows], new int[rows]);
            var isNullable = field.MaxDefinitionLevel > 0;
            await (
                rows > 0
                    ? group!.ReadRawAsync<T>(field, values, isNullable ? present : (Memory<int>?)null, null)
                    : default
            );
            for (var (row, next) = (rows - 1, rows - present.Count(0)); isNullable && next <= row; row--)
            {
                values[row] = present[row] == 0 ? missing : values[--next];
            }

            return values;
        }

        async Task<string?[]> Texts(DataField field)
        {
            var values = new string?[rows];
            await (rows > 0 ? group!.ReadAsync(field, values) : default);
            return values;
        }

        foreach (
            var field in reader
                .Schema.GetDataFields()
                .Where(field => columns.Length == 0 || columns.Contains(field.Name))
        )
        {
            table.Add(
                field.Name,
                Type.GetTypeCode(field.ClrType) switch
                {
                    TypeCode.Double => await Values(field, double.NaN),
                    TypeCode.Int32 => WithGaps(await Values(field, Gap)),
                    TypeCode.Int64 => await Values(field, 0L),
                    TypeCode.Boolean => await Values(field, false),
                    _ => await Texts(field),
                }
            );
        }

        return table;
    }

    /// <summary>Whole numbers as they are, or as nullable ones if some are missing.</summary>
    private static Array WithGaps(int[] values) =>
        values.Contains(Gap) ? Array.ConvertAll(values, value => value == Gap ? (int?)null : value) : values;

    private static async Task WriteAsync(ParquetWriter writer, DataField[] fields, Table table, System.Range rows)
    {
        using var group = writer.CreateRowGroup();
        var present = new int[rows.GetOffsetAndLength(table.Rows).Length];
        Task Whole<T>(DataField field, T[] values)
            where T : struct
        {
            Array.Fill(present, 1);
            return group.WriteAllPartsAsync<T>(field, values.AsMemory(rows), present, null, default);
        }

        Task Finite(DataField field, double[] values)
        {
            var (packed, count) = (values[rows], 0);
            for (var row = 0; row < packed.Length; row++)
            {
                present[row] = double.IsFinite(packed[row]) ? 1 : 0;
                packed[count] = packed[row];
                count += present[row];
            }

            return group.WriteAllPartsAsync<double>(field, packed.AsMemory(0, count), present, null, default);
        }

        Task Known(DataField field, int?[] values)
        {
            Array.ConvertAll(values[rows], value => value is null ? 0 : 1).CopyTo(present, 0);
            return group.WriteAllPartsAsync<int>(field, values[rows].OfType<int>().ToArray(), present, null, default);
        }

        foreach (var field in fields)
        {
            await (
                table[field.Name] switch
                {
                    double[] values => Finite(field, values),
                    int[] values => Whole(field, values),
                    int?[] values => Known(field, values),
                    long[] values => Whole(field, values),
                    bool[] values => Whole(field, values),
                    var values => group.WriteAsync(field, ((string[])values)[rows]),
                }
            );
        }
    }
}
