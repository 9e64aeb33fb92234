/// Cases as users write them, for FsCheck to draw. The benchmark `robustness` runs 2,000 of them.
module internal Multibat.Tests.OrdinaryCases

open System.IO
open FsCheck
open FsCheck.FSharp
open Multibat.Api
open Multibat.Core

/// A cell's text, and the voltages between which it is cycled.
type private SomeCell = { Text: string list; Low: float; High: float; Plates: bool }

let private between (low: float) (high: float) : Gen<float> =
    Gen.choose (0, 100)
    |> Gen.map (fun place -> System.Math.Round(low + (high - low) * float place / 100.0, 4))

let private sometimes (inTen: int) (lines: string list) : Gen<string list> =
    Gen.frequency [ inTen, Gen.constant lines; 10 - inTen, Gen.constant [] ]

let private electrode (table: string) (fromFile: bool) : Gen<string list> =
    gen {
        let! seed = Gen.choose (1, 999)
        let! depth = Gen.choose (10, 24)
        let! kind, low, high = Gen.elements [ "energy-cell", 0.55, 0.7; "power-cell", 0.4, 0.52 ]
        let! fraction = between low high
        let! radius = between 4.0 5.0
        return
            [ $"{table}.seed = {seed}"
              $"{table}.voxel_size_um = 2"
              if fromFile then
                  $"{table}.size = {{ x = 6, y = 6 }}"
                  $"{table}.particle_radius_um = {radius}"
                  $"{table}.solid_fraction = {min 0.62 (fraction + 0.1)}"
              else
                  $"{table}.size = {{ x = 6, y = 6, z = {depth} }}"
                  $"{table}.generator = '{kind}'"
                  $"{table}.solid_fraction = {fraction}"
                  $"{table}.particle_radius_um = {radius}" ]
    }

let private cell (files: string list) : Gen<SomeCell> =
    let carbonate = "materials.electrolyte.preset = 'carbonate'"
    let separator = "materials.separator = { porosity = 0.47, transport_efficiency = 0.32 }"
    let preset (name: string) : string list =
        [ $"materials.active.preset = '{name}'"; carbonate; separator ]
    let kinds =
        [ false, [], false, 0.02, 1.0
          false, preset "graphite", false, 0.01, 1.0
          false, preset "nmc", false, 3.0, 4.2
          false, preset "graphite", true, 3.0, 4.15 ]
    let ofFile (path: string) : (bool * string list * bool * float * float) list =
        let named, isLfp = $"materials.bpx = '{path}'", (Path.GetFileName path).StartsWith "lfp"
        // At a radius that voxels resolve, these values give LFP the times of its own particles.
        let scaled (table: string) : string list =
            [ if isLfp then
                  $"materials.{table} = {{ diffusivity = 4.4e-15, rate_constant = 1.1e-6 }}" ]
        [ true, named :: scaled "counter_active", true, (if isLfp then 2.0 else 3.0), (if isLfp then 3.65 else 4.2)
          true, [ named ], false, 0.01, 1.0
          true,
          [ named; "materials.bpx_electrode = 'positive'" ] @ scaled "active",
          false,
          3.0,
          (if isLfp then 3.8 else 4.2) ]
    gen {
        let! fromFile, materials, isFull, low, high =
            Gen.oneof [ Gen.elements kinds; Gen.elements (List.collect ofFile files) ]
        let! working = electrode "electrode" fromFile
        let! counter = if isFull then electrode "counter_electrode" fromFile else Gen.constant []
        return
            { Text = materials @ working @ counter
              Low = low
              High = high
              Plates = isFull || low < 1.0 }
    }

