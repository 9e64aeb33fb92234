using System.Globalization;
using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Cyclers;

/// <summary>A table over time, as a cycler or a script saved it.</summary>
internal sealed partial class CyclerLog
{
    /// <summary>The most headings that a message lists.</summary>
    private const int MostHeadingsNamed = 30;

    private const string Remedy = "Head the columns as in \"time [s],current [A]\", or name them in the step, as in ";

    private readonly CsvTable table;

    /// <summary>
    /// Reads a log. <paramref name="time"/> and <paramref name="load"/> name the columns of the time and of the
    /// <paramref name="wanted"/> quantity. A column that is not named is recognised by its heading.
    /// </summary>
    public CyclerLog(string path, string text, string? time = null, string? load = null, string wanted = "current")
    {
        Path = path;
        bool IsHeader(IReadOnlyList<CsvColumn> columns) =>
            time is null && load is null
                ? LogColumns.AreOfLog(columns)
                : new[] { time, load }.All(name => name is null || columns.Any(column => column.IsCalled(name)));
        table = CsvTable.UnderHeader(path, text, IsHeader) ?? new CsvTable(path, text);
        var candidates = time is null ? LogColumns.Times(table.Columns) : [Named(time, "time")];
        Time = candidates.FirstOrDefault(column => candidates.Count == 1 || Rises(column))
            ?? candidates.FirstOrDefault()
            ?? throw Lacks("time");
        Seconds = SecondsOf(Time);
        foreach (var row in Enumerable.Range(1, Seconds.Length - 1).Where(row => Seconds[row] < Seconds[row - 1]))
        {
            throw new InputException(
                $"{path}: the time falls from {Words.Short(Seconds[row - 1])} to {Words.Short(Seconds[row])} s in "
                    + $"\"{Time.Heading}\". Sort the rows by time, or name the total time, as in {Example("time")}."
            );
        }

        Load = load is null ? LogColumns.Loads(table.Columns).FirstOrDefault() : Named(load, wanted);
        if (load is null && wanted == "current" && LogColumns.AreAmbiguous(table.Columns))
        {
            throw new InputException(
                $"{path} has several columns that could hold the current: {Headings(LogColumns.Loads(table.Columns))}. "
                    + $"Choose one, as in {Example("current")}."
            );
        }
    }

    public string Path { get; }

    public CsvColumn Time { get; }

    /// <summary>The current, or else the power.</summary>
    public CsvColumn? Load { get; }

    public double[] Seconds { get; }

    public CsvColumn? Voltage => LogColumns.Voltage(table.Columns);

    /// <summary>The column of step types, with each row's sign: 1 for a discharge.</summary>
    public (CsvColumn Column, int[] Signs)? Modes =>
        LogColumns
            .Modes(table.Columns)
            .Select(column => (column, Signs: Array.ConvertAll(table.Texts(column), LogColumns.SignOf)))
            .Where(mode => mode.Signs.Any(sign => sign != 0))
            .Cast<(CsvColumn, int[])?>()
            .FirstOrDefault();

    public bool IsOfFirstEdition => LogColumns.AreOfFirstEdition(table.Columns) && !table.Texts(Time)[^1].Contains(':');

    /// <summary>
    /// A file's times and voltages, and in words which columns they are. A file of two columns without headings is
    /// taken as seconds and volts.
    /// </summary>
    public static (double[] Seconds, double[] Volts, string Columns) ReadVoltage(
        string path,
        string text,
        string? time,
        string? voltage
    )
    {
        if (
            CsvTable.UnderHeader(path, text, columns => LogColumns.Times(columns).Count > 0) is null
            && new CsvTable(path, text) is { Columns: [{ Name: "" } first, var second] } bare
        )
        {
            var rows = bare.Numbers(first).Zip(bare.Numbers(second)).OrderBy(row => row.First).ToList();
            return (
                [.. rows.Select(row => row.First)],
                [.. rows.Select(row => row.Second)],
                "its columns are taken as seconds and volts"
            );
        }

        var log = new CyclerLog(path, text, time, voltage, "voltage");
        var column = (voltage is null ? log.Voltage : log.Load)
            ?? throw new InputException(
                $"{path} has no column named voltage, but {Headings(log.table.Columns)}. Name it with voltage = "
                    + $"\"…\" in [[measured]]."
            );
        return (
            log.Seconds,
            log.Volts(column),
            $"the time is \"{log.Time.Heading}\" and the voltage \"{column.Heading}\""
        );
    }

