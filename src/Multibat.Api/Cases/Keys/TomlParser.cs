using System.Text.RegularExpressions;
using Multibat.Api.Text;
using Tomlyn.Parsing;
using Tomlyn.Syntax;

namespace Multibat.Api.Cases;

/// <summary>Reads TOML as people write it, into entries with dotted keys.</summary>
internal static partial class TomlParser
{
    /// <summary>The longest case file, as the parser is slow on huge input.</summary>
    private const int MostCharacters = 4 << 20;

    /// <summary>The deepest nesting of brackets, as the parser descends by recursion.</summary>
    private const int DeepestNesting = 32;

    public static Dictionary<string, Entry> Entries(string text, string name)
    {
        if (text.Length > MostCharacters || NestingDepth(text) > DeepestNesting)
        {
            throw new InputException(
                $"{name} is beyond the limits of a case file: 4 MB, and brackets 32 deep. "
                    + "Put long tables into CSV files."
            );
        }

        var syntax = ParseSyntax(Tidy(text), name);
        var flat = new Dictionary<string, Entry>(StringComparer.OrdinalIgnoreCase);
        void Put(string key, object value, string origin)
        {
            if (!flat.TryAdd(key, new Entry(key, value, origin, flat.Count)))
            {
                throw new InputException(
                    $"{origin}: {key} is given twice, also in {flat[key].Origin}. Remove one.",
                    key
                );
            }
        }

        void MarkSwitch(string key, string origin)
        {
            if (Document.IsSwitch(key))
            {
                flat.TryAdd(key, new Entry(key, true, origin, flat.Count));
            }
        }

        void Add(string prefix, KeyValueSyntax pair)
        {
            var key = prefix + NameOf(pair.Key!);
            var origin = $"{name} line {pair.Key!.Span.Start.Line + 1}";
            if (pair.Value is InlineTableSyntax table)
            {
                MarkSwitch(key, origin);
                foreach (var item in table.Items)
                {
                    Add(key + ".", item.KeyValue!);
                }
            }
            else
            {
                Put(key, ValueOf(pair.Value!, origin), origin);
            }
        }

        foreach (var pair in syntax.KeyValues)
        {
            Add("", pair);
        }

        foreach (var table in syntax.Tables)
        {
            var title = NameOf(table.Name!);
            var origin = $"{name} line {table.Name!.Span.Start.Line + 1}";
            var list = flat.Values.FirstOrDefault(entry =>
                entry.Value is object[] and [.., Dictionary<string, object>]
                && (Words.Same(entry.Key, title) || Document.IsUnder(title, entry.Key))
            );
            if (table is not TableArraySyntax && list is null)
            {
                MarkSwitch(title, origin);
                foreach (var pair in table.Items)
                {
                    Add(title + ".", pair);
                }
            }
            else if (list is not null)
            {
                flat[list.Key] = list with { Value = Nest(list.Value, title[list.Key.Length..], table, origin) };
            }
            else
            {
                var isList =
                    Words.Same(title, "protocol.steps")
                    || Words.Same(title, Measurements.Measurement.Key)
                    || Document.IsUnder(title, "sweep");
                if (!isList)
                {
                    throw new InputException(
                        $"{origin}: [[{title}]] makes a list of tables, and {title} is one table. Write [{title}]."
                    );
                }

                Put(title, Nest(null, "", table, origin), origin);
            }
        }

        return flat;
    }

    /// <summary>The deepest nesting of brackets and braces around any character, those in quotes included.</summary>
    private static int NestingDepth(string text)
    {
        var depth = 0;
        var deepest = 0;
        foreach (var character in text)
        {
            deepest = Math.Max(deepest, depth);
            if (character is '[' or '{')
            {
                depth++;
            }
            else if (character is ']' or '}' && depth > 0)
            {
                depth--;
            }
        }

        return deepest;
    }

    /// <summary>
    /// A value with a table put at a path inside it, such as ".steps". A path leads through a list's last table.
    /// </summary>
    private static object Nest(object? into, string path, TableSyntaxBase table, string origin)
    {
        if (path.Length == 0)
        {
            var own = Pairs(table.Items, origin);
            return table is TableArraySyntax ? (object[])[.. into as object[] ?? [], own] : own;
        }

        if (into is object[] and [.. var earlier, var last])
        {
            return (object[])[.. earlier, Nest(last, path, table, origin)];
        }

