/// Trains a reduced model: chooses the runs, watches them, and projects.
module internal Multibat.Core.Training

/// What training tells its caller.
type Progress =
    | Running of run: int * share: float
    | Building of runs: int
    | Learnt of TrainingRun * seconds: float

/// Greedy training goes on until the estimates are below this share of the tolerances.
let private aim = 0.7

/// It adds no run whose estimate is within this factor of the largest at the runs already learnt. That part of the
/// error comes from truncating the bases, and more runs cannot remove it.
let private nearFloor = 1.2

/// It starts with this many runs, before any estimate.
let private firstRuns = 2

/// While the learnt runs miss the aim, the cut (the factor on the truncation tolerances) is multiplied by this or less.
/// Without a film, this is also the smallest cut.
let private finerCut = 0.3

/// A new cut is chosen to bring the learnt runs' estimate to this share of the aim.
let private cutSafety = 0.5

/// The smallest cut where a film of plated lithium grows. A film is driven by a few millivolts, and the voltage jumps
/// when the last of it strips. So a microvolt in its overpotential becomes a tenth of a millivolt in the voltage.
let private cutWithFilm = 0.1

/// Equidistant training adds this many infill runs for each parameter.
let private infillRuns = 4

let private bare
    (goal: Accuracy option)
    (cell: CellModel, protocol: ProtocolStep list)
    : CellModel * ProtocolStep list =
    TrainingDomain.seen goal.IsSome cell, protocol

/// Checks the ranges before any solving, and gives the candidates' cases with what they have in common.
let check
    (options: Options)
    (reduction: Reduction, goal: Accuracy option)
    (setup: float list -> CellModel * ProtocolStep list)
    : (CellModel * ProtocolStep list) list * TrainingDomain =
    Option.iter Reduction.validateGoal goal
    Reduction.validate reduction
    let cases = RangeDesign.candidates goal.IsSome reduction.Ranges |> List.map (setup >> bare goal)
    for cell, protocol in cases do
        Full.plan { options with FieldsAt = [] } cell protocol |> ignore
    cases, TrainingDomain.ofModels (List.map fst cases)

/// `Resume` is a checkpoint to continue from. `Offer` is called between the steps of each training run, with a function
/// that makes a checkpoint. It must raise OperationCanceledException if the caller has cancelled, as only there is the
/// training in a state that can be saved.
type Checkpoints = { Resume: Archive option; Offer: (unit -> Archive) -> unit }

/// For a training that is not to be continued.
let unsaved (options: Options) : Checkpoints =
    { Resume = None
      Offer = fun _ -> options.Cancellation.ThrowIfCancellationRequested() }

