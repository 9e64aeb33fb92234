namespace Multibat.Core

/// Pairs of nodes.
type internal Pairs = { From: int[]; To: int[] }

/// The edges of one level of a multigrid hierarchy. A node's entries run from First up to Last; those of weight 0
/// are no edges. Implementations are structs, so that the algorithms are compiled for each.
type internal IGraph =
    abstract First: node: int -> int
    abstract Last: node: int -> int
    abstract Target: node: int * entry: int -> int
    abstract Weight: node: int * entry: int -> float32
    abstract Axis: entry: int -> int

/// The finest level: entries 0 to 5 are the faces of a red slot, 6 to 11 those of a black one.
[<Struct>]
type internal StencilGraph(weights: float32[], black: int, targets: int[], places: int[]) =

    new(stencil: Stencil) =
        let lattice = stencil.Lattice
        let targets =
            [| for c in [ lattice.Red; lattice.Black ] do
                   yield! [ c.DownX; c.UpX; c.DownY; c.UpY; c.DownZ; c.UpZ ] |]
        let places =
            targets
            |> Array.mapi (fun entry offset -> entry % 6 / 2 * lattice.Size + (if entry % 2 = 0 then offset else 0))
        StencilGraph(stencil.Weights, lattice.Black.First, targets, places)

    interface IGraph with
        member _.First(node: int) : int = if node < black then 0 else 6
        member _.Last(node: int) : int = if node < black then 6 else 12
        member _.Target(node: int, entry: int) : int = node + targets[entry]
        member _.Weight(node: int, entry: int) : float32 = weights[node + places[entry]]
        member _.Axis(entry: int) : int =
            (if entry < 6 then entry else entry - 6) >>> 1

/// The rows of a coarse level's matrix. An entry is an edge along axis 0 to 2, or else a link or padding. Short rows
/// are padded to one length, because a loop whose length the processor cannot predict costs more than idle entries.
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
