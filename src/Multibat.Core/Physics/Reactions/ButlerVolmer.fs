namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// The anodic (forward) and cathodic (backward) branch of the Butler-Volmer law on a patch's sites, in A/m² times the
/// site's area in voxel faces. When the potential is shifted by x = F δΔ / (2 R T), the net current is
///     i = Forward e^(2 α_a x) − Backward e^(−2 α_c x).
/// The arrays start at the patch's first site.
[<Sealed>]
type internal ButlerVolmer(placement: Placement) =
    let patch, weight = placement.Patch, placement.Sites.CurrentWeight
    let forward, backward = Pages.zeros<float>(patch.End - patch.First), Pages.zeros<float>(patch.End - patch.First)
    let blocks = (patch.End - patch.First + SiteBlock.Size - 1) / SiteBlock.Size
    let forwardSums, backwardSums = Array.zeroCreate<float> blocks, Array.zeroCreate<float> blocks

    member _.Placement: Placement = placement
    member _.Forward: float[] = forward
    member _.Backward: float[] = backward

    /// e^(2 α_a x).
    static member inline Anodic(transfer: Transfer, x: Vector<float>) : Vector<float> =
        Vector.Exp(x * (2.0 * transfer.Anodic))

    /// e^(2 α_c x), given the anodic factor, which it equals if the coefficients do.
    static member inline Cathodic(transfer: Transfer, x: Vector<float>, anodic: Vector<float>) : Vector<float> =
        if transfer.Anodic = transfer.Cathodic then
            anodic
        else
            Vector.Exp(x * (2.0 * transfer.Cathodic))

    /// Sets the branches of lithium metal, whose equilibrium lies at Δ = 0, from each site's exchange current and
    /// nucleation overpotential.
    member inline this.SetMetal
        (
            chemistry: Chemistry,
            first: int,
            last: int,
            [<InlineIfLambda>] exchange: int -> Vector<float>,
            [<InlineIfLambda>] nucleation: int -> Vector<float>
        ) : unit =
        let transfer, f, start =
            chemistry.LithiumTransfer, chemistry.HalfInverseThermalVoltage, this.Placement.Patch.First
        let overpotential, area = this.Placement.Values.Overpotential, this.Placement.Sites.Area
        let forward, backward = this.Forward, this.Backward
        over first last (fun i ->
            let x, scale = (load overpotential i + nucleation i) * f, exchange i * load area i
            let anodic = ButlerVolmer.Anodic(transfer, x)
            store forward (i - start) (scale * anodic)
            store backward (i - start) (scale / ButlerVolmer.Cathodic(transfer, x, anodic)))

    /// Sums a block's branches, for `TotalCurrent`.
    member _.Sum(first: int, last: int) : unit =
        let block = (first - patch.First) / SiteBlock.Size
        forwardSums[block] <- total first last (fun i -> load weight i * load forward (i - patch.First))
        backwardSums[block] <- total first last (fun i -> load weight i * load backward (i - patch.First))

    /// The patch's weighted total current at the shift x, and its derivative by x.
    member _.TotalCurrent(transfer: Transfer, x: float) : struct (float * float) =
        let out, into = Array.sum forwardSums * transfer.Up x, Array.sum backwardSums * transfer.Down x
        out - into, 2.0 * (transfer.Anodic * out + transfer.Cathodic * into)

    /// Writes the derivatives of a block's currents by the potential and by the salt concentration. `order` is the
    /// salt's reaction order in the exchange current. `coverage` scales the forward branch, and `damping` all
    /// derivatives. `finish site current up down` must write the current and any further derivative; `up` and `down`
    /// are the factors by which the shift multiplies the two branches.
    member inline this.Write
        (
            chemistry: Chemistry,
            transfer: Transfer,
            order: float,
            shift: Shift,
            block: SiteBlock,
            target: Currents,
            [<InlineIfLambda>] coverage: int -> Vector<float>,
            [<InlineIfLambda>] damping: int -> Vector<float>,
            [<InlineIfLambda>] finish: int -> Vector<float> -> Vector<float> -> Vector<float> -> unit
        ) : unit =
        let f, start = chemistry.HalfInverseThermalVoltage, this.Placement.Patch.First
        let weight, salt, bySalt =
            this.Placement.Sites.CurrentWeight, this.Placement.Values.Salt, this.Placement.Values.SaltSlope
        let forward, backward, conductance, liquidSlope =
            this.Forward, this.Backward, target.Conductance, target.LiquidSlope
        let zero, one, rest = Vector<float>.Zero, Vector<float>.One, Vector<float> shift.Rest
        let raised, lowered = Vector<float>(transfer.Up shift.Tried), Vector<float>(transfer.Down shift.Tried)
        let anodic, cathodic = Vector<float>(2.0 * transfer.Anodic), Vector<float>(2.0 * transfer.Cathodic)
        over block.First block.Last (fun i ->
            let unshifted = Vector.Equals(load weight i, zero)
            let up, down =
                Vector.ConditionalSelect(unshifted, one, raised), Vector.ConditionalSelect(unshifted, one, lowered)
            let out, into = coverage i * load forward (i - start) * up, load backward (i - start) * down
            let damp = damping i
            let slope = damp * (anodic * out + cathodic * into)
            block.Put(conductance, i, slope * f)
            block.Put(liquidSlope, i, damp * (out - into) * order / load salt i + slope * f * load bySalt i)
            finish i (out - into + slope * Vector.ConditionalSelect(unshifted, zero, rest)) up down)
