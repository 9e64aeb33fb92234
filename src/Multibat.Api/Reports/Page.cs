using System.Net;
using System.Text.Json;
using System.Text.Json.Serialization;
using Multibat.Api.Storage;
using Multibat.Api.Text;

namespace Multibat.Api.Reports;

/// <summary>
/// One offline HTML file. All data, the user's text among it, is JSON that the page's script shows as text.
/// </summary>
internal static partial class Page
{
    public static void Write(string path, string title, IEnumerable<Section> sections) =>
        AtomicFile.WriteText(
            path,
            $"""
            <!doctype html>
            <html lang="en">
            <head>
            <meta charset="utf-8">
            <meta name="viewport" content="width=device-width, initial-scale=1">
            <meta http-equiv="Content-Security-Policy"
              content="default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:">
            <link rel="icon" href="data:,">
            <title>{WebUtility.HtmlEncode(title)}</title>
            <style>{Embedded.Read("page/page.css")}</style>
            </head>
            <body>
            <h1>{WebUtility.HtmlEncode(title)}</h1>
            <noscript>This report needs JavaScript.</noscript>
            <main></main>
            <script type="application/json" id="data">{Data(sections)}</script>
            <script>
            {string.Concat(
                new[] { "dom", "charts", "volumes", "page" }.Select(name => Embedded.Read($"page/{name}.js"))
            )}
            </script>
            </body>
            </html>

            """
        );

    public static string Data(IEnumerable<Section> sections) =>
        JsonSerializer.Serialize(sections, Json.Default.IEnumerableSection);

    /// <summary>Generated at build time, as reflection would take longer than a small run.</summary>
    [JsonSourceGenerationOptions(
        JsonSerializerDefaults.Web,
        DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull,
        Converters = [typeof(ShortNumbers)],
        GenerationMode = JsonSourceGenerationMode.Metadata
    )]
    [JsonSerializable(typeof(IEnumerable<Section>))]
    private sealed partial class Json : JsonSerializerContext;

    /// <summary>Seven digits are more than a picture shows, and what is not finite is null.</summary>
    private sealed class ShortNumbers : JsonConverter<double>
    {
        public override double Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
            reader.GetDouble();

        public override void Write(Utf8JsonWriter writer, double value, JsonSerializerOptions options) =>
            writer.WriteRawValue(
                double.IsFinite(value)
                    ? value.ToString("G7", System.Globalization.CultureInfo.InvariantCulture)
                    : "null",
                skipInputValidation: true
            );
    }
}
