using System.Text.RegularExpressions;
using Microsoft.VisualBasic.FileIO;

namespace Multibat.Api.Text;

/// <summary>A column of a CSV file. Its numbers are read only if it is asked for.</summary>
internal sealed record CsvColumn(int Index, string Name, string Unit)
{
    /// <summary>As the file has it.</summary>
    public string Heading { get; init; } = Name;

    public bool IsCalled(string name) => Words.Same(Heading, name.Trim()) || Words.Same(Name, name.Trim());
}

/// <summary>
/// Columns of numbers under an optional title and header, with any common delimiter and decimal mark.
/// </summary>
internal sealed partial class CsvTable
{
    private const string Delimiters = ";\t|, ";

    /// <summary>The most lines that are searched for a header.</summary>
    private const int MostLinesAbove = 500;

    /// <summary>The lines at each end of a file from which its delimiter is found.</summary>
    private const int SampledLines = 100;

    private readonly string path;
    private readonly List<(int Line, string[] Cells)> rows;
    private readonly char delimiter;
    private (bool Comma, bool Point)? decimalMarks;

    public CsvTable(string path, string text)
    {
        this.path = path;
        var lines = Lines(text);
        var data = lines.Where(line => !IsComment(line.Text)).ToList();

        // A comma delimits only where nothing else does, as it may be the decimal mark.
        var sample = data.Take(SampledLines).Concat(data.TakeLast(SampledLines)).ToList();
        delimiter = Delimiters.MaxBy(mark => sample.Count(line => IsData(Split(line.Text, mark))));
        rows =
        [
            .. data.Select(line => (line.Line, Cells: Split(line.Text, delimiter)))
                .SkipWhile(row => !IsData(row.Cells)),
        ];
        if (rows.Count == 0)
        {
            throw new InputException(
                $"{path} holds no row with two numbers. A table has a column each for x and y, parted by commas, "
                    + "semicolons or tabs."
            );
        }

        var width = Width(rows[0].Cells);
        var above = lines
            .Where(line => line.Line < rows[0].Line)
            .Select(line => (Comment: IsComment(line.Text), Cells: Split(line.Text.TrimStart('#', ' '), delimiter)))
            .ToList();
        var heads = above.Where(line => Width(line.Cells) == width).Select(line => line.Cells).ToList();
        if (
            above.LastOrDefault(line => !line.Comment).Cells is { } last
            && (last.Take(2).Any(IsNumber) || (Width(last) > 1 && Width(last) < width && delimiter == ','))
        )
        {
            throw new InputException(
                $"{path}, just above line {rows[0].Line}: this is neither a header for {width} columns nor a row "
                    + "of numbers. Complete or remove it; with decimal commas, part the columns by semicolons."
            );
        }

        // Units may stand in a row of their own, under the names.
        var unitRow = heads.Count > 1 && heads[^1].Take(width).All(cell => UnitCell().IsMatch(cell));
        Columns =
        [
            .. Enumerable
                .Range(0, width)
                .Select(index =>
                    heads.Count == 0 ? new CsvColumn(index, "", "")
                    : unitRow ? new CsvColumn(index, heads[^2][index], Bare(heads[^1][index]))
                    : Heading(index, heads[^1][index])
                ),
        ];
        if (
            heads.Count > 0
            && Columns.Count > 2
            && (Columns[0].Name.Length == 0 || Columns[0].Name.StartsWith("Unnamed", StringComparison.Ordinal))
        )
        {
            Columns = [.. Columns.Skip(1)];
        }

        RequireWidth(width);
    }

    private CsvTable(string path, char delimiter, List<CsvColumn> columns, List<(int, string[])> rows) =>
        (this.path, this.delimiter, Columns, this.rows) = (path, delimiter, columns, rows);

    public IReadOnlyList<CsvColumn> Columns { get; }

    public static CsvTable Read(string path) => new(path, TextFile.Read(path));