        var (pairs, key) = (
            into as Dictionary<string, object> ?? new(StringComparer.OrdinalIgnoreCase),
            path.Split('.')[1]
        );
        pairs[key] = Nest(pairs.GetValueOrDefault(key), path[(key.Length + 1)..], table, origin);
        return pairs;
    }

    private static Dictionary<string, object> Pairs(IEnumerable<KeyValueSyntax> pairs, string origin) =>
        pairs
            .DistinctBy(pair => NameOf(pair.Key!), StringComparer.OrdinalIgnoreCase)
            .ToDictionary(
                pair => NameOf(pair.Key!),
                pair => ValueOf(pair.Value!, origin),
                StringComparer.OrdinalIgnoreCase
            );

    private static DocumentSyntax ParseSyntax(string text, string name)
    {
        DocumentSyntax syntax;
        try
        {
            syntax = SyntaxParser.Parse(text, name, true);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            throw new InputException($"{name} is not valid TOML: {error.Message}");
        }

        if (syntax.Diagnostics.FirstOrDefault(message => message.Kind == DiagnosticMessageKind.Error) is { } problem)
        {
            var line = text.Split('\n').ElementAtOrDefault(problem.Span.Start.Line) ?? "";
            var hint =
                line.Contains('\\') ? "Write paths with /, or in single quotes."
                : line.AsSpan().ContainsAny("“”„‘’") ? "Use straight quotes."
                : CommaInNumber().IsMatch(line) ? "Write numbers with a decimal point, and without grouping."
                : "A line is key = value, with text in quotes.";
            throw new InputException(
                $"{name} line {problem.Span.Start.Line + 1} is not valid TOML: "
                    + $"{problem.Message.Split('\n')[0].TrimEnd('.')}. {hint}"
            );
        }

        return syntax;
    }

    /// <summary>Mends what people type and TOML forbids, where it can only mean one thing.</summary>
    private static string Tidy(string text)
    {
        var spaced = OutsideQuotes().Replace(text, match => match.Length == 1 ? " " : match.Value);
        var keys = UnitInKey().Replace(spaced, match => "_um" + (match.Length > 3 ? "2" : ""));
        return CapitalBoolean().Replace(DecimalComma().Replace(keys, "$1.$2"), match => match.Value.ToLowerInvariant());
    }

    private static string NameOf(KeySyntax key)
    {
        static string Part(BareKeyOrStringValueSyntax? part) =>
            part is BareKeySyntax bare ? bare.Key!.Text! : ((StringValueSyntax)part!).Value!;
        return string.Join('.', key.DotKeys.Select(item => Part(item.Key)).Prepend(Part(key.Key)));
    }

    private static object ValueOf(ValueSyntax value, string origin) =>
        value switch
        {
            IntegerValueSyntax integer => (double)integer.Value,
            FloatValueSyntax number => number.Value,
            BooleanValueSyntax boolean => boolean.Value,
            StringValueSyntax text => text.Value ?? "",
            ArraySyntax array => array.Items.Select(item => ValueOf(item.Value!, origin)).ToArray(),
            InlineTableSyntax table => Pairs(table.Items.Select(item => item.KeyValue!), origin),
            _ => throw new InputException($"{origin}: a date or time is no value of a case. Give times in seconds."),
        };

    [GeneratedRegex(@"_[µμ]m[²2]?(?=""?[ \t]*=)")]
    private static partial Regex UnitInKey();

    [GeneratedRegex(
        @"(?m)^([ \t]*[\w.]+[ \t]*=[ \t]*-?(?:0|[0-9]+(?!,[0-9]{3}\b))),([0-9]+(?:[eE][-+]?[0-9]+)?[ \t]*(?:#.*)?)$"
    )]
    private static partial Regex DecimalComma();

    [GeneratedRegex(@"(?m)(?<==[ \t]{0,8})(?:True|False|TRUE|FALSE)(?=[ \t]*(?:#.*)?$)")]
    private static partial Regex CapitalBoolean();

    /// <summary>A non-breaking space, or the text or comment in which one stays as it is.</summary>
    [GeneratedRegex(@"""(?:[^""\\\n]|\\.)*""|'[^'\n]*'|#.+|[\u00A0\u202F]")]
    private static partial Regex OutsideQuotes();

    [GeneratedRegex("[0-9],[0-9]")]
    private static partial Regex CommaInNumber();
}
