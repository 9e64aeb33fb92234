namespace Multibat.Core

/// Edges between nodes, each along an axis.
type internal Edges = { From: int[]; To: int[]; Axes: byte[] }

/// The steps that sort off-stencil edges into the slabs of `OffStencilEdges`.
module private EdgeSlabs =

    /// A slab holds about this many edges, where the layers allow. It is one parallel task.
    let private edgesPerSlab = 6000

    /// A lattice's nodes: first those of its sheets, which each have the grid, and then the off-lattice ones.
    type Nodes = { Grid: Shape; FirstOffLattice: int; OffLatticeCells: int[] }

    /// The z of a node's cell.
    let inline layerOf (nodes: Nodes) (node: int) : int =
        let cell =
            if node < nodes.FirstOffLattice then
                node % nodes.Grid.Count
            else
                nodes.OffLatticeCells[node - nodes.FirstOffLattice]
        cell / (nodes.Grid.X * nodes.Grid.Y)

    /// The number of layers in a slab. It is at least twice the most that an edge spans, so that the edges of two slabs
    /// with another between them share no node.
    let thickness (workers: Workers) (nodes: Nodes) (edges: Edges) : int =
        let count = edges.From.Length
        let longest =
            Loops.largest workers count (fun edge ->
                float (abs (layerOf nodes edges.From[edge] - layerOf nodes edges.To[edge])))
        let forBalance = int (float nodes.Grid.Z * float edgesPerSlab / float (max edgesPerSlab count))
        max (max 1 (2 * int (max 0.0 longest))) forBalance

    /// By edge: whether a sweep reaches its To node before its From node.
    let findReversed (workers: Workers) (nodes: Nodes) (thickness: int) (edges: Edges) : bool[] =
        let inline sweepRank (node: int) : int =
            if node < nodes.FirstOffLattice then
                System.Int32.MaxValue
            else
                let slabParity = layerOf nodes node / thickness % 2
                node - nodes.FirstOffLattice + slabParity * nodes.OffLatticeCells.Length
        Loops.init workers edges.From.Length (fun edge -> sweepRank edges.To[edge] < sweepRank edges.From[edge])

    /// Sorts the edges by their leading nodes, in two stable counting sorts. Each slab gets two groups: the edges that
    /// lead from an off-lattice node, in the order of those nodes, and then the others. Returns where each group
    /// starts, and the edges in their new order.
    let inline sort
        (workers: Workers)
        (nodes: Nodes)
        (thickness: int)
        (count: int)
        ([<InlineIfLambda>] leading: int -> int)
        : int[] * int[] =
        let _, byNode =
            Loops.init workers count (fun edge -> max 0 (leading edge - nodes.FirstOffLattice + 1))
            |> Scatter.bucket workers (nodes.OffLatticeCells.Length + 1)
        let inline groupOf (node: int) : int =
            2 * (layerOf nodes node / thickness) + (if node < nodes.FirstOffLattice then 1 else 0)
        let slabs = (nodes.Grid.Z + thickness - 1) / thickness
        let starts, order =
            byNode
            |> Loops.map workers (fun edge -> groupOf (leading edge))
            |> Scatter.bucket workers (2 * slabs)
        starts, order |> Loops.map workers (fun k -> byNode[k])

/// The edges that a seven-point stencil cannot hold: those that wrap around periodic sides, those between cells that
/// are not neighbours, and those of off-lattice nodes. Such a node shares a cell with another, and is stored after the
/// lattice's sheets; see `Embedding`.
///
/// The edges are grouped into slabs of layers along z, thick enough that all even slabs, or all odd ones, can be worked
/// on in parallel. Within a slab the edges of off-lattice nodes come first, in the order of a Gauss-Seidel sweep. That
/// sweep visits the off-lattice nodes of the even slabs, then those of the odd slabs, and then the sheets. Each edge
/// leads from the node that the sweep reaches first.
[<Sealed>]
type internal OffStencilEdges private (edges: Edges, sources: int[], starts: int[], offLatticeCells: int[]) =
    static member val None: OffStencilEdges =
        OffStencilEdges({ From = [||]; To = [||]; Axes = [||] }, [||], [| 0 |], [||])

    /// Sorts edges between a lattice's nodes. `grid` is the shape of one of its sheets.
    static member Of
        (workers: Workers, lattice: Lattice, grid: Shape, given: Edges, offLatticeCells: int[])
        : OffStencilEdges =
        let nodes: EdgeSlabs.Nodes =
            { Grid = grid
              FirstOffLattice = lattice.Slots.Length - offLatticeCells.Length
              OffLatticeCells = offLatticeCells }
        let thickness = EdgeSlabs.thickness workers nodes given
        let reversed = EdgeSlabs.findReversed workers nodes thickness given
        let inline leading (edge: int) : int =
            if reversed[edge] then given.To[edge] else given.From[edge]
        let inline trailing (edge: int) : int =
            if reversed[edge] then given.From[edge] else given.To[edge]
        let starts, sources = EdgeSlabs.sort workers nodes thickness given.From.Length leading
        let edges =
            { From = sources |> Loops.map workers (fun edge -> lattice.Slots[leading edge])
              To = sources |> Loops.map workers (fun edge -> lattice.Slots[trailing edge])
              Axes = sources |> Loops.map workers (fun edge -> given.Axes[edge]) }
        OffStencilEdges(edges, sources, starts, offLatticeCells)

    /// The edges, with slots as their ends. In `Stencil.Weights`, their weights follow the three axes' blocks.
    member _.Edges: Edges = edges
    member _.Count: int = sources.Length
    /// Each edge's place among those that were given.
    member _.Sources: int[] = sources
    /// The cell of each off-lattice node. They are the lattice's last nodes.
    member _.OffLatticeCells: int[] = offLatticeCells

    /// Calls `body first middle last` for each slab's edges, of which those before the middle have an off-lattice node.
    /// Slabs that share a node take their turns in one order: the even ones first, or last if `backward`.
    member _.Slabs(workers: Workers, backward: bool, body: int -> int -> int -> unit) : unit =
        let slabs = starts.Length / 2
        for turn in 0 .. (if sources.Length > 0 then 1 else -1) do
            let parity = if backward then 1 - turn else turn
            workers.Each(
                (slabs + 1 - parity) / 2,
                fun k -> body starts[4 * k + 2 * parity] starts[4 * k + 2 * parity + 1] starts[4 * k + 2 * parity + 2]
            )
