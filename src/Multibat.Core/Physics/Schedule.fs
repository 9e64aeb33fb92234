namespace Multibat.Core

/// What the first collector is held to.
[<Struct>]
type internal Control =
    /// A/m², positive for delithiation of the working electrode.
    | Galvanostatic of density: float
    /// The collector's potential.
    | Potentiostatic of potential: float

/// A limit in the model's terms.
type internal Threshold =
    /// The voltage, and whether it is approached from below; if that is not known, the start decides.
    | Volts of float * bool option
    | Density of float
    | Onset

/// A stretch of a protocol under one control.
type internal Stage =
    {
        /// The protocol step that it belongs to.
        Step: int
        Control: Control
        Duration: float
        /// Whether the duration only guards against a limit that is never reached.
        OpenEnded: bool
        Limits: Threshold list
    }

/// Turns a protocol into stages for one cell.
module internal Schedule =

    let private checkVoltages (cell: Cell) (steps: ProtocolStep[]) : unit =
        let show (voltage: float<V>) : string = Require.show (float voltage)
        for index, step in Array.indexed steps do
            let held =
                match step.Drive with
                | Hold voltage -> [ voltage ]
                | _ -> []
            let limits =
                step.Limits
                |> List.choose (function
                    | Limit.Voltage voltage -> Some voltage
                    | _ -> None)
            for voltage in held @ limits do
                if voltage < cell.MinVoltage || voltage > cell.MaxVoltage then
                    Require.fail
                        "protocol.steps"
                        $"asks for {show voltage} V in step {index + 1}, outside the cell's {show cell.MinVoltage} to {show cell.MaxVoltage} V. Change the step, or cell.min_voltage_V and cell.max_voltage_V."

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
        if not passed.IsEmpty && stages |> Array.forall (fun stage -> not stage.Control.IsPotentiostatic) then
            Require.fail
                "protocol.steps"
                $"starts at {Require.show rest} V and moves away from the limit of {Require.show passed.Head} V in step 1. Change its direction, the limit, or the initial stoichiometry."
        match limits true stages, limits false stages with
        | _ :: _ as upper, (_ :: _ as lower) when List.max upper < List.min lower ->
            Require.fail
                "protocol.steps"
                $"raises the voltage only to {Require.show (List.max upper)} V, but lowers it only to {Require.show (List.min lower)} V. Are the limits swapped?"
        | _ -> ()

    let create (cell: Cell) (protocol: ProtocolStep seq) : Stage[] =
        let steps = Array.ofSeq protocol
        if steps.Length = 0 then
            Require.fail "protocol.steps" "is empty. An example is steps = [\"Delithiate at 100 A/m2 for 60 s\"]."
        checkVoltages cell steps
        let area, polarity = float (Cell.area cell), Cell.polarity cell
        let oneC = lazy (float (Cell.capacity cell) / 3600.0 / area)
        let density (current: Current) : float =
            match current with
            | Current.Density value -> float value
            | Current.Total value -> float value / area
            | Current.CRate rate -> if rate = 0.0 then 0.0 else rate * oneC.Value
        let signed (direction: Direction) (current: Current) : float =
            if abs (density current) > 1e7 then
                Require.fail
                    "protocol.steps"
                    $"asks for {Require.show (density current)} A/m2, above the limit of 1e7. Amperes refer to the simulated cross-section of {Require.show area} m2: use C, A/m2 or mA/cm2."
            match direction with
            | Delithiate -> density current
            | Lithiate -> 0.0 - density current
            | Charge -> 0.0 + polarity * density current
            | Discharge -> 0.0 - polarity * density current

        let stagesOf (index: int) (step: ProtocolStep) : Stage[] =
            let stage (control: Control) (rising: bool option) (duration: float, openEnded: bool) : Stage =
                let threshold (limit: Limit) : Threshold =
                    match limit with
                    | Limit.Voltage voltage -> Volts(float voltage, rising)
                    | Limit.Current current -> Density(density current)
                    | Limit.Plating -> Onset
                { Step = index
                  Control = control
                  Duration = duration
                  OpenEnded = openEnded
                  Limits = List.map threshold step.Limits }
            let span (atMost: unit -> float) : float * bool =
                match step.Duration with
                | Some duration -> float duration, false
                | None when step.Limits.IsEmpty ->
                    Require.fail "protocol.steps" $"needs a duration or a limit in step {index + 1}."
                | None -> atMost (), true
            let days () : float = 2.0 * 86400.0
            match step.Drive with
            | Hold voltage -> [| stage (Potentiostatic(polarity * float voltage)) None (span days) |]
            | Constant(_, current) when density current = 0.0 -> [| stage (Galvanostatic 0.0) None (span days) |]
            | Constant(direction, current) ->
                let value = signed direction current
                [| stage
                       (Galvanostatic value)
                       (Some(polarity * value > 0.0))
                       (span (fun () -> min 1e9 (5.0 * 3600.0 * oneC.Value / abs value))) |]
            | Profile(direction, pieces) ->
                let starts = pieces |> Array.scan (fun time (duration, _) -> time + duration) 0.0<s>
                let total = defaultArg step.Duration (Array.last starts)
                [| for start, (duration, current) in Seq.zip starts pieces do
                       if total - start >= 1e-6<s> then
                           stage
                               (Galvanostatic(signed direction current))
                               None
                               (float (min duration (total - start)), false) |]

        let stages = steps |> Array.mapi stagesOf |> Array.concat
        let rest, _, _ = Chemistry.restPotentials (Chemistry.ofCell cell)
        if polarity * rest < float cell.MinVoltage - 0.1 || polarity * rest > float cell.MaxVoltage + 0.1 then
            Require.fail
                "cell.initial_stoichiometry"
                $"gives {Require.show (polarity * rest)} V at rest, outside cell.min_voltage_V and cell.max_voltage_V. Change one of the three."
        checkDirections (polarity * rest) stages
        stages

    /// The share of a protocol that is done, from a step's index and the time. It remembers when each step began.
    let progress (stages: Stage[]) : int -> float -> float =
        let expected (stage: Stage) : float =
            if stage.OpenEnded then
                stage.Duration / (if stage.Control.IsGalvanostatic then 5.0 else 48.0)
            else
                stage.Duration
        let lengths = stages |> Array.groupBy _.Step |> Array.map (snd >> Array.sumBy expected)
        let current, began, last = ref 0, ref 0.0, ref 0.0
        fun step time ->
            if step <> current.Value then
                current.Value <- step
                began.Value <- last.Value
            last.Value <- time
            (float step + min 1.0 ((time - began.Value) / lengths[step])) / float lengths.Length
