namespace Multibat.Core

open System

/// Where a run stands between two steps: all that is needed to continue it.
type internal Cursor =
    {
        Stage: int
        /// The reading when the stage began; None until it has.
        Start: Reading option
        /// The longest step to try next.
        Proposal: float
        /// Up to three points of this stage, newest first. Before a stage begins, the last point of the one before.
        Past: (Reading * State) list
        /// Whether the oldest point has potentials that belong to this stage's control.
        Consistent: bool
        Onset: PlatingOnset option
        /// Rises with each failed solve and each step near the shortest length, and falls with each other step.
        Crawled: int
    }

/// Advances a model through a protocol. Fixed steps are implicit Euler. Adaptive ones use the two-step backward
/// difference formula, or Euler where that would overdraw a store, and keep the voltage, the current and the
/// concentrations within the tolerance of the straight line through the last two points.
[<Sealed>]
type internal Stepper(team: Team, cell: Cell, model: IModel, stages: Stage[], options: Options, emit: RunEvent -> unit)
    =
    let polarity, area, tolerance = Cell.polarity cell, float (Cell.area cell), float options.Tolerance
    let negative = Cell.negativeSide cell

    let empty, full =
        let material = (Cell.sides cell).[negative].Material
        let at = Cell.stoichiometryAt material (cell.Counter.IsSome || Cell.isNegative material None)
        at 0.0 * float material.MaxConcentration, at 1.0 * float material.MaxConcentration

    let thermal = Constants.Gas * float cell.Temperature / Constants.Faraday
    let fieldTimes = options.FieldsAt |> List.map float |> List.distinct |> List.sort
    let adaptive = options.TimeStep.IsNone

    let metal =
        let volume (side: CounterElectrode) : float =
            side.Electrode.Fraction Phase.Plated * float side.Electrode.Shape.Count
        Array.sumBy volume (Cell.sides cell) * float cell.Electrode.VoxelSize ** 3.0
        / float cell.Materials.Lithium.MolarVolume

    let buffers = ResizeArray<State>()
    let mutable lastSeen: Observation option = None

    let same (a: float) (b: float) : bool = abs (a - b) <= 1e-9 + 1e-12 * abs a
    let shortest (time: float) : float = max 1e-6 (1e-9 * time)

    /// A state that is not among those given.
    let spare (used: State list) : State =
        match
            buffers
            |> Seq.tryFind (fun buffer -> not (used |> List.exists (LanguagePrimitives.PhysicalEquality buffer)))
        with
        | Some buffer -> buffer
        | None ->
            buffers.Add(used.Head.Copy())
            buffers[buffers.Count - 1]

    let read (time: float) (charge: float -> float) (control: Control) (seen: Observation) : Reading =
        let current =
            match control with
            | Galvanostatic density -> density
            | Potentiostatic _ -> seen.Current
        { Time = time
          Voltage = polarity * seen.Potential
          Current = current
          Overpotential = seen.Surface.MinOverpotential
          StateOfCharge = (seen.Means[negative] - empty) / (full - empty)
          Plated = seen.Plated
          Charge = charge current }

    /// The onset, once a reading shows it, placed on the straight line from the reading before.
    let findOnset
        (cursor: Cursor)
        (before: Reading option)
        (now: Reading)
        (seen: Observation)
        (limitMet: bool)
        : PlatingOnset option =
        if cursor.Onset.IsSome || not (now.Overpotential < 0.0 || limitMet) then
            cursor.Onset
        else
            let earlier = defaultArg before now
            let back =
                if earlier.Overpotential > 0.0 && not limitMet then
                    now.Overpotential / (now.Overpotential - earlier.Overpotential)
                else
                    0.0
            let voxel = model.Locate seen.Surface.MinOverpotentialAt
            let top = Cell.layers cell cell.CollectorThickness + cell.Electrode.Shape.Z
            let layers =
                if negative = 0 then
                    top - 1 - voxel.Z
                else
                    voxel.Z - top - Cell.layers cell cell.SeparatorThickness
            Some
                { Time = (now.Time + back * (earlier.Time - now.Time)) * 1.0<s>
                  StateOfCharge = now.StateOfCharge + back * (earlier.StateOfCharge - now.StateOfCharge)
                  Voxel = voxel
                  Depth = (float layers + 0.5) * cell.Electrode.VoxelSize }

    let nextStage (cursor: Cursor) : Cursor =
        { cursor with
            Stage = cursor.Stage + 1
            Start = None
            Past = [ cursor.Past.Head ] }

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
                    Consistent = false
                    Proposal = (if adaptive then 1e-4 else infinity) }
        | Some seen ->
            Trail.combine team [| 1.0 |] [| state |] probe probe.Stored.Length
            let first = read reading.Time (fun _ -> reading.Charge) stage.Control seen
            let begun =
                { cursor with
                    Start = Some first
                    Consistent = true
                    Proposal = proposal
                    Past = [ first, probe ] }
            match Limits.gauges cell stage first |> List.tryFind (fun limit -> limit.Level first >= 0.0) with
            | Some limit when limit.EndsRun -> Error(cursor, Stop.VoltageBound, Limits.describeBound limit)
            | Some limit ->
                let rest = stages[cursor.Stage ..] |> Array.takeWhile (fun later -> later.Step = stage.Step)
                let onset = findOnset cursor None first seen limit.Threshold.IsOnset
                Ok(nextStage { cursor with Stage = cursor.Stage + rest.Length - 1; Onset = onset })
            | None -> Ok { begun with Onset = findOnset cursor None first seen false }

    /// The end of the next step: it lands on the stage's end, on field times and on a fixed step's grid.
    let nextTime (cursor: Cursor) (stage: Stage) (usable: (Reading * State)[]) (gauges: Limits.Gauge list) : float =
        let now, began = (fst cursor.Past.Head).Time, cursor.Start.Value.Time
        let field = fieldTimes |> List.tryFind (fun time -> time > now && not (same time now))
        let landing = min (began + stage.Duration) (defaultArg field infinity)
        let toLimit =
            if adaptive && usable.Length > 1 then
                (Limits.crossing gauges (fst usable[1]) (fst usable[0]) - 1.0) * (now - (fst usable[1]).Time)
            else
                infinity
        let dt = max (shortest now) (min cursor.Proposal toLimit)
        let wanted =
            match options.TimeStep with
            | Some step -> min (now + dt) (began + float step * (floor ((now - began) / float step + 1e-6) + 1.0))
            | None when now + dt < landing && now + 2.0 * dt > landing && dt < toLimit -> 0.5 * (now + landing)
            | None -> now + dt
        if wanted >= landing - 1e-6 * (wanted - now) then landing else wanted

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

    /// The step's error in tolerances.
    let errorOf (cursor: Cursor) (usable: (Reading * State)[]) (move: Move) (now: Reading) (state: State) : float =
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
        if adaptive && (cursor.Consistent || cursor.Past.Length > 1) then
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

    let report (stage: Stage) (now: Reading) (seen: Observation) : unit =
        { Time = now.Time * 1.0<s>
          ProtocolStep = stage.Step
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
        report stage now seen
        let before =
            if cursor.Consistent || cursor.Past.Length > 1 then
                Some(fst cursor.Past.Head)
            else
                None
        let moved =
            { cursor with
                Past = (now, state) :: List.truncate 2 cursor.Past
                Consistent = cursor.Consistent || cursor.Past.Length > 2
                Onset = findOnset cursor before now seen (met |> Option.exists _.Threshold.IsOnset) }
        let timeUp = same now.Time (cursor.Start.Value.Time + stage.Duration)
        let remaining () : int =
            Seq.skip cursor.Stage stages |> Seq.takeWhile (fun later -> later.Step = stage.Step) |> Seq.length
        let next =
            match met, Limits.physical cell model seen now.Current 1.0 with
            | Some limit, _ when limit.EndsRun -> Error(moved, Stop.VoltageBound, Limits.describeBound limit)
            | Some _, _ -> Ok(nextStage { moved with Stage = moved.Stage + remaining () - 1 })
            | None, Some(stop, reason) -> Error(moved, stop, reason)
            | None, None when timeUp && stage.OpenEnded ->
                Error(moved, Stop.LimitNotReached, $"step {stage.Step + 1} did not reach its limit")
            | None, None when timeUp -> Ok(nextStage moved)
            | None, None when moved.Crawled > 200 -> giveUp moved
            | None, None -> Ok moved
        let sampled = fieldTimes |> List.exists (same now.Time)
        if sampled then
            emit (RunEvent.Sampled(model.Snapshot(now.Time, state)))
        let continues =
            next
            |> Result.exists (fun later -> later.Stage < stages.Length && stages[later.Stage].Step = stage.Step)
        if sampled || not continues then
            model.Profile(now.Time, state) |> Option.iter (RunEvent.Profiled >> emit)
        next

    let advance (cursor: Cursor) (stage: Stage) : Result<Cursor, Cursor * Stop * string> =
        let all, before = Array.ofList cursor.Past, fst cursor.Past.Head
        let usable = if cursor.Consistent || all.Length = 1 then all else all[.. all.Length - 2]
        let gauges = Limits.gauges cell stage cursor.Start.Value
        let time = nextTime cursor stage usable gauges
        let dt = time - before.Time
        let canShorten = dt > 1.5 * shortest time
        match attempt cursor stage usable time with
        | None ->
            if canShorten && cursor.Crawled < 200 then
                Ok { cursor with Proposal = dt / 4.0; Crawled = cursor.Crawled + 4 }
            else
                giveUp cursor
        | Some(move, state, seen) ->
            let earlier = move.Weights |> Array.mapi (fun k weight -> weight * (fst all[k]).Charge) |> Array.sum
            let now = read time (fun current -> earlier + move.Dt * current) stage.Control seen
            let error = errorOf cursor usable move now state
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
                    if dt < 100.0 * shortest time && adaptive || not canShorten then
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
        if fieldTimes |> List.exists (same 0.0) then
            emit (RunEvent.Sampled(model.Snapshot(0.0, state)))
        { Stage = 0
          Start = None
          Proposal = 0.0
          Past = [ reading, state ]
          Consistent = false
          Onset = None
          Crawled = 0 }

    /// Runs to the end. `between` sees each cursor, whose states are valid only during the call.
    member _.Run(first: Cursor, between: Cursor -> unit) : Outcome =
        buffers.AddRange(List.map snd first.Past)
        let mutable position = Ok first
        while position |> Result.exists (fun cursor -> cursor.Stage < stages.Length) do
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
        { Stop = stop
          Reason = reason
          Onset = cursor.Onset
          Estimate = None
          Warnings = []
          NewtonIterations = fst model.Work
          KrylovIterations = snd model.Work }
