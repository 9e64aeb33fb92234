/// A user's side reaction. Each site solves s = s_old + Δt ṡ(s, i(s)) by Newton's method, with derivatives from
/// finite differences. The derivatives of its current follow from the implicit function theorem.
module internal Multibat.Core.UserReaction

open System

/// The relative step of a finite difference.
[<Literal>]
let private Nudge = 1e-7

/// Newton's method for a site's states stops at this relative change.
let private tolerance = 1e-10

/// A site has no solution if that takes more iterations than this.
let private mostIterations = 60

/// An iteration leaves at least this fraction of a state, so that the state stays positive.
[<Literal>]
let private LeastKept = 0.1

/// A time step's error in a state is relative to the state's size plus what it gains in this time, in seconds.
[<Literal>]
let private Horizon = 1.0

/// This fraction of the initial value is added to that size, for states that decay to zero.
[<Literal>]
let private InitialShare = 1e-3

/// The weight of that error. It is above 1 because the errors of a state that only grows add up.
[<Literal>]
let private Accumulation = 4.0

/// Solves the states of one site after the other, on one thread.
[<Sealed>]
type private SiteSolver(reaction: SideReaction) =
    let parts, site = reaction.Parts, reaction.NewSite()
    let derivatives = parts.States |> List.map _.Derivative |> Array.ofList
    let count, states = derivatives.Length, site.Values
    let perState () : float[] = Dense.vector count
    let history, rates, nudged, change, byState = perState (), perState (), perState (), perState (), perState ()
    let lu = Lu count
    let mutable current = 0.0

    let evaluate (result: float[]) : float =
        let found = parts.Rate site
        for j in 0 .. count - 1 do
            result[j] <- derivatives[j] site found
        float found

    /// A forward difference in one input or state. Returns the current's derivative, and leaves those of ṡ in `nudged`.
    let differentiate (values: float[]) (index: int) (step: float) : float =
        let kept = values[index]
        values[index] <- kept + step
        let slope = (evaluate nudged - current) / step
        values[index] <- kept
        for j in 0 .. count - 1 do
            nudged[j] <- (nudged[j] - rates[j]) / step
        slope

    let size (j: int) (dt: float) : float =
        if states[j] > 0.0 then states[j] else max 1e-30 (abs (dt * rates[j]))

    let linearise (dt: float) : unit =
        current <- evaluate rates
        for k in 0 .. count - 1 do
            byState[k] <- differentiate states k (Nudge * size k dt)
            for j in 0 .. count - 1 do
                lu.Rows[j][k] <- (if j = k then 1.0 else 0.0) - dt * nudged[j]
        lu.Factor()

    member _.Site: Site = site
    member _.History: float[] = history

    /// After `Slope`: the states' derivatives by that input.
    member _.Response: float[] = nudged

    /// Solves the site's states in place. Returns the current, or NaN if there is no solution.
    member _.Solve(dt: float) : float =
        let mutable left = mostIterations
        let mutable moving = true
        while moving && left > 0 do
            linearise dt
            for j in 0 .. count - 1 do
                change[j] <- history[j] + dt * rates[j] - states[j]
            lu.Solve change
            moving <- false
            for j in 0 .. count - 1 do
                moving <- moving || not (abs change[j] <= tolerance * max states[j] history[j])
            for j in 0 .. (if moving then count - 1 else -1) do
                states[j] <- max (LeastKept * states[j]) (states[j] + change[j])
            left <- left - 1
        if moving then nan else current

    /// After `Solve`: the current's derivative by an input, including the states' response.
    member _.Slope(input: int, step: float, dt: float) : float =
        let mutable slope = differentiate site.Inputs input step
        for j in 0 .. count - 1 do
            nudged[j] <- dt * nudged[j]
        lu.Solve nudged
        for j in 0 .. count - 1 do
            slope <- slope + byState[j] * nudged[j]
        slope

