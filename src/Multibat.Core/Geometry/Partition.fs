namespace Multibat.Core

/// A grid of cells over an image. Each cell is a box of whole voxels, or of the whole cells of a finer grid, so cells
/// differ by one of those where their side is no multiple of it. Together they cover the image exactly.
[<Sealed>]
type internal Partition private (voxels: Shape, grid: Shape, cuts: int[][]) =
    let cells =
        cuts
        |> Array.map (fun starts ->
            Array.init (starts.Length - 1) (fun k -> Array.create (starts[k + 1] - starts[k]) k) |> Array.concat)

    /// Where to cut a length into `count` parts that are as even as possible.
    static let even (length: int) (count: int) : int[] =
        Array.init (count + 1) (fun k -> int ((2L * int64 k * int64 length + int64 count) / (2L * int64 count)))

    new(voxels: Shape, grid: Shape) =
        Partition(voxels, grid, [| even voxels.X grid.X; even voxels.Y grid.Y; even voxels.Z grid.Z |])

    /// The number of cells along `length` voxels, for cells whose side is about `side` voxels.
    static member Count(length: int, side: float) : int =
        System.Math.Clamp(int (System.Math.Round(float length / side, System.MidpointRounding.AwayFromZero)), 1, length)

    static member Of(voxels: Shape, side: float) : Partition =
        let count (length: int) : int = Partition.Count(length, side)
        Partition(voxels, { X = count voxels.X; Y = count voxels.Y; Z = count voxels.Z })

    /// A coarser partition. Along each axis on which it has no more cells than this one, its cells are unions of this
    /// one's.
    member _.Joined(coarse: Shape) : Partition =
        let along (fine: int[]) (count: int) : int[] =
            if count < fine.Length then
                even (fine.Length - 1) count |> Array.map (fun k -> fine[k])
            else
                even (Array.last fine) count
        Partition(voxels, coarse, Array.map2 along cuts [| coarse.X; coarse.Y; coarse.Z |])

    member _.Voxels: Shape = voxels
    member _.Grid: Shape = grid
    /// By axis: each cell's first voxel, and the end of the last.
    member _.Cuts: int[][] = cuts
    /// By axis: each voxel's cell.
    member _.Cells: int[][] = cells

    /// The width in voxels, along an axis, of the cell that holds a position.
    member _.Width(axis: int, position: int) : int =
        let cell = cells[axis][position]
        cuts[axis][cell + 1] - cuts[axis][cell]
