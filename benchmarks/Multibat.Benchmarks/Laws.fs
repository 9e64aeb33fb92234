/// The porous model against PyBaMM, and the pouch cell against its measurements.
module internal Multibat.Benchmarks.Laws

open System
open System.IO
open Multibat.Api
open Multibat.Core
open Multibat.Tests

let private pouch (model: string) : Case =
    Dfn.cell model (data "bpx/nmc_pouch_cell_BPX.json")

let pybamm () : unit =
    for (name, _, _, _, _) as case in Dfn.cases do
        printfn $"{name}"
        for KeyValue(column, (rms, largest)) in Dfn.errors repository data case do
            printfn $"    {column}: %.2g{rms} root mean square, %.2g{largest} at most"

/// A 1C discharge in a warm process, without making the electrodes.
let porousCost () : unit =
    let seconds (model: string) (count: int) : float =
        let case = (pouch model).With("protocol.steps", [| "Discharge at 1C until 2.7 V" |])
        let cell, steps = Lab.CellOf case, Lab.StepsOf case
        List.init count (fun _ -> snd (timed (fun () -> Workflow.solve Options.defaults cell steps)))
        |> List.min
    let porous, resolved = seconds "porous" 20, seconds "resolved" 1
    printfn $"Porous %.3f{porous} s, resolved %.1f{resolved} s: %.0f{resolved / porous} times"

/// The gaps to a measured voltage at its own times. After the simulated cut-off, that voltage counts.
let private compare (case: Case) (file: string, step: Instruction) : unit =
    let rows =
        File.ReadAllLines(data $"measured/{file}.csv")[2..]
        |> Array.map (fun line -> line.Split ',' |> Array.map float)
    let own = case.WithProtocol [ step ]
    let run, seconds = timed (fun () -> (Workflow.solve Options.defaults (Lab.CellOf own) (Lab.StepsOf own)).Run)
    let ending, between = float (List.last run.Steps).Time, voltageAt run
    let gaps = rows |> Array.map (fun row -> between (min row[0] ending) - row[2])
    printfn
        $"    {file}: %.1f{1e3 * sqrt (gaps |> Array.averageBy (fun gap -> gap * gap))} mV root mean square; \
          until %.0f{ending} s, measured until %.0f{(Array.last rows)[0]} s; %.1f{seconds} s"

let private discharge (amperes: float) (volts: float) : Instruction =
    Instruction.Discharge(Load.FromAmperes amperes).UntilVolts volts

/// From the BPX files alone.
let measured () : unit =
    for model in [ "porous"; "resolved" ] do
        printfn $"{model}"
        for rate, amperes in [ "Co2", 6.25; "1C", 12.5; "2C", 25.0 ] do
            compare (pouch model) ($"NMC_25degC_{rate}", discharge amperes 2.7)
    printfn "LFP, with a resolved anode"
    let lfp = Case.Parse("edition = 2\n[counter_electrode]").With("materials.bpx", data "bpx/lfp_18650_cell_BPX.json")
    compare lfp ("LFP_25degC_1C", discharge 2.0 2.0)

/// The same under the drive cycle. MULTIBAT_SIDE gives the resolved cell fewer than 100 voxels in x and y.
let measuredDriveCycle () : unit =
    let side = Environment.GetEnvironmentVariable "MULTIBAT_SIDE" |> Option.ofObj |> Option.fold (fun _ -> int) 100
    for model in [ "porous"; "resolved" ] do
        printfn $"{model}"
        compare
            ((pouch model).Set $"electrode.size={{x={side},y={side}}}")
            ("NMC_25degC_DriveCycle", Instruction.Follow(data "measured/NMC_25degC_DriveCycle.csv"))
