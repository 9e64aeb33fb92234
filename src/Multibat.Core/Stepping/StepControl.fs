namespace Multibat.Core

/// Times as the stepper compares them.
module internal Times =

    let same (a: float) (b: float) : bool = abs (a - b) <= 1e-9 + 1e-12 * abs a

    /// The shortest step that is tried.
    let shortest (time: float) : float = max 1e-6 (1e-9 * time)

/// Chooses where steps end. Adaptive ones keep the voltage, the current and the concentrations within the tolerance
/// of the straight line through the last two points. `usable` are the past points under the present control.
[<Sealed>]
type internal StepControl(rating: Rating, model: IModel, options: Options) =
    /// A current's error counts against its size, this share of the stage's first current, and so many A/m².
    static let firstCurrentShare, leastCurrent = 1e-3, 1e-4

    /// The voltage jumps whenever some plated voxels run out, so a small error in their amount is a large one in it.
    /// These are the volts that all the metal counts as, in an Euler step and in a second-order one.
    static let eulerMetalVolts, secondOrderMetalVolts = 16.0, 0.8

    /// A second-order step's error is about this part of its distance from the straight line, while no more than
    /// this share of the metal strips in it.
    static let secondOrderShare, steadyMetal = 0.4, 1e-5

    /// The next step aims at this share of the longest that would do, and is within these factors of the last.
    static let safety, leastFactor, mostFactor = 0.85, 0.1, 3.0

    /// A step that was cut short by a landing may be followed by one so many times as long.
    static let mostRecovery = 10.0

    let adaptive, tolerance, metal = options.TimeStep.IsNone, float options.Tolerance, rating.InitialMetal
    let fieldTimes = options.FieldsAt |> List.map float |> List.distinct |> List.sort

    /// Whether the fields are wanted at a time.
    member _.Samples(time: float) : bool =
        fieldTimes |> List.exists (Times.same time)

    /// The end of the next step: it lands on the stage's end, on field times and on a fixed step's grid.
    member _.NextTime
        (position: Position, stage: Stage, usable: (Reading * State)[], events: Events.LimitEvent list)
        : float =
        let now, began = (fst position.Past.Head).Time, position.Start.Value.Time
        let field = fieldTimes |> List.tryFind (fun time -> time > now && not (Times.same time now))
        let landing = min (began + stage.Duration) (defaultArg field infinity)
        let toLimit =
            if adaptive && usable.Length > 1 then
                (Events.crossing events (fst usable[1]) (fst usable[0]) - 1.0) * (now - (fst usable[1]).Time)
            else
                infinity
        let dt = max (Times.shortest now) (min position.Proposal toLimit)
        let wanted =
            match options.TimeStep with
            | Some step -> min (now + dt) (began + float step * (floor ((now - began) / float step + 1e-6) + 1.0))
            | None when now + dt < landing && now + 2.0 * dt > landing && dt < toLimit -> 0.5 * (now + landing)
            | None -> now + dt
        if wanted >= landing - 1e-6 * (wanted - now) then landing else wanted

    /// The step's error in tolerances.
    member _.Error
        (position: Position, usable: (Reading * State)[], step: TimeStep, now: Reading, state: State)
        : float =
        if adaptive && position.Settled then
            let points, last, secondOrder = Array.truncate 2 usable, fst usable[0], step.Weights.Length > 1
            let weights = Bdf.extrapolation (points |> Array.map (fun (past, _) -> past.Time)) now.Time
            let gap (value: Reading -> float) : float =
                abs (value now - Array.sum (Array.map2 (fun w (past, _) -> w * value past) weights points))
            let size = abs now.Current + firstCurrentShare * abs position.Start.Value.Current + leastCurrent
            let current = 0.5 * rating.ThermalVoltage * gap _.Current / size
            let metalVolts = if secondOrder then secondOrderMetalVolts else eulerMetalVolts
            let plated = if metal = 0.0 then 0.0 else metalVolts * gap _.Plated / metal
            let fields = model.Distance(weights, Array.map snd points, state, now.Time - last.Time)
            let smooth = secondOrder && (metal = 0.0 || abs (now.Plated - last.Plated) < steadyMetal * metal)
            max plated (max (gap _.Voltage) (max current fields) * (if smooth then secondOrderShare else 1.0))
            / tolerance
        else
            0.0

    /// By how much to scale a step that had an error, with so many usable points.
    member _.Factor(error: float, points: int) : float =
        System.Math.Clamp(safety / (if points > 1 then sqrt error else error), leastFactor, mostFactor)

    /// The longest step to try after one of dt was kept.
    member _.Propose(proposal: float, dt: float, factor: float) : float =
        if not adaptive then
            2.0 * proposal
        elif factor = mostFactor then
            max (mostFactor * dt) (min proposal (mostRecovery * dt))
        else
            factor * dt
