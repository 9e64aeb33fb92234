namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

module Tune =
    let get (name: string) (usual: float) = match System.Environment.GetEnvironmentVariable name with null -> usual | text -> float text

/// Aggregation multigrid whose finest level is a sparse graph. The links are ordinary entries of that level.
[<Sealed>]
type internal SparseMultigrid
    (team: Team, graph: SparseGraph, weights: float32[], grid: Shape, pairs: Pairs, smoothOnly: bool[]) =
    let edges, blocks, count = graph.Rows, graph.Blocks, graph.Rows.Count
    let workers = team.For count
    let get name usual = Tune.get ((if pairs.From.Length = 0 then "c" else "p") + name) usual
    let pre, post, omega, over, sym = int (get "pre" 0.0), int (get "post" 2.0), float32 (get "omega" 1.0), float32 (get "over" 1.0), get "sym" 0.0 > 0.0
    let last = float32 (get "last" 1.0)
    do if get "show" 0.0 > 0.0 then printfn $"rows {count} entries {weights.Length} real {weights |> Array.sumBy (fun w -> if w > 0.0f then 1 else 0)} links {2 * pairs.From.Length} of {(fst (SlicedRows.ofPairs team count pairs)).Columns.Length}"

    /// `sources` holds each entry's link. That of padding lies past the last, where the conductance stays zero.
    let links, sources =
        let rows, found = SlicedRows.ofPairs team count pairs
        rows, found |> Loops.map team (fun link -> if link < 0 then pairs.From.Length else link)

    let conductances, linkWeights = Pages.zeros<float32>(pairs.From.Length + 1), Pages.zeros<float32> sources.Length
    let inverse = Pages.zerosBy<float32> team count
    let residual = Pages.zerosBy<float32> team count

    /// The edges row by row, as the aggregation reads them.
    let compressed () : SparseRows =
        let starts = Pages.zeros<int>(count + 1)
        let perEntry () : 'T[] = Pages.zerosBy team weights.Length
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
        CoarseLevel.Create(team, compressed (), Aggregation.ofCells team grid (graph.Cells, count) pairs smoothOnly)
    let hierarchy = Hierarchy(team, top, topPlaces)

    /// By node: its place in the coarse solution, whose last entry stays zero.
    let parents = top.Aggregate |> Loops.map team (fun parent -> if parent < 0 then top.Count else parent)

    /// The graph's last slot is padding, where a residual is zero.
    let children = Incidence(team, top.Aggregate[.. count - 2], padded top.Count, true)

    /// The blocks of each colour. Those of one colour share no entry, and are swept at the same time.
    let colours =
        let owners = Pages.zeros<int> count
        for block in 0 .. blocks.Length - 2 do
            Array.fill owners blocks[block] (blocks[block + 1] - blocks[block]) block
        let earlier (block: int) : int[] =
            let touched, lanes = Array.zeroCreate<bool> blocks.Length, Vector<float32>.Count
            for rows in [ edges; links ] do
                for entry in rows.Starts[blocks[block] / lanes] .. rows.Starts[blocks[block + 1] / lanes] - 1 do
                    touched[owners[rows.Columns[entry]]] <- true
            Grid.where block (fun other -> touched[other])
        RowBlocks.greedily (workers.Map(blocks.Length - 1, earlier))

    /// Gauss-Seidel on a block, slice by slice.
    let relax (omega: float32) (b: float32[]) (x: float32[]) (first: int) (last: int) : unit =
        let starts, columns, weights, inverse = edges.Starts, edges.Columns, weights, inverse
        let linkStarts, linked, linkWeights = links.Starts, links.Columns, linkWeights
        over32 first last (fun row ->
            let ofEdges =
                SlicedRows.sum starts row (load32 b row) (fun entry ->
                    load32 weights entry * Gather.Singles(x, columns, entry))
            let sum =
                SlicedRows.sum linkStarts row ofEdges (fun entry ->
                    load32 linkWeights entry * Gather.Singles(x, linked, entry))
            let old = load32 x row
            store32 x row (old + (sum * load32 inverse row - old) * omega))

    let findResidual (b: float32[]) (x: float32[]) (first: int) (last: int) : unit =
        let starts, columns, weights, inverse = edges.Starts, edges.Columns, weights, inverse
        let linkStarts, linked, linkWeights = links.Starts, links.Columns, linkWeights
        over32 first last (fun row ->
            let ofEdges =
                SlicedRows.sum starts row (load32 b row) (fun entry ->
                    load32 weights entry * Gather.Singles(x, columns, entry))
            let sum =
                SlicedRows.sum linkStarts row ofEdges (fun entry ->
                    load32 linkWeights entry * Gather.Singles(x, linked, entry))
            store32 residual row (sum - load32 x row / (load32 inverse row + Vector<float32> 1e-36f)))

    let resistive = colours |> Array.map (Array.filter (fun block -> blocks[block] < graph.Resistive))
    let extra, before = int (get "extra" 0.0), int (get "before" 0.0)

    let sweep (omega: float32) (part: bool) (b: float32[]) (x: float32[]) : unit =
        for own in (if part then resistive else colours) do
            team.For(if part then graph.Resistive else count).Each(own.Length, (fun k -> relax omega b x blocks[own[k]] blocks[own[k] + 1]))

    let refresh (first: int) (last: int) : unit =
        let linkStarts, sources, conductances, linkWeights = links.Starts, sources, conductances, linkWeights
        let zero = Vector<float32>.Zero
        SparseKernels.addRowSums (edges, weights) inverse first last
        over32 first last (fun row ->
            let sum =
                SlicedRows.sum linkStarts row (load32 inverse row) (fun entry ->
                    let conductance = Vector.MaxNative(Gather.Singles(conductances, sources, entry), zero)
                    store32 linkWeights entry conductance
                    conductance)
            store32 inverse row (Vector.ConditionalSelect(Vector.Equals(sum, zero), zero, Vector<float32>.One / sum)))

    interface IMultigrid with
        member _.Conductances: float32[] = conductances
        member _.Shift: float32[] = inverse

        member _.Reweigh(everywhere: bool) : unit =
            System.Array.Clear inverse
            graph.EachBlock(team, count, SparseKernels.addRowSums (edges, weights) inverse)
            hierarchy.Reweigh(inverse, everywhere)

        member _.Refresh() : unit = graph.EachBlock(team, count, refresh)

        member _.Update(smoothingOnly: bool, sameShift: bool) : unit =
            top.Couple(conductances, (if sameShift then [||] else inverse), smoothingOnly)
            hierarchy.Couple smoothingOnly
            graph.EachBlock(team, count, refresh)

        member _.Solve(b: float32[], x: float32[]) : unit =
            System.Array.Clear(x, 0, count)
            for _ in 1 .. pre do
                sweep 1.0f false b x
            if pre > 0 then
                graph.EachBlock(team, count, findResidual b x)
            Array.Clear top.Rhs
            Array.Clear top.Solution
            children.AddBelow((if pre > 0 then residual else b), top.Rhs, padded top.Active)
            hierarchy.Solve sym
            let prolong (first: int) (last: int) : unit =
                let coarse, parents = top.Solution, parents
                over32 first last (fun row -> store32 x row (load32 x row + Gather.Singles(coarse, parents, row) * over))
            workers.Ranges(count, Loops.Grain, prolong)
            for _ in 1 .. before do
                sweep omega true b x
            for k in 1 .. post do
                sweep (if k = post then last else omega) false b x
            for k in 1 .. extra do
                sweep (if k = extra then 1.1f else omega) true b x
