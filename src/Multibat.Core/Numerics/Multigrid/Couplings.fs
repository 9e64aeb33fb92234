namespace Multibat.Core

/// Interface couplings: conductances between pairs of slots, in addition to a stencil's edges. A coupling across a
/// voxel face that has no edge is stored in that face's place among the weights, with a minus sign, so that the
/// smoother includes it at no cost.
[<Sealed>]
type internal Couplings(workers: Workers, stencil: Stencil, grid: Shape, pairs: Pairs) =
    let lattice, weights = stencil.Lattice, stencil.Weights

    /// By coupling: its place among the weights, or -1. Of several between the same two slots, only the first has one.
    let places =
        let placeOf (coupling: int) : int =
            let a, b = pairs.From[coupling], pairs.To[coupling]
            let place = max (lattice.FaceBetween(a, b)) (lattice.FaceBetween(b, a))
            if place >= 0 && weights[place] <= 0.0f && lattice.Shape = grid then
                place
            else
                -1
        let found, taken = Loops.init workers pairs.From.Length placeOf, System.Collections.BitArray(3 * lattice.Size)
        for coupling in 0 .. found.Length - 1 do
            if found[coupling] >= 0 then
                if taken[found[coupling]] then
                    found[coupling] <- -1
                else
                    taken[found[coupling]] <- true
        found

    let others, sources =
        let rest = Loops.where workers places.Length (fun coupling -> places[coupling] < 0)
        let nodes (ends: int[]) : int[] =
            rest |> Loops.map workers (fun coupling -> lattice.VoxelOf ends[coupling])
        let edges =
            { From = nodes pairs.From
              To = nodes pairs.To
              Axes = Array.zeroCreate rest.Length }
        let sorted = OffStencilEdges.Of(workers, lattice, grid, edges, stencil.OffStencilEdges.OffLatticeCells)
        sorted, sorted.Sources |> Loops.map workers (Array.get rest)

    let conductances = Pages.zeros<float32> sources.Length

    /// The couplings that are not among the weights.
    member _.Others: OffStencilEdges = others

    /// The conductances of `Others`, in the order of their edges.
    member _.Conductances: float32[] = conductances

    /// Stores each coupling's conductance, and adds the conductances of `Others` to a diagonal.
    member _.Take(byCoupling: float32[], diagonal: float32[]) : unit =
        Loops.each workers places.Length (fun coupling ->
            if places[coupling] >= 0 then
                weights[places[coupling]] <- if byCoupling[coupling] > 0.0f then -byCoupling[coupling] else 0.0f)
        let slab (first: int) (_: int) (last: int) : unit =
            let from, onto = others.Edges.From, others.Edges.To
            for edge in first .. last - 1 do
                conductances[edge] <- byCoupling[sources[edge]]
                diagonal[from[edge]] <- diagonal[from[edge]] + conductances[edge]
                diagonal[onto[edge]] <- diagonal[onto[edge]] + conductances[edge]
        others.Slabs(workers, false, slab)
