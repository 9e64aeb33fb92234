// Section 3.2 of the paper on datasets/paper.toml: 3 training runs, 10 random test currents and 100 estimates.
// It draws the paper's figures and prints its table of times. With --greedy it also trains greedily, in at most
// 8 runs, to a tenth of the paper's errors, and with --nested it also tries the paper's own estimate. It takes about
// ten minutes on two cores, and with --small seconds.
#load "Common.fsx" "Figures.fsx"

open System
open System.Collections.Concurrent
open Multibat.Api
open Multibat.Core
open Common
open Figures

let case =
    if small then
        (example "paper").WithSize(20, 20, 24).WithPlating { Plating.paper with Intensity = 0.04e12<1 / m^2> }
    else
        example "paper"
let cell = Cell.create (Lab.Generate case)
let low, high = if small then 0.5, 50.0 else 2.5, 250.0
let options = { Options.defaults with TimeStep = Some(if small then 2.0<s> else 0.5<s>) }
let protocol (current: float) : ProtocolStep list =
    [ Protocol.delithiate (Current.Density(current * 1.0<A / m^2>)) |> Protocol.lasting 60.0<s> ]

let timed (work: unit -> 'T) : 'T * float =
    let clock = Diagnostics.Stopwatch.StartNew()
    let result = work ()
    result, clock.Elapsed.TotalSeconds

let settings = Reduction.over [ { Name = "parameters.current"; Low = low; High = high } ]
let train (reduction: Reduction) : ReducedModel * float =
    timed (fun () ->
        Workflow.train options reduction (CellModel.ofCell cell) (fun value -> protocol (value "parameters.current")))

let models =
    let asked (flag: string) : bool =
        Array.contains flag (Environment.GetCommandLineArgs())
    let three = { settings with Training = Some 3; Tolerance = 2e-4; PotentialTolerance = 2e-3 }
    [ "3 runs", train three
      if asked "--greedy" then
          "greedy", train { settings with MaxRuns = 8; Tolerance = 4.8e-5; PotentialTolerance = 4.5e-4 }
      if asked "--nested" then
          "nested", train { three with Estimator = Estimator.Nested; Infill = false } ]

/// A run on a thread of its own. Its snapshots go to each reader in turn, so that few are in memory at a time.
let start (readers: int) (run: (RunEvent -> unit) -> Outcome) : Threading.Tasks.Task<Step list> * Snapshot seq list =
    let queues, steps = List.init readers (fun _ -> new BlockingCollection<Snapshot>(1)), ResizeArray<Step>()
    let work () : Step list =
        try
            run (function
                | RunEvent.Stepped step -> steps.Add step
                | RunEvent.Sampled snapshot -> queues |> List.iter _.Add(snapshot)
                | RunEvent.Profiled _ -> ())
            |> ignore
            List.ofSeq steps
        finally
            queues |> List.iter _.CompleteAdding()
    Threading.Tasks.Task.Factory.StartNew(work, Threading.Tasks.TaskCreationOptions.LongRunning),
    queues |> List.map _.GetConsumingEnumerable()

/// The full run's steps, and for each model its steps and true errors over all time steps.
let compare (current: float) : Step list * (Step list * FieldErrors) list =
    let watched =
        { options with
            FieldsAt = [ options.TimeStep.Value .. options.TimeStep.Value .. 60.0<s> ] }
    let full, references = start models.Length (Workflow.stream watched cell (protocol current))
    let against (_, (model: ReducedModel, _)) (reference: Snapshot seq) : Async<Step list * FieldErrors> =
        async {
            let steps, snapshots = start 1 (Workflow.streamReduced watched model cell (protocol current))
            let errors = Workflow.errors reference snapshots.Head
            return steps.Result, errors
        }
    let found = List.map2 against models references |> Async.Parallel |> Async.RunSynchronously
    full.Result, List.ofArray found

let random = Random 2017
let tests =
    List.init (if small then 3 else 10) (fun _ -> Math.Round(low + (high - low) * random.NextDouble(), 1))
    |> List.sort
    |> List.map (fun current -> current, compare current)
let estimate (model: ReducedModel) (current: float) : FieldErrors =
    (Workflow.simulateReduced options model cell (protocol current)).Outcome.Estimate.Value

for k, (name, (model, _)) in List.indexed models do
    let estimates =
        List.init 100 (fun i -> low + (high - low) * float i / 99.0)
        |> List.map (fun current -> current, estimate model current)
    let gap (full: Step list) (reduced: Step list) : float =
        List.map2 (fun (a: Step) (b: Step) -> float (abs (a.Voltage - b.Voltage))) full reduced |> List.max
    printfn $"{name}: {model.History.Length} training runs, {model.Modes} modes, {model.SampledFaces} faces"
    printfn
        $"  voltage within \
          %.4f{1e3 * (tests |> List.map (fun (_, (full, found)) -> gap full (fst found[k])) |> List.max)} mV"
    let field (symbol: string) (colour: int) (pick: FieldErrors -> float) : Series list =
        let errors = tests |> List.map (fun (current, (_, found)) -> current, pick (snd found[k]))
        let ratios = errors |> List.map (fun (current, error) -> pick (estimate model current) / error)
        printfn
            $"  error in {symbol} at most %.2e{errors |> List.map snd |> List.max}; \
              the estimate is %.2f{List.min ratios} to %.2f{List.max ratios} times it, \
              and at most %.2e{estimates |> List.map (snd >> pick) |> List.max} over 100 currents"
        [ { Name = $"{symbol}, estimated"
            Mark = Line
            Colour = colour
            Points = estimates |> List.map (fun (current, found) -> current, pick found) }
          { Name = $"{symbol}, true"; Mark = Dots; Colour = colour; Points = errors } ]
    let file = if k = 0 then "paper-errors" else $"paper-errors-{name}"
    save
        (output file + ".svg")
        ("Current density (A/m²)", "Relative error")
        true
        (field "c" 0 _.Concentration @ field "φ" 1 _.Potential)

let curves (file: string) (label: string) (value: Step -> float) : unit =
    let points (steps: Step list) : (float * float) list =
        steps |> List.map (fun step -> float step.TransferredCharge / 3.6e-6, value step)
    [ for k, (current, (full, found)) in List.indexed tests do
          { Name = $"{current} A/m²"; Mark = Line; Colour = k; Points = points full }
          { Name = ""
            Mark = Dots
            Colour = k
            Points = fst found.Head |> List.chunkBySize 5 |> List.map List.last |> points } ]
    |> save (output file + ".svg") ("Transferred charge (nAh); lines are full runs, dots reduced ones", label) false

curves "paper-voltage" "Voltage (V)" (_.Voltage >> float)
curves "paper-concentration" "Mean concentration (mol/m³)" (_.MeanActiveConcentration >> float)

let model, training = snd models.Head
let middle = protocol (0.5 * (low + high))
let full = snd (timed (fun () -> Workflow.simulate options cell middle))
let reduced =
    List.init 9 (fun _ -> snd (timed (fun () -> Workflow.simulateReduced options model cell middle)))
    |> List.sort
    |> List.item 4
printfn
    $"A full run takes %.1f{full} s, a reduced one %.1f{1e3 * reduced} ms (%.0f{full / reduced} times), \
      and training %.1f{training} s with its 3 runs."
printfn "simulations  without reduction  with reduction  speed-up"

for count in [ 4; 5; 10; 50; 100 ] do
    let without, using = float count * full, training + float (count - 3) * reduced
    printfn $"%11d{count}  %15.0f{without} s  %12.0f{using} s  %8.1f{without / using}"