    /// <summary>
    /// The table under the first line that passes for its header, whatever stands above that; null if none does.
    /// </summary>
    public static CsvTable? UnderHeader(string path, string text, Func<IReadOnlyList<CsvColumn>, bool> isHeader)
    {
        var lines = Lines(text);
        foreach (var (index, line) in lines.SkipLast(1).Take(MostLinesAbove).Index())
        {
            foreach (var mark in Delimiters)
            {
                var heads = Split(line.Text.TrimStart('#', '~', ' '), mark);
                var columns = heads.Take(Width(heads)).Select((cell, k) => Heading(k, cell)).ToList();
                if (columns.Count < 2 || !isHeader(columns))
                {
                    continue;
                }

                var below = lines
                    .Skip(index + 1)
                    .Where(own => !IsComment(own.Text))
                    .Select(own => (own.Line, Cells: Split(own.Text, mark)));
                if (below.FirstOrDefault().Cells is { } units && units.All(cell => UnitCell().IsMatch(cell)))
                {
                    columns = [.. columns.Zip(units, (own, unit) => own with { Unit = Bare(unit) })];
                    below = below.Skip(1);
                }

                if (below.FirstOrDefault().Cells is { } first && first.Any(IsNumber) && Width(first) <= columns.Count)
                {
                    var table = new CsvTable(path, mark, columns, [.. below]);
                    table.RequireWidth(columns.Count);
                    return table;
                }
            }
        }

        return null;
    }

    public int LineOf(int row) => rows[row].Line;

    public string[] Texts(CsvColumn column) =>
        [.. rows.Select(row => row.Cells.ElementAtOrDefault(column.Index) ?? "")];

    public double[] Numbers(CsvColumn column)
    {
        var (commaIsDecimal, pointIsDecimal) = decimalMarks ??= DecimalMarks();
        double Parse(int line, string cell)
        {
            var digits = cell.Replace(" ", "").Replace("'", "").TrimEnd('%');
            var mark = digits.LastIndexOfAny(['.', ',']) is var at and >= 0 ? digits[at] : '.';
            var groups = Grouped().IsMatch(digits) && !digits.Contains(mark == '.' ? ',' : '.');
            if (groups && commaIsDecimal == pointIsDecimal && (mark == ',' || delimiter == ';'))
            {
                throw new InputException(
                    $"{path} line {line}: {cell} could have a decimal mark or group thousands. "
                        + "Save the numbers without grouping, or with other than three decimals."
                );
            }

            var decimalMark =
                !groups ? mark
                : commaIsDecimal ? ','
                : '.';
            var plain = digits.Replace(decimalMark == '.' ? "," : ".", "").Replace(',', '.');
            return IsNumber(cell) && Words.Number(plain) is { } value && double.IsFinite(value)
                ? cell.EndsWith('%')
                    ? value / 100
                    : value
                : throw new InputException(
                    $"{path} line {line}, column {column.Index + 1}: \"{cell}\" is not a finite number. "
                        + "Fill it in, or remove the row."
                );
        }

        return [.. Texts(column).Select((cell, row) => Parse(LineOf(row), cell))];
    }

    /// <summary>The column whose name matches, or null if none does.</summary>
    public CsvColumn? Find(Func<string, bool> matches, string what)
    {
        var found = Columns.Where(column => matches(column.Name)).ToList();
        return found.Count > 1
            ? throw new InputException(
                $"{path} has several columns that could hold {what}: "
                    + $"{string.Join(", ", found.Select(column => column.Name))}. Keep one, or rename the others."
            )
            : found.FirstOrDefault();
    }

    private void RequireWidth(int width)
    {
        foreach (var (line, cells) in rows.Where(row => Width(row.Cells) > width))
        {
            throw new InputException(
                $"{path} line {line} has {Width(cells)} columns, and the first row has {width}. "
                    + "With decimal commas, part the columns by semicolons."
            );
        }
    }

