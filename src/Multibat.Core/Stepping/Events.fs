/// The limits that end a protocol step, a repeat or a run.
module internal Multibat.Core.Events

/// A limit is met once it is at most so many volts away, so much of the state of charge, or this share of its size.
let private voltageWindow, shareWindow, currentWindow, chargeWindow = 1e-4, 1e-5, 1e-3, 1e-6

/// Dead lithium starts to grow with the square of the time. Its root may pass the detectable amount's by this share.
let private deadWindow = 0.01

/// What a limit ends.
type Reach =
    | OwnStep
    /// The protocol goes on at this step.
    | RepeatBefore of int
    | WholeRun

/// A limit as a function that is 0 when the limit is just met, 1 when it is exactly reached, and more beyond it.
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
        | Charged(limit, rising) -> toward rising start.StateOfCharge limit reading.StateOfCharge / shareWindow - 0.5
        | Passed limit -> (abs (reading.Charge - entered) / limit - 1.0) / chargeWindow - 0.5
    { Level = level >> (+) 1.0; Threshold = threshold; Ends = ends }

/// The limits of the repeats around a stage that has begun, its own, then the cell's voltage bound that its current
/// drives towards.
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

/// The share of the way from one reading to the next at which the first limit would be met, on a straight line.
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
