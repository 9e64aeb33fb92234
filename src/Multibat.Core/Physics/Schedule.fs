namespace Multibat.Core

/// A limit in the model's terms.
type internal Threshold =
    /// The voltage, and whether it is approached from below; if that is not known, the start decides.
    | Volts of float * bool option
    | Density of float
    | Onset

/// A stretch of a protocol under one control.
type internal Stage =
    {
        Control: Control
        Duration: float
        /// Whether the duration only guards against a limit that is never reached.
        OpenEnded: bool
        Limits: Threshold list
    }

/// The stages of each protocol step, numbered through. Repeats of a step share its stages.
[<Sealed>]
type internal Schedule(steps: Stage[][]) =
    let starts = steps |> Array.scan (fun start stages -> start + stages.Length) 0

    member _.Steps: Stage[][] = steps

    /// The number of stages.
    member _.Count: int = Array.last starts

    /// The protocol step of a stage.
    member _.StepOf(stage: int) : int =
        let found = System.Array.BinarySearch(starts, stage)
        if found >= 0 then found else ~~~found - 1

    /// The first stage of a protocol step; the count for the one after the last.
    member _.Start(step: int) : int = starts[step]

    member this.Item
        with get (stage: int): Stage = let step = this.StepOf stage in steps[step][stage - starts[step]]

    /// The sum of a value over all stages.
    member _.Total(value: Stage -> float) : float =
        steps |> Array.sumBy (Array.sumBy value)

