/// Finds the concentration at the surface of the active material. Lithium diffuses from a node to its site through a
/// resistance ρ, so that c = c_node − ρ i(c), where i is the current of intercalation. Each site solves this by
/// Newton's method, safeguarded by a bracket. The result is stored as the depletion, c_node − c.
module internal Multibat.Core.SurfaceSolver

open System.Buffers
open System.Numerics
open System.Runtime.CompilerServices
open Multibat.Core.Simd

/// The exponents of the Butler-Volmer law are cut off at this size, because a fitted open-circuit potential may reach
/// thousands of volts outside its window.
[<Literal>]
let MostExponent = 200.0

/// The tolerance of the surface concentration, relative to its distance from empty or full, whichever is nearer.
[<Literal>]
let private FinalTolerance = 1e-5

/// The tolerance in a rough evaluation. The last Newton step is then applied to the current through its derivative,
/// which leaves an error of about a microvolt.
[<Literal>]
let private RoughTolerance = 1e-3

/// That last step may change the anodic and cathodic currents by at most this fraction. This is the stricter condition
/// where the open-circuit potential is steep.
[<Literal>]
let private RoughCurrentChange = 5e-3

/// The most evaluations of the rate in one solve.
[<Literal>]
let private MostPasses = 60

/// The first bracket stays this fraction of c_max away from empty and full, where ln(c / (c_max − c)) is infinite.
[<Literal>]
let private BracketMargin = 1e-12

/// A step below this fraction of c_max is near the rounding error, and is not taken.
[<Literal>]
let private NegligibleStep = 1e-14

/// A Newton step is too long to trust if it changes the net current by more than this fraction of the sum of the anodic
/// and the cathodic current.
[<Literal>]
let private MostLinearChange = 0.5

/// The least value that is used for the residual's derivative 1 + ρ ∂i/∂c. It keeps a Newton step finite and in the
/// right direction where the current falls with c.
[<Literal>]
let private LeastDerivative = 0.5

/// Added to the size of ∂i/∂c, so that a division by it is defined.
[<Literal>]
let private TinySlope = 1e-200

/// The relative tolerance of the present evaluation.
let tolerance (values: SiteValues) : float =
    if values.IsRough then RoughTolerance else FinalTolerance

/// The derivative by c of the residual c − c_node + ρ i(c), given `slope` = ∂i/∂c.
let inline residualSlope (rho: Vector<float>) (slope: Vector<float>) : Vector<float> =
    Vector.MaxNative(Vector<float>.One + rho * slope, Vector<float> LeastDerivative)

/// The factor by which the diffusion resistance ρ reduces the derivatives of a site's current.
let inline damping (rho: Vector<float>) (slope: Vector<float>) : Vector<float> =
    Vector<float>.One / residualSlope rho slope

/// The data of one solve, for at most `Evaluator.Block` sites. Its arrays start at the site `First`.
[<Struct>]
type private BlockSolve =
    {
        First: int
        /// c_max, in mol/m³.
        CMax: float
        /// ρ.
        Resistance: float[]
        /// The lower ends of the brackets around the surface concentrations.
        Lows: float[]
        /// Their upper ends.
        Highs: float[]
        /// The size of the overpotential Δ − U, in volts, at which the exponents are cut off.
        MostOverpotential: float
        Tolerance: float
    }

