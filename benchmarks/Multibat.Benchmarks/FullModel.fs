module internal Multibat.Benchmarks.FullModel

open System.IO
open Multibat.Api
open Multibat.Core

/// Our whole process against the linear solver alone of halfcell.py.
let baseline (case: string) () : unit =
    let table = fresh ".csv"
    let reference = execute "/usr/bin/python3" [ inRepository "benchmarks/halfcell.py"; inRepository case; table ]
    let solver = printed "linear_solver_s" reference
    let expected = File.ReadAllLines table |> Array.tail |> Array.map (fun line -> float (line.Split(',')[2]))
    printfn
        $"{case}: the baseline's linear solver takes %.1f{solver} s of %.0f{reference.Seconds} s, \
          in %.1f{reference.PeakBytes / 1e9} GB"
    // The thread counts take turns, so that both meet the same load from other machines on the host.
    let rounds =
        List.init 7 (fun _ ->
            [ for threads in [ 1; everyThread.Threads ] -> runTool case [ "--threads"; string threads ] ])
        |> List.transpose
        |> List.map (List.sortBy (fst >> _.Seconds))
    let (one, alone), (all, together) = rounds[0].Head, rounds[1].Head
    let slowest = rounds |> List.map (List.last >> fst >> _.Seconds)
    let gap = Array.map2 (fun a b -> abs (a - b)) expected (column "voltage_V" together) |> Array.max
    printfn
        $"  whole process: %.2f{all.Seconds} s (%.1f{solver / all.Seconds} times); \
          on one thread %.2f{one.Seconds} s (%.1f{solver / one.Seconds} times)"
    printfn $"  those are the best of 7; the worst took %.2f{slowest[1]} s and %.2f{slowest[0]} s"
    printfn
        $"  {everyThread.Threads} threads over one: %.2f{one.Seconds / all.Seconds} for the process, \
          %.2f{wallSeconds alone / wallSeconds together} for the run"
    printfn $"  %.0f{100.0 * (1.0 - wallSeconds together / all.Seconds)} %% of the process lies outside the run"
    // What the machine gives to threads that share nothing and never wait for each other.
    let apart () : float =
        Array.Parallel.init everyThread.Threads (fun _ -> (fst (runTool case [ "--threads"; "1" ])).Seconds)
        |> Array.max
    let limit = float everyThread.Threads * one.Seconds / List.min (List.init 3 (fun _ -> apart ()))
    printfn $"  as many one-thread processes side by side, best of 3: %.2f{limit}"
    let same = column "voltage_V" alone = column "voltage_V" together
    printfn $"  within %.4f{gap * 1e3} mV of the baseline; the same on one thread: {same}"
    let perVoxel = all.PeakBytes / printed "voxels" reference
    printfn $"  peak memory %.0f{all.PeakBytes / 1e6} MB, %.0f{perVoxel} bytes a voxel"

/// Iterations and time from 150,000 to 15 million voxels. The cell widens, so that it stays the same problem.
let scaling () : unit =
    for side in [ 32; 32; 100; 318 ] |> List.indexed do
        let cell = Cell.create (paperAnode { X = snd side; Y = snd side; Z = 100 })
        let run, seconds =
            timed (fun () ->
                Workflow.simulate
                    { Options.defaults with TimeStep = Some 0.5<s> }
                    cell
                    (Workflow.steps [ "Delithiate at 100 A/m2 for 3 s" ]))
        let voxels, work = float (Cell.shape cell).Count, run.Outcome
        if fst side > 0 then
            printfn
                $"%9.0f{voxels} voxels: {work.KrylovIterations} Krylov and {work.NewtonIterations} Newton \
                  iterations in 6 steps, %.0f{seconds / voxels / 6.0 * 1e9} ns a voxel and step with the set-up"

let wholeScan () : unit =
    let ended, results =
        runTool
            "benchmarks/measured_large.toml"
            [ "--set"; "electrode.crop={}"; "--set"; "protocol.steps=['Lithiate at 30 A/m2 for 30 s']" ]
    let voxels = 301.0 * 301.0 * 275.0
    let steps = (column "time_s" results).Length
    printfn
        $"The whole scan: {steps} steps in %.0f{ended.Seconds} s, in %.1f{ended.PeakBytes / 1e9} GB, \
          %.0f{ended.PeakBytes / voxels} bytes a voxel"

/// A small case's process, beside its solve.
let startUp () : unit =
    let sized =
        [ "electrode.size={x=40,y=40,z=40}"
          "reduction=false"
          "parameters.current=50"
          "output.fields_at_s=[]" ]
        |> List.collect (fun value -> [ "--set"; value ])
    for name, case, arguments in
        [ "stripping.toml, 4,500 voxels", "tests/reference/stripping.toml", []
          "110,000 voxels", "tests/reference/quickstart-1.toml", "--set" :: "edition=1" :: sized ] do
        let ended, results = List.init 3 (fun _ -> runTool case arguments) |> List.minBy (fst >> _.Seconds)
        printfn
            $"{name}: the process takes %.2f{ended.Seconds} s, of which the run %.2f{wallSeconds results} s; \
              the report takes %.2f{best 2 results.WriteReport} s once compiled"

