namespace Multibat.Core

/// Where the nodes of a level lie, and the interface couplings that join two media on that level.
type internal Places =
    {
        /// The grid of blocks, each of which becomes one or more nodes of the next level.
        Blocks: Shape
        /// Each node's block, plus Blocks.Count if the node may be only smoothed; negative for a slot without a node.
        Block: int[]
        Couplings: Pairs
        /// The strength threshold: an edge is strong if its weight is at least this fraction of the largest weight at
        /// either end.
        Strength: float32
    }

/// How one level maps to the next coarser one.
type internal Coarsening =
    {
        /// Each node's aggregate; negative for a node that has no neighbour and so needs none.
        Aggregate: int[]
        /// Each coupling's coarse coupling; negative if it is inside an aggregate.
        CoarseCoupling: int[]
        /// The number of leading aggregates that are always solved for. The others may need smoothing only.
        AlwaysActive: int
        Coarse: Places
    }

/// Aggregates of 2 × 2 × 2 blocks, split where they are not strongly connected.
module internal Aggregation =

    /// The strength threshold for a stencil, whose edges differ by their materials.
    [<Literal>]
    let StencilStrength = 0.2f

    /// The strength threshold for the pieces of cut cells. With a lower one, an aggregate may reach through a neck of
    /// small pieces, and the grain behind that neck then converges slowly.
    [<Literal>]
    let private GraphStrength = 0.33f

    let halve (blocks: Shape) : Shape =
        { X = (blocks.X + 1) / 2; Y = (blocks.Y + 1) / 2; Z = (blocks.Z + 1) / 2 }

    /// By node: the largest weight of its edges, and the neighbour across that edge. A node without edges takes the
    /// other end of a coupling as that neighbour, or -1 if it has none.
    let private strongestNeighbours<'G when 'G: struct and 'G :> IGraph>
        (workers: Workers)
        (graph: 'G)
        (places: Places)
        : float32[] * int[] =
        let block, count = places.Block, places.Block.Length
        let heaviest, partner = Pages.zerosBy<float32> workers count, Pages.zerosBy<int> workers count
        Loops.each workers count (fun node ->
            let mutable most = 0.0f
            let mutable best = -1
            if block[node] >= 0 then
                for entry in graph.First node .. graph.Last node - 1 do
                    let weight = graph.Weight(node, entry)
                    best <- if weight > most then entry else best
                    most <- System.Single.MaxNative(weight, most)
            heaviest[node] <- most
            partner[node] <- if best < 0 then best else graph.Target(node, best))
        for a, b in [ places.Couplings.From, places.Couplings.To; places.Couplings.To, places.Couplings.From ] do
            for coupling in Loops.where workers a.Length (fun coupling -> partner[a[coupling]] < 0) do
                if partner[a[coupling]] < 0 then
                    partner[a[coupling]] <- b[coupling]
        heaviest, partner

    /// Joins the nodes of each block along strong edges, and returns those sets and each node's strongest neighbour. A
    /// node left alone joins that neighbour, so that every level has at most half the nodes of the one before.
    let private group<'G when 'G: struct and 'G :> IGraph>
        (workers: Workers)
        (graph: 'G)
        (places: Places)
        : DisjointSets * int[] =
        let block, count = places.Block, places.Block.Length
        let heaviest, partner = strongestNeighbours workers graph places
        // A parallel task holds whole blocks, so no two threads touch one set.
        let sets, joined = DisjointSets(workers, count), Pages.zerosBy<bool> workers count
        Scatter.run workers (Scatter.create workers (2 * places.Blocks.Count) block) (fun own node ->
            let block, heaviest, joined = block, heaviest, joined
            for entry in graph.First node .. graph.Last node - 1 do
                let other = graph.Target(node, entry)
                if other > node && Simd.at block other = own then
                    let weight = graph.Weight(node, entry)
                    if
                        weight > 0.0f
                        && weight >= places.Strength * System.Single.MaxNative(heaviest[node], heaviest[other])
                    then
                        sets.Join(node, other)
                        joined[node] <- true
                        joined[other] <- true)
        for node in Loops.where workers count (fun node -> not joined[node] && partner[node] >= 0) do
            if not joined[node] then
                sets.Join(node, partner[node])
                joined[partner[node]] <- true
        sets, partner

    /// The distinct pairs of aggregates that couplings join, and each coupling's place among them or -1.
    let private mergeCouplings (workers: Workers) (count: int) (aggregate: int[]) (couplings: Pairs) : Pairs * int[] =
        let inline ends (coupling: int) : struct (int * int) =
            aggregate[couplings.From[coupling]], aggregate[couplings.To[coupling]]
        let place =
            Loops.init workers couplings.From.Length (fun coupling ->
                let struct (a, b) = ends coupling
                if a = b then -1 else min a b)
        let starts, order = Scatter.bucket workers count place
        // Each task numbers its pairs from zero. The tasks' offsets are added afterwards.
        let piece (first: int) (last: int) : Pairs =
            let from, onto = ResizeArray<int>(), ResizeArray<int>()
            for node in first .. last - 1 do
                let start = onto.Count
                for entry in starts[node] .. starts[node + 1] - 1 do
                    let struct (a, b) = ends order[entry]
                    if onto.IndexOf(max a b, start) < 0 then
                        from.Add node
                        onto.Add(max a b)
                    place[order[entry]] <- onto.IndexOf(max a b, start)
            { From = from.ToArray(); To = onto.ToArray() }
        let pieces = workers.MapRanges(count, Loops.Grain, piece)
        let offsets = pieces |> Array.scan (fun sum own -> sum + own.From.Length) 0
        workers.Ranges(
            count,
            Loops.Grain,
            fun first last ->
                for entry in starts[first] .. starts[last] - 1 do
                    place[order[entry]] <- place[order[entry]] + offsets[first / Loops.Grain]
        )
        { From = pieces |> Array.collect _.From; To = pieces |> Array.collect _.To }, place

    /// The next coarser level. Its nodes are numbered block by block, so that neighbours lie close in memory.
    let coarsen<'G when 'G: struct and 'G :> IGraph> (workers: Workers) (graph: 'G) (places: Places) : Coarsening =
        let sets, partner = group workers graph places
        let aggregate, blocks = sets.Roots workers, places.Blocks
        let unordered = Loops.where workers aggregate.Length (fun node -> aggregate[node] = node && partner[node] >= 0)
        let starts, order =
            Scatter.bucket workers (2 * blocks.Count) (unordered |> Loops.map workers (fun root -> places.Block[root]))
        let roots, number = order |> Loops.map workers (fun k -> unordered[k]), partner
        Loops.each workers aggregate.Length (fun node -> number[node] <- -1)
        Loops.each workers roots.Length (fun k -> number[roots[k]] <- k)
        Loops.each workers aggregate.Length (fun node -> aggregate[node] <- number[aggregate[node]])
        let couplings, coarseCoupling = mergeCouplings workers roots.Length aggregate places.Couplings
        let coarse = halve blocks
        let parent (root: int) : int =
            let block = places.Block[root] % blocks.Count
            coarse.Index(block % blocks.X / 2, block / blocks.X % blocks.Y / 2, block / (blocks.X * blocks.Y) / 2)
            + places.Block[root] / blocks.Count * coarse.Count
        { Aggregate = aggregate
          CoarseCoupling = coarseCoupling
          AlwaysActive = starts[blocks.Count]
          Coarse =
            { Blocks = coarse
              Block = Loops.map workers parent roots
              Couplings = couplings
              Strength = places.Strength } }

    /// The places of a stencil's slots. Its lattice may stack several sheets of one `grid`, and then its off-lattice
    /// nodes.
    let ofStencil (workers: Workers) (stencil: Stencil) (grid: Shape) (couplings: Pairs) (smoothOnly: bool[]) : Places =
        let lattice, offLatticeCells = stencil.Lattice, stencil.OffStencilEdges.OffLatticeCells
        let blocks, block, slots = halve grid, Pages.filledBy workers lattice.Size -1, lattice.Slots
        let inline place (slot: int) (x: int) (y: int) (z: int) : unit =
            block[slot] <-
                blocks.Index(x / 2, y / 2, z / 2)
                + (if smoothOnly.Length > 0 && smoothOnly[slot] then blocks.Count else 0)
        workers.Each(
            lattice.Shape.Z,
            fun z ->
                for y in 0 .. grid.Y - 1 do
                    for x in 0 .. grid.X - 1 do
                        place slots[grid.Index(x, y, z)] x y (z % grid.Z)
        )
        for k in 0 .. offLatticeCells.Length - 1 do
            let cell = offLatticeCells[k]
            place
                slots[slots.Length - offLatticeCells.Length + k]
                (cell % grid.X)
                (cell / grid.X % grid.Y)
                (cell / (grid.X * grid.Y))
        { Blocks = blocks
          Block = block
          Couplings = couplings
          Strength = StencilStrength }

    /// The places of the first `count` nodes that lie in some cells of a grid. Padding has a negative cell.
    let ofCells
        (workers: Workers)
        (grid: Shape)
        (cells: int[], count: int)
        (couplings: Pairs)
        (smoothOnly: bool[])
        : Places =
        let blocks = halve grid
        let blockOf (node: int) : int =
            let cell = cells[node]
            if cell < 0 then
                -1
            else
                blocks.Index(cell % grid.X / 2, cell / grid.X % grid.Y / 2, cell / (grid.X * grid.Y) / 2)
                + (if smoothOnly.Length > 0 && smoothOnly[node] then blocks.Count else 0)
        { Blocks = blocks
          Block = Loops.init workers count blockOf
          Couplings = couplings
          Strength = GraphStrength }
