using System.Text.RegularExpressions;
using Multibat.Api.Text;
using Tomlyn.Parsing;
using Tomlyn.Syntax;

namespace Multibat.Api.Cases;

/// <summary>Reads TOML as people write it, into entries with dotted keys.</summary>
internal static partial class TomlParser
{
    public static Dictionary<string, Entry> Entries(string text, string name)
    {
        // The parser descends by recursion, and is slow on huge input.
        if (text.Length > 4 << 20 || text.Aggregate((Now: 0, Most: 0), (depth, c) => (Math.Max(0, depth.Now + (c is '[' or '{' ? 1 : c is ']' or '}' ? -1 : 0)), Math.Max(depth.Most, depth.Now))).Most > 32)
        {
            throw new InputException($"{name} is beyond the limits of a case file: 4 MB, and brackets 32 deep. Put long tables into CSV files.");
        }

        var syntax = ParseSyntax(Tidy(text), name);
        var flat = new Dictionary<string, Entry>(StringComparer.OrdinalIgnoreCase);
        void Add(string prefix, KeyValueSyntax pair)
        {
            var key = prefix + NameOf(pair.Key!);
            var origin = $"{name} line {pair.Key!.Span.Start.Line + 1}";
            if (pair.Value is InlineTableSyntax table && (table.Items.Any() || key.EndsWith(".plating", StringComparison.OrdinalIgnoreCase)))
            {
                Mark(key, origin);
                table.Items.ToList().ForEach(item => Add(key + ".", item.KeyValue!));
            }
            else if (pair.Value is not InlineTableSyntax && !flat.TryAdd(key, new Entry(key, ValueOf(pair.Value!, origin), origin, flat.Count)))
            {
                throw new InputException($"{origin}: {key} is given twice, also in {flat[key].Origin}. Remove one.", key);
            }
        }

        // A table that switches something on does so even if it is empty.
        void Mark(string key, string origin)
        {
            if (Words.Same(key, "reduction") || key.EndsWith("electrode.plating", StringComparison.OrdinalIgnoreCase))
            {
                flat.TryAdd(key, new Entry(key, true, origin, flat.Count));
            }
        }

        syntax.KeyValues.ToList().ForEach(pair => Add("", pair));
        foreach (var table in syntax.Tables)
        {
            var (title, origin) = (NameOf(table.Name!), $"{name} line {table.Name!.Span.Start.Line + 1}");
            if (table is TableArraySyntax)
            {
                throw new InputException($"{origin}: [[{title}]] is not part of a case. Write [{title}].");
            }

            Mark(title, origin);
            table.Items.ToList().ForEach(pair => Add(title + ".", pair));
        }

        return flat;
    }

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

        foreach (var problem in syntax.Diagnostics.Where(message => message.Kind == DiagnosticMessageKind.Error))
        {
            var line = text.Split('\n').ElementAtOrDefault(problem.Span.Start.Line) ?? "";
            var hint = line.Contains('\\') ? "Write paths with /, or in single quotes."
                : line.AsSpan().ContainsAny("“”„‘’") ? "Use straight quotes."
                : CommaInNumber().IsMatch(line) ? "Write numbers with a decimal point, and without grouping."
                : "A line is key = value, with text in quotes.";
            throw new InputException($"{name} line {problem.Span.Start.Line + 1} is not valid TOML: {problem.Message.Split('\n')[0].TrimEnd('.')}. {hint}");
        }

        return syntax;
    }

    /// <summary>Mends what people type and TOML forbids, where it can only mean one thing.</summary>
    private static string Tidy(string text)
    {
        var keys = UnitInKey().Replace(text, match => "_um" + (match.Length > 3 ? "2" : ""));
        return CapitalBoolean().Replace(DecimalComma().Replace(keys, "$1.$2"), match => match.Value.ToLowerInvariant());
    }

    private static string NameOf(KeySyntax key)
    {
        static string Part(BareKeyOrStringValueSyntax? part) => part is BareKeySyntax bare ? bare.Key!.Text! : ((StringValueSyntax)part!).Value!;
        return string.Join('.', key.DotKeys.Select(item => Part(item.Key)).Prepend(Part(key.Key)));
    }

    private static object ValueOf(ValueSyntax value, string origin) => value switch
    {
        IntegerValueSyntax integer => (double)integer.Value,
        FloatValueSyntax number => number.Value,
        BooleanValueSyntax boolean => boolean.Value,
        StringValueSyntax text => text.Value ?? "",
        ArraySyntax array => array.Items.Select(item => ValueOf(item.Value!, origin)).ToArray(),
        InlineTableSyntax table => table.Items.DistinctBy(item => NameOf(item.KeyValue!.Key!), StringComparer.OrdinalIgnoreCase)
            .ToDictionary(item => NameOf(item.KeyValue!.Key!), item => ValueOf(item.KeyValue!.Value!, origin), StringComparer.OrdinalIgnoreCase),
        _ => throw new InputException($"{origin}: a date or time is no value of a case. Give times in seconds."),
    };

    [GeneratedRegex(@"_[µμ]m[²2]?(?=""?[ \t]*=)")]
    private static partial Regex UnitInKey();

    [GeneratedRegex(@"(?m)^([ \t]*[\w.]+[ \t]*=[ \t]*-?(?:0|[0-9]+(?!,[0-9]{3}\b))),([0-9]+(?:[eE][-+]?[0-9]+)?[ \t]*(?:#.*)?)$")]
    private static partial Regex DecimalComma();

    [GeneratedRegex(@"(?m)(?<==[ \t]{0,8})(?:True|False|TRUE|FALSE)(?=[ \t]*(?:#.*)?$)")]
    private static partial Regex CapitalBoolean();

    [GeneratedRegex("[0-9],[0-9]")]
    private static partial Regex CommaInNumber();
}
