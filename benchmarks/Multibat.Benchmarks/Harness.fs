/// Timing, other processes, and the cases that the benchmarks share.
[<AutoOpen>]
module internal Multibat.Benchmarks.Harness

open System
open System.Diagnostics
open System.IO
open System.Text.RegularExpressions
open Multibat.Api
open Multibat.Core

let repository: string =
    let rec up (folder: string) : string =
        if File.Exists(Path.Combine(folder, "Multibat.sln")) then
            folder
        else
            up (Path.GetDirectoryName folder)
    up AppContext.BaseDirectory

let inRepository (relative: string) : string = Path.GetFullPath(relative, repository)
let data (relative: string) : string =
    inRepository $"../shared/data/{relative}"
let scratch: DirectoryInfo = Directory.CreateTempSubdirectory "multibat-benchmarks-"
let fresh (extension: string) : string =
    Path.Combine(scratch.FullName, Guid.NewGuid().ToString "N" + extension)
let everyThread: Workers = Options.workers Options.defaults

let timed (work: unit -> 'T) : 'T * float =
    GC.Collect()
    let clock = Stopwatch.StartNew()
    let result = work ()
    result, clock.Elapsed.TotalSeconds

/// The least of some timings, after a run that compiles the code.
let best (count: int) (work: unit -> 'T) : float =
    List.init (count + 1) (fun _ -> snd (timed work)) |> List.tail |> List.min

/// A finished process.
type Ended = { Output: string; Seconds: float; PeakBytes: float }

/// Runs a program under GNU time, which measures its peak memory.
let execute (program: string) (arguments: string list) : Ended =
    let start =
        ProcessStartInfo(
            "/usr/bin/time",
            "-f" :: "peak_kb=%M" :: program :: arguments,
            RedirectStandardOutput = true,
            RedirectStandardError = true
        )
    let clock = Stopwatch.StartNew()
    use running = Process.Start start
    let errors = running.StandardError.ReadToEndAsync()
    let output = running.StandardOutput.ReadToEnd()
    running.WaitForExit()
    if running.ExitCode <> 0 then
        failwith $"{program} failed: {errors.Result}{output}"
    { Output = output
      Seconds = clock.Elapsed.TotalSeconds
      PeakBytes = 1024.0 * float (Regex.Match(errors.Result, "peak_kb=([0-9]+)").Groups[1].Value) }

let printed (name: string) (ended: Ended) : float =
    float (Regex.Match(ended.Output, name + "=([0-9.]+)").Groups[1].Value)

/// The tool of this checkout, unless MULTIBAT_TOOL names the multibat.dll of another, such as an installed one.
let tool: string =
    Environment.GetEnvironmentVariable "MULTIBAT_TOOL"
    |> Option.ofObj
    |> Option.defaultValue (inRepository "artifacts/bin/Multibat.Cli/release/multibat.dll")

/// The whole process of some tool's `run`, and its results.
let runWith (program: string) (case: string) (arguments: string list) : Ended * Results =
    let folder = fresh ""
    let ended = execute "dotnet" ([ program; "run"; inRepository case; "--out"; folder ] @ arguments)
    ended, Results.Open folder

let runTool: string -> string list -> Ended * Results = runWith tool

let column (name: string) (results: Results) : float[] =
    results.Joined("timeseries", Nullable()).Column<float> name
let wallSeconds (results: Results) : float =
    Array.sum (results.RunTable.Column<float> "wall_s")

/// The options, cell and protocol of a case's first run.
let prepare (case: Case) : Options * Cell * ProtocolStep list =
    let setup = case.Plan.First
    let options = setup.OptionsFor(Environment.ProcessorCount, Threading.CancellationToken.None)
    options, setup.CellOf(setup.Build(options, ignore)).Cell, List.ofSeq setup.Protocol

/// A case's first run on the full model.
let solve (case: Case) : Run =
    let options = case.Plan.First.OptionsFor(Environment.ProcessorCount, Threading.CancellationToken.None)
    (Workflow.solve options (Lab.CellOf case) (Lab.StepsOf case)).Run

let paperAnode (size: Shape) : Electrode =
    Workflow.generate Options.defaults { Generator.energyCell with Size = size }
    |> Workflow.plate Options.defaults Plating.paper

let cube (side: int) : Shape = { X = side; Y = side; Z = side }

/// A run's voltage between its steps.
let voltageAt (run: Run) : float -> float =
    MathNet.Numerics.Interpolate
        .Linear(run.Steps |> List.map (_.Time >> float), run.Steps |> List.map (_.Voltage >> float))
        .Interpolate
