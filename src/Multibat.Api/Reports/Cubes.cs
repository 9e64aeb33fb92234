using System.IO.Compression;

namespace Multibat.Api.Reports;

/// <summary>Grids of voxels, made small enough for a page.</summary>
internal static class Cubes
{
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

    /// <summary>The phases of a grid, with no fields yet.</summary>
    public static Slices Phases(string name, Shape shape, double voxelSize, ReadOnlyMemory<Phase> phases, int most)
    {
        var (thin, voxels) = Thin(shape, most);
        double[] size = [shape.X * voxelSize * 1e6, shape.Y * voxelSize * 1e6, shape.Z * voxelSize * 1e6];
        return new Slices(
            name,
            thin,
            size,
            [],
            [new Cube("Phase", "", 0, 6, [Zip(Array.ConvertAll(voxels, voxel => (byte)phases.Span[voxel]))])]
        );
    }

    /// <summary>One scale serves all times. Null if the field exists nowhere.</summary>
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