/// Its states are the lithium that each site holds, then each of the user's.
[<Sealed>]
type private UserKernel(reaction: SideReaction, placement: Placement) =
    inherit Kernel(placement)
    let workers, sites, patch, values = placement.Workers, placement.Sites, placement.Patch, placement.Values
    let count, stride, states = patch.Last - patch.First, patch.End - patch.First, reaction.Parts.States.Length
    let perSite (_: int) : float[] = Pages.zeros stride
    let currents, depletion = Currents(stride, stride), values.DepletionSlopes.Value
    let solved, responses = Array.init states perSite, Array.init states perSite
    let at (state: int) (k: int) : int =
        placement.FirstState + (state + 1) * stride + k
    let moves (k: int) : bool =
        sites.CurrentWeight[patch.First + k] <> 0.0

    /// Fills the inputs of the user's functions for the patch's site k, with its potential shifted by `volts`.
    let fillInputs (chemistry: Chemistry) (k: int) (volts: float) (site: Site) : unit =
        let i, cMax = patch.First + k, float chemistry.Actives[patch.Material].MaxConcentration
        site.Inputs[0] <- values.Overpotential[i] + volts
        site.Inputs[1] <- values.Liquid[i]
        site.Inputs[2] <- Math.Clamp((values.Solid[i] - values.Depletion[i]) / cMax, 0.0, 1.0)
        site.Inputs[3] <- chemistry.Temperature

    let guarded (work: unit -> 'T) : 'T =
        try
            work ()
        with error when not (error :? InputException || error :? OutOfMemoryException) ->
            raise (SolverException $"The reaction {reaction.Name} raised an error: {error.Message}")

    let solveSites (step: Conditions) (x: float) (from: int) (until: int) : struct (float * float) =
        let chemistry, solver, f = step.Chemistry, SiteSolver reaction, step.Chemistry.HalfInverseThermalVoltage
        let site, cMax = solver.Site, float chemistry.Actives[patch.Material].MaxConcentration
        let mutable total = 0.0
        let mutable slope = 0.0
        for k in from .. until - 1 do
            fillInputs chemistry k (if moves k then x / f else 0.0) site
            for j in 0 .. states - 1 do
                solver.History[j] <- step.History[at j k]
                site.Values[j] <- step.History[at j k]
            let area, liquid = sites.Area[patch.First + k], site.Inputs[1]
            currents.Current[k] <- area * solver.Solve step.Dt
            let inward = if site.Inputs[2] > 0.5 then -Nudge else Nudge
            currents.SolidSlope[k] <- area * solver.Slope(2, inward, step.Dt) / cMax
            let byLiquid = area * solver.Slope(1, Nudge * liquid, step.Dt)
            currents.Conductance[k] <- area * solver.Slope(0, Nudge * chemistry.ThermalVoltage, step.Dt)
            currents.LiquidSlope[k] <- byLiquid + currents.Conductance[k] * values.SaltSlope[patch.First + k]
            for j in 0 .. states - 1 do
                solved[j][k] <- site.Values[j]
                responses[j][k] <- solver.Response[j]
            // A site without a solution fails the step, whatever its weight.
            total <- total + sites.CurrentWeight[patch.First + k] * currents.Current[k]
            slope <- slope + sites.CurrentWeight[patch.First + k] * currents.Conductance[k] / f
        total, slope

    /// The patch's part of a mean over its side's active surface.
    let mean (value: int -> float) : float =
        let areaOf (own: Patch) : float =
            let counts = own.Surface = Surface.Active && own.Side = patch.Side
            Loops.sum workers (if counts then own.Last - own.First else 0) (fun k -> sites.Area[own.First + k])
        Loops.sum (workers.Alone()) count (fun k -> sites.Area[patch.First + k] * value k)
        / Array.sumBy areaOf sites.Patches

    override _.StateCount: int = (states + 1) * stride
    override _.LithiumCount: int = count

    override _.Initialise(chemistry: Chemistry, target: float[]) : unit =
        reaction.Parts.States |> List.iteri (fun j state -> Array.fill target (at j 0) count state.Initial)
        let site, medium = reaction.NewSite(), chemistry.Media[int (Chemistry.mediumOf chemistry.Sides patch.Material)]
        let x = medium.Initial / float chemistry.Actives[patch.Material].MaxConcentration
        [| chemistry.Actives[patch.Material].Ocv.At x
           chemistry.InitialSaltConcentration
           x
           chemistry.Temperature |]
            .CopyTo(site.Inputs, 0)
        let current = guarded (fun () -> reaction.Parts.Rate site)
        let rates = guarded (fun () -> reaction.Parts.States |> List.map (fun state -> state.Derivative site current))
        if not (List.forall Double.IsFinite (float current :: rates)) then
            Require.fail
                $"reactions.{reaction.Name}"
                "has a rate that is not finite in the cell at rest. Check its functions at the initial states."

    override _.TotalCurrent(step: Conditions, x: float) : struct (float * float) =
        workers.MapRanges(count, SiteBlock.Size, (fun from until -> guarded (fun () -> solveSites step x from until)))
        |> Array.fold (fun (struct (a, b)) (struct (c, d)) -> struct (a + c, b + d)) (struct (0.0, 0.0))

    override _.Advance(step: Conditions, shift: Shift, target: float[]) : unit =
        let rest, tau = shift.Rest / step.Chemistry.HalfInverseThermalVoltage, step.Tau
        Loops.each workers count (fun k ->
            let volts = if moves k then rest else 0.0
            currents.Current[k] <- currents.Current[k] + volts * currents.Conductance[k]
            target[at -1 k] <- step.History[at -1 k] - tau * currents.Current[k]
            for j in 0 .. states - 1 do
                target[at j k] <- max 0.0 (solved[j][k] + volts * responses[j][k]))

    override _.Write(_: Conditions, _: Shift, block: SiteBlock, target: Currents) : unit =
        Simd.over block.First block.Last (fun i ->
            // The rate sees the surface's concentration, which intercalation lowers.
            let own (source: float[]) : Numerics.Vector<float> = Simd.load source (i - patch.First)
            let bySurface = own currents.SolidSlope
            block.Put(target.Current, i, own currents.Current)
            block.Put(target.Conductance, i, own currents.Conductance - bySurface * Simd.load depletion.Conductance i)
            block.Put(target.LiquidSlope, i, own currents.LiquidSlope - bySurface * Simd.load depletion.LiquidSlope i)
            block.Put(target.SolidSlope, i, bySurface - bySurface * Simd.load depletion.SolidSlope i))

    override _.Outputs(chemistry: Chemistry, held: float[], area: float) : float[] =
        let site = reaction.NewSite()
        let output (value: Site -> float) (k: int) : float =
            fillInputs chemistry k 0.0 site
            for j in 0 .. states - 1 do
                site.Values[j] <- held[at j k]
            value site
        [| yield Loops.sum workers count (fun k -> held[at -1 k]) * chemistry.VoxelSize ** 3.0
           yield Loops.sum workers count (Array.get currents.Current) / area
           for j in 0 .. states - 1 -> mean (fun k -> held[at j k])
           for column in reaction.Parts.Outputs -> guarded (fun () -> mean (output column.Value)) |]

    override _.Error(predicted: int -> float, last: float[], now: float[], dt: float) : float =
        let ofState (j: int) : float =
            let norm (value: int -> float) : float =
                sqrt (Loops.sum workers count (fun k -> value (at j k) ** 2.0))
            let scale = norm (Array.get now) + Horizon / dt * norm (fun i -> now[i] - last[i])
            let floor = InitialShare * reaction.Parts.States[j].Initial * sqrt (float count)
            if scale > 0.0 then
                norm (fun i -> now[i] - predicted i) / (scale + floor)
            else
                0.0
        List.init states ofState |> List.fold max 0.0 |> (*) Accumulation

let reaction (negativeSide: int) (own: SideReaction) : Reaction =
    let side = if own.Parts.OnPositive then 1 - negativeSide else negativeSide
    { Occurs = fun patch -> patch.Surface = Surface.Active && patch.Side = side
      Columns = own.Columns
      Kernel = fun placement -> UserKernel(own, placement) }