[<Sealed>]
type private Trainer
    (
        options: Options,
        reduction: Reduction,
        goal: Accuracy option,
        setup: float list -> CellModel * ProtocolStep list,
        report: Progress -> unit,
        offer: (unit -> Archive) -> unit
    ) =
    let cases, common = check options (reduction, goal) setup
    let workers, quiet = Options.workers options, { options with FieldsAt = [] }
    let points = RangeDesign.candidates goal.IsSome reduction.Ranges
    let mutable seen = common
    let layout = Layout.create workers (fst cases.Head)
    let leastCut = if (fst cases.Head).Cell.SurfacePlating then cutWithFilm else finerCut
    let snapshots = Snapshots(workers.Uninterrupted, layout, Chemistry.ofModel (fst cases.Head), reduction, leastCut)
    let history = ResizeArray<TrainingRun>()

    /// The number of snapshots when each run began.
    let firstSnapshots = ResizeArray<int>()

    let save (values: float list) (integrator: IntegratorState) (cut: float) : Archive =
        let archive = StoredStates.save layout integrator
        let errors (run: TrainingRun) : float[] =
            run.Remaining |> Option.toArray |> Array.collect (fun e -> [| e.Concentration; e.Potential |])
        snapshots.Save archive
        archive.PutEach("values", [ for run in history -> Array.ofList run.Values ] @ [ Array.ofList values ])
        archive.PutEach("remaining", Seq.map errors history)
        archive.Put("temperatures", [| for own in snapshots.Chemistries -> own.Temperature |])
        archive.Put("first_snapshots", [| yield! firstSnapshots; snapshots.Chemistries.Count |])
        archive.Put(
            "reached",
            [| fst seen.Currents; snd seen.Currents; fst seen.StatesOfCharge; snd seen.StatesOfCharge; cut |]
        )
        archive

    /// Runs the full model at some values, from the start or from a checkpoint, and watches it.
    let learn (values: float list) (cut: float) (resume: Archive option) : unit =
        let cell, protocol = bare goal (setup values)
        let watching = System.Diagnostics.Stopwatch()
        let timed (take: Chemistry * Interface * State -> unit) (seen: Chemistry * Interface * State) : unit =
            watching.Start()
            take seen
            watching.Stop()
        let watcher =
            { Accepted = timed snapshots.Offer
              Iterate =
                if reduction.NewtonStages then
                    timed (fun (c, r, s) -> snapshots.Add(c, r, s, true))
                else
                    ignore }
        let rating = Rating.ofModel cell
        let stages = Schedule.create rating protocol
        let listener =
            { Listener.Of ignore with
                Row = fun (step, _) -> seen <- TrainingDomain.visit step seen
                Progress = fun share -> report (Running(history.Count, share)) }
        let clock = System.Diagnostics.Stopwatch.StartNew()
        let model: IModel = FullModel(workers.Uninterrupted, cell, layout, Some watcher)
        let stepper = Stepper(workers.Uninterrupted, rating, model, stages, quiet, listener)
        let first =
            match resume with
            | Some archive -> StoredStates.load layout model archive
            | None ->
                firstSnapshots.Add snapshots.Chemistries.Count
                stepper.Begin()
        let outcome = stepper.Run(first, (fun integrator -> offer (fun () -> save values integrator cut)))
        if outcome.Stop = Stop.Failed then
            let at =
                List.map2 (fun (range: Range) value -> $"{range.Name} = {Require.show value}") reduction.Ranges values
                |> String.concat ", "
            raise (SolverException $"The training run with {at} failed: {outcome.Reason}.")
        history.Add { Values = values; Remaining = None }
        report (Learnt(history[history.Count - 1], (clock.Elapsed - watching.Elapsed).TotalSeconds))

    member _.Points: float list list = points
    member _.LeastCut: float = leastCut
    member _.History: ResizeArray<TrainingRun> = history

    /// `cut` is only kept for a checkpoint.
    member _.Learn (cut: float) (values: float list) : unit = learn values cut None

    /// Continues from a checkpoint, finishes the run that it was made in, and returns its cut.
    member _.Resume(archive: Archive) : float =
        let values, firsts =
            archive.GetEach<float> "values" |> Array.map List.ofArray, archive.Get<int> "first_snapshots"
        let reached = archive.Get<float> "reached"
        let chemistries (own: float list) (first: int, last: int) : Chemistry[] =
            let cell, temperatures = fst (bare goal (setup own)), archive.Find<float> "temperatures"
            if ThermalParameters.isOn cell then
                temperatures[first .. last - 1] |> Array.map ((*) 1.0<K> >> Chemistry.byTemperature cell)
            else
                Array.create (last - first) (Chemistry.ofModel cell)
        snapshots.Load(archive, Array.map2 chemistries values (Array.pairwise firsts) |> Array.concat)
        firstSnapshots.AddRange firsts[.. values.Length - 1]
        for own, errors in Seq.zip values (archive.GetEach<float> "remaining") do
            let remaining =
                if errors.Length = 2 then
                    Some { Concentration = errors[0]; Potential = errors[1] }
                else
                    None
            history.Add { Values = own; Remaining = remaining }
        seen <-
            { seen with
                Currents = reached[0], reached[1]
                StatesOfCharge = reached[2], reached[3] }
        learn (Array.last values) reached[4] (Some archive)
        reached[4]

    /// Builds a model without profiles. It also gives a function that completes the final model with its history, and
    /// with profiles if it was trained to a goal.
    member _.Build(cut: float) : Trained * (Trained -> Trained) =
        if snapshots.Chemistries.Count = 0 then
            Require.fail
                "protocol.steps"
                "ends before its first time step in every training run, so there is nothing to learn. Check its limits."
        report (Building history.Count)
        snapshots.Compress()
        let projection =
            Projection(
                workers,
                snapshots,
                reduction,
                cases |> List.map (fst >> Chemistry.ofModel) |> Array.ofList,
                cut,
                options.TimeStep.IsNone
            )
        let mesh, isCut = layout.Mesh, layout.Mesh.Voxels.Length > 0
        let nodes = snapshots.Regions |> Array.map (fun region -> Array.map layout.Slots.NodeAt region.Slots)
        { Reduction = reduction
          Goal = goal
          Plates = (fst cases.Head).Cell.SurfacePlating
          History = List.ofSeq history
          Domain = seen
          Primary = projection.Primary
          Enriched = projection.Enriched
          Grams = projection.Grams
          Nodes = if isCut then nodes else Array.map (Array.map mesh.VoxelOf) nodes
          Places = Map [ for node in (if isCut then Array.concat nodes else [||]) -> node, mesh.VoxelOf node ]
          Bases = projection.Bases
          Layers = None
          Buried = layout.Buried },
        fun trained ->
            { trained with
                History = List.ofSeq history
                Layers = goal |> Option.map (fun _ -> projection.Layers()) }

    /// The estimate at some of the candidates; infinite where a model diverges.
    member _.Survey(trained: Trained, chosen: float list list) : (FieldErrors * OutputErrors) list =
        let all = [| for values in chosen -> cases[List.findIndex ((=) values) points] |]
        let estimate (k: int) : FieldErrors * OutputErrors =
            match Reduced.run (workers.Alone()) quiet trained (fst all[k]) (snd all[k]) (Listener.Of ignore) with
            | { Estimate = Some fields; Stop = stop; Errors = Some outputs } when stop <> Stop.Failed -> fields, outputs
            | _ -> { Concentration = infinity; Potential = infinity }, { Voltage = infinity; Onset = infinity }
        List.ofArray (workers.Map(all.Length, estimate))

    /// Whether infill is possible. It covers only intercalation on a resolved surface, at one temperature.
    member _.CanFill: bool =
        let cell = fst cases.Head
        not (cell.Cell.SurfacePlating || SeiParameters.isOn cell || ThermalParameters.isOn cell)
        && cell.Blend.IsEmpty
        && (Chemistry.ofModel cell).Materials
           |> Array.forall (fun own -> own.RadialIntervals = 0 && own.Hysteresis.IsNone)

    /// Adds cheap snapshots at the candidates that have a large estimate, and lie far from the runs and each other.
    member this.Fill(trained: Trained, count: int) : unit =
        let apart (a: float list) (b: float list) : float =
            List.map3 (fun (range: Range) x y -> ((x - y) / (range.High - range.Low)) ** 2.0) reduction.Ranges a b
            |> List.sum
            |> sqrt
        let infill, known = Infill(workers, snapshots, trained, quiet), ResizeArray(history |> Seq.map _.Values)
        let all =
            List.zip3
                points
                cases
                (this.Survey(trained, points) |> List.map (fun (errors, _) -> min 1.0 errors.Concentration))
        for _ in 1..count do
            let values, case, _ =
                all |> List.maxBy (fun (values, _, error) -> error * (known |> Seq.map (apart values) |> Seq.min))
            known.Add values
            infill.Add case