/// Turns a protocol into stages for one cell.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Schedule =

    /// A/m². No solver gets anywhere beyond it.
    let private mostDensity = 1e7

    /// Amperes that are above both of these in the simulated cell were meant for a real one.
    let private implausibleRate, implausibleDensity = 1e3, 1e4

    /// A step without a duration gives up after so many seconds, or with a current after passing so many capacities.
    let private longestWait, mostCapacities = 2.0 * 86400.0, 5.0

    /// The cell at rest may lie so many volts outside its bounds.
    let private restSlack = 0.1

    let private checkVoltages (rating: Rating) (index: int) (step: ProtocolStep) : unit =
        let low, high = rating.MinVoltage, rating.MaxVoltage
        let voltages =
            [ match step.Drive with
              | Hold voltage -> float voltage
              | _ -> ()
              for limit in step.Limits do
                  match limit with
                  | Limit.Voltage voltage -> float voltage
                  | _ -> () ]
        for voltage in voltages |> List.filter (fun voltage -> voltage < low || voltage > high) do
            Protocol.refuse
                $"asks for {Require.show voltage} V in step {index + 1}, outside the cell's {Require.show low} to \
                  {Require.show high} V. Change the step, or cell.min_voltage_V and cell.max_voltage_V."

    /// Refuses a first step that moves away from its voltage limit, and a charge limit below a discharge limit.
    let private checkDirections (rest: float) (stages: Stage[]) : unit =
        let limits (rising: bool) (among: Stage[]) : float list =
            [ for stage in among do
                  for limit in stage.Limits do
                      match limit with
                      | Volts(voltage, Some up) when up = rising -> voltage
                      | _ -> () ]
        let first = Array.truncate 1 stages
        let passed =
            List.filter (fun v -> v < rest) (limits true first)
            @ List.filter (fun v -> v > rest) (limits false first)
        if not passed.IsEmpty && stages |> Array.forall (fun stage -> stage.Control.Density.IsSome) then
            Require.fail
                "protocol.steps"
                $"starts at {Require.show rest} V and moves away from the limit of {Require.show passed.Head} V \
                  in step 1. Change its direction, the limit, or the initial stoichiometry."
        match limits true stages, limits false stages with
        | _ :: _ as upper, (_ :: _ as lower) when List.max upper < List.min lower ->
            Require.fail
                "protocol.steps"
                $"raises the voltage only to {Require.show (List.max upper)} V, \
                  but lowers it only to {Require.show (List.min lower)} V. Are the limits swapped?"
        | _ -> ()

    /// A current in A/m².
    let private densityOf (rating: Rating) (current: Current) : float =
        let area, oneC = rating.Area, rating.OneC
        let density =
            match current with
            | Current.Density value -> float value
            | Current.Total value -> float value / area
            | Current.CRate rate -> if rate = 0.0 then 0.0 else rate * oneC.Value
        if
            current.IsTotal
            && abs density > min mostDensity (max implausibleDensity (implausibleRate * oneC.Value))
        then
            Protocol.refuse
                $"asks for {Require.show (Protocol.size current)} A, \
                  which is {Require.show (abs density / oneC.Value)}C here: amperes flow through the simulated \
                  cross-section of {Require.show area} m2. Set cell.area_m2 \
                  to the real cell's electrode area, or use C, A/m2 or mA/cm2."
        if abs density > mostDensity then
            Protocol.refuse $"asks for {Require.show density} A/m2, above the limit of 1e7. Check the unit."
        density

    let private stagesOf (rating: Rating) (index: int) (step: ProtocolStep) : Stage[] =
        checkVoltages rating index step
        let polarity, density = rating.Polarity, densityOf rating
        let signed (direction: Direction) (current: Current) : float =
            match direction with
            | Delithiate -> density current
            | Lithiate -> 0.0 - density current
            | Charge -> 0.0 + polarity * density current
            | Discharge -> 0.0 - polarity * density current
        let thresholds (rising: bool option) : Threshold list =
            [ for limit in step.Limits ->
                  match limit with
                  | Limit.Voltage voltage -> Volts(float voltage, rising)
                  | Limit.Current current -> Density(density current)
                  | Limit.Plating -> Onset ]
        let whole (control: Control) (rising: bool option) (atMost: float) : Stage[] =
            if step.Duration.IsNone && step.Limits.IsEmpty then
                Protocol.refuse $"needs a duration or a limit in step {index + 1}."
            [| { Control = control
                 Duration = step.Duration |> Option.fold (fun _ duration -> float duration) atMost
                 OpenEnded = step.Duration.IsNone
                 Limits = thresholds rising } |]
        match step.Drive with
        | Hold voltage -> whole (Fixed(Potentiostatic(polarity * float voltage))) None longestWait
        | Root condition -> whole (Regulated condition) None longestWait
        | Constant(_, current) when density current = 0.0 -> whole (Fixed(Galvanostatic 0.0)) None longestWait
        | Constant(direction, current) ->
            let value = signed direction current
            whole
                (Fixed(Galvanostatic value))
                (Some(polarity * value > 0.0))
                (min 1e9 (mostCapacities * 3600.0 * rating.OneC.Value / abs value))
        | Profile(direction, pieces) ->
            let starts = pieces |> Array.scan (fun time (duration, _) -> time + duration) 0.0<s>
            let total, limits = defaultArg step.Duration (Array.last starts), thresholds None
            [| for start, (duration, current) in Seq.zip starts pieces do
                   if total - start >= 1e-6<s> then
                       { Control = Fixed(Galvanostatic(signed direction current))
                         Duration = float (min duration (total - start))
                         OpenEnded = false
                         Limits = limits } |]

    let create (rating: Rating) (protocol: ProtocolStep seq) : Schedule =
        let known = System.Collections.Generic.OrderedDictionary<ProtocolStep, Stage[]>()
        let shared (index: int) (step: ProtocolStep) : Stage[] =
            if not (known.ContainsKey step) then
                known[step] <- stagesOf rating index step
            known[step]
        let steps = protocol |> Seq.mapi shared |> Seq.toArray
        if steps.Length = 0 then
            Protocol.refuse "is empty. An example is steps = [\"Delithiate at 100 A/m2 for 60 s\"]."
        if (steps |> Array.sumBy _.LongLength) > 2_000_000_000L then
            Protocol.refuse "has more than two billion rows in all its profiles. Repeat it less often."
        let voltage = rating.RestVoltage
        if voltage < rating.MinVoltage - restSlack || voltage > rating.MaxVoltage + restSlack then
            Require.fail
                "cell.initial_stoichiometry"
                $"gives {Require.show voltage} V at rest, outside cell.min_voltage_V and cell.max_voltage_V. \
                  Change one of the three."
        checkDirections voltage (Array.concat known.Values)
        Schedule steps

    /// The share of a protocol that is done, from a step's index and the time. It remembers when each step began.
    let progress (schedule: Schedule) : int -> float -> float =
        let expected (stage: Stage) : float =
            if not stage.OpenEnded then stage.Duration
            elif stage.Control.Density.IsSome then stage.Duration / mostCapacities
            else 3600.0
        let lengthOf (step: int) : float =
            Array.sumBy expected schedule.Steps[step]
        let current, length, began, last = ref 0, ref (lengthOf 0), ref 0.0, ref 0.0
        fun step time ->
            if step <> current.Value then
                current.Value <- step
                length.Value <- lengthOf step
                began.Value <- last.Value
            last.Value <- time
            (float step + min 1.0 ((time - began.Value) / length.Value)) / float schedule.Steps.Length
