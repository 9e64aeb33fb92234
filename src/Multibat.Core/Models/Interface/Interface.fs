namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// The reactions on a list of sites, with their states and the balance of charge: the whole nonlinearity of the
/// surface. The full model holds all sites, a reduced model those that it samples. `area` is the cell's cross-section,
/// in the sites' unit of area.
[<Sealed>]
type internal Interface(workers: Workers, sites: Sites, reactions: Reaction list, area: float) =
    /// The balance ends when its shift would change by less than this, which is then applied linearly.
    static let restBelow = 1e-4

    /// It changes the shift by at most so much at a time, so many times.
    static let longestShift, mostTries = 1.5, 80

    /// What lies in series with the reactions is solved in at most so many evaluations.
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

    /// The sites in pieces of work, each with the kernels of its patch.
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

    let series =
        if values.FilmResistance.IsValueCreated || values.Branches.IsValueCreated then
            Some(FilmDropSolver(workers, sites, values, total, fromSolid))
        else
            None

    // By side: the shift, the current and its derivative at the one that was tried, and the rise in volts.
    let shifts = Array.create 2 { Tried = 0.0; Rest = 0.0 }
    let carried, slopes, rises = Array.zeroCreate<float> 2, Array.zeroCreate<float> 2, Array.zeroCreate<float> 2

    let evaluate (chemistry: Chemistry) : unit =
        let beta, perSalt = chemistry.Beta, 1.0 / chemistry.InitialSaltConcentration
        let ofBlock (index: int) : unit =
            let own, first, last = blocks[index]
            let overpotential, jump, liquid = values.Overpotential, values.PotentialJump, values.Liquid
            over first last (fun i ->
                let c = Vector.MaxNative(load liquid i, Vector<float>(1e-12 / perSalt))
                let struct (rise, slope) = Barrier.ofSalt (c * perSalt)
                store values.Salt i c
                store values.SaltSlope i (slope * perSalt - Vector<float> beta / c)
                store overpotential i (load jump i - Vector.Log(c * perSalt) * beta + rise))
            match chemistry.Concentrated with
            | Some potential ->
                for i in first .. last - 1 do
                    let logarithm = log (values.Salt[i] * perSalt)
                    let struct (value, slope) = potential.At logarithm
                    overpotential[i] <- overpotential[i] + beta * logarithm - value
                    values.SaltSlope[i] <- values.SaltSlope[i] + (beta - slope) / values.Salt[i]
            | None -> ()
            for kernel in own do
                kernel.Evaluate(chemistry, first, last)
        workers.Each(blocks.Length, ofBlock)
        for kernel in kernels do
            kernel.Collect()

    let carry (step: Conditions) (side: int) (x: float) : unit =
        shifts[side] <- { Tried = x; Rest = 0.0 }
        carried[side] <- 0.0
        slopes[side] <- 0.0
        for kernel in bySide[side] do
            let struct (current, slope) = kernel.TotalCurrent(step, x)
            carried[side] <- carried[side] + current
            slopes[side] <- slopes[side] + slope

    /// Shifts the given sides together until their currents sum to the target: Newton's method inside a bracket.
    let balance (step: Conditions) (firstSide: int, lastSide: int) (target: float) : bool =
        let rec search (x: float) (low: float) (high: float) (tries: int) : bool =
            let mutable excess = -target
            let mutable slope = 0.0
            for side in firstSide..lastSide do
                carry step side x
                excess <- excess + carried[side]
                slope <- slope + slopes[side]
            let change = -excess / slope
            if abs change < restBelow then
                Array.fill shifts firstSide (lastSide - firstSide + 1) { Tried = x; Rest = change }
                true
            elif tries = 0 || not (slope > 0.0 && Double.IsFinite excess) then
                false
            else
                let below, above = if excess > 0.0 then low, x else x, high
                let next = x + Math.Clamp(change, -longestShift, longestShift)
                search (if next > below && next < above then next else 0.5 * (below + above)) below above (tries - 1)
        search 0.0 -infinity infinity mostTries

    let write (step: Conditions) (index: int) : unit =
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
        let zero, rise = Vector<float>.Zero, Vector<float> rises[side]
        over first last (fun i ->
            let moved = Vector.ConditionalSelect(Vector.Equals(load weight i, zero), zero, rise)
            store overpotential i (load overpotential i + moved))

    let conclude (step: Conditions) (states: float[]) : unit =
        for side in 0..1 do
            rises[side] <- (shifts[side].Tried + shifts[side].Rest) / step.Chemistry.HalfInverseThermalVoltage
        for kernel in kernels do
            kernel.Advance(step, shifts[kernel.Patch.Side], states)
        workers.Each(blocks.Length, write step)
        for kernel in kernels do
            kernel.Follow(step, fromSolid.Current, states)

    let evaluateOnce (step: Conditions) (boundary: Boundary option) (states: float[]) : bool =
        evaluate step.Chemistry
        let balanced =
            match boundary with
            | Some(Galvanostatic density) ->
                balance step (0, 0) (density * area) && balance step (1, 1) (-density * area)
            | Some(Potentiostatic _) -> balance step (0, 1) 0.0
            | None ->
                carry step 0 0.0
                carry step 1 0.0
                true
        if balanced then
            conclude step states
        balanced

    let solve (step: Conditions) (boundary: Boundary option) (states: float[]) : bool =
        let rec settle (own: FilmDropSolver) (earlier: float[]) (passes: int) : bool =
            if passes = 0 || not (evaluateOnce step boundary states) then
                false
            elif own.TryConclude() then
                earlier |> Array.iteri (fun side rise -> rises[side] <- rises[side] + rise)
                true
            else
                let further = own.Improve(boundary, rises)
                settle own (Array.init 2 (fun side -> earlier[side] + rises[side] + further[side])) (passes - 1)
        for kernel in kernels do
            kernel.Prepare()
        match series with
        | Some own ->
            own.Prepare()
            settle own [| 0.0; 0.0 |] mostPasses
        | None -> evaluateOnce step boundary states

    member _.Sites: Sites = sites
    member _.Kernels: Kernel[] = kernels
    member _.Area: float = area

    /// Whether each active site stands for as many as its weight in the current says, as in a reduced model.
    member val IsSampled: bool = false with get, set

    /// By kernel: the place of its reaction in the list.
    member _.Owners: int[] = owners

    /// Starts a solve, with the site values and the states of its first guess.
    member _.Begin(step: Conditions, guess: float[]) : unit =
        series |> Option.iter _.Begin()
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

    /// Whether the two differ.
    member _.BypassesSolid: bool = bypassesSolid

    /// By how much the last call raised a body's potential. The last collector stays at 0 V.
    member _.PotentialShift(body: Body) : float =
        match body with
        | Body.Working -> rises[0] - rises[1]
        | Body.Electrolyte -> -rises[1]
        | _ -> 0.0

    /// The current density that the working electrode carries.
    member _.CurrentDensity: float = (carried[0] + slopes[0] * shifts[0].Rest) / area

    /// Its derivative by the shift x.
    member _.Steepness: float = slopes[0] / area

    /// That of a side's whole current.
    member _.SlopeOf(side: int) : float = slopes[side]

    /// The currents and new states after a step.
    member _.Evaluate(step: Conditions, states: float[]) : unit =
        values.IsRough <- false
        solve step None states |> ignore

    /// The same, after shifting whole bodies' potentials until each side carries the cell's current exactly. That
    /// takes the strongest nonlinearity out of Newton's method, and conserves charge at any tolerance. An evaluation
    /// that is not final may be rough.
    member _.Balance(step: Conditions, boundary: Boundary, states: float[], isFinal: bool) : bool =
        values.IsRough <- not isFinal
        solve step (Some boundary) states

    /// Makes the changes of current that follow from the slopes exact, where sites share a state.
    member _.Couple(changes: float32[]) : unit =
        for kernel in kernels do
            kernel.Couple changes
