/// The limits that end a protocol step, and the physical ones that end a run.
module internal Multibat.Core.Events

/// A limit is met once it is at most so many volts away, or for a current this share of it.
let private voltageWindow, currentWindow = 1e-4, 1e-3

/// A surface is empty or full within these stoichiometries of its end. The electrolyte is dry at this share of its
/// salt.
let private emptyWithin, fullWithin, dryShare = 1e-4, 1e-3, 1e-3

/// A limit as a function that is 0 when the limit is just met, 1 when it is exactly reached, and more beyond it.
type LimitEvent = { Level: Reading -> float; Threshold: Threshold; EndsRun: bool }

let private event (origin: float, start: Reading) (endsRun: bool) (threshold: Threshold) : LimitEvent =
    let level (reading: Reading) : float =
        match threshold with
        | Volts(limit, rising) ->
            let sign = if defaultArg rising (origin < limit) then 1.0 else -1.0
            sign * (reading.Voltage - limit) / voltageWindow
        | Density limit ->
            let sign = if start.Current < 0.0 then -1.0 else 1.0
            (1.0 - sign * reading.Current / limit) / currentWindow
        | Onset -> -reading.Overpotential / voltageWindow
    { Level = level >> (+) 1.0; Threshold = threshold; EndsRun = endsRun }

/// A stage's own limits, then the cell's voltage bound that its current drives towards. `origin` is the position's,
/// and `start` the reading when the stage began.
let ofStage (rating: Rating) (stage: Stage) (origin: float, start: Reading) : LimitEvent list =
    let density =
        if stage.Control.IsRegulated then
            start.Current
        else
            defaultArg stage.Control.Density 0.0
    [ yield! stage.Limits |> List.map (event (origin, start) false)
      if density <> 0.0 then
          let rising = rating.Polarity * density > 0.0
          event (origin, start) true (Volts((if rising then rating.MaxVoltage else rating.MinVoltage), Some rising)) ]

/// The share of the way from one reading to the next at which the first limit would be met, on a straight line.
let crossing (events: LimitEvent list) (before: Reading) (after: Reading) : float =
    let share (limit: LimitEvent) : float =
        let a, b = limit.Level before, limit.Level after
        if b > a then (0.5 - a) / (b - a) else infinity
    events |> List.fold (fun least limit -> min least (share limit)) infinity

let describeBound (limit: LimitEvent) : string =
    match limit.Threshold with
    | Volts(voltage, Some true) -> $"the voltage reached the cell's upper bound of {Require.show voltage} V"
    | Volts(voltage, _) -> $"the voltage reached the cell's lower bound of {Require.show voltage} V"
    | _ -> "a limit was reached"

/// The physical limit that an observed state has reached. `slack` widens the thresholds, to name the cause once the
/// equations have no solution any more.
let physical
    (rating: Rating)
    (model: IModel)
    (seen: Observation)
    (current: float)
    (slack: float)
    : (Stop * string) option =
    let surface = seen.Surface
    let onSide (side: int, x: float) : (Stop * string) option =
        let leaving, name = if side = 0 then current, "electrode" else -current, "counter electrode"
        let state = if leaving > 0.0 then "empty" else "full"
        let where () : string =
            $"the {name}'s surface is {state} (mean stoichiometry {Require.show x})"
        if
            leaving > 0.0
            && x < emptyWithin * slack
            && (slack > 1.0 || not (model.Plates side && seen.Plated > 0.0))
        then
            Some(Stop.EmptySurface, where ())
        elif leaving < 0.0 && 1.0 - x < fullWithin * slack && not (model.Plates side) then
            Some(Stop.FullSurface, where ())
        else
            None
    if current <> 0.0 && surface.MinSalt < dryShare * slack * rating.InitialSaltConcentration then
        Some(Stop.DryElectrolyte, $"the electrolyte ran dry at {(model.Locate surface.MinSaltAt).Words}")
    else
        surface.Stoichiometry |> Array.indexed |> Array.tryPick onSide