let private protocol (cell: SomeCell) : Gen<string> =
    gen {
        let! rate = Gen.elements [ "C/20"; "C/10"; "C/5"; "C/2"; "1C"; "2C"; "3C"; "4C"; "6C"; "8C" ]
        let! back = Gen.elements [ "C/5"; "C/2"; "1C"; "2C" ]
        let! (go, far), (turn, near) =
            Gen.elements
                [ ("Charge", cell.High), ("Discharge", cell.Low); ("Discharge", cell.Low), ("Charge", cell.High) ]
        let! held = between cell.Low cell.High
        let! seconds = Gen.elements [ 10; 30; 60 ]
        let fill = if cell.Low < 1.0 then $"Lithiate at {rate}" else $"Charge at {rate}"
        let full = if cell.Low < 1.0 then cell.Low else cell.High
        let there, again = $"'{go} at {rate} until {far} V'", $"'{turn} at {back} until {near} V'"
        let hold = $"'Hold at {far} V until C/20'"
        return!
            Gen.elements
                [ $"{there}, 'Rest for 10 minutes', {again}"
                  $"{there}, {hold}, 'Rest for 5 minutes'"
                  $"'Hold at {held} V for {seconds} s', 'Rest for 1 minute'"
                  $"'Hold at {far} V for 1 hour or until C/20', {again}"
                  $"{{ repeat = 3, steps = ['{go} at {rate} for {seconds} s or until {far} V', 'Rest for 40 s', \
                    '{turn} at {rate} for 10 s or until {near} V'] }}"
                  $"{{ repeat = 4, steps = ['{go} at {back} for 10 minutes or until {far} V', \
                    'Rest for 30 minutes'] }}, {again}"
                  $"{{ repeat = 2, steps = [{there}, {hold}, {again}] }}"
                  $"'{go} at {rate} for {seconds} s', 'Rest for 1 minute'"
                  if cell.Plates then
                      $"'{fill} until plating or until {full} V', 'Rest for 5 minutes', {again}, {there}" ]
    }

/// Whole case files. `files` are BPX files.
let texts (files: string list) : Gen<string> =
    gen {
        let! own = cell files
        let! edition, solver =
            Gen.elements
                [ 1, []
                  1, []
                  1, [ "solver.accurate_surfaces = true" ]
                  1, [ "solver.scheme = 'cut-cell'" ]
                  2, [ "electrode.oversampling = 1" ]
                  2, [ "solver.scheme = 'voxel'" ] ]
        let! kelvin = Gen.oneof [ Gen.constant 298.15; between 253.0 333.0 ]
        let! charge = Gen.oneof [ Gen.elements [ 0.0; 1.0 ]; between 0.0 1.0; between 0.0 1.0 ]
        let! films = sometimes (if own.Plates then 3 else 0) [ "cell.surface_plating = true" ]
        let! metal =
            sometimes
                (if own.Plates then 1 else 0)
                [ "electrode.plating = { intensity_per_um2 = 0.02, radius_um = 3 }" ]
        let! step = Gen.elements [ 20; 60; 300 ]
        let! fixedSteps = sometimes 2 [ $"solver.time_step_s = {step}" ]
        let! steps = protocol own
        return
            [ $"edition = {edition}"
              yield! own.Text @ solver @ films @ metal @ fixedSteps
              $"cell.temperature_K = {kelvin}"
              $"cell.initial_state_of_charge = {charge}"
              $"protocol.steps = [{steps}]" ]
            |> String.concat "\n"
    }

/// The same ones for a seed.
let sample (files: string list) (seed: uint64) (count: int) : string[] =
    Gen.sampleWithSeed (Rnd seed) 10 count (texts files)

