/// Converts one protocol step to stages, in the units of a given cell.
module internal Multibat.Core.Stages

/// The largest current density that is accepted, in A/m². No solver succeeds beyond it.
let private mostDensity = 1e7

/// A load in amperes, watts or ohms is refused as meant for a real cell if it exceeds this C-rate in the simulated one.
let private implausibleRate = 1e3

/// To be refused, it must also exceed this current density, in A/m².
let private implausibleDensity = 1e4

/// A step without a duration or a fixed current gives up after two days, in seconds.
let longestWait = 2.0 * 86400.0

/// A step with a current but no duration gives up after passing this many times the cell's capacity.
let mostCapacities = 5.0

/// A profile of at least this many rows is long, and its rows may be taken without step control.
let private longProfile = 100

/// The most rows that a profile may have once it is looped to fill its duration.
let private mostRows = 20_000_000

/// A guarded current keeps the plating overpotential within this many volts of its bound.
let private guardWindow = 2e-5

/// The relative tolerance of a power or a resistance.
let private loadWindow = 2e-5

/// To estimate the current of a power or a resistance, the voltage at rest counts as at least this many volts.
let private leastRestVoltage = 0.1

/// A demand in A/m², W/m² or Ω m².
let private perArea (rating: Rating) (demand: Demand) : float =
    let oneC, volts = rating.OneC, max leastRestVoltage (abs rating.RestVoltage)
    let value, unit, density =
        match demand with
        | _ when demand.Size = 0.0 -> 0.0, "", id
        | Demand.Current(Current.Density value) -> float value, "", id
        | Demand.Current(Current.Total value) -> float value / rating.RealArea.Value, "A", id
        | Demand.Current(Current.CRate rate) -> rate * oneC.Value, "", id
        | Demand.Watts power -> power / rating.RealArea.Value, "W", (fun own -> own / volts)
        | Demand.WattsPerArea power -> power, "", (fun own -> own / volts)
        | Demand.Ohms resistance -> resistance * rating.RealArea.Value, "Ohm", (fun own -> volts / own)
    let size = abs (density value)
    if unit <> "" && size > min mostDensity (max implausibleDensity (implausibleRate * oneC.Value)) then
        Protocol.refuse
            $"asks for {Require.show demand.Size} {unit}, which is {Require.show (size / oneC.Value)}C here: amperes \
              flow through the simulated cross-section of {Require.show rating.RealArea.Value} m2. Set cell.area_m2 \
              to the real cell's electrode area, or cell.capacity_Ah, or use C, A/m2 or mA/cm2."
    if size > mostDensity then
        Protocol.refuse $"asks for {Require.show size} A/m2, above the limit of 1e7. Check the unit."
    value

let private requireInBounds (rating: Rating) (index: int) (voltage: float<V>) : float =
    let low, high = rating.MinVoltage, rating.MaxVoltage
    if float voltage < low || float voltage > high then
        Protocol.refuse
            $"asks for {Require.show (float voltage)} V in step {index + 1}, outside the cell's {Require.show low} to \
              {Require.show high} V. Change the step, or cell.min_voltage_V and cell.max_voltage_V."
    float voltage

/// The cutoffs of a step or a repeat whose current has a sign, or 0 if that is not known.
let thresholds (rating: Rating) (index: int) (sign: float) (cutoffs: Cutoff list) : Threshold list =
    [ for cutoff in cutoffs ->
          let rising (slope: float) : bool option =
              cutoff.Rising |> Option.orElse (if sign = 0.0 then None else Some(slope * sign > 0.0))
          match cutoff.Goal with
          | Goal.Voltage voltage -> Volts(requireInBounds rating index voltage, rising rating.Polarity)
          | Goal.Current current -> Density(perArea rating (Demand.Current current), cutoff.Rising)
          | Goal.Plating -> Onset
          | Goal.DetectablePlating -> Detected
          | Goal.StateOfCharge share -> Charged(share, rising rating.Filling)
          | Goal.Charge charge ->
              let passed = float charge / rating.RealArea.Value
              if passed > implausibleRate * 3600.0 * rating.Held.Value then
                  Protocol.refuse
                      $"waits for {Require.show (float charge / 3600.0)} Ah in step {index + 1}, over a thousand times \
                        what the cell holds. Set cell.area_m2 or cell.capacity_Ah to the real cell's."
              Passed passed ]

let private signOf (rating: Rating) (direction: Direction) : float =
    match direction with
    | Delithiate -> 1.0
    | Lithiate -> -1.0
    | Charge -> rating.Polarity
    | Discharge -> -rating.Polarity

/// In volts. Residuals divide by at least this, so that they stay finite near 0 V.
let private leastVoltage = 1e-3

