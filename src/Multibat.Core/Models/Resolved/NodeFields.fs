/// Reads the fields off a state of the full model.
module internal Multibat.Core.NodeFields

/// The four fields by node, NaN where one does not exist.
let read (workers: Workers) (layout: Layout) (state: State) : float[][] =
    let c, p, slots, media = state.Differential[0], state.Potentials, layout.Slots.OfNode, layout.Mesh.Media
    let found = Array.init 4 (fun _ -> Pages.filled slots.Length nan)
    Loops.each workers slots.Length (fun node ->
        if Chemistry.isLiquid media[node] then
            found[int Field.Salt][node] <- c[slots[node]]
            found[int Field.LiquidPotential][node] <- p[slots[node]]
        elif media[node] <> Medium.Nothing then
            found[int Field.SolidPotential][node] <- p[layout.Slots.PotentialOf slots[node]]
            if Chemistry.isActive media[node] then
                found[int Field.ActiveConcentration][node] <- c[slots[node]])
    found
