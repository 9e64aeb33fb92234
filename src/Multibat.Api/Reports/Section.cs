namespace Multibat.Api.Reports;

/// <summary>
/// A line, a marked one, dots, rings, or with <paramref name="Top"/> a band. <paramref name="X"/> holds one array for
/// each of its chart's x axes.
/// </summary>
internal sealed record Curve(
    string Name,
    double[]?[] X,
    double[] Y,
    string Style = "line",
    double? Shade = null,
    double[]? Top = null
)
{
    /// <summary>The place of its colour, if that is not the curve's own.</summary>
    public int? Colour { get; init; }
}

/// <summary>The page offers a choice if there are several x axes.</summary>
internal sealed record Chart(string Title, string[] X, string Y, IReadOnlyList<Curve> Curves, bool LogY = false)
{
    /// <summary>What it shows in place of curves.</summary>
    public ColourMap? Map { get; init; }
}

/// <summary>Values on a grid, with x fastest.</summary>
internal sealed record ColourMap(double[] X, double[] Y, double[] Values, string Unit);

/// <summary>A grid of bytes, gzipped. For a field, 0 is no value and 1 to 255 run from Low to High.</summary>
internal sealed record Cube(string Name, string Unit, double Low, double High, IReadOnlyList<byte[]> Frames);

/// <summary>Cubes on one grid: the phases first, then any fields at some times. Sizes are in µm.</summary>
internal sealed record Slices(string Name, int[] Shape, double[] Size, double[] Times, IReadOnlyList<Cube> Cubes)
{
    /// <summary>By axis, the planes that the cubes hold one after the other, if not the whole grid.</summary>
    public int[][]? Planes { get; init; }
}

/// <summary>A part of a page, as its script reads it.</summary>
internal sealed record Section(string Title)
{
    /// <summary>A sentence that stands out above the text.</summary>
    public string? Answer { get; init; }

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
