namespace Multibat.Core

/// A grid of cells over an image. Each cell is a box of whole voxels, so cells differ by a voxel where their side is no
/// multiple of the voxel's, and together they cover the image exactly.
[<Sealed>]
type internal Partition(voxels: Shape, grid: Shape) =
    let cuts =
        [| for length, count in [ voxels.X, grid.X; voxels.Y, grid.Y; voxels.Z, grid.Z ] ->
               let cells = int64 count
               Array.init (count + 1) (fun k -> int ((2L * int64 k * int64 length + cells) / (2L * cells))) |]

    let cells =
        cuts
        |> Array.map (fun starts ->
            Array.init (starts.Length - 1) (fun k -> Array.create (starts[k + 1] - starts[k]) k) |> Array.concat)

    /// The cells along so many voxels, when a cell's side is about so many of them.
    static member Count(length: int, side: float) : int =
        System.Math.Clamp(int (System.Math.Round(float length / side, System.MidpointRounding.AwayFromZero)), 1, length)

    static member Of(voxels: Shape, side: float) : Partition =
        let count (length: int) : int = Partition.Count(length, side)
        Partition(voxels, { X = count voxels.X; Y = count voxels.Y; Z = count voxels.Z })

    member _.Voxels: Shape = voxels
    member _.Grid: Shape = grid
    /// By axis: each cell's first voxel, and the end of the last.
    member _.Cuts: int[][] = cuts
    /// By axis: each voxel's cell.
    member _.Cells: int[][] = cells

    /// The voxels along an axis of the cell that holds the voxel at a position.
    member _.Width(axis: int, position: int) : int =
        let cell = cells[axis][position]
        cuts[axis][cell + 1] - cuts[axis][cell]
