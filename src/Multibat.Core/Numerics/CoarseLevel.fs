namespace Multibat.Core

open System

/// A coarse level of the multigrid: a graph Laplacian plus a diagonal, in compressed rows.
[<Sealed>]
type internal CoarseLevel(coarsening: Coarsening, network: Network) =
    let count = network.Block.Length
    let edgeCount, linkCount = network.Axis.Length, network.Links.From.Length
    let pairCount = edgeCount + linkCount

    // Pair p appears twice in the matrix: as entry p in its From row, and as entry pairCount + p in its To row.
    let rowOf = Array.concat [ network.Edges.From; network.Links.From; network.Edges.To; network.Links.To ]
    let starts, entries = Scatter.bucket count rowOf
    let columns = entries |> Array.map (fun entry -> rowOf[(entry + pairCount) % (2 * pairCount)])
    let place =
        let place = Array.zeroCreate<int> entries.Length
        entries |> Array.iteri (fun position entry -> place[entry] <- position)
        place

    let values = Array.zeroCreate<float32> entries.Length
    let sums = Array.zeroCreate<float32> (edgeCount + 3 * count)
    let links = Array.zeroCreate<float32> linkCount
    let shift = Array.zeroCreate<float32> count
    let inverse = Array.zeroCreate<float32> count
    let children = Scatter.create count coarsening.Aggregate
    let linkParts = Scatter.create linkCount coarsening.LinkSum

    /// Rows in a slab: at least the bandwidth, so that a slab touches only the two beside it.
    let slab =
        let mutable widest = 2048
        for pair in 0 .. pairCount - 1 do
            widest <- max widest (abs (rowOf[pair] - rowOf[pairCount + pair]))
        widest

    member _.Count: int = count
    member _.Aggregate: int[] = coarsening.Aggregate

    /// The edges' weights; further entries are scratch.
    member _.Weights: float32[] = sums

    member _.Links: float32[] = links
    member _.Shift: float32[] = shift
    member val Rhs: float32[] = Array.zeroCreate count
    member val Solution: float32[] = Array.zeroCreate count

    /// Takes the edge weights from the finer level's. The sum W of the weights between two aggregates is too stiff
    /// by up to 2, as it omits the way from each centre to the face. Each aggregate that extends along the axis
    /// adds half of 1 / W in series, unless it conducts so much better inside that the face is all that resists.
    member _.SetWeights(finer: float32[]) : unit =
        Array.Clear sums
        let target = coarsening.EdgeSum
        for edge in 0 .. target.Length - 1 do
            if target[edge] >= 0 then
                sums[target[edge]] <- sums[target[edge]] + finer[edge]
        for edge in 0 .. edgeCount - 1 do
            let across = sums[edge]
            let inline halfway (node: int) : float32 =
                let inner = sums[edgeCount + 3 * node + int network.Axis[edge]]
                if inner > 0.0f then min 0.5f (10.0f * across / inner) else 0.0f
            sums[edge] <- across / (1.0f + halfway rowOf[edge] + halfway rowOf[pairCount + edge])
            values[place[edge]] <- sums[edge]
            values[place[pairCount + edge]] <- sums[edge]

    /// Takes the links and the diagonal from the finer level's, as plain sums.
    member this.SetCouplings(team: Team, finerLinks: float32[], finerShift: float32[]) : unit =
        Array.Clear links
        Scatter.run team linkParts (fun link part -> links[link] <- links[link] + finerLinks[part])
        Loops.each team linkCount (fun link ->
            values[place[edgeCount + link]] <- links[link]
            values[place[pairCount + edgeCount + link]] <- links[link])
        this.Restrict(team, finerShift, shift)
        Loops.each team count (fun row ->
            let mutable sum = shift[row]
            for entry in starts[row] .. starts[row + 1] - 1 do
                sum <- sum + values[entry]
            inverse[row] <- if sum > 0.0f then 1.0f / sum else 0.0f)

    /// Sums a vector of the finer level over each aggregate.
    member _.Restrict(team: Team, finer: float32[], target: float32[]) : unit =
        Array.Clear target
        Scatter.run team children (fun node child -> target[node] <- target[node] + finer[child])

    /// Adds this level's solution to the finer level's.
    member this.Prolong(team: Team, finer: float32[]) : unit =
        let aggregate, solution = coarsening.Aggregate, this.Solution
        Loops.each team aggregate.Length (fun node ->
            let parent = aggregate[node]
            if parent >= 0 then
                finer[node] <- finer[node] + solution[parent])

    /// One Gauss-Seidel sweep: the even slabs, then the odd ones; backward, exactly the reverse.
    member this.Relax(team: Team, backward: bool) : unit =
        let slabs = (count + slab - 1) / slab
        let sweep (index: int) : unit =
            let b, x = this.Rhs, this.Solution
            let starts, columns, values = starts, columns, values
            let first, last = index * slab, min count ((index + 1) * slab) - 1
            for step in 0 .. last - first do
                let row = if backward then last - step else first + step
                let mutable sum = b[row]
                for entry in starts[row] .. starts[row + 1] - 1 do
                    sum <- sum + values[entry] * x[columns[entry]]
                x[row] <- sum * inverse[row]
        for pass in 0..1 do
            let parity = if backward then 1 - pass else pass
            team.Each((slabs + 1 - parity) / 2, (fun index -> sweep (2 * index + parity)))

    member this.Residual(team: Team, residual: float32[]) : unit =
        let piece (first: int) (last: int) : unit =
            let b, x = this.Rhs, this.Solution
            let starts, columns, values = starts, columns, values
            for row in first .. last - 1 do
                let own = x[row]
                let mutable sum = b[row] - shift[row] * own
                for entry in starts[row] .. starts[row + 1] - 1 do
                    sum <- sum + values[entry] * (x[columns[entry]] - own)
                residual[row] <- sum
        team.Ranges(count, 2048, piece)

    /// The weights between all pairs of nodes, for the direct solver.
    member _.ToDense() : float[][] =
        Array.init count (fun row ->
            let dense = Array.zeroCreate<float> count
            for entry in starts[row] .. starts[row + 1] - 1 do
                dense[columns[entry]] <- dense[columns[entry]] + float values[entry]
            dense)

