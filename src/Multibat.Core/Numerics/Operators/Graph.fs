namespace Multibat.Core

open System.Runtime.CompilerServices

/// Pairs of nodes.
type internal Pairs =
    { From: int[]
      To: int[] }

    static member None: Pairs = { From = [||]; To = [||] }

/// The edges of one level of a multigrid hierarchy. A node's entries run from First up to Last; those whose weight
/// is not positive are no edges. Implementations are structs, so that the algorithms are compiled for each.
type internal IGraph =
    abstract First: node: int -> int
    abstract Last: node: int -> int
    abstract Target: node: int * entry: int -> int
    abstract Weight: node: int * entry: int -> float32
    abstract Axis: entry: int -> int

/// A stencil as the finest level's graph. An entry holds offsets from its node, so most slots can share a row of
/// entries: 0 to 5 are the faces of any red slot, and 6 to 11 those of any black one. A slot with off-stencil edges has
/// a row of its own, which lists its six faces and then those edges. `rows` gives such a slot's row, and `starts` each
/// row's first entry.
[<Struct>]
type internal StencilGraph
    private (weights: float32[], black: int, rows: int[], starts: int[], targets: int[], places: int[], axes: byte[]) =
    static member Of(workers: Workers, stencil: Stencil) : StencilGraph =
        let lattice, offStencil = stencil.Lattice, stencil.OffStencilEdges
        let black, edges = lattice.Black.First, offStencil.Edges
        let neighbours = lattice.Neighbours
        let rows, starts = Pages.zeros<int>(if offStencil.Count > 0 then lattice.Size else 0), ResizeArray [ 0; 6; 12 ]
        let firstEnd, ends = Scatter.bucket workers rows.Length (Array.append edges.From edges.To)
        let withOwnRow = Loops.where workers rows.Length (fun slot -> firstEnd[slot + 1] > firstEnd[slot])
        let length = 12 + 6 * withOwnRow.Length + ends.Length
        let targets, places, axes = Pages.zeros<int> length, Pages.zeros<int> length, Pages.zeros<byte> length
        let addFaces (first: int) (colour: int) : unit =
            for face in 0..5 do
                targets[first + face] <- neighbours[6 * colour + face]
                places[first + face] <-
                    face / 2 * lattice.Size + (if face % 2 = 0 then neighbours[6 * colour + face] else 0)
                axes[first + face] <- byte (face / 2)
        let addOwnRow (slot: int) : unit =
            let first = starts[starts.Count - 1] + 6
            addFaces (first - 6) (if slot < black then 0 else 1)
            for k in 0 .. firstEnd[slot + 1] - firstEnd[slot] - 1 do
                let edge = ends[firstEnd[slot] + k] % offStencil.Count
                targets[first + k] <- edges.From[edge] + edges.To[edge] - 2 * slot
                places[first + k] <- 3 * lattice.Size + edge - slot
                axes[first + k] <- edges.Axes[edge]
            rows[slot] <- starts.Count - 1
            starts.Add(first + firstEnd[slot + 1] - firstEnd[slot])
        addFaces 0 0
        addFaces 6 1
        Array.iter addOwnRow withOwnRow
        StencilGraph(stencil.Weights, black, rows, starts.ToArray(), targets, places, axes)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member private _.Row(node: int) : int =
        if rows.Length > 0 && rows[node] > 0 then rows[node]
        elif node < black then 0
        else 1

    interface IGraph with
        member this.First(node: int) : int = starts[this.Row node]
        member this.Last(node: int) : int = starts[this.Row node + 1]
        member _.Target(node: int, entry: int) : int = node + Simd.at targets entry
        member _.Weight(node: int, entry: int) : float32 =
            Simd.at weights (node + Simd.at places entry)
        member _.Axis(entry: int) : int = int (Simd.at axes entry)

/// The rows of a coarse level's matrix. An entry is an edge along axis 0 to 2, or else a coupling or padding. Short
/// rows are padded to one length, because a loop whose length the processor cannot predict costs more than idle
/// entries.
[<Struct>]
type internal SparseRows(starts: int[], columns: int[], axes: byte[], values: float32[]) =
    member _.Starts: int[] = starts
    member _.Columns: int[] = columns
    member _.Axes: byte[] = axes
    member _.Values: float32[] = values

    interface IGraph with
        member _.First(node: int) : int = starts[node]
        member _.Last(node: int) : int = starts[node + 1]
        member _.Target(_: int, entry: int) : int = columns[entry]
        member _.Weight(_: int, entry: int) : float32 =
            if axes[entry] < 3uy then values[entry] else 0.0f
        member _.Axis(entry: int) : int = int axes[entry]
