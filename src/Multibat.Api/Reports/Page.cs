using System.IO.Compression;
using System.Net;
using System.Text.Json;
using System.Text.Json.Serialization;
using Multibat.Api.Storage;
using Multibat.Api.Text;

namespace Multibat.Api.Reports;

/// <summary>A line, dots, or with <paramref name="Top"/> a band. <paramref name="X"/> holds one array for each of its chart's x axes.</summary>
internal sealed record Curve(string Name, double[]?[] X, double[] Y, string Style = "line", double? Shade = null, double[]? Top = null);

/// <summary>The page offers a choice if there are several x axes.</summary>
internal sealed record Chart(string Title, string[] X, string Y, IReadOnlyList<Curve> Curves, bool LogY = false);

/// <summary>A grid of bytes, gzipped. For a field, 0 is no value and 1 to 255 run from Low to High.</summary>
internal sealed record Cube(string Name, string Unit, double Low, double High, IReadOnlyList<byte[]> Frames);

/// <summary>Cubes on one grid: the phases first, then any fields at some times. Sizes are in µm.</summary>
internal sealed record Slices(string Name, int[] Shape, double[] Size, double[] Times, IReadOnlyList<Cube> Cubes);

internal sealed record Section(string Title)
{
    public string? Text { get; init; }

    /// <summary>The first row is the heading.</summary>
    public IEnumerable<string[]>? Table { get; init; }

    public IEnumerable<Chart>? Charts { get; init; }

    /// <summary>Drawn in 3D, with a mark at <see cref="Marker"/> in µm.</summary>
    public Slices? Solid { get; init; }

    public double[]? Marker { get; init; }

    public IReadOnlyList<Slices>? Slices { get; init; }

    public string? Code { get; init; }
}

/// <summary>One offline HTML file. All data, the user's text among it, is JSON that the page's script shows as text.</summary>
internal static class Page
{
    private static readonly JsonSerializerOptions Json = new(JsonSerializerDefaults.Web) { DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull, Converters = { new ShortNumbers() } };

    public static void Write(string path, string title, IEnumerable<Section> sections) => AtomicFile.WriteText(path, $"""
        <!doctype html>
        <html lang="en">
        <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:">
        <link rel="icon" href="data:,">
        <title>{WebUtility.HtmlEncode(title)}</title>
        <style>{Words.Resource("page/page.css")}</style>
        </head>
        <body>
        <h1>{WebUtility.HtmlEncode(title)}</h1>
        <noscript>This report needs JavaScript.</noscript>
        <main></main>
        <script type="application/json" id="data">{Data(sections)}</script>
        <script>
        {string.Concat(new[] { "dom", "charts", "volumes", "page" }.Select(name => Words.Resource($"page/{name}.js")))}
        </script>
        </body>
        </html>

        """);

    public static string Data(IEnumerable<Section> sections) => JsonSerializer.Serialize(sections, Json);

    /// <summary>The voxels that a grid shows when thinned to at most so many.</summary>
    public static (int[] Shape, int[] Voxels) Thin(Shape shape, int most)
    {
        var stride = 1;
        int Count(int length) => (length + stride - 1) / stride;
        while ((long)Count(shape.X) * Count(shape.Y) * Count(shape.Z) > most)
        {
            stride++;
        }

        // The last voxel is kept on each axis, as the plated lithium lies in the last slice.
        int[] Along(int length) => [.. Enumerable.Range(0, Count(length)).Select(k => (int)Math.Round(k * (length - 1.0) / Math.Max(1, Count(length) - 1)))];
        var (xs, ys, zs) = (Along(shape.X), Along(shape.Y), Along(shape.Z));
        var voxels = new int[xs.Length * ys.Length * zs.Length];
        for (var row = 0; row < ys.Length * zs.Length; row++)
        {
            var start = shape.Index(0, ys[row % ys.Length], zs[row / ys.Length]);
            for (var x = 0; x < xs.Length; x++)
            {
                voxels[(row * xs.Length) + x] = start + xs[x];
            }
        }

        return ([xs.Length, ys.Length, zs.Length], voxels);
    }

    /// <summary>The phases of a grid, with no fields yet.</summary>
    public static Slices Phases(string name, Shape shape, double voxelSize, ReadOnlyMemory<Phase> phases, int most)
    {
        var (thin, voxels) = Thin(shape, most);
        double[] size = [shape.X * voxelSize * 1e6, shape.Y * voxelSize * 1e6, shape.Z * voxelSize * 1e6];
        return new Slices(name, thin, size, [], [new Cube("Phase", "", 0, 6, [Zip(Array.ConvertAll(voxels, voxel => (byte)phases.Span[voxel]))])]);
    }

    public static byte[] Zip(byte[] bytes)
    {
        using var zipped = new MemoryStream();
        using (var zip = new GZipStream(zipped, CompressionLevel.Optimal))
        {
            zip.Write(bytes);
        }

        return zipped.ToArray();
    }

    /// <summary>Seven digits are more than a picture shows, and what is not finite is null.</summary>
    private sealed class ShortNumbers : JsonConverter<double>
    {
        public override double Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) => reader.GetDouble();

        public override void Write(Utf8JsonWriter writer, double value, JsonSerializerOptions options) =>
            writer.WriteRawValue(double.IsFinite(value) ? value.ToString("G7", System.Globalization.CultureInfo.InvariantCulture) : "null", skipInputValidation: true);
    }
}
