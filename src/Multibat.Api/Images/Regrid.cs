namespace Multibat.Api.Images;

/// <summary>Moves phases from one grid to another.</summary>
internal static class Regrid
{
    /// <summary>Nearest-neighbour resampling to the smallest side.</summary>
    public static (Shape, Phase[]) Resample(Shape shape, Phase[] phases, double[] sides)
    {
        int[] Sources(int count, double side)
        {
            var fine = (int)Math.Min(1e6, Math.Round(count * side / sides.Min()));
            return [.. Enumerable.Range(0, fine).Select(k => (int)((k + 0.5) * count / fine))];
        }

        var xs = Sources(shape.X, sides[0]);
        var ys = Sources(shape.Y, sides[1]);
        var zs = Sources(shape.Z, sides[2]);
        var cubic = new Shape(xs.Length, ys.Length, zs.Length);
        return (
            cubic,
            cubic.Equals(shape) ? phases : Build(cubic, (x, y, z) => phases[shape.Index(xs[x], ys[y], zs[z])])
        );
    }

    /// <summary>Ties go to each phase in turn, so that the fractions do not drift.</summary>
    public static (Shape, Phase[]) Coarsen((Shape Shape, Phase[] Phases) fine, int factor)
    {
        var shape = new Shape(fine.Shape.X / factor, fine.Shape.Y / factor, fine.Shape.Z / factor);
        if (shape.Count == 0)
        {
            throw new InputException(
                $"Downsampling by {factor} leaves nothing of {fine.Shape} voxels. Use a smaller factor.",
                "electrode.downsample"
            );
        }

        var counts = new int[Math.Max(3, (int)fine.Phases.Max()) + 1];
        var ties = 0;
        Phase Majority(int x, int y, int z)
        {
            Array.Clear(counts);
            for (var k = 0; k < factor * factor * factor; k++)
            {
                counts[
                    (int)
                        fine.Phases[
                            fine.Shape.Index(
                                (x * factor) + (k % factor),
                                (y * factor) + (k / factor % factor),
                                (z * factor) + (k / (factor * factor))
                            )
                        ]
                ]++;
            }

            var most = counts.Max();
            var first = Array.IndexOf(counts, most);
            var last = Array.LastIndexOf(counts, most);
            return (Phase)(first == last || ties++ % 2 == 0 ? first : last);
        }

        return factor == 1 ? fine : (shape, Build(shape, Majority));
    }

    /// <summary>The chosen axis becomes z, and the others follow it in cyclic order.</summary>
    public static (Shape, Phase[]) Turn((Shape Shape, Phase[] Phases) image, int axis)
    {
        int[] lengths = [image.Shape.X, image.Shape.Y, image.Shape.Z];
        int[] strides = [1, image.Shape.X, image.Shape.X * image.Shape.Y];
        var (u, v, w) = ((axis + 1) % 3, (axis + 2) % 3, axis % 3);
        var shape = new Shape(lengths[u], lengths[v], lengths[w]);
        return axis == 2
            ? image
            : (
                shape,
                Build(shape, (x, y, z) =>
                    image.Phases[(x * strides[u]) + (y * strides[v]) + ((axis < 3 ? z : shape.Z - 1 - z) * strides[w])]
                )
            );
    }

    private static Phase[] Build(Shape shape, Func<int, int, int, Phase> phaseAt)
    {
        Grid.require("electrode.size", "Holding", 3, shape);
        var phases = new Phase[shape.Count];
        for (var (z, voxel) = (0, 0); z < shape.Z; z++)
        {
            for (var y = 0; y < shape.Y; y++)
            {
                for (var x = 0; x < shape.X; x++)
                {
                    phases[voxel++] = phaseAt(x, y, z);
                }
            }
        }

        return phases;
    }
}
