namespace Multibat.Core

open System

/// One phase of an image, with its clusters. If they wrap around its sides, only z has ends.
[<Sealed>]
type internal Percolation(shape: Shape, periodic: bool, mask: bool[], labels: int[]) =
    let ends =
        Array.init 3 (fun axis ->
            let struct (length, _) = Grid.along shape axis
            Clusters.touching shape labels axis 0, Clusters.touching shape labels axis (length - 1))

    new(team: Team, shape: Shape, periodic: bool, mask: bool[]) =
        Percolation(
            shape,
            periodic,
            mask,
            Clusters.labelAround team shape (fun _ -> periodic) (fun a b -> mask[a] = mask[b])
        )

    member _.Shape: Shape = shape
    member _.Periodic: bool = periodic
    member _.Mask: bool[] = mask
    member _.Labels: int[] = labels
    member val Count: int = Runtime.InteropServices.MemoryMarshal.AsBytes(ReadOnlySpan mask).Count 1uy

    /// Whether each voxel is in a cluster of the phase that reaches both faces of an axis.
    member _.Spanning(axis: int) : bool[] =
        let low, high = ends[axis]
        let spanning = Pages.zeros<bool> mask.Length
        for voxel in 0 .. mask.Length - 1 do
            spanning[voxel] <- mask[voxel] && low[labels[voxel]] && high[labels[voxel]]
        spanning

    /// Whether a cluster touches no face of the image.
    member _.Enclosed(label: int) : bool =
        ends[(if periodic then 2 else 0) ..]
        |> Array.forall (fun (low, high) -> not (low[label] || high[label]))
