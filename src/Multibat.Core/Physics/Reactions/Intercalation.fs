/// Intercalation: the Butler-Volmer law with η = Δ − U(c / c_max), where U has its barriers, and the exchange current k
/// √(c c_e) of Latz and Zausch (2011) or k √(c c_e (c_max − c)) of Doyle, Fuller and Newman (1993).
module internal Multibat.Core.Intercalation

open System.Numerics
open Multibat.Core.Simd

/// δ / c_max, at which the square roots are regularised.
[<Literal>]
let private Regularisation = 1e-8

/// A node within this share of c_max from empty or full counts as at its bound.
[<Literal>]
let private NearBound = 0.01

/// There the slope by c may cancel at most this share of the time derivative.
[<Literal>]
let private MostFeedback = 0.1

/// A fitted potential may reach thousands of volts outside its window. The branches' exponents stop at this.
[<Literal>]
let private MostExponent = 200.0

/// The surface concentration is solved to this share of its room, in at most so many passes.
let private surfaceTolerance, mostPasses = 1e-5, 60

/// ρ = h / (2 F D): half a voxel's resistance to diffusion.
let inline private halfVoxel (chemistry: Chemistry) (diffusivity: float) : float =
    chemistry.VoxelSize / (2.0 * Constants.Faraday * diffusivity)

