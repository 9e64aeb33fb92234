using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>
/// Reads typed values from a document, over a layer of defaults from presets and BPX files. It notes each value
/// that it used, so that the case can be written out whole and that any other key is known to be wrong.
/// </summary>
internal sealed partial class Reader(Document document, Inputs inputs)
{
    public const string EditionKey = "edition";

    private readonly Dictionary<string, Entry> given = document.Entries.ToDictionary(
        entry => entry.Key,
        StringComparer.OrdinalIgnoreCase
    );
    private readonly Dictionary<string, Entry> layer = new(StringComparer.OrdinalIgnoreCase);
    private readonly HashSet<string> asked = new(StringComparer.OrdinalIgnoreCase);

    public Inputs Inputs => inputs;

    /// <summary>Which defaults the case has. Without the key, those of the first release.</summary>
    public Edition Edition =>
        Number(EditionKey, 1) switch
        {
            1 => Edition.First,
            2 => Edition.Second,
            _ => throw Error(EditionKey, "must be 1 or 2. A later edition needs a later version of Multibat."),
        };

    /// <summary>Each value that was used, in the order of reading.</summary>
    public OrderedDictionary<string, object> Resolved { get; } = new(StringComparer.OrdinalIgnoreCase);

    /// <summary>The parameters that some value refers to.</summary>
    public HashSet<string> UsedParameters { get; } = new(StringComparer.OrdinalIgnoreCase);

    /// <summary>The notes that arose while reading, each once.</summary>
    public List<Diagnostic> Notes { get; } = [];

    /// <summary>Every key that was looked for.</summary>
    public IReadOnlySet<string> Asked => asked;

    public void Note(DiagnosticKind kind, string text)
    {
        if (kind.Say(text) is var note && !Notes.Contains(note))
        {
            Notes.Add(note);
        }
    }

    /// <summary>
    /// Sets the default of a key, such as from a preset or a BPX file. A later default replaces an earlier one.
    /// </summary>
    public void Underlay(string key, object value, string origin) => layer[key] = new Entry(key, value, origin, 0);

    /// <summary>Whether the case itself gives the key, or anything inside it.</summary>
    public bool Gives(string key) => given.ContainsKey(key) || given.Keys.Any(other => Document.IsUnder(other, key));

    /// <summary>
    /// Whether the case gives the key, anything inside it, or a value that contains it, such as the CSV file that a
    /// table's x comes from.
    /// </summary>
    public bool GivesAnyOf(string key) =>
        Gives(key) || given.Values.Any(entry => entry.Value is not bool && Document.IsUnder(key, entry.Key));

    /// <summary>Whether a key has the value that a file gives it, also where a resolved case repeats that.</summary>
    public bool IsFromFile(string key) =>
        layer.TryGetValue(key, out var laid) && (!given.TryGetValue(key, out var own) || Equals(own.Value, laid.Value));

    public IEnumerable<Entry> Under(string table) => document.Under(table);

    /// <summary>The names of the tables inside a table, whether the case or a default gives them.</summary>
    public List<string> Names(string table) =>
        [
            .. layer
                .Keys.Concat(document.Under(table).Select(entry => entry.Key))
                .Where(key => Document.IsUnder(key, table))
                .Select(key => key[(table.Length + 1)..].Split('.')[0].ToLowerInvariant())
                .Distinct()
                .Order(StringComparer.Ordinal),
        ];

    /// <summary>Whether the case or a default under it has the key, or a table under that key.</summary>
    public bool Has(string key)
    {
        asked.Add(key);
        return Gives(key) || layer.ContainsKey(key) || layer.ContainsKey(key + ".x");
    }

    /// <summary>
    /// Whether the second of two keys that say the same thing applies. The case's own goes before a default.
    /// </summary>
    public bool Prefers(string first, string second)
    {
        asked.UnionWith([first, second]);
        return Gives(first) && Gives(second)
            ? throw Error(second, $"cannot stand beside {first}. Remove one.")
            : !Gives(first) && (Gives(second) || layer.ContainsKey(second));
    }

    /// <summary>The value as it was written, or null.</summary>
    public object? Raw(string key)
    {
        asked.Add(key);
        var value = (given.GetValueOrDefault(key) ?? layer.GetValueOrDefault(key))?.Value;
        if (value is not null)
        {
            Resolved[key] = value;
        }

        return value;
    }

    public double? OptionalNumber(string key) => Raw(key) is { } value ? AsNumber(key, value) : null;

    public double Number(string key, double fallback) => OptionalNumber(key) ?? Keep(key, fallback);

    /// <summary>A length that the case gives in micrometres, in metres.</summary>
    public double Length(string key, double fallback) => Units.micrometres(Number(key, Words.Micrometres(fallback)));

    public int? OptionalInteger(string key) => OptionalNumber(key) is { } number ? AsInteger(key, number) : null;

    public int Integer(string key, int fallback) => AsInteger(key, Number(key, fallback));

