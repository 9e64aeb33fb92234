using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Reads the [protocol] table.</summary>
internal static partial class ProtocolSection
{
    private const string Key = "protocol.steps";

    public static IEnumerable<ProtocolStep> Read(Reader reader)
    {
        var steps = Steps(reader, reader.Raw(Key) ?? Array.Empty<object>(), out var written);
        reader.Keep(Key, written);
        if (reader.OptionalNumber("cell.area_m2") is { } area)
        {
            Require.positive("cell.area_m2", area);
            var spread = steps.Distinct().ToDictionary(step => step, step => Protocol.onArea(area, step));
            steps = [.. steps.Select(step => spread[step])];
        }

        return Protocol.repeatedly(reader.Integer("protocol.repeat", 1), steps);
    }

    /// <summary>
    /// Steps as text, or as { repeat = 3, steps = [...] }. They are written back with their files' full paths.
    /// </summary>
    private static List<ProtocolStep> Steps(Reader reader, object raw, out object written)
    {
        written = raw;
        switch (raw)
        {
            case object[] items:
                var (steps, texts) = (new List<ProtocolStep>(), new object[items.Length]);
                for (var k = 0; k < items.Length && steps.Count <= 1_000_000; k++)
                {
                    steps.AddRange(Steps(reader, items[k], out texts[k]));
                }

                written = texts;
                return steps;
            case IReadOnlyDictionary<string, object> block
                when block.TryGetValue("steps", out var inner) && block.Count == (block.ContainsKey("repeat") ? 2 : 1):
                var count = block.GetValueOrDefault("repeat", 1.0);
                var once = Steps(reader, inner, out var innerText);
                written = new Dictionary<string, object> { ["repeat"] = count, ["steps"] = innerText };
                return [.. Protocol.repeatedly(reader.AsInteger(Key, reader.AsNumber(Key, count)), once)];
            case string label
                when label.StartsWith("<regulated ", StringComparison.Ordinal)
                    || label.StartsWith("<profile ", StringComparison.Ordinal):
                return [reader.Inputs.Attached<ProtocolStep>(Key, label)];
            case string text:
                var full = text;
                ProtocolStep Follow(string name)
                {
                    var path = reader.Inputs.Resolve(name);
                    reader.Inputs.Referenced[path] = true;
                    full = FileOfStep().Replace(text, match => reader.Inputs.Resolve(match.Value));
                    return reader.Inputs.Load("profile", path, () => CsvInputs.Profile(CsvTable.Read(path), path));
                }

                var step = ProtocolText.parse(Interop.Function<string, ProtocolStep>(Follow), reader.Fill(Key, text));
                written = full;
                return step.IsOk ? [step.ResultValue] : throw new InputException(step.ErrorValue, Key);
            default:
                throw Reader.Error(Key, "must be a list of steps in quotes, or of { repeat = 3, steps = [...] }.");
        }
    }

    [GeneratedRegex(
        @"(?<=^\s*follow\s+['""]?)[^'""\s].*?\.[a-z]+(?=['""]?(?:\s|$))",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    public static partial Regex FileOfStep();
}
