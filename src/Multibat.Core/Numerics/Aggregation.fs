namespace Multibat.Core

/// Where the nodes of a level lie, and the links that join two media there.
type internal Places =
    {
        /// The grid of blocks, each of which becomes one or more nodes of the next level.
        Blocks: Shape
        /// Each node's block, plus Blocks.Count if the node may be only smoothed; negative for a slot without a node.
        Block: int[]
        Links: Pairs
    }

/// How one level maps to the next coarser one.
type internal Coarsening =
    {
        /// Each node's aggregate; negative for a node that has no neighbour and so needs none.
        Aggregate: int[]
        /// Each link's coarse link; negative if it is inside an aggregate.
        LinkSum: int[]
        /// The aggregates before this one always take part.
        Awake: int
        Coarse: Places
    }

/// Aggregates of 2 × 2 × 2 blocks, split where they are not strongly connected.
module internal Aggregation =

    /// An edge is strong if it has this share of the heaviest edge at either end.
    [<Literal>]
    let private Strength = 0.2f

    let halve (blocks: Shape) : Shape =
        { X = (blocks.X + 1) / 2; Y = (blocks.Y + 1) / 2; Z = (blocks.Z + 1) / 2 }

    /// The sets that become aggregates, and which nodes have a neighbour. A node left alone joins its strongest
    /// neighbour, so that every level has at most half the nodes of the one before.
    let private group<'G when 'G: struct and 'G :> IGraph>
        (team: Team)
        (graph: 'G)
        (places: Places)
        : DisjointSets * int[] =
        let block, count = places.Block, places.Block.Length
        let heaviest, partner = Pages.zeros<float32> count, Pages.zeros<int> count
        Loops.each team count (fun node ->
            partner[node] <- -1
            if block[node] >= 0 then
                for entry in graph.First node .. graph.Last node - 1 do
                    if graph.Weight(node, entry) > heaviest[node] then
                        heaviest[node] <- graph.Weight(node, entry)
                        partner[node] <- graph.Target(node, entry))
        for a, b in [ places.Links.From, places.Links.To; places.Links.To, places.Links.From ] do
            for link in 0 .. a.Length - 1 do
                if partner[a[link]] < 0 then
                    partner[a[link]] <- b[link]

        // A piece of work holds whole blocks, so no two threads touch one set.
        let sets, joined = DisjointSets count, Pages.zeros<bool> count
        Scatter.run team (Scatter.create (2 * places.Blocks.Count) block) (fun own node ->
            for entry in graph.First node .. graph.Last node - 1 do
                let other, weight = graph.Target(node, entry), graph.Weight(node, entry)
                if
                    weight > 0.0f
                    && other > node
                    && block[other] = own
                    && weight >= Strength * System.MathF.Max(heaviest[node], heaviest[other])
                then
                    sets.Join(node, other)
                    joined[node] <- true
                    joined[other] <- true)
        for node in 0 .. count - 1 do
            if not joined[node] && partner[node] >= 0 then
                sets.Join(node, partner[node])
                joined[partner[node]] <- true
        sets, partner

    /// The distinct pairs of aggregates that links join, and each link's place among them or -1.
    let private mergeLinks (count: int) (aggregate: int[]) (links: Pairs) : Pairs * int[] =
        let place =
            Array.map2
                (fun a b -> if aggregate[a] = aggregate[b] then -1 else min aggregate[a] aggregate[b])
                links.From
                links.To
        let starts, order = Scatter.bucket count place
        let from, onto = ResizeArray<int>(), ResizeArray<int>()
        for node in 0 .. count - 1 do
            let first = onto.Count
            for entry in starts[node] .. starts[node + 1] - 1 do
                let link = order[entry]
                let upper = max aggregate[links.From[link]] aggregate[links.To[link]]
                if onto.IndexOf(upper, first) < 0 then
                    from.Add node
                    onto.Add upper
                place[link] <- onto.IndexOf(upper, first)
        { From = from.ToArray(); To = onto.ToArray() }, place

    /// The next coarser level. Its nodes are numbered block by block, so that neighbours lie close in memory.
    let coarsen<'G when 'G: struct and 'G :> IGraph> (team: Team) (graph: 'G) (places: Places) : Coarsening =
        let sets, partner = group team graph places
        let aggregate, blocks = sets.Roots team, places.Blocks
        let unordered = Grid.where aggregate.Length (fun node -> aggregate[node] = node && partner[node] >= 0)
        let starts, order = Scatter.bucket (2 * blocks.Count) (unordered |> Array.map (fun root -> places.Block[root]))
        let roots, number = order |> Array.map (fun k -> unordered[k]), partner
        Loops.each team aggregate.Length (fun node -> number[node] <- -1)
        Loops.each team roots.Length (fun k -> number[roots[k]] <- k)
        Loops.each team aggregate.Length (fun node -> aggregate[node] <- number[aggregate[node]])
        let links, linkSum = mergeLinks roots.Length aggregate places.Links
        let coarse = halve blocks
        let parent (root: int) : int =
            let block = places.Block[root] % blocks.Count
            coarse.Index(block % blocks.X / 2, block / blocks.X % blocks.Y / 2, block / (blocks.X * blocks.Y) / 2)
            + places.Block[root] / blocks.Count * coarse.Count
        { Aggregate = aggregate
          LinkSum = linkSum
          Awake = starts[blocks.Count]
          Coarse = { Blocks = coarse; Block = Array.map parent roots; Links = links } }

    /// The places of a stencil's slots. Its lattice may stack several sheets of one `grid`, and then its loose nodes.
    let ofStencil (team: Team) (stencil: Stencil) (grid: Shape) (links: Pairs) (smoothOnly: bool[]) : Places =
        let lattice, loose = stencil.Lattice, stencil.Irregular.LooseCells
        let blocks, block, slots = halve grid, Pages.filled lattice.Size -1, lattice.Slots
        let inline place (slot: int) (x: int) (y: int) (z: int) : unit =
            block[slot] <-
                blocks.Index(x / 2, y / 2, z / 2)
                + (if smoothOnly.Length > 0 && smoothOnly[slot] then blocks.Count else 0)
        team.Each(
            lattice.Shape.Z,
            fun z ->
                for y in 0 .. grid.Y - 1 do
                    for x in 0 .. grid.X - 1 do
                        place slots[grid.Index(x, y, z)] x y (z % grid.Z)
        )
        for k in 0 .. loose.Length - 1 do
            let cell = loose[k]
            place
                slots[slots.Length - loose.Length + k]
                (cell % grid.X)
                (cell / grid.X % grid.Y)
                (cell / (grid.X * grid.Y))
        { Blocks = blocks; Block = block; Links = links }