    private (bool Comma, bool Point) DecimalMarks()
    {
        var cells = rows.SelectMany(row => row.Cells);
        return (
            cells.Any(cell =>
                cell.LastIndexOf(',') > cell.LastIndexOf('.')
                && IsNumber(cell)
                && !(Grouped().IsMatch(cell) && !cell.Contains('.'))
            ),
            cells.Any(cell =>
                cell.LastIndexOf('.') > cell.LastIndexOf(',')
                && IsNumber(cell)
                && !(Grouped().IsMatch(cell) && !cell.Contains(',') && delimiter != ',')
            )
        );
    }

    private static List<(int Line, string Text)> Lines(string text) =>
        [
            .. text.Split('\n')
                .Select((line, index) => (Line: index + 1, Text: line.Trim(' ')))
                .Where(line => line.Text.Trim(' ', '\t', ',', ';', '|', '"').Length > 0),
        ];

    private static string Bare(string unit) => unit.Trim('[', ']', '(', ')', ' ');

    private static CsvColumn Heading(int index, string cell) =>
        NameAndUnit().Match(cell) is { Success: true } parts
            ? new(index, parts.Groups["name"].Value.Trim(), parts.Groups["unit"].Value.Trim()) { Heading = cell }
            : new(index, cell, "");

    private static int Width(string[] cells) => Array.FindLastIndex(cells, cell => cell.Length > 0) + 1;

    private static bool IsNumber(string cell) => cell.Length < 100 && NumberCell().IsMatch(cell);

    /// <summary>A row with a spreadsheet's error in a number's place is data too, so that the error is named.</summary>
    private static bool IsData(string[] cells) =>
        cells.Count(cell => IsNumber(cell) || ErrorCell().Match(cell).Length == Math.Max(1, cell.Length)) >= 2;

    private static bool IsComment(string line) => line.StartsWith('#') && !ErrorCell().IsMatch(line);

    private static string[] Split(string line, char delimiter)
    {
        if (!line.Contains('"'))
        {
            return delimiter == ' '
                ? [.. Blanks().Split(line.Trim()).Where(cell => cell.Length > 0)]
                : line.Split(delimiter, StringSplitOptions.TrimEntries);
        }

        try
        {
            using var parser = new TextFieldParser(new StringReader(line))
            {
                Delimiters = [delimiter.ToString()],
                TrimWhiteSpace = true,
            };
            return parser.ReadFields() ?? [];
        }
        catch (MalformedLineException)
        {
            return [line];
        }
    }

    [GeneratedRegex(
        @"^[-+−]?(?:[0-9]*[.,]?[0-9]+|[0-9]+[.,]|[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?)"
            + @"(?:[eE][-+−]?[0-9]+)? ?%?$"
    )]
    private static partial Regex NumberCell();

    [GeneratedRegex(@"^(?:#[A-Z/0]{3,12}[!?]|#N/A|#NV|#{3,}(?=[,;\t|] ?[-+0-9])|Err:[0-9]+|[-+]?(?i:nan|inf)$)")]
    private static partial Regex ErrorCell();

    /// <summary>Blanks that part two cells, which those between a date and its time do not.</summary>
    [GeneratedRegex(@"(?<![0-9]+[./-][0-9]+[./-][0-9]+(?= [0-9]+:)) +")]
    private static partial Regex Blanks();

    [GeneratedRegex(@"^[-+−]?[1-9][0-9]{0,2}(?:[.,][0-9]{3})+$")]
    private static partial Regex Grouped();

    [GeneratedRegex(@"^(?:\[.*\]|\(.*\)|-?|[munµμ]?[AV](?:/.*)?|C|m?s|min|h|%|.{1,4}/.{1,5})$")]
    private static partial Regex UnitCell();

    [GeneratedRegex(
        @"^(?:(?<name>[^\[(]*)[\[(](?<unit>[^\])]*)[\])].*|(?<name>[^/]+?)\s*(?:/|\sin\s)\s*(?<unit>.+)"
            + @"|(?<name>.+?)[_ ](?<unit>(?:[munµμ]?[AV]|m?s|min|h|mol)(?:[_/].*)?))$",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    private static partial Regex NameAndUnit();
}
