/// Whether the default grid meets its aim against a converged one, and whether runs warn where it does not.
module internal Multibat.Benchmarks.DefaultGrids

open System
open Multibat.Api
open Multibat.Core

/// The aim for the onset, in points of the state of charge.
let private onsetAim = 0.5

/// The aim for the duration and the capacity, in per cent.
let private amountAim = 0.5

/// The aim for the voltage under current, in mV root mean square.
let private voltageAim = 2.0

/// A generated electrode has about so many voxels along its median radius, as the default electrode has.
let private voxelsPerRadius = 12.0

/// Voltages are compared at so many times in each step of the protocol.
let private samples = 200

let private kinds = [| "plain"; "flakes"; "spread"; "scan"; "thick"; "cold"; "6C"; "full"; "porous"; "pulses" |]

let private pick (random: Random) (values: 'T list) : 'T = values[random.Next values.Length]

let private between (random: Random) (low: float) (high: float) : float =
    Math.Round(low + (high - low) * random.NextDouble(), 2)

let private scan (random: Random) : string =
    let file, labels =
        pick
            random
            [ "nmc_nrel_1cal_cbd_bridge.tif", "pore = 0, active = 1, binder = 2"
              "nmc_inpainter_128.tif", "pore = 0, active = 1, binder = 2"
              "cathode_superres_128.tif", "pore = 0, active = 128" ]
    let crop (length: int) : string =
        let first = random.Next(128 - length)
        $"[{first}, {first + length}]"
    $"""image = '{data ("volumes/" + file)}'
        voxel_size_um = 0.398
        labels = {{ {labels} }}
        crop = {{ x = {crop 56}, y = {crop 56}, z = {crop 90} }}"""

let private generated (random: Random) (kind: string) (seed: int) : string =
    let radius =
        pick
            random
            (if kind = "cold" || kind = "6C" then
                 [ 3.0; 4.0; 5.0 ]
             else
                 [ 4.0; 5.0; 6.0; 7.0 ])
    let voxel = Math.Round(radius / voxelsPerRadius, 2)
    let width = if kind = "thick" then 36 else pick random [ 36; 40; 44 ]
    let thickness =
        if kind = "thick" then
            between random 90.0 120.0
        else
            radius * between random 6.0 8.0
    [ $"size = {{ x = {width}, y = {width} }}\nthickness_um = {Math.Round thickness}\nvoxel_size_um = {voxel}"
      $"particle_radius_um = {radius}\nsolid_fraction = {between random 0.55 0.68}\nseed = {seed}"
      if kind = "flakes" then
          $"anisotropy = {between random 2.0 3.0}"
      if kind = "spread" then
          $"radius_spread = {between random 0.4 0.55}"
      if kind = "porous" then
          "model = 'porous'\ntransport_efficiency = 0.18"
      elif random.Next 3 = 0 then
          "narrow_necks = 1\noversampling = 1" ]
    |> String.concat "\n"

/// The keys of [cell] and the steps for a material at a rate.
let private experiment (random: Random) (kind: string) (material: string) (rate: float) : string * string list =
    if kind = "full" then
        "initial_state_of_charge = 0.1\nsurface_plating = true",
        [ $"Charge at {rate}C until 4.1 V"; "Hold at 4.1 V for 2 minutes" ]
    elif kind = "pulses" then
        "initial_stoichiometry = 0.5", [ $"Lithiate at {rate}C for 30 s"; "Rest for 40 s"; "Delithiate at 1C for 30 s" ]
    elif material = "nmc" then
        "initial_stoichiometry = 0.3", [ $"Lithiate at {rate}C until 3.4 V" ]
    elif random.Next 4 > 0 then
        "initial_stoichiometry = 0.1\nsurface_plating = true",
        [ $"Lithiate at {rate}C until 85 %% SOC or until -0.1 V" ]
    else
        "initial_stoichiometry = 0.8", [ $"Delithiate at {rate}C until 0.6 V" ]

/// A seed's case in a few words, and the case.
let private draw (seed: int) : string * Case =
    let random, kind = Random seed, kinds[seed % kinds.Length]
    let material =
        match kind with
        | "scan" -> "nmc"
        | "full"
        | "6C" -> pick random [ "graphite"; "graphite-1506t" ]
        | _ -> pick random [ "graphite"; "graphite-1506t"; "graphite-1506t"; "nmc" ]
    let rate =
        if kind = "6C" then
            6.0
        elif kind = "cold" || kind = "thick" || (material = "nmc" && kind <> "porous") then
            pick random [ 0.5; 1.0; 1.5 ]
        else
            pick random [ 1.0; 2.0; 3.0; 4.0 ]
    let kelvin = pick random (if kind = "cold" then [ 263.15; 273.15 ] else [ 298.15; 298.15; 308.15 ])
    let cell, steps = experiment random kind material rate
    let text =
        [ "edition = 2\n[electrode]"
          if kind = "scan" then scan random else generated random kind seed
          if kind = "full" then
              "[counter_electrode]\nmodel = 'porous'\nthickness_um = 35\nsolid_fraction = 0.6"
              "transport_efficiency = 0.2\nparticle_radius_um = 4"
          $"[materials]\nactive.preset = '{material}'"
          $"""electrolyte.preset = '{pick random [ "carbonate"; "gen2" ]}'"""
          "separator = { porosity = 0.45, transport_efficiency = 0.3 }"
          "binder.porosity = 0.5\nlithium.plating_rate_constant = 0.32"
          $"[cell]\ntemperature_K = {kelvin}\n{cell}" ]
    $"{kind}, {material}, {rate}C, {kelvin} K",
    Case.Parse(String.concat "\n" text).With("protocol.steps", Array.ofList steps)

/// The finest grid that has shells is that of two voxels. A model that is on it already is held against its voxels.
let private converged (model: CellModel) : CellModel =
    let electrode = model.Cell.Electrode
    let voxel, side = electrode.Geometry.VoxelSize, CellModel.cellSize model
    let fine =
        if electrode.IsPorous then side / 4.0
        elif side > 2.5 * voxel then 2.0 * voxel
        else voxel
    CellModel.withCutCells (Some fine) model
    |> CellModel.withValue Parameters.OuterShellKey 0.0
    |> CellModel.withValue Parameters.PorousIntervalsKey (if electrode.IsPorous then 200.0 else 40.0)
    |> CellModel.withValue Parameters.ParticleIntervalsKey 400.0

/// The model on cells of twice the side, with the shells and the intervals that follow from those.
let private coarsened (model: CellModel) : CellModel =
    let opened (known: CellModel) (key: string) : CellModel = CellModel.withValue key 0.0 known
    List.fold opened model GridSizes.names
    |> CellModel.withCutCells (Some(2.0 * CellModel.cellSize model))

/// In mV. Each step under current is compared at equal shares of its duration, as durations are judged by themselves.
let private voltageError (reference: Run) (run: Run) : float =
    let curve (steps: Step list) : float * (float -> float) =
        let times = steps |> List.map (_.Time >> float)
        let line = MathNet.Numerics.Interpolate.Linear(times, steps |> List.map (_.Voltage >> float))
        let span = List.last times - times.Head
        span, (fun share -> line.Interpolate(times.Head + share * span))
    let parts =
        [ for index, steps in List.groupBy _.ProtocolStep reference.Steps do
              let own = run.Steps |> List.filter (fun step -> step.ProtocolStep = index)
              if steps.Length > 1 && own.Length > 1 && float steps[1].CurrentDensity <> 0.0 then
                  let (span, wanted), (_, found) = curve steps, curve own
                  let shares = List.init samples (fun k -> (float k + 0.5) / float samples)
                  span, shares |> List.averageBy (fun share -> (found share - wanted share) ** 2.0) ]
    1e3 * sqrt ((parts |> List.sumBy (fun (span, square) -> span * square)) / List.sumBy fst parts)

/// The errors in the onset, the duration, the charge passed and the voltage. A run that does not plate while the other
/// does has its onset at its end at the earliest.
let private errors (reference: Run) (run: Run) : float list =
    let onset (own: Run) : float =
        own.Outcome.Onset
        |> Option.fold (fun _ found -> found.StateOfCharge) (List.last own.Steps).StateOfCharge
    let passed (steps: Step list) : float =
        List.pairwise steps
        |> List.sumBy (fun (a, b) -> abs (float (b.TransferredCharge - a.TransferredCharge)))
    let percent (value: Step list -> float) : float =
        100.0 * (value run.Steps / value reference.Steps - 1.0)
    let plates = reference.Outcome.Onset.IsSome || run.Outcome.Onset.IsSome
    [ if plates then 100.0 * (onset run - onset reference) else 0.0
      percent (List.last >> _.Time >> float)
      percent passed
      voltageError reference run ]

/// Whether a run meets the aim, and whether it warns.
let private judge (reference: Run) (run: Run) : bool * bool =
    let aims = [ onsetAim; amountAim; amountAim; voltageAim ]
    List.forall2 (fun (error: float) (aim: float) -> not (abs error > aim)) (errors reference run) aims,
    run.Outcome.Warnings |> List.exists (fun warning -> warning.StartsWith "the grid is too coarse")

let private summarise (name: string) (verdicts: (bool * bool) list) : unit =
    let count (meets: bool) (warns: bool) : int =
        verdicts |> List.filter ((=) (meets, warns)) |> List.length
    printfn
        $"{name}: {count true false + count true true} of {verdicts.Length} meet the aim, of which {count true true} \
          warn needlessly; {count false true} miss it and warn, and {count false false} miss it silently"

/// The constants of `GridError` were fitted on seeds below this one.
let private firstSeed = 460

/// So many seeds. MULTIBAT_FIRST_SEED and MULTIBAT_SEEDS give another start and another count.
let accuracy (count: int) () : unit =
    let setting (name: string) (usual: int) : int =
        Environment.GetEnvironmentVariable name
        |> Option.ofObj
        |> Option.fold (fun _ text -> int text) usual
    let first, options = setting "MULTIBAT_FIRST_SEED" firstSeed, { Options.defaults with Threads = 1 }
    let verdicts =
        [ for seed in first .. first + setting "MULTIBAT_SEEDS" count - 1 do
              let name, case = draw seed
              let model = Lab.CellOf(case, Settings(Threads = 1))
              let on (grid: CellModel) : Run =
                  (Workflow.solve options grid (Lab.StepsOf case)).Run
              let reference, usual, coarse = on (converged model), on model, on (coarsened model)
              let describe (run: Run) : string =
                  let (meets, warns), found = judge reference run, errors reference run
                  $"""%5.2f{found[0]} points, %5.2f{found[1]} %%, %5.2f{found[2]} %%, %4.1f{found[3]} mV"""
                  + (if meets then "" else ", misses")
                  + (if warns then ", warns" else "")
                  + (if run.Outcome.Stop = Stop.Failed then $", fails {run.Outcome.Reason}" else "")
              let voxels = CellModel.cellSize model / model.Cell.Electrode.Geometry.VoxelSize
              printfn $"%3d{seed} %-40s{name} %4.1f{voxels} voxels: %-58s{describe usual} twice: {describe coarse}"
              judge reference usual, judge reference coarse ]
    summarise "The default grid" (List.map fst verdicts)
    summarise "Cells of twice the side" (List.map snd verdicts)
