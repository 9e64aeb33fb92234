namespace Multibat.Core

open System
open System.Numerics
open System.Runtime.CompilerServices
open Multibat.Core.Simd

/// The linearised equations of a vector of sites. G is the derivative of a current by Δ.
[<Struct>]
type private FilmDropTerms =
    {
        /// 1 / (1 + G dU/di): the factor by which hysteresis reduces the derivatives of intercalation.
        HysteresisDamping: Vector<float>
        /// The overpotential that intercalation gains once the hysteresis state matches the present current, in volts.
        HysteresisVolts: Vector<float>
        /// G of all reactions together, including the response of the hysteresis state.
        Conductance: Vector<float>
        /// The change of current that `HysteresisVolts` will cause.
        Pending: Vector<float>
        /// Newton's step: the change of Δ that makes the film's drop agree with the current.
        Move: Vector<float>
        /// 1 / (1 + R G): the fraction of a potential shift that reaches the reactions under the film.
        FilmDamping: Vector<float>
    }

/// How far a block of sites is from the solution.
[<Struct>]
type private FilmDropResidual =
    {
        /// The largest correction that a site needs, in volts.
        Largest: float
        /// The change of the block's weighted current that the corrections will cause.
        Excess: float
        /// The derivative of that current by the side's potential.
        Slope: float
    }

