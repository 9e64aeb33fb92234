namespace Multibat.Core

/// Pairs of nodes. An entry whose From is negative is unused.
type internal Pairs = { From: int[]; To: int[] }

/// One level of a multigrid hierarchy as a graph: edges conduct within a medium, links join two media.
type internal Network =
    { /// The grid of blocks in which the nodes lie.
      Blocks: Shape
      /// Each node's block; negative for a slot that holds no node.
      Block: int[]
      Edges: Pairs
      Axis: byte[]
      Links: Pairs }

/// How one level maps to the next coarser one.
type internal Coarsening =
    { /// Each node's aggregate; negative for a node that has no neighbour and so needs none.
      Aggregate: int[]
      /// Where each edge's weight adds up: in its coarse edge, or after those at 3 · aggregate + axis if it is inside one.
      EdgeSum: int[]
      /// Each link's coarse link; negative if it is inside an aggregate.
      LinkSum: int[] }

/// Aggregates of 2 × 2 × 2 blocks, split where they are not strongly connected.
module internal Aggregation =

    /// An edge is strong if it has this share of the heaviest edge at either end.
    [<Literal>]
    let private Strength = 0.2f

    let private halve (blocks: Shape) : Shape =
        { X = (blocks.X + 1) / 2; Y = (blocks.Y + 1) / 2; Z = (blocks.Z + 1) / 2 }

    let private parentBlocks (network: Network) : int[] =
        let fine, coarse = network.Blocks, halve network.Blocks
        network.Block
        |> Array.map (fun block ->
            if block < 0 then
                -1
            else
                coarse.Index(block % fine.X / 2, block / fine.X % fine.Y / 2, block / (fine.X * fine.Y) / 2))

    /// The root of each node's aggregate, or -1. A node left alone joins its strongest neighbour, so that every
    /// level has at most half the nodes of the one before.
    let private group (network: Network) (parent: int[]) (weights: float32[]) : int[] =
        let count = parent.Length
        let from, onto = network.Edges.From, network.Edges.To
        let heaviest, partner = Array.zeroCreate<float32> count, Array.create count -1
        let inline offer (node: int) (other: int) (weight: float32) : unit =
            if weight > heaviest[node] || partner[node] < 0 then
                heaviest[node] <- weight
                partner[node] <- other
        for edge in 0 .. from.Length - 1 do
            if from[edge] >= 0 then
                offer from[edge] onto[edge] weights[edge]
                offer onto[edge] from[edge] weights[edge]
        for link in 0 .. network.Links.From.Length - 1 do
            offer network.Links.From[link] network.Links.To[link] 0.0f
            offer network.Links.To[link] network.Links.From[link] 0.0f

        let sets, joined = DisjointSets count, Array.zeroCreate<bool> count
        for edge in 0 .. from.Length - 1 do
            let a, b = from[edge], onto[edge]
            if a >= 0 && parent[a] = parent[b] && weights[edge] >= Strength * max heaviest[a] heaviest[b] then
                sets.Join(a, b)
                joined[a] <- true
                joined[b] <- true
        for node in 0 .. count - 1 do
            if not joined[node] && partner[node] >= 0 then
                sets.Join(node, partner[node])
                joined[partner[node]] <- true
        Array.init count (fun node -> if partner[node] < 0 then -1 else sets.Find node)

    /// The distinct (aggregate, aggregate, axis) triples of some pairs, and each pair's place among them or -1.
    let private merge (count: int) (aggregate: int[]) (pairs: Pairs) (axis: int -> byte) : Pairs * byte[] * int[] =
        let lower = Array.create pairs.From.Length -1
        for pair in 0 .. lower.Length - 1 do
            if pairs.From[pair] >= 0 && aggregate[pairs.From[pair]] <> aggregate[pairs.To[pair]] then
                lower[pair] <- min aggregate[pairs.From[pair]] aggregate[pairs.To[pair]]
        let starts, order = Scatter.bucket count lower
        let from, onto, axes = ResizeArray<int>(), ResizeArray<int>(), ResizeArray<byte>()
        let place = lower
        for node in 0 .. count - 1 do
            let first = onto.Count
            for entry in starts[node] .. starts[node + 1] - 1 do
                let pair = order[entry]
                let upper = max aggregate[pairs.From[pair]] aggregate[pairs.To[pair]]
                let along = axis pair
                let mutable found = first
                while found < onto.Count && (onto[found] <> upper || axes[found] <> along) do
                    found <- found + 1
                if found = onto.Count then
                    from.Add node
                    onto.Add upper
                    axes.Add along
                place[pair] <- found
        { From = from.ToArray(); To = onto.ToArray() }, axes.ToArray(), place

    /// The next coarser level. Its nodes are numbered block by block, so that neighbours lie close in memory.
    let coarsen (network: Network) (weights: float32[]) : Coarsening * Network =
        let parent = parentBlocks network
        let root = group network parent weights
        let blocks = halve network.Blocks
        let _, roots = Scatter.bucket blocks.Count (root |> Array.mapi (fun node r -> if r = node then parent[node] else -1))
        let number = Array.zeroCreate<int> root.Length
        roots |> Array.iteri (fun index node -> number[node] <- index)
        let aggregate = root |> Array.map (fun r -> if r < 0 then -1 else number[r])
        let edges, axes, edgeSum = merge roots.Length aggregate network.Edges (fun edge -> network.Axis[edge])
        let links, _, linkSum = merge roots.Length aggregate network.Links (fun _ -> 0uy)
        for edge in 0 .. edgeSum.Length - 1 do
            let node = network.Edges.From[edge]
            if node >= 0 && edgeSum[edge] < 0 then
                edgeSum[edge] <- axes.Length + 3 * aggregate[node] + int network.Axis[edge]
        { Aggregate = aggregate; EdgeSum = edgeSum; LinkSum = linkSum },
        { Blocks = blocks
          Block = roots |> Array.map (fun node -> parent[node])
          Edges = edges
          Axis = axes
          Links = links }

    /// The finest level: a stencil's slots and faces. The lattice may stack several sheets of one `grid`.
    let ofStencil (stencil: Stencil) (grid: Shape) (links: Pairs) : Network =
        let lattice, weights = stencil.Lattice, stencil.Weights
        let size, slots = lattice.Size, lattice.Slots
        let block = Array.create size -1
        slots |> Array.iteri (fun voxel slot -> block[slot] <- voxel % grid.Count)
        let from, onto, axes = Array.create (3 * size) -1, Array.zeroCreate (3 * size), Array.zeroCreate (3 * size)
        Grid.forFaces lattice.Shape (fun a b axis ->
            let edge = axis * size + slots[a]
            if weights[edge] > 0.0f then
                from[edge] <- slots[a]
                onto[edge] <- slots[b]
                axes[edge] <- byte axis)
        { Blocks = grid; Block = block; Edges = { From = from; To = onto }; Axis = axes; Links = links }
