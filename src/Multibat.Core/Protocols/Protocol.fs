/// Makes protocol steps. A protocol is a sequence of them:
/// `[ Protocol.charge (Current.CRate 2.0) |> Protocol.until (Limit.Voltage 4.2<V>); Protocol.rest 600.0<s> ]`.
module Multibat.Core.Protocol

open System

let internal refuse (problem: string) : 'T = Cutoff.refuse problem

let private driven (drive: Drive) : ProtocolStep =
    ProtocolStep { Drive = drive; Duration = None; Cutoffs = []; Period = None; Repeats = [] }

let internal constant (direction: Direction) (demand: Demand) : ProtocolStep =
    if demand.IsOhms && not (demand.Size > 0.0 && Double.IsFinite demand.Size) then
        refuse "needs a finite resistance above zero."
    if not (demand.Size >= 0.0 && Double.IsFinite demand.Size) then
        refuse "needs a finite current or power of zero or more. The verb gives its direction."
    driven (Constant(direction, demand))

/// Takes lithium out of the working electrode.
let delithiate (current: Current) : ProtocolStep =
    constant Delithiate (Demand.Current current)

/// Puts lithium into the working electrode.
let lithiate (current: Current) : ProtocolStep =
    constant Lithiate (Demand.Current current)

/// Raises the voltage. In a half cell this delithiates the working electrode.
let charge (current: Current) : ProtocolStep =
    constant Charge (Demand.Current current)

/// Lowers the voltage. In a half cell this lithiates the working electrode.
let discharge (current: Current) : ProtocolStep =
    constant Discharge (Demand.Current current)

/// Charges the real cell at a power.
let chargeAtPower (power: float<V A>) : ProtocolStep =
    constant Charge (Demand.Watts(float power))

/// Discharges the real cell at a power.
let dischargeAtPower (power: float<V A>) : ProtocolStep =
    constant Discharge (Demand.Watts(float power))

/// Charges at a power over the cross-section.
let chargeAtPowerDensity (power: float<V A / m^2>) : ProtocolStep =
    constant Charge (Demand.WattsPerArea(float power))

/// Discharges at a power over the cross-section.
let dischargeAtPowerDensity (power: float<V A / m^2>) : ProtocolStep =
    constant Discharge (Demand.WattsPerArea(float power))

/// Discharges the real cell through a resistor.
let dischargeThrough (resistance: float<V / A>) : ProtocolStep =
    constant Discharge (Demand.Ohms(float resistance))

/// Holds the voltage.
let hold (voltage: float<V>) : ProtocolStep =
    Cutoff.voltage voltage |> ignore
    driven (Hold voltage)

/// Sets the current so that a condition g(I, V, η_min) is zero after each time step. g must be smooth, and
/// monotonic in the current. For example, `fun at -> float (at.CurrentDensity * at.Voltage) - 50.0` holds 50 W/m².
let regulated (condition: OperatingPoint -> float) : ProtocolStep = driven (Root condition)

/// Lowers a step's constant current as far as it takes to keep the least plating overpotential at a bound.
let keepingOverpotentialAbove (bound: float<V>) (step: ProtocolStep) : ProtocolStep =
    match step.Drive with
    | Constant(direction, Demand.Current current) when Cutoff.size current > 0.0 && abs bound <= 1.0<V> ->
        ProtocolStep { step.Parts with Drive = Guarded(direction, current, bound) }
    | _ -> refuse "keeps the plating overpotential only by lowering a constant current, to a bound within 1 V of zero."

/// Ends the step after this time. A profile that is shorter starts again.
let lasting (duration: float<s>) (step: ProtocolStep) : ProtocolStep =
    if not (duration >= 1e-6<s> && duration <= 1e9<s>) then
        refuse "needs a duration from 1e-6 to 1e9 s."
    ProtocolStep { step.Parts with Duration = Some duration }