    public bool Flag(string key, bool fallback) =>
        (Raw(key) ?? Keep(key, fallback)) is bool flag ? flag : throw Error(key, "must be true or false.");

    public string? OptionalText(string key) =>
        Raw(key) is { } value ? Fill(key, value as string ?? throw Error(key, "must be text in quotes.")) : null;

    /// <summary>The index of the value among the choices.</summary>
    public int Choice(string key, int fallback, params string[] choices)
    {
        var text = OptionalText(key) ?? Keep(key, choices[fallback]);
        var index = Array.FindIndex(choices, choice =>
            Words.Same(choice, TextFile.PlainSpaces(text).Trim().Replace('_', '-').Replace(' ', '-'))
        );
        return index >= 0
            ? index
            : throw Error(
                key,
                $"is \"{text}\", but must be one of {string.Join(", ", choices.Select(choice => $"\"{choice}\""))}."
            );
    }

    /// <summary>A list of numbers; a single number counts as a list of one.</summary>
    public double[]? Numbers(string key) =>
        Raw(key) is { } value ? [.. (value as object[] ?? [value]).Select(item => AsNumber(key, item))] : null;

    /// <summary>A table of keys, each with [low, high].</summary>
    public List<Core.Range> Ranges(string table)
    {
        Raw(table);
        return
        [
            .. Under(table)
                .Select(entry =>
                    Numbers(entry.Key) is [var low, var high]
                        ? new Core.Range(entry.Key[(table.Length + 1)..], low, high)
                        : throw Error(entry.Key, "must be [low, high].")
                ),
        ];
    }

    /// <summary>An absolute path. The resolved case holds it too, so that it runs from any folder.</summary>
    public string? FilePath(string key)
    {
        if (Raw(key) is not { } raw)
        {
            return null;
        }

        // A file that has braces in its own name is taken as it is.
        var written = inputs.Resolve(raw as string ?? throw Error(key, "must be a path in quotes."));
        Resolved[key] = written;
        return Path.Exists(written) ? written : inputs.Resolve(Fill(key, (string)raw));
    }

    /// <summary>Replaces each {name} by that parameter.</summary>
    public string Fill(string key, string text, bool bracketed = false) =>
        !text.Contains('{')
            ? text
            : Placeholder()
                .Replace(text, match =>
                {
                    var name = "parameters." + match.Groups[1].Value.Trim();
                    UsedParameters.Add(name);
                    return given.GetValueOrDefault(name)?.Value switch
                    {
                        double number => bracketed && number < 0 ? $"({Words.Exact(number)})" : Words.Exact(number),
                        string word => word,
                        _ => throw Error(
                            key,
                            $"refers to {match.Value}, but {name} is not a number or a text of this case. "
                                + "Add it under [parameters]."
                        ),
                    };
                });

    /// <summary>Records a value in the resolved case, and returns it.</summary>
    public T Keep<T>(string key, T value)
        where T : notnull
    {
        Resolved[key] = value;
        return value;
    }

    public int AsInteger(string key, double number) =>
        Math.Abs(number - Math.Round(number)) < 1e-9 && Math.Abs(number) <= int.MaxValue
            ? (int)Math.Round(number)
            : throw Error(key, $"must be a whole number within ±2147483647, but is {Words.Short(number)}.");

    public double AsNumber(string key, object value) =>
        (value is string text ? Words.Number(Fill(key, text)) ?? Computed(key, text) : value as double?) is { } number
        && double.IsFinite(number)
            ? number
            : throw Error(key, $"must be a finite number, but is {TomlText.Value(value)}.");

    public static InputException Error(string key, string problem) => new($"{key} {problem}", key);

    /// <summary>The error with the place that its key came from.</summary>
    public InputException Locate(InputException error)
    {
        var entry = given.GetValueOrDefault(error.Key)
            ?? Under(error.Key).FirstOrDefault()
            ?? layer.GetValueOrDefault(error.Key);
        return entry is null ? error : new InputException($"{entry.Origin}: {error.Message}", "");
    }

    /// <summary>Runs some work, and adds to an input error the place that its key came from.</summary>
    public T Located<T>(Func<T> work)
    {
        try
        {
            return work();
        }
        catch (InputException error) when (error.Key.Length > 0)
        {
            throw Locate(error);
        }
    }

    /// <summary>The same for work without a result.</summary>
    public void Located(Action work) =>
        Located(() =>
        {
            work();
            return true;
        });

    /// <summary>The entries that nothing looked for.</summary>
    public IEnumerable<Entry> Unused() => given.Values.Where(entry => !asked.Contains(entry.Key));

    /// <summary>The value of arithmetic on parameters, such as "0.35**{exponent}".</summary>
    private double? Computed(string key, string text) =>
        text.Contains('{') && PropertyModule.parse(Fill(key, text, bracketed: true)) is { IsOk: true } parsed
            ? parsed.ResultValue.Constant.OrNull()
            : null;

    [GeneratedRegex(@"\{([^{}]+)\}")]
    private static partial Regex Placeholder();
}
