using System.Globalization;

namespace Multibat.Api.Text;

/// <summary>Numbers and names in messages and files, the same under any locale.</summary>
internal static class Words
{
    /// <summary>The shortest text that reads back as the same number.</summary>
    public static string Exact(double value) => value.ToString("R", CultureInfo.InvariantCulture);

    public static string Short(double value) => Require.show(value);

    /// <summary>The number with so many significant digits.</summary>
    public static double Rounded(double value, int digits) =>
        double.Parse(value.ToString($"G{digits}", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture);

    /// <summary>A length in µm, without the rounding that the conversion from metres adds.</summary>
    public static double Micrometres(double metres) => Math.Round(metres * 1e6, 12);

    public static double? Number(string text) =>
        double.TryParse(text.Replace('−', '-').Trim(), NumberStyles.Float, CultureInfo.InvariantCulture, out var value)
            ? value
            : null;

    /// <summary>Keys by their last names with their values, as in "rate = 2, temperature_K = 298.15".</summary>
    public static string Assignments(IEnumerable<KeyValuePair<string, object>> values) =>
        string.Join(
            ", ",
            values.Select(pair =>
                $"{pair.Key[(pair.Key.LastIndexOf('.') + 1)..]} = "
                + (
                    pair.Value is double number
                        ? Short(Rounded(number, 5))
                        : pair.Value as string ?? Cases.TomlText.Value(pair.Value)
                )
            )
        );

    public static bool Same(string a, string b) => string.Equals(a, b, StringComparison.OrdinalIgnoreCase);

    /// <summary>The fewest edits that turn one word into the other, in any letter case.</summary>
    public static int Distance(string a, string b)
    {
        var row = Enumerable.Range(0, b.Length + 1).ToArray();
        foreach (var letter in a.Take(200))
        {
            var diagonal = row[0]++;
            for (var j = 1; j <= b.Length; j++)
            {
                var changed = diagonal + (char.ToLowerInvariant(letter) == char.ToLowerInvariant(b[j - 1]) ? 0 : 1);
                diagonal = row[j];
                row[j] = Math.Min(changed, 1 + Math.Min(row[j], row[j - 1]));
            }
        }

        return row[^1];
    }
}
