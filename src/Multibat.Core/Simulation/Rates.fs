namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// The two directions of each face's reaction, in A/m² of voxel face: i = Offset + Forward e^x − Backward e^(−x)
/// when the step of potential across the face is raised by x / f.
[<Sealed>]
type internal Rates(team: Team, chemistry: Chemistry, faces: Faces) =
    let perFace () : float[] = Pages.zeros faces.Count
    let perActiveFace () : float[] = Pages.zeros faces.IntercalationEnd
    let solid, liquid, step, overpotential = perActiveFace (), perFace (), perFace (), perFace ()
    let forward, backward = perFace (), perFace ()
    let offset, forwardSlope, backwardSlope = perActiveFace (), perActiveFace (), perActiveFace ()
    let drop, ocv = perActiveFace (), perActiveFace ()
    let f = chemistry.HalfInverseThermal

    let blocks =
        [| for segment in faces.Segments do
               for first in segment.First .. 8 * Evaluator.Block .. segment.End - 1 ->
                   segment, first, min segment.End (first + 8 * Evaluator.Block) |]

    /// Intercalation at the surface concentration c = solid − drop, with its derivatives by c.
    /// √c and √(c_max − c) are regularised at δ = 1e-8 c_max, as √(a + δ) for the direction that raises a and
    /// a / √(a + δ) for the one that lowers it. A voxel can then fill or empty, and recover, without a singularity.
    let intercalate (material: ActiveMaterial) (first: int) (last: int) : unit =
        let cMax = float material.MaxConcentration
        let bounded = material.Kinetics = Kinetics.Newman
        let zero, one, delta = Vector<float>.Zero, Vector<float>.One, Vector<float>(1e-8 * cMax)
        let inline surface (i: int) : Vector<float> =
            let c = Vector.MaxNative(load solid i - load drop i, zero)
            if bounded then Vector.MinNative(c, Vector<float> cMax) else c
        let evaluator = Evaluator.Current
        let input, values, slopes, area = evaluator.Input, evaluator.Values, evaluator.Slopes, faces.Area
        over first last (fun i -> store input (i - first) (surface i * (1.0 / cMax)))
        material.Ocv.Run(evaluator, last - first)
        over first last (fun i ->
            let c = surface i
            let room = if bounded then Vector<float> cMax - c else one
            let a, b = c + delta, (if bounded then room + delta else one)
            let overA, overB = one / a, one / b
            let u = load values (i - first)
            let exchange = Vector.SquareRoot(a * b * load liquid i) * load area i * material.RateConstant
            let exponential = Vector.Exp((load overpotential i - u) * f)
            let out, into = exchange * exponential * overA, exchange / exponential * overB
            let ofRoom = if bounded then overB else zero
            let common, tilt = (overA - ofRoom) * 0.5, load slopes (i - first) * (f / cMax)
            store ocv i u
            store forward i (out * c)
            store backward i (into * room)
            store forwardSlope i (out * (c * (common - tilt) + delta * overA))
            store backwardSlope i (into * (room * (common + tilt) - delta * ofRoom)))

    /// Solves c_face = c_voxel − ρ i(c_face) on each face by Newton's method, where ρ = h / (2 F D) is half a voxel's
    /// resistance to diffusion. The rates are then damped, so that they keep i and its derivatives.
    let extrapolate (material: ActiveMaterial) (first: int) (last: int) : unit =
        let cMax = float material.MaxConcentration
        let ceiling = if material.Kinetics = Kinetics.Newman then cMax else infinity
        let pool = System.Buffers.ArrayPool<float>.Shared
        let resistance, softening = pool.Rent Evaluator.Block, pool.Rent Evaluator.Block
        Property.evaluate material.Diffusivity (first, last) (fun i -> solid[i] / cMax) (fun i value slope ->
            resistance[i - first] <- chemistry.VoxelSize / (2.0 * Constants.Faraday * value)
            softening[i - first] <- slope / (value * cMax))
        let inline damping (i: int) : float =
            1.0 / max 0.5 (1.0 + resistance[i - first] * (forwardSlope[i] - backwardSlope[i]))
        for i in first .. last - 1 do
            if not (solid[i] - drop[i] > 0.0 && solid[i] - drop[i] < ceiling) then
                drop[i] <- 0.0
        let mutable passes = 0
        let mutable moving = true
        while moving do
            intercalate material first last
            moving <- false
            passes <- passes + 1
            for i in first .. last - 1 do
                let c = solid[i] - drop[i]
                let change = (resistance[i - first] * (forward[i] - backward[i]) - drop[i]) * damping i
                if passes < 60 && abs change > 1e-5 * max 0.0 (min c (ceiling - c)) + 1e-11 * cMax then
                    drop[i] <- drop[i] + max (-0.9 * (ceiling - c)) (min change (0.9 * c))
                    moving <- true
        for i in first .. last - 1 do
            let damp, raw = damping i, forward[i] - backward[i]
            let current = raw - (forwardSlope[i] - backwardSlope[i]) * (resistance[i - first] * raw - drop[i]) * damp
            let chain = damp * (1.0 + drop[i] * softening[i - first])
            offset[i] <- current - damp * raw
            forward[i] <- damp * forward[i]
            backward[i] <- damp * backward[i]
            forwardSlope[i] <- chain * forwardSlope[i]
            backwardSlope[i] <- chain * backwardSlope[i]
        pool.Return resistance
        pool.Return softening

    let evaluate (segment: Segment, first: int, last: int) : unit =
        let beta, perSalt, area = chemistry.Beta, 1.0 / chemistry.Salt, faces.Area
        over first last (fun i -> store overpotential i (load step i - Vector.Log(load liquid i * perSalt) * beta))
        if segment.Reaction = Reaction.Intercalation then
            let surfaces = if chemistry.AccurateSurfaces then extrapolate else intercalate
            for start in first .. Evaluator.Block .. last - 1 do
                surfaces chemistry.Actives[segment.Side] start (min last (start + Evaluator.Block))
        else
            let foil, plating =
                Vector<float>(float chemistry.Lithium.FoilExchangeCurrent), chemistry.Lithium.PlatingRateConstant
            over first last (fun i ->
                let exchange =
                    (if segment.Reaction = Reaction.Foil then
                         foil
                     else
                         Vector.SquareRoot(load liquid i) * plating)
                    * load area i
                let exponential = Vector.Exp(load overpotential i * f)
                store forward i (exchange * exponential)
                store backward i (exchange / exponential))

    /// Input: the concentration in the solid voxel of each intercalating face.
    member _.Solid: float[] = solid

    /// Input: the electrolyte's concentration.
    member _.Liquid: float[] = liquid

    /// Input: φ_solid − ψ.
    member _.Step: float[] = step

    /// Δ = φ_solid − φ_electrolyte.
    member _.Overpotential: float[] = overpotential

    member _.Forward: float[] = forward
    member _.Backward: float[] = backward

    /// On intercalating faces: the offset, the derivatives of the two rates by `Solid`, the open-circuit potential,
    /// and by how much the face's concentration lies below the voxel's.
    member _.Offset: float[] = offset

    member _.ForwardSlope: float[] = forwardSlope
    member _.BackwardSlope: float[] = backwardSlope
    member _.Ocv: float[] = ocv
    member _.Drop: float[] = drop

    /// The faces in pieces of work, each within one segment.
    member _.Blocks: (Segment * int * int)[] = blocks

    member _.Evaluate() : unit =
        team.Each(blocks.Length, (fun index -> evaluate blocks[index]))
