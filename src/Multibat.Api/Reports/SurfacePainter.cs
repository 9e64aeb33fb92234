namespace Multibat.Api.Reports;

/// <summary>
/// Finds the voxels that show a film. A cut cell's film is stored at one voxel, and is painted on the surface within
/// <paramref name="reach"/> of that. <paramref name="sliceOf"/> turns a slice of the cell into the electrode's.
/// </summary>
internal sealed class SurfacePainter(Electrode electrode, int reach, Func<int, int> sliceOf)
{
    private readonly Shape shape = electrode.Shape;

    public IEnumerable<int> Around(int x, int y, int cellSlice)
    {
        var (z, side) = (sliceOf(cellSlice), (2 * reach) + 1);
        for (var k = 0; k < side * side * side && z >= 0 && z < shape.Z; k++)
        {
            var a = x - reach + (k % side);
            var b = y - reach + (k / side % side);
            var c = z - reach + (k / (side * side));
            if ((a, b, c) == (x, y, z) || IsSurface(a, b, c))
            {
                yield return Index(a, b, c);
            }
        }
    }

    private int Index(int x, int y, int z) =>
        shape.Index(Math.Clamp(x, 0, shape.X - 1), Math.Clamp(y, 0, shape.Y - 1), Math.Clamp(z, 0, shape.Z - 1));

    private bool IsWet(int x, int y, int z) => z >= shape.Z || electrode.Voxels[Index(x, y, z)] == Phase.Pore;

    private bool IsSurface(int x, int y, int z) =>
        electrode.Voxels[Index(x, y, z)] == Phase.Active
        && (
            IsWet(x - 1, y, z)
            || IsWet(x + 1, y, z)
            || IsWet(x, y - 1, z)
            || IsWet(x, y + 1, z)
            || IsWet(x, y, z - 1)
            || IsWet(x, y, z + 1)
        );
}