/// The same with porous electrodes, heat, films, silicon and a concentrated electrolyte, each in some of them.
let sampleWithLaws (files: string list) (seed: uint64) (count: int) : string[] =
    gen {
        let! text = texts files
        let isBare, plates = not (text.Contains "electrode.plating"), text.Contains "surface_plating"
        let! porous = sometimes (if isBare then 4 else 0) [ "electrode.model = 'porous'" ]
        let! opposite =
            sometimes (if text.Contains "counter_electrode" then 4 else 0) [ "counter_electrode.model = 'porous'" ]
        let! law =
            Gen.elements [ "'reaction-limited'"; "'solvent-diffusion'"; "'reaction-limited', exchange_current = 1e-5" ]
        let! film = sometimes 4 [ $"materials.sei = {{ model = {law} }}" ]
        let! dead =
            sometimes
                (if plates then 7 else 0)
                [ "materials.lithium = { reversibility = 0.65, nucleation_overpotential_V = 0.01 }" ]
        let! heat =
            sometimes
                3
                [ "cell.area_m2 = 0.1"
                  "thermal = { heat_transfer_coefficient = 20, heat_capacity_J_K = 45, cooling_area_m2 = 0.004 }" ]
        let! silicon =
            sometimes
                (if plates && not (text.Contains "bpx") then 6 else 0)
                [ "electrode.blend.silicon = { share = 0.05, particle_radius_um = 3.2 }" ]
        let! salt =
            sometimes (if text.Contains "electrolyte.preset" then 0 else 3) [ "materials.electrolyte.preset = 'gen2'" ]
        return String.concat "\n" (text :: porous @ opposite @ film @ dead @ heat @ silicon @ salt)
    }
    |> Gen.sampleWithSeed (Rnd seed) 10 count

/// What became of a case.
type Verdict =
    | Completes
    | StopsAtBound of string
    | Refused of string
    | Fault of string

/// A run crawls above so many Newton iterations for each of its protocol steps, beyond those of its fixed steps.
let private mostIterations, mostPerFixedStep = 8000, 12

/// Runs a case, and checks its bounds and its lithium.
let judge (text: string) : Verdict =
    try
        let case = Case.Parse text
        let options = case.Plan.First.OptionsFor(1, System.Threading.CancellationToken.None)
        let model, protocol = case.Plan.First.CellOf(case.Plan.First.Build(options, ignore)), Lab.StepsOf case
        let solution, cell, chemistry =
            Workflow.solve options model protocol, Resolution.seenBy model, Chemistry.ofModel model
        let run, own = solution.Run, chemistry.Materials |> Array.filter (fun material -> material.Side = 0)
        let volume, voxel = own |> Array.sumBy _.Volume, chemistry.VoxelSize ** 3.0
        let held (step: Step) (lost: float) : float =
            Constants.Faraday
            * (float step.MeanActiveConcentration * volume * voxel + float step.PlatedLithium + lost)
            + float step.TransferredCharge
        let lithium (material: Active) : float =
            material.InitialStoichiometry * float material.Material.MaxConcentration * material.Volume * voxel
        let start = Constants.Faraday * (Array.sumBy lithium own + (Rating.ofModel model).InitialMetal)
        let gap =
            Array.map2 (+) solution["dead_lithium_mol"] solution["sei_lithium_mol"]
            |> Seq.fold2 (fun most step lost -> max most (abs (held step lost - start))) 0.0 run.Steps
        let passed = run.Steps |> List.fold (fun most step -> max most (abs (float step.TransferredCharge))) 0.0
        let isInside (slice: Slice) : bool =
            not (float slice.ActiveConcentration < 0.0 || float slice.ElectrolyteConcentration <= 0.0)
        let allowed =
            mostIterations * protocol.Count
            + (if options.TimeStep.IsSome then mostPerFixedStep * run.Steps.Length else 0)
        match run.Outcome.Stop with
        | Stop.Failed
        | Stop.LimitNotReached ->
            Fault $"{run.Outcome.Reason} (step {(List.tryLast run.Steps |> Option.map _.ProtocolStep)})"
        | _ when not (gap <= 1e-6 * passed + 1e-9 * float (Cell.capacity cell)) ->
            Fault $"lithium is off by {gap / passed}"
        | _ when not (run.Profiles |> List.forall (_.Slices >> List.forall isInside)) ->
            Fault "a concentration is negative"
        | _ when run.Outcome.NewtonIterations > allowed ->
            Fault $"it crawls: {run.Outcome.NewtonIterations} iterations, {run.Steps.Length} steps"
        | Stop.Completed -> Completes
        | _ -> StopsAtBound run.Outcome.Reason
    with :? InputException as error ->
        Refused error.Message
