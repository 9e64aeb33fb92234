namespace Multibat.Core

/// One phase of an image, with what its clusters reach. If they wrap around its sides, only z has ends.
[<Sealed>]
type internal Percolation(workers: Workers, shape: Shape, periodic: bool, mask: bool[], sized: bool) =
    /// The bit of `faces` that marks a voxel of the phase. Bits 2 · axis and 2 · axis + 1 stand for the image's two
    /// faces on an axis.
    static let inside = 64uy

    /// By voxel: the faces of the image that its cluster touches. `largest` is the voxel count of the largest cluster
    /// if `sized`, and otherwise 0.
    let faces, largest =
        let labels = Clusters.labelAround workers shape (fun _ -> periodic) (fun a b -> mask[a] && mask[b])
        let reached = Pages.zerosBy<byte> workers labels.Length
        for axis in (if periodic then 2 else 0) .. 2 do
            let struct (length, _) = Grid.along shape axis
            for position, bit in [ 0, 1uy; length - 1, 2uy ] do
                Grid.forPlane shape axis position (fun voxel ->
                    reached[labels[voxel]] <- reached[labels[voxel]] ||| (bit <<< 2 * axis))
        Loops.init workers labels.Length (fun voxel -> if mask[voxel] then reached[labels[voxel]] ||| inside else 0uy),
        (if sized then snd (Clusters.largestWithSize labels mask true) else 0)

    let countWhere (bits: byte) (wanted: byte) : int =
        int (Loops.sum workers faces.Length (fun voxel -> if faces[voxel] &&& bits = wanted then 1.0 else 0.0))

    new(workers: Workers, shape: Shape, periodic: bool, mask: bool[]) =
        Percolation(workers, shape, periodic, mask, false)

    member _.Shape: Shape = shape
    member _.Periodic: bool = periodic
    member val Count: int = countWhere inside inside
    member _.Largest: int = largest

    /// The number of voxels in clusters that touch no face of the image.
    member _.Enclosed: int = countWhere 255uy inside

    /// The number of voxels in clusters that reach both faces of an axis.
    member _.Spanning(axis: int) : int =
        countWhere (3uy <<< 2 * axis) (3uy <<< 2 * axis)

    member _.Holds(voxel: int) : bool = faces[voxel] <> 0uy
    member _.Spans(voxel: int, axis: int) : bool = faces[voxel] >>> 2 * axis &&& 3uy = 3uy
