namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// Aggregation multigrid whose finest level is a sparse graph. The couplings are ordinary entries of that level. A
/// cycle corrects from the coarse levels first and sweeps afterwards, which spares it the residual. The graph's last
/// node must be padding, with a right-hand side of zero.
[<Sealed>]
type internal SparseMultigrid
    (workers: Workers, graph: SparseGraph, weights: float32[], grid: Shape, pairs: Pairs, smoothOnly: bool[]) =
    /// The over-relaxation factor of each sweep in turn. These gave the fewest iterations on the reference jobs.
    static let sweeps = [| 1.2f; 1.1f |]

    let edges, blocks, count = graph.Rows, graph.Blocks, graph.Rows.Count
    let sweepers = workers.For count

    /// The couplings as sliced rows, and the index of each entry's coupling. Padding has the index after the last,
    /// whose conductance stays zero.
    let couplings, sources =
        let rows, found = SlicedRows.ofPairs workers count pairs
        rows, found |> Loops.map workers (fun coupling -> if coupling < 0 then pairs.From.Length else coupling)

    let conductances, couplingWeights = Pages.zeros<float32>(pairs.From.Length + 1), Pages.zeros<float32> sources.Length
    let inverse = Pages.zerosBy<float32> workers count

    /// The edges row by row, as the aggregation reads them.
    let compressed () : SparseRows =
        let starts = Pages.zeros<int>(count + 1)
        let perEntry () : 'T[] = Pages.zerosBy workers weights.Length
        let columns, axes, values = perEntry (), perEntry (), perEntry ()
        for row in 0 .. count - 1 do
            starts[row + 1] <- starts[row]
            SlicedRows.forRow edges row (fun entry ->
                if weights[entry] > 0.0f then
                    columns[starts[row + 1]] <- edges.Columns[entry]
                    axes[starts[row + 1]] <- graph.Axes[entry]
                    values[starts[row + 1]] <- weights[entry]
                    starts[row + 1] <- starts[row + 1] + 1)
        SparseRows(starts, columns, axes, values)

    let top, topPlaces =
        CoarseLevel.Create(
            workers,
            compressed (),
            Aggregation.ofCells workers grid (graph.Cells, count) pairs smoothOnly
        )
    let hierarchy = Hierarchy(workers, top, topPlaces)

    /// By node: its place in the coarse solution, whose last entry stays zero.
    let parents = top.Aggregate |> Loops.map workers (fun parent -> if parent < 0 then top.Count else parent)

    let children = Incidence(workers, top.Aggregate[.. count - 2], padded top.Count, true)

    /// The blocks of each colour. Those of one colour share no entry, and are swept at the same time.
    let colours =
        let owners = Pages.zeros<int> count
        for block in 0 .. blocks.Length - 2 do
            Array.fill owners blocks[block] (blocks[block + 1] - blocks[block]) block
        let earlier (block: int) : int[] =
            let touched, lanes = Array.zeroCreate<bool> blocks.Length, Vector<float32>.Count
            for rows in [ edges; couplings ] do
                for entry in rows.Starts[blocks[block] / lanes] .. rows.Starts[blocks[block + 1] / lanes] - 1 do
                    touched[owners[rows.Columns[entry]]] <- true
            Grid.where block (fun other -> touched[other])
        RowBlocks.greedily (sweepers.Map(blocks.Length - 1, earlier))

    /// Successive over-relaxation on a block, slice by slice. Within a slice the rows use each other's old values, as
    /// in Jacobi's method.
    let relax (omega: float32) (b: float32[]) (x: float32[]) (first: int) (last: int) : unit =
        let starts, columns, weights, inverse = edges.Starts, edges.Columns, weights, inverse
        let couplingStarts, couplingColumns, couplingWeights = couplings.Starts, couplings.Columns, couplingWeights
        over32 first last (fun row ->
            let ofEdges =
                SlicedRows.sum starts row (load32 b row) (fun entry ->
                    load32 weights entry * Gather.Singles(x, columns, entry))
            let sum =
                SlicedRows.sum couplingStarts row ofEdges (fun entry ->
                    load32 couplingWeights entry * Gather.Singles(x, couplingColumns, entry))
            let old = load32 x row
            store32 x row (old + (sum * load32 inverse row - old) * omega))

    let refresh (first: int) (last: int) : unit =
        let couplingStarts, sources, conductances, couplingWeights =
            couplings.Starts, sources, conductances, couplingWeights
        let zero = Vector<float32>.Zero
        SparseKernels.addRowSums (edges, weights) inverse first last
        over32 first last (fun row ->
            let sum =
                SlicedRows.sum couplingStarts row (load32 inverse row) (fun entry ->
                    let conductance = Vector.MaxNative(Gather.Singles(conductances, sources, entry), zero)
                    store32 couplingWeights entry conductance
                    conductance)
            store32 inverse row (Vector.ConditionalSelect(Vector.Equals(sum, zero), zero, Vector<float32>.One / sum)))

    interface IMultigrid with
        member _.Conductances: float32[] = conductances
        member _.Shift: float32[] = inverse

        member _.RescaleCoarseLevels(everywhere: bool) : unit =
            System.Array.Clear inverse
            graph.EachBlock(workers, count, SparseKernels.addRowSums (edges, weights) inverse)
            hierarchy.RescaleCoarseLevels(inverse, everywhere)

        member _.Refresh() : unit =
            graph.EachBlock(workers, count, refresh)

        member _.Update(smoothingOnly: bool, sameShift: bool) : unit =
            top.Couple(conductances, (if sameShift then [||] else inverse), smoothingOnly)
            hierarchy.Couple smoothingOnly
            graph.EachBlock(workers, count, refresh)

        member _.Solve(b: float32[], x: float32[]) : unit =
            Array.Clear top.Rhs
            Array.Clear top.Solution
            children.AddBelow(b, top.Rhs, padded top.Active)
            hierarchy.Solve false
            let prolong (first: int) (last: int) : unit =
                let coarse, parents = top.Solution, parents
                over32 first last (fun row -> store32 x row (Gather.Singles(coarse, parents, row)))
            sweepers.Ranges(count, Loops.Grain, prolong)
            for omega in sweeps do
                for own in colours do
                    sweepers.Each(own.Length, (fun k -> relax omega b x blocks[own[k]] blocks[own[k] + 1]))
