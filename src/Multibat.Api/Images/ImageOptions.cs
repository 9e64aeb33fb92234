namespace Multibat.Api;

/// <summary>
/// How to read an image as an electrode. Labels are values, lists or ranges, such as "0", "0,2" or "0-89". Without
/// any, 0 is pore, 1 active, 2 plated and 3 binder. With <see cref="Pore"/> alone, all else is active.
/// </summary>
public sealed record ImageOptions
{
    /// <summary>The values of pores.</summary>
    public string? Pore { get; init; }

    /// <summary>The values of active material.</summary>
    public string? Active { get; init; }

    /// <summary>The values of plated lithium.</summary>
    public string? Plated { get; init; }

    /// <summary>The values of binder.</summary>
    public string? Binder { get; init; }

    /// <summary>
    /// A voxel's side in µm, or its three sides along x, y and z, which are resampled to cubes. By default the file's.
    /// </summary>
    public IReadOnlyList<double>? VoxelSizeUm { get; init; }

    /// <summary>The columns to keep; End is not included.</summary>
    public (int First, int End)? CropX { get; init; }

    /// <summary>The rows to keep.</summary>
    public (int First, int End)? CropY { get; init; }

    /// <summary>The slices to keep.</summary>
    public (int First, int End)? CropZ { get; init; }

    /// <summary>Merges this many voxels along each axis into one, which takes their most frequent phase.</summary>
    public int Downsample { get; init; } = 1;

    /// <summary>The file's axis that runs from the collector to the separator: x, y, z, -x, -y or -z.</summary>
    public string ThroughAxis { get; init; } = "z";

    /// <summary>The array to read, in a file with several.</summary>
    public string? Dataset { get; init; }

    /// <summary>The voxel counts of a file without a header, which has x fastest.</summary>
    public Shape? RawShape { get; init; }

    /// <summary>The type of its values as NumPy names it; by default uint8.</summary>
    public string? RawType { get; init; }

    /// <summary>The values of further active materials.</summary>
    internal (string Name, string Values)[] Blend { get; init; } = [];

    internal int? Channel { get; init; }

    /// <summary>The same, reading one channel or time frame of a file with several. They count from 0.</summary>
    public ImageOptions WithChannel(int channel) => this with { Channel = channel };
}
