using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Cyclers;

/// <summary>Tells a log's columns by the names that cyclers give them. Each list has the best first.</summary>
internal static partial class LogColumns
{
    /// <summary>Whether a row of headings has a time, and a load or a voltage.</summary>
    public static bool AreOfLog(IReadOnlyList<CsvColumn> columns) =>
        Times(columns).Count > 0 && (Loads(columns).Count > 0 || Voltage(columns) is not null);

    public static List<CsvColumn> Times(IEnumerable<CsvColumn> columns) =>
        Ranked(columns.Where(column => !IsStepTime(column)), TotalTime(), PlainTime(), OtherTime());

    public static bool IsTotalTime(CsvColumn column) => TotalTime().IsMatch(Plain(column));

    public static bool IsStepTime(CsvColumn column) => StepTime().IsMatch(Plain(column));

    public static List<CsvColumn> Loads(IEnumerable<CsvColumn> columns) =>
        Ranked(columns, Current(), MeanCurrent(), OtherCurrent(), Power());

    /// <summary>Whether two columns have the same claim to be the current. One in another unit is no rival.</summary>
    public static bool AreAmbiguous(IReadOnlyList<CsvColumn> columns) =>
        new[] { Current(), MeanCurrent(), OtherCurrent() }
            .Select(rank => Ranked(columns, rank))
            .FirstOrDefault(found => found.Count > 0)
            is { } best
        && best.Count(column => UnitOf(column) == UnitOf(best[0])) > 1;

    public static CsvColumn? Voltage(IEnumerable<CsvColumn> columns) =>
        Ranked(columns, CellVoltage(), ElectrodeVoltage()).FirstOrDefault();

    public static List<CsvColumn> Modes(IEnumerable<CsvColumn> columns) => Ranked(columns, Mode());

    /// <summary>The unit, also where the name stands for it, as in "Amps" or "test_time_second".</summary>
    public static string UnitOf(CsvColumn column) =>
        (column.Unit.Length > 0 ? column.Unit : UnitWord().Match(column.Name).Value).ToLowerInvariant() switch
        {
            "amps" or "ampere" or "amperes" => "A",
            "volts" or "volt" => "V",
            "watts" or "watt" => "W",
            "rate" => "C",
            var other => other.Replace('_', '/'),
        };

    /// <summary>1 for a step type that discharges, -1 for one that charges, and 0 for any other.</summary>
    public static int SignOf(string mode) =>
        Discharging().IsMatch(mode) ? 1
        : Charging().IsMatch(mode) ? -1
        : 0;

    /// <summary>
    /// Whether the first release recognised the file's time and current columns. Edition 1 then reads the file as that
    /// release did.
    /// </summary>
    public static bool AreOfFirstEdition(IReadOnlyList<CsvColumn> columns) =>
        columns.Count(column => FirstTime().IsMatch(column.Name)) == 1
        && columns.Where(column => FirstLoad().IsMatch(column.Name)).ToList() is [var load]
        && (load.Unit.Length > 0 || load.Name.Contains("rate", StringComparison.OrdinalIgnoreCase));

    private static string Plain(CsvColumn column) =>
        string.Concat(column.Name.Where(letter => letter is not (' ' or '_' or '-' or '.'))).ToLowerInvariant();

    private static List<CsvColumn> Ranked(IEnumerable<CsvColumn> columns, params Regex[] ranks) =>
        [.. ranks.SelectMany(rank => columns.Where(column => rank.IsMatch(Plain(column)))).Distinct()];

    [GeneratedRegex(@"^(?:(?:test|total|cumulative|accumulated|elapsed|prog|run)time[a-z]*|test)$")]
    private static partial Regex TotalTime();

    [GeneratedRegex(@"^(?:t|time(?:second|minute|hour)?s?)$")]
    private static partial Regex PlainTime();

    [GeneratedRegex(@"time|^date$")]
    private static partial Regex OtherTime();

    [GeneratedRegex(@"^(?:steptime[a-z]*|tstep)$")]
    private static partial Regex StepTime();

    [GeneratedRegex(@"^(?:[ij]|amps|cur|current(?:amperes?|density)?|c?rate)$")]
    private static partial Regex Current();

    [GeneratedRegex(@"^<i>$")]
    private static partial Regex MeanCurrent();

    [GeneratedRegex(@"current|rate")]
    private static partial Regex OtherCurrent();

    [GeneratedRegex(@"^(?:p|watts|power(?:watts?|density)?)$")]
    private static partial Regex Power();

    [GeneratedRegex(@"^(?:[uv]|volts|ecell|(?:cell|terminal)?voltage(?:volts?)?)$")]
    private static partial Regex CellVoltage();

    [GeneratedRegex(@"^(?:<?ewe>?|potential)$")]
    private static partial Regex ElectrodeVoltage();

    [GeneratedRegex(@"^(?:md|mode|state|status|command|step(?:type|name|mode))$")]
    private static partial Regex Mode();

    [GeneratedRegex(@"(?:amps|amperes?|volts?|watts?|rate|seconds?|minutes?|hours?)$", RegexOptions.IgnoreCase)]
    private static partial Regex UnitWord();

    [GeneratedRegex(@"^d$|dis_?-?ch|dch", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Discharging();

    [GeneratedRegex(@"^c$|cha|chg|chrg", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Charging();

    [GeneratedRegex(@"^t$|time", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex FirstTime();

    [GeneratedRegex(@"^[ij]$|current|rate", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex FirstLoad();
}
