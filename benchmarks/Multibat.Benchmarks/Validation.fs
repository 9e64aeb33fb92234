/// Checks of accuracy that take too long for the tests.
module internal Multibat.Benchmarks.Validation

open System.IO
open System.Text.Json.Nodes
open Multibat.Api
open Multibat.Core

let sphere () : unit =
    for accurate in [ false; true ] do
        let errors =
            [ 5; 10; 20 ]
            |> List.map (fun radius -> (Multibat.Tests.Sphere.errors Options.defaults accurate radius)[1])
        let shown = errors |> List.map (fun error -> $"%+.2f{100.0 * error} %%") |> String.concat ", "
        printfn
            $"accurate_surfaces = {accurate}: {shown} at radii of 5, 10 and 20 voxels; \
              order %.2f{log (errors[0] / errors[2]) / log 4.0}"

/// The paper's anode is filled at constant current, then at constant voltage.
let charge () : unit =
    let cell =
        { Cell.create (Workflow.generate Options.defaults Generator.energyCell) with
            InitialStoichiometry = 0.05 }
    let protocol = Workflow.steps [ "Lithiate at 1C until 0.03 V"; "Hold at 0.03 V until C/20" ]
    let run, seconds = timed (fun () -> Workflow.simulate Options.defaults cell protocol)
    let fine = Workflow.simulate { Options.defaults with Tolerance = Options.defaults.Tolerance / 5.0 } cell protocol
    let between = voltageAt run
    let gap =
        fine.Steps
        |> List.filter (fun step -> step.Time >= run.Steps.Head.Time)
        |> List.map (fun step -> abs (float step.Voltage - between (float step.Time)))
        |> List.max
    printfn
        $"CC-CV at the paper's size: {run.Steps.Length} steps in %.0f{seconds} s, {run.Outcome.Reason}, \
          to %.0f{float (List.last run.Steps).Time} s; within %.3f{gap * 1e3} mV of {fine.Steps.Length} steps"

let binder () : unit =
    let case =
        Case.Parse
            $$"""electrode.image = '{{data "volumes/nmc_inpainter_128.tif"}}'
electrode.voxel_size_um = 0.398
electrode.labels = { pore = 0, active = 1, binder = 2 }
cell = { separator_um = 8, foil_um = 0.8, collector_um = 0.8, initial_state_of_charge = 1 }
materials = { active.preset = "nmc", electrolyte.preset = "carbonate", binder.porosity = 0.5 }
solver.tolerance_V = 2e-3
protocol.steps = ["Discharge at 1C until 3.5 V"]"""
    let run, seconds = timed (fun () -> prepare case |||> Workflow.simulate)
    let last = List.last run.Steps
    printfn
        $"Coated NMC at 1C: {run.Outcome.Reason} at %.4f{float last.Voltage} V after %.0f{float last.Time} s, \
          in {run.Steps.Length} steps and %.0f{seconds} s"

/// A generated full cell against the measured discharges in its BPX file. Nothing is fitted to them.
let pouch () : unit =
    let path = data "bpx/nmc_pouch_cell_BPX.json"
    let json = JsonNode.Parse(File.ReadAllText path)
    let whole (name: string) : float =
        json.["Parameterisation"].["Cell"].[name].GetValue<float>()
    let area = whole "Electrode area [m2]" * whole "Number of electrode pairs connected in parallel to make a cell"
    let cell =
        Case.Parse
            $$"""edition = 2
electrode.size = { x = 56, y = 56 }
counter_electrode = {}
materials.bpx = '{{path}}'
solver.tolerance_V = 1e-3"""
    for KeyValue(name, curve) in json["Validation"].AsObject() do
        let series (key: string) : float[] =
            [| for value in curve[key].AsArray() -> value.GetValue<float>() |]
        let load = Load.FromAmperesPerSquareMetre(-(series "Current [A]")[1] / area)
        let run = solve (cell.WithProtocol [ Instruction.Discharge(load).UntilVolts 2.7 ])
        let ending, between = float (List.last run.Steps).Time, voltageAt run
        // The first point is at rest. A point after the simulated cut-off counts against the cut-off voltage.
        let gaps =
            Array.map2
                (fun time measured -> between (min time ending) - measured)
                (series "Time [s]")
                (series "Voltage [V]")
            |> Array.tail
        let rms (values: float[]) : float =
            1e3 * sqrt (values |> Array.averageBy (fun gap -> gap * gap))
        let early, measured = rms gaps[.. gaps.Length * 9 / 10 - 1], Array.last (series "Time [s]")
        printfn
            $"{name}: %.1f{rms gaps} mV root mean square, %.1f{early} mV over the first nine tenths; \
              {run.Outcome.Reason} at %.0f{ending} s, measured until {measured} s"

/// Greedy training to the default tolerances over current and solid diffusivity, on the paper's cell.
let twoParameters () : unit =
    let options, cell, _ = prepare (Case.Load(inRepository "datasets/paper.toml"))
    let using = { options with TimeStep = Some 2.0<s> }
    let setup (values: float list) : Cell * ProtocolStep list =
        { cell with Cell.Materials.Active.Diffusivity = Property.constant values[1] },
        Workflow.steps [ $"Delithiate at {values[0]} A/m2 for 60 s" ]
    let ranges =
        [ { Name = "current"; Low = 2.5; High = 250.0 }
          { Name = "diffusivity"; Low = 3e-15; High = 3e-14 } ]
    let model, seconds = timed (fun () -> Workflow.reduce using (Reduction.over ranges) setup)
    printfn $"{model.History.Length} training runs and {model.Modes} modes, in %.0f{seconds} s"
    for run in model.History do
        for left in Option.toList run.Remaining do
            printfn $"  after {run.Values}: at most %.1e{left.Concentration} in c and %.1e{left.Potential} in φ"
    let unseen = [ [ 14.0; 2.2e-14 ]; [ 58.0; 4.4e-15 ]; [ 121.0; 1.3e-14 ]; [ 177.0; 2.7e-14 ]; [ 233.0; 5.6e-15 ] ]
    for values in unseen do
        let full, reduced =
            setup values ||> Workflow.simulate using, setup values ||> Workflow.simulateReduced using model
        let gap =
            List.map2 (fun (a: Step) (b: Step) -> abs (float (a.Voltage - b.Voltage))) full.Steps reduced.Steps
            |> List.max
        let estimate = reduced.Outcome.Estimate.Value
        printfn
            $"  {values[0]} A/m2 and {values[1]} m2/s: within %.4f{1e3 * gap} mV; \
              estimated %.1e{estimate.Concentration} in c and %.1e{estimate.Potential} in φ"
        reduced.Outcome.Warnings |> List.iter (printfn "    Warning: %s")
