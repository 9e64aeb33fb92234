using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>An image and how to read it: crop, label, resample to cubes, downsample, and turn to z.</summary>
internal sealed record ImageRequest(string Path, ImageOptions Options, bool RestIsActive)
{
    public static readonly string[] Axes = ["x", "y", "z", "-x", "-y", "-z"];

    public Electrode Load(Action<string> note)
    {
        var labels = new Labels(Options);
        var axis = Array.IndexOf(Axes, Options.ThroughAxis.Trim().ToLowerInvariant());
        if (axis < 0)
        {
            throw new InputException($"The through-plane axis is \"{Options.ThroughAxis}\", but must be one of {string.Join(", ", Axes)}.", "electrode.through_axis");
        }

        Require.within("electrode.downsample", 1, 1000, Options.Downsample);
        var volume = VolumeFile.Read(Path, Options);
        var (shape, phases) = Label(volume, labels);
        var sides = Sides(volume);
        if (volume.Note is not null)
        {
            note(volume.Note);
        }

        if (labels.AreDefault && phases.Contains(Phase.Plated))
        {
            note($"{System.IO.Path.GetFileName(Path)} has no labels, so its value 2 is taken as plated lithium. If it is binder, set labels = {{ pore = 0, active = 1, binder = 2 }}.");
        }

        (shape, phases) = Turn(Coarsen(Resample(shape, phases, sides), Options.Downsample), axis);
        return ElectrodeModule.ofPhases(shape, Units.micrometres(sides.Min() * Options.Downsample), phases);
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

    /// <summary>Nearest-neighbour resampling to the smallest side.</summary>
    private static (Shape, Phase[]) Resample(Shape shape, Phase[] phases, double[] sides)
    {
        int[] Sources(int count, double side)
        {
            var fine = (int)Math.Min(1e6, Math.Round(count * side / sides.Min()));
            return [.. Enumerable.Range(0, fine).Select(k => (int)((k + 0.5) * count / fine))];
        }

        var (xs, ys, zs) = (Sources(shape.X, sides[0]), Sources(shape.Y, sides[1]), Sources(shape.Z, sides[2]));
        var cubic = new Shape(xs.Length, ys.Length, zs.Length);
        return (cubic, cubic.Equals(shape) ? phases : Build(cubic, (x, y, z) => phases[shape.Index(xs[x], ys[y], zs[z])]));
    }

    /// <summary>Ties go to each phase in turn, so that the fractions do not drift.</summary>
    private static (Shape, Phase[]) Coarsen((Shape Shape, Phase[] Phases) fine, int factor)
    {
        var shape = new Shape(fine.Shape.X / factor, fine.Shape.Y / factor, fine.Shape.Z / factor);
        if (shape.Count == 0)
        {
            throw new InputException($"Downsampling by {factor} leaves nothing of {fine.Shape} voxels. Use a smaller factor.", "electrode.downsample");
        }

        var (counts, ties) = (new int[4], 0);
        Phase Majority(int x, int y, int z)
        {
            Array.Clear(counts);
            for (var k = 0; k < factor * factor * factor; k++)
            {
                counts[(int)fine.Phases[fine.Shape.Index((x * factor) + (k % factor), (y * factor) + (k / factor % factor), (z * factor) + (k / (factor * factor)))]]++;
            }

            var most = counts.Max();
            var (first, last) = (Array.IndexOf(counts, most), Array.LastIndexOf(counts, most));
            return (Phase)(first == last || ties++ % 2 == 0 ? first : last);
        }

        return factor == 1 ? fine : (shape, Build(shape, Majority));
    }

    /// <summary>The chosen axis becomes z, and the others follow it in cyclic order.</summary>
    private static (Shape, Phase[]) Turn((Shape Shape, Phase[] Phases) image, int axis)
    {
        int[] lengths = [image.Shape.X, image.Shape.Y, image.Shape.Z];
        int[] strides = [1, image.Shape.X, image.Shape.X * image.Shape.Y];
        var (u, v, w) = ((axis + 1) % 3, (axis + 2) % 3, axis % 3);
        var shape = new Shape(lengths[u], lengths[v], lengths[w]);
        return axis == 2 ? image : (shape, Build(shape, (x, y, z) => image.Phases[(x * strides[u]) + (y * strides[v]) + ((axis < 3 ? z : shape.Z - 1 - z) * strides[w])]));
    }

    private (Shape, Phase[]) Label(Volume volume, Labels labels)
    {
        (int First, int Count) Span((int First, int End)? crop, int length, char axis) => crop switch
        {
            null => (0, length),
            var (first, end) when first >= 0 && first < end && end <= length => (first, end - first),
            var (first, end) => throw new InputException($"The crop [{first}, {end}] along {axis} must rise within 0 to {length}: {Path} has {volume.Shape} voxels in x, y and z.", $"electrode.crop.{axis}"),
        };
        var (xs, ys, zs) = (Span(Options.CropX, volume.Shape.X, 'x'), Span(Options.CropY, volume.Shape.Y, 'y'), Span(Options.CropZ, volume.Shape.Z, 'z'));
        var (stray, previous, phase) = (new SortedSet<double>(), double.NaN, Phase.Pore);
        var rest = RestIsActive && Options.Active is null && !labels.AreDefault;
        Phase PhaseAt(int x, int y, int z)
        {
            var value = volume[x + xs.First, y + ys.First, z + zs.First];
            if (value != previous)
            {
                var found = labels.Of(value) ?? (rest && !double.IsNaN(value) ? Phase.Active : null);
                (previous, phase) = (value, found ?? Phase.Pore);
                _ = found is null && stray.Count < 9 && stray.Add(value);
            }

            return phase;
        }

        var shape = new Shape(xs.Count, ys.Count, zs.Count);
        var phases = Build(shape, PhaseAt);
        var listed = string.Join(", ", stray.Take(8).Select(value => double.IsNaN(value) ? "not-a-number" : Words.Short(value))) + (stray.Count > 8 ? " and more" : "");
        return stray.Count == 0 ? (shape, phases)
            : throw new InputException($"{Path} holds values that have no label: {listed}. Label each as pore, active, plated or binder, as in labels = {{ pore = 0, active = \"1-255\" }}.", "electrode.labels");
    }

    private double[] Sides(Volume volume)
    {
        const string Key = "electrode.voxel_size_um";
        if (Options.VoxelSizeUm is not { Count: 3 } && volume.Spacing is { } stated && stated.Max() > 1.01 * stated.Min())
        {
            var sides = string.Join(", ", stated.Select(Words.Short));
            throw new InputException($"{Path} says that its voxels are not cubes, but {string.Join(" x ", stated.Select(Words.Short))} µm. To resample them, give all three sides: voxel_size_um = [{sides}], or --voxel-size-um {sides.Replace(" ", "")}.", Key);
        }

        // TIFF keeps a resolution in single precision, so only six digits are the user's.
        double[] given = Options.VoxelSizeUm switch
        {
            [var side] => [side, side, side],
            [var x, var y, var z] => [x, y, z],
            null when volume.Spacing is [var x, _, _] => [.. Enumerable.Repeat(Words.Number(Words.Short(x))!.Value, 3)],
            null => throw new InputException($"{Path} does not state a voxel size that can be trusted. Give it with voxel_size_um in a case, or with --voxel-size-um.", Key),
            _ => throw new InputException("The voxel size is one number with a decimal point, or three for x, y and z.", Key),
        };
        Array.ForEach(given, side => ElectrodeModule.requireVoxelSize(Units.micrometres(side)));
        return given;
    }
}