[<Sealed>]
type private IntercalationKernel(placement: Placement) =
    inherit Kernel(placement)
    let patch, values, area = placement.Patch, placement.Values, placement.Sites.Area
    let solid, depletion, start = values.Solid, values.Depletion, patch.First
    let branches, all = ButlerVolmer placement, placement.Sites.All
    let forward, backward = branches.Forward, branches.Backward
    let perSite () : float[] = Pages.zeros forward.Length

    // i = offset + the two branches; and the branches' derivatives by the node's concentration.
    let offset, forwardSlope, backwardSlope = perSite (), perSite (), perSite ()
    let offsetSums = Array.zeroCreate<float>(forward.Length / SiteBlock.Size + 1)

    /// Evaluates a potential that lies a share of the gap above that of lithiation.
    let onBranch (lower: Property, gap: Property) (evaluator: Evaluator) (first: int) (last: int) : unit =
        let loop, gapSlopes = values.Branches.Value, System.Buffers.ArrayPool<float>.Shared.Rent Evaluator.Block
        gap.Run(evaluator, last - first)
        System.Array.Copy(evaluator.Values, 0, loop.Gap, first, last - first)
        System.Array.Copy(evaluator.Slopes, gapSlopes, last - first)
        lower.Run(evaluator, last - first)
        let potentials, slopes = evaluator.Values, evaluator.Slopes
        over first last (fun i ->
            let k, share = i - first, load loop.Share i
            store potentials k (load potentials k + share * load loop.Gap i)
            store slopes k (load slopes k + share * load gapSlopes k))
        System.Buffers.ArrayPool<float>.Shared.Return gapSlopes

    /// Calls `take site ρ softening`, where that is −d ln ρ / dc.
    let forResistances (chemistry: Chemistry) (first: int, last: int) (take: int -> float -> float -> unit) : unit =
        let material = chemistry.Actives[patch.Material]
        let cMax = float material.MaxConcentration
        if chemistry.Materials[patch.Material].Shells > 0 then
            for i in first .. last - 1 do
                take i values.SphereResistance.Value[i] 0.0
        else
            Property.evaluate material.Diffusivity (first, last) (fun i -> solid[i] / cMax) (fun i value slope ->
                take i (halfVoxel chemistry value * float all[i].Resistance) (slope / (value * cMax)))

    /// The branches at the surface concentration c = solid − depletion. √c and √(c_max − c) are regularised as
    /// √(a + δ) for the direction that raises a, and a / √(a + δ) for the one that lowers it. A node can then fill or
    /// empty, and recover, without a singularity.
    let react (chemistry: Chemistry) (first: int) (last: int) : unit =
        let material, transfer = chemistry.Actives[patch.Material], chemistry.Transfers[patch.Material]
        let cMax, f = float material.MaxConcentration, chemistry.HalfInverseThermalVoltage
        let bounded, rateConstant = material.Kinetics = Kinetics.Newman, material.RateConstant
        let zero, one, delta = Vector<float>.Zero, Vector<float>.One, Vector<float>(Regularisation * cMax)
        let anodicTilt, cathodicTilt = 2.0 * transfer.Anodic * f / cMax, 2.0 * transfer.Cathodic * f / cMax
        let most = Vector<float>(0.5 * MostExponent / max transfer.Anodic transfer.Cathodic)
        let inline surface (i: int) : Vector<float> =
            Vector.MinNative(Vector.MaxNative(load solid i - load depletion i, zero), Vector<float> cMax)
        let evaluator = Evaluator.Current
        let input, potentials, slopes = evaluator.Input, evaluator.Values, evaluator.Slopes
        let liquid, overpotential, ocv = values.Salt, values.Overpotential, values.Ocv
        over first last (fun i -> store input (i - first) (surface i * (1.0 / cMax)))
        match chemistry.Materials[patch.Material].Hysteresis with
        | Some loop -> onBranch (material.Ocv, loop.Gap) evaluator first last
        | None -> material.Ocv.Run(evaluator, last - first)
        over first last (fun i ->
            let struct (barrier, steepness) =
                if chemistry.SoftBounds then
                    Barrier.softly (load solid i * (1.0 / cMax))
                else
                    Barrier.at (load input (i - first))
            let c, u, own = surface i, load potentials (i - first) + barrier, i - start
            let room = if bounded then Vector<float> cMax - c else one
            let a, b = c + delta, (if bounded then room + delta else one)
            let overA, overB = one / a, one / b
            let exchange = Vector.SquareRoot(a * b * load liquid i) * load area i * rateConstant
            let x = Vector.MinNative(Vector.MaxNative((load overpotential i - u) * f, -most), most)
            let anodic = ButlerVolmer.Anodic(transfer, x)
            let out = exchange * anodic * overA
            let into = exchange / ButlerVolmer.Cathodic(transfer, x, anodic) * overB
            let ofRoom = if bounded then overB else zero
            let common, tilt = (overA - ofRoom) * 0.5, load slopes (i - first) + steepness
            store ocv i u
            store forward own (out * c)
            store backward own (into * room)
            store forwardSlope own (out * (c * (common - tilt * anodicTilt) + delta * overA))
            store backwardSlope own (into * (room * (common + tilt * cathodicTilt) - delta * ofRoom)))

    /// The factor by which diffusion over half a voxel, of resistance ρ, damps a site's derivatives.
    let damping (resistance: float) (own: int) : float =
        1.0 / max 0.5 (1.0 + resistance * (forwardSlope[own] - backwardSlope[own]))

    /// The next surface concentration of a site whose rate changes too fast for Newton's method on c: the same on the
    /// logarithms of what leaves and what comes, against ln(c / (c_max − c)), which is nearly linear at both ends.
    let farStep (cMax: float) (rho: float) (i: int) : float =
        let c, own, gap = solid[i] - depletion[i], i - start, depletion[i]
        let leaves, comes = rho * forward[own] + max 0.0 -gap, rho * backward[own] + max 0.0 gap
        let slope =
            (rho * forwardSlope[own] + (if gap < 0.0 then 1.0 else 0.0)) / leaves
            - (rho * backwardSlope[own] - (if gap > 0.0 then 1.0 else 0.0)) / comes
        let odds = c / (cMax - c) * exp (-log(leaves / comes) / (slope * c * (1.0 - c / cMax)))
        cMax * odds / (1.0 + odds)

    /// Solves c_surface = c_node − ρ i(c_surface) on each site by Newton's method, inside a bracket.
    let deplete (chemistry: Chemistry) (resistance: float[]) (first: int) (last: int) : unit =
        let cMax, pool =
            float chemistry.Actives[patch.Material].MaxConcentration, System.Buffers.ArrayPool<float>.Shared
        let lows, highs, edge = pool.Rent Evaluator.Block, pool.Rent Evaluator.Block, 1e-12 * cMax
        for i in first .. last - 1 do
            lows[i - first] <- edge
            highs[i - first] <- cMax - edge
            if not (solid[i] - depletion[i] > edge && solid[i] - depletion[i] < cMax - edge) then
                depletion[i] <- solid[i] - System.Math.Clamp(solid[i], 2.0 * edge, cMax - 2.0 * edge)
        let transfer = chemistry.Transfers[patch.Material]
        let reach = MostExponent * chemistry.ThermalVoltage / max transfer.Anodic transfer.Cathodic
        let improve (i: int) (k: int) (change: float) : float =
            let c, own = solid[i] - depletion[i], i - start
            if change > 0.0 then highs[k] <- c else lows[k] <- c
            let inline inside (value: float) : bool = value > lows[k] && value < highs[k]
            let steep = abs change * (forwardSlope[own] - backwardSlope[own]) > 0.5 * (forward[own] + backward[own])
            let far = if steep || not (inside (c - change)) then farStep cMax resistance[k] i else nan
            let isSound = abs (values.Overpotential[i] - values.Ocv[i]) < reach
            if isSound && inside far && not (inside (c - change) && abs change > abs (far - c)) then
                far
            elif isSound && inside (c - change) then
                c - change
            else
                let odds = sqrt (lows[k] / (cMax - lows[k]) * highs[k] / (cMax - highs[k]))
                cMax * odds / (1.0 + odds)
        let mutable passes = 0
        let mutable moving = true
        while moving do
            react chemistry first last
            moving <- false
            passes <- passes + 1
            for i in first .. last - 1 do
                let c, own, rho = solid[i] - depletion[i], i - start, resistance[i - first]
                let change = (rho * (forward[own] - backward[own]) - depletion[i]) * damping rho own
                let isFar = abs (values.Overpotential[i] - values.Ocv[i]) >= reach
                if
                    passes < mostPasses && (isFar || abs change > surfaceTolerance * min c (cMax - c) + 1e-14 * cMax)
                then
                    depletion[i] <- solid[i] - improve i (i - first) change
                    moving <- true
        pool.Return lows
        pool.Return highs

    /// Reacts at the surface, behind ρ. The branches are damped so that they keep i and its derivatives.
    let extrapolate (chemistry: Chemistry) (first: int) (last: int) : unit =
        let material, pool = chemistry.Actives[patch.Material], System.Buffers.ArrayPool<float>.Shared
        let cMax = float material.MaxConcentration
        let resistance, softening = pool.Rent Evaluator.Block, pool.Rent Evaluator.Block
        forResistances chemistry (first, last) (fun i rho soft ->
            resistance[i - first] <- rho
            softening[i - first] <- soft)
        deplete chemistry resistance first last
        for i in first .. last - 1 do
            let own, rho = i - start, resistance[i - first]
            let damp, raw = damping rho own, forward[own] - backward[own]
            let current = raw - (forwardSlope[own] - backwardSlope[own]) * (rho * raw - depletion[i]) * damp
            let chain = damp * (1.0 + depletion[i] * softening[i - first])
            // Other reactions read the surface, so it takes the last correction too, which the current already has.
            let c = solid[i] - depletion[i]
            let allowed = 10.0 * surfaceTolerance * max 0.0 (min c (abs (cMax - c)))
            depletion[i] <- depletion[i] + max -allowed (min allowed ((rho * raw - depletion[i]) * damp))
            offset[own] <- current - damp * raw
            forward[own] <- damp * forward[own]
            backward[own] <- damp * backward[own]
            forwardSlope[own] <- chain * forwardSlope[own]
            backwardSlope[own] <- chain * backwardSlope[own]
        pool.Return resistance
        pool.Return softening

    /// The depletion is ρ(c) i, so its derivatives follow from those of the current.
    let differentiateDepletion (chemistry: Chemistry) (block: SiteBlock) (currents: Currents) : unit =
        let slopes = values.DepletionSlopes.Value
        forResistances chemistry (block.First, block.Last) (fun i rho softening ->
            slopes.Conductance[i] <- rho * currents.Conductance[i]
            slopes.LiquidSlope[i] <- rho * currents.LiquidSlope[i]
            slopes.SolidSlope[i] <- rho * currents.SolidSlope[i] - depletion[i] * softening)

    override _.DrawsOnSolid: bool = true

    override _.Evaluate(chemistry: Chemistry, first: int, last: int) : unit =
        for from in first .. Evaluator.Block .. last - 1 do
            let until = min last (from + Evaluator.Block)
            if chemistry.AccurateSurfaces then
                extrapolate chemistry from until
            else
                react chemistry from until
        branches.Sum(first, last)
        if chemistry.AccurateSurfaces then
            let weight = placement.Sites.CurrentWeight
            offsetSums[(first - start) / SiteBlock.Size] <-
                total first last (fun i -> load weight i * load offset (i - start))

    override _.Carry(step: Conditions, x: float) : struct (float * float) =
        let struct (current, slope) = branches.Carry(step.Chemistry.Transfers[patch.Material], x)
        current + Array.sum offsetSums, slope

    override _.Write(step: Conditions, shift: Shift, block: SiteBlock, target: Currents) : unit =
        let cMax = float step.Chemistry.Actives[patch.Material].MaxConcentration
        let full, near, least =
            Vector<float> cMax, Vector<float>(NearBound * cMax), Vector<float>(-MostFeedback / step.Tau)
        let inline whole (_: int) : Vector<float> = Vector<float>.One
        let inline finish (i: int) (current: Vector<float>) (up: Vector<float>) (down: Vector<float>) : unit =
            let exact, c = load forwardSlope (i - start) * up - load backwardSlope (i - start) * down, load solid i
            // Leaving an empty or full node, the rate feeds itself, and an exact Newton step would go backwards.
            let atBound = Vector.LessThan(Vector.MinNative(c, full - c), near)
            block.Put(target.SolidSlope, i, Vector.ConditionalSelect(atBound, Vector.MaxNative(exact, least), exact))
            block.Put(target.Current, i, current + load offset (i - start))
        let transfer = step.Chemistry.Transfers[patch.Material]
        branches.Write(step.Chemistry, transfer, 0.5, shift, block, target, whole, whole, finish)
        if step.Chemistry.AccurateSurfaces && values.DepletionSlopes.IsValueCreated then
            differentiateDepletion step.Chemistry block target

let reaction: Reaction =
    { Occurs = fun patch -> patch.Surface = Surface.Active
      Columns = []
      Kernel = fun placement -> IntercalationKernel placement }
