namespace Multibat.Core

/// A coarse level's rows, and how the finer level's numbers reach them.
type internal CoarsePattern =
    {
        Rows: SparseRows
        /// For each coarse link its entry in its From row, and then for each that in its To row.
        LinkPlaces: int[]
        /// By piece of rows, and then for each entry of each child: 0 to 2 for an edge along that axis inside the
        /// aggregate, 3 for no edge, and otherwise 4 more than its place in the row.
        Routes: uint16[][]
    }

module internal CoarseRows =

    [<Literal>]
    let private Grain = 2048

    let build<'G when 'G: struct and 'G :> IGraph>
        (team: Team)
        (finer: 'G)
        (coarsening: Coarsening)
        (firstChild: int[], children: int[])
        : CoarsePattern =
        let aggregate, links, count = coarsening.Aggregate, coarsening.Coarse.Links, coarsening.Coarse.Block.Length
        let ends = Array.append links.From links.To
        let firstEnd, endsByRow = Scatter.bucket count ends
        let edgeCounts = Pages.zeros<int> count

        // Each edge is 4 · column + axis.
        let findEdges (first: int) (last: int) : int[] * uint16[] =
            let mutable entries = 0
            for k in firstChild[first] .. firstChild[last] - 1 do
                entries <- entries + finer.Last children[k] - finer.First children[k]
            let found, routes = System.Buffers.ArrayPool<int>.Shared.Rent entries, Array.create entries 3us
            let mutable edges = 0
            let mutable route = 0
            for row in first .. last - 1 do
                let start = edges
                for k in firstChild[row] .. firstChild[row + 1] - 1 do
                    let child = children[k]
                    for entry in finer.First child .. finer.Last child - 1 do
                        if finer.Weight(child, entry) > 0.0f then
                            let column, axis = aggregate[finer.Target(child, entry)], finer.Axis entry
                            if column = row then
                                routes[route] <- uint16 axis
                            else
                                let mutable known = start
                                found[edges] <- 4 * column + axis
                                while found[known] <> 4 * column + axis do
                                    known <- known + 1
                                edges <- max edges (known + 1)
                                routes[route] <- Checked.uint16 (4 + known - start)
                        route <- route + 1
                edgeCounts[row] <- edges - start
            let kept = found[.. edges - 1]
            System.Buffers.ArrayPool<int>.Shared.Return found
            kept, routes
        let edges, routes = team.MapRanges(count, Grain, findEdges) |> Array.unzip

        let starts = Pages.zeros<int>(count + 1)
        for row in 0 .. count - 1 do
            starts[row + 1] <- starts[row] + max 6 ((edgeCounts[row] + firstEnd[row + 1] - firstEnd[row] + 1) / 2 * 2)
        let columns, axes, places =
            Pages.zerosBy<int> team starts[count], Pages.filled starts[count] 3uy, Pages.zeros<int> ends.Length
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
        { Rows = SparseRows(starts, columns, axes, Pages.zerosBy team columns.Length)
          LinkPlaces = places
          Routes = routes }

    /// Takes the edge weights from the finer level's. The sum W of the weights between two aggregates is too stiff
    /// by up to 2, as it omits the way from each centre to the face. Each aggregate that extends along the axis
    /// adds half of 1 / W in series, unless it conducts so much better inside that the face is all that resists.
    let weigh<'G when 'G: struct and 'G :> IGraph>
        (team: Team)
        (finer: 'G)
        (firstChild: int[], children: int[])
        (pattern: CoarsePattern)
        (inner: float32[])
        : unit =
        let rows = pattern.Rows
        let starts, columns, axes, values = rows.Starts, rows.Columns, rows.Axes, rows.Values
        // Sums in double precision do not depend on their order, so both rows of an edge get the same weight.
        team.Ranges(
            starts.Length - 1,
            Grain,
            fun first last ->
                let routes = pattern.Routes[first / Grain]
                let mutable sums = Array.zeroCreate<float> 32
                let mutable route = 0
                for row in first .. last - 1 do
                    let start, length = starts[row], starts[row + 1] - starts[row]
                    if sums.Length < length + 4 then
                        sums <- Array.zeroCreate (2 * length)
                    for k in firstChild[row] .. firstChild[row + 1] - 1 do
                        let child = children[k]
                        for entry in finer.First child .. finer.Last child - 1 do
                            let at = int routes[route]
                            sums[at] <- sums[at] + float (finer.Weight(child, entry))
                            route <- route + 1
                    for axis in 0..2 do
                        inner[3 * row + axis] <- float32 (0.5 * sums[axis])
                        sums[axis] <- 0.0
                    for at in 0 .. length - 1 do
                        if axes[start + at] < 3uy then
                            values[start + at] <- float32 sums[4 + at]
                            sums[4 + at] <- 0.0
        )
        Loops.each team (starts.Length - 1) (fun row ->
            for entry in starts[row] .. starts[row + 1] - 1 do
                if axes[entry] < 3uy then
                    let across = values[entry]
                    let inline halfway (node: int) : float32 =
                        let within = inner[3 * node + int axes[entry]]
                        if within > 0.0f then System.MathF.Min(0.5f, 10.0f * across / within) else 0.0f
                    values[entry] <- across / (1.0f + (halfway row + halfway columns[entry])))
