using System.Text;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Writes dotted keys as TOML that <see cref="Document"/> reads back the same.</summary>
internal static class TomlText
{
    private static readonly string[] Tables =
    [
        "electrode",
        "counter_electrode",
        "cell",
        "materials",
        "reactions",
        "parameters",
        "protocol",
        "solver",
        "sweep",
        "reduction",
        "output",
        .. Aims.Tables,
    ];

    public static string Of(IEnumerable<KeyValuePair<string, object>> values)
    {
        static string TableOf(string key) =>
            key.Split('.') is ["materials", var material, _, ..] ? "materials." + material : key.Split('.')[0];
        var text = new StringBuilder();
        foreach (var edition in values.Where(pair => pair.Key == Reader.EditionKey))
        {
            text.Append(edition.Key).Append(" = ").Append(Value(edition.Value)).Append('\n');
        }

        foreach (
            var table in values
                .Where(pair => pair.Key != Reader.EditionKey)
                .GroupBy(pair => TableOf(pair.Key))
                .OrderBy(table => Array.IndexOf(Tables, table.Key.Split('.')[0]))
                .ThenBy(table => table.Key.Contains('.'))
        )
        {
            if (table.First() is { Key: Measurements.Measurement.Key, Value: object[] list })
            {
                text.AppendJoin(
                    "",
                    list.Cast<IReadOnlyDictionary<string, object>>()
                        .Select(own =>
                            $"\n[[{table.Key}]]\n"
                            + string.Concat(own.Select(pair => $"{Key(pair.Key)} = {Value(pair.Value)}\n"))
                        )
                );
                continue;
            }

            text.Append(text.Length == 0 ? "[" : "\n[").Append(table.Key).Append("]\n");
            var inner = table
                .Where(pair => pair.Key.Length > table.Key.Length)
                .Select(pair => (Name: pair.Key[(table.Key.Length + 1)..], pair.Value));

            // The names in a sweep are themselves dotted keys, and stay whole.
            foreach (
                var group in inner.GroupBy(pair =>
                    table.Key is "sweep" or "parameters" ? pair.Name : pair.Name.Split('.')[0]
                )
            )
            {
                var parts = group
                    .Where(pair => pair.Name != group.Key)
                    .ToDictionary(pair => pair.Name[(group.Key.Length + 1)..], pair => pair.Value);
                text.Append(Key(group.Key))
                    .Append(" = ")
                    .Append(Value(parts.Count > 0 ? parts : group.First().Value))
                    .Append('\n');
            }
        }

        return text.ToString();
    }

    public static string Value(object value) =>
        value switch
        {
            double.NaN => "nan",
            double.PositiveInfinity => "inf",
            double.NegativeInfinity => "-inf",
            double number => Number(number),
            bool flag => flag ? "true" : "false",
            object[] items => $"[{string.Join(", ", items.Select(Value))}]",
            IReadOnlyDictionary<string, object> table =>
                $"{{ {string.Join(", ", table.Select(pair => $"{Key(pair.Key)} = {Value(pair.Value)}"))} }}",
            _ => $"\"{string.Concat(((string)value).Select(Escaped))}\"",
        };

    /// <summary>A finite number. A very large one is written as a float, as TOML's integers are limited.</summary>
    private static string Number(double number)
    {
        var text = Words.Exact(number).Replace("E", "e");
        return Math.Abs(number) >= 1e15 && !text.Contains('e') ? text + ".0" : text;
    }

    private static string Escaped(char c) =>
        c is '"' or '\\' ? "\\" + c
        : char.IsControl(c) ? $"\\u{(int)c:X4}"
        : c.ToString();

    private static string Key(string name) =>
        name.Length > 0 && name.All(c => char.IsAsciiLetterOrDigit(c) || c is '_' or '-') ? name : Value(name);
}
