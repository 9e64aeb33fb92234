/// Trains a reduced model: chooses the runs, watches them, and projects.
module internal Multibat.Core.Training

/// The point of a range at a share of its way; on a logarithmic scale if that is asked for and possible.
let private along (logarithmic: bool) (range: Range) (share: float) : float =
    if share = 1.0 then
        range.High
    elif logarithmic && range.Low > 0.0 then
        range.Low * (range.High / range.Low) ** share
    else
        range.Low + share * (range.High - range.Low)

let private equidistant (ranges: Range list) (count: int) : float list list =
    let values (range: Range) : float list =
        List.init count (fun k -> along false range (if count = 1 then 0.5 else float k / float (count - 1)))
    List.foldBack (fun range rest -> List.allPairs (values range) rest |> List.map List.Cons) ranges [ [] ]

/// Where greedy training looks for its largest estimate: corners, and Halton points on linear and logarithmic scales.
let private candidates (ranges: Range list) : float list list =
    let primes = [| 2; 3; 5; 7; 11; 13; 17; 19; 23; 29; 31; 37 |]
    let rec radical (prime: int) (index: int) : float =
        if index = 0 then
            0.0
        else
            (float (index % prime) + radical prime (index / prime)) / float prime
    let inner =
        [ for index in 1 .. 15 * ranges.Length do
              for logarithmic in [ false; true ] ->
                  ranges |> List.mapi (fun k range -> along logarithmic range (radical primes[k] index)) ]
    let corners = equidistant ranges 2
    [ corners.Head; List.last corners ] @ (if corners.Length <= 32 then corners else []) @ inner
    |> List.distinct

/// The keys whose values shape the grid, its faces or its volumes.
let private structural (key: string) : bool =
    key.EndsWith "_um"
    || key.EndsWith ".porosity"
    || key.EndsWith ".kinetics"
    || key = "solver.accurate_surfaces"

let private envelope (cells: Cell list) : Envelope =
    let advice = "A reduced model belongs to one structure: sweep over this instead, and each gets its own model."
    if cells |> List.map CellValues.fingerprint |> List.distinct |> List.length > 1 then
        Require.fail "reduction.ranges" $"changes the electrode. {advice}"
    let same, varied =
        cells
        |> List.collect Reduced.values
        |> List.groupBy _.Key
        |> List.partition (fun (_, entries) -> entries |> List.forall (fun entry -> entry.Text = entries.Head.Text))
    for key, _ in varied |> List.filter (fst >> structural) do
        Require.fail "reduction.ranges" $"changes {key}. {advice}"
    { Structure = CellValues.fingerprint cells.Head
      Fixed = same |> List.map (fun (key, entries) -> key, entries.Head.Text) |> Map
      Varied =
        varied
        |> List.map (fun (key, entries) ->
            key, ((entries |> List.minBy _.Value).Value, (entries |> List.maxBy _.Value).Value))
        |> Map
      Currents = infinity, -infinity
      StatesOfCharge = infinity, -infinity }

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
    let cases = candidates reduction.Ranges |> List.map (setup >> bare)
    for cell, protocol in cases do
        Full.plan { options with FieldsAt = [] } cell protocol |> ignore
    cases, envelope (List.map fst cases)

[<Sealed>]
type private Trainer
    (options: Options, reduction: Reduction, setup: float list -> Cell * ProtocolStep list, report: Progress -> unit) =
    let cases, common = check options reduction setup
    let team, quiet = Options.team options, { options with FieldsAt = [] }
    let points = candidates reduction.Ranges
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
        equidistant reduction.Ranges count |> List.iter trainer.Learn
        if not reduction.Ranges.IsEmpty && reduction.Infill then
            trainer.Fill(trainer.Build 1.0, 4 * reduction.Ranges.Length)
        ReducedModel(trainer.Build 1.0)
    | None ->
        trainer.Points |> List.truncate (min 2 reduction.MaxRuns) |> List.iter trainer.Learn
        ReducedModel(improve 1.0)
