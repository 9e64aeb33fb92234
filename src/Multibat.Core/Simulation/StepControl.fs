namespace Multibat.Core

/// Times as the stepper compares them.
module internal Times =

    let same (a: float) (b: float) : bool = abs (a - b) <= 1e-9 + 1e-12 * abs a

    /// The shortest step that is tried.
    let shortest (time: float) : float = max 1e-6 (1e-9 * time)

/// Chooses where steps end. Adaptive ones keep the voltage, the current and the concentrations within the tolerance
/// of the straight line through the last two points. `usable` are the past points under the present control.
[<Sealed>]
type internal StepControl(team: Team, cell: Cell, model: IModel, options: Options) =
    let adaptive, tolerance = options.TimeStep.IsNone, float options.Tolerance
    let thermal = Constants.Gas * float cell.Temperature / Constants.Faraday
    let fieldTimes = options.FieldsAt |> List.map float |> List.distinct |> List.sort

    let metal =
        let volume (side: CounterElectrode) : float =
            side.Electrode.Fraction Phase.Plated * float side.Electrode.Shape.Count
        Array.sumBy volume (Cell.sides cell) * float cell.Electrode.VoxelSize ** 3.0
        / float cell.Materials.Lithium.MolarVolume

    /// Whether the fields are wanted at a time.
    member _.Samples(time: float) : bool =
        fieldTimes |> List.exists (Times.same time)

    /// The end of the next step: it lands on the stage's end, on field times and on a fixed step's grid.
    member _.NextTime(cursor: Cursor, stage: Stage, usable: (Reading * State)[], gauges: Limits.Gauge list) : float =
        let now, began = (fst cursor.Past.Head).Time, cursor.Start.Value.Time
        let field = fieldTimes |> List.tryFind (fun time -> time > now && not (Times.same time now))
        let landing = min (began + stage.Duration) (defaultArg field infinity)
        let toLimit =
            if adaptive && usable.Length > 1 then
                (Limits.crossing gauges (fst usable[1]) (fst usable[0]) - 1.0) * (now - (fst usable[1]).Time)
            else
                infinity
        let dt = max (Times.shortest now) (min cursor.Proposal toLimit)
        let wanted =
            match options.TimeStep with
            | Some step -> min (now + dt) (began + float step * (floor ((now - began) / float step + 1e-6) + 1.0))
            | None when now + dt < landing && now + 2.0 * dt > landing && dt < toLimit -> 0.5 * (now + landing)
            | None -> now + dt
        if wanted >= landing - 1e-6 * (wanted - now) then landing else wanted

    /// The step's error in tolerances.
    member _.Error(cursor: Cursor, usable: (Reading * State)[], move: Move, now: Reading, state: State) : float =
        let points = Array.truncate 2 usable
        let weights = Trail.extrapolation (points |> Array.map (fun (past, _) -> past.Time)) now.Time
        let gap (value: Reading -> float) : float =
            abs (value now - Array.sum (Array.map2 (fun w (past, _) -> w * value past) weights points))
        let current = 0.5 * thermal * gap _.Current / (abs now.Current + 1e-3 * abs cursor.Start.Value.Current + 1e-4)
        // The voltage jumps whenever some plated voxels run out, so a small error in their amount is a large one in
        // it. A second-order step's error is a small part of its distance from the straight line.
        let plated =
            if metal = 0.0 then
                0.0
            else
                (if move.Weights.Length > 1 then 0.8 else 16.0) * gap _.Plated / metal
        let stored = Trail.distance team model.Scales weights (Array.map snd points) state
        if adaptive && cursor.Settled then
            max
                plated
                (max (gap _.Voltage) (max current stored)
                 * (if
                        move.Weights.Length > 1
                        && (metal = 0.0 || abs (now.Plated - (fst usable[0]).Plated) < 1e-5 * metal)
                    then
                        0.4
                    else
                        1.0))
            / tolerance
        else
            0.0
