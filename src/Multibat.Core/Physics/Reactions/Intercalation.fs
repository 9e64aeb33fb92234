/// Intercalation: the Butler-Volmer law with η = Δ − U(c / c_max), where U includes the `Barrier` at empty and full.
/// The exchange current is k √(c c_e) after Latz and Zausch (2011), or k √(c c_e (c_max − c)) after Doyle, Fuller and
/// Newman (1993).
module internal Multibat.Core.Intercalation

open System.Numerics
open Multibat.Core.Simd

/// δ / c_max, at which the square roots are regularised.
[<Literal>]
let private Regularisation = 1e-8

/// A node within this share of c_max from empty or full counts as at its bound.
[<Literal>]
let private NearBound = 0.01

/// At such a node, a negative ∂i/∂c may cancel at most this fraction of the time derivative in the Jacobian.
[<Literal>]
let private MostFeedback = 0.1

/// The last Newton step on a surface concentration is applied without a new evaluation, so it is limited to this
/// multiple of the tolerance.
[<Literal>]
let private MostLastStep = 10.0

[<Sealed>]
type private IntercalationKernel(placement: Placement) =
    inherit Kernel(placement)
    let patch, values, area = placement.Patch, placement.Values, placement.Sites.Area
    let solid, depletion, start = values.Solid, values.Depletion, patch.First
    let branches, all = ButlerVolmer placement, placement.Sites.All
    let forward, backward = branches.Forward, branches.Backward
    let perSite () : float[] = Pages.zeros forward.Length

    // The current is offset + forward − backward. The slopes are the branches' derivatives by the concentration.
    let offset, forwardSlope, backwardSlope = perSite (), perSite (), perSite ()
    let offsetSums = Array.zeroCreate<float>(forward.Length / SiteBlock.Size + 1)

    /// The open-circuit potential with hysteresis: that of lithiation, plus each site's share of the gap above it.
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

    let pathLengths = lazy (Array.init forward.Length (fun own -> float all[start + own].Resistance))

    /// Sets the diffusion resistance ρ from node to surface, and `softening` = −d ln ρ / dc, for at most a block of
    /// sites.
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
            let evaluator, path, perUnit = Evaluator.Current, pathLengths.Value, 1.0 / cMax
            // ρ = h / (2 F D) is half a voxel's resistance to diffusion.
            let half = chemistry.VoxelSize / (2.0 * Constants.Faraday)
            over first last (fun i -> store evaluator.Input (i - first) (load solid i * perUnit))
            material.Diffusivity.Run(evaluator, last - first)
            over 0 (last - first) (fun k ->
                let inverse = Vector<float>.One / load evaluator.Values k
                store resistance k (inverse * load path (first - start + k) * half)
                store softening k (inverse * load evaluator.Slopes k * perUnit))

    /// Evaluates the branches at c = solid − depletion. √c and √(c_max − c) are regularised as
    /// √(a + δ) for the direction that raises a, and a / √(a + δ) for the one that lowers it. A node can then fill or
    /// empty, and recover, without a singularity.
    let react (chemistry: Chemistry) (first: int) (last: int) : unit =
        let material, transfer = chemistry.Actives[patch.Material], chemistry.Transfers[patch.Material]
        let cMax, f = float material.MaxConcentration, chemistry.HalfInverseThermalVoltage
        let bounded, rateConstant = material.Kinetics = Kinetics.Newman, material.RateConstant
        let zero, one, delta = Vector<float>.Zero, Vector<float>.One, Vector<float>(Regularisation * cMax)
        let anodicPerOcv, cathodicPerOcv = 2.0 * transfer.Anodic * f / cMax, 2.0 * transfer.Cathodic * f / cMax
        let most = Vector<float>(0.5 * SurfaceSolver.MostExponent / max transfer.Anodic transfer.Cathodic)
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
            let struct (barrier, barrierSlope) =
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
            let common, ocvSlope = (overA - ofRoom) * 0.5, load slopes (i - first) + barrierSlope
            store ocv i u
            store forward own (out * c)
            store backward own (into * room)
            store forwardSlope own (out * (c * (common - ocvSlope * anodicPerOcv) + delta * overA))
            store backwardSlope own (into * (room * (common + ocvSlope * cathodicPerOcv) - delta * ofRoom)))

    let surfaceSolver = SurfaceSolver.Solver(branches, forwardSlope, backwardSlope, react)

    /// Evaluates the rate at the surface concentration, which lies behind the diffusion resistance ρ. The branches are
    /// then scaled so that their derivatives include the surface's response, and the offset restores the current.
    let extrapolate (chemistry: Chemistry) (first: int) (last: int) : unit =
        let material, pool = chemistry.Actives[patch.Material], System.Buffers.ArrayPool<float>.Shared
        let cMax = float material.MaxConcentration
        let resistance, softening = pool.Rent Evaluator.Block, pool.Rent Evaluator.Block
        findResistances chemistry (first, last) (resistance, softening)
        surfaceSolver.Solve(chemistry, resistance, first, last)
        System.Array.Copy(resistance, 0, values.DepletionResistance.Value, first, last - first)
        let mostShare = MostLastStep * SurfaceSolver.tolerance values
        over first last (fun i ->
            let own, rho, depleted = i - start, load resistance (i - first), load depletion i
            let raw, slope = load forward own - load backward own, load forwardSlope own - load backwardSlope own
            let damp, c = SurfaceSolver.damping rho slope, load solid i - depleted
            let change = (rho * raw - depleted) * damp
            let chain = damp * (Vector<float>.One + depleted * load softening (i - first))
            // The current includes the last Newton step. So must the depletion, because other reactions read it.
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
            // As a node leaves empty or full its rate accelerates itself, and an exact Newton step would go backwards.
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
