using Multibat.Api.Storage;

namespace Multibat.Api.Reports;

/// <summary>The page of <c>analyze --report</c>.</summary>
internal static class StructureReport
{
    /// <summary>The most voxels of the page's view. A larger image is thinned.</summary>
    private const int MostVoxels = 2_500_000;

    public static void Write(Characteristics found, string path, string title)
    {
        AtomicFile.Check(path);
        var (m, um) = (found.Measures, found.Measures.VoxelSize * 1e6);
        Curve Steps(string name, IEnumerable<double> values, double start) =>
            new(
                name,
                [
                    [.. values.Select((_, k) => (start + k) * um)],
                ],
                [.. values]
            );
        Curve[] ByAxis(Axes<Microsoft.FSharp.Collections.FSharpList<double>> values, double start) =>
            [Steps("x", values.X, start), Steps("y", values.Y, start), Steps("z", values.Z, start)];
        IEnumerable<Curve> Sizes(string name, PhaseMeasures phase) =>
            phase.Sizes?.Value.Coverage is { } points
                ?
                [
                    new(
                        name,
                        [
                            [.. points.Select(point => point.Item1 * 1e6)],
                        ],
                        [.. points.Select(point => point.Item2)]
                    ),
                ]
                : [];
        var view = Cubes.Phases("Electrode", m.Shape, m.VoxelSize, found.Electrode.Phases, MostVoxels);
        Page.Write(
            path,
            title,
            [
                new("Structure")
                {
                    Text = $"{m.Shape} voxels of {Characteristics.Show(um, "")} µm.",
                    Solid = view,
                    Slices = [view],
                },
                new("Distributions")
                {
                    Charts =
                    [
                        new(
                            "Through-plane profile",
                            ["z (µm)"],
                            "Volume fraction",
                            [Steps("Pores", m.Pores.Profile, 0.5), Steps("Solid", m.Solid.Profile, 0.5)]
                        ),
                        new(
                            "Continuous size distribution",
                            ["Radius (µm)"],
                            "Volume share at least so large",
                            [.. Sizes("Pores", m.Pores), .. Sizes("Particles", m.Solid)]
                        ),
                        new("Chords of the pores", ["Length (µm)"], "Share of chords", ByAxis(m.Pores.Chords, 1)),
                        new("Chords of the solid", ["Length (µm)"], "Share of chords", ByAxis(m.Solid.Chords, 1)),
                        new(
                            "Two-point correlation of the pores",
                            ["Distance (µm)"],
                            "Probability",
                            ByAxis(m.Correlation, 0)
                        ),
                    ],
                },
                new("Measures")
                {
                    Table = found
                        .Rows()
                        .Select(row => new[] { row.Name, Characteristics.Show(row.Value, row.Missing) })
                        .Prepend(["Measure", "Value"]),
                },
            ]
        );
    }
}