let private control (rating: Rating) (direction: Direction) (demand: Demand) : Control =
    let value = 0.0 + signOf rating direction * perArea rating demand
    let meeting (share: float -> float -> float) (guess: float -> float) : Control =
        Regulated
            { Residual = fun at -> share (float at.CurrentDensity) (float at.Voltage) / loadWindow
              Scaled = true
              Guess = fun _ voltage -> guess voltage
              Cap = None
              Sign = float (sign value) }
    let ofPower (voltage: float) : float = value / max leastVoltage voltage
    match demand with
    | _ when value = 0.0 -> Fixed(Galvanostatic 0.0)
    | Demand.Current _ -> Fixed(Galvanostatic value)
    | Demand.Ohms _ ->
        meeting (fun density voltage -> (density * value - voltage) / max leastVoltage (abs voltage)) (fun voltage ->
            voltage / value)
    // The two forms differ only below that voltage: there a discharge gives no power at any current, while a charging
    // current still raises the voltage.
    | _ when value * rating.Polarity < 0.0 -> meeting (fun density voltage -> density * voltage / value - 1.0) ofPower
    | _ -> meeting (fun density voltage -> density / ofPower voltage - 1.0) ofPower

let private guarded (rating: Rating) (index: int) (cap: float) (bound: float) : Control =
    if (cap < 0.0) <> (rating.NegativeSide = 0) then
        Protocol.refuse
            $"keeps the plating overpotential in step {index + 1}, whose current takes lithium out of the electrode \
              that plates. Use Lithiate in a half cell, and Charge in a full one."
    Regulated
        { Residual = fun at -> (bound - float at.MinPlatingOverpotential) / guardWindow
          Scaled = true
          Guess = fun last _ -> if last * cap > 0.0 && abs last < abs cap then last else cap
          Cap = Some cap
          Sign = float (sign cap) }

/// A profile's rows up to a duration, from its start again as often as that takes.
let private looped (rows: Stage[]) (duration: float) : Stage[] =
    let starts = rows |> Array.scan (fun time row -> time + row.Duration) 0.0
    let rounds = floor (duration / Array.last starts)
    if rounds * float rows.Length > float mostRows then
        Protocol.refuse $"loops a profile to more than {mostRows} rows. Shorten its duration."
    let left = duration - rounds * Array.last starts
    [| for _ in 1 .. int rounds do
           yield! rows
       for start, row in Seq.zip starts rows do
           if left - start >= 1e-6 then
               { row with Duration = min row.Duration (left - start) } |]

let ofStep (rating: Rating) (index: int) (step: ProtocolStep) : Stage[] =
    let stage (control: Control) (sign: float) (atMost: float) : Stage =
        { Control = control
          Duration = step.Duration |> Option.fold (fun _ duration -> float duration) atMost
          OpenEnded = step.Duration.IsNone
          Limits = thresholds rating index sign step.Cutoffs
          Period = step.Parts.Period |> Option.fold (fun _ period -> float period) infinity
          Margin = if step.Drive.IsProfile then rating.ProfileMargin else 0.0
          IsRow = false }
    let whole (control: Control) (density: float) : Stage[] =
        if step.Duration.IsNone && step.Cutoffs.IsEmpty then
            Protocol.refuse $"needs a duration or a limit in step {index + 1}."
        let filling =
            if density = 0.0 then
                0.0
            else
                mostCapacities * 3600.0 * rating.Held.Value / abs density
        let wait = if control.Density.IsSome && density <> 0.0 then 0.0 else longestWait
        [| stage control control.Sign (min 1e9 (filling + wait)) |]
    match step.Drive with
    | Hold voltage ->
        let falling (limit: Threshold) : Threshold =
            match limit with
            | Density(size, None) -> Density(size, Some false)
            | other -> other
        whole (Fixed(Potentiostatic(rating.Polarity * requireInBounds rating index voltage))) 0.0
        |> Array.map (fun own -> { own with Limits = List.map falling own.Limits })
    | Root condition ->
        let own =
            { Residual = condition
              Scaled = false
              Guess = fun last _ -> last
              Cap = None
              Sign = 0.0 }
        whole (Regulated own) 0.0
    | Guarded(direction, current, bound) ->
        let cap = signOf rating direction * perArea rating (Demand.Current current)
        whole (guarded rating index cap (float bound)) cap
    | Constant(direction, demand) ->
        let own = control rating direction demand
        whole own (own.Guess(0.0, rating.RestVoltage))
    | Profile(direction, pieces) ->
        let template = stage (Fixed(Galvanostatic 0.0)) 0.0 0.0
        let rows =
            [| for duration, demand in pieces ->
                   { template with
                       Control = control rating direction demand
                       Duration = float duration
                       OpenEnded = false
                       IsRow = pieces.Length >= longProfile } |]
        step.Duration |> Option.fold (fun _ duration -> looped rows (float duration)) rows
