/// Assembles the matrix of a coarse level by summing the finer level's edges between aggregates.
module internal Multibat.Core.CoarseRows

open System.Buffers
open Multibat.Core.Simd

/// The number of rows in one parallel task.
[<Literal>]
let private Grain = 2048

/// The edges of a range of coarse rows, each encoded as 4 · column + axis, and the sum of the finer edges' weights for
/// each. `counts` receives each row's number of edges, and `inner` the weight of the edges inside its aggregate, by
/// axis. Each of those is met from both ends, so their sum is halved.
let private edgesOf<'G when 'G: struct and 'G :> IGraph>
    (finer: 'G, aggregate: int[])
    (firstChild: int[], children: int[])
    (counts: int[], inner: float32[])
    (first: int)
    (last: int)
    : int[] * float32[] =
    let mutable room = 3
    for k in firstChild[first] .. firstChild[last] - 1 do
        room <- room + finer.Last children[k] - finer.First children[k]
    // Sums in double precision do not depend on their order, so both rows of an edge get the same weight.
    let found, sums, within =
        ArrayPool<int>.Shared.Rent room, ArrayPool<float>.Shared.Rent room, Array.zeroCreate<float> 3
    let mutable edges = 0
    for row in first .. last - 1 do
        let start = edges
        for k in firstChild[row] .. firstChild[row + 1] - 1 do
            let child = at children k
            for entry in finer.First child .. finer.Last child - 1 do
                let weight = finer.Weight(child, entry)
                if weight > 0.0f then
                    let column, axis = at aggregate (finer.Target(child, entry)), finer.Axis entry
                    if column = row then
                        put within axis (at within axis + float weight)
                    else
                        let mutable known = start
                        put found edges (4 * column + axis)
                        put sums edges 0.0
                        while at found known <> 4 * column + axis do
                            known <- known + 1
                        edges <- max edges (known + 1)
                        put sums known (at sums known + float weight)
        counts[row] <- edges - start
        for axis in 0..2 do
            inner[3 * row + axis] <- float32 (0.5 * within[axis])
            within[axis] <- 0.0
    let kept = Array.sub found 0 edges, Array.init edges (fun edge -> float32 sums[edge])
    ArrayPool<int>.Shared.Return found
    ArrayPool<float>.Shared.Return sums
    kept

/// In `inSeries`, an aggregate adds at most this multiple of its inner resistance, 1 / (the weight inside it).
[<Literal>]
let private InnerResistanceFactor = 10.0f

/// The sum W of the weights between two aggregates is too stiff by up to 2, as it omits the way from each centre to the
/// face. Each aggregate that extends along the axis adds half of 1 / W in series, unless it conducts so much better
/// inside that the face is all that resists.
let inline private inSeries (across: float32) (one: float32) (other: float32) : float32 =
    let inline halfway (within: float32) : float32 =
        if within > 0.0f then
            System.Single.MinNative(0.5f, InnerResistanceFactor * across / within)
        else
            0.0f
    across / (1.0f + (halfway one + halfway other))

/// Returns the rows, and where the coarse couplings lie among their entries: first the entry of each coupling in its
/// From row, then the entry of each in its To row.
let build<'G when 'G: struct and 'G :> IGraph>
    (workers: Workers)
    (finer: 'G)
    (coarsening: Coarsening)
    (firstChild: int[], children: int[])
    : SparseRows * int[] =
    let couplings, count = coarsening.Coarse.Couplings, coarsening.Coarse.Block.Length
    let ends = Array.append couplings.From couplings.To
    let firstEnd, endsByRow = Scatter.bucket workers count ends
    let counts, inner = Pages.zerosBy<int> workers count, Pages.zerosBy<float32> workers (3 * count)
    let pieces =
        workers.MapRanges(count, Grain, edgesOf (finer, coarsening.Aggregate) (firstChild, children) (counts, inner))
    let starts = Pages.zerosBy<int> workers (count + 1)
    for row in 0 .. count - 1 do
        // The sweeps of `CoarseLevel` read six entries at once and then pairs, so a row is padded to fit.
        starts[row + 1] <- starts[row] + max 6 ((counts[row] + firstEnd[row + 1] - firstEnd[row] + 1) / 2 * 2)
    let perEntry () : 'T[] = Pages.zerosBy workers starts[count]
    let columns, axes, values, places = perEntry (), perEntry (), perEntry (), Pages.zeros<int> ends.Length
    let fill (first: int) (last: int) : unit =
        let found, sums = pieces[first / Grain]
        let mutable next = 0
        for row in first .. last - 1 do
            let firstCoupling = starts[row] + counts[row]
            for entry in starts[row] .. firstCoupling - 1 do
                let column, axis = found[next] >>> 2, found[next] &&& 3
                columns[entry] <- column
                axes[entry] <- byte axis
                values[entry] <- inSeries sums[next] inner[3 * row + axis] inner[3 * column + axis]
                next <- next + 1
            // Padding points at a row that a sweep has not just written.
            for entry in firstCoupling .. starts[row + 1] - 1 do
                columns[entry] <- row
                axes[entry] <- 3uy
            for k in firstEnd[row] .. firstEnd[row + 1] - 1 do
                let entry = firstCoupling + k - firstEnd[row]
                columns[entry] <- ends[(endsByRow[k] + couplings.From.Length) % ends.Length]
                places[endsByRow[k]] <- entry
    workers.Ranges(count, Grain, fill)
    SparseRows(starts, columns, axes, values), places
