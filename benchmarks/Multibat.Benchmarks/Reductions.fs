/// Reduced models on ordinary studies, side by side with the full model.
module internal Multibat.Benchmarks.Reductions

open System
open Multibat.Api
open Multibat.Core

/// A graphite half cell with the presets, whose coefficients vary.
let private anode (side: int) (changes: string list) : Case =
    [ $"electrode={{size={{x={side},y={side},z=50}},voxel_size_um=1,solid_fraction=0.62,particle_radius_um=4.5}}"
      "cell={separator_um=12,initial_stoichiometry=0.1}"
      "materials={active={preset='graphite'},electrolyte={preset='carbonate'}}"
      "materials.separator={porosity=0.47,transport_efficiency=0.32}"
      "solver.cell_size_um=2"
      "parameters.rate=2"
      yield! changes ]
    |> List.fold (fun (case: Case) -> case.Set) (Case.Parse "edition = 2")

/// One point of a study on both models, and their seconds.
type private Pair = { Reduced: Solution; Full: Solution; Seconds: float * float }

/// Trains, and gives the seconds of that and of its runs alone.
let private train (case: Case) : ReducedModel * float * float =
    let setup, solves = case.Plan.First, ResizeArray<float>()
    let electrodes = setup.Build(Options.defaults, ignore)
    let at (values: float list) : CellModel * ProtocolStep list =
        let own = case.Plan.Training(0, setup.Reduction.Ranges, values)
        own.CellOf electrodes, List.ofSeq own.Protocol
    let note (progress: Training.Progress) : unit =
        match progress with
        | Training.Learnt(_, seconds) -> solves.Add seconds
        | _ -> ()
    let options = setup.OptionsFor(Environment.ProcessorCount, Threading.CancellationToken.None)
    let model, seconds =
        timed (fun () ->
            Training.train options (setup.Reduction, Option.ofObj setup.Goal) at note (Training.unsaved options))
    model, seconds, Seq.sum solves

/// Random points inside the ranges, each on one thread.
let private unseen (case: Case) (model: ReducedModel) (count: int) : Pair[] =
    let ranges, random, electrodes = model.Reduction.Ranges, Random 1, case.Plan.First.Build(Options.defaults, ignore)
    let points =
        Array.init count (fun _ ->
            [ for range in ranges -> range.Low + random.NextDouble() * (range.High - range.Low) ])
    let both (k: int) : Pair =
        let own = case.Plan.Training(0, ranges, points[k])
        let cell, options =
            own.CellOf electrodes, { own.OptionsFor(1, Threading.CancellationToken.None) with FieldsAt = [] }
        // A sweep pays for compiling the reduced model's code only once.
        if k < everyThread.Threads then
            Workflow.solveReduced options model cell own.Protocol |> ignore
        let clock = Diagnostics.Stopwatch.StartNew()
        let full = Workflow.solve options cell own.Protocol
        let between = clock.Elapsed.TotalSeconds
        let reduced = Workflow.solveReduced options model cell own.Protocol
        { Reduced = reduced
          Full = full
          Seconds = clock.Elapsed.TotalSeconds - between, between }
    everyThread.Map(count, both)

/// The gaps in a column at the reduced run's steps. Each protocol step's times count from its own start.
let private gaps (column: string) (pair: Pair) : float[] =
    let stretches (solution: Solution) : (int * (float * float)[])[] =
        let steps = Array.ofList solution.Run.Steps
        Array.zip steps (solution[column])
        |> Array.groupBy (fst >> _.ProtocolStep)
        |> Array.map (fun (index, rows) ->
            let start =
                steps
                |> Array.tryFindBack (fun step -> step.ProtocolStep < index)
                |> Option.fold (fun _ step -> float step.Time) 0.0
            index, rows |> Array.map (fun (step, value) -> float step.Time - start, value))
    let full = Map(stretches pair.Full)
    [| for index, rows in stretches pair.Reduced do
           for known in full.TryFind index |> Option.filter (fun known -> known.Length > 1) |> Option.toList do
               let between = MathNet.Numerics.Interpolate.Linear(Array.map fst known, Array.map snd known)
               for time, value in rows do
                   if time <= fst (Array.last known) then
                       abs (value - between.Interpolate time) |]

let private voltageGap (pair: Pair) : float =
    gaps "voltage_V" pair |> Array.fold max 0.0

let private onsetGap (pair: Pair) : float =
    Option.map2
        (fun (a: PlatingOnset) b -> abs (a.StateOfCharge - b.StateOfCharge))
        pair.Reduced.Run.Outcome.Onset
        pair.Full.Run.Outcome.Onset
    |> Option.defaultValue 0.0

let private warns (pair: Pair) : bool =
    pair.Reduced.Run.Outcome.Warnings.Length > pair.Full.Run.Outcome.Warnings.Length

let private describe (name: string) (model: ReducedModel, seconds: float, solves: float) (pairs: Pair[]) : unit =
    let reduced, full = pairs |> Array.averageBy (_.Seconds >> fst), pairs |> Array.averageBy (_.Seconds >> snd)
    printfn
        $"{name}: {model.History.Length} training runs of %.1f{solves} s in all, building %.1f{seconds - solves} s; \
          a run %.3f{reduced} s against %.2f{full} s; errors up to \
          %.2f{1e3 * Array.max (Array.map voltageGap pairs)} mV \
          and %.2f{100.0 * Array.max (Array.map onsetGap pairs)} points; \
          {(Array.filter warns pairs).Length} of {pairs.Length} warn"

