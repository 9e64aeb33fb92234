using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Material tables from CSV files.</summary>
internal static partial class CsvInputs
{
    /// <summary>
    /// An electrolyte's table must reach this concentration, in mol/m³. Otherwise its x is taken to be in the wrong
    /// unit or column.
    /// </summary>
    private const double LeastTopConcentration = 20;

    /// <summary>A solid's table must stay below this stoichiometry, for the same reason.</summary>
    private const double MostStoichiometry = 1.5;

    /// <summary>The factor to SI of each unit that a property's key may be tabulated in.</summary>
    private static readonly Dictionary<string, Dictionary<string, double>> Units = new()
    {
        ["ocv"] = new() { ["v"] = 1, ["mv"] = 1e-3 },
        ["delithiation_ocv"] = new() { ["v"] = 1, ["mv"] = 1e-3 },
        ["entropic_coefficient"] = new() { ["v/k"] = 1, ["mv/k"] = 1e-3 },
        ["diffusivity"] = new()
        {
            ["m2/s"] = 1,
            ["cm2/s"] = 1e-4,
            ["um2/s"] = 1e-12,
        },
        ["conductivity"] = new()
        {
            ["s/m"] = 1,
            ["s/cm"] = 100,
            ["ms/cm"] = 0.1,
            ["ms/m"] = 1e-3,
            ["us/cm"] = 1e-4,
        },
        ["stoichiometry"] = new()
        {
            ["-"] = 1,
            ["1"] = 1,
            ["%"] = 0.01,
        },
        ["concentration"] = new()
        {
            ["mol/m3"] = 1,
            ["mm"] = 1,
            ["mmol/l"] = 1,
            ["m"] = 1000,
            ["mol/l"] = 1000,
            ["mol/dm3"] = 1000,
        },
    };

    /// <summary>The x and y of the property with the given key, in SI units.</summary>
    public static (double[] X, double[] Y) Table(CsvTable table, string path, string key)
    {
        var x = table.Find(Argument().IsMatch, "x");
        var y =
            table.Columns.Count == 2
                ? table.Columns.Last(column => column != x)
                : table.Find(name => Quantity().IsMatch(name) && name != x?.Name, "the property");
        if (y is null || (x is null && table.Columns.Count > 2))
        {
            throw new InputException(
                $"{path} has {table.Columns.Count} columns. Keep two, or head them \"x\" and \"y\". "
                    + "With decimal commas, part the columns by semicolons."
            );
        }

        double[] InSi(CsvColumn column, string quantity)
        {
            var unit = Normal(column.Unit);
            var factor =
                unit.Length == 0 || (unit == "-" && !Units.ContainsKey(quantity)) ? 1
                : !Units.ContainsKey(quantity)
                    ? throw new InputException(
                        $"{path}: the unit \"{column.Unit}\" of column {column.Index + 1} cannot be converted "
                            + $"for {key}. "
                            + "Give the values in the unit of docs/parameters.md, and leave it out of the header."
                    )
                : Units[quantity].TryGetValue(unit, out var known) ? known
                : throw new InputException(
                    $"{path}: the unit \"{column.Unit}\" of column {column.Index + 1} is no unit of {quantity}. "
                        + $"Use one of {string.Join(", ", Units[quantity].Keys)}."
                );
            return [.. table.Numbers(column).Select(value => value * factor)];
        }

        var liquid = key.Contains("electrolyte", StringComparison.Ordinal);
        var arguments = InSi(x ?? table.Columns[0], liquid ? "concentration" : "stoichiometry");
        if (liquid ? arguments.Max() < LeastTopConcentration : arguments.Max() > MostStoichiometry)
        {
            var expected = liquid ? "a concentration in mol/m3" : "a stoichiometry from 0 to 1";
            throw new InputException(
                $"{path}: x runs up to {Words.Short(arguments.Max())}, but is {expected}. "
                    + "Check the order of the columns, or give the unit in the header, "
                    + $"as in \"x [{(liquid ? "mol/l" : "%")}]\"."
            );
        }

        return (arguments, InSi(y, key[(key.LastIndexOf('.') + 1)..]));
    }

    /// <summary>Writes "m².s-1" as "m2/s", and "V vs. Li/Li+" as "v".</summary>
    private static string Normal(string unit)
    {
        var plain = unit.Replace('µ', 'u')
            .Replace('μ', 'u')
            .ToLowerInvariant()
            .Split(" vs")[0]
            .Replace('²', '2')
            .Replace('³', '3')
            .Replace('¹', '1')
            .Replace('⁻', '-')
            .Replace("^", "")
            .Replace('_', '/');
        return NegativePower()
            .Replace(plain, match => "/" + match.Groups[1].Value + match.Groups[2].Value.Trim('1'))
            .Replace(" ", "");
    }

    [GeneratedRegex(@"[ .·*]([a-z]+)-([123])$")]
    private static partial Regex NegativePower();

    [GeneratedRegex(
        @"^(x|c|c_?e|theta|θ)$|sto|soc|conc|lithiation",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    private static partial Regex Argument();

    [GeneratedRegex(
        @"^(y|u|d)$|oc[vp]|potential|volt|diff|cond",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    private static partial Regex Quantity();
}
