namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

module private ExactSums =

    /// Calls `take node sum` for each node that has values, in double precision.
    let inline run
        (workers: Workers)
        (scatter: Scatter)
        (values: float[])
        ([<InlineIfLambda>] take: int -> float -> unit)
        : unit =
        let piece (index: int) : unit =
            let targets, sources, last = scatter.Targets, scatter.Sources, scatter.Pieces[index + 1]
            let mutable entry = scatter.Pieces[index]
            while entry < last do
                let node = at targets entry
                let mutable sum = 0.0
                while entry < last && at targets entry = node do
                    sum <- sum + at values (at sources entry)
                    entry <- entry + 1
                take node sum
        workers.Each(scatter.Pieces.Length - 1, piece)

/// Adds values into the nodes that they belong to: the product with an incidence matrix. `nodes` gives each value's
/// node, or -1. Set `dense` where most nodes have values. The sums are then vector code, and an array of values must
/// end in one extra zero.
[<Sealed>]
type internal Incidence(workers: Workers, nodes: int[], count: int, dense: bool) =
    /// The number of rows in one parallel task.
    static let grain = 2048

    let scatter = Scatter.create workers count nodes

    let rows =
        if dense then
            fst (SlicedRows.create workers count (nodes, Array.init nodes.Length id) (fun _ -> nodes.Length))
        else
            { Starts = [| 0 |]; Columns = [||] }

    /// The rows that have values.
    let firstRow, lastRow =
        match scatter.Targets with
        | [||] -> 0, 0
        | targets -> targets[0] / Width * Width, padded (Array.last targets + 1)

    let overRows (below: int) (piece: int -> int -> unit) : unit =
        let length = max 0 (min below lastRow - firstRow)
        workers.For(length).Ranges(length, grain, (fun first last -> piece (firstRow + first) (firstRow + last)))

    let add (values: float32[], factor: float32, y: float32[]) (below: int) : unit =
        if dense then
            overRows below (fun first last ->
                let starts, columns, values, y = rows.Starts, rows.Columns, values, y
                over32 first last (fun row ->
                    let sum =
                        SlicedRows.sum starts row Vector<float32>.Zero (fun entry ->
                            Gather.Singles(values, columns, entry))
                    store32 y row (load32 y row + sum * factor)))
        else
            Scatter.runBelow workers scatter below (fun node k -> put y node (at y node + factor * at values k))

    /// The values one by one, sorted by their nodes.
    member _.Scatter: Scatter = scatter

    /// y += factor · the sums of the values.
    member _.Add(values: float32[], factor: float32, y: float32[]) : unit = add (values, factor, y) count

    /// y += the sums of the values, at least for the nodes before `below`, which must be a multiple of `Simd.Width`.
    member _.AddBelow(values: float32[], y: float32[], below: int) : unit = add (values, 1.0f, y) below

    /// `Add` in double precision. The values need no further zero.
    member _.AddExactly(values: float[], factor: float, y: Sums) : unit =
        ExactSums.run workers scatter values (fun node sum -> y.Add(node, factor * sum))

    /// The same for two arrays at once.
    member _.AddExactlyTwice(values: float[], factor: float, y: Sums, otherFactor: float, other: Sums) : unit =
        ExactSums.run workers scatter values (fun node sum ->
            y.Add(node, factor * sum)
            other.Add(node, otherFactor * sum))

    /// `Add` for two arrays at once.
    member _.AddTwice(values: float32[], factor: float32, y: float32[], otherFactor: float32, other: float32[]) : unit =
        if dense then
            overRows count (fun first last ->
                let starts, columns, values, y, other = rows.Starts, rows.Columns, values, y, other
                over32 first last (fun row ->
                    let sum =
                        SlicedRows.sum starts row Vector<float32>.Zero (fun entry ->
                            Gather.Singles(values, columns, entry))
                    store32 y row (load32 y row + sum * factor)
                    store32 other row (load32 other row + sum * otherFactor)))
        else
            Scatter.run workers scatter (fun node k ->
                put y node (at y node + factor * at values k)
                put other node (at other node + otherFactor * at values k))
