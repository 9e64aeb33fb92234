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

    /// A solve is no more exact than so many volts, and the current that they drive is no error of the step.
    static let solverVolts = 1e-5

    /// The voltage jumps whenever some plated voxels run out, so a small error in their amount is a large one in it.
    /// These are the volts that all the metal counts as, in an Euler step and in a second-order one.
    static let eulerMetalVolts, secondOrderMetalVolts = 16.0, 0.8

    /// A second-order step's error is about this part of its distance from the straight line, while no more than
    /// this share of the metal strips in it.
    static let secondOrderShare, steadyMetal = 0.4, 1e-5

    /// A plated piece of a cut cell runs out all at once, where the real layer would thin out. Those jumps belong to
    /// the grid, so a step may err by so many tolerances and pass over several of them, while more than the steady
    /// share of the metal strips in it or in a second.
    static let pieceTolerances = 25.0

    /// The next step aims at this share of the longest that would do, and is within these factors of the last.
    static let safety, leastFactor, mostFactor = 0.85, 0.1, 3.0

    /// A step that was cut short by a landing may be followed by one so many times as long.
    static let mostRecovery = 10.0

    /// Where the voltage runs away, it may be early or late by this share of the stage's time so far.
    static let timeShare = 5e-5

    /// At the default tolerance, a profile's row of at most so many seconds is uncontrolled. A row's current is like
    /// the last within this share of 1C.
    static let briefRow, likeCurrent = 2.0, 0.01

    /// A uncontrolled row takes one solve if the voltage moves by at most so many tolerances in it, and two up to so
    /// many times that.
    static let quietRow, slowRow = 2.0, 8.0

    let adaptive, tolerance, metal = options.TimeStep.IsNone, float options.Tolerance, rating.InitialMetal
    let fieldTimes = options.FieldsAt |> List.map float |> List.distinct |> List.sort

    /// Whether the fields are wanted at a time.
    member _.Samples(time: float) : bool =
        fieldTimes |> List.exists (Times.same time)

    /// Whether they are wanted where the run ends.
    member val SamplesEnd: bool = List.contains infinity fieldTimes

    /// The first step of a row that needs no step control: all of it, or the first stage of a second-order pair.
    member _.UncontrolledStep(integrator: IntegratorState, stage: Stage) : float option =
        let last = fst integrator.Past.Head
        let isLike () : bool =
            abs (stage.Control.Guess(last.Current, last.Voltage) - last.Current)
            <= likeCurrent * rating.Held.Value
        let brief = briefRow * min 1.0 (tolerance / float Options.defaults.Tolerance)
        if not (adaptive && stage.IsRow) || stage.Duration > stage.Period then
            None
        elif isLike () && stage.Duration <= integrator.Proposal then
            Some stage.Duration
        elif stage.Duration <= brief || isLike () && stage.Duration <= slowRow * integrator.Proposal then
            Some((1.0 - sqrt 0.5) * stage.Duration)
        else
            None

    /// The end of the next step: it lands on the stage's end, on field times, on its periods and on a fixed step's
    /// grid.
    member _.NextTime
        (integrator: IntegratorState, stage: Stage, usable: (Reading * State)[], events: Events.LimitEvent list)
        : float =
        let now, began = (fst integrator.Past.Head).Time, integrator.Start.Value.Time
        let field = fieldTimes |> List.tryFind (fun time -> time > now && not (Times.same time now))
        let onGrid (step: float) : float =
            began + step * (floor ((now - began) / step + 1e-6) + 1.0)
        let ending, row = min (began + stage.Duration) (defaultArg field infinity), onGrid stage.Period
        let landing = if row < ending - 1e-6 * (ending - now) then row else ending
        let toLimit =
            if adaptive && usable.Length > 1 then
                (Events.crossing events (fst usable[1]) (fst usable[0]) - 1.0) * (now - (fst usable[1]).Time)
            else
                infinity
        let dt = max (Times.shortest now) (min integrator.Proposal toLimit)
        let wanted =
            match options.TimeStep with
            | Some step -> min (now + dt) (onGrid (float step))
            | None when integrator.Uncontrolled -> if integrator.Past.Length = 1 then now + dt else landing
            | None when now + dt < landing && now + 2.0 * dt > landing && dt < toLimit -> 0.5 * (now + landing)
            | None -> now + dt
        if wanted >= landing - 1e-6 * (wanted - now) then landing else wanted

    /// The step's error in tolerances.
    member _.Error
        (
            integrator: IntegratorState,
            usable: (Reading * State)[],
            (step: TimeStep, seen: Observation),
            now: Reading,
            state: State
        ) : float =
        if adaptive && integrator.Settled && not integrator.Uncontrolled then
            let points, last, secondOrder = Array.truncate 2 usable, fst usable[0], step.Weights.Length > 1
            let weights = Bdf.extrapolation (points |> Array.map (fun (past, _) -> past.Time)) now.Time
            let gap (value: Reading -> float) : float =
                abs (value now - Array.sum (Array.map2 (fun w (past, _) -> w * value past) weights points))
            let size = abs now.Current + firstCurrentShare * abs integrator.Start.Value.Current + leastCurrent
            let current = 0.5 * rating.ThermalVoltage * max 0.0 (gap _.Current - solverVolts * seen.Conductance) / size
            let metalVolts = if secondOrder then secondOrderMetalVolts else eulerMetalVolts
            let plated = if metal = 0.0 then 0.0 else metalVolts * gap _.Plated / metal
            let fields = model.Distance(weights, Array.map snd points, state, now.Time - last.Time)
            let smooth = secondOrder && (metal = 0.0 || abs (now.Plated - last.Plated) < steadyMetal * metal)
            let strips = metal > 0.0 && last.Plated - now.Plated > steadyMetal * metal * min 1.0 (now.Time - last.Time)
            let slope = abs (now.Voltage - last.Voltage) / (now.Time - last.Time)
            let early =
                if points.Length > 1 then
                    abs (last.Voltage - (fst points[1]).Voltage) / (last.Time - (fst points[1]).Time)
                else
                    0.0
            let lag = timeShare * (now.Time - integrator.Start.Value.Time) * min slope early
            let voltage = gap _.Voltage / max 1.0 (lag / tolerance)
            max plated (max voltage (max current fields) * (if smooth then secondOrderShare else 1.0))
            / (if rating.StripsInPieces && strips then
                   pieceTolerances * tolerance
               else
                   tolerance)
        else
            0.0

    /// By how much to scale a step that had an error, with so many usable points.
    member _.Factor(error: float, points: int) : float =
        System.Math.Clamp(safety / (if points > 1 then sqrt error else error), leastFactor, mostFactor)

    /// The longest step to try after one of dt was kept, with the reading `now`.
    member _.Propose(integrator: IntegratorState, dt: float, factor: float, now: Reading) : float =
        let proposal = integrator.Proposal
        if not adaptive then
            2.0 * proposal
        elif integrator.Uncontrolled then
            dt * min slowRow (quietRow * tolerance / abs (now.Voltage - (fst integrator.Past.Head).Voltage))
        elif factor = mostFactor then
            max (mostFactor * dt) (min proposal (mostRecovery * dt))
        else
            factor * dt
