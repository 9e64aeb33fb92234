namespace Multibat.Core

open Multibat.Core.Simd

module private Exchange =

    /// For each edge of a range, adds the weight times the value at one end to `target` at the other, in both
    /// directions.
    let inline along
        (edges: Edges, weights: float32[], offset: int)
        (target: float32[])
        (first: int, last: int)
        ([<InlineIfLambda>] value: int -> float32)
        : unit =
        let near, far = edges.From, edges.To
        for edge in first .. last - 1 do
            let from, onto, weight = at near edge, at far edge, at weights (offset + edge)
            put target from (at target from + weight * value onto)
            put target onto (at target onto + weight * value from)

/// The part of a multigrid cycle on the finest level that the stencil's sweeps do not cover: off-stencil edges, and the
/// couplings that cross no voxel face. `Embedding` explains sheets and off-lattice nodes.
///
/// Off-lattice nodes are swept before the sheets in pre-smoothing, and after them in post-smoothing. A coupling, or an
/// off-stencil edge between two nodes of the sheets, uses the values from before a sweep, as in Jacobi's method. Each
/// edge's contribution is added to b, so that a node's value is always its b times its inverse diagonal.
[<Sealed>]
type internal OffLatticeSweeps
    (workers: Workers, stencil: Stencil, couplings: Couplings, coarse: CoarseLevel, inverse: float32[]) =
    let offStencil, lattice = stencil.OffStencilEdges, stencil.Lattice
    let near, far, weights, offset = offStencil.Edges.From, offStencil.Edges.To, stencil.Weights, 3 * lattice.Size
    let black, offStencilCouplings = lattice.Black.First, couplings.Others

    /// The slots at the ends of those edges and couplings, in ascending order.
    let touched =
        let marks = Pages.zeros<bool>(if offStencil.Count + offStencilCouplings.Count > 0 then lattice.Size else 0)
        for ends in [ near; far; offStencilCouplings.Edges.From; offStencilCouplings.Edges.To ] do
            Loops.each workers ends.Length (fun edge -> marks[ends[edge]] <- true)
        Loops.where workers marks.Length (fun slot -> marks[slot])

    let firstBlack = let found = System.Array.BinarySearch(touched, black) in max found ~~~found

    /// By slot: its residual before the coarse solve, and its correction after it. A black slot has a residual only if
    /// it is among `touched`.
    let buffer =
        Pages.zerosBy<float32>
            workers
            (if offStencil.Count + offStencilCouplings.Count > 0 then lattice.Size else black)

    let children =
        let parents = Loops.init workers buffer.Length (fun slot -> if slot < black then coarse.Aggregate[slot] else -1)
        for k in firstBlack .. touched.Length - 1 do
            parents[touched[k]] <- coarse.Aggregate[touched[k]]
        Scatter.create workers coarse.Count parents

    /// Whether a cycle overwrites its right-hand side.
    member _.Any: bool = offStencil.Count + offStencilCouplings.Count > 0

    /// Room for the residual that the first sweep over the sheets leaves on the red slots.
    member _.Residual: float32[] = buffer

    /// Pre-smoothing of the off-lattice nodes, before the first sweep over the sheets.
    member _.Forward(b: float32[]) : unit =
        let slab (first: int) (middle: int) (_: int) : unit =
            let near, far, weights, inverse, b, offset = near, far, weights, inverse, b, offset
            for edge in first .. middle - 1 do
                let from, onto = at near edge, at far edge
                put b onto (at b onto + at weights (offset + edge) * at inverse from * at b from)
        offStencil.Slabs(workers, false, slab)

    /// Adds the contributions of the off-stencil edges and the couplings to the residual, and restricts it to the
    /// coarse level.
    member _.Restrict(x: float32[]) : unit =
        let ofEdges (first: int) (middle: int) (last: int) : unit =
            let near, far, weights, buffer, x, offset = near, far, weights, buffer, x, offset
            for edge in first .. middle - 1 do
                let from = at near edge
                put buffer from (at buffer from + at weights (offset + edge) * at x (at far edge))
            Exchange.along (offStencil.Edges, weights, offset) buffer (middle, last) (fun slot -> at x slot)
        let ofCouplings (first: int) (_: int) (last: int) : unit =
            Exchange.along (offStencilCouplings.Edges, couplings.Conductances, 0) buffer (first, last) (fun slot ->
                at x slot)
        Loops.each workers (touched.Length - firstBlack) (fun k -> put buffer (at touched (firstBlack + k)) 0.0f)
        offStencil.Slabs(workers, false, ofEdges)
        offStencilCouplings.Slabs(workers, false, ofCouplings)
        coarse.Restrict(children, buffer)

    /// Adds the coarse correction of the nodes that the second sweep reaches later.
    member _.Correct(b: float32[], x: float32[]) : unit =
        Loops.each workers touched.Length (fun k -> put buffer (at touched k) (coarse.Correction(at touched k)))
        let ofEdges (first: int) (middle: int) (last: int) : unit =
            let near, far, weights, buffer, b, offset = near, far, weights, buffer, b, offset
            for edge in first .. middle - 1 do
                let onto = at far edge
                put b onto (at b onto + at weights (offset + edge) * at buffer (at near edge))
            Exchange.along (offStencil.Edges, weights, offset) b (middle, last) (fun slot -> at x slot + at buffer slot)
        let ofCouplings (first: int) (_: int) (last: int) : unit =
            Exchange.along (offStencilCouplings.Edges, couplings.Conductances, 0) b (first, last) (fun slot ->
                at x slot + at buffer slot)
        offStencil.Slabs(workers, false, ofEdges)
        offStencilCouplings.Slabs(workers, false, ofCouplings)

    /// Post-smoothing of the off-lattice nodes, after the second sweep over the sheets.
    member _.Backward(b: float32[], x: float32[]) : unit =
        let slab (first: int) (middle: int) (_: int) : unit =
            let near, far, weights, inverse, b, x, offset = near, far, weights, inverse, b, x, offset
            for edge in middle - 1 .. -1 .. first do
                let slot = at near edge
                let sum = at b slot + at weights (offset + edge) * at x (at far edge)
                put b slot sum
                put x slot (at inverse slot * sum)
        offStencil.Slabs(workers, true, slab)
