namespace Multibat.Core

open System

/// What lies in series with a site's reactions and depends on their current: the drop w = R i in a film, which all of
/// them see, and the branch of the potential, which intercalation sees. The reactions are evaluated with both held, and
/// this is Newton's method for them, together with the rise of each side that keeps its current.
[<Sealed>]
type internal Series(team: Team, sites: Sites, values: SiteValues, total: Currents, fromSolid: Currents) =
    /// They are solved to so many volts, and a pass moves a site by at most so many.
    static let tolerance, longestMove = 2e-7, 0.05

    let resistance, drop, branches = values.FilmResistance.Value, values.FilmDrop.Value, values.Branches.Value
    let count, weight = sites.ActiveEnd, sites.CurrentWeight

    /// By site: its last move, and the longest that it may make next. Where a film of lithium runs out, the current is
    /// S-shaped and Newton's method would swing, so each turn halves that.
    let moves, reaches = Pages.zeros<float> sites.Count, Pages.zeros<float> sites.Count

    /// 1 / (1 + r G): how the branch damps intercalation.
    let softness (i: int) : float =
        1.0 / (1.0 + branches.Gap[i] * branches.Response[i] * fromSolid.Conductance[i])

    /// The volts that intercalation gains once its branch is where the present current would bring it.
    let gain (i: int) : float =
        branches.Gap[i] * (branches.Share[i] - branches.Wanted[i])

    /// A site's conductance with its branch following, the current that is still to come from that, and the change of
    /// its Δ for no rise and for a unit of it.
    let linearise (i: int) : struct (float * float * float * float) =
        if i < count then
            let solid = fromSolid.Conductance[i] * softness i
            let conductance, pending = total.Conductance[i] - fromSolid.Conductance[i] + solid, solid * gain i
            let passed = 1.0 / (1.0 + resistance[i] * conductance)
            conductance, pending, (drop[i] - resistance[i] * (total.Current[i] + pending)) * passed, passed
        else
            total.Conductance[i], 0.0, 0.0, 1.0

    /// Where a film would cut a current to a small part, the move that does so on an exponential; else 0.
    let farMove (i: int) (rise: float) (move: float) : float =
        let share = (drop[i] + rise - move) / (resistance[i] * total.Current[i])
        let efold = total.Current[i] / total.Conductance[i]
        let isFar = abs (resistance[i] * total.Current[i]) > 20.0 * longestMove
        if
            isFar
            && share > 0.0
            && share < 0.1
            && abs efold > 0.2 * longestMove
            && abs efold < 4.0 * longestMove
        then
            efold * log share
        else
            0.0

    /// Over a side's sites: the current that is still to come, and its derivative by the side's rise.
    let excess (side: int) : float * float =
        let inline sum (term: struct (float * float * float * float) -> float) : float =
            Loops.sum team sites.Count (fun i ->
                if int sites.All[i].Side = side then weight[i] * term (linearise i) else 0.0)
        sum (fun (struct (conductance, pending, move, _)) -> pending + conductance * move),
        sum (fun (struct (conductance, _, _, passed)) -> conductance * passed)

    /// Starts a solve without drops, so that it does not depend on those before it.
    member _.Begin() : unit = Array.Clear drop

    /// Takes the drops off new site values.
    member _.Prepare() : unit =
        Array.Clear moves
        Array.Fill(reaches, longestMove)
        Loops.each team count (fun i -> values.PotentialJump[i] <- values.PotentialJump[i] - drop[i])

    /// Whether the last evaluation agrees with what it held.
    member _.IsSettled: bool =
        Loops.largest team count (fun i ->
            let struct (_, _, move, _) = linearise i
            max (abs move) (abs (gain i) * softness i))
            <
            tolerance

    /// Moves the site values on, after an evaluation that raised the sides by `rises`. Returns their further rises.
    member _.Improve(boundary: Boundary option, rises: float[]) : float[] =
        let (first, firstSlope), (second, secondSlope) = excess 0, excess 1
        let further =
            match boundary with
            | Some(Galvanostatic _) -> [| -first / firstSlope; -second / secondSlope |]
            | Some(Potentiostatic _) -> Array.create 2 (-(first + second) / (firstSlope + secondSlope))
            | None -> [| 0.0; 0.0 |]
        Loops.each team sites.Count (fun i ->
            let struct (_, _, move, passed) = linearise i
            let side, follows = int sites.All[i].Side, (if weight[i] = 0.0 then 0.0 else 1.0)
            let wanted = move + follows * further[side] * passed
            reaches[i] <-
                if wanted * moves[i] < 0.0 && i < count then
                    0.5 * max (abs moves[i]) (0.25 * reaches[i])
                else
                    min longestMove (1.5 * reaches[i])
            let leap =
                if i < count && reaches[i] = longestMove then
                    farMove i (follows * further[side]) wanted
                else
                    0.0
            let change = if leap <> 0.0 then leap else Math.Clamp(wanted, -reaches[i], reaches[i])
            moves[i] <- change
            values.PotentialJump[i] <- values.PotentialJump[i] + follows * rises[side] + change
            if i < count then
                let more = fromSolid.Conductance[i] * softness i * (change + gain i)
                drop[i] <- drop[i] + follows * further[side] - change
                branches.Share[i] <- Math.Clamp(branches.Wanted[i] + branches.Response[i] * more, 0.0, 1.0))
        further

    /// Turns the currents' slopes into those with the drops and the branches following.
    member _.Damp() : unit =
        let isShared = obj.ReferenceEquals(total, fromSolid)
        Loops.each team count (fun i ->
            let struct (_, _, _, passed) = linearise i
            let soft = softness i
            let lost = fromSolid.Conductance[i] * soft * resistance[i]
            let inline damp (whole: float[]) (solid: float[]) : unit =
                whole[i] <- (whole[i] - solid[i] * (1.0 - soft)) * passed
                if not isShared then
                    solid[i] <- solid[i] * soft - lost * whole[i]
            damp total.Conductance fromSolid.Conductance
            damp total.LiquidSlope fromSolid.LiquidSlope
            damp total.SolidSlope fromSolid.SolidSlope)
