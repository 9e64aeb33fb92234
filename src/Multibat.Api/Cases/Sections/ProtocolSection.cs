using System.Text.RegularExpressions;
using Multibat.Api.Cyclers;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Reads the [protocol] table.</summary>
internal static partial class ProtocolSection
{
    private const string Key = "protocol.steps";

    /// <summary>The most rounds of a repeat that has a limit and no count.</summary>
    private const double MostRounds = 1000;

    /// <summary>A list is read no further once its repeats have expanded to more steps than this.</summary>
    private const int MostSteps = 1_000_000;

    public static IEnumerable<ProtocolStep> Read(Reader reader)
    {
        var steps = Steps(reader, reader.Raw(Key) ?? Array.Empty<object>(), out var written);
        reader.Keep(Key, written);
        var until = reader.OptionalText("protocol.until");
        var count = reader.Integer("protocol.repeat", until is null ? 1 : (int)MostRounds);
        return count == 1 && until is null ? steps : Repeated(count, until, steps);
    }

    [GeneratedRegex(
        @"(?<=^\s*follow\s+['""]?)[^'""\s].*?\.[a-z]+(?=['""]?(?:\s|$))",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    public static partial Regex FileOfStep();

    private static IEnumerable<ProtocolStep> Repeated(int count, string? until, List<ProtocolStep> steps) =>
        Protocol.cyclically(count, until is null ? Enumerable.Empty<Cutoff>() : ProtocolText.cutoffs(until), steps);

    /// <summary>Steps as text or as tables. They are written back with their files' full paths.</summary>
    private static List<ProtocolStep> Steps(Reader reader, object raw, out object written)
    {
        written = raw;
        switch (raw)
        {
            case object[] items:
                var steps = new List<ProtocolStep>();
                var texts = new object[items.Length];
                for (var k = 0; k < items.Length && steps.Count <= MostSteps; k++)
                {
                    steps.AddRange(Steps(reader, items[k], out texts[k]));
                }

                written = texts;
                return steps;
            case IReadOnlyDictionary<string, object> table when table.ContainsKey("steps"):
                var block = Checked(table, "repeat", "until", "steps");
                block.TryAdd("repeat", block.ContainsKey("until") ? MostRounds : 1.0);
                var once = Steps(reader, block["steps"], out var inner);
                block["steps"] = inner;
                written = block;
                var count = reader.AsInteger(Key, reader.AsNumber(Key, block["repeat"]));
                return [.. Repeated(count, Text(reader, block, "until"), once)];
            case IReadOnlyDictionary<string, object> table when table.ContainsKey("follow"):
                var given = Checked(table, "follow", "time", "current", "discharge", "for", "until");
                var path = reader.Inputs.Resolve(Text(reader, given, "follow")!);
                given["follow"] = reader.Inputs.Resolve((string)given["follow"]);
                written = given;
                var ends = new[] { "for", "until" }
                    .Where(given.ContainsKey)
                    .Select(key => $" {key} {Text(reader, given, key)}");
                return [Parsed("Follow log.csv" + string.Concat(ends), _ => Follow(reader, path, given))];
            case string label
                when label.StartsWith("<regulated ", StringComparison.Ordinal)
                    || label.StartsWith("<profile ", StringComparison.Ordinal):
                return [reader.Inputs.Attached<ProtocolStep>(Key, label)];
            case string text:
                var step = Parsed(reader.Fill(Key, text), name => Follow(reader, reader.Inputs.Resolve(name), []));
                written = FileOfStep().Replace(text, match => reader.Inputs.Resolve(match.Value));
                return [step];
            default:
                throw Reader.Error(
                    Key,
                    "must be a list of steps in quotes, of { repeat = 3, steps = [...] } "
                        + "or of { follow = \"log.csv\" }."
                );
        }
    }

    private static ProtocolStep Parsed(string text, Func<string, ProtocolStep> follow) =>
        ProtocolText.parse(Interop.Function(follow), text) is var step && step.IsOk
            ? step.ResultValue
            : throw new InputException(step.ErrorValue, Key);

    /// <summary>A table's entries in the order of the keys that it may have.</summary>
    private static Dictionary<string, object> Checked(
        IReadOnlyDictionary<string, object> table,
        params string[] keys
    ) =>
        table.Keys.FirstOrDefault(key => !keys.Contains(key, StringComparer.OrdinalIgnoreCase)) is { } unknown
            ? throw Reader.Error(Key, $"has a table with the key {unknown}. It may have {string.Join(", ", keys)}.")
            : keys.SelectMany(
                    key => table.Where(pair => Words.Same(pair.Key, key)).Take(1),
                    (key, pair) => (key, pair.Value)
                )
                .ToDictionary();

    private static string? Text(Reader reader, Dictionary<string, object> table, string key) =>
        table.TryGetValue(key, out var value)
            ? reader.Fill(
                Key,
                value as string ?? throw Reader.Error(Key, $"has a table whose {key} must be text in quotes.")
            )
            : null;

    private static ProtocolStep Follow(Reader reader, string path, Dictionary<string, object> given)
    {
        var time = Text(reader, given, "time");
        var current = Text(reader, given, "current");
        int? discharge = Text(reader, given, "discharge")?.Trim().ToLowerInvariant() switch
        {
            null => null,
            "positive" => 1,
            "negative" => -1,
            var other => throw Reader.Error(
                Key,
                $"has discharge = \"{other}\", which must be \"positive\" or \"negative\"."
            ),
        };

        // Edition 1's fixed sign holds only for a step written as text, as the first release had no steps written as
        // tables.
        var infersSigns = given.Count > 0 || reader.Edition.InfersLogSigns;
        reader.Inputs.Referenced[path] = true;
        var followed = reader.Inputs.Load($"profile {infersSigns} {discharge} {time}\n{current}", path, () =>
            FollowedLog.Of(new CyclerLog(path, TextFile.Read(path), time, current), infersSigns, discharge)
        );
        reader.Note(Codes.logRead, followed.Note);
        return followed.Step;
    }
}
