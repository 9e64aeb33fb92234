/// Finds the connected pieces of metal: collectors, the foil and plated lithium. The solver gives each one potential,
/// as the drop inside it is far below a nanovolt.
module internal Multibat.Core.MetalBodies

/// A solid counts as a metal from this conductivity, in S/m.
let private leastConductivity = 1e6

/// Each node of a piece of metal, with the first node of that piece.
let find (workers: Workers) (equations: Equations) : struct (int * int)[] =
    let media, count = equations.Layout.Media, equations.Layout.Slots.Potentials
    let isMetal =
        equations.Chemistry.Media
        |> Array.map (_.Conductivity.Property.Constant >> Option.exists (fun sigma -> sigma >= leastConductivity))
    let nodes = Loops.where workers count (fun slot -> isMetal[int media[slot]] && media[slot] <> Medium.Nothing)
    let pieces = DisjointSets(workers, count)
    equations.Conduction.Laplacian.ForEdgesFrom(
        nodes,
        fun a b ->
            if isMetal[int media[a]] && isMetal[int media[b]] then
                pieces.Join(a, b)
    )
    nodes |> Array.map (fun slot -> struct (slot, pieces.Find slot))
