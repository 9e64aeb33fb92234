namespace Multibat.Core

open System

/// Advances a model through a protocol. Fixed steps are implicit Euler. Adaptive ones use the two-step backward
/// difference formula, or Euler where that would overdraw a store.
[<Sealed>]
type internal Stepper(team: Team, cell: Cell, model: IModel, stages: Schedule, options: Options, emit: RunEvent -> unit)
    =
    let polarity, area, tolerance = Cell.polarity cell, float (Cell.area cell), float options.Tolerance
    let negative = Cell.negativeSide cell

    let empty, full =
        let material = (Cell.sides cell).[negative].Material
        let at = Cell.stoichiometryAt material (cell.Counter.IsSome || Cell.isNegative material None)
        at 0.0 * float material.MaxConcentration, at 1.0 * float material.MaxConcentration

    let control, adaptive = StepControl(team, cell, model, options), options.TimeStep.IsNone
    let buffers = ResizeArray<State>()
    let mutable lastSeen: Observation option = None

    /// A state that is not among those given.
    let spare (used: State list) : State =
        match
            buffers
            |> Seq.tryFind (fun buffer -> not (used |> List.exists (LanguagePrimitives.PhysicalEquality buffer)))
        with
        | Some buffer -> buffer
        | None ->
            buffers.Add(used.Head.Copy team)
            buffers[buffers.Count - 1]

    let read (time: float) (charge: float -> float) (drive: Control) (seen: Observation) : Reading =
        let current =
            match drive with
            | Galvanostatic density -> density
            | Potentiostatic _ -> seen.Current
        { Time = time
          Voltage = polarity * seen.Potential
          Current = current
          Overpotential = seen.Surface.MinOverpotential
          StateOfCharge = (seen.Means[negative] - empty) / (full - empty)
          Plated = seen.Plated
          Charge = charge current }

    let nextStage (cursor: Cursor) : Cursor =
        { cursor with
            Stage = cursor.Stage + 1
            Start = None
            Past = [ cursor.Past.Head ] }

    let nextStep (cursor: Cursor) : Cursor =
        { nextStage cursor with Stage = stages.Start(stages.StepOf cursor.Stage + 1) }

    let opensStep (cursor: Cursor) : bool =
        cursor.Stage = stages.Start(stages.StepOf cursor.Stage)

    /// A jump that the new current drives counts as part of the step's way to its limit. One from a current that ends
    /// does not.
    let originOf (cursor: Cursor) (before: Reading) (first: Reading) : float option =
        if not (opensStep cursor) && cursor.Origin.IsSome then
            cursor.Origin
        elif (first.Voltage - before.Voltage) * polarity * first.Current > 0.0 then
            Some before.Voltage
        else
            Some first.Voltage

    let gaugesOf (cursor: Cursor) (stage: Stage) : Limits.Gauge list =
        Limits.gauges cell stage (defaultArg cursor.Origin cursor.Start.Value.Voltage, cursor.Start.Value)

    /// Finds the potentials just after the control has changed, where step control or a limit needs them.
    let start (cursor: Cursor) (stage: Stage) : Result<Cursor, Cursor * Stop * string> =
        let reading, state = cursor.Past.Head
        let probe = spare [ state ]
        let solved =
            if adaptive || not stage.Limits.IsEmpty then
                Trail.combine team [| 1.0 |] [| state |] probe probe.Arrays.Length
                model.Solve(state, { Dt = 1e-7; Weights = [| 1.0 |]; Control = stage.Control }, probe)
            else
                None
        let proposal =
            if adaptive then
                max 0.01 (min cursor.Proposal (stage.Duration / 16.0))
            else
                infinity
        match solved with
        | None ->
            Ok
                { cursor with
                    Start = Some reading
                    Origin = originOf cursor reading reading
                    Consistent = false
                    Proposal = (if adaptive then 1e-4 else infinity) }
        | Some seen ->
            Trail.combine team [| 1.0 |] [| state |] probe probe.Stored.Length
            let first = read reading.Time (fun _ -> reading.Charge) stage.Control seen
            let begun =
                { cursor with
                    Start = Some first
                    Origin = originOf cursor reading first
                    Consistent = true
                    Proposal = proposal
                    Past = [ first, probe ] }
            let met = gaugesOf begun stage |> List.filter (fun limit -> limit.Level first >= 0.0)
            match List.tryHead met with
            | Some limit when limit.EndsRun -> Error(cursor, Stop.VoltageBound, Limits.describeBound limit)
            | Some _ ->
                // The current never flows, so it shows an onset only to a step that waits for nothing else that is met.
                let plates = met |> List.forall _.Threshold.IsOnset
                let count, earliest = defaultArg cursor.Skipped (0, stages.StepOf cursor.Stage)
                Ok
                    { nextStep cursor with
                        Onset =
                            if plates then
                                Onset.find cell model cursor None first seen true
                            else
                                cursor.Onset
                        Skipped = if opensStep cursor then Some(count + 1, earliest) else cursor.Skipped }
            | None -> Ok { begun with Onset = Onset.find cell model cursor None first seen false }

    /// Solves a step to `time`, from an extrapolated guess, or failing that from the last state.
    let attempt
        (cursor: Cursor)
        (stage: Stage)
        (usable: (Reading * State)[])
        (time: float)
        : (Move * State * Observation) option =
        let reading, last = cursor.Past.Head
        let kept, states, dt = List.map snd cursor.Past, Array.map snd usable, time - reading.Time
        let trial = spare kept
        let euler = { Dt = dt; Weights = [| 1.0 |]; Control = stage.Control }
        let move, history =
            if adaptive && usable.Length > 1 && dt < 4.0 * (reading.Time - (fst usable[1]).Time) then
                let second, combined =
                    Trail.secondOrder dt (reading.Time - (fst usable[1]).Time) stage.Control, spare (trial :: kept)
                Trail.combine team second.Weights states combined combined.Stored.Length
                if model.Admits combined then second, combined else euler, last
            else
                euler, last
        let from (points: int) : (Move * State * Observation) option =
            let times = usable |> Array.truncate points |> Array.map (fun (past, _) -> past.Time)
            Trail.combine team (Trail.extrapolation times time) states trial trial.Arrays.Length
            model.Restrain(last, trial)
            model.Solve(history, move, trial) |> Option.map (fun seen -> move, trial, seen)
        // A parabola is the better guess unless the steps grow fast or, without step control, the voltage has a kink.
        let smooth () : bool =
            let a, b, c = fst usable[0], fst usable[1], fst usable[2]
            let late, early = (a.Voltage - b.Voltage) / (a.Time - b.Time), (b.Voltage - c.Voltage) / (b.Time - c.Time)
            dt < 4.0 * (b.Time - c.Time) && (adaptive || abs (late - early) < 0.3 * abs late + tolerance / dt)
        from (if usable.Length > 2 && smooth () then 3 else 2)
        |> Option.orElseWith (fun () -> if usable.Length > 1 && not adaptive then from 1 else None)

    let report (step: int) (now: Reading) (seen: Observation) : unit =
        { Time = now.Time * 1.0<s>
          ProtocolStep = step
          CurrentDensity = now.Current * 1.0<A / m^2>
          Voltage = now.Voltage * 1.0<V>
          TransferredCharge = now.Charge * area * 1.0<A s>
          MeanActiveConcentration = seen.Means[0] * 1.0<mol / m^3>
          PlatedLithium = seen.Plated * 1.0<mol>
          MinPlatingOverpotential = now.Overpotential * 1.0<V>
          StateOfCharge = now.StateOfCharge
          Parts = seen.Parts }
        |> RunEvent.Stepped
        |> emit

    let giveUp (cursor: Cursor) : Result<Cursor, Cursor * Stop * string> =
        let reading = fst cursor.Past.Head
        let current =
            match stages[cursor.Stage].Control with
            | Galvanostatic density -> density
            | Potentiostatic _ -> reading.Current
        match lastSeen |> Option.bind (fun seen -> Limits.physical cell model seen current 30.0) with
        | Some(stop, reason) -> Error(cursor, stop, reason)
        | None ->
            let advice =
                "Check that the current is within reach, and that every material property stays positive and smooth"
            Error(
                cursor,
                Stop.Failed,
                $"the equations have no solution that could be found beyond {Require.show reading.Voltage} V. {advice}"
            )

    /// Keeps a solved step, and decides what follows it.
    let accept
        (cursor: Cursor)
        (stage: Stage)
        (now: Reading, state: State, seen: Observation)
        (met: Limits.Gauge option)
        : Result<Cursor, Cursor * Stop * string> =
        lastSeen <- Some seen
        let step = stages.StepOf cursor.Stage
        report step now seen
        let before = if cursor.Settled then Some(fst cursor.Past.Head) else None
        let moved =
            { cursor with
                Past = (now, state) :: List.truncate 2 cursor.Past
                Consistent = cursor.Consistent || cursor.Past.Length > 2
                Onset = Onset.find cell model cursor before now seen (met |> Option.exists _.Threshold.IsOnset) }
        let timeUp = Times.same now.Time (cursor.Start.Value.Time + stage.Duration)
        let next =
            match met, Limits.physical cell model seen now.Current 1.0 with
            | Some limit, _ when limit.EndsRun -> Error(moved, Stop.VoltageBound, Limits.describeBound limit)
            | Some _, _ -> Ok(nextStep moved)
            | None, Some(stop, reason) -> Error(moved, stop, reason)
            | None, None when timeUp && stage.OpenEnded ->
                Error(moved, Stop.LimitNotReached, $"step {step + 1} did not reach its limit")
            | None, None when timeUp -> Ok(nextStage moved)
            | None, None when moved.Crawled > 200 -> giveUp moved
            | None, None -> Ok moved
        let sampled = control.Samples now.Time
        if sampled then
            emit (RunEvent.Sampled(model.Snapshot(now.Time, state)))
        let continues = next |> Result.exists (fun later -> later.Stage < stages.Start(step + 1))
        if sampled || not continues then
            model.Profile(now.Time, state) |> Option.iter (RunEvent.Profiled >> emit)
        next

    let advance (cursor: Cursor) (stage: Stage) : Result<Cursor, Cursor * Stop * string> =
        let all, before = Array.ofList cursor.Past, fst cursor.Past.Head
        let usable = if cursor.Consistent || all.Length = 1 then all else all[.. all.Length - 2]
        let gauges = gaugesOf cursor stage
        let time = control.NextTime(cursor, stage, usable, gauges)
        let dt = time - before.Time
        let canShorten = dt > 1.5 * Times.shortest time
        match attempt cursor stage usable time with
        | None ->
            if canShorten && cursor.Crawled < 200 then
                Ok { cursor with Proposal = dt / 4.0; Crawled = cursor.Crawled + 4 }
            else
                giveUp cursor
        | Some(move, state, seen) ->
            let earlier = move.Weights |> Array.mapi (fun k weight -> weight * (fst all[k]).Charge) |> Array.sum
            let now = read time (fun current -> earlier + move.Dt * current) stage.Control seen
            let error = control.Error(cursor, usable, move, now, state)
            let factor = Math.Clamp(0.85 / (if usable.Length > 1 then sqrt error else error), 0.1, 3.0)
            let overshot = gauges |> List.exists (fun limit -> limit.Level now > 1.0)
            if canShorten && (error > 1.5 || overshot) then
                let toLimit =
                    if overshot then
                        Math.Clamp(Limits.crossing gauges before now, 0.02, 0.99)
                    else
                        1.0
                Ok
                    { cursor with
                        Proposal = dt * min toLimit (if error > 1.5 then factor else 1.0) }
            else
                model.Accept(move, state)
                let proposal =
                    if not adaptive then 2.0 * cursor.Proposal
                    elif factor = 3.0 then max (3.0 * dt) (min cursor.Proposal (10.0 * dt))
                    else factor * dt
                let crawled =
                    if dt < 100.0 * Times.shortest time && adaptive || not canShorten then
                        cursor.Crawled + 1
                    else
                        max 0 (cursor.Crawled - 1)
                gauges
                |> List.tryFind (fun limit -> limit.Level now >= 0.0)
                |> accept { cursor with Proposal = proposal; Crawled = crawled } stage (now, state, seen)

    /// The cell at rest at time 0.
    member _.Begin() : Cursor =
        let state = model.Initial()
        let reading =
            { Time = 0.0
              Voltage = polarity * (let working, _, _ = Chemistry.restPotentials (Chemistry.ofCell cell) in working)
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
          Crawled = 0
          Skipped = None }

    /// Runs to the end. `between` sees each cursor, whose states are valid only during the call.
    member _.Run(first: Cursor, between: Cursor -> unit) : Ending =
        buffers.AddRange(List.map snd first.Past)
        let mutable position = Ok first
        while position |> Result.exists (fun cursor -> cursor.Stage < stages.Count) do
            team.Check()
            position <-
                position
                |> Result.bind (fun cursor ->
                    between cursor
                    (if cursor.Start.IsNone then start else advance) cursor stages[cursor.Stage])
        let cursor, stop, reason =
            match position with
            | Ok cursor -> cursor, Stop.Completed, "completed"
            | Error(cursor, stop, reason) -> cursor, stop, $"at {Require.show (fst cursor.Past.Head).Time} s, {reason}"
        { Outcome =
            { Stop = stop
              Reason = reason
              Onset = cursor.Onset
              Estimate = None
              Warnings = []
              NewtonIterations = fst model.Work
              KrylovIterations = snd model.Work }
          Skipped = cursor.Skipped }
