namespace Multibat.Core

/// A banded direct solver, which replaces the multigrid where a graph is one column of cells, as in a cell with only
/// porous electrodes. A multigrid cycle would miss a single edge whose conductance collapses, and in a column that edge
/// decides the whole current.
[<Sealed>]
type internal ColumnSolver(graph: SparseGraph, weights: float32[], couplings: Pairs) =
    let rows, count = graph.Rows, graph.Rows.Count
    let order =
        Grid.where count (fun node -> graph.Cells[node] >= 0)
        |> Array.sortBy (fun node -> graph.Cells[node])

    /// By node: its position in `order`, or -1 for padding.
    let places =
        let found = Array.create graph.Cells.Length -1
        order |> Array.iteri (fun place node -> found[node] <- place)
        found

    let conductances, inverse = Array.zeroCreate<float32>(couplings.From.Length + 1), Pages.zeros<float32> count

    /// Calls `visit earlier later weight` for each edge and coupling, with the places of its nodes.
    let forPairs (visit: int -> int -> float32 -> unit) : unit =
        for node in order do
            SlicedRows.forRow rows node (fun entry ->
                if places[rows.Columns[entry]] > places[node] then
                    visit places[node] places[rows.Columns[entry]] weights[entry])
        for coupling in 0 .. couplings.From.Length - 1 do
            let a, b = places[couplings.From[coupling]], places[couplings.To[coupling]]
            if a <> b && min a b >= 0 then
                visit (min a b) (max a b) (max 0.0f conductances[coupling])

    /// The band above the diagonal, with room for what the elimination fills in.
    let band =
        let furthest = Array.init order.Length id
        forPairs (fun earlier later _ -> furthest[earlier] <- max furthest[earlier] later)
        Array.scan max 0 furthest
        |> Array.tail
        |> Array.mapi (fun place reach -> Array.zeroCreate<float>(reach - place))

    let ordered = Array.zeroCreate<float32> order.Length
    let mutable factors = DirectLevel([||], [||])

    let factorise () : unit =
        let shift = order |> Array.map (fun node -> inverse[node])
        Array.iter System.Array.Clear band
        forPairs (fun earlier later weight ->
            band[earlier][later - earlier - 1] <- band[earlier][later - earlier - 1] + float weight
            inverse[order[earlier]] <- inverse[order[earlier]] + weight
            inverse[order[later]] <- inverse[order[later]] + weight)
        for node in 0 .. count - 1 do
            inverse[node] <- if inverse[node] > 0.0f then 1.0f / inverse[node] else 0.0f
        factors <- DirectLevel(band, shift)

    interface IMultigrid with
        member _.Conductances: float32[] = conductances
        member _.Shift: float32[] = inverse

        /// Each factorisation reads the weights as they are.
        member _.RescaleCoarseLevels(_: bool) : unit = ()
        member _.Refresh() : unit = factorise ()
        member _.Update(_: bool, _: bool) : unit = factorise ()

        member _.Solve(b: float32[], x: float32[]) : unit =
            for place in 0 .. order.Length - 1 do
                ordered[place] <- b[order[place]]
            factors.Solve(ordered, ordered)
            System.Array.Clear(x, 0, count)
            for place in 0 .. order.Length - 1 do
                x[order[place]] <- ordered[place]
