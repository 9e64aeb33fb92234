namespace Multibat.Core

/// Conductances between pairs of slots, beside a stencil's edges. A link across a face that has no edge is kept in that
/// face's place among the weights, with a minus sign, so that the smoother takes it at no cost.
[<Sealed>]
type internal Couplings(workers: Workers, stencil: Stencil, grid: Shape, pairs: Pairs) =
    let lattice, weights = stencil.Lattice, stencil.Weights

    /// By link: its place among the weights, or -1. Of several between the same two slots, only the first has one.
    let places =
        let placeOf (link: int) : int =
            let a, b = pairs.From[link], pairs.To[link]
            let place = max (lattice.FaceBetween(a, b)) (lattice.FaceBetween(b, a))
            if place >= 0 && weights[place] <= 0.0f && lattice.Shape = grid then
                place
            else
                -1
        let found, taken = Loops.init workers pairs.From.Length placeOf, System.Collections.BitArray(3 * lattice.Size)
        for link in 0 .. found.Length - 1 do
            if found[link] >= 0 then
                if taken[found[link]] then found[link] <- -1 else taken[found[link]] <- true
        found

    let others, sources =
        let rest = Loops.where workers places.Length (fun link -> places[link] < 0)
        let nodes (ends: int[]) : int[] =
            rest |> Loops.map workers (fun link -> lattice.VoxelOf ends[link])
        let edges =
            { From = nodes pairs.From
              To = nodes pairs.To
              Axes = Array.zeroCreate rest.Length }
        let sorted = OffStencilEdges.Of(workers, lattice, grid, edges, stencil.OffStencilEdges.OffLatticeCells)
        sorted, sorted.Sources |> Loops.map workers (Array.get rest)

    let conductances = Pages.zeros<float32> sources.Length

    /// The links that are not among the weights.
    member _.Others: OffStencilEdges = others

    /// Theirs, in the order of their edges.
    member _.Conductances: float32[] = conductances

    /// Takes each link's conductance, and adds those of the others to a diagonal.
    member _.Take(byLink: float32[], diagonal: float32[]) : unit =
        Loops.each workers places.Length (fun link ->
            if places[link] >= 0 then
                weights[places[link]] <- if byLink[link] > 0.0f then -byLink[link] else 0.0f)
        let slab (first: int) (_: int) (last: int) : unit =
            let from, onto = others.Edges.From, others.Edges.To
            for edge in first .. last - 1 do
                conductances[edge] <- byLink[sources[edge]]
                diagonal[from[edge]] <- diagonal[from[edge]] + conductances[edge]
                diagonal[onto[edge]] <- diagonal[onto[edge]] + conductances[edge]
        others.Slabs(workers, false, slab)
