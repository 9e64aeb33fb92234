namespace Multibat.Core

/// Gives the nodes of cut cells their slots: first the electrolyte, then the solid pieces, then the inner shells. The
/// nodes with a potential thus come first. `pieces` holds the node whose potential each one has.
///
/// Each of the three parts runs through the cells in blocks of neighbouring nodes. Within a block the nodes are sorted
/// by the colour of their cell on a checkerboard, so that a vector seldom holds two neighbours, and then by their
/// numbers of sites and edges, so that the rows of a slice need little padding.
[<Sealed>]
type internal SlotOrder
    (workers: Workers, grid: Shape, nodes: int[] * Medium[] * int[], edges: Edges * Edges, faces: SitePlace[]) =
    /// There are about this many blocks, so that each colour has enough of them for all threads.
    static let blocksWanted = 48

    /// The fewest nodes in a block. A smaller one has too few rows of equal length to fill the slices of the sparse
    /// matrix (SELL format).
    static let leastBlock = 512

    /// The most nodes in a block. A larger one does not stay in the fastest cache.
    static let mostBlock = 4096

    let cells, media, pieces = nodes

    let partOf (node: int) : int =
        if Chemistry.isLiquid media[node] then 0
        elif pieces[node] = node then 1
        else 2

    let keys =
        let degrees (ends: int[] list) : int[] =
            let counts = Pages.zeros<int> cells.Length
            for own in ends do
                for node in own do
                    counts[node] <- counts[node] + 1
            counts
        let conducting, diffusing =
            degrees [ (fst edges).From; (fst edges).To ], degrees [ (snd edges).From; (snd edges).To ]
        let sites = degrees [ faces |> Array.map _.Solid; faces |> Array.map _.Liquid ]
        Loops.init workers cells.Length (fun node ->
            let cell = cells[node]
            let colour = (cell % grid.X + cell / grid.X % grid.Y + cell / (grid.X * grid.Y)) % 2
            let inline digit (count: int) : int64 = int64 (min count 255)
            let rank =
                ((int64 colour * 256L + digit ((sites[node] + 1) / 2)) * 256L + digit ((conducting[node] + 1) / 2))
                * 256L
                + digit diffusing[node]
            // The node itself comes last, which makes the order unique.
            (rank <<< 32) + int64 node)

    let blockSize = Simd.padded (System.Math.Clamp(cells.Length / blocksWanted, leastBlock, mostBlock))
    let firsts, byCell =
        Loops.init workers cells.Length (fun node -> partOf node * grid.Count + cells[node])
        |> Scatter.bucket workers (3 * grid.Count)

    let sizeOf (part: int) : int =
        firsts[(part + 1) * grid.Count] - firsts[part * grid.Count]

    /// The first slot of each part, and the end of the last. Each ends in at least one vector of padding.
    let partStarts = Array.scan (fun start part -> start + Simd.padded (sizeOf part) + Simd.Width) 0 [| 0..2 |]

    let slots, cellsBySlot = Pages.zeros<int> cells.Length, Pages.filled partStarts[3] -1

    do
        for part in 0..2 do
            let place (first: int) (last: int) : unit =
                let sorted = Array.init (last - first) (fun k -> keys[byCell[firsts[part * grid.Count] + first + k]])
                System.Array.Sort sorted
                for k in 0 .. sorted.Length - 1 do
                    slots[int sorted[k]] <- partStarts[part] + first + k
                    cellsBySlot[partStarts[part] + first + k] <- cells[int sorted[k]]
            workers.Ranges(sizeOf part, blockSize, place)

    let blocks =
        [| for part in 0..2 do
               yield! [| partStarts[part] .. blockSize .. partStarts[part + 1] - 1 |]
           yield partStarts[3] |]

    /// By node.
    member _.Slots: int[] = slots

    member _.Liquids: int = partStarts[1]
    member _.Potentials: int = partStarts[2]
    member _.Count: int = partStarts[3]

    /// A slot that holds no node.
    member _.Spare: int = partStarts[2] - 1

    /// Some edges with their conductances as a graph on the first slots, and the length of each of its entries.
    member _.Graph(count: int, (given: Edges, conductances: float[])) : SparseGraph * float32[] =
        let onSlots (ends: int[]) : int[] =
            ends |> Loops.map workers (fun node -> slots[node])
        let rows, sources = SlicedRows.ofPairs workers count { From = onSlots given.From; To = onSlots given.To }
        { Rows = rows
          Axes = sources |> Loops.map workers (fun edge -> if edge < 0 then 0uy else given.Axes[edge])
          Cells = cellsBySlot
          Blocks = blocks |> Array.filter (fun start -> start <= count) },
        sources
        |> Loops.map workers (fun edge -> if edge < 0 then 0.0f else 1.0f / float32 conductances[edge])
