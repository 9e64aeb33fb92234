/// The limits that end a protocol step, and the physical ones that end a run.
module internal Multibat.Core.Limits

/// A limit is met once it is at most this far away, in volts.
[<Literal>]
let private Window = 1e-4

/// A limit as a function that is 0 when the limit is just met, 1 when it is exactly reached, and more beyond it.
type Gauge = { Level: Reading -> float; Threshold: Threshold; EndsRun: bool }

let private gauge (origin: float, start: Reading) (endsRun: bool) (threshold: Threshold) : Gauge =
    let level (reading: Reading) : float =
        match threshold with
        | Volts(limit, rising) ->
            (if defaultArg rising (origin < limit) then
                 reading.Voltage - limit
             else
                 limit - reading.Voltage)
            / Window
        | Density limit -> (1.0 - (if start.Current < 0.0 then -reading.Current else reading.Current) / limit) / 1e-3
        | Onset -> -reading.Overpotential / Window
    { Level = level >> (+) 1.0; Threshold = threshold; EndsRun = endsRun }

/// A stage's own limits, then the cell's voltage bound that its current drives towards. `start` is the
/// cursor's origin, and the reading when the stage began.
let gauges (cell: Cell) (stage: Stage) (start: float * Reading) : Gauge list =
    [ yield! stage.Limits |> List.map (gauge start false)
      match stage.Control with
      | Galvanostatic density when density <> 0.0 ->
          let rising = Cell.polarity cell * density > 0.0
          gauge start true (Volts(float (if rising then cell.MaxVoltage else cell.MinVoltage), Some rising))
      | _ -> () ]

/// The share of the way from one reading to the next at which the first limit would be met, on a straight line.
let crossing (gauges: Gauge list) (before: Reading) (after: Reading) : float =
    let share (limit: Gauge) : float =
        let a, b = limit.Level before, limit.Level after
        if b > a then (0.5 - a) / (b - a) else infinity
    gauges |> List.fold (fun least limit -> min least (share limit)) infinity

let describeBound (limit: Gauge) : string =
    match limit.Threshold with
    | Volts(voltage, Some true) -> $"the voltage reached the cell's upper bound of {Require.show voltage} V"
    | Volts(voltage, _) -> $"the voltage reached the cell's lower bound of {Require.show voltage} V"
    | _ -> "a limit was reached"

/// The physical limit that an observed state has reached. `slack` widens the thresholds, to name the cause once the
/// equations have no solution any more.
let physical (cell: Cell) (model: IModel) (seen: Observation) (current: float) (slack: float) : (Stop * string) option =
    let surface = seen.Surface
    let name (side: int) : string =
        if side = 0 then "electrode" else "counter electrode"
    let onSide (side: int) (x: float) : (Stop * string) option =
        let leaving = if side = 0 then current else -current
        let state = if leaving > 0.0 then "empty" else "full"
        let where = $"the {name side}'s surface is {state} (mean stoichiometry {Require.show x})"
        let holdsMetal = model.Plates side && seen.Plated > 0.0
        if leaving > 0.0 && x < 1e-4 * slack && (slack > 1.0 || not holdsMetal) then
            Some(Stop.EmptySurface, where)
        elif leaving < 0.0 && 1.0 - x < 1e-3 * slack && not (model.Plates side) then
            Some(Stop.FullSurface, where)
        else
            None
    if
        current <> 0.0
        && surface.MinSalt < 1e-3 * slack * float cell.Materials.Electrolyte.InitialConcentration
    then
        let at = model.Locate surface.MinSaltAt
        let depth = Require.show ((float at.Z + 0.5) * float cell.Electrode.VoxelSize * 1e6)
        Some(
            Stop.DryElectrolyte,
            $"the electrolyte ran dry at voxel ({at.X}, {at.Y}, {at.Z}), {depth} µm into the cell"
        )
    else
        surface.Stoichiometry |> Array.indexed |> Array.tryPick (fun (side, x) -> onSide side x)