/// Solves the sites of one patch. `react chemistry first last` evaluates the rate at the present depletions: it fills
/// the anodic and cathodic currents in `branches`, and their derivatives by c in `forwardSlope` and `backwardSlope`.
[<Sealed>]
type Solver
    (branches: ButlerVolmer, forwardSlope: float[], backwardSlope: float[], react: Chemistry -> int -> int -> unit) =
    let patch, values = branches.Placement.Patch, branches.Placement.Values
    let solid, depletion, start = values.Solid, values.Depletion, patch.First
    let forward, backward = branches.Forward, branches.Backward

    /// Opens each bracket to the whole range. A site starts from its last depletion, or from its node's concentration
    /// if that depletion would put it outside the range.
    let openBrackets (block: BlockSolve) (last: int) : unit =
        let first, lows, highs, margin = block.First, block.Lows, block.Highs, BracketMargin * block.CMax
        let low, high = Vector<float> margin, Vector<float>(block.CMax - margin)
        over first last (fun i ->
            let node, c = load solid i, load solid i - load depletion i
            let restart = node - Vector.MinNative(Vector.MaxNative(node, low + low), high - low)
            let inside = Vector.GreaterThan(c, low) &&& Vector.LessThan(c, high)
            store lows (i - first) low
            store highs (i - first) high
            store depletion i (Vector.ConditionalSelect(inside, load depletion i, restart)))

    /// The next concentration of a site whose rate changes too fast for Newton's method on c. The equation is written
    /// as outflow = inflow with both sides positive, and Newton's method is applied to ln(outflow / inflow) as a
    /// function of the logit ln(c / (c_max − c)). That function is nearly linear towards both empty and full.
    let logitStep (cMax: float) (rho: float) (i: int) : float =
        let c, own, depleted = solid[i] - depletion[i], i - start, depletion[i]
        let outflow = rho * forward[own] + max 0.0 -depleted
        let inflow = rho * backward[own] + max 0.0 depleted
        let outflowSlope = rho * forwardSlope[own] + (if depleted < 0.0 then 1.0 else 0.0)
        let inflowSlope = rho * backwardSlope[own] - (if depleted > 0.0 then 1.0 else 0.0)
        let slopeByLogit = (outflowSlope / outflow - inflowSlope / inflow) * c * (1.0 - c / cMax)
        let odds = c / (cMax - c) * exp (-log(outflow / inflow) / slopeByLogit)
        cMax * odds / (1.0 + odds)

    /// Bisection of a bracket in the logit.
    let logitMidpoint (cMax: float) (low: float) (high: float) : float =
        let odds = sqrt (low / (cMax - low) * high / (cMax - high))
        cMax * odds / (1.0 + odds)

    /// Narrows one site's bracket, and returns its next concentration. Newton's method proposes c − `change`. The step
    /// in the logit replaces that if it leaves the bracket, or if it is too long to trust and the logit's is no
    /// shorter. Bisection is the last resort, and the only choice while the exponents are cut off.
    let safeguardedStep (block: inref<BlockSolve>) (i: int) (change: float) : float =
        let c, own, k = solid[i] - depletion[i], i - start, i - block.First
        if change > 0.0 then block.Highs[k] <- c else block.Lows[k] <- c
        let low, high, newton = block.Lows[k], block.Highs[k], c - change
        let inline inside (value: float) : bool = value > low && value < high
        let currentChange = abs change * (forwardSlope[own] - backwardSlope[own])
        let isNonlinear = currentChange > MostLinearChange * (forward[own] + backward[own])
        let logit =
            if isNonlinear || not (inside newton) then
                logitStep block.CMax block.Resistance[k] i
            else
                nan
        let newtonGoesFurther = inside newton && abs change > abs (logit - c)
        let isUncut = abs (values.Overpotential[i] - values.Ocv[i]) < block.MostOverpotential
        if isUncut && inside logit && not newtonGoesFurther then logit
        elif isUncut && inside newton then newton
        else logitMidpoint block.CMax low high

    /// The net current i of a vector of sites.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let netCurrent (own: int) : Vector<float> = load forward own - load backward own

    /// ∂i/∂c.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let netSlope (own: int) : Vector<float> =
        load forwardSlope own - load backwardSlope own

    /// |Δ − U|.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let overpotentialSize (i: int) : Vector<float> =
        Vector.Abs(load values.Overpotential i - load values.Ocv i)

    /// The length of a Newton step below which a site at the concentration c has converged.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let stepTolerance (block: inref<BlockSolve>) (c: Vector<float>) (own: int) (slope: Vector<float>) : Vector<float> =
        let room, gross = Vector.MinNative(c, Vector<float> block.CMax - c), load forward own + load backward own
        let linear = gross * RoughCurrentChange / (Vector.Abs slope + Vector<float> TinySlope)
        Vector.MinNative(room * block.Tolerance, Vector.MaxNative(room * FinalTolerance, linear))

    /// Whether all sites of a vector have converged. It is a quick test that spares them `moveSites`.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let hasConverged (block: inref<BlockSolve>) (i: int) : bool =
        let own, rho, c = i - start, load block.Resistance (i - block.First), load solid i - load depletion i
        let residual, slope = Vector.Abs(rho * netCurrent own - load depletion i), netSlope own
        Vector.LessThanAll(residual, stepTolerance &block c own slope * residualSlope rho slope)
        && Vector.LessThanAll(overpotentialSize i, Vector<float> block.MostOverpotential)

    /// Takes one step on each site of a vector that has not converged, and tells whether there was any. If Newton's
    /// step is safe on all of them they move together, and otherwise one by one.
    let moveSites (block: inref<BlockSolve>) (i: int) : bool =
        let c, k, own = load solid i - load depletion i, i - block.First, i - start
        let lows, highs, rho, slope = block.Lows, block.Highs, load block.Resistance k, netSlope own
        let change = (rho * netCurrent own - load depletion i) * damping rho slope
        let next, length = c - change, Vector.Abs change
        let isUncut = Vector.LessThan(overpotentialSize i, Vector<float> block.MostOverpotential)
        let allowed = stepTolerance &block c own slope + Vector<float>(NegligibleStep * block.CMax)
        let moves = Vector.GreaterThan(length, allowed) ||| Vector.OnesComplement isUncut
        let isNewtonSafe =
            isUncut
            &&& Vector.LessThanOrEqual(length * slope, (load forward own + load backward own) * MostLinearChange)
            &&& Vector.GreaterThan(next, load lows k)
            &&& Vector.LessThan(next, load highs k)
        let none, falls = Vector<int64>.Zero, Vector.GreaterThan(change, Vector<float>.Zero)
        if Vector.EqualsAll(Vector.AndNot(moves, isNewtonSafe), none) then
            store highs k (Vector.ConditionalSelect(moves &&& falls, c, load highs k))
            store lows k (Vector.ConditionalSelect(Vector.AndNot(moves, falls), c, load lows k))
            store depletion i (Vector.ConditionalSelect(moves, load solid i - next, load depletion i))
        else
            for lane in 0 .. Vector<float>.Count - 1 do
                if moves[lane] <> 0L then
                    depletion[i + lane] <- solid[i + lane] - safeguardedStep &block (i + lane) change[lane]
        not (Vector.EqualsAll(moves, none))

    /// Evaluates the rate and moves the sites in turn. Each pass covers only the range of sites that moved in the last.
    let iterate (chemistry: Chemistry) (block: inref<BlockSolve>) (last: int) : unit =
        let mutable from = block.First
        let mutable until = last
        let mutable passes = 0
        while from < until do
            react chemistry from until
            passes <- passes + 1
            let mutable i = from
            let stop = if passes < MostPasses then until else from
            from <- last
            until <- block.First
            while i < stop do
                if not (hasConverged &block i) && moveSites &block i then
                    from <- min from i
                    until <- i + Vector<float>.Count
                i <- i + Vector<float>.Count

    /// Solves the depletions of at most `Evaluator.Block` sites, and leaves the rate evaluated at them. `resistance`
    /// holds ρ, starting at the site `first`.
    member _.Solve(chemistry: Chemistry, resistance: float[], first: int, last: int) : unit =
        let transfer, pool = chemistry.Transfers[patch.Material], ArrayPool<float>.Shared
        let block =
            { First = first
              CMax = float chemistry.Actives[patch.Material].MaxConcentration
              Resistance = resistance
              Lows = pool.Rent Evaluator.Block
              Highs = pool.Rent Evaluator.Block
              MostOverpotential = MostExponent * chemistry.ThermalVoltage / max transfer.Anodic transfer.Cathodic
              Tolerance = tolerance values }
        openBrackets block last
        iterate chemistry &block last
        pool.Return block.Lows
        pool.Return block.Highs