/// Whole processes in turn with those of release 1, whose multibat.dll MULTIBAT_RELEASE names.
let againstRelease () : unit =
    match System.Environment.GetEnvironmentVariable "MULTIBAT_RELEASE" with
    | null -> printfn "Set MULTIBAT_RELEASE to the multibat.dll of release 1."
    | release ->
        for case, turns in [ "tests/reference/stripping.toml", 15; "benchmarks/full_cell.toml", 3 ] do
            let best =
                List.init turns (fun _ -> [ for program in [ release; tool ] -> runWith program case [] ])
                |> List.transpose
                |> List.map (List.minBy (fst >> _.Seconds))
            let whole, solve = best |> List.map (fst >> _.Seconds), best |> List.map (snd >> wallSeconds)
            printfn
                $"{case}, best of {turns}: %.2f{whole[1]} s against the release's %.2f{whole[0]} s \
                  (%.2f{whole[0] / whole[1]} times; the run alone %.2f{solve[0] / solve[1]} times)"

/// The cost of a step for each unknown in both schemes, on one thread and about as many unknowns.
let cutCost () : unit =
    let cost (name: string) (changes: string list) : float =
        let case =
            changes
            |> List.fold (fun (own: Case) -> own.Set) (Case.Load(inRepository "benchmarks/full_cell.toml"))
        let options, cell = case.Plan.First.OptionsFor(1, System.Threading.CancellationToken.None), Lab.CellOf case
        let layout, stages = Full.layOut options cell, Full.plan options cell (Lab.StepsOf case)
        let unknowns =
            Array.zip layout.Nodes (Chemistry.ofModel cell).Media
            |> Array.sumBy (fun (nodes, medium) -> nodes.Length * (if medium.Volume > 0.0 then 2 else 1))
        let steps = ref 0
        let count (reported: RunEvent) : unit =
            if reported.IsStepped then
                steps.Value <- steps.Value + 1
        let seconds =
            best 2 (fun () ->
                steps.Value <- 0
                Full.run { options with FieldsAt = [] } (cell, layout) stages None (Listener.Of count))
        let each = seconds / float unknowns / float steps.Value
        printfn $"{name}: {unknowns} unknowns, {steps.Value} steps, %.0f{each * 1e9} ns for each unknown and step"
        each
    let voxels, cut = cost "Voxels" [], cost "Cut cells" [ "edition=2"; "solver.cell_size_um=1.5" ]
    printfn $"Cut cells cost %.2f{cut / voxels} times as much"

/// A reduced run, with its estimate, against a full one on the paper's cell.
let reduced (size: Shape) () : unit =
    let case = Case.Load(inRepository "datasets/paper.toml").Set $"electrode.size={{x={size.X},y={size.Y},z={size.Z}}}"
    let options, cell, _ = prepare case
    let setup (values: float list) : Cell * ProtocolStep list =
        cell, Workflow.steps [ $"Delithiate at {values[0]} A/m2 for 60 s" ]
    let modelled (values: float list) : CellModel * ProtocolStep list =
        CellModel.ofCell cell, snd (setup values)
    let solves = ResizeArray<float>()
    let note (progress: Training.Progress) : unit =
        match progress with
        | Training.Learnt(_, seconds) -> solves.Add seconds
        | _ -> ()
    let model, total =
        timed (fun () ->
            Training.train options (case.Plan.First.Reduction, None) modelled note (Training.unsaved options))
    let full = Seq.average solves
    let online =
        model.History
        |> List.averageBy (fun run -> best 5 (fun () -> setup run.Values ||> Workflow.simulateReduced options model))
    printfn
        $"{(Cell.shape cell).Count} voxels, at the three training currents: a full run takes %.1f{full} s, \
          a reduced one %.1f{online * 1e3} ms (%.0f{full / online} times)"
    printfn
        $"  building takes %.1f{total - Seq.sum solves} s beyond the runs, \
          %.2f{(total - Seq.sum solves) / full} of one; {model.Modes} modes, {model.SampledFaces} faces"

/// One thread against all, on the 120 steps of the paper's experiment.
let threads () : unit =
    let seconds (count: int) : float =
        (fst (
            runTool
                "datasets/paper.toml"
                [ "--set"; "reduction=false"; "--set"; "parameters.current=100"; "--threads"; string count ]
        ))
            .Seconds
    let best =
        List.init 3 (fun _ -> List.map seconds [ 1; everyThread.Threads ])
        |> List.transpose
        |> List.map List.min
    printfn
        $"The whole process, best of 3: %.1f{best[0]} s on one thread, \
          %.1f{best[1]} s on {everyThread.Threads} (%.2f{best[0] / best[1]} times)"
