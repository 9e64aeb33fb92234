using System.Text.Json;
using System.Text.Json.Nodes;
using Multibat.Api.Cases;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// What a folder has been asked for, as state/study.json holds it. It only grows, so ids never change.
/// </summary>
/// <param name="Model">The digest of the reduced model that was given; null if none was.</param>
/// <param name="Generations">The cases that added runs, in order.</param>
/// <param name="Batches">How all runs are stored.</param>
internal sealed record Ledger(string? Model, IReadOnlyList<Generation> Generations, IReadOnlyList<Batch> Batches)
{
    /// <summary>The format version of the ledger. Tables and archives have their own.</summary>
    private const int Version = 2;

    /// <summary>
    /// Reads a folder's ledger from its text; null if that belongs to a case or to files that are gone.
    /// </summary>
    public static Ledger? Parse(string text, string root, Plan present)
    {
        var path = Path.Combine(root, StudyFolder.LedgerName);
        try
        {
            var json = JsonNode.Parse(text)!;
            Format.Require(json[Format.Key]?.ToString(), path, Version);
            return json["identity"] is { } identity
                ? FirstFormat.Migrate(root, identity.ToString(), present)
                : new(
                    (string?)json["model"],
                    [.. json["cases"]!.AsArray().Select(node => ReadGeneration(node!))],
                    [.. json["batches"]!.AsArray().Select(node => ReadBatch(node!))]
                );
        }
        catch (Exception error)
            when (error is JsonException or InvalidOperationException or NullReferenceException or FormatException)
        {
            throw new InputException(
                $"{path} is damaged, so the runs of {root} cannot be told apart. Restore it, or choose another folder."
            );
        }
    }

    /// <summary>
    /// The ledger as JSON. A batch is a list of numbers: its structure, its model or −1, its origin, and then its runs.
    /// </summary>
    public override string ToString()
    {
        static JsonArray List(IEnumerable<JsonNode?> items) => [.. items];
        static JsonObject Case(Generation generation) =>
            new()
            {
                ["case"] = generation.Case,
                ["defaults"] = List(generation.Defaults.Select(key => (JsonNode)key)),
                ["files"] = new JsonObject(
                    generation.Files.Select(file => KeyValuePair.Create(file.Key, (JsonNode?)file.Value))
                ),
            };
        static JsonArray Numbers(Batch batch) =>
            List(
                batch
                    .Runs.Prepend(batch.Origin)
                    .Prepend(batch.Model ?? -1)
                    .Prepend(batch.Structure)
                    .Select(number => (JsonNode)number)
            );
        return new JsonObject
        {
            [Format.Key] = Version,
            ["model"] = Model,
            ["cases"] = List(Generations.Select(Case)),
            ["batches"] = List(Batches.Select(Numbers)),
        }.ToJsonString();
    }

    private static Generation ReadGeneration(JsonNode node) =>
        new(
            (string)node["case"]!,
            [.. node["defaults"]!.AsArray().Select(key => (string)key!)],
            node["files"]!.AsObject().ToDictionary(file => file.Key, file => (string)file.Value!)
        );

    private static Batch ReadBatch(JsonNode node) =>
        node.AsArray().Select(number => (int)number!).ToArray()
            is [var structure, var model, var origin, .. { Length: > 0 } runs]
            ? new(runs, structure, model < 0 ? null : model, origin)
            : throw new FormatException();
}
