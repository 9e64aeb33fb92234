namespace Multibat.Api.Images;

/// <summary>The values of an image file. In Fortran order z changes fastest, otherwise x.</summary>
internal sealed record Volume(Shape Shape, SampleType Type, byte[] Data, bool Fortran = false)
{
    /// <summary>The voxel's sides along x, y and z in µm, if the file states them in a unit of microscopy.</summary>
    public double[]? Spacing { get; init; }

    /// <summary>What the user should know about how the file was read.</summary>
    public string? Note { get; init; }

    /// <summary>The slices before those that the data hold, which a crop left unread.</summary>
    public int Skipped { get; init; }

    /// <summary>The slices that a crop needs of so many: at least one, so that a wrong crop gets to its own error.</summary>
    public static (int First, int Count) Wanted((int First, int End)? crop, int slices)
    {
        var first = Math.Clamp(crop?.First ?? 0, 0, slices - 1);
        return (first, Math.Clamp(crop?.End ?? slices, first + 1, slices) - first);
    }

    /// <summary>The phases of a box, from its corner on. `phaseOf` is asked at least once for each value there.</summary>
    public Phase[] Phases((int X, int Y, int Z) corner, Shape box, Func<double, Phase> phaseOf)
    {
        Grid.require("electrode.size", "Holding", 3, box);
        var (phases, ofByte, stride) = (new Phase[box.Count], new Phase?[256], Place(1, 0, 0) - Place(0, 0, 0));
        var (previous, phase) = (double.NaN, Phase.Pore);
        Phase Ask(long place)
        {
            var value = Type.Read(Data, place);
            (previous, phase) = (value, value == previous ? phase : phaseOf(value));
            return phase;
        }

        for (var row = 0; row < box.Y * box.Z; row++)
        {
            var place = Place(corner.X, corner.Y + (row % box.Y), corner.Z + (row / box.Y));
            for (var x = 0; x < box.X; x++, place += stride)
            {
                phases[(row * box.X) + x] = Type.Bytes == 1 ? ofByte[Data[place]] ??= Ask(place) : Ask(place);
            }
        }

        return phases;
    }

    /// <summary>The bytes that a header claims. It refuses at once what is empty or would not fit.</summary>
    public static int Claim(string path, double x, double y, double z, int bytes)
    {
        if (Math.Min(x, Math.Min(y, z)) < 1)
        {
            throw new InputException($"{path} holds no voxels: its size is {x} x {y} x {z}. Export it again.");
        }

        Require.memory($"{path} claims {x} x {y} x {z} voxels, which", x * y * z * (bytes + 2));
        return x * y * z * bytes <= Array.MaxLength ? (int)(x * y * z * bytes)
            : throw new InputException($"{path} claims {x} x {y} x {z} voxels, above the limit of 2 GB for an image. Save it with 8 bits, or crop it: of a TIFF stack or a folder of slices, only the crop along z is read.");
    }

    public static InputException Truncated(string path, string detail) => new($"{path} is truncated or damaged: {detail}. Copy or export it again.");

    private long Place(int x, int y, int z) => Fortran ? z + (Shape.Z * (y + ((long)Shape.Y * x))) : Shape.Index(x, y, z - Skipped);
}
