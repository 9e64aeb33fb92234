/// The jobs of benchmarks/jobs, which stand for what users run: whole processes at default settings, beside release 2.
module internal Multibat.Benchmarks.Jobs

open System
open Multibat.Api

/// A case, with the side in µm of release 2's default cells and of the finest that its accuracy is judged on.
type private Job = { Name: string; Released: float; Finest: float }

let private jobs =
    [ { Name = "pouch_charge"; Released = 1.1; Finest = 1.1 }
      { Name = "plating_cycle"; Released = 1.0; Finest = 1.0 }
      { Name = "scan_discharge"; Released = 1.592; Finest = 0.796 } ]

let private onCells (side: float) : string list =
    [ "--set"; $"solver.cell_size_um={side}" ]

let private ofRun (name: string) (results: Results) : float =
    (results.RunTable.Column<float> name).[0]

let private fastest (turns: int) (run: unit -> Ended * Results) : Ended * Results =
    List.init turns (fun _ -> run ()) |> List.minBy (fst >> _.Seconds)

/// The root mean square over time of the difference in voltage, while both runs are in one step and carry a current.
let private voltageGap (one: Results) (other: Results) : float =
    let curves (results: Results) : Map<int, float[] * float[]> =
        let steps = results.Joined("timeseries", Nullable()).Column<int> "step"
        let times, volts, currents =
            column "time_s" results, column "voltage_V" results, column "current_density_A_m2" results
        Array.init steps.Length id
        |> Array.filter (fun row -> currents[row] <> 0.0)
        |> Array.groupBy (Array.get steps)
        |> Array.map (fun (step, rows) ->
            step, (rows |> Array.map (fun row -> times[row] - times[rows[0]]), Array.map (Array.get volts) rows))
        |> Map
    let own, theirs, samplesPerSecond = curves one, curves other, 2.0
    [| for KeyValue(step, (times, volts)) in own do
           let theirTimes, theirVolts = theirs[step]
           let first, second =
               MathNet.Numerics.Interpolate.Linear(times, volts),
               MathNet.Numerics.Interpolate.Linear(theirTimes, theirVolts)
           for time in 0.0 .. 1.0 / samplesPerSecond .. min (Array.last times) (Array.last theirTimes) ->
               (first.Interpolate time - second.Interpolate time) ** 2.0 |]
    |> Array.average
    |> sqrt

let private describeAccuracy (own: Results) (finest: Results) : string =
    let percent (name: string) : float =
        100.0 * (ofRun name own / ofRun name finest - 1.0)
    let passed (results: Results) : float =
        column "transferred_charge_Ah" results |> Array.map abs |> Array.max
    let onset = 100.0 * (ofRun "onset_state_of_charge" own - ofRun "onset_state_of_charge" finest)
    let duration, capacity = percent "end_time_s", 100.0 * (passed own / passed finest - 1.0)
    $"duration %+.2f{duration} %%, capacity %+.2f{capacity} %%, voltage %.2f{1e3 * voltageGap own finest} mV"
    + (if Double.IsNaN onset then "" else $", onset %+.2f{onset} points")

let private compare (release: string) (runtimeBytes: float) (job: Job) : unit =
    let case = $"benchmarks/jobs/{job.Name}.toml"
    let (before, released), (now, own) = runWith release case [], fastest 3 (fun () -> runTool case [])
    let side = ofRun "cell_size_um" own
    printfn
        $"{job.Name}: %.2f{now.Seconds} s on cells of {side} µm, against %.1f{before.Seconds} s \
              (%.1f{before.Seconds / now.Seconds} times)"
    printfn
        $"  peak memory %.0f{now.PeakBytes / 1e6} MB against %.0f{before.PeakBytes / 1e6}; beyond the runtime's, \
          %.2f{(now.PeakBytes - runtimeBytes) / (before.PeakBytes - runtimeBytes)} of it"
    let runOn (program: string) (turns: int) (cells: float) : Results =
        List.init turns (fun _ -> snd (runWith program case (onCells cells))) |> List.minBy wallSeconds
    let onReleased = runOn tool 2 job.Released
    for cells, theirs, ours in [ job.Released, released, onReleased; side, runOn release 2 side, runOn tool 2 side ] do
        printfn
            $"  the run alone on cells of {cells} µm: %.2f{wallSeconds ours} s against %.2f{wallSeconds theirs} s \
              (%.1f{wallSeconds theirs / wallSeconds ours} times), within %.3f{1e3 * voltageGap ours theirs} mV"
    let finest = if job.Finest = job.Released then onReleased else runOn tool 1 job.Finest
    printfn $"  against cells of {job.Finest} µm: {describeAccuracy own finest}"
    let alone = snd (runTool case [ "--threads"; "1" ])
    printfn $"""  the same on one thread: {column "voltage_V" alone = column "voltage_V" own}"""

/// MULTIBAT_RELEASE_2 names that release's multibat.dll.
let againstRelease () : unit =
    match Environment.GetEnvironmentVariable "MULTIBAT_RELEASE_2" with
    | null -> printfn "Set MULTIBAT_RELEASE_2 to the multibat.dll of release 2."
    | release ->
        let runtimeBytes = (fst (runWith release "tests/reference/stripping.toml" [])).PeakBytes
        printfn $"The runtime's own memory, as that of a tiny case: %.0f{runtimeBytes / 1e6} MB"
        List.iter (compare release runtimeBytes) jobs

/// The pouch cell's fastest charge with two porous electrodes.
let porous () : unit =
    let models = [ "--set"; "electrode.model='porous'"; "--set"; "counter_electrode.model='porous'" ]
    let ended, results = fastest 3 (fun () -> runTool "benchmarks/jobs/pouch_charge.toml" models)
    let charge = ofRun "end_time_s" results
    printfn
        $"The process takes %.2f{ended.Seconds} s, its run %.2f{wallSeconds results} s, and the charge %.0f{charge} s"

/// What plated lithium that is already there costs while it strips from cut cells.
let plated () : unit =
    let pouch = $"""materials.bpx='{data "bpx/nmc_pouch_cell_BPX.json"}'"""
    let run (keys: string list) : Results =
        let arguments = pouch :: keys |> List.collect (fun key -> [ "--set"; key ])
        List.init 3 (fun _ -> snd (runTool "tests/faults/runs/plated-on-cut-cells.toml" arguments))
        |> List.minBy wallSeconds
    let own, bare, exact = run [], run [ "electrode.plating=false" ], run [ "solver.tolerance_V=1e-5" ]
    let steps (results: Results) : int = (column "time_s" results).Length
    printfn
        $"{steps own} steps against {steps bare} without it, in %.1f{wallSeconds own / wallSeconds bare} times as \
          long; within %.2f{1e3 * voltageGap own exact} mV of {steps exact} steps"