    public double[] Numbers(CsvColumn column) => table.Numbers(column);

    public double[] Volts(CsvColumn column) =>
        Array.ConvertAll(Numbers(column), value => value * (LogColumns.UnitOf(column) == "mv" ? 1e-3 : 1));

    /// <summary>
    /// When each row's current began. A cycler logs a step's first row some time into it, which a column of step times
    /// tells.
    /// </summary>
    public double[] Starts()
    {
        var column = table.Columns.FirstOrDefault(LogColumns.IsStepTime)
            ?? (
                LogColumns.IsTotalTime(Time) ? table.Columns.FirstOrDefault(own => Words.Same(own.Name, "time")) : null
            );
        if (column is null || column == Time || Try(column) is not { } into)
        {
            return Seconds;
        }

        double Start(int row) =>
            row > 0 && into[row] <= into[row - 1] && into[row] >= 0
                ? Math.Max(Seconds[row - 1], Seconds[row] - into[row])
                : Seconds[row];
        return [.. Enumerable.Range(0, Seconds.Length - 1).Select(Start), Seconds[^1]];
    }

    public string Example(string key, string value = "…") =>
        $"{{ follow = \"{System.IO.Path.GetFileName(Path)}\", {key} = \"{value}\" }}";

    public InputException Lacks(string key) =>
        new($"{Path} has no column named {key}. {Remedy}{Example(key)}. It has {Headings(table.Columns)}.");

    private static string Headings(IEnumerable<CsvColumn> columns) =>
        string.Join(", ", columns.Take(MostHeadingsNamed).Select(column => $"\"{column.Heading}\""));

    private CsvColumn Named(string name, string key) =>
        table.Columns.FirstOrDefault(column => Words.Same(column.Heading, name.Trim()))
        ?? table.Columns.FirstOrDefault(column => column.IsCalled(name))
        ?? throw new InputException(
            $"{Path} has no column \"{name}\" for the {key}. It has {Headings(table.Columns)}."
        );

    private double[]? Try(CsvColumn column)
    {
        try
        {
            return SecondsOf(column);
        }
        catch (InputException)
        {
            return null;
        }
    }

    private bool Rises(CsvColumn column) =>
        Try(column) is { } times
        && times[^1] > times[0]
        && times.Zip(times.Skip(1)).All(pair => pair.First <= pair.Second);

    /// <summary>Numbers in the column's unit, spans such as "1d 02:03:04.5", or dates.</summary>
    private double[] SecondsOf(CsvColumn column)
    {
        var texts = table.Texts(column);
        if (!texts[^1].Contains(':'))
        {
            var unit = ProtocolText.timeUnit(LogColumns.UnitOf(column) is { Length: > 0 } own ? own : "s").OrNull()
                ?? throw new InputException($"{Path}: the time has no known unit. Use s, ms, min, h or d.");
            return Array.ConvertAll(Numbers(column), value => value * unit);
        }

        DateTime? first = null;
        double Parse(string text, int row)
        {
            if (Clock().Match(text) is { Success: true } clock)
            {
                double Part(int group) => Words.Number(clock.Groups[group].Value.Replace(',', '.')) ?? 0;
                return (Part(1) * 86400) + (Part(2) * 3600) + (Part(3) * 60) + Part(4);
            }

            var dayFirst = DayFirst().Replace(text, "$3-$2-$1");
            return DateTime.TryParse(
                dayFirst,
                CultureInfo.InvariantCulture,
                DateTimeStyles.AdjustToUniversal,
                out var date
            )
                ? (date - (first ??= date)).TotalSeconds
                : throw new InputException(
                    $"{Path} line {table.LineOf(row)}: \"{text}\" is no time. Write seconds, or hours:minutes:seconds."
                );
        }

        return [.. texts.Select(Parse)];
    }

    [GeneratedRegex(@"^(?:([0-9]+)(?:d\s*|[.\s]))?([0-9]+):([0-9]{1,2}):([0-9]{1,2}(?:[.,][0-9]*)?)$")]
    private static partial Regex Clock();

    [GeneratedRegex(@"^([0-9]{1,2})\.([0-9]{1,2})\.([0-9]{4})")]
    private static partial Regex DayFirst();
}
