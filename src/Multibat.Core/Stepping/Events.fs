/// The limits that end a protocol step, a repeat or a run.
module internal Multibat.Core.Events

/// A limit on the voltage or on the plating overpotential is located to within this many volts.
let private voltageWindow = 1e-4

/// A limit on the state of charge is located to within this difference.
let private stateOfChargeWindow = 1e-5

/// A limit on the current is located to within this fraction of its value.
let private currentWindow = 1e-3

/// A limit on the passed charge is located to within this fraction of its value.
let private chargeWindow = 1e-6

/// The square root of the dead lithium may pass that of the detectable amount by this fraction. The root is used
/// because dead lithium starts to grow with the square of the time.
let private deadWindow = 0.01

/// What a limit ends.
type Reach =
    | OwnStep
    /// The protocol goes on at this step.
    | RepeatBefore of int
    | WholeRun

/// An event function. `Level` is negative before the limit, from 0 to 1 within the limit's window, where it counts as
/// met, and above 1 once a step has overshot it.
type LimitEvent = { Level: Reading -> float; Threshold: Threshold; Ends: Reach }

/// `origin` is the voltage and `entered` the charge from which the limit is approached.
let private event (origin: float, entered: float, start: Reading) (ends: Reach) (threshold: Threshold) : LimitEvent =
    let toward (rising: bool option) (from: float) (limit: float) (value: float) : float =
        if defaultArg rising (from < limit) then value - limit else limit - value
    let level (reading: Reading) : float =
        match threshold with
        | Volts(limit, rising) -> toward rising origin limit reading.Voltage / voltageWindow
        | Density(limit, rising) ->
            let sign = if start.Current < 0.0 then -1.0 else 1.0
            toward rising (abs start.Current) limit (sign * reading.Current) / (limit * currentWindow)
        | Onset -> -reading.Overpotential / voltageWindow
        | Detected -> (sqrt (max 0.0 reading.Dead / Onset.DetectableShare) - 1.0) / deadWindow - 1.001
        | Charged(limit, rising) ->
            toward rising start.StateOfCharge limit reading.StateOfCharge / stateOfChargeWindow - 0.5
        | Passed limit -> (abs (reading.Charge - entered) / limit - 1.0) / chargeWindow - 0.5
    { Level = level >> (+) 1.0; Threshold = threshold; Ends = ends }

/// The limits of a stage that has begun, in this order: those of the repeats around it, its own, and the cell's voltage
/// bound that its current drives towards.
let ofStage (rating: Rating) (stages: Schedule) (integrator: IntegratorState) : LimitEvent list =
    let stage, start = stages[integrator.Stage], integrator.Start.Value
    let origin, exits = defaultArg integrator.Origin start.Voltage, stages.Exits[stages.StepOf integrator.Stage]
    let from (depth: int) : float * float * Reading =
        origin, integrator.Entered |> List.tryItem depth |> Option.defaultValue start.Charge, start
    let sign =
        if stage.Control.IsRegulated && stage.Control.Sign = 0.0 then
            start.Current
        else
            stage.Control.Sign
    [ for depth, exit in List.indexed exits do
          yield! exit.Thresholds |> List.map (event (from depth) (RepeatBefore exit.After))
      yield! stage.Limits |> List.map (event (from exits.Length) OwnStep)
      if sign <> 0.0 then
          let rising = rating.Polarity * sign > 0.0
          let bound =
              if rising then
                  rating.MaxVoltage + stage.Margin
              else
                  rating.MinVoltage - stage.Margin
          event (from 0) WholeRun (Volts(bound, Some rising)) ]

/// The fraction of the way from one reading to the next at which the first limit is met, by linear interpolation.
let crossing (events: LimitEvent list) (before: Reading) (after: Reading) : float =
    let share (limit: LimitEvent) : float =
        let a, b = limit.Level before, limit.Level after
        if b > a then (0.5 - a) / (b - a) else infinity
    events |> List.fold (fun least limit -> min least (share limit)) infinity

/// The first voltage limit that a current of some sign drives the cell to from a reading.
let voltageAhead (rating: Rating) (events: LimitEvent list) (sign: float) (from: Reading) : float option =
    let way = rating.Polarity * sign
    [ for limit in events do
          match limit.Threshold with
          | Volts(voltage, _) when limit.Level { from with Voltage = voltage + way } > 1.0 -> voltage
          | _ -> () ]
    |> List.sortBy ((*) way)
    |> List.tryHead
    |> Option.filter (fun _ -> sign <> 0.0)
