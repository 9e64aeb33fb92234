/// Intercalation: the Butler-Volmer law with η = Δ − U(c / c_max), where U has its barriers, and the exchange current k
/// √(c c_e) of Latz and Zausch (2011) or k √(c c_e (c_max − c)) of Doyle, Fuller and Newman (1993).
module internal Multibat.Core.Intercalation

open System.Numerics
open System.Runtime.CompilerServices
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

/// The surface concentration is solved to this share of its room.
let private surfaceTolerance = 1e-5

/// The same in a rough evaluation. The last step is taken by its slope, which leaves an error of about a microvolt.
let private roughTolerance = 1e-3

/// That step must also change the branches by less than this share, which matters where the potential is steep.
let private roughChange = 5e-3

/// The most passes of that iteration.
let private mostPasses = 60

/// The factor by which diffusion over half a voxel, of resistance ρ, damps a site's derivatives.
let inline private damping (rho: Vector<float>) (slope: Vector<float>) : Vector<float> =
    Vector<float>.One / Vector.MaxNative(Vector<float>.One + rho * slope, Vector<float> 0.5)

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

    let tolerance () : float =
        if values.IsRough then roughTolerance else surfaceTolerance

    let ways = lazy (Array.init forward.Length (fun own -> float all[start + own].Resistance))

    /// Sets ρ and its softening −d ln ρ / dc, for at most a block of sites.
    let findResistances
        (chemistry: Chemistry)
        (first: int, last: int)
        (resistance: float[], softening: float[])
        : unit =
        let material = chemistry.Actives[patch.Material]
        let cMax = float material.MaxConcentration
        if chemistry.Materials[patch.Material].RadialIntervals > 0 then
            System.Array.Copy(values.SphereResistance.Value, first, resistance, 0, last - first)
            System.Array.Clear softening
        else
            let evaluator, way, perUnit = Evaluator.Current, ways.Value, 1.0 / cMax
            // ρ = h / (2 F D) is half a voxel's resistance to diffusion.
            let half = chemistry.VoxelSize / (2.0 * Constants.Faraday)
            over first last (fun i -> store evaluator.Input (i - first) (load solid i * perUnit))
            material.Diffusivity.Run(evaluator, last - first)
            over 0 (last - first) (fun k ->
                let inverse = Vector<float>.One / load evaluator.Values k
                store resistance k (inverse * load way (first - start + k) * half)
                store softening k (inverse * load evaluator.Slopes k * perUnit))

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

    /// The net current of a vector of sites, and its derivative by their concentration.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let net (own: int) : struct (Vector<float> * Vector<float>) =
        load forward own - load backward own, load forwardSlope own - load backwardSlope own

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
        let low, high = Vector<float> edge, Vector<float>(cMax - edge)
        over first last (fun i ->
            let node, c = load solid i, load solid i - load depletion i
            let restart = node - Vector.MinNative(Vector.MaxNative(node, low + low), high - low)
            let inside = Vector.GreaterThan(c, low) &&& Vector.LessThan(c, high)
            store lows (i - first) low
            store highs (i - first) high
            store depletion i (Vector.ConditionalSelect(inside, load depletion i, restart)))
        let transfer = chemistry.Transfers[patch.Material]
        let reach = MostExponent * chemistry.ThermalVoltage / max transfer.Anodic transfer.Cathodic
        let share = tolerance ()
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
        let inline allowedStep (c: Vector<float>) (own: int) (slope: Vector<float>) : Vector<float> =
            let room, branches = Vector.MinNative(c, Vector<float> cMax - c), load forward own + load backward own
            let linear = branches * roughChange / (Vector.Abs slope + Vector<float> 1e-200)
            Vector.MinNative(room * share, Vector.MaxNative(room * surfaceTolerance, linear))
        let inline isSettled (i: int) : bool =
            let struct (current, slope), rho = net (i - start), load resistance (i - first)
            let c, miss = load solid i - load depletion i, Vector.Abs(rho * current - load depletion i)
            let allowed = allowedStep c (i - start) slope
            Vector.LessThanAll(miss, allowed * Vector.MaxNative(Vector<float>.One + rho * slope, Vector<float> 0.5))
            && Vector.LessThanAll(Vector.Abs(load values.Overpotential i - load values.Ocv i), Vector<float> reach)
        /// Moves the unsettled sites of a vector, all at once if a plain step serves each. False if there are none.
        let settle (i: int) : bool =
            let c, k, own = load solid i - load depletion i, i - first, i - start
            let struct (current, slope), rho = net own, load resistance k
            let change = (rho * current - load depletion i) * damping rho slope
            let next, length = c - change, Vector.Abs change
            let isSound =
                Vector.LessThan(Vector.Abs(load values.Overpotential i - load values.Ocv i), Vector<float> reach)
            let allowed = allowedStep c own slope + Vector<float>(1e-14 * cMax)
            let moves = Vector.GreaterThan(length, allowed) ||| Vector.OnesComplement isSound
            let isPlain =
                isSound
                &&& Vector.LessThanOrEqual(length * slope, (load forward own + load backward own) * 0.5)
                &&& Vector.GreaterThan(next, load lows k)
                &&& Vector.LessThan(next, load highs k)
            let none, falls = Vector<int64>.Zero, Vector.GreaterThan(change, Vector<float>.Zero)
            if Vector.EqualsAll(Vector.AndNot(moves, isPlain), none) then
                store highs k (Vector.ConditionalSelect(moves &&& falls, c, load highs k))
                store lows k (Vector.ConditionalSelect(Vector.AndNot(moves, falls), c, load lows k))
                store depletion i (Vector.ConditionalSelect(moves, load solid i - next, load depletion i))
            else
                for lane in 0 .. Vector<float>.Count - 1 do
                    if moves[lane] <> 0L then
                        depletion[i + lane] <- solid[i + lane] - improve (i + lane) (k + lane) change[lane]
            not (Vector.EqualsAll(moves, none))
        // A later pass takes only the stretch of sites that has moved.
        let mutable from = first
        let mutable until = last
        let mutable passes = 0
        while from < until do
            react chemistry from until
            passes <- passes + 1
            let stretch = from, (if passes < mostPasses then until else from)
            from <- last
            until <- first
            for i in fst stretch .. Vector<float>.Count .. snd stretch - 1 do
                if not (isSettled i) && settle i then
                    from <- min from i
                    until <- i + Vector<float>.Count
        pool.Return lows
        pool.Return highs

    /// Reacts at the surface, behind ρ. The branches are damped so that they keep i and its derivatives.
    let extrapolate (chemistry: Chemistry) (first: int) (last: int) : unit =
        let material, pool = chemistry.Actives[patch.Material], System.Buffers.ArrayPool<float>.Shared
        let cMax = float material.MaxConcentration
        let resistance, softening = pool.Rent Evaluator.Block, pool.Rent Evaluator.Block
        findResistances chemistry (first, last) (resistance, softening)
        deplete chemistry resistance first last
        System.Array.Copy(resistance, 0, values.DepletionResistance.Value, first, last - first)
        let mostShare = 10.0 * tolerance ()
        over first last (fun i ->
            let own, rho, depleted = i - start, load resistance (i - first), load depletion i
            let struct (raw, slope) = net own
            let damp, c = damping rho slope, load solid i - depleted
            let change = (rho * raw - depleted) * damp
            let chain = damp * (Vector<float>.One + depleted * load softening (i - first))
            // Other reactions read the surface, so it takes the last correction too, which the current already has.
            let room = Vector.MaxNative(Vector.MinNative(c, Vector.Abs(Vector<float> cMax - c)), Vector<float>.Zero)
            let allowed = room * mostShare
            store depletion i (depleted + Vector.MaxNative(Vector.MinNative(change, allowed), -allowed))
            store offset own (raw - slope * change - damp * raw)
            store forward own (damp * load forward own)
            store backward own (damp * load backward own)
            store forwardSlope own (chain * load forwardSlope own)
            store backwardSlope own (chain * load backwardSlope own))
        pool.Return resistance
        pool.Return softening

    /// The depletion is ρ(c) i, so its derivatives follow from those of the current.
    let differentiateDepletion (chemistry: Chemistry) (block: SiteBlock) (currents: Currents) : unit =
        let slopes, pool = values.DepletionSlopes.Value, System.Buffers.ArrayPool<float>.Shared
        let resistance, softening = pool.Rent Evaluator.Block, pool.Rent Evaluator.Block
        for first in block.First .. Evaluator.Block .. block.Last - 1 do
            let last = min block.Last (first + Evaluator.Block)
            findResistances chemistry (first, last) (resistance, softening)
            over first last (fun i ->
                let rho, soft = load resistance (i - first), load softening (i - first)
                store slopes.Conductance i (rho * load currents.Conductance i)
                store slopes.LiquidSlope i (rho * load currents.LiquidSlope i)
                store slopes.SolidSlope i (rho * load currents.SolidSlope i - load depletion i * soft))
        pool.Return resistance
        pool.Return softening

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

    override _.TotalCurrent(step: Conditions, x: float) : struct (float * float) =
        let struct (current, slope) = branches.TotalCurrent(step.Chemistry.Transfers[patch.Material], x)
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