let private rateAndTemperature = "reduction.ranges={'parameters.rate'=[1,4],'cell.temperature_K'=[278,316]}"

/// The whole process of the map's 400 runs, against 400 times the mean of 8 full ones.
let onsetMap () : unit =
    let case = Case.Load(inRepository "datasets/onset-map.toml").Set("solver.cell_size_um=1")
    let model, _, _ as trained = train case
    let pairs = unseen case model 8
    describe "Onset map" trained pairs
    let ended, _ = runTool "datasets/onset-map.toml" [ "--set"; "solver.cell_size_um=1" ]
    let full = 400.0 * Array.averageBy (_.Seconds >> snd) pairs / float everyThread.Threads
    printfn $"The study takes %.0f{ended.Seconds} s, and its full runs %.0f{full} s: %.1f{full / ended.Seconds} times"

/// The quick start of release 1.
let quickStart () : unit =
    let case = Case.Load(inRepository "tests/reference/quickstart-1.toml")
    let model, _, _ as trained = train case
    describe "Quick start" trained (unseen case model 6)

let plating () : unit =
    let case =
        anode
            20
            [ "cell.surface_plating=true"
              "materials.lithium.reversibility=0.65"
              "protocol.steps=['Lithiate at {rate}C until -0.01 V', 'Hold at -0.01 V for 5 minutes', 'Rest for \
               10 minutes']"
              "reduction.ranges={'parameters.rate'=[2,4],'cell.temperature_K'=[288,308]}" ]
    let model, _, _ as trained = train case
    let pairs = unseen case model 12
    describe "Plating" trained pairs
    for column in [ "plated_lithium_mol"; "dead_lithium_mol" ] do
        let most = pairs |> Seq.collect (fun pair -> pair.Full[column]) |> Seq.max
        printfn $"  {column}: %.2f{100.0 * Array.max (Array.collect (gaps column) pairs) / most} %% of the largest"
    let volts = Array.collect (gaps "voltage_V") pairs
    printfn
        $"  voltage: %.2f{1e3 * sqrt (Array.averageBy (fun gap -> gap * gap) volts)} mV root mean square over \
          the steps, \
          {(Array.filter ((<) 1e-3) volts).Length} of {volts.Length} steps above 1 mV"
    // Where the last of the film strips, two runs whose steps differ are apart by the error of those steps.
    describe "  in the same steps of 1 s" trained (unseen (case.Set "solver.time_step_s=1") model 12)
    let finer = unseen (case.Set "solver.tolerance_V=2e-5") model 4
    let own = Array.map2 (fun fine pair -> voltageGap { fine with Reduced = pair.Full }) finer pairs[..3]
    printfn $"  the full model is up to %.2f{1e3 * Array.max own} mV from itself at a tenth of its step tolerance"

let private studies: (string * string list) list =
    let rate, charge =
        "reduction.ranges={'parameters.rate'=[0.5,3]}", "protocol.steps=['Lithiate at {rate}C for 10 minutes']"
    let onset = "protocol.steps=['Lithiate at {rate}C until plating']"
    [ "Onset over rate", [ onset; "reduction.ranges={'parameters.rate'=[1,5]}" ]
      "Onset over rate and temperature", [ onset; rateAndTemperature ]
      "CC-CV", [ "protocol.steps=['Lithiate at {rate}C until 0.03 V','Hold at 0.03 V for 5 minutes']"; rate ]
      "Pulse", [ "protocol.steps=['Lithiate at {rate}C for 30 s','Rest for 60 s']"; rate ]
      "Diffusivity", [ charge; "reduction.ranges={'materials.active.diffusivity'=[5e-15,1e-13]}" ]
      "Rate constant", [ charge; "reduction.ranges={'materials.active.rate_constant'=[2e-4,2e-3]}" ]
      "State of charge", [ charge; "reduction.ranges={'cell.initial_stoichiometry'=[0.05,0.4]}" ]
      "Delithiation",
      [ "cell.initial_stoichiometry=0.8"
        "protocol.steps=['Delithiate at {rate}C for 10 minutes']"
        rate ]
      "SEI", [ charge; "materials.sei.model='reaction-limited'"; rate ]
      "Heat",
      [ charge
        "cell.area_m2=0.1"
        "thermal={heat_transfer_coefficient=10,heat_capacity_J_K=20,cooling_area_m2=0.005}"
        rate ]
      "Porous counter electrode",
      [ "counter_electrode.model='porous'"
        "materials.counter_active.preset='nmc'"
        "protocol.steps=['Charge at {rate}C for 5 minutes']"
        rate ]
      "Guarded charge",
      [ "protocol.steps=['Lithiate at {rate}C keeping plating overpotential above 10 mV until 70 % SOC']"
        "reduction.ranges={'parameters.rate'=[2,6]}" ] ]

let twelveStudies () : unit =
    let all =
        [| for name, changes in studies do
               let case = anode 16 changes
               let model, _, _ as trained = train case
               let pairs = unseen case model 25
               describe name trained pairs
               yield! pairs |]
    let errs (pair: Pair) : bool =
        not (warns pair) && (voltageGap pair > 2e-3 || onsetGap pair > 0.01)
    printfn
        $"{(Array.filter warns all).Length} of {all.Length} warn; \
          {(Array.filter errs all).Length} without a warning err by over twice the tolerance"