let train
    (options: Options)
    (reduction: Reduction, goal: Accuracy option)
    (setup: float list -> CellModel * ProtocolStep list)
    (report: Progress -> unit)
    (checkpoints: Checkpoints)
    : ReducedModel =
    let trainer = Trainer(options, reduction, goal, setup, report, checkpoints.Offer)
    let history = trainer.History
    let firstCut = checkpoints.Resume |> Option.fold (fun _ archive -> trainer.Resume archive) 1.0
    let learnRest (points: float list list) : unit =
        points |> List.skip (min history.Count points.Length) |> List.iter (trainer.Learn 1.0)
    let excess = Reduction.excess (reduction, goal)
    let rec improve (cut: float) : Trained =
        let trained, finish = trainer.Build cut
        let learnt, others =
            trainer.Points |> List.partition (fun values -> history.Exists(fun run -> run.Values = values))
        // The error at a learnt run comes from the truncation, so it calls for a finer cut and not for more runs.
        let left = trainer.Survey(trained, learnt)
        let floor = left |> List.map excess |> List.fold max 0.0
        if floor > aim && cut > trainer.LeastCut then
            improve (max trainer.LeastCut (cut * min finerCut (cutSafety * aim / floor)))
        else
            let estimates = trainer.Survey(trained, others)
            let largest (error: FieldErrors -> float) : float =
                left @ estimates |> List.map (fst >> error) |> List.max
            history[history.Count - 1] <-
                { history[history.Count - 1] with
                    Remaining = Some { Concentration = largest _.Concentration; Potential = largest _.Potential } }
            let pays (most: float) : bool =
                most > aim && not (most < nearFloor * floor)
            match List.zip others (List.map excess estimates) |> List.sortByDescending snd with
            | (values, most) :: _ when pays most && history.Count < reduction.MaxRuns ->
                trainer.Learn cut values
                improve cut
            | _ -> finish trained
    match reduction.Training with
    | Some count ->
        learnRest (RangeDesign.equidistant reduction.Ranges count)
        if not reduction.Ranges.IsEmpty && reduction.Infill && trainer.CanFill then
            trainer.Fill(fst (trainer.Build 1.0), infillRuns * reduction.Ranges.Length)
        let trained, finish = trainer.Build 1.0
        ReducedModel(finish trained)
    | None ->
        learnRest (List.truncate (min firstRuns reduction.MaxRuns) trainer.Points)
        ReducedModel(improve firstCut)
