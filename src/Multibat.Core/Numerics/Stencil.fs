namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// A seven-point Laplacian, (L x)_i = Σ_j w_ij (x_i − x_j). Fluxes are formed from differences, so that L maps a
/// constant to exactly zero however far the weights range.
type internal Stencil =
    {
        Lattice: Lattice
        /// At axis · Size + slot, the weight between a slot and its upper neighbour on that axis.
        Weights: float32[]
    }

module internal Stencil =

    /// Weight 1 between the neighbouring voxels that `joined` accepts, and 0 elsewhere.
    let connect (team: Team) (lattice: Lattice) (joined: int -> int -> bool) : Stencil =
        let size, slots = lattice.Size, lattice.Slots
        let weights = Array.zeroCreate<float32>(3 * size)
        team.Each(
            lattice.Shape.Z,
            fun z ->
                Grid.forFacesOfSlice lattice.Shape z (fun a b axis ->
                    if joined a b then
                        weights[axis * size + slots[a]] <- 1.0f)
        )
        { Lattice = lattice; Weights = weights }

    /// The sum of `term weightIndex neighbourSlot` over the six faces of a slot.
    let inline private around (size: int) (c: Colour) (slot: int) ([<InlineIfLambda>] term: int -> int -> ^V) : ^V =
        (term slot (slot + c.UpX) + term (slot + c.DownX) (slot + c.DownX))
        + (term (size + slot) (slot + c.UpY) + term (size + slot + c.DownY) (slot + c.DownY))
        + (term (2 * size + slot) (slot + c.UpZ) + term (2 * size + slot + c.DownZ) (slot + c.DownZ))

    /// Gives each joined pair the weight 1 / (r_i + r_j): two half voxels in series.
    let setResistances (team: Team) (stencil: Stencil) (resistance: float32[]) : unit =
        let size, weights = stencil.Lattice.Size, stencil.Weights
        let piece (c: Colour) (first: int) (last: int) : unit =
            for axis in 0..2 do
                let up =
                    if axis = 0 then c.UpX
                    elif axis = 1 then c.UpY
                    else c.UpZ
                over32 first last (fun slot ->
                    let series = Vector<float32>.One / (load32 resistance slot + load32 resistance (slot + up))
                    let apart = Vector.Equals(load32 weights (axis * size + slot), Vector<float32>.Zero)
                    store32
                        weights
                        (axis * size + slot)
                        (Vector.ConditionalSelect(apart, Vector<float32>.Zero, series)))
        stencil.Lattice.Sweep(team, piece)

    /// y = L x + scale · diagonal · x.
    let apply
        (team: Team)
        (stencil: Stencil)
        (scale: float32)
        (diagonal: float32[])
        (x: float32[])
        (y: float32[])
        : unit =
        let piece (c: Colour) (first: int) (last: int) : unit =
            let size, weights = stencil.Lattice.Size, stencil.Weights
            over32 first last (fun slot ->
                let own = load32 x slot
                let flux = around size c slot (fun w j -> load32 weights w * (own - load32 x j))
                store32 y slot (fma32 (load32 diagonal slot * scale) own flux))
        stencil.Lattice.Sweep(team, piece)

    /// y += mask · L x.
    let addMasked (team: Team) (stencil: Stencil) (mask: float32[]) (x: float32[]) (y: float32[]) : unit =
        let piece (c: Colour) (first: int) (last: int) : unit =
            let size, weights = stencil.Lattice.Size, stencil.Weights
            over32 first last (fun slot ->
                let own = load32 x slot
                let flux = around size c slot (fun w j -> load32 weights w * (own - load32 x j))
                store32 y slot (fma32 (load32 mask slot) flux (load32 y slot)))
        stencil.Lattice.Sweep(team, piece)

    /// y = L x + scale · diagonal · (x − origin), in double precision.
    let applyDouble
        (team: Team)
        (stencil: Stencil)
        (scale: float, diagonal: float32[], origin: float[] voption)
        (x: float[])
        (y: float[])
        : unit =
        let piece (c: Colour) (first: int) (last: int) : unit =
            let size, weights = stencil.Lattice.Size, stencil.Weights
            over first last (fun slot ->
                let own = load x slot
                let flux = around size c slot (fun w j -> loadWide weights w * (own - load x j))
                let change = if origin.IsSome then own - load origin.Value slot else own
                store y slot (fma (loadWide diagonal slot * scale) change flux))
        stencil.Lattice.Sweep(team, piece)

    /// Adds to y the change of L u when the resistances change by `change`: δw_ij = −w_ij² (δr_i + δr_j).
    let addVariation (team: Team) (stencil: Stencil) (u: float32[]) (change: float32[]) (y: float32[]) : unit =
        let piece (c: Colour) (first: int) (last: int) : unit =
            let size, weights = stencil.Lattice.Size, stencil.Weights
            over32 first last (fun slot ->
                let own, ownChange = load32 u slot, load32 change slot
                let variation =
                    around size c slot (fun w j ->
                        let weight = load32 weights w
                        (weight * (own - load32 u j)) * (weight * (ownChange + load32 change j)))
                store32 y slot (load32 y slot - variation))
        stencil.Lattice.Sweep(team, piece)

    /// Replaces each d_i by 1 / (d_i + Σ_j w_ij), or by 0 where that sum is 0.
    let invertDiagonal (team: Team) (stencil: Stencil) (d: float32[]) : unit =
        let piece (c: Colour) (first: int) (last: int) : unit =
            let size, weights = stencil.Lattice.Size, stencil.Weights
            over32 first last (fun slot ->
                let sum = load32 d slot + around size c slot (fun w _ -> load32 weights w)
                let empty = Vector.Equals(sum, Vector<float32>.Zero)
                store32 d slot (Vector.ConditionalSelect(empty, sum, Vector<float32>.One / sum)))
        stencil.Lattice.Sweep(team, piece)

    /// Gauss-Seidel on a piece of one colour: x_i = inverse_i (b_i + Σ_j w_ij x_j).
    let relax
        (stencil: Stencil)
        (c: Colour)
        (inverse: float32[], b: float32[], x: float32[])
        (first: int)
        (last: int)
        : unit =
        let size, weights = stencil.Lattice.Size, stencil.Weights
        over32 (c.First + first) (c.First + last) (fun slot ->
            let pull = around size c slot (fun w j -> load32 weights w * load32 x j)
            store32 x slot (load32 inverse slot * (load32 b slot + pull)))

    /// y_i = Σ_j w_ij x_j on a piece of one colour.
    let neighbourSum (stencil: Stencil) (c: Colour) (x: float32[], y: float32[]) (first: int) (last: int) : unit =
        let size, weights = stencil.Lattice.Size, stencil.Weights
        over32 (c.First + first) (c.First + last) (fun slot ->
            store32 y slot (around size c slot (fun w j -> load32 weights w * load32 x j)))
