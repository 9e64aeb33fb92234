namespace Multibat.Api.Images;

/// <summary>The values of an image file. In Fortran order z changes fastest, otherwise x.</summary>
internal sealed record Volume(Shape Shape, SampleType Type, byte[] Data, bool Fortran = false)
{
    /// <summary>The voxel's sides along x, y and z in µm, if the file states them in a unit of microscopy.</summary>
    public double[]? Spacing { get; init; }

    /// <summary>What the user should know about how the file was read.</summary>
    public string? Note { get; init; }

    public double this[int x, int y, int z] => Type.Read(Data, Fortran ? z + (Shape.Z * (y + ((long)Shape.Y * x))) : Shape.Index(x, y, z));

    /// <summary>The bytes that a header claims. It refuses at once what is empty or would not fit.</summary>
    public static int Claim(string path, double x, double y, double z, int bytes)
    {
        if (Math.Min(x, Math.Min(y, z)) < 1)
        {
            throw new InputException($"{path} holds no voxels: its size is {x} x {y} x {z}. Export it again.");
        }

        Require.memory($"{path} claims {x} x {y} x {z} voxels, which", x * y * z * (bytes + 2));
        return x * y * z * bytes <= Array.MaxLength ? (int)(x * y * z * bytes)
            : throw new InputException($"{path} claims {x} x {y} x {z} voxels, above the limit of 2 GB for an image. Crop it, or save it with 8 bits.");
    }

    public static InputException Truncated(string path, string detail) => new($"{path} is truncated or damaged: {detail}. Copy or export it again.");
}
