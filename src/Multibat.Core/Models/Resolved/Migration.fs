namespace Multibat.Core

/// The part of the salt's flux that a transference number which depends on c adds: div(τ i), with τ = t₊(c) − t₊(c₀)
/// and each edge's τ the mean of its nodes'. By the product rule on a graph, that is (τ L p + L (τ p) − p L τ) / 2.
[<Sealed>]
type internal Migration(team: Team, layout: Layout, conduction: Stencil) =
    let size, liquids = layout.Lattice.Size, layout.Liquids
    let perSlot () : float[] = Pages.zeros size
    let excess, product, applied, none = perSlot (), perSlot (), perSlot (), Pages.zeros<float32> size

    /// Adds it to the residual of the salt. `divergence` holds L p.
    member _.Add(chemistry: Chemistry, c: float[], p: float[], divergence: float[], mass: float[]) : unit =
        let piece (first: int) (last: int) : unit =
            Property.evaluate chemistry.Transference.Value (first, last) (fun k -> c[liquids[k]]) (fun k value _ ->
                let slot = liquids[k]
                excess[slot] <- System.Math.Clamp(value, -1.0, 1.0) - chemistry.Electrolyte.TransferenceNumber
                product[slot] <- excess[slot] * p[slot])
        team.Ranges(liquids.Length, Loops.Grain, piece)
        Stencil.applyDouble team conduction (0.0, none, ValueNone) product applied
        Stencil.applyDouble team conduction (0.0, none, ValueNone) excess product
        Loops.each team liquids.Length (fun k ->
            let slot = liquids[k]
            mass[slot] <- mass[slot] + 0.5 * (excess[slot] * divergence[slot] + applied[slot] - p[slot] * product[slot]))

    /// Adds its change with that of L p. Newton's method does without the rest, which is of the size of τ's range.
    member _.AddVariation(divergence: float32[], mass: float32[]) : unit =
        Loops.each team liquids.Length (fun k ->
            let slot = liquids[k]
            mass[slot] <- mass[slot] + float32 excess[slot] * divergence[slot])
