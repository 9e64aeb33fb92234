namespace Multibat.Core

open System
open System.Runtime.CompilerServices
open Multibat.Core.Simd

/// A coarse level of the multigrid: a graph Laplacian plus a diagonal. Each node is an aggregate of nodes of the finer
/// level, its children. Only the first `Active` nodes are worked on; the others belong to parts of the graph that
/// currently need smoothing only.
[<Sealed>]
type internal CoarseLevel
    (workers: Workers, coarsening: Coarsening, byParent: int[] * int[], rows: SparseRows, couplingPlaces: int[]) =
    /// With fewer active nodes, a sweep, a correction or a residual runs on one thread: it would be finished before
    /// another thread could join in.
    [<Literal>]
    static let FewestParallelSweepNodes = 2048

    /// With fewer active nodes, the restriction of the finer level's residual runs on one thread.
    [<Literal>]
    static let FewestParallelRestrictionNodes = 1024

    /// The number of nodes in one parallel task that sums over their children.
    [<Literal>]
    static let GatherGrain = 256

    /// The number of nodes in one parallel task that forms their residuals.
    [<Literal>]
    static let ResidualGrain = 512

    /// The number of nodes in one parallel task that corrects their values or rescales their edges.
    [<Literal>]
    static let UpdateGrain = 1024

    let mutable childrenByParent = byParent
    let count, couplingCount = coarsening.Coarse.Block.Length, coarsening.Coarse.Couplings.From.Length
    let starts, columns, values = rows.Starts, rows.Columns, rows.Values
    let perNode () : float32[] = Pages.zerosBy workers (padded count)
    let shift, inverse, rhs, residual = perNode (), perNode (), perNode (), perNode ()
    let couplings = Pages.zeros<float32> couplingCount
    let couplingParts, aggregate, alwaysActive =
        Scatter.create workers couplingCount coarsening.CoarseCoupling, coarsening.Aggregate, coarsening.AlwaysActive
    let mutable active = count
    let alone = workers.Alone()

    /// The reference for `RescaleCoarseLevels`: the edges' initial weights, and for each node the initial sum of the
    /// finest level's weights within it.
    let mutable built = [||], [||]

    /// The threads for a sweep over the active nodes.
    let sweepers () : Workers =
        if active < FewestParallelSweepNodes then alone else workers

    /// The last entry stays zero, for the nodes without an aggregate.
    let solution = Pages.zeros<float32>(count + 1)

    let blockRows, colours = RowBlocks.colour workers rows

    /// Sums a vector of the finer level over each aggregate from first up to last.
    let gather (finer: float32[]) (target: float32[]) (first: int) (last: int) : unit =
        let (firstChild, children), aggregate = childrenByParent, aggregate
        Array.Clear(target, first, last - first)
        for k in firstChild[first] .. firstChild[last] - 1 do
            let child = at children k
            let row = at aggregate child
            put target row (at target row + at finer child)

    /// Sets `inverse` to the reciprocal of the matrix's diagonal.
    let invert () : unit =
        Loops.each workers active (fun row ->
            let mutable sum = shift[row]
            for entry in starts[row] .. starts[row + 1] - 1 do
                sum <- sum + values[entry]
            inverse[row] <- if sum > 0.0f then 1.0f / sum else 0.0f)

    static member Create<'G when 'G: struct and 'G :> IGraph>
        (workers: Workers, finer: 'G, places: Places)
        : CoarseLevel * Places =
        let coarsening = Aggregation.coarsen workers finer places
        let firstChild, children = Scatter.bucket workers coarsening.Coarse.Block.Length coarsening.Aggregate
        let rows, couplingPlaces = CoarseRows.build workers finer coarsening (firstChild, children)
        CoarseLevel(workers, coarsening, (firstChild, children), rows, couplingPlaces), coarsening.Coarse

    member _.Count: int = count
    member _.Rows: SparseRows = rows
    member _.Aggregate: int[] = aggregate
    member _.Couplings: float32[] = couplings
    member _.Shift: float32[] = shift
    member _.Rhs: float32[] = rhs
    member _.Residual: float32[] = residual
    member _.Solution: float32[] = solution
    member _.Active: int = active

    /// Follows a change of the finest level's weights without assembling this level again. Takes the sum of those
    /// weights within each node of the finer level, and returns the same sums for this level. The first call only
    /// records them. Later calls scale each edge by the harmonic mean of the factors by which its two nodes' sums have
    /// grown since. Unless `everywhere` is set, they skip the nodes that may need smoothing only.
    member _.RescaleCoarseLevels(finerSums: float32[], everywhere: bool) : float32[] =
        let sums, shrinking, isFirst = residual, inverse, (snd built).Length = 0
        let count = if everywhere || isFirst then count else alwaysActive
        // This runs on one thread below the threshold for any sparse matrix, `Workers.FewestParallelRows`.
        workers.For(count).Ranges(count, GatherGrain, gather finerSums sums)
        if isFirst then
            built <- Loops.copy workers values, Loops.copy workers sums
        else
            let weights, before = built
            Array.Copy(before, count, sums, count, sums.Length - count)
            Array.Fill(shrinking, 1.0f)
            Loops.each workers count (fun row ->
                shrinking[row] <- if sums[row] > 0.0f then before[row] / sums[row] else 1.0f)
            let piece (first: int) (last: int) : unit =
                let starts, columns, values = starts, columns, values
                for row in first .. last - 1 do
                    for entry in at starts row .. at starts (row + 1) - 1 do
                        put
                            values
                            entry
                            (2.0f * at weights entry / (at shrinking row + at shrinking (at columns entry)))
            workers.Ranges(count, UpdateGrain, piece)
        sums

    /// Sums the finer level's coupling conductances and diagonal shift into this level's. An empty `finerShift` means
    /// that the shift has not changed.
    member _.Couple(finerCouplings: float32[], finerShift: float32[], smoothingOnly: bool) : unit =
        active <- if smoothingOnly then alwaysActive else count
        for cleared in [ couplings; rhs; solution ] do
            Loops.clear workers cleared cleared.Length
        Scatter.run workers couplingParts (fun coupling part ->
            couplings[coupling] <- couplings[coupling] + finerCouplings[part])
        Loops.each workers couplingCount (fun coupling ->
            values[couplingPlaces[coupling]] <- couplings[coupling]
            values[couplingPlaces[couplingCount + coupling]] <- couplings[coupling])
        if finerShift.Length > 0 then
            workers.Ranges(active, GatherGrain, gather finerShift shift)
        invert ()

    /// Replaces `Couple` where there are no couplings, and the shift consists of one Dirichlet conductance at each of
    /// some grounded nodes of the finer level.
    member _.Ground(nodes: int[], conductance: float32) : unit =
        Array.Clear shift
        for node in nodes |> Array.filter (fun node -> aggregate[node] >= 0) do
            shift[aggregate[node]] <- shift[aggregate[node]] + conductance
        invert ()

    /// Frees what only `Couple`, `RescaleCoarseLevels` and the restriction of a whole vector need.
    member _.ForgetChildren() : unit = childrenByParent <- [||], [||]

    /// Restriction: sums the finer level's residual into the right-hand side, and sets the solution to zero.
    member _.Restrict(finerResidual: float32[]) : unit =
        let piece (first: int) (last: int) : unit =
            gather finerResidual rhs first last
            Array.Clear(solution, first, last - first)
        (if active < FewestParallelRestrictionNodes then alone else workers).Ranges(active, GatherGrain, piece)

    /// The same from the finest level, where only some slots have a residual.
    member _.Restrict(slots: Scatter, finerResidual: float32[]) : unit =
        Loops.clear workers rhs active
        Loops.clear workers solution active
        Scatter.runBelow workers slots active (fun node slot -> put rhs node (at rhs node + at finerResidual slot))

    /// This level's solution at a node of the finer level.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Correction(node: int) : float32 =
        let parent = at aggregate node
        // -1 becomes count, without a branch.
        at solution (parent + ((parent >>> 31) &&& solution.Length))

    /// Prolongation: adds this level's solution to the nodes of the finer level from first up to last.
    member this.Prolong(finer: float32[], first: int, last: int) : unit =
        for node in first .. last - 1 do
            put finer node (at finer node + this.Correction node)

    /// One Gauss-Seidel sweep over the blocks of rows, colour by colour. A backward sweep visits the rows in exactly
    /// the reverse order.
    member _.Relax(backward: bool) : unit =
        let sweep (index: int) : unit =
            let starts, columns, values, x, b, inverse = starts, columns, values, solution, rhs, inverse
            let first, last = index * blockRows, min active ((index + 1) * blockRows) - 1
            for step in 0 .. last - first do
                let row = if backward then last - step else first + step
                let inline pull (entry: int) : float32 =
                    at values entry * at x (at columns entry)
                let start = at starts row
                let mutable sum =
                    (at b row + (pull start + pull (start + 1)))
                    + ((pull (start + 2) + pull (start + 3)) + (pull (start + 4) + pull (start + 5)))
                for entry in start + 6 .. 2 .. at starts (row + 1) - 1 do
                    sum <- sum + (pull entry + pull (entry + 1))
                put x row (sum * at inverse row)
        for pass in 0 .. colours.Length - 1 do
            let blocks = colours[if backward then colours.Length - 1 - pass else pass]
            let found = Array.BinarySearch(blocks, (active + blockRows - 1) / blockRows)
            sweepers().Each(max found ~~~found, (fun index -> sweep blocks[index]))

    /// Adds the solution of the next coarser level.
    member _.Correct(coarser: CoarseLevel) : unit =
        sweepers().Ranges(active, UpdateGrain, (fun first last -> coarser.Prolong(solution, first, last)))

    member _.FindResidual() : unit =
        let piece (first: int) (last: int) : unit =
            let starts, columns, values, x = starts, columns, values, solution
            for row in first .. last - 1 do
                let own, start = at x row, at starts row
                let inline flux (entry: int) : float32 =
                    at values entry * (at x (at columns entry) - own)
                let mutable sum =
                    (flux start + flux (start + 1))
                    + (flux (start + 2) + flux (start + 3))
                    + (flux (start + 4) + flux (start + 5))
                for entry in start + 6 .. 2 .. at starts (row + 1) - 1 do
                    sum <- sum + (flux entry + flux (entry + 1))
                put residual row (sum + (at rhs row - at shift row * own))
        sweepers().Ranges(active, ResidualGrain, piece)

    /// For the direct solver: the weights from each active node to all active ones after it.
    member _.ToDense() : float[][] =
        Array.init active (fun row ->
            let dense = Array.zeroCreate<float>(active - row - 1)
            for entry in starts[row] .. starts[row + 1] - 1 do
                let place = columns[entry] - row - 1
                if place >= 0 && place < dense.Length then
                    dense[place] <- dense[place] + float values[entry]
            dense)
