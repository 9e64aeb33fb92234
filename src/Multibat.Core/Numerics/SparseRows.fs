namespace Multibat.Core

/// The rows of a coarse level's matrix. An entry is an edge along axis 0 to 2, or else a link or padding. Short rows
/// are padded to one length, because a loop whose length the processor cannot predict costs more than idle entries.
[<Struct>]
type internal SparseRows(starts: int[], columns: int[], axes: byte[], values: float32[]) =
    member _.Starts: int[] = starts
    member _.Columns: int[] = columns
    member _.Axes: byte[] = axes
    member _.Values: float32[] = values

    interface IGraph with
        member _.First(node: int) : int = starts[node]
        member _.Last(node: int) : int = starts[node + 1]
        member _.Target(_: int, entry: int) : int = columns[entry]
        member _.Weight(_: int, entry: int) : float32 =
            if axes[entry] < 3uy then values[entry] else 0.0f
        member _.Axis(entry: int) : int = int axes[entry]

module internal CoarseRows =

    [<Literal>]
    let private Grain = 2048

    /// The rows, and for each coarse link its entry in its From row and then in its To row.
    let build<'G when 'G: struct and 'G :> IGraph>
        (team: Team)
        (finer: 'G)
        (coarsening: Coarsening)
        (firstChild: int[], children: int[])
        : SparseRows * int[] =
        let aggregate, links, count = coarsening.Aggregate, coarsening.Coarse.Links, coarsening.Coarse.Block.Length
        let ends = Array.append links.From links.To
        let firstEnd, endsByRow = Scatter.bucket count ends
        let edgeCounts = Array.zeroCreate<int> count

        // Each edge is 4 · column + axis.
        let findEdges (first: int) (last: int) : ResizeArray<int> =
            let found = ResizeArray<int>(6 * (last - first))
            for row in first .. last - 1 do
                let start = found.Count
                for k in firstChild[row] .. firstChild[row + 1] - 1 do
                    let child = children[k]
                    for entry in finer.First child .. finer.Last child - 1 do
                        if finer.Weight(child, entry) > 0.0f && aggregate[finer.Target(child, entry)] <> row then
                            let edge = 4 * aggregate[finer.Target(child, entry)] + finer.Axis entry
                            let mutable known = start
                            while known < found.Count && found[known] <> edge do
                                known <- known + 1
                            if known = found.Count then
                                found.Add edge
                edgeCounts[row] <- found.Count - start
            found
        let edges = team.MapRanges(count, Grain, findEdges)

        let starts = Array.zeroCreate<int>(count + 1)
        for row in 0 .. count - 1 do
            starts[row + 1] <- starts[row] + max 6 ((edgeCounts[row] + firstEnd[row + 1] - firstEnd[row] + 1) / 2 * 2)
        let columns, axes, places =
            Array.zeroCreate<int> starts[count], Array.create starts[count] 3uy, Array.zeroCreate<int> ends.Length
        team.Ranges(
            count,
            Grain,
            fun first last ->
                let found = edges[first / Grain]
                let mutable next = 0
                for row in first .. last - 1 do
                    // Padding points at a row that a sweep has not just written.
                    Array.fill columns starts[row] (starts[row + 1] - starts[row]) row
                    for entry in starts[row] .. starts[row] + edgeCounts[row] - 1 do
                        columns[entry] <- found[next] / 4
                        axes[entry] <- byte (found[next] % 4)
                        next <- next + 1
                    for k in firstEnd[row] .. firstEnd[row + 1] - 1 do
                        let entry = starts[row] + edgeCounts[row] + k - firstEnd[row]
                        columns[entry] <- ends[(endsByRow[k] + links.From.Length) % ends.Length]
                        places[endsByRow[k]] <- entry
        )
        SparseRows(starts, columns, axes, Array.zeroCreate columns.Length), places

    /// Takes the edge weights from the finer level's. The sum W of the weights between two aggregates is too stiff
    /// by up to 2, as it omits the way from each centre to the face. Each aggregate that extends along the axis
    /// adds half of 1 / W in series, unless it conducts so much better inside that the face is all that resists.
    let weigh<'G when 'G: struct and 'G :> IGraph>
        (team: Team)
        (finer: 'G)
        (aggregate: int[])
        (firstChild: int[], children: int[])
        (rows: SparseRows)
        (inner: float32[])
        : unit =
        let starts, columns, axes, values = rows.Starts, rows.Columns, rows.Axes, rows.Values
        // Sums in double precision do not depend on their order, so both rows of an edge get the same weight.
        team.Ranges(
            starts.Length - 1,
            Grain,
            fun first last ->
                let mutable sums = Array.zeroCreate<float> 32
                for row in first .. last - 1 do
                    let start, length = starts[row], starts[row + 1] - starts[row]
                    if sums.Length < length + 3 then
                        sums <- Array.zeroCreate (2 * length)
                    System.Array.Clear(sums, 0, length + 3)
                    for k in firstChild[row] .. firstChild[row + 1] - 1 do
                        let child = children[k]
                        for entry in finer.First child .. finer.Last child - 1 do
                            let weight = finer.Weight(child, entry)
                            if weight > 0.0f then
                                let column, axis = aggregate[finer.Target(child, entry)], finer.Axis entry
                                let mutable at = if column = row then length + axis else 0
                                while column <> row && (columns[start + at] <> column || int axes[start + at] <> axis) do
                                    at <- at + 1
                                sums[at] <- sums[at] + float weight
                    for at in 0 .. length - 1 do
                        if axes[start + at] < 3uy then
                            values[start + at] <- float32 sums[at]
                    for axis in 0..2 do
                        inner[3 * row + axis] <- float32 (0.5 * sums[length + axis])
        )
        Loops.each team (starts.Length - 1) (fun row ->
            for entry in starts[row] .. starts[row + 1] - 1 do
                if axes[entry] < 3uy then
                    let across = values[entry]
                    let inline halfway (node: int) : float32 =
                        let within = inner[3 * node + int axes[entry]]
                        if within > 0.0f then System.MathF.Min(0.5f, 10.0f * across / within) else 0.0f
                    values[entry] <- across / (1.0f + (halfway row + halfway columns[entry])))
