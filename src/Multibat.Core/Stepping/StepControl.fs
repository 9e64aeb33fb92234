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
    /// A current's error is relative to its size plus this fraction of the stage's first current, so that a current
    /// which has decayed does not force short steps.
    static let firstCurrentShare = 1e-3

    /// This many A/m² are added to that size too, so that it is never zero.
    static let leastCurrent = 1e-4

    /// The accuracy of a solve, in volts. The current that this voltage drives does not count as the step's error.
    static let solverVolts = 1e-5

    /// Converts an Euler step's error in the plated lithium, relative to the initial amount, to volts. The voltage
    /// jumps whenever some plated voxels run out, so a small error in their amount is a large one in the voltage.
    static let eulerMetalVolts = 16.0

    /// The same factor for a second-order step.
    static let secondOrderMetalVolts = 0.8

    /// A second-order step's error is about this fraction of its distance from the straight line.
    static let secondOrderShare = 0.4

    /// That holds only while the plated lithium changes by less than this fraction of its initial amount in the step.
    static let steadyMetal = 1e-5

    /// A plated piece of a cut cell runs out all at once, where the real layer would thin out. Those jumps come from
    /// the grid, so while such pieces strip, a step may err by this many tolerances and pass over several of them.
    static let pieceTolerances = 25.0

    /// The safety factor: the next step is this fraction of the longest that is expected to meet the tolerance.
    static let safety = 0.85

    /// The least ratio of a step to the one before.
    static let leastFactor = 0.1

    /// The largest ratio of a step to the one before.
    static let mostFactor = 3.0

    /// The largest ratio after a step that was cut short to land on a given time.
    static let mostRecovery = 10.0

    /// Where the voltage runs away, it may be early or late by this share of the stage's time so far.
    static let timeShare = 5e-5

    /// At the default tolerance, a profile's row of at most this many seconds is taken without step control.
    static let briefRow = 2.0

    /// A longer row may be too, if its current differs from the last by at most this fraction of 1C.
    static let likeCurrent = 0.01

    /// Such a row takes one solve if the voltage is expected to move by at most this many tolerances in it.
    static let quietRow = 2.0

    /// It takes two solves if it is up to this many times as long as one solve allows.
    static let slowRow = 8.0

    /// Two times within this fraction of a step count as one, so that rounding leaves no tiny step.
    static let landingSlack = 1e-6

    let adaptive, tolerance, metal = options.TimeStep.IsNone, float options.Tolerance, rating.InitialMetal
    let fieldTimes = options.FieldsAt |> List.map float |> List.distinct |> List.sort

    /// The size of the voltage's slope between two readings, in V/s.
    let voltageSlope (later: Reading) (earlier: Reading) : float =
        abs (later.Voltage - earlier.Voltage) / (later.Time - earlier.Time)

    /// The error of the voltage, from its distance `gap` to the prediction. It is reduced where the voltage is so steep
    /// in both this step and the last that a small shift in time explains the distance.
    let voltageError (start: Reading) (points: (Reading * State)[]) (now: Reading) (gap: float) : float =
        let last = fst points[0]
        let slopeBefore = if points.Length > 1 then voltageSlope last (fst points[1]) else 0.0
        let lag = timeShare * (now.Time - start.Time) * min (voltageSlope now last) slopeBefore
        gap / max 1.0 (lag / tolerance)

    /// The error of the current, in volts: its relative distance from the prediction, times R T / (2 F).
    let currentError (start: Reading) (now: Reading) (conductance: float) (gap: float) : float =
        let size = abs now.Current + firstCurrentShare * abs start.Current + leastCurrent
        0.5 * rating.ThermalVoltage * max 0.0 (gap - solverVolts * conductance) / size

    /// The error of the plated lithium, in volts. It is 0 in a cell that starts without any.
    let platedError (isSecondOrder: bool) (gap: float) : float =
        let metalVolts = if isSecondOrder then secondOrderMetalVolts else eulerMetalVolts
        if metal = 0.0 then 0.0 else metalVolts * gap / metal

    /// The fraction of a step's distance from the straight line that counts as its error.
    let errorShare (isSecondOrder: bool) (last: Reading) (now: Reading) : float =
        let isSteady = metal = 0.0 || abs (now.Plated - last.Plated) < steadyMetal * metal
        if isSecondOrder && isSteady then secondOrderShare else 1.0

    /// The error that a step may have, in volts. Plated pieces count as stripping if they lose more than `steadyMetal`
    /// in the step, or at a rate of more than that in a second.
    let allowedError (last: Reading) (now: Reading) : float =
        let strips = metal > 0.0 && last.Plated - now.Plated > steadyMetal * metal * min 1.0 (now.Time - last.Time)
        if rating.StripsInPieces && strips then
            pieceTolerances * tolerance
        else
            tolerance

    /// Whether the fields are wanted at a time.
    member _.Samples(time: float) : bool =
        fieldTimes |> List.exists (Times.same time)

    /// Whether they are wanted where the run ends.
    member val SamplesEnd: bool = List.contains infinity fieldTimes

    /// The first time step of a profile's row that needs no step control: the whole row, or the first stage of
    /// Alexander's two-stage method (see `Bdf.secondStage`). None if the row needs step control.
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
            began + step * (floor ((now - began) / step + landingSlack) + 1.0)
        let ending, row = min (began + stage.Duration) (defaultArg field infinity), onGrid stage.Period
        let landing = if row < ending - landingSlack * (ending - now) then row else ending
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
        if wanted >= landing - landingSlack * (wanted - now) then landing else wanted

    /// The step's error as a multiple of what is allowed. Each quantity is compared with its linear extrapolation from
    /// the last two points, the differences are converted to volts, and the largest counts.
    member _.Error
        (
            integrator: IntegratorState,
            usable: (Reading * State)[],
            (step: TimeStep, observed: Observation),
            now: Reading,
            state: State
        ) : float =
        if adaptive && integrator.Settled && not integrator.Uncontrolled then
            let points, last, isSecondOrder = Array.truncate 2 usable, fst usable[0], step.Weights.Length > 1
            let weights = Bdf.extrapolation (points |> Array.map (fun (past, _) -> past.Time)) now.Time
            let gap (value: Reading -> float) : float =
                abs (value now - Array.sum (Array.map2 (fun w (past, _) -> w * value past) weights points))
            let start = integrator.Start.Value
            let voltage = voltageError start points now (gap _.Voltage)
            let current = currentError start now observed.Conductance (gap _.Current)
            let fields = model.Distance(weights, Array.map snd points, state, now.Time - last.Time)
            let smooth = max voltage (max current fields) * errorShare isSecondOrder last now
            max (platedError isSecondOrder (gap _.Plated)) smooth / allowedError last now
        else
            0.0

    /// The factor by which to scale a step that had this error. The error grows with the square of the step if the
    /// prediction had two `points`, and in proportion to it if it had one.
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