/// Solves for two quantities of each site that depend on its current, and in turn change it: the ohmic drop w = R i in
/// a film, which acts on all its reactions, and the hysteresis state, which acts on intercalation. The reactions are
/// evaluated with both held fixed. This is Newton's method for both, together with the potential shift of each side
/// that keeps its total current.
[<Sealed>]
type internal FilmDropSolver(workers: Workers, sites: Sites, values: SiteValues, total: Currents, fromSolid: Currents) =
    /// The iteration ends when no site needs a larger correction than this, in volts.
    [<Literal>]
    static let Tolerance = 2e-7

    /// A rough evaluation applies a last step of up to this many volts linearly, which errs by less than the tolerance.
    [<Literal>]
    static let LinearMove = 1e-4

    /// The largest limit on a site's Newton step, in volts.
    [<Literal>]
    static let LongestMove = 0.05

    /// When a site's step reverses, its limit becomes this fraction of the last step. Where a film of lithium runs out,
    /// the current is S-shaped in Δ, and Newton's method would otherwise oscillate.
    [<Literal>]
    static let LimitShrinkage = 0.5

    /// The last step counts there as at least this fraction of the last limit, so that the limit cannot collapse.
    [<Literal>]
    static let LeastLastMove = 0.25

    /// While a site's steps keep their direction, its limit grows by this factor.
    [<Literal>]
    static let LimitGrowth = 1.5

    /// A site is far from the solution if its R i exceeds this many longest steps. It may then take a Tafel step.
    [<Literal>]
    static let FarMoves = 20.0

    /// A Tafel step is taken only if the film leaves less than this fraction of the site's present current.
    [<Literal>]
    static let MostTafelShare = 0.1

    /// The current counts as exponential in Δ only if i / G is above this many longest steps, which is 10 mV.
    [<Literal>]
    static let LeastTafelSlope = 0.2

    /// It must also be below this many, which is 200 mV.
    [<Literal>]
    static let MostTafelSlope = 4.0

    let hasBranches, hasFilms = values.Branches.IsValueCreated, values.FilmResistance.IsValueCreated
    let resistance, drop = values.FilmResistance.Value, values.FilmDrop.Value
    let branches = if hasBranches then values.Branches.Value else Branches 0
    let activeEnd, weight, isShared = sites.ActiveEnd, sites.CurrentWeight, obj.ReferenceEquals(total, fromSolid)

    /// The ranges of sites that are parallel tasks, each with its side.
    let blocks =
        [| for patch in sites.Patches do
               for first in patch.First .. SiteBlock.Size .. patch.End - 1 ->
                   struct (patch.Side, first, min patch.End (first + SiteBlock.Size)) |]

    /// Each site's last step, in volts.
    let moves = Pages.zeros<float> sites.Count

    /// Each site's limit on the length of its step, in volts.
    let limits = Pages.zeros<float> sites.Count

    let mutable hasMoved = false
    let mutable residuals: FilmDropResidual[] = [||]

    /// 1 / (1 + G dU/di) of intercalation, where dU/di is the gap between the branches times the state's response.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let hysteresisDampingAt (i: int) : Vector<float> =
        let one = Vector<float>.One
        one / (one + load branches.Gap i * load branches.Response i * load fromSolid.Conductance i)

    /// The fall of U when the hysteresis state goes from its assumed value to the one that the current leads to.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let hysteresisVoltsAt (i: int) : Vector<float> =
        load branches.Gap i * (load branches.Share i - load branches.Wanted i)

    /// The residual w − R i of the film's equation, once the current has changed by `pending`.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let filmResidualAt (i: int) (pending: Vector<float>) : Vector<float> =
        load drop i - load resistance i * (load total.Current i + pending)

    /// Eliminates the hysteresis state first, and then finds Newton's step for the film's drop.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let linearise (i: int) : FilmDropTerms =
        let zero, one = Vector<float>.Zero, Vector<float>.One
        let mutable hysteresisDamping = one
        let mutable hysteresisVolts = zero
        let mutable conductance = load total.Conductance i
        let mutable pending = zero
        let mutable move = zero
        let mutable filmDamping = one
        if hasBranches && i < activeEnd then
            let ofIntercalation = load fromSolid.Conductance i
            hysteresisDamping <- hysteresisDampingAt i
            hysteresisVolts <- hysteresisVoltsAt i
            conductance <- conductance - ofIntercalation + ofIntercalation * hysteresisDamping
            pending <- ofIntercalation * hysteresisDamping * hysteresisVolts
        if hasFilms && i < activeEnd then
            filmDamping <- one / (one + load resistance i * conductance)
            move <- filmResidualAt i pending * filmDamping
        { HysteresisDamping = hysteresisDamping
          HysteresisVolts = hysteresisVolts
          Conductance = conductance
          Pending = pending
          Move = move
          FilmDamping = filmDamping }

    let residualOf (block: int) : FilmDropResidual =
        let struct (_, first, last) = blocks[block]
        let mutable most = Vector<float>.Zero
        let mutable excess = Vector<float>.Zero
        let mutable slope = Vector<float>.Zero
        for i in first .. Vector<float>.Count .. last - 1 do
            let terms = linearise i
            let ofHysteresis = Vector.Abs terms.HysteresisVolts * terms.HysteresisDamping
            most <- Vector.Max(most, Vector.Max(Vector.Abs terms.Move, ofHysteresis))
            excess <- excess + load weight i * (terms.Pending + terms.Conductance * terms.Move)
            slope <- slope + load weight i * terms.Conductance * terms.FilmDamping
        { Largest = largestLane most
          Excess = Vector.Sum excess
          Slope = Vector.Sum slope }

    /// The Tafel step: the change of Δ that lowers an exponential current to `newDrop` / R, where `newDrop` is the drop
    /// after Newton's step. Newton's method would gain only a factor of e in each pass. 0 where it does not apply.
    let tafelMove (i: int) (newDrop: float) : float =
        let share = newDrop / (resistance[i] * total.Current[i])
        let tafelSlope = total.Current[i] / total.Conductance[i]
        let isExponential =
            abs tafelSlope > LeastTafelSlope * LongestMove && abs tafelSlope < MostTafelSlope * LongestMove
        if share > 0.0 && share < MostTafelShare && isExponential then
            tafelSlope * log share
        else
            0.0

    /// The limits on the next steps of a vector of sites. They shrink where the step reverses, and grow elsewhere.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let nextLimit (i: int) (wanted: Vector<float>) : Vector<float> =
        let lastMove, lastLimit = load moves i, load limits i
        let reverses =
            if i < activeEnd then
                Vector.LessThan(wanted * lastMove, Vector<float>.Zero)
            else
                Vector<int64>.Zero
        let shrunk = Vector.MaxNative(Vector.Abs lastMove, lastLimit * LeastLastMove) * LimitShrinkage
        let grown = Vector.MinNative(Vector<float> LongestMove, lastLimit * LimitGrowth)
        Vector.ConditionalSelect(reverses, shrunk, grown)

    /// Replaces the steps of active sites by Tafel steps, where they are far from the solution and do not oscillate.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let takeTafelMoves (i: int) (wanted: Vector<float>) (shift: Vector<float>) : unit =
        let ohmicDrop = Vector.Abs(load resistance i * load total.Current i)
        let isFar = Vector.GreaterThan(ohmicDrop, Vector<float>(LongestMove * FarMoves))
        if not (Vector.EqualsAll(isFar, Vector<int64>.Zero)) then
            for lane in 0 .. Vector<float>.Count - 1 do
                if isFar[lane] <> 0L && limits[i + lane] = LongestMove then
                    let move = tafelMove (i + lane) (drop[i + lane] + shift[lane] - wanted[lane])
                    if move <> 0.0 then
                        moves[i + lane] <- move

    /// The step that a vector of sites takes when Newton's is `wanted`. `shift` is their further potential shift.
    let safeguardedMove (i: int) (wanted: Vector<float>) (shift: Vector<float>) : Vector<float> =
        let limit = nextLimit i wanted
        store limits i limit
        store moves i (Vector.Max(Vector.Min(wanted, limit), -limit))
        if i < activeEnd then
            takeTafelMoves i wanted shift
        load moves i

    /// Updates the hysteresis state for a step of Δ, and returns the change of the intercalation current.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let updateHysteresis (i: int) (terms: inref<FilmDropTerms>) (move: Vector<float>) : Vector<float> =
        let more = load fromSolid.Conductance i * terms.HysteresisDamping * (move + terms.HysteresisVolts)
        if hasBranches then
            let share = load branches.Wanted i + load branches.Response i * more
            store branches.Share i (Vector.Min(Vector.Max(share, Vector<float>.Zero), Vector<float>.One))
        more

    /// Takes one Newton step on a block. By side, `shifts` are the last evaluation's and `further` the step's own.
    let improve (shifts: float[], further: float[]) (block: int) : unit =
        let struct (side, first, last), zero = blocks[block], Vector<float>.Zero
        for i in first .. Vector<float>.Count .. last - 1 do
            let terms = linearise i
            let follows = Vector.ConditionalSelect(Vector.Equals(load weight i, zero), zero, Vector<float>.One)
            let shift = follows * further[side]
            let move = safeguardedMove i (terms.Move + shift * terms.FilmDamping) shift
            store values.PotentialJump i (load values.PotentialJump i + follows * shifts[side] + move)
            if i < activeEnd then
                store drop i (load drop i + shift - move)
                updateHysteresis i &terms move |> ignore

    /// Makes one derivative of the total and the intercalation current include the response of film and hysteresis.
    /// `lost` is the intercalation current that the film's drop takes away for each unit of total current.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let damp (i: int) (terms: inref<FilmDropTerms>) (lost: Vector<float>) (whole: float[]) (solid: float[]) : unit =
        let own = load solid i
        let damped = (load whole i - own * (Vector<float>.One - terms.HysteresisDamping)) * terms.FilmDamping
        store whole i damped
        if not isShared then
            store solid i (own * terms.HysteresisDamping - lost * damped)

    /// Corrects the derivatives of converged sites. With `takesMove` it first applies the last step linearly.
    let conclude (takesMove: bool) (first: int) (last: int) : unit =
        for i in first .. Vector<float>.Count .. last - 1 do
            let terms = linearise i
            if takesMove then
                let more = updateHysteresis i &terms terms.Move
                store total.Current i (load total.Current i + terms.Pending + terms.Conductance * terms.Move)
                store values.Overpotential i (load values.Overpotential i + terms.Move)
                store drop i (load drop i - terms.Move)
                if not isShared then
                    store fromSolid.Current i (load fromSolid.Current i + more)
            let lost = load fromSolid.Conductance i * terms.HysteresisDamping * load resistance i
            damp i &terms lost total.Conductance fromSolid.Conductance
            damp i &terms lost total.LiquidSlope fromSolid.LiquidSlope
            damp i &terms lost total.SolidSlope fromSolid.SolidSlope

    /// Starts a solve without drops, so that it does not depend on those before it.
    member _.Begin() : unit = Array.Clear drop

    /// Subtracts the films' drops from new site values.
    member _.Prepare() : unit =
        hasMoved <- false
        let jump = values.PotentialJump
        over 0 activeEnd (fun i -> store jump i (load jump i - load drop i))

    /// Ends the iteration if the last evaluation agrees with the drops and hysteresis states that it assumed, and tells
    /// whether it did. The currents' derivatives then include the response of both.
    member _.TryConclude() : bool =
        residuals <- workers.Map(blocks.Length, residualOf)
        let most = residuals |> Array.fold (fun found residual -> Math.Max(found, residual.Largest)) 0.0
        let hasConverged = most < (if values.IsRough then LinearMove else Tolerance)
        if hasConverged then
            workers.Ranges(activeEnd, SiteBlock.Size, conclude values.IsRough)
        hasConverged

    /// Takes a Newton step after `TryConclude` has failed. `shifts` are the sides' potential shifts in the last
    /// evaluation, in volts. Returns the further shifts that keep the currents balanced.
    member _.Improve(boundary: Boundary option, shifts: float[]) : float[] =
        let excesses, slopes = [| 0.0; 0.0 |], [| 0.0; 0.0 |]
        for struct (side, _, _), residual in Array.zip blocks residuals do
            excesses[side] <- excesses[side] + residual.Excess
            slopes[side] <- slopes[side] + residual.Slope
        let further =
            match boundary with
            | Some(Galvanostatic _) -> Array.map2 (fun excess slope -> -excess / slope) excesses slopes
            | Some(Potentiostatic _) -> Array.create 2 (-(Array.sum excesses) / Array.sum slopes)
            | None -> [| 0.0; 0.0 |]
        if not hasMoved then
            Array.Clear moves
            Array.Fill(limits, LongestMove)
            hasMoved <- true
        workers.Each(blocks.Length, improve (shifts, further))
        further
