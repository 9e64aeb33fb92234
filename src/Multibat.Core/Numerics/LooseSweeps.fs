namespace Multibat.Core

open Multibat.Core.Simd

/// The irregular edges' part of a multigrid cycle on the finest level. Loose nodes are swept before the sheets on the
/// way down, and after them on the way up. An edge between two nodes of the sheets is taken from the values before a
/// sweep. Whatever an edge has brought is added to b, so that a node's value is always its b times its inverse
/// diagonal.
[<Sealed>]
type internal LooseSweeps(team: Team, stencil: Stencil, coarse: CoarseLevel, inverse: float32[]) =
    let irregular, size = stencil.Irregular, stencil.Lattice.Size
    let near, far, weights, offset = irregular.Edges.From, irregular.Edges.To, stencil.Weights, 3 * size

    /// By slot: its residual on the way down, and its correction on the way up.
    let buffer = Pages.zeros<float32>(if irregular.Count > 0 then size else 0)

    let touched =
        let parents = Pages.filled buffer.Length -1
        for ends in [ near; far ] do
            for slot in ends do
                parents[slot] <- coarse.Aggregate[slot]
        Scatter.create coarse.Count parents

    /// Before the first sweep over the sheets.
    member _.Forward(b: float32[]) : unit =
        let slab (first: int) (middle: int) (_: int) : unit =
            let near, far, weights, inverse, b, offset = near, far, weights, inverse, b, offset
            for edge in first .. middle - 1 do
                let from, onto = at near edge, at far edge
                put b onto (at b onto + at weights (offset + edge) * at inverse from * at b from)
        irregular.Slabs(team, false, slab)

    /// Adds what that sweep has not seen to the coarse level's right-hand side.
    member _.Restrict(x: float32[]) : unit =
        let slab (first: int) (middle: int) (last: int) : unit =
            let near, far, weights, buffer, x, offset = near, far, weights, buffer, x, offset
            for edge in first .. last - 1 do
                let from, onto, weight = at near edge, at far edge, at weights (offset + edge)
                put buffer from (at buffer from + weight * at x onto)
                if edge >= middle then
                    put buffer onto (at buffer onto + weight * at x from)
        Loops.clear team buffer buffer.Length
        irregular.Slabs(team, false, slab)
        let rhs = coarse.Rhs
        Scatter.runBelow team touched coarse.Active (fun node slot -> put rhs node (at rhs node + at buffer slot))

    /// Adds the coarse correction of the nodes that the second sweep reaches later.
    member _.Correct(b: float32[], x: float32[]) : unit =
        let solution = coarse.Solution
        Scatter.run team touched (fun node slot -> put buffer slot (at solution node))
        let slab (first: int) (middle: int) (last: int) : unit =
            let near, far, weights, buffer, b, offset = near, far, weights, buffer, b, offset
            for edge in first .. middle - 1 do
                let onto = at far edge
                put b onto (at b onto + at weights (offset + edge) * at buffer (at near edge))
            for edge in middle .. last - 1 do
                let from, onto, weight = at near edge, at far edge, at weights (offset + edge)
                put b onto (at b onto + weight * (at x from + at buffer from))
                put b from (at b from + weight * (at x onto + at buffer onto))
        irregular.Slabs(team, false, slab)

    /// After the second sweep over the sheets.
    member _.Backward(b: float32[], x: float32[]) : unit =
        let slab (first: int) (middle: int) (_: int) : unit =
            let near, far, weights, inverse, b, x, offset = near, far, weights, inverse, b, x, offset
            for edge in middle - 1 .. -1 .. first do
                let slot = at near edge
                let sum = at b slot + at weights (offset + edge) * at x (at far edge)
                put b slot sum
                put x slot (at inverse slot * sum)
        irregular.Slabs(team, true, slab)
