namespace Multibat.Core

open System

/// The size of a current.
[<RequireQualifiedAccess>]
type Current =
    /// Over the cell's cross-section.
    | Density of float<A / m^2>
    /// Through the simulated cell.
    | Total of float<A>
    /// In capacities an hour; see `Cell.capacity`.
    | CRate of float

/// What ends a protocol step.
[<RequireQualifiedAccess>]
type Limit =
    /// The voltage reaches this.
    | Voltage of float<V>
    /// The current of a voltage hold, or a regulated one, falls to this size.
    | Current of Current
    /// The plating overpotential reaches zero somewhere.
    | Plating

/// The direction of a positive current.
type internal Direction =
    | Delithiate
    | Lithiate
    | Charge
    | Discharge

type internal Drive =
    | Constant of Direction * Current
    | Hold of float<V>
    /// Pieces of constant current, each with its duration.
    | Profile of Direction * (float<s> * Current)[]
    | Root of (OperatingPoint -> float)

/// One step of a protocol. It needs a duration, a limit, or both, and ends at the first that is reached.
[<Sealed>]
type ProtocolStep internal (drive: Drive, duration: float<s> option, limits: Limit list) =
    member internal _.Drive: Drive = drive
    member internal _.Duration: float<s> option = duration
    member internal _.Limits: Limit list = limits

/// Makes protocol steps. A protocol is a sequence of them:
/// `[ Protocol.charge (Current.CRate 2.0) |> Protocol.until (Limit.Voltage 4.2<V>); Protocol.rest 600.0<s> ]`.
module Protocol =

    let internal refuse (problem: string) : 'T = Require.fail "protocol.steps" problem

    let internal size (current: Current) : float =
        match current with
        | Current.Density value -> float value
        | Current.Total value -> float value
        | Current.CRate value -> value

    let private constant (direction: Direction) (current: Current) : ProtocolStep =
        if not (size current >= 0.0 && Double.IsFinite(size current)) then
            refuse "needs a finite current of zero or more. The verb gives its direction."
        ProtocolStep(Constant(direction, current), None, [])

    /// Takes lithium out of the working electrode.
    let delithiate (current: Current) : ProtocolStep = constant Delithiate current

    /// Puts lithium into the working electrode.
    let lithiate (current: Current) : ProtocolStep = constant Lithiate current

    /// Raises the voltage. In a half cell this delithiates the working electrode.
    let charge (current: Current) : ProtocolStep = constant Charge current

    /// Lowers the voltage. In a half cell this lithiates the working electrode.
    let discharge (current: Current) : ProtocolStep = constant Discharge current

    /// Holds the voltage.
    let hold (voltage: float<V>) : ProtocolStep =
        if not (abs voltage <= 20.0<V>) then
            refuse "needs a voltage within 20 V of zero."
        ProtocolStep(Hold voltage, None, [])

    /// Sets the current so that a condition g(I, V, η_min) is zero after each time step. g must be smooth, and
    /// monotonic in the current. For example, `fun at -> float (at.CurrentDensity * at.Voltage) - 50.0` holds 50 W/m².
    let regulated (condition: OperatingPoint -> float) : ProtocolStep = ProtocolStep(Root condition, None, [])

    /// Ends the step after this time.
    let lasting (duration: float<s>) (step: ProtocolStep) : ProtocolStep =
        if not (duration >= 1e-6<s> && duration <= 1e9<s>) then
            refuse "needs a duration from 1e-6 to 1e9 s."
        ProtocolStep(step.Drive, Some duration, step.Limits)

    /// Ends the step at this limit, too.
    let until (limit: Limit) (step: ProtocolStep) : ProtocolStep =
        match step.Drive, limit with
        | Hold _, Limit.Voltage _ -> refuse "cannot end a hold at a voltage. End it at a current, as in \"until C/20\"."
        | (Hold _ | Root _), Limit.Current current when not (size current > 0.0 && Double.IsFinite(size current)) ->
            refuse "needs a current above zero to end a hold."
        | (Constant _ | Profile _), Limit.Current _ ->
            refuse "can end only a hold at a current. End this step at a voltage."
        | _, Limit.Voltage voltage when not (abs voltage <= 20.0<V>) -> refuse "needs a voltage within 20 V of zero."
        | _ -> ProtocolStep(step.Drive, step.Duration, step.Limits @ [ limit ])

    /// No current, for some time.
    let rest (duration: float<s>) : ProtocolStep =
        delithiate (Current.CRate 0.0) |> lasting duration

    let internal follow (direction: Direction) (points: (float<s> * Current) seq) : ProtocolStep =
        let pieces =
            points
            |> Seq.pairwise
            |> Seq.map (fun ((start, current), (next, _)) -> next - start, current)
            |> Seq.toArray
        if pieces.Length = 0 then
            refuse "needs at least two rows in a current profile: the last one marks its end."
        if
            pieces
            |> Array.exists (fun (span, current) ->
                not (span >= 1e-6<s> && span <= 1e9<s> && Double.IsFinite(size current)))
        then
            refuse "needs finite currents, at times that rise from row to row, in a current profile."
        ProtocolStep(Profile(direction, pieces), None, [])

    /// Each current holds from its time until the next; the last time ends the step. Positive currents discharge.
    let profile (points: (float<s> * Current) seq) : ProtocolStep = follow Discharge points

    /// The step for a real cell of the given area, to which its amperes refer.
    let internal onArea (area: float<m^2>) (step: ProtocolStep) : ProtocolStep =
        let spread (current: Current) : Current =
            match current with
            | Current.Total amperes -> Current.Density(amperes / area)
            | other -> other
        let drive =
            match step.Drive with
            | Constant(direction, current) -> Constant(direction, spread current)
            | Profile(direction, pieces) -> Profile(direction, pieces |> Array.map (fun (span, i) -> span, spread i))
            | other -> other
        let limit (given: Limit) : Limit =
            match given with
            | Limit.Current current -> Limit.Current(spread current)
            | other -> other
        ProtocolStep(drive, step.Duration, List.map limit step.Limits)

    /// The same as `repeat`, in the memory of one round.
    let internal repeatedly (count: int) (steps: ProtocolStep seq) : ProtocolStep seq =
        let once = List.ofSeq steps
        if count < 1 || int64 count * int64 once.Length > 1_000_000L then
            refuse $"cannot be repeated {count} times: the count must be at least 1, and give at most a million steps."
        Seq.replicate count once |> Seq.concat

    /// The steps, so many times over.
    let repeat (count: int) (steps: ProtocolStep seq) : ProtocolStep list = List.ofSeq (repeatedly count steps)
