namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// The currents on a list of faces and their derivatives: the whole nonlinearity of the interfaces. The full model
/// holds all faces, a reduced model those that it samples.
[<Sealed>]
type internal Reactions(team: Team, chemistry: Chemistry, faces: Faces, plane: int) =
    let rates = Rates(team, chemistry, faces)
    let f = chemistry.HalfInverseThermal
    let deposits =
        [| for segment in faces.Segments do
               if segment.Stores.Length > 1 then
                   Deposits(team, chemistry, faces, segment) |]
    let current, conductance, liquidSlope = Dense.vector faces.Count, Dense.vector faces.Count, Dense.vector faces.Count
    let solidSlope = Dense.vector faces.IntercalationEnd
    let presence, damping = Pages.filled faces.Count 1.0, Pages.filled faces.Count 1.0

    // By side: the sums over faces without a store; the shift x = f δΔ that was last tried, with the current and its
    // derivative there; and the remainder of the shift, which is small enough to apply linearly.
    let offsets, outs, ins = Array.zeroCreate<float> 2, Array.zeroCreate<float> 2, Array.zeroCreate<float> 2
    let shifts, totals, slopes, remainders =
        Array.zeroCreate<float> 2, Array.zeroCreate<float> 2, Array.zeroCreate<float> 2, Array.zeroCreate<float> 2

    let collect () : unit =
        let sums (index: int) : struct (float * float * float) =
            let segment, first, last = rates.Blocks[index]
            let crossing = faces.Crossing
            let inline weighted (values: float[]) : float =
                total first last (fun i -> load crossing i * load values i)
            if segment.Stores.Length > 1 then
                0.0, 0.0, 0.0
            else
                (if first < faces.IntercalationEnd then weighted rates.Offset else 0.0),
                weighted rates.Forward,
                weighted rates.Backward
        for sum in [| offsets; outs; ins |] do
            Array.Clear sum
        team.Map(rates.Blocks.Length, sums)
        |> Array.iteri (fun index (struct (offset, out, into)) ->
            let segment, _, _ = rates.Blocks[index]
            offsets[segment.Side] <- offsets[segment.Side] + offset
            outs[segment.Side] <- outs[segment.Side] + out
            ins[segment.Side] <- ins[segment.Side] + into)
        for deposit in deposits do
            deposit.Collect rates

    let shift (history: float[]) (tau: float) (side: int) (x: float) : unit =
        shifts[side] <- x
        totals[side] <- offsets[side] + outs[side] * exp x - ins[side] * exp -x
        slopes[side] <- outs[side] * exp x + ins[side] * exp -x
        for deposit in deposits do
            if deposit.Segment.Side = side then
                let struct (share, slope) = deposit.Settle(history, tau, x)
                totals[side] <- totals[side] + share
                slopes[side] <- slopes[side] + slope

    /// Shifts the given sides together until their currents sum to the target: Newton's method inside a bracket.
    let balance (history: float[]) (tau: float) (firstSide: int, lastSide: int) (target: float) : bool =
        let rec search (x: float) (low: float) (high: float) (tries: int) : bool =
            let mutable excess = -target
            let mutable slope = 0.0
            for side in firstSide..lastSide do
                shift history tau side x
                excess <- excess + totals[side]
                slope <- slope + slopes[side]
            let change = -excess / slope
            if abs change < 1e-4 then
                Array.fill remainders firstSide (lastSide - firstSide + 1) change
                true
            elif tries = 0 || not (slope > 0.0 && Double.IsFinite excess) then
                false
            else
                let below, above = if excess > 0.0 then low, x else x, high
                let next = x + Math.Clamp(change, -1.5, 1.5)
                search (if next > below && next < above then next else 0.5 * (below + above)) below above (tries - 1)
        search 0.0 -infinity infinity 80

    let finish (storage: float) (segment: Segment, first: int, last: int) : unit =
        let x, remainder = shifts[segment.Side], remainders[segment.Side]
        let zero, one, up, down = Vector<float>.Zero, Vector<float>.One, Vector<float>(exp x), Vector<float>(exp -x)
        let root, beta, crossing =
            (if segment.Reaction = Reaction.Foil then 0.0 else 0.5), chemistry.Beta, faces.Crossing
        let intercalates = segment.Reaction = Reaction.Intercalation
        let cMax =
            if intercalates then
                float chemistry.Actives[segment.Side].MaxConcentration
            else
                0.0
        over first last (fun i ->
            let still = Vector.Equals(load crossing i, zero)
            let raised, lowered = Vector.ConditionalSelect(still, one, up), Vector.ConditionalSelect(still, one, down)
            let moved = Vector.ConditionalSelect(still, zero, one)
            let out, into = load presence i * load rates.Forward i * raised, load rates.Backward i * lowered
            let damp = load damping i
            let slope = damp * (out + into)
            let net = out - into + moved * slope * remainder
            store rates.Overpotential i (load rates.Overpotential i + moved * ((x + remainder) / f))
            store conductance i (slope * f)
            store liquidSlope i ((damp * (out - into) * root - slope * (f * beta)) / load rates.Liquid i)
            if intercalates then
                let exact = load rates.ForwardSlope i * raised - load rates.BackwardSlope i * lowered
                // Leaving an empty or full voxel, the rate feeds itself, and an exact Newton step would go backwards.
                let c = load rates.Solid i
                let atBound = Vector.LessThan(Vector.MinNative(c, Vector<float> cMax - c), Vector<float>(0.01 * cMax))
                store
                    solidSlope
                    i
                    (Vector.ConditionalSelect(atBound, Vector.MaxNative(exact, Vector<float>(-0.1 * storage)), exact))
                store current i (net + load rates.Offset i)
            else
                store current i net)

    let conclude (tau: float) (amounts: float[]) : unit =
        for deposit in deposits do
            let starts, g, damp = deposit.Segment.Stores, deposit.Presence, deposit.Damping
            Loops.each team (starts.Length - 1) (fun store ->
                for face in starts[store] .. starts[store + 1] - 1 do
                    presence[face] <- g[store]
                    damping[face] <- damp[store])
        team.Each(rates.Blocks.Length, (fun index -> finish (1.0 / tau) rates.Blocks[index]))
        for deposit in deposits do
            let segment, amount, crossing = deposit.Segment, deposit.Amount, faces.Crossing
            let starts, rest = segment.Stores, tau * remainders[segment.Side] / f
            Loops.each team (starts.Length - 1) (fun store ->
                let mutable left = amount[store]
                for face in starts[store] .. starts[store + 1] - 1 do
                    if crossing[face] <> 0.0 then
                        left <- left - rest * conductance[face]
                amounts[segment.FirstStore + store] <- Math.Max(left, 0.0))

    let tauOf (dt: float) : float =
        dt / (Constants.Faraday * chemistry.VoxelSize)

    /// Holds the inputs, to be filled before `Balance` or `Evaluate`.
    member _.Rates: Rates = rates

    member _.Faces: Faces = faces

    /// From solid to electrolyte, in A/m² of voxel face.
    member _.Current: float[] = current

    /// ∂i / ∂(φ_solid − ψ).
    member _.Conductance: float[] = conductance

    /// ∂i / ∂c_solid, on intercalating faces.
    member _.SolidSlope: float[] = solidSlope

    /// ∂i / ∂c_electrolyte.
    member _.LiquidSlope: float[] = liquidSlope

    /// By how much the last call raised a side's potential against the electrolyte's.
    member _.Shift(side: int) : float = (shifts[side] + remainders[side]) / f

    /// The current density that the working electrode carries.
    member _.Carried: float = (totals[0] + slopes[0] * remainders[0]) / float plane

    /// The currents and new plated amounts after a step of `dt` from the amounts in `history`.
    member _.Evaluate(history: float[], dt: float, amounts: float[]) : unit =
        rates.Evaluate()
        collect ()
        Array.Clear remainders
        for side in 0..1 do
            shift history (tauOf dt) side 0.0
        conclude (tauOf dt) amounts

    /// The same, after shifting whole bodies' potentials until each side carries the cell's current exactly. That
    /// takes the strongest nonlinearity out of Newton's method, and conserves charge at any tolerance.
    member _.Balance(history: float[], dt: float, control: Control, amounts: float[]) : bool =
        rates.Evaluate()
        collect ()
        let tau = tauOf dt
        let balanced =
            match control with
            | Galvanostatic density ->
                balance history tau (0, 0) (density * float plane)
                && balance history tau (1, 1) (-density * float plane)
            | Potentiostatic _ -> balance history tau (0, 1) 0.0
        if balanced then
            conclude tau amounts
        balanced

    /// The slopes assume that all faces of a plated voxel change alike. This makes the changes of current that
    /// follow from them exact, by letting the faces compete for the voxel's lithium.
    member _.Couple(changes: float32[]) : unit =
        for deposit in deposits do
            let starts, shared, up = deposit.Segment.Stores, deposit.Shared, exp shifts[deposit.Segment.Side]
            let inline out (face: int) : float =
                rates.Forward[face] * (if faces.Crossing[face] <> 0.0 then up else 1.0)
            Loops.each team shared.Length (fun k ->
                let first, last, damp = starts[shared[k]], starts[shared[k] + 1] - 1, deposit.Damping[shared[k]]
                let mutable sum = 0.0
                let mutable rate = 0.0
                for face in first..last do
                    sum <- sum + float changes[face]
                    rate <- rate + out face
                for face in first..last do
                    changes[face] <- float32 ((float changes[face] - out face / rate * (1.0 - damp) * sum) / damp))
