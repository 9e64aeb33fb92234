using System.Text.Json;

namespace Multibat.Api.Serving;

/// <summary>One request to the server, with its values as a case holds them.</summary>
internal sealed class Request(Dictionary<string, object> values)
{
    public string Verb => Text("do");

    /// <summary>The keys to change in the case.</summary>
    public IEnumerable<KeyValuePair<string, object>> Set =>
        values.GetValueOrDefault("set") as Dictionary<string, object> ?? [];

    /// <summary>The case, given as a path or as tables, with those keys changed.</summary>
    public Case Case =>
        Set.Aggregate(
            values["case"] is Dictionary<string, object> tables
                ? Case.FromTables(tables, Text("folder"))
                : Case.Load(Text("case")),
            (study, pair) => study.With(pair.Key, pair.Value)
        );

    public static Request Parse(string line)
    {
        using var json = JsonDocument.Parse(line);
        return new((Dictionary<string, object>)Plain(json.RootElement));
    }

    public string? OptionalText(string name) => values.GetValueOrDefault(name) as string;

    public string Text(string name) => OptionalText(name) ?? throw new InputException($"{name} must be a text.");

    public double? Number(string name) =>
        values.GetValueOrDefault(name) is { } value
            ? value as double? ?? throw new InputException($"{name} must be a number.")
            : null;

    public double[]? Numbers(string name) => (values.GetValueOrDefault(name) as object[])?.Cast<double>().ToArray();

    public bool Flag(string name) => values.GetValueOrDefault(name) is true;

    /// <summary>A key whose value is null is not given.</summary>
    private static object Plain(JsonElement element) =>
        element.ValueKind switch
        {
            JsonValueKind.Object => element
                .EnumerateObject()
                .Where(pair => pair.Value.ValueKind != JsonValueKind.Null)
                .ToDictionary(pair => pair.Name, pair => Plain(pair.Value)),
            JsonValueKind.Array => element.EnumerateArray().Select(Plain).ToArray(),
            JsonValueKind.Number => element.GetDouble(),
            JsonValueKind.True or JsonValueKind.False => element.GetBoolean(),
            _ => element.ToString(),
        };
}
