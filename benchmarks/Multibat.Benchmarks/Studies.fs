module internal Multibat.Benchmarks.Studies

open System.IO
open Multibat.Api
open Multibat.Core

/// The whole process of a sweep on a stored model, against its solves alone on as many threads.
let sweep (file: string) (changes: string list) () : unit =
    let case = changes |> List.fold (fun (case: Case) -> case.Set) (Case.Load(inRepository file))
    let path = fresh ".model"
    let model = Lab.ReduceAsync(case).Result
    model.Save path
    let options, cell, _ = prepare case
    let solve (current: float) : Outcome =
        let step = Protocol.delithiate (Current.Density(current * 1.0<A / m^2>)) |> Protocol.lasting 60.0<s>
        Workflow.streamReduced { options with Threads = 1 } model.Model cell [ step ] ignore
    solve 50.0 |> ignore
    // Every tenth run stands for the solves of all.
    let _, tenth = timed (fun () -> everyThread.Map(1000, (fun k -> solve (2.5 + 97.5 * float k / 999.0))))
    for count in [ 1000; 10000 ] do
        let ended, results =
            runTool
                file
                [ yield! [ "--model"; path ]
                  for change in $"sweep.parameters.current.count={count}" :: changes do
                      yield! [ "--set"; change ] ]
        let report, solves = FileInfo(Path.Combine(results.Folder, "report.html")).Length, tenth * float count / 1000.0
        printfn
            $"{count} runs: %.1f{ended.Seconds} s, %.2f{ended.Seconds / solves} times their solves; \
              peak memory %.0f{ended.PeakBytes / 1e6} MB; report %.2f{float report / 1e6} MB"

/// The peak memory of one run, as its protocol is repeated ever more often.
let repeats () : unit =
    let steps = "protocol.steps=['Lithiate at 2C for 1 s', 'Delithiate at 2C for 1 s']"
    for count in [ 1_000; 10_000; 100_000 ] do
        let changes = [ steps; $"protocol.repeat={count}"; "solver.time_step_s=1"; "electrode.size={x=6,y=6,z=6}" ]
        let ended, _ =
            runTool "tests/faults/runs/array-of-tables.toml" (changes |> List.collect (fun set -> [ "--set"; set ]))
        printfn $"{count} repeats: %.1f{ended.Seconds} s, peak memory %.0f{ended.PeakBytes / 1e6} MB"

let trainingMemory () : unit =
    let ended, _ = runTool "datasets/paper.toml" []
    printfn $"datasets/paper.toml takes %.0f{ended.Seconds} s, in %.2f{ended.PeakBytes / 1e9} GB"

/// The ways to sample the faces, each at several tolerances, on three anodes of 40³ voxels.
let hyperReduction () : unit =
    let anode (seed: int) : HyperReduction -> float -> float * float * float =
        let case =
            Case.Load(inRepository "tests/reference/quickstart-1.toml").WithEdition(1).Set
                "electrode.size={x=40,y=40,z=40}"
        let options, cell, _ = prepare (case.With("electrode.seed", seed))
        let using = { options with TimeStep = Some 1.0<s>; FieldsAt = [] }
        let setup (values: float list) : Cell * ProtocolStep list =
            cell, Workflow.steps [ $"Delithiate at {values[0]} A/m2 for 60 s" ]
        let tests =
            [ for current in [ 4.0; 17.0; 36.0; 63.0; 91.0 ] -> current, setup [ current ] ||> Workflow.simulate using ]
        fun method tolerance ->
            let settings =
                { Reduction.over [ { Name = "current"; Low = 2.5; High = 100.0 } ] with
                    Training = Some 5
                    Infill = false
                    HyperReduction = method
                    PotentialTolerance = tolerance }
            let model = Workflow.reduce using settings setup
            let run (current: float) : Run =
                setup [ current ] ||> Workflow.simulateReduced { using with Threads = 1 } model
            let gap (current: float, full: Run) : float =
                match run current with
                | reduced when reduced.Outcome.Stop = Stop.Failed -> infinity
                | reduced ->
                    full.Steps
                    |> List.map (fun step -> abs (float step.Voltage - voltageAt reduced (float step.Time)))
                    |> List.max
            let active = model.Trained.Primary.Sites.Patches[0]
            List.max (List.map gap tests), float (active.Last - active.First), best 50 (fun () -> run 50.0)
    let anodes = List.map anode [ 1..3 ]
    for method in System.Enum.GetValues<HyperReduction>() do
        for tolerance in [ 1e-2; 1e-3; 1e-4 ] do
            let gaps, faces, seconds = anodes |> List.map (fun measure -> measure method tolerance) |> List.unzip3
            printfn
                $"%-12O{method} potential_tolerance %.0e{tolerance}: %.4f{1e3 * List.min gaps} to \
                  %.4f{1e3 * List.max gaps} mV, %.0f{List.average faces} active faces, \
                  %.1f{1e3 * List.average seconds} ms"
