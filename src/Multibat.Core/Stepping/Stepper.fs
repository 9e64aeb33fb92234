namespace Multibat.Core

open System

/// Where a run goes on from, or where and why it has stopped.
type internal Next = Result<Position, Position * Stop * string>

/// Advances a model through a protocol.
[<Sealed>]
type internal Stepper(team: Team, rating: Rating, model: IModel, stages: Schedule, options: Options, listener: Listener)
    =
    /// A stage's first step is at least so many seconds, or so many if its first instant has no solution; and at most
    /// this share of the stage.
    static let firstStep, cautiousStep, firstShare = 0.01, 1e-4, 1.0 / 16.0

    /// A step is taken again above so many tolerances, and a failed one at this share of its length.
    static let mostError, retryShare = 1.5, 0.25

    /// A run gives up at this stall count. A failed solve adds so much, and a step within so many times the shortest 1.
    static let mostStalls, failureStalls, nearShortest = 1000, 8, 100.0

    /// A step that passed a limit is taken again at a share of its length between these.
    static let leastToLimit, mostToLimit = 0.02, 0.99

    let control, adaptive = StepControl(rating, model, options), options.TimeStep.IsNone
    let attempts, progress = Attempts(team, rating, model, options), ProgressEstimate(stages, options)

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
          Dead = seen.Dead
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
            |> Option.filter (fun (_, (_, seen)) -> stage.Control.Sign * seen.Current <= 1.001 * wanted))

    /// Goes on after a limit that is met.
    let leave (position: Position) (limit: Events.LimitEvent) (seen: Observation) : Next =
        match limit.Ends with
        | Events.OwnStep -> Ok(Course.toStep stages position (stages.StepOf position.Stage + 1))
        | Events.RepeatBefore step -> Ok(Course.toStep stages position step)
        | Events.WholeRun ->
            let stop, reason = Causes.atBound (rating, model) limit seen
            Error(position, stop, reason)

    /// Passes over a step whose limits are met at its start. Its current never flows, so it shows an onset only if
    /// nothing else is met.
    let skip (position: Position) (met: Events.LimitEvent list) (first: Reading, seen: Observation) : Next =
        let skipped: SkippedSteps =
            match position.Skipped with
            | Some earlier -> { earlier with Count = earlier.Count + 1 }
            | None -> { Count = 1; FirstStep = stages.StepOf position.Stage; FirstTime = first.Time }
        let counts = Course.opensStep stages position && met.Head.Ends = Events.OwnStep
        let passed =
            { position with
                Entered = Course.entered stages position
                Onset =
                    if met |> List.forall _.Threshold.IsOnset then
                        Onset.find model position None first seen true
                    else
                        position.Onset
                Skipped = if counts then Some skipped else position.Skipped }
        leave passed met.Head seen

    /// Finds the potentials just after the control has changed, where step control or a limit needs them.
    let probe (position: Position) (stage: Stage) : Next =
        let reading = fst position.Past.Head
        let from (first: Reading) (consistent: bool) (proposal: float) : Position =
            { Course.enter (rating, stages) position first with
                Consistent = consistent
                Proposal = if adaptive then proposal else infinity }
        let blind = from reading false cautiousStep
        let limited = not (stage.Limits.IsEmpty && stages.Exits[stages.StepOf position.Stage].IsEmpty)
        let solved =
            if adaptive || limited || stage.Control.IsRegulated then
                let instant (own: Control) : (State * Regulation.Solved) option = attempts.Instant(position, own)
                instant stage.Control
                |> Option.orElseWith (fun () -> atLimit (stage, Events.ofStage rating stages blind, reading) instant)
            else
                None
        match solved with
        | None -> Ok blind
        | Some(state, (step, seen)) ->
            let first = read reading.Time (fun _ -> reading.Charge) (step, seen)
            let proposal = max firstStep (min position.Proposal (firstShare * stage.Duration))
            let begun = { from first true proposal with Past = [ first, state ] }
            match Events.ofStage rating stages begun |> List.filter (fun limit -> limit.Level first >= 0.0) with
            | [] -> Ok { begun with Onset = Onset.find model position None first seen false }
            | met -> skip position met (first, seen)

    let start (position: Position) (stage: Stage) : Next =
        let reading = fst position.Past.Head
        match if Course.opensStep stages position then None else control.Rush(position, stage) with
        | Some first ->
            Ok
                { position with
                    Start = Some reading
                    Consistent = false
                    Rushed = true
                    Proposal = first }
        | None -> probe position stage

    let report (position: Position) (now: Reading) (seen: Observation) (outputs: float[]) : unit =
        let step: Step =
          { Time = now.Time * 1.0<s>
            ProtocolStep = stages.StepOf position.Stage
            CurrentDensity = now.Current * 1.0<A / m^2>
            Voltage = now.Voltage * 1.0<V>
            TransferredCharge = now.Charge * rating.Area * 1.0<A s>
            MeanActiveConcentration = seen.Means[0] * 1.0<mol / m^3>
            PlatedLithium = seen.Plated * 1.0<mol>
            MinPlatingOverpotential = now.Overpotential * 1.0<V>
            StateOfCharge = now.StateOfCharge
            Parts = seen.Parts }
        listener.Row(step, Array.append (Columns.ofCell rating position.Cycle now.Current now.Charge) outputs)

    /// The furthest that a profile has taken the voltage beyond the cell's bounds, with one more reading.
    let boundsPassed (position: Position) (stage: Stage) (now: Reading) : BoundsPassed option =
        let beyond = max (now.Voltage - rating.MaxVoltage) (rating.MinVoltage - now.Voltage)
        match position.BoundsPassed with
        | known when stage.Margin = 0.0 || beyond <= 0.0 -> known
        | Some earlier -> Some { earlier with Volts = max earlier.Volts beyond }
        | None -> Some { Volts = beyond; Since = now.Time }

    let diagnostics (position: Position) : Diagnostic list =
        [ for skipped in Option.toList position.Skipped do
              let later = if skipped.Count > 1 then $"; so were {skipped.Count - 1} later ones" else ""
              Codes.stepSkipped.SayFrom(
                  skipped.FirstTime,
                  $"step {skipped.FirstStep + 1} was skipped, as its limit was met at its start{later}"
              )
          for passed in Option.toList position.BoundsPassed do
              Codes.boundsPassed.SayFrom(
                  passed.Since,
                  $"a profile took the voltage %.3g{1e3 * passed.Volts} mV beyond the cell's bounds, which \
                    {Parameters.MarginKey} allows"
              ) ]

    let giveUp (position: Position) : Next =
        let reach =
            if stages[position.Stage].Control.IsRegulated then
                "some current meets the step's condition"
            else
                "the current is within reach"
        let reason =
            $"the equations have no solution that could be found beyond \
              {Require.show (fst position.Past.Head).Voltage} V. Check that {reach}, and that every material property \
              stays positive and smooth"
        Error(position, Stop.Failed, reason)

    /// What follows a kept step, which `moved` holds.
    let decide (moved: Position) (stage: Stage) (seen: Observation) (met: Events.LimitEvent option) : Next =
        let timeUp = Times.same (fst moved.Past.Head).Time (moved.Start.Value.Time + stage.Duration)
        match met with
        | Some limit -> leave moved limit seen
        | None when timeUp && stage.OpenEnded ->
            Error(moved, Stop.LimitNotReached, $"step {stages.StepOf moved.Stage + 1} did not reach its limit")
        | None when timeUp -> Ok(Course.nextStage stages moved)
        | None when moved.StallCount > mostStalls -> giveUp moved
        | None -> Ok moved

    /// Keeps a solved step, and reports it.
    let accept
        (position: Position)
        (stage: Stage, events: Events.LimitEvent list)
        (now: Reading, state: State, (step: TimeStep, seen: Observation))
        : Next =
        let met = events |> List.tryFind (fun limit -> limit.Level now >= 0.0)
        report position now seen (model.Accept(now.Time, step, state))
        let before =
            if position.Settled || position.Rushed then
                Some(fst position.Past.Head)
            else
                None
        let moved =
            { position with
                Past = (now, state) :: List.truncate 2 position.Past
                Consistent = position.Consistent || position.Past.Length > 2
                BoundsPassed = boundsPassed position stage now
                Onset = Onset.find model position before now seen (met |> Option.exists _.Threshold.IsOnset) }
        listener.Progress(progress.At(moved, events))
        let next = decide moved stage seen met
        let goesOn = next |> Result.exists (fun later -> later.Stage < stages.Count)
        let sampled = control.Samples now.Time || (control.SamplesEnd && not goesOn)
        let after = stages.Start(stages.StepOf position.Stage + 1)
        if sampled then
            listener.Fields(model.Snapshot(now.Time, state))
        if sampled || not (next |> Result.exists (fun later -> later.Stage < after)) then
            model.Profile(now.Time, state, sampled || not goesOn) |> Option.iter listener.Profile
        next

    let canShorten (dt: float) (time: float) : bool = dt > 1.5 * Times.shortest time

    /// Tries a shorter step. A rushed row goes back to the ordinary way.
    let retry (position: Position) (stage: Stage) (dt: float) : Next =
        let careful = { position with Rushed = false; Proposal = dt }
        if position.Rushed && position.Past.Length = 1 then
            probe { careful with Start = None } stage
        else
            Ok careful

    /// Keeps a solved step, or asks for a shorter one if it is too inexact or has passed a limit.
    let judge
        (position: Position)
        (stage: Stage, events: Events.LimitEvent list)
        (time: float)
        (state: State, (step: TimeStep, seen: Observation))
        : Next =
        let before, usable = fst position.Past.Head, position.Usable
        let dt = time - before.Time
        let earlier = step.Weights |> Array.mapi (fun k weight -> weight * (fst position.Past[k]).Charge) |> Array.sum
        let now = read time (fun current -> earlier + step.Dt * current) (step, seen)
        let isHeld = step.Boundary.IsPotentiostatic && stage.Control.Sign <> 0.0
        let error =
            if isHeld then
                0.0
            else
                control.Error(position, usable, (step, seen), now, state)
        let factor = control.Factor(error, usable.Length)
        let overshot = not isHeld && events |> List.exists (fun limit -> limit.Level now > 1.0)
        if canShorten dt time && (error > mostError || overshot) then
            let toLimit =
                if overshot then
                    Math.Clamp(Events.crossing events before now, leastToLimit, mostToLimit)
                else
                    1.0
            retry position stage (dt * min toLimit (if error > mostError then factor else 1.0))
        else
            let stalls = dt < nearShortest * Times.shortest time && adaptive || not (canShorten dt time)
            let kept =
                { position with
                    Proposal = control.Propose(position, dt, factor, now)
                    StallCount = max 0 (position.StallCount + (if stalls then 1 else -1)) }
            accept kept (stage, events) (now, state, (step, seen))

    let advance (position: Position) (stage: Stage) : Next =
        let events, last = Events.ofStage rating stages position, fst position.Past.Head
        let time = control.NextTime(position, stage, position.Usable, events)
        let dt = time - last.Time
        let lastResort () : (State * Regulation.Solved) option =
            let patiently (own: Control) : (State * Regulation.Solved) option =
                attempts.Step(position, own, time, true)
            if dt < nearShortest * Times.shortest time then
                atLimit (stage, events, last) patiently |> Option.orElseWith (fun () -> patiently stage.Control)
            else
                None
        // A step that cannot be shortened any more may still pass the limit, which is then held instead.
        let passes (_: State, (_: TimeStep, seen: Observation)) : bool =
            not (canShorten dt time)
            && Events.voltageAhead rating events stage.Control.Sign last
               |> Option.exists (fun limit -> stage.Control.Sign * (seen.Potential - rating.Polarity * limit) > 0.0)
        let solved = attempts.Step(position, stage.Control, time, false) |> Option.filter (passes >> not)
        match solved |> Option.orElseWith lastResort with
        | Some solved -> judge position (stage, events) time solved
        | None when canShorten dt time && position.StallCount < mostStalls ->
            retry { position with StallCount = position.StallCount + failureStalls } stage (retryShare * dt)
        | None -> giveUp position

    /// The cell at rest at time 0.
    member _.Begin() : Position =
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
          Rushed = false
          Onset = None
          StallCount = 0
          Skipped = None
          BoundsPassed = None }

    /// Runs to the end. `between` sees each position, whose states are valid only during the call.
    member _.Run(first: Position, between: Position -> unit) : RunResult =
        attempts.Adopt first
        let mutable next = Ok first
        while next |> Result.exists (fun position -> position.Stage < stages.Count) do
            team.Check()
            next <-
                next
                |> Result.bind (fun position ->
                    between position
                    (if position.Start.IsNone then start else advance) position stages[position.Stage])
        let position, stop, reason =
            match next with
            | Ok position -> position, Stop.Completed, "completed"
            | Error(last, stop, reason) -> last, stop, $"at {Require.show (fst last.Past.Head).Time} s, {reason}"
        { Stop = stop
          Reason = reason
          EndTime = (fst position.Past.Head).Time
          Onset = position.Onset
          Estimate = None
          Errors = None
          SkippedSteps = position.Skipped |> Option.fold (fun _ own -> own.Count) 0
          Diagnostics = diagnostics position
          NewtonIterations = fst model.Work
          KrylovIterations = snd model.Work }
