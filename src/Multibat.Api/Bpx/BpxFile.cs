using System.Text.Json;
using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>One value of a BPX file: a double, a string, the x and y of a table, or null for anything else.</summary>
internal sealed record BpxValue(string Section, string Name, object? Value);

/// <summary>Reads the values of a Battery Parameter eXchange file of version 0.x or 1.x.</summary>
internal static partial class BpxFile
{
    /// <summary>Names match whatever their letter case, spacing and way of writing powers.</summary>
    public static string Normal(string name) =>
        Ignored()
            .Replace(
                name.ToLowerInvariant()
                    .Replace('²', '2')
                    .Replace('³', '3')
                    .Replace('¹', '1')
                    .Replace('⁻', '-')
                    .Replace("ization", "isation"),
                ""
            );

    public static IReadOnlyList<BpxValue> Read(string path) => Parse(TextFile.Read(path), path);

    public static IReadOnlyList<BpxValue> Parse(string text, string path)
    {
        var values = new List<BpxValue>();
        void Walk(string section, JsonElement element)
        {
            foreach (var property in element.EnumerateObject())
            {
                var value = property.Value;
                if (
                    value.ValueKind == JsonValueKind.Object
                    && Table(value) is null
                    && Normal(property.Name) != "validation"
                )
                {
                    Walk(
                        section.Length == 0 || Normal(section) == "parameterisation"
                            ? property.Name
                            : $"{section}/{property.Name}",
                        value
                    );
                }
                else if (value.ValueKind != JsonValueKind.Null)
                {
                    values.Add(
                        new BpxValue(
                            section,
                            property.Name,
                            value.ValueKind switch
                            {
                                JsonValueKind.Number => value.GetDouble(),
                                JsonValueKind.String => value.GetString(),
                                JsonValueKind.Object => Table(value),
                                _ => null,
                            }
                        )
                    );
                }
            }
        }

        try
        {
            using var json = JsonDocument.Parse(
                text,
                new JsonDocumentOptions { AllowTrailingCommas = true, CommentHandling = JsonCommentHandling.Skip }
            );
            Walk("", json.RootElement);
        }
        catch (Exception error) when (error is JsonException or InvalidOperationException or FormatException)
        {
            var place = error is JsonException { LineNumber: { } line } ? $" line {line + 1}" : "";
            throw new InputException(
                $"{path}{place} is not a valid BPX file: {error.Message.Split(" LineNumber")[0]} BPX is JSON, "
                    + "with decimal points and straight quotes."
            );
        }

        var twice = values
            .GroupBy(value => (Normal(value.Section), Normal(value.Name)))
            .FirstOrDefault(group => group.Count() > 1);
        if (twice is not null)
        {
            throw new InputException($"{path} gives {twice.First().Section}/{twice.First().Name} twice. Remove one.");
        }

        var version = values.Find(value => Normal(value.Section) == "header" && Normal(value.Name) == "bpx")?.Value
            ?? throw new InputException($"{path} is not a BPX file: it has no Header with a BPX version.");
        var written = version is double number ? Words.Exact(number) : version.ToString()!.Trim();
        return written.Split('.')[0] is "0" or "1"
            ? values
            : throw new InputException(
                $"{path} is BPX version {written}, and only versions 0.x and 1.x can be read. Export it as 1.x."
            );
    }

    private static Tuple<double[], double[]>? Table(JsonElement element)
    {
        double[]? Column(string name) =>
            element
                .EnumerateObject()
                .Where(property => Words.Same(property.Name, name) && property.Value.ValueKind == JsonValueKind.Array)
                .Select(property => property.Value.EnumerateArray().Select(item => item.GetDouble()).ToArray())
                .FirstOrDefault();
        return Column("x") is { } x && Column("y") is { } y ? Tuple.Create(x, y) : null;
    }

    [GeneratedRegex(@"[\s^_]")]
    private static partial Regex Ignored();
}
