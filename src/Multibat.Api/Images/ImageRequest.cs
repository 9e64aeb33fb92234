using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>An image and how to read it: crop, label, resample to cubes, downsample, and turn to z.</summary>
internal sealed record ImageRequest(string Path, ImageOptions Options, bool RestIsActive)
{
    /// <summary>The most values without a label that an error lists.</summary>
    private const int MostValuesNamed = 8;

    public static readonly string[] Axes = ["x", "y", "z", "-x", "-y", "-z"];

    /// <summary>An electrode in memory that stands for the file.</summary>
    public Electrode? Given { get; init; }

    public Electrode Load(Action<string> note)
    {
        var labels = new Labels(Options);
        var axis = Array.IndexOf(Axes, Options.ThroughAxis.Trim().ToLowerInvariant());
        if (axis < 0)
        {
            throw new InputException(
                $"The through-plane axis is \"{Options.ThroughAxis}\", but must be one of {string.Join(", ", Axes)}.",
                "electrode.through_axis"
            );
        }

        Require.within("electrode.downsample", 1, 1000, Options.Downsample);
        var (array, shape, phases) = Read(labels, note);
        var sides = Sides(array);
        if (labels.AreDefault && phases.Contains(Phase.Plated))
        {
            note(
                $"{System.IO.Path.GetFileName(Path)} has no labels, so its value 2 is taken as plated lithium. "
                    + $"If it is binder, set labels = {{ pore = 0, active = 1, binder = 2 }}."
            );
        }

        (shape, phases) = Regrid.Turn(Regrid.Coarsen(Regrid.Resample(shape, phases, sides), Options.Downsample), axis);
        var side = Units.micrometres(sides.Min() * Options.Downsample);
        return Options.Blend.Length == 0 ? ElectrodeModule.ofPhases(shape, side, phases) : Blended(shape, side, phases);
    }

    private Electrode Blended(Shape shape, double side, Phase[] labels)
    {
        string[] names = [.. Options.Blend.Select(own => own.Name)];
        var kinds = Array.ConvertAll(labels, label => (byte)Math.Max(0, (int)label + 1 - Labels.FirstBlended));
        var phases = Array.ConvertAll(labels, label => (int)label < Labels.FirstBlended ? label : Phase.Active);
        var electrode = ElectrodeModule.ofPhases(shape, side, phases).Holding(shape, phases, new(names, kinds, null));
        foreach (var (kind, fraction) in electrode.Fractions.Index())
        {
            var key = kind == 0 ? "electrode.labels.active" : $"electrode.blend.{names[kind - 1]}.labels";
            if (kind > 0)
            {
                ElectrodeModule.requireNewMaterial(names[kind - 1], names[..(kind - 1)]);
            }

            _ =
                fraction > 0
                    ? 0
                    : throw new InputException($"{key} matches no voxel of {Path}. Check it, and the crop.", key);
        }

        return electrode;
    }

    private static StoredArray Describe(Electrode electrode)
    {
        long[] sizes = [electrode.Shape.Z, electrode.Shape.Y, electrode.Shape.X];
        return new(sizes, SampleType.Parse("u1")!, window =>
            window.Take([0, 0, 0], sizes, System.Runtime.InteropServices.MemoryMarshal.AsBytes(electrode.Phases.Span))
        );
    }

    private (StoredArray, Shape, Phase[]) Read(Labels labels, Action<string> note)
    {
        var stray = new SortedSet<double>();
        var rest = RestIsActive && Options.Active is null && !labels.AreDefault;
        Phase PhaseOf(double value)
        {
            var found = labels.Of(value) ?? (rest && !double.IsNaN(value) ? Phase.Active : null);
            if (found is null && stray.Count <= MostValuesNamed)
            {
                stray.Add(value);
            }

            return found ?? Phase.Pore;
        }

        using var source = new ImageSource(Path, Options, note);
        StoredArray array;
        Window window;
        try
        {
            array = Given is null ? VolumeFile.Describe(source) : Describe(Given);
            window = new Window(source, array, PhaseOf);
            array.Fill(window);
        }
        catch (Exception error) when (error is not (InputException or OperationCanceledException))
        {
            throw source.Damaged(error is EndOfStreamException ? "it ends early" : error.Message.TrimEnd('.'));
        }

        var listed =
            string.Join(
                ", ",
                stray.Take(MostValuesNamed).Select(value => double.IsNaN(value) ? "not-a-number" : Words.Short(value))
            ) + (stray.Count > MostValuesNamed ? " and more" : "");
        return stray.Count == 0
            ? (array, window.Shape, window.Phases)
            : throw new InputException(
                $"{Path} holds values that have no label: {listed}. Label each as pore, active, plated or binder, "
                    + $"as in labels = {{ pore = 0, active = \"1-255\" }}.",
                "electrode.labels"
            );
    }

    private double[] Sides(StoredArray array)
    {
        const string Key = "electrode.voxel_size_um";
        if (
            Options.VoxelSizeUm is not { Count: 3 }
            && (array.SpacingUm ?? (array.Unit is null ? array.Spacing : null)) is { } stated
            && stated.Min() > 0
            && stated.Max() > 1.01 * stated.Min()
        )
        {
            var sides = string.Join(", ", stated.Select(Words.Short));
            var unit = array.SpacingUm is null ? "in no stated unit" : "µm";
            throw new InputException(
                $"{Path} says that its voxels are not cubes, but {string.Join(" x ", stated.Select(Words.Short))} "
                    + $"{unit}. To resample them, give all three sides in µm: voxel_size_um = [{sides}], "
                    + $"or --voxel-size-um {sides.Replace(" ", "")}.",
                Key
            );
        }

        // TIFF keeps a resolution in single precision, so only six digits are the user's.
        double[] given = Options.VoxelSizeUm switch
        {
            [var side] => [side, side, side],
            [var x, var y, var z] => [x, y, z],
            null when array.SpacingUm is [var x, _, _] => [.. Enumerable.Repeat(Words.Rounded(x, 6), 3)],
            null => throw new InputException(
                $"{Path} does not state a voxel size that can be trusted. Give it with voxel_size_um in a case, "
                    + "or with --voxel-size-um.",
                Key
            ),
            _ => throw new InputException(
                "The voxel size is one number with a decimal point, or three for x, y and z.",
                Key
            ),
        };
        Array.ForEach(given, side => ElectrodeModule.requireVoxelSize(Units.micrometres(side)));
        return given;
    }
}
