using System.Collections.Immutable;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>
/// A value and where it came from. It is a double, bool, string, object[] or, in an array, a dictionary.
/// </summary>
internal sealed record Entry(string Key, object Value, string Origin, int Order);

/// <summary>An immutable TOML document as dotted keys, which match in any letter case.</summary>
internal sealed class Document
{
    private readonly ImmutableDictionary<string, Entry> entries;
    private readonly int next;

    private Document(ImmutableDictionary<string, Entry> entries, int next) =>
        (this.entries, this.next) = (entries, next);

    public static Document Empty { get; } =
        new(ImmutableDictionary.Create<string, Entry>(StringComparer.OrdinalIgnoreCase), 0);

    /// <summary>In the order of the file.</summary>
    public IEnumerable<Entry> Entries => entries.Values.OrderBy(entry => entry.Order);

    public static Document Parse(string text, string name)
    {
        var flat = TomlParser.Entries(text, name);
        return new(Empty.entries.AddRange(flat), flat.Count);
    }

    /// <summary>Parses a TOML value. Text that is no valid value is returned as it is.</summary>
    public static object ParseValue(string text)
    {
        try
        {
            var entries = Parse("value = " + text, "").Entries.ToList();
            return entries is [{ Key: "value" } single]
                ? single.Value
                : entries.ToDictionary(
                    entry => entry.Key[Math.Min("value.".Length, entry.Key.Length)..],
                    entry => entry.Value
                );
        }
        catch (InputException)
        {
            return text;
        }
    }

    public Entry? Find(string key) => entries.GetValueOrDefault(key);

    /// <summary>The entries inside a table.</summary>
    public IEnumerable<Entry> Under(string table) =>
        entries.Values.Where(entry => IsUnder(entry.Key, table)).OrderBy(entry => entry.Order);

    public bool Has(string key) => entries.ContainsKey(key) || entries.Keys.Any(other => IsUnder(other, key));

    /// <summary>Replaces a key, and whatever lay inside it.</summary>
    public Document With(string key, object value, string origin)
    {
        var order = Find(key)?.Order ?? next;
        var cleared = Without(key).entries;
        value = value is IReadOnlyDictionary<string, object> { Count: 0 } && IsSwitch(key) ? true : value;
        return value is IReadOnlyDictionary<string, object> table
            ? table.Aggregate(new Document(cleared, next), (document, pair) =>
                document.With($"{key}.{pair.Key}", pair.Value, origin)
            )
            : new Document(cleared.Add(key, new Entry(key, value, origin, order)), next + 1);
    }

    public Document Without(string key) =>
        new(entries.RemoveRange(entries.Keys.Where(other => Words.Same(other, key) || IsUnder(other, key))), next);

    /// <summary>Whether a table switches something on, which it does even if it is empty.</summary>
    public static bool IsSwitch(string key) =>
        key.ToLowerInvariant()
            is "reduction"
                or "counter_electrode"
                or "electrode.plating"
                or "counter_electrode.plating";

    public static bool IsUnder(string key, string table) =>
        key.Length > table.Length
        && key[table.Length] == '.'
        && key.StartsWith(table, StringComparison.OrdinalIgnoreCase);
}