/// Gives the step a row at least so often.
let withPeriod (period: float<s>) (step: ProtocolStep) : ProtocolStep =
    if not (period >= 1e-4<s> && period <= 1e9<s>) then
        refuse "needs a period from 1e-4 to 1e9 s."
    ProtocolStep { step.Parts with Period = Some period }

/// Ends the step at this cutoff, too.
let untilCutoff (cutoff: Cutoff) (step: ProtocolStep) : ProtocolStep =
    match step.Drive, cutoff.Goal with
    | Hold _, Goal.Voltage _ -> refuse "cannot end a hold at a voltage. End it at a current, as in \"until C/20\"."
    | (Constant(_, Demand.Current _) | Profile _), Goal.Current _ ->
        refuse "can end only a hold at a current, or another step whose current varies. End this one at a voltage."
    | _ -> ProtocolStep { step.Parts with Cutoffs = step.Cutoffs @ [ cutoff ] }

/// Ends the step at this limit, too.
let until (limit: Limit) (step: ProtocolStep) : ProtocolStep = untilCutoff (Cutoff.ofLimit limit) step

/// No current, for some time.
let rest (duration: float<s>) : ProtocolStep =
    delithiate (Current.CRate 0.0) |> lasting duration

let internal follow (points: (float<s> * Demand) seq) : ProtocolStep =
    let pieces =
        points
        |> Seq.pairwise
        |> Seq.map (fun ((start, demand), (next, _)) -> next - start, demand)
        |> Seq.toArray
    let isSound (span: float<s>, demand: Demand) : bool =
        span >= 1e-6<s> && span <= 1e9<s> && Double.IsFinite demand.Size
    if pieces.Length = 0 then
        refuse "needs at least two rows in a current profile: the last one marks its end."
    if not (Array.forall isSound pieces) then
        refuse "needs finite currents, at times that rise from row to row, in a current profile."
    driven (Profile(Discharge, pieces))

/// Each current holds from its time until the next; the last time ends the step. Positive currents discharge.
let profile (points: (float<s> * Current) seq) : ProtocolStep =
    follow (points |> Seq.map (fun (time, current) -> time, Demand.Current current))

/// The same for the real cell's power.
let powerProfile (points: (float<s> * float<V A>) seq) : ProtocolStep =
    follow (points |> Seq.map (fun (time, power) -> time, Demand.Watts(float power)))

/// Like `repeat`, but lazy, so that only one round is held in memory.
let internal repeatedly (count: int) (steps: ProtocolStep seq) : ProtocolStep seq =
    let once = List.ofSeq steps
    if count < 1 || int64 count * int64 once.Length > 1_000_000L then
        refuse $"cannot be repeated {count} times: the count must be at least 1, and give at most a million steps."
    Seq.replicate count once |> Seq.concat

/// The steps, so many times over.
let repeat (count: int) (steps: ProtocolStep seq) : ProtocolStep list = List.ofSeq (repeatedly count steps)

/// Like `cycles`, but lazy, so that only one round is held in memory.
let internal cyclically (count: int) (cutoffs: Cutoff seq) (steps: ProtocolStep seq) : ProtocolStep seq =
    let once, copies = Array.ofSeq steps, Collections.Generic.Dictionary<ProtocolStep, ProtocolStep>()
    let own = { Steps = once.Length; Rounds = count; Cutoffs = List.ofSeq cutoffs }
    if own.Cutoffs |> List.exists _.Goal.IsCurrent then
        refuse "cannot leave a repeat at a current. Use a voltage, a state of charge, a capacity or plating."
    for step in Array.distinct once do
        copies[step] <- ProtocolStep { step.Parts with Repeats = own :: step.Parts.Repeats }
    repeatedly count (once |> Array.map (fun step -> copies[step]))

/// The steps, at most so many times over, each round as a cycle. The protocol goes on after the last round as soon as
/// one of the cutoffs is met.
let cycles (count: int) (cutoffs: Cutoff seq) (steps: ProtocolStep seq) : ProtocolStep list =
    List.ofSeq (cyclically count cutoffs steps)
