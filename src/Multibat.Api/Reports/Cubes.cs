using System.IO.Compression;

namespace Multibat.Api.Reports;

/// <summary>Grids of voxels, made small enough for a page.</summary>
internal static class Cubes
{
    /// <summary>
    /// Thins a grid evenly to at most <paramref name="most"/> voxels, and gives its new shape and their indices.
    /// </summary>
    private static (int[] Shape, int[] Voxels) Thin(Shape shape, int most)
    {
        var stride = 1;
        int Count(int length) => (length + stride - 1) / stride;
        while ((long)Count(shape.X) * Count(shape.Y) * Count(shape.Z) > most)
        {
            stride++;
        }

        // The last voxel is kept on each axis, as the plated lithium lies in the last slice.
        int[] Along(int length) =>
            [
                .. Enumerable
                    .Range(0, Count(length))
                    .Select(k => (int)Math.Round(k * (length - 1.0) / Math.Max(1, Count(length) - 1))),
            ];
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

    /// <summary>
    /// The phases of a grid at its full resolution, and the indices of the voxels that are shown. Of a grid with more
    /// than <paramref name="most"/> voxels, only evenly spread planes across each axis are shown.
    /// </summary>
    public static (Slices View, int[] Voxels) Cut(
        string name,
        Shape shape,
        double voxelSize,
        ReadOnlyMemory<Phase> phases,
        int most
    )
    {
        int[] sides = [shape.X, shape.Y, shape.Z];
        int[] strides = [1, shape.X, shape.X * shape.Y];
        var count = (int)Math.Max(1, most / sides.Sum(side => (long)shape.Count / side));
        var planes =
            shape.Count <= most
                ? null
                : Array.ConvertAll(sides, side =>
                    Enumerable.Range(0, count).Select(k => (int)((k + 0.5) * side / count)).Distinct().ToArray()
                );
        IEnumerable<int> Plane(int normal, int depth)
        {
            var (u, v) = normal == 2 ? (0, 1) : (2, 1 - normal);
            return Enumerable
                .Range(0, sides[u] * sides[v])
                .Select(k => (depth * strides[normal]) + (k % sides[u] * strides[u]) + (k / sides[u] * strides[v]));
        }

        int[] voxels =
        [
            .. planes?.SelectMany((depths, normal) => depths.SelectMany(depth => Plane(normal, depth)))
                ?? Enumerable.Range(0, shape.Count),
        ];
        return (View(name, shape, voxelSize, phases, (sides, voxels)) with { Planes = planes }, voxels);
    }

    /// <summary>The phases of a thinned grid, with no fields yet.</summary>
    public static Slices Phases(string name, Shape shape, double voxelSize, ReadOnlyMemory<Phase> phases, int most) =>
        View(name, shape, voxelSize, phases, Thin(shape, most));

    private static Slices View(
        string name,
        Shape shape,
        double voxelSize,
        ReadOnlyMemory<Phase> phases,
        (int[] Shape, int[] Voxels) shown
    )
    {
        var (thin, voxels) = shown;
        double[] size = [shape.X * voxelSize * 1e6, shape.Y * voxelSize * 1e6, shape.Z * voxelSize * 1e6];
        return new Slices(
            name,
            thin,
            size,
            [],
            [new Cube("Phase", "", 0, 6, [Zip(Array.ConvertAll(voxels, voxel => (byte)phases.Span[voxel]))])]
        );
    }

    /// <summary>
    /// A field at several times as bytes, on one scale for all times. Null if it has no finite value.
    /// </summary>
    public static Cube? Quantise((string Name, string Unit) field, List<double[]> frames)
    {
        var (low, high) = frames
            .SelectMany(frame => frame)
            .Where(double.IsFinite)
            .Aggregate((Low: double.PositiveInfinity, High: double.NegativeInfinity), (range, value) =>
                (Math.Min(range.Low, value), Math.Max(range.High, value))
            );
        byte Level(double value) =>
            (byte)(
                double.IsNaN(value) ? 0
                : high > low ? 1.5 + (254 * (value - low) / (high - low))
                : 128
            );
        return low > high
            ? null
            : new Cube(
                field.Name,
                field.Unit,
                low,
                high,
                [.. frames.Select(frame => Zip(Array.ConvertAll(frame, Level)))]
            );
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
}
