namespace Multibat.Core

/// Edges between nodes, each along an axis.
type internal Edges = { From: int[]; To: int[]; Axes: byte[] }

/// What a seven-point stencil cannot hold: edges that wrap around periodic sides or run askew, and loose nodes, which
/// share a cell with another node and are kept after the lattice's sheets.
///
/// The edges are kept in slabs of layers, so thick that every second one can be worked on at the same time. Within a
/// slab those of the loose nodes come first, in the order of a Gauss-Seidel sweep: over the loose nodes of the even
/// slabs, then of the odd ones, and then over the sheets. Each leads from the node that the sweep reaches first.
[<Sealed>]
type internal OffStencilEdges private (edges: Edges, sources: int[], starts: int[], looseCells: int[]) =
    /// A slab holds about so many edges, where the layers allow.
    static let grain = 6000

    static member val None: OffStencilEdges =
        OffStencilEdges({ From = [||]; To = [||]; Axes = [||] }, [||], [| 0 |], [||])

    /// From edges between a lattice's nodes. Its sheets have the given grid.
    static member Of
        (workers: Workers, lattice: Lattice, grid: Shape, given: Edges, looseCells: int[])
        : OffStencilEdges =
        let count, firstLoose, plane = given.From.Length, lattice.Slots.Length - looseCells.Length, grid.X * grid.Y
        let inline layer (node: int) : int =
            (if node < firstLoose then node % grid.Count else looseCells[node - firstLoose]) / plane
        let span =
            int (
                max
                    0.0
                    (Loops.largest workers count (fun edge ->
                        float (abs (layer given.From[edge] - layer given.To[edge]))))
            )
        let thickness = max (max 1 (2 * span)) (int (float grid.Z * float grain / float (max grain count)))
        let inline rank (node: int) : int =
            if node < firstLoose then
                System.Int32.MaxValue
            else
                node - firstLoose + layer node / thickness % 2 * looseCells.Length
        let turned = Loops.init workers count (fun edge -> rank given.To[edge] < rank given.From[edge])
        let inline near (edge: int) : int =
            if turned[edge] then given.To[edge] else given.From[edge]
        let inline far (edge: int) : int =
            if turned[edge] then given.From[edge] else given.To[edge]
        let _, byNode =
            Scatter.bucket
                workers
                (looseCells.Length + 1)
                (Loops.init workers count (fun edge -> max 0 (near edge - firstLoose + 1)))
        let starts, order =
            byNode
            |> Loops.map workers (fun edge ->
                2 * (layer (near edge) / thickness) + (if near edge < firstLoose then 1 else 0))
            |> Scatter.bucket workers (2 * ((grid.Z + thickness - 1) / thickness))
        let sources = order |> Loops.map workers (fun k -> byNode[k])
        let edges =
            { From = sources |> Loops.map workers (fun edge -> lattice.Slots[near edge])
              To = sources |> Loops.map workers (fun edge -> lattice.Slots[far edge])
              Axes = sources |> Loops.map workers (fun edge -> given.Axes[edge]) }
        OffStencilEdges(edges, sources, starts, looseCells)

    /// Between slots. Their weights follow a stencil's three blocks.
    member _.Edges: Edges = edges
    member _.Count: int = sources.Length
    /// Each edge's place among those that were given.
    member _.Sources: int[] = sources
    /// The cell of each loose node. They are the lattice's last nodes.
    member _.OffLatticeCells: int[] = looseCells

    /// Calls `body first middle last` for each slab's edges, of which those before the middle have a loose node. Slabs
    /// that share a node take their turns in one order: the even ones first, or last if `backward`.
    member _.Slabs(workers: Workers, backward: bool, body: int -> int -> int -> unit) : unit =
        let slabs = starts.Length / 2
        for turn in 0 .. (if sources.Length > 0 then 1 else -1) do
            let parity = if backward then 1 - turn else turn
            workers.Each(
                (slabs + 1 - parity) / 2,
                fun k -> body starts[4 * k + 2 * parity] starts[4 * k + 2 * parity + 1] starts[4 * k + 2 * parity + 2]
            )
