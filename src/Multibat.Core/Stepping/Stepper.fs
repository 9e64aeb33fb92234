namespace Multibat.Core

open System

/// Where a run goes on from, or where and why it has stopped.
type internal Next = Result<IntegratorState, IntegratorState * Stop * string>

/// Advances a model through a protocol.
[<Sealed>]
type internal Stepper
    (workers: Workers, rating: Rating, model: IModel, stages: Schedule, options: Options, listener: Listener) =
    /// A stage's first step is at least this long, in seconds.
    static let firstStep = 0.01

    /// Above that minimum, it is at most this fraction of the stage.
    static let firstShare = 1.0 / 16.0

    /// The first step in seconds if the potentials at the stage's first instant could not be solved.
    static let cautiousStep = 1e-4

    /// A step is rejected if its error is above this many tolerances.
    static let mostError = 1.5

    /// A step whose solve failed is tried again at this fraction of its length.
    static let retryShare = 0.25

    /// A run gives up when `IntegratorState.StallCount` reaches this.
    static let mostStalls = 1000

    /// What a failed solve adds to that count.
    static let failureStalls = 8

    /// An adaptive step below this multiple of the shortest one adds 1 to that count.
    static let nearShortest = 100.0

    /// A step can be shortened only while it is above this multiple of the shortest one.
    static let leastToShorten = 1.5

    /// A step that overshot a limit is tried again at no less than this fraction of its length.
    static let leastToLimit = 0.02

    /// It is tried at no more than this fraction, so that each attempt is shorter than the last.
    static let mostToLimit = 0.99

    /// A held voltage limit counts as reached if its current is at most this multiple of the one that was asked for.
    static let heldCurrentSlack = 1.001

    let control, adaptive = StepControl(rating, model, options), options.TimeStep.IsNone
    let attempts, progress = Attempts(workers, rating, model, options), ProgressEstimate(stages, options)

    let read (time: float) (charge: float -> float) (step: TimeStep, observed: Observation) : Reading =
        let empty, full = rating.Window
        let current =
            match step.Boundary with
            | Galvanostatic density -> density
            | Potentiostatic _ -> observed.Current
        { Time = time
          Voltage = rating.Polarity * observed.Potential
          Current = current
          Overpotential = observed.Surface.MinOverpotential
          StateOfCharge = (observed.Means[rating.NegativeSide] - empty) / (full - empty)
          Plated = observed.Plated
          Dead = observed.Dead
          Charge = charge current }

    /// Where the voltage runs away, no current may be found. The limit ahead is then held instead, and it is reached if
    /// that takes less current than the stage asks for.
    let atLimit
        (stage: Stage, events: Events.LimitEvent list, last: Reading)
        (solve: Control -> (State * Regulation.Solved) option)
        : (State * Regulation.Solved) option =
        Events.voltageAhead rating events stage.Control.Sign last
        |> Option.bind (fun voltage ->
            let wanted = abs (stage.Control.Guess(last.Current, voltage))
            solve (Fixed(Potentiostatic(rating.Polarity * voltage)))
            |> Option.filter (fun (_, (_, observed)) ->
                stage.Control.Sign * observed.Current <= heldCurrentSlack * wanted))

    /// Goes on after a limit that is met.
    let leave (integrator: IntegratorState) (limit: Events.LimitEvent) (observed: Observation) : Next =
        match limit.Ends with
        | Events.OwnStep -> Ok(Course.toStep stages integrator (stages.StepOf integrator.Stage + 1))
        | Events.RepeatBefore step -> Ok(Course.toStep stages integrator step)
        | Events.WholeRun ->
            let stop, reason = Causes.atBound (rating, model) limit observed
            Error(integrator, stop, reason)

    /// Passes over a step whose limits are met at its start. Its current never flows, so it shows an onset only if
    /// nothing else is met.
    let skip
        (integrator: IntegratorState)
        (met: Events.LimitEvent list)
        (first: Reading, observed: Observation)
        : Next =
        let skipped: SkippedSteps =
            match integrator.Skipped with
            | Some earlier -> { earlier with Count = earlier.Count + 1 }
            | None ->
                { Count = 1
                  FirstStep = stages.StepOf integrator.Stage
                  FirstTime = first.Time }
        let counts = Course.opensStep stages integrator && met.Head.Ends = Events.OwnStep
        let passed =
            { integrator with
                Entered = Course.entered stages integrator
                Onset =
                    if met |> List.forall _.Threshold.IsOnset then
                        Onset.find model integrator None first observed true
                    else
                        integrator.Onset
                Skipped = if counts then Some skipped else integrator.Skipped }
        leave passed met.Head observed

    /// Finds the potentials just after the control has changed, where step control or a limit needs them.
    let probe (integrator: IntegratorState) (stage: Stage) : Next =
        let reading = fst integrator.Past.Head
        let from (first: Reading) (consistent: bool) (proposal: float) : IntegratorState =
            { Course.enter (rating, stages) integrator first with
                Consistent = consistent
                Proposal = if adaptive then proposal else infinity }
        let blind = from reading false cautiousStep
        let limited = not (stage.Limits.IsEmpty && stages.Exits[stages.StepOf integrator.Stage].IsEmpty)
        let solved =
            if adaptive || limited || stage.Control.IsRegulated then
                let instant (own: Control) : (State * Regulation.Solved) option = attempts.Instant(integrator, own)
                instant stage.Control
                |> Option.orElseWith (fun () -> atLimit (stage, Events.ofStage rating stages blind, reading) instant)
            else
                None
        match solved with
        | None -> Ok blind
        | Some(state, (step, observed)) ->
            let first = read reading.Time (fun _ -> reading.Charge) (step, observed)
            let proposal = max firstStep (min integrator.Proposal (firstShare * stage.Duration))
            let begun = { from first true proposal with Past = [ first, state ] }
            match Events.ofStage rating stages begun |> List.filter (fun limit -> limit.Level first >= 0.0) with
            | [] -> Ok { begun with Onset = Onset.find model integrator None first observed false }
            | met -> skip integrator met (first, observed)

    let start (integrator: IntegratorState) (stage: Stage) : Next =
        let reading = fst integrator.Past.Head
        match
            if Course.opensStep stages integrator then
                None
            else
                control.UncontrolledStep(integrator, stage)
        with
        | Some first ->
            Ok
                { integrator with
                    Start = Some reading
                    Consistent = false
                    Uncontrolled = true
                    Proposal = first }
        | None -> probe integrator stage

    let report (integrator: IntegratorState) (now: Reading) (observed: Observation) (outputs: float[]) : unit =
        let step: Step =
            { Time = now.Time * 1.0<s>
              ProtocolStep = stages.StepOf integrator.Stage
              CurrentDensity = now.Current * 1.0<A / m^2>
              Voltage = now.Voltage * 1.0<V>
              TransferredCharge = now.Charge * rating.Area * 1.0<A s>
              MeanActiveConcentration = observed.Means[0] * 1.0<mol / m^3>
              PlatedLithium = observed.Plated * 1.0<mol>
              MinPlatingOverpotential = now.Overpotential * 1.0<V>
              StateOfCharge = now.StateOfCharge
              Parts = observed.Parts }
        listener.Row(step, Array.append (Columns.ofCell rating integrator.Cycle now.Current now.Charge) outputs)

    /// The furthest that a profile has taken the voltage beyond the cell's bounds, with one more reading.
    let boundsPassed (integrator: IntegratorState) (stage: Stage) (now: Reading) : BoundsPassed option =
        let beyond = max (now.Voltage - rating.MaxVoltage) (rating.MinVoltage - now.Voltage)
        match integrator.BoundsPassed with
        | known when stage.Margin = 0.0 || beyond <= 0.0 -> known
        | Some earlier -> Some { earlier with Volts = max earlier.Volts beyond }
        | None -> Some { Volts = beyond; Since = now.Time }

    let diagnostics (integrator: IntegratorState) : Diagnostic list =
        [ for skipped in Option.toList integrator.Skipped do
              let later = if skipped.Count > 1 then $"; so were {skipped.Count - 1} later ones" else ""
              Codes.stepSkipped.SayFrom(
                  skipped.FirstTime,
                  $"step {skipped.FirstStep + 1} was skipped, as its limit was met at its start{later}"
              )
          for passed in Option.toList integrator.BoundsPassed do
              Codes.boundsPassed.SayFrom(
                  passed.Since,
                  $"a profile took the voltage %.3g{1e3 * passed.Volts} mV beyond the cell's bounds, which \
                    {Parameters.MarginKey} allows"
              ) ]

    let giveUp (integrator: IntegratorState) : Next =
        let reach =
            if stages[integrator.Stage].Control.IsRegulated then
                "some current meets the step's condition"
            else
                "the current is within reach"
        let reason =
            $"the equations have no solution that could be found beyond \
              {Require.show (fst integrator.Past.Head).Voltage} V. Check that {reach}, and that every material \
              property stays positive and smooth"
        Error(integrator, Stop.Failed, reason)

    /// Decides how the run goes on after an accepted step. `moved` already includes that step.
    let decide (moved: IntegratorState) (stage: Stage) (observed: Observation) (met: Events.LimitEvent option) : Next =
        let timeUp = Times.same (fst moved.Past.Head).Time (moved.Start.Value.Time + stage.Duration)
        match met with
        | Some limit -> leave moved limit observed
        | None when timeUp && stage.OpenEnded ->
            Error(moved, Stop.LimitNotReached, $"step {stages.StepOf moved.Stage + 1} did not reach its limit")
        | None when timeUp -> Ok(Course.nextStage stages moved)
        | None when moved.StallCount > mostStalls -> giveUp moved
        | None -> Ok moved

    /// Keeps a solved step, and reports it.
    let accept
        (integrator: IntegratorState)
        (stage: Stage, events: Events.LimitEvent list)
        (now: Reading, state: State, (step: TimeStep, observed: Observation))
        : Next =
        let met = events |> List.tryFind (fun limit -> limit.Level now >= 0.0)
        report integrator now observed (model.Accept(now.Time, step, state))
        let before =
            if integrator.Settled || integrator.Uncontrolled then
                Some(fst integrator.Past.Head)
            else
                None
        let moved =
            { integrator with
                Past = (now, state) :: List.truncate 2 integrator.Past
                Consistent = integrator.Consistent || integrator.Past.Length > 2
                BoundsPassed = boundsPassed integrator stage now
                Onset = Onset.find model integrator before now observed (met |> Option.exists _.Threshold.IsOnset) }
        listener.Progress(progress.At(moved, events))
        let next = decide moved stage observed met
        let goesOn = next |> Result.exists (fun later -> later.Stage < stages.Count)
        let sampled = control.Samples now.Time || (control.SamplesEnd && not goesOn)
        let after = stages.Start(stages.StepOf integrator.Stage + 1)
        if sampled then
            listener.Fields(model.Snapshot(now.Time, state))
        if sampled || not (next |> Result.exists (fun later -> later.Stage < after)) then
            model.Profile(now.Time, state, sampled || not goesOn) |> Option.iter listener.Profile
        next

    let canShorten (dt: float) (time: float) : bool =
        dt > leastToShorten * Times.shortest time

    /// Tries a shorter step. A row that was taken without step control gets step control from here on.
    let retry (integrator: IntegratorState) (stage: Stage) (dt: float) : Next =
        let careful = { integrator with Uncontrolled = false; Proposal = dt }
        if integrator.Uncontrolled && integrator.Past.Length = 1 then
            probe { careful with Start = None } stage
        else
            Ok careful

    /// Keeps a solved step, or asks for a shorter one if it is too inexact or has passed a limit.
    let judge
        (integrator: IntegratorState)
        (stage: Stage, events: Events.LimitEvent list)
        (time: float)
        (state: State, (step: TimeStep, observed: Observation))
        : Next =
        let before, usable = fst integrator.Past.Head, integrator.Usable
        let dt = time - before.Time
        let earlier = step.Weights |> Array.mapi (fun k weight -> weight * (fst integrator.Past[k]).Charge) |> Array.sum
        let now = read time (fun current -> earlier + step.Dt * current) (step, observed)
        let isHeld = step.Boundary.IsPotentiostatic && stage.Control.Sign <> 0.0
        let error =
            if isHeld then
                0.0
            else
                control.Error(integrator, usable, (step, observed), now, state)
        let factor = control.Factor(error, usable.Length)
        let overshot = not isHeld && events |> List.exists (fun limit -> limit.Level now > 1.0)
        if canShorten dt time && (error > mostError || overshot) then
            let toLimit =
                if overshot then
                    Math.Clamp(Events.crossing events before now, leastToLimit, mostToLimit)
                else
                    1.0
            retry integrator stage (dt * min toLimit (if error > mostError then factor else 1.0))
        else
            let stalls = dt < nearShortest * Times.shortest time && adaptive || not (canShorten dt time)
            let kept =
                { integrator with
                    Proposal = control.Propose(integrator, dt, factor, now)
                    StallCount = max 0 (integrator.StallCount + (if stalls then 1 else -1)) }
            accept kept (stage, events) (now, state, (step, observed))

    let advance (integrator: IntegratorState) (stage: Stage) : Next =
        let events, last = Events.ofStage rating stages integrator, fst integrator.Past.Head
        let time = control.NextTime(integrator, stage, integrator.Usable, events)
        let dt = time - last.Time
        let lastResort () : (State * Regulation.Solved) option =
            let patiently (own: Control) : (State * Regulation.Solved) option =
                attempts.Step(integrator, own, time, true)
            if dt < nearShortest * Times.shortest time then
                atLimit (stage, events, last) patiently |> Option.orElseWith (fun () -> patiently stage.Control)
            else
                None
        // A step that cannot be shortened any more may still pass the limit, which is then held instead.
        let passes (_: State, (_: TimeStep, observed: Observation)) : bool =
            not (canShorten dt time)
            && Events.voltageAhead rating events stage.Control.Sign last
               |> Option.exists (fun limit -> stage.Control.Sign * (observed.Potential - rating.Polarity * limit) > 0.0)
        let solved = attempts.Step(integrator, stage.Control, time, false) |> Option.filter (passes >> not)
        match solved |> Option.orElseWith lastResort with
        | Some solved -> judge integrator (stage, events) time solved
        | None when canShorten dt time && integrator.StallCount < mostStalls ->
            retry { integrator with StallCount = integrator.StallCount + failureStalls } stage (retryShare * dt)
        | None -> giveUp integrator

    /// The cell at rest at time 0.
    member _.Begin() : IntegratorState =
        let state = model.Initial()
        let reading =
            { Time = 0.0
              Voltage = rating.RestVoltage
              Current = 0.0
              Overpotential = 0.0
              StateOfCharge = rating.InitialShare
              Plated = 0.0
              Dead = 0.0
              Charge = 0.0 }
        if control.Samples 0.0 then
            listener.Fields(model.Snapshot(0.0, state))
        { Stage = 0
          Start = None
          Origin = None
          Entered = []
          Cycle = 0
          Proposal = 0.0
          Past = [ reading, state ]
          Consistent = false
          Uncontrolled = false
          Onset = None
          StallCount = 0
          Skipped = None
          BoundsPassed = None }

    /// Runs to the end. `between` is called with the integrator state before each step. The arrays in it are valid only
    /// during that call.
    member _.Run(first: IntegratorState, between: IntegratorState -> unit) : RunResult =
        attempts.Adopt first
        let mutable next = Ok first
        while next |> Result.exists (fun integrator -> integrator.Stage < stages.Count) do
            workers.Check()
            next <-
                next
                |> Result.bind (fun integrator ->
                    between integrator
                    (if integrator.Start.IsNone then start else advance) integrator stages[integrator.Stage])
        let integrator, stop, reason =
            match next with
            | Ok integrator -> integrator, Stop.Completed, "completed"
            | Error(last, stop, reason) -> last, stop, $"at {Require.show (fst last.Past.Head).Time} s, {reason}"
        { Stop = stop
          Reason = reason
          EndTime = (fst integrator.Past.Head).Time
          Onset = integrator.Onset
          Estimate = None
          Errors = None
          SkippedSteps = integrator.Skipped |> Option.fold (fun _ own -> own.Count) 0
          Diagnostics = diagnostics integrator
          NewtonIterations = fst model.Work
          KrylovIterations = snd model.Work }
