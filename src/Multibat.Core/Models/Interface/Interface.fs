namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// The reactions on a list of sites, with their states and the balance of charge: the whole nonlinearity of the
/// surface. The full model holds all sites, a reduced model those that it samples. `area` is the cell's cross-section,
/// in the sites' unit of area.
[<Sealed>]
type internal Interface(workers: Workers, sites: Sites, reactions: Reaction list, area: float) =
    /// The charge balance ends when Newton's step in the shift x = F δΔ / (2 R T) is below this. That step is then
    /// applied linearly.
    static let shiftTolerance = 1e-4

    /// The longest Newton step in x, on which the currents depend exponentially.
    static let longestShift = 1.5

    /// The charge balance fails after this many Newton steps.
    static let mostTries = 80

    /// The solve for the films' drops and the hysteresis states fails after this many evaluations.
    static let mostPasses = 40

    let values = SiteValues sites

    let owners, placed =
        Array.allPairs (Array.ofList (List.indexed reactions)) sites.Patches
        |> Array.filter (fun ((_, reaction), patch) -> reaction.Occurs patch)
        |> Array.map (fun ((index, reaction), patch) -> index, (reaction, patch))
        |> Array.unzip

    let kernels =
        let place (first: int) (reaction: Reaction, patch: Patch) : Kernel * int =
            let kernel =
                reaction.Kernel
                    { Workers = workers
                      Sites = sites
                      Values = values
                      Patch = patch
                      FirstState = first }
            kernel, first + kernel.StateCount
        placed |> Array.mapFold place 0 |> fst

    let bySide = Array.init 2 (fun side -> kernels |> Array.filter (fun kernel -> kernel.Patch.Side = side))

    /// The ranges of sites that are parallel tasks, each with the kernels of its patch.
    let blocks =
        [| for patch in sites.Patches do
               let own = kernels |> Array.filter (fun kernel -> kernel.Patch = patch)
               for first in patch.First .. SiteBlock.Size .. patch.End - 1 ->
                   own, first, min patch.End (first + SiteBlock.Size) |]

    let total = Currents(sites.Count, sites.ActiveEnd)

    let bypassesSolid =
        kernels
        |> Array.exists (fun kernel ->
            kernel.Patch.Surface = Surface.Active && kernel.Reacts && not kernel.DrawsOnSolid)

    let fromSolid = if bypassesSolid then Currents(sites.ActiveEnd, sites.ActiveEnd) else total

    let filmDrops =
        if values.FilmResistance.IsValueCreated || values.Branches.IsValueCreated then
            Some(FilmDropSolver(workers, sites, values, total, fromSolid))
        else
            None

    /// Each side's potential shift x.
    let shifts = Array.create 2 { Tried = 0.0; Rest = 0.0 }

    /// Each side's total current at the shift that was last tried.
    let sideCurrents = Array.zeroCreate<float> 2

    /// The derivatives of those currents by x.
    let slopes = Array.zeroCreate<float> 2

    /// Each side's whole potential shift, in volts.
    let shiftVolts = Array.zeroCreate<float> 2

    /// Sets Δ and its derivative by the salt concentration, from φ_solid − ψ and that concentration.
    let findOverpotentials (chemistry: Chemistry) (first: int) (last: int) : unit =
        let beta, perSalt = chemistry.Beta, 1.0 / chemistry.InitialSaltConcentration
        let overpotential, jump, liquid = values.Overpotential, values.PotentialJump, values.Liquid
        let leastSalt = Vector<float>(Chemistry.LeastSaltShare / perSalt)
        over first last (fun i ->
            let c = Vector.MaxNative(load liquid i, leastSalt)
            let struct (barrier, slope) = Barrier.ofSalt (c * perSalt)
            store values.Salt i c
            store values.SaltSlope i (slope * perSalt - Vector<float> beta / c)
            store overpotential i (load jump i - Vector.Log(c * perSalt) * beta + barrier))
        match chemistry.Concentrated with
        | Some potential ->
            for i in first .. last - 1 do
                let logarithm = log (values.Salt[i] * perSalt)
                let struct (value, slope) = potential.At logarithm
                overpotential[i] <- overpotential[i] + beta * logarithm - value
                values.SaltSlope[i] <- values.SaltSlope[i] + (beta - slope) / values.Salt[i]
        | None -> ()

    let evaluateBlock (chemistry: Chemistry) (index: int) : unit =
        let own, first, last = blocks[index]
        findOverpotentials chemistry first last
        for kernel in own do
            kernel.Evaluate(chemistry, first, last)

    /// Sums a side's current and its derivative at the shift x.
    let tryShift (step: Conditions) (side: int) (x: float) : unit =
        shifts[side] <- { Tried = x; Rest = 0.0 }
        sideCurrents[side] <- 0.0
        slopes[side] <- 0.0
        for kernel in bySide[side] do
            let struct (current, slope) = kernel.TotalCurrent(step, x)
            sideCurrents[side] <- sideCurrents[side] + current
            slopes[side] <- slopes[side] + slope

    /// Shifts the given sides together until their currents sum to the target: Newton's method inside a bracket.
    let balance (step: Conditions) (firstSide: int, lastSide: int) (target: float) : bool =
        let rec search (x: float) (low: float) (high: float) (tries: int) : bool =
            let mutable excess = -target
            let mutable slope = 0.0
            for side in firstSide..lastSide do
                tryShift step side x
                excess <- excess + sideCurrents[side]
                slope <- slope + slopes[side]
            let change = -excess / slope
            if abs change < shiftTolerance then
                Array.fill shifts firstSide (lastSide - firstSide + 1) { Tried = x; Rest = change }
                true
            elif tries = 0 || not (slope > 0.0 && Double.IsFinite excess) then
                false
            else
                let below, above = if excess > 0.0 then low, x else x, high
                let next = x + Math.Clamp(change, -longestShift, longestShift)
                search (if next > below && next < above then next else 0.5 * (below + above)) below above (tries - 1)
        search 0.0 -infinity infinity mostTries

    /// Writes a block's currents, and adds the potential shift to its Δ.
    let writeBlock (step: Conditions) (index: int) : unit =
        let own, first, last = blocks[index]
        let side, overpotential, weight = own[0].Patch.Side, values.Overpotential, sites.CurrentWeight
        let keep (source: float[]) (target: float[]) : unit =
            Array.Copy(source, first, target, first, last - first)
        for k in 0 .. own.Length - 1 do
            own[k].Write(step, shifts[side], { First = first; Last = last; Adds = k > 0 }, total)
            if bypassesSolid && own[k].DrawsOnSolid then
                keep total.Current fromSolid.Current
                keep total.Conductance fromSolid.Conductance
                keep total.LiquidSlope fromSolid.LiquidSlope
                keep total.SolidSlope fromSolid.SolidSlope
        let zero, volts = Vector<float>.Zero, Vector<float> shiftVolts[side]
        over first last (fun i ->
            let moved = Vector.ConditionalSelect(Vector.Equals(load weight i, zero), zero, volts)
            store overpotential i (load overpotential i + moved))

    /// Finds the shifts at which the currents meet the boundary condition. Without one, the shifts are zero.
    let balanceCharge (step: Conditions) (boundary: Boundary option) : bool =
        match boundary with
        | Some(Galvanostatic density) -> balance step (0, 0) (density * area) && balance step (1, 1) (-density * area)
        | Some(Potentiostatic _) -> balance step (0, 1) 0.0
        | None ->
            tryShift step 0 0.0
            tryShift step 1 0.0
            true

    /// Takes all kernels through the six phases of `Kernel`. False if the charge cannot be balanced.
    let evaluateOnce (step: Conditions) (boundary: Boundary option) (states: float[]) : bool =
        // 1. Evaluate: the rates on each site.
        workers.Each(blocks.Length, evaluateBlock step.Chemistry)
        // 2. Collect: their sums over each deposit.
        for kernel in kernels do
            kernel.Collect()
        // 3. TotalCurrent, until the charge balances.
        let balanced = balanceCharge step boundary
        if balanced then
            for side in 0..1 do
                shiftVolts[side] <- (shifts[side].Tried + shifts[side].Rest) / step.Chemistry.HalfInverseThermalVoltage
            // 4. Advance: the reactions' new states.
            for kernel in kernels do
                kernel.Advance(step, shifts[kernel.Patch.Side], states)
            // 5. Write: the currents and their derivatives.
            workers.Each(blocks.Length, writeBlock step)
            // 6. Follow: the states that depend on the intercalation current.
            for kernel in kernels do
                kernel.Follow(step, fromSolid.Current, states)
        balanced

    /// Evaluates new site values: once, or with films or hysteresis until `FilmDropSolver` has converged.
    let solve (step: Conditions) (boundary: Boundary option) (states: float[]) : bool =
        let rec iterate (solver: FilmDropSolver) (earlier: float[]) (passes: int) : bool =
            if passes = 0 || not (evaluateOnce step boundary states) then
                false
            elif solver.TryConclude() then
                earlier |> Array.iteri (fun side volts -> shiftVolts[side] <- shiftVolts[side] + volts)
                true
            else
                let further = solver.Improve(boundary, shiftVolts)
                iterate
                    solver
                    (Array.init 2 (fun side -> earlier[side] + shiftVolts[side] + further[side]))
                    (passes - 1)
        for kernel in kernels do
            kernel.Prepare()
        match filmDrops with
        | Some solver ->
            solver.Prepare()
            iterate solver [| 0.0; 0.0 |] mostPasses
        | None -> evaluateOnce step boundary states

    member _.Sites: Sites = sites
    member _.Kernels: Kernel[] = kernels
    member _.Area: float = area

    /// Whether each active site stands for as many sites as its `CurrentWeight`, as in a reduced model.
    member val IsSampled: bool = false with get, set

    /// For each kernel, the index of its reaction in `reactions`.
    member _.Owners: int[] = owners

    /// Starts a solve, with the site values and the states of its first guess.
    member _.Begin(step: Conditions, guess: float[]) : unit =
        filmDrops |> Option.iter _.Begin()
        for kernel in kernels do
            kernel.Begin(step, guess)

    /// Whether `Begin` reads the site values.
    member val BeginsWithValues: bool = kernels |> Array.exists (_.Reacts >> not)

    /// Holds the inputs, to be filled before `Balance` or `Evaluate`.
    member _.Values: SiteValues = values

    /// The sum over each site's reactions.
    member _.Total: Currents = total

    /// On active sites, the part whose lithium comes from the solid.
    member _.FromSolid: Currents = fromSolid

    /// Whether `Total` and `FromSolid` differ.
    member _.BypassesSolid: bool = bypassesSolid

    /// The volts by which the last `Balance` shifted a body's potential. The last collector stays at 0 V.
    member _.PotentialShift(body: Body) : float =
        match body with
        | Body.Working -> shiftVolts[0] - shiftVolts[1]
        | Body.Electrolyte -> -shiftVolts[1]
        | _ -> 0.0

    /// The current density that the working electrode carries.
    member _.CurrentDensity: float = (sideCurrents[0] + slopes[0] * shifts[0].Rest) / area

    /// Its derivative by the shift x.
    member _.Steepness: float = slopes[0] / area

    /// The derivative of a side's total current by the shift x.
    member _.SlopeOf(side: int) : float = slopes[side]

    /// Computes the currents and the states at the end of a time step, from the site values as they are.
    member _.Evaluate(step: Conditions, states: float[]) : unit =
        values.IsRough <- false
        solve step None states |> ignore

    /// Like `Evaluate`, but first shifts whole bodies' potentials until each side carries the cell's current exactly.
    /// That takes the strongest nonlinearity out of Newton's method, and conserves charge at any tolerance. An
    /// evaluation that is not final may be rough: see `SiteValues.IsRough`.
    member _.Balance(step: Conditions, boundary: Boundary, states: float[], isFinal: bool) : bool =
        values.IsRough <- not isFinal
        solve step (Some boundary) states

    /// Makes the changes of current that follow from the slopes exact, where sites share a state.
    member _.Couple(changes: float32[]) : unit =
        for kernel in kernels do
            kernel.Couple changes
