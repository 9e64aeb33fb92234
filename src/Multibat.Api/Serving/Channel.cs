using System.Runtime.InteropServices;
using System.Text.Json;
using Multibat.Api.Storage;

namespace Multibat.Api.Serving;

/// <summary>What a request gives back: values, and tables by name.</summary>
internal sealed record Reply(object? Value = null, Dictionary<string, Table>? Tables = null);

/// <summary>
/// The server's side of the stream that docs/architecture.md describes: a line of JSON for each message, and after it
/// the bytes of its numeric columns. Several threads may send.
/// </summary>
internal sealed class Channel(Stream output)
{
    private static readonly JsonSerializerOptions Json = new()
    {
        PropertyNamingPolicy = JsonNamingPolicy.SnakeCaseLower,
        NumberHandling = System.Text.Json.Serialization.JsonNumberHandling.AllowNamedFloatingPointLiterals,
    };

    private readonly Lock gate = new();

    public void Send(string kind, object? value, Dictionary<string, Table>? tables = null)
    {
        using var body = new MemoryStream();
        object[] Describe(KeyValuePair<string, Array> column) =>
            column.Value switch
            {
                double[] values => Put(column.Key, "<f8", values),
                int[] values => Put(column.Key, "<i4", values),
                int?[] values => Put(column.Key, "<f8", Array.ConvertAll(values, value => value ?? double.NaN)),
                long[] values => Put(column.Key, "<i8", values),
                byte[] values => Put(column.Key, "u1", values),
                bool[] values => Put(column.Key, "?", values),
                var texts => [column.Key, "text", texts],
            };
        object[] Put<T>(string name, string type, T[] values)
            where T : struct
        {
            body.Write(MemoryMarshal.AsBytes(values.AsSpan()));
            return [name, type, values.Length];
        }

        var described = (tables ?? []).ToDictionary(pair => pair.Key, pair => pair.Value.Select(Describe).ToList());
        var head = JsonSerializer.SerializeToUtf8Bytes(
            new
            {
                Kind = kind,
                Value = value,
                Tables = described,
                Bytes = body.Length,
            },
            Json
        );
        lock (gate)
        {
            output.Write([.. head, (byte)'\n']);
            body.WriteTo(output);
            output.Flush();
        }
    }
}
