namespace Multibat.Core

/// The Laplacian of a sparse graph in the cells of a grid. `lengths` holds the length of each entry's edge, and 0 for
/// padding.
[<Sealed>]
type internal SparseLaplacian(workers: Workers, graph: SparseGraph, grid: Shape, lengths: float32[]) =
    let rows, count, weights = graph.Rows, graph.Rows.Count, Pages.zerosBy<float32> workers lengths.Length

    /// The number of leading rows whose resistances depend on the concentration. The arrays below hold the derivatives
    /// of those rows, and the field at which they were taken.
    let mutable linearised = 0
    let mutable byNeighbour: float32[] = [||]
    let mutable byOwn: float32[] = [||]
    let mutable field: float32[] = [||]

    interface ILaplacian with
        member _.Weights: float32[] = weights

        member _.ForEdges(visit: int -> int -> int -> unit) : unit =
            for row in 0 .. count - 1 do
                SlicedRows.forRow rows row (fun entry ->
                    if rows.Columns[entry] > row then
                        visit row rows.Columns[entry] entry)

        member _.ForEdgesFrom(nodes: int[], visit: int -> int -> unit) : unit =
            for row in nodes do
                SlicedRows.forRow rows row (fun entry -> visit row rows.Columns[entry])

        member _.SetResistances(resistance: float32[], below: int) : unit =
            graph.EachBlock(workers, min below count, SparseKernels.weigh rows (lengths, resistance, weights))

        member _.Linearise(u: float[], slope: float32[], below: int) : unit =
            if linearised <> min below count then
                linearised <- min below count
                byNeighbour <- Pages.zeros rows.Starts[linearised / System.Numerics.Vector<float32>.Count]
                byOwn <- Pages.zeros linearised
                field <- Pages.zeros linearised
            workers.Ranges(linearised, 4 * Loops.Grain, Simd.narrow u field)
            graph.EachBlock(
                workers,
                linearised,
                SparseKernels.differentiate (rows, lengths, weights) (field, slope) (byNeighbour, byOwn)
            )

        member _.Apply(scale: float32, diagonal: float32[], x: float32[], dc: float32[], y: float32[]) : unit =
            let block (first: int) (last: int) : unit =
                SparseKernels.apply (rows, weights) (scale, diagonal) (x, y) first last
                if first < linearised && dc.Length > 0 then
                    SparseKernels.addProduct (rows, byNeighbour, byOwn) (dc, y) first last
            graph.EachBlock(workers, count, block)

        member _.ApplyDouble(scale: float, diagonal: float32[], origin: float[], x: float[], y: Sums) : unit =
            graph.EachBlock(workers, count, SparseKernels.applyDouble (rows, weights) (scale, diagonal, origin) (x, y))

        member _.AddMasked(mask: float32[], x: float32[], y: float32[], below: int) : unit =
            graph.EachBlock(workers, min below count, SparseKernels.addMasked (rows, weights) (mask, x, y))

        member _.FindDiagonal(d: float32[]) : unit =
            System.Array.Clear d
            graph.EachBlock(workers, count, SparseKernels.addRowSums (rows, weights) d)

        member _.Multigrid(couplings: Pairs, smoothOnly: bool[]) : IMultigrid =
            if grid.X * grid.Y = 1 then
                ColumnSolver(graph, weights, couplings)
            else
                SparseMultigrid(workers, graph, weights, grid, couplings, smoothOnly)
