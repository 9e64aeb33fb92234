/// Trains a reduced model: chooses the runs, watches them, and projects.
module internal Multibat.Core.Training

/// What training tells its caller.
type Progress =
    | Running of run: int * share: float
    | Building of runs: int
    | Learnt of TrainingRun * seconds: float

/// A reduced model holds no films, so it is trained without them.
let private bare (cell: Cell, protocol: ProtocolStep list) : Cell * ProtocolStep list =
    { cell with SurfacePlating = false }, protocol

/// Checks the ranges before any solving, and gives the candidates' cases with what they have in common.
let check
    (options: Options)
    (reduction: Reduction)
    (setup: float list -> Cell * ProtocolStep list)
    : (Cell * ProtocolStep list) list * Envelope =
    Reduction.validate reduction
    let cases = Design.candidates reduction.Ranges |> List.map (setup >> bare)
    for cell, protocol in cases do
        Full.plan { options with FieldsAt = [] } cell protocol |> ignore
    cases, Envelope.ofCells (List.map fst cases)

[<Sealed>]
type private Trainer
    (options: Options, reduction: Reduction, setup: float list -> Cell * ProtocolStep list, report: Progress -> unit) =
    let cases, common = check options reduction setup
    let team, quiet = (Options.team options).Folded, { options with FieldsAt = [] }
    let points = Design.candidates reduction.Ranges
    let mutable seen = common
    let layout = Layout.create team (fst cases.Head)
    let snapshots = Snapshots(team, layout, Chemistry.ofCell (fst cases.Head), reduction)
    let history = ResizeArray<TrainingRun>()

    member _.Points: float list list = points
    member _.History: ResizeArray<TrainingRun> = history

    member _.Learn(values: float list) : unit =
        let cell, protocol = bare (setup values)
        let chemistry, watching = Chemistry.ofCell cell, System.Diagnostics.Stopwatch()
        let timed (take: Chemistry * Reactions * State -> unit) (reactions: Reactions) (state: State) : unit =
            watching.Start()
            take (chemistry, reactions, state)
            watching.Stop()
        let watcher =
            { Accepted = timed snapshots.Offer
              Iterate =
                if reduction.NewtonStages then
                    timed (fun (c, r, s) -> snapshots.Add(c, r, s, true))
                else
                    fun _ _ -> () }
        let stages = Schedule.create cell protocol
        let share = Schedule.progress stages
        let widen (low: float, high: float) (value: float) : float * float = min low value, max high value
        let note (event: RunEvent) : unit =
            match event with
            | RunEvent.Stepped step ->
                seen <-
                    { seen with
                        Currents = widen seen.Currents (float step.CurrentDensity)
                        StatesOfCharge = widen seen.StatesOfCharge step.StateOfCharge }
                report (Running(history.Count, share step.ProtocolStep (float step.Time)))
            | _ -> ()
        let clock = System.Diagnostics.Stopwatch.StartNew()
        let stepper = Stepper(team, cell, FullModel(team, cell, layout, Some watcher), stages, quiet, note)
        let outcome = stepper.Run(stepper.Begin(), ignore)
        if outcome.Stop = Stop.Failed then
            let at =
                List.map2 (fun (range: Range) value -> $"{range.Name} = {Require.show value}") reduction.Ranges values
                |> String.concat ", "
            raise (SolverException $"The training run with {at} failed: {outcome.Reason}.")
        history.Add { Values = values; Remaining = None }
        report (Learnt(history[history.Count - 1], (clock.Elapsed - watching.Elapsed).TotalSeconds))

    member _.Build(cut: float) : Trained =
        if snapshots.Chemistries.Count = 0 then
            Require.fail
                "protocol.steps"
                "ends before its first time step in every training run, so there is nothing to learn. Check its limits."
        report (Building history.Count)
        snapshots.Compress()
        let projection =
            Projection(team, snapshots, reduction, cases |> List.map (fst >> Chemistry.ofCell) |> Array.ofList, cut)
        { Reduction = reduction
          History = List.ofSeq history
          Envelope = seen
          Answering = projection.Answering
          Larger = projection.Larger
          Grams = projection.Grams
          Voxels = snapshots.Regions |> Array.map (fun region -> Array.map layout.VoxelOf region.Slots)
          Bases = projection.Bases
          Buried = Layout.buriedVoxels layout }

    /// The estimate at each candidate; infinite where a model diverges.
    member _.Survey(trained: Trained) : FieldErrors[] =
        let all = Array.ofList cases
        let estimate (k: int) : FieldErrors =
            match Reduced.run (team.Alone()) quiet trained (fst all[k]) (snd all[k]) ignore with
            | { Estimate = Some errors; Stop = stop } when stop <> Stop.Failed -> errors
            | _ -> { Concentration = infinity; Potential = infinity }
        team.Map(all.Length, estimate)

    /// Adds cheap snapshots at the candidates that have a large estimate, and lie far from the runs and each other.
    member this.Fill(trained: Trained, count: int) : unit =
        let apart (a: float list) (b: float list) : float =
            List.map3 (fun (range: Range) x y -> ((x - y) / (range.High - range.Low)) ** 2.0) reduction.Ranges a b
            |> List.sum
            |> sqrt
        let infill, known = Infill(team, snapshots, trained, quiet), ResizeArray(history |> Seq.map _.Values)
        let all =
            List.zip3
                points
                cases
                (this.Survey trained |> Array.map (fun errors -> min 1.0 errors.Concentration) |> List.ofArray)
        for _ in 1..count do
            let values, case, _ =
                all |> List.maxBy (fun (values, _, error) -> error * (known |> Seq.map (apart values) |> Seq.min))
            known.Add values
            infill.Add case

let train
    (options: Options)
    (reduction: Reduction)
    (setup: float list -> Cell * ProtocolStep list)
    (report: Progress -> unit)
    : ReducedModel =
    let trainer = Trainer(options, reduction, setup, report)
    let history = trainer.History
    let rec improve (cut: float) : Trained =
        let trained = trainer.Build cut
        let estimates = trainer.Survey trained
        let largest =
            { Concentration = estimates |> Array.map _.Concentration |> Array.max
              Potential = estimates |> Array.map _.Potential |> Array.max }
        history[history.Count - 1] <- { history[history.Count - 1] with Remaining = Some largest }
        let learnt, others =
            List.zip trainer.Points (estimates |> Array.map (Reduction.excess reduction) |> List.ofArray)
            |> List.sortByDescending snd
            |> List.partition (fun (values, _) -> history.Exists(fun run -> run.Values = values))
        // What is left at a learnt run comes from cutting the bases, and more runs cannot remove it.
        let floor = snd learnt.Head
        let wanted = others |> List.tryFind (fun (_, excess) -> excess > 0.7 && not (excess < 1.2 * floor))
        match wanted with
        | Some(values, _) when history.Count < reduction.MaxRuns ->
            trainer.Learn values
            improve cut
        | _ when floor > 0.7 && cut = 1.0 -> improve 0.3
        | _ -> { trained with History = List.ofSeq history }
    match reduction.Training with
    | Some count ->
        Design.equidistant reduction.Ranges count |> List.iter trainer.Learn
        if not reduction.Ranges.IsEmpty && reduction.Infill then
            trainer.Fill(trainer.Build 1.0, 4 * reduction.Ranges.Length)
        ReducedModel(trainer.Build 1.0)
    | None ->
        trainer.Points |> List.truncate (min 2 reduction.MaxRuns) |> List.iter trainer.Learn
        ReducedModel(improve 1.0)
