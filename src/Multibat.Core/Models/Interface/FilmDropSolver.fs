namespace Multibat.Core

open System
open System.Numerics
open System.Runtime.CompilerServices
open Multibat.Core.Simd

/// A vector of sites, linearised with their films and their branches following.
[<Struct>]
type private SeriesTerms =
    {
        /// 1 / (1 + r G): how the branch damps intercalation.
        Softness: Vector<float>
        /// The volts that intercalation gains once its branch is where the present current would bring it.
        Gain: Vector<float>
        /// With the branch following.
        Conductance: Vector<float>
        /// The current that is still to come from the branch.
        Pending: Vector<float>
        /// The change of Δ that makes the film's drop agree with the current.
        Move: Vector<float>
        /// The share of a rise of the potential that passes the film.
        Passed: Vector<float>
    }

/// What an evaluation leaves to do on some sites.
[<Struct>]
type private SeriesMiss =
    {
        /// The most volts by which a site is off.
        Largest: float
        /// The current that is still to come, and its derivative by a rise of the potential.
        Excess: float
        Slope: float
    }

/// What lies in series with a site's reactions and depends on their current: the drop w = R i in a film, which all of
/// them see, and the branch of the potential, which intercalation sees. The reactions are evaluated with both held, and
/// this is Newton's method for them, together with the rise of each side that keeps its current.
[<Sealed>]
type internal FilmDropSolver(workers: Workers, sites: Sites, values: SiteValues, total: Currents, fromSolid: Currents) =
    /// They are solved to so many volts.
    static let tolerance = 2e-7

    /// A rough evaluation takes a last move of up to so many volts by its slopes, which errs by under the tolerance.
    static let linearMove = 1e-4

    /// A pass moves a site by at most so many volts.
    static let longestMove = 0.05

    let hasBranches, hasFilms = values.Branches.IsValueCreated, values.FilmResistance.IsValueCreated
    let resistance, drop = values.FilmResistance.Value, values.FilmDrop.Value
    let branches = if hasBranches then values.Branches.Value else Branches 0
    let activeEnd, weight, isShared = sites.ActiveEnd, sites.CurrentWeight, obj.ReferenceEquals(total, fromSolid)

    /// The sites in pieces of work, each with its side.
    let blocks =
        [| for patch in sites.Patches do
               for first in patch.First .. SiteBlock.Size .. patch.End - 1 ->
                   struct (patch.Side, first, min patch.End (first + SiteBlock.Size)) |]

    /// By site: its last move, and the longest that it may make next. Where a film of lithium runs out, the current is
    /// S-shaped and Newton's method would swing, so each turn halves that.
    let moves, reaches = Pages.zeros<float> sites.Count, Pages.zeros<float> sites.Count

    let mutable hasMoved = false
    let mutable misses: SeriesMiss[] = [||]

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let linearise (i: int) : SeriesTerms =
        let zero, one = Vector<float>.Zero, Vector<float>.One
        let mutable softness = one
        let mutable gain = zero
        let mutable conductance = load total.Conductance i
        let mutable pending = zero
        let mutable move = zero
        let mutable passed = one
        if hasBranches && i < activeEnd then
            let own, gap = load fromSolid.Conductance i, load branches.Gap i
            softness <- one / (one + gap * load branches.Response i * own)
            gain <- gap * (load branches.Share i - load branches.Wanted i)
            conductance <- conductance - own + own * softness
            pending <- own * softness * gain
        if hasFilms && i < activeEnd then
            passed <- one / (one + load resistance i * conductance)
            move <- (load drop i - load resistance i * (load total.Current i + pending)) * passed
        { Softness = softness
          Gain = gain
          Conductance = conductance
          Pending = pending
          Move = move
          Passed = passed }

    let missOf (block: int) : SeriesMiss =
        let struct (_, first, last) = blocks[block]
        let mutable most = Vector<float>.Zero
        let mutable excess = Vector<float>.Zero
        let mutable slope = Vector<float>.Zero
        for i in first .. Vector<float>.Count .. last - 1 do
            let terms = linearise i
            most <- Vector.Max(most, Vector.Max(Vector.Abs terms.Move, Vector.Abs terms.Gain * terms.Softness))
            excess <- excess + load weight i * (terms.Pending + terms.Conductance * terms.Move)
            slope <- slope + load weight i * terms.Conductance * terms.Passed
        { Largest = largestLane most
          Excess = Vector.Sum excess
          Slope = Vector.Sum slope }

    /// Where a film would cut a site's current to a small part, the move that does so on an exponential; else 0. `kept`
    /// is the drop that Newton's move would leave.
    let farMove (i: int) (kept: float) : float =
        let share, efold = kept / (resistance[i] * total.Current[i]), total.Current[i] / total.Conductance[i]
        let isExponential = abs efold > 0.2 * longestMove && abs efold < 4.0 * longestMove
        if share > 0.0 && share < 0.1 && isExponential then efold * log share else 0.0

    /// The move of a vector of sites towards the wanted one, within their reach. `rise` is their further rise.
    let limit (i: int) (wanted: Vector<float>) (rise: Vector<float>) : Vector<float> =
        let longest, last, reached = Vector<float> longestMove, load moves i, load reaches i
        let turns =
            if i < activeEnd then
                Vector.LessThan(wanted * last, Vector<float>.Zero)
            else
                Vector<int64>.Zero
        let reach =
            Vector.ConditionalSelect(
                turns,
                Vector.MaxNative(Vector.Abs last, reached * 0.25) * 0.5,
                Vector.MinNative(longest, reached * 1.5)
            )
        store reaches i reach
        store moves i (Vector.Max(Vector.Min(wanted, reach), -reach))
        if i < activeEnd then
            let isFar = Vector.GreaterThan(Vector.Abs(load resistance i * load total.Current i), longest * 20.0)
            if not (Vector.EqualsAll(isFar, Vector<int64>.Zero)) then
                for lane in 0 .. Vector<float>.Count - 1 do
                    if isFar[lane] <> 0L && reach[lane] = longestMove then
                        let leap = farMove (i + lane) (drop[i + lane] + rise[lane] - wanted[lane])
                        if leap <> 0.0 then
                            moves[i + lane] <- leap
        load moves i

    /// The current that intercalation gains by a move, after which its branch stands where that brings it.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let followBranch (i: int) (terms: inref<SeriesTerms>) (move: Vector<float>) : Vector<float> =
        let more = load fromSolid.Conductance i * terms.Softness * (move + terms.Gain)
        if hasBranches then
            let share = load branches.Wanted i + load branches.Response i * more
            store branches.Share i (Vector.Min(Vector.Max(share, Vector<float>.Zero), Vector<float>.One))
        more

    let improve (rises: float[], further: float[]) (block: int) : unit =
        let struct (side, first, last), zero = blocks[block], Vector<float>.Zero
        for i in first .. Vector<float>.Count .. last - 1 do
            let terms = linearise i
            let follows = Vector.ConditionalSelect(Vector.Equals(load weight i, zero), zero, Vector<float>.One)
            let rise = follows * further[side]
            let move = limit i (terms.Move + rise * terms.Passed) rise
            store values.PotentialJump i (load values.PotentialJump i + follows * rises[side] + move)
            if i < activeEnd then
                store drop i (load drop i + rise - move)
                followBranch i &terms move |> ignore

    /// Turns one slope of a vector of sites into that with the drops and the branches following.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let damp (i: int) (terms: inref<SeriesTerms>) (lost: Vector<float>) (whole: float[]) (solid: float[]) : unit =
        let own = load solid i
        let damped = (load whole i - own * (Vector<float>.One - terms.Softness)) * terms.Passed
        store whole i damped
        if not isShared then
            store solid i (own * terms.Softness - lost * damped)

    let conclude (takesMove: bool) (first: int) (last: int) : unit =
        for i in first .. Vector<float>.Count .. last - 1 do
            let terms = linearise i
            if takesMove then
                let more = followBranch i &terms terms.Move
                store total.Current i (load total.Current i + terms.Pending + terms.Conductance * terms.Move)
                store values.Overpotential i (load values.Overpotential i + terms.Move)
                store drop i (load drop i - terms.Move)
                if not isShared then
                    store fromSolid.Current i (load fromSolid.Current i + more)
            let lost = load fromSolid.Conductance i * terms.Softness * load resistance i
            damp i &terms lost total.Conductance fromSolid.Conductance
            damp i &terms lost total.LiquidSlope fromSolid.LiquidSlope
            damp i &terms lost total.SolidSlope fromSolid.SolidSlope

    /// Starts a solve without drops, so that it does not depend on those before it.
    member _.Begin() : unit = Array.Clear drop

    /// Takes the drops off new site values.
    member _.Prepare() : unit =
        hasMoved <- false
        let jump = values.PotentialJump
        over 0 activeEnd (fun i -> store jump i (load jump i - load drop i))

    /// Ends the iteration if the last evaluation agrees with what it held, and tells whether it did. The currents'
    /// slopes are then those with the drops and the branches following.
    member _.TryConclude() : bool =
        misses <- workers.Map(blocks.Length, missOf)
        let most = misses |> Array.fold (fun found miss -> Math.Max(found, miss.Largest)) 0.0
        let isSettled = most < (if values.IsRough then linearMove else tolerance)
        if isSettled then
            workers.Ranges(activeEnd, SiteBlock.Size, conclude values.IsRough)
        isSettled

    /// Otherwise this moves the site values on, after an evaluation that raised the sides by `rises`. It returns their
    /// further rises.
    member _.Improve(boundary: Boundary option, rises: float[]) : float[] =
        let excesses, slopes = [| 0.0; 0.0 |], [| 0.0; 0.0 |]
        for struct (side, _, _), miss in Array.zip blocks misses do
            excesses[side] <- excesses[side] + miss.Excess
            slopes[side] <- slopes[side] + miss.Slope
        let further =
            match boundary with
            | Some(Galvanostatic _) -> Array.map2 (fun excess slope -> -excess / slope) excesses slopes
            | Some(Potentiostatic _) -> Array.create 2 (-(Array.sum excesses) / Array.sum slopes)
            | None -> [| 0.0; 0.0 |]
        if not hasMoved then
            Array.Clear moves
            Array.Fill(reaches, longestMove)
            hasMoved <- true
        workers.Each(blocks.Length, improve (rises, further))
        further
