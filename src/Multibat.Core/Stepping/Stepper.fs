namespace Multibat.Core

open System

/// Where a run goes on from, or where and why it has stopped.
type internal Next = Result<Position, Position * Stop * string>

/// Advances a model through a protocol. Fixed steps are implicit Euler. Adaptive ones use the two-step backward
/// difference formula, or Euler where that would leave the physical bounds.
[<Sealed>]
type internal Stepper(team: Team, rating: Rating, model: IModel, stages: Schedule, options: Options, listener: Listener)
    =
    /// The step, in seconds, that finds the potentials just after the control has changed.
    static let instant = 1e-7

    /// A stage's first step is at least so many seconds, or so many if that instant has no solution; and at most this
    /// share of the stage.
    static let firstStep, cautiousStep, firstShare = 0.01, 1e-4, 1.0 / 16.0

    /// Past points serve a step only if it is less than so many times as long as theirs.
    static let mostGrowth = 4.0

    /// A step is taken again above so many tolerances, and a failed one at this share of its length.
    static let mostError, retryShare = 1.5, 0.25

    /// A run gives up at this stall count. A failed solve adds so much, and a step within so many times the shortest 1.
    static let mostStalls, failureStalls, nearShortest = 200, 4, 100.0

    /// A step that passed a limit is taken again at a share of its length between these.
    static let leastToLimit, mostToLimit = 0.02, 0.99

    /// The voltage has a kink where its slope changes by more than this share from step to step.
    static let mostBend = 0.3

    /// The physical limits are so many times as wide when they name the cause of a failure.
    static let failureSlack = 30.0

    let control, adaptive = StepControl(rating, model, options), options.TimeStep.IsNone
    let buffers, emit = ResizeArray<State>(), listener.Event
    let mutable lastSeen: Observation option = None

    /// A state that is not among those given.
    let spare (used: State list) : State =
        let isFree (buffer: State) : bool =
            not (used |> List.exists (LanguagePrimitives.PhysicalEquality buffer))
        match Seq.tryFind isFree buffers with
        | Some buffer -> buffer
        | None ->
            buffers.Add(used.Head.Copy team)
            buffers[buffers.Count - 1]

    let read (time: float) (charge: float -> float) (step: TimeStep, seen: Observation) : Reading =
        let empty, full = rating.Window
        let current =
            match step.Boundary with
            | Galvanostatic density -> density
            | Potentiostatic _ -> seen.Current
        { Time = time
          Voltage = rating.Polarity * seen.Potential
          Current = current
          Overpotential = seen.Surface.MinOverpotential
          StateOfCharge = (seen.Means[rating.NegativeSide] - empty) / (full - empty)
          Plated = seen.Plated
          Charge = charge current }

    let nextStage (position: Position) : Position =
        { position with
            Stage = position.Stage + 1
            Start = None
            Past = [ position.Past.Head ] }

    let nextStep (position: Position) : Position =
        { nextStage position with
            Stage = stages.Start(stages.StepOf position.Stage + 1) }

    let opensStep (position: Position) : bool =
        position.Stage = stages.Start(stages.StepOf position.Stage)

    /// A jump that the new current drives counts as part of the step's way to its limit. One from a current that ends
    /// does not.
    let originOf (position: Position) (before: Reading) (first: Reading) : float option =
        if not (opensStep position) && position.Origin.IsSome then
            position.Origin
        elif (first.Voltage - before.Voltage) * rating.Polarity * first.Current > 0.0 then
            Some before.Voltage
        else
            Some first.Voltage

    let eventsOf (position: Position) (stage: Stage) : Events.LimitEvent list =
        Events.ofStage rating stage (defaultArg position.Origin position.Start.Value.Voltage, position.Start.Value)

    /// Passes over a step whose limits are met at its start. Its current never flows, so it shows an onset only if
    /// nothing else is met.
    let skip (position: Position) (met: Events.LimitEvent list) (first: Reading, seen: Observation) : Position =
        let plates = met |> List.forall _.Threshold.IsOnset
        let count, earliest = defaultArg position.Skipped (0, stages.StepOf position.Stage)
        { nextStep position with
            Onset =
                if plates then
                    Onset.find model position None first seen true
                else
                    position.Onset
            Skipped = if opensStep position then Some(count + 1, earliest) else position.Skipped }

    /// Finds the potentials just after the control has changed, where step control or a limit needs them.
    let start (position: Position) (stage: Stage) : Next =
        let reading, state = position.Past.Head
        let probe = spare [ state ]
        let solved =
            if adaptive || not stage.Limits.IsEmpty || stage.Control.IsRegulated then
                Bdf.combine team [| 1.0 |] [| state |] probe probe.Arrays.Length
                Regulation.solve (rating, model) (stage.Control, reading.Current) (state, Bdf.euler instant, probe)
            else
                None
        let from (first: Reading) (proposal: float) : Position =
            { position with
                Start = Some first
                Origin = originOf position reading first
                Consistent = solved.IsSome
                Proposal = if adaptive then proposal else infinity }
        match solved with
        | None -> Ok(from reading cautiousStep)
        | Some(step, seen) ->
            Bdf.combine team [| 1.0 |] [| state |] probe probe.Differential.Length
            let first = read reading.Time (fun _ -> reading.Charge) (step, seen)
            let proposal = max firstStep (min position.Proposal (firstShare * stage.Duration))
            let begun = { from first proposal with Past = [ first, probe ] }
            match eventsOf begun stage |> List.filter (fun limit -> limit.Level first >= 0.0) with
            | [] -> Ok { begun with Onset = Onset.find model position None first seen false }
            | limit :: _ when limit.EndsRun -> Error(position, Stop.VoltageBound, Events.describeBound limit)
            | met -> Ok(skip position met (first, seen))

    /// The formula for a step of dt, and its history.
    let formula (usable: (Reading * State)[]) (dt: float) (used: State list) : (Boundary -> TimeStep) * State =
        let previous = if usable.Length > 1 then (fst usable[0]).Time - (fst usable[1]).Time else 0.0
        if adaptive && dt < mostGrowth * previous then
            let second, combined = Bdf.secondOrder dt previous, spare used
            let weights = (second (Galvanostatic 0.0)).Weights
            Bdf.combine team weights (Array.map snd usable) combined combined.Differential.Length
            if model.Admits combined then second, combined else Bdf.euler dt, snd usable[0]
        else
            Bdf.euler dt, snd usable[0]

    /// A parabola is the better guess unless the steps grow fast or, without step control, the voltage has a kink.
    let followsParabola (usable: (Reading * State)[]) (dt: float) : bool =
        let a, b, c = fst usable[0], fst usable[1], fst usable[2]
        let late, early = (a.Voltage - b.Voltage) / (a.Time - b.Time), (b.Voltage - c.Voltage) / (b.Time - c.Time)
        dt < mostGrowth * (b.Time - c.Time)
        && (adaptive || abs (late - early) < mostBend * abs late + float options.Tolerance / dt)

    /// Solves a step to `time`, from an extrapolated guess, or failing that from the last state.
    let attempt
        (position: Position)
        (stage: Stage)
        (usable: (Reading * State)[])
        (time: float)
        : (State * (TimeStep * Observation)) option =
        let (reading, last), kept = position.Past.Head, List.map snd position.Past
        let trial, dt = spare kept, time - reading.Time
        let step, history = formula usable dt (trial :: kept)
        let from (points: int) : (State * (TimeStep * Observation)) option =
            let times = usable |> Array.truncate points |> Array.map (fun (past, _) -> past.Time)
            Bdf.combine team (Bdf.extrapolation times time) (Array.map snd usable) trial trial.Arrays.Length
            model.Restrain(last, trial)
            Regulation.solve (rating, model) (stage.Control, reading.Current) (history, step, trial)
            |> Option.map (fun solved -> trial, solved)
        from (if usable.Length > 2 && followsParabola usable dt then 3 else 2)
        |> Option.orElseWith (fun () -> if usable.Length > 1 && not adaptive then from 1 else None)

    let report (step: int) (now: Reading) (seen: Observation) : unit =
        { Time = now.Time * 1.0<s>
          ProtocolStep = step
          CurrentDensity = now.Current * 1.0<A / m^2>
          Voltage = now.Voltage * 1.0<V>
          TransferredCharge = now.Charge * rating.Area * 1.0<A s>
          MeanActiveConcentration = seen.Means[0] * 1.0<mol / m^3>
          PlatedLithium = seen.Plated * 1.0<mol>
          MinPlatingOverpotential = now.Overpotential * 1.0<V>
          StateOfCharge = now.StateOfCharge
          Parts = seen.Parts }
        |> RunEvent.Stepped
        |> emit

    let giveUp (position: Position) : Next =
        let reading = fst position.Past.Head
        let current = defaultArg stages[position.Stage].Control.Density reading.Current
        match lastSeen |> Option.bind (fun seen -> Events.physical rating model seen current failureSlack) with
        | Some(stop, reason) -> Error(position, stop, reason)
        | None ->
            let reach =
                if stages[position.Stage].Control.IsRegulated then
                    "some current meets the step's condition"
                else
                    "the current is within reach"
            let reason =
                $"the equations have no solution that could be found beyond {Require.show reading.Voltage} V. Check \
                  that {reach}, and that every material property stays positive and smooth"
            Error(position, Stop.Failed, reason)

    /// What follows a kept step, which `moved` holds.
    let decide (moved: Position) (stage: Stage) (seen: Observation) (met: Events.LimitEvent option) : Next =
        let now = fst moved.Past.Head
        let timeUp = Times.same now.Time (moved.Start.Value.Time + stage.Duration)
        match met, Events.physical rating model seen now.Current 1.0 with
        | Some limit, _ when limit.EndsRun -> Error(moved, Stop.VoltageBound, Events.describeBound limit)
        | Some _, _ -> Ok(nextStep moved)
        | None, Some(stop, reason) -> Error(moved, stop, reason)
        | None, None when timeUp && stage.OpenEnded ->
            Error(moved, Stop.LimitNotReached, $"step {stages.StepOf moved.Stage + 1} did not reach its limit")
        | None, None when timeUp -> Ok(nextStage moved)
        | None, None when moved.StallCount > mostStalls -> giveUp moved
        | None, None -> Ok moved

    /// Keeps a solved step, and reports it.
    let accept
        (position: Position)
        (stage: Stage)
        (now: Reading, state: State, seen: Observation)
        (met: Events.LimitEvent option)
        : Next =
        lastSeen <- Some seen
        let step = stages.StepOf position.Stage
        report step now seen
        let before = if position.Settled then Some(fst position.Past.Head) else None
        let moved =
            { position with
                Past = (now, state) :: List.truncate 2 position.Past
                Consistent = position.Consistent || position.Past.Length > 2
                Onset = Onset.find model position before now seen (met |> Option.exists _.Threshold.IsOnset) }
        let next, sampled = decide moved stage seen met, control.Samples now.Time
        if sampled then
            emit (RunEvent.Sampled(model.Snapshot(now.Time, state)))
        if sampled || not (next |> Result.exists (fun later -> later.Stage < stages.Start(step + 1))) then
            model.Profile(now.Time, state) |> Option.iter (RunEvent.Profiled >> emit)
        next

    let canShorten (dt: float) (time: float) : bool = dt > 1.5 * Times.shortest time

    /// Keeps a solved step, or asks for a shorter one if it is too inexact or has passed a limit.
    let judge
        (position: Position, usable: (Reading * State)[])
        (stage: Stage, events: Events.LimitEvent list)
        (time: float)
        (state: State, (step: TimeStep, seen: Observation))
        : Next =
        let before = fst position.Past.Head
        let dt = time - before.Time
        let earlier = step.Weights |> Array.mapi (fun k weight -> weight * (fst usable[k]).Charge) |> Array.sum
        let now = read time (fun current -> earlier + step.Dt * current) (step, seen)
        let error = control.Error(position, usable, step, now, state)
        let factor = control.Factor(error, usable.Length)
        let overshot = events |> List.exists (fun limit -> limit.Level now > 1.0)
        if canShorten dt time && (error > mostError || overshot) then
            let toLimit =
                if overshot then
                    Math.Clamp(Events.crossing events before now, leastToLimit, mostToLimit)
                else
                    1.0
            Ok
                { position with
                    Proposal = dt * min toLimit (if error > mostError then factor else 1.0) }
        else
            let outputs = model.Accept(step, state)
            if outputs.Length > 0 then
                listener.Outputs outputs
            let stalls = dt < nearShortest * Times.shortest time && adaptive || not (canShorten dt time)
            let kept =
                { position with
                    Proposal = control.Propose(position.Proposal, dt, factor)
                    StallCount = max 0 (position.StallCount + (if stalls then 1 else -1)) }
            accept kept stage (now, state, seen) (events |> List.tryFind (fun limit -> limit.Level now >= 0.0))

    let advance (position: Position) (stage: Stage) : Next =
        let usable, events = position.Usable, eventsOf position stage
        let time = control.NextTime(position, stage, usable, events)
        let dt = time - (fst position.Past.Head).Time
        match attempt position stage usable time with
        | Some solved -> judge (position, usable) (stage, events) time solved
        | None when canShorten dt time && position.StallCount < mostStalls ->
            Ok
                { position with
                    Proposal = retryShare * dt
                    StallCount = position.StallCount + failureStalls }
        | None -> giveUp position

    /// The cell at rest at time 0.
    member _.Begin() : Position =
        let state = model.Initial()
        let reading =
            { Time = 0.0
              Voltage = rating.RestVoltage
              Current = 0.0
              Overpotential = 0.0
              StateOfCharge = 0.0
              Plated = 0.0
              Charge = 0.0 }
        if control.Samples 0.0 then
            emit (RunEvent.Sampled(model.Snapshot(0.0, state)))
        { Stage = 0
          Start = None
          Origin = None
          Proposal = 0.0
          Past = [ reading, state ]
          Consistent = false
          Onset = None
          StallCount = 0
          Skipped = None }

    /// Runs to the end. `between` sees each position, whose states are valid only during the call.
    member _.Run(first: Position, between: Position -> unit) : Ending =
        buffers.AddRange(List.map snd first.Past)
        let mutable progress = Ok first
        while progress |> Result.exists (fun position -> position.Stage < stages.Count) do
            team.Check()
            progress <-
                progress
                |> Result.bind (fun position ->
                    between position
                    (if position.Start.IsNone then start else advance) position stages[position.Stage])
        let position, stop, reason =
            match progress with
            | Ok position -> position, Stop.Completed, "completed"
            | Error(last, stop, reason) -> last, stop, $"at {Require.show (fst last.Past.Head).Time} s, {reason}"
        { Outcome =
            { Stop = stop
              Reason = reason
              Onset = position.Onset
              Estimate = None
              Warnings = []
              NewtonIterations = fst model.Work
              KrylovIterations = snd model.Work }
          Skipped = position.Skipped }