/// Direct solution of a small graph Laplacian plus a diagonal. Each pivot is summed from the weights that remain
/// (Grassmann, Taksar and Heyman), so nothing cancels however weakly a part of the graph is held.
[<Sealed>]
type internal DirectLevel(weights: float[][], shift: float32[]) =
    let count = weights.Length

    let pivots =
        let ground = Array.map float shift
        Array.init count (fun k ->
            let row = weights[k]
            let mutable pivot = ground[k]
            for j in k + 1 .. count - 1 do
                pivot <- pivot + row[j]
            for i in k + 1 .. count - 1 do
                if row[i] > 0.0 then
                    let share, other = row[i] / pivot, weights[i]
                    ground[i] <- ground[i] + share * ground[k]
                    for j in i + 1 .. count - 1 do
                        other[j] <- other[j] + share * row[j]
            if pivot > 0.0 then 1.0 / pivot else 0.0)

    let work = Array.zeroCreate<float> count

    member _.Solve(b: float32[], x: float32[]) : unit =
        for k in 0 .. count - 1 do
            work[k] <- float b[k]
        for k in 0 .. count - 1 do
            let row, share = weights[k], work[k] * pivots[k]
            for i in k + 1 .. count - 1 do
                work[i] <- work[i] + row[i] * share
        for k in count - 1 .. -1 .. 0 do
            let row = weights[k]
            let mutable sum = work[k]
            for j in k + 1 .. count - 1 do
                sum <- sum + row[j] * work[j]
            work[k] <- sum * pivots[k]
            x[k] <- float32 work[k]
