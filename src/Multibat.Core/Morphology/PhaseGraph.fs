namespace Multibat.Core

/// The voxels of a phase as a graph with unit weights, on a lattice with an empty column and row beside the image.
/// `degrees` is 0 outside the phase. A node's entries are as in a stencil's graph.
[<Struct>]
type internal PhaseGraph
    private (lattice: Lattice, shape: Shape, periodic: bool, degrees: byte[], black: int, offsets: int[]) =
    static member Of(lattice: Lattice, shape: Shape, periodic: bool, degrees: byte[]) : PhaseGraph =
        PhaseGraph(lattice, shape, periodic, degrees, lattice.Black.First, lattice.Neighbours)

    member private _.Wrapped(node: int, entry: int) : int =
        let struct (x, y, z) = lattice.PlaceOf node
        let inline step (position: int) (length: int) : int =
            (position + length + entry % 2 * 2 - 1) % length
        match entry % 6 / 2 with
        | 0 when shape.X > 1 -> lattice.SlotAt(step x shape.X, y, z)
        | 1 when shape.Y > 1 -> lattice.SlotAt(x, step y shape.Y, z)
        | _ -> node + offsets[entry]

    member inline private this.Beyond(node: int, entry: int) : int =
        let next = node + Simd.at offsets entry
        if periodic && Simd.at degrees next = 0uy then
            this.Wrapped(node, entry)
        else
            next

    interface IGraph with
        member _.First(node: int) : int = if node < black then 0 else 6
        member _.Last(node: int) : int = if node < black then 6 else 12
        member this.Target(node: int, entry: int) : int = this.Beyond(node, entry)
        member this.Weight(node: int, entry: int) : float32 =
            if Simd.at degrees (this.Beyond(node, entry)) = 0uy then 0.0f else 1.0f
        member _.Axis(entry: int) : int =
            (if entry < 6 then entry else entry - 6) >>> 1
