/// Whether ordinary protocols finish, and what measured ones cost.
module internal Multibat.Benchmarks.Protocols

open System
open System.IO
open Multibat.Api
open Multibat.Core
open Multibat.Tests.OrdinaryCases

/// Random cases. MULTIBAT_CASES and MULTIBAT_SEED choose others, and those that go wrong are written to results/.
let robustness (sample: string list -> uint64 -> int -> string[]) (usual: int) () : unit =
    let setting (name: string) (fallback: int) : int =
        Environment.GetEnvironmentVariable name
        |> Option.ofObj
        |> Option.fold (fun _ text -> int text) fallback
    let files = [ "nmc_pouch_cell_BPX.json"; "lfp_18650_cell_BPX.json"; "lgm50_chen2020.json" ]
    let cases =
        sample
            (files |> List.map (fun name -> data $"bpx/{name}"))
            (uint64 (setting "MULTIBAT_SEED" 1))
            (setting "MULTIBAT_CASES" usual)
    let one (k: int) : Verdict * float =
        let clock = Diagnostics.Stopwatch.StartNew()
        let verdict = judge cases[k]
        if verdict <> Completes || clock.Elapsed.TotalSeconds > 5.0 then
            File.WriteAllText(
                Path.Combine(Directory.CreateDirectory(inRepository "results").FullName, $"case-{k}.toml"),
                cases[k]
            )
            printfn $"{k}, in %.1f{clock.Elapsed.TotalSeconds} s: %s{(string verdict).ReplaceLineEndings String.Empty}"
        verdict, clock.Elapsed.TotalSeconds
    let verdicts, seconds = everyThread.Map(cases.Length, one) |> Array.unzip
    let count (test: Verdict -> bool) : int =
        verdicts |> Array.filter test |> Array.length
    printfn
        $"Of {cases.Length} cases, {count _.IsCompletes} complete, {count _.IsStopsAtBound} stop at a bound, \
          {count _.IsRefused} are refused and {count _.IsFault} go wrong. The mean takes \
          %.2f{Array.average seconds} s, and the longest %.1f{Array.max seconds} s"

/// The pouch cell under two drive cycles, from its BPX file.
let driveCycles () : unit =
    let cell =
        Case
            .Parse(
                "edition = 2\nelectrode = { size = { x = 20, y = 20 }, voxel_size_um = 0.8 }\n\
                 solver.cell_size_um = 4\n[counter_electrode]"
            )
            .With("materials.bpx", data "bpx/nmc_pouch_cell_BPX.json")
    for file, sign in [ "curves/US06.csv", 1.0; "measured/NMC_25degC_DriveCycle.csv", -1.0 ] do
        let case = cell.WithProtocol [ Instruction.Follow(data file) ]
        let rows =
            File.ReadAllLines(data file)
            |> Array.filter (fun line -> Char.IsDigit line[0])
            |> Array.map (fun line -> line.Split ',' |> Array.map float)
        let own = rows |> Array.pairwise |> Array.sumBy (fun (a, b) -> sign * a[1] * (b[0] - a[0]) / 3600.0)
        let model, charge = Lab.CellOf case, ref 0.0
        let full, stages =
            FullModel(everyThread, model, Layout.create everyThread model, None),
            Full.plan Options.defaults model (Lab.StepsOf case)
        let stepper =
            Stepper(
                everyThread,
                Rating.ofModel model,
                full,
                stages,
                Options.defaults,
                { Listener.Of ignore with Row = fun (_, row) -> charge.Value <- row[1] }
            )
        let ending, seconds = timed (fun () -> stepper.Run(stepper.Begin(), ignore))
        printfn
            $"{file}: {ending.Outcome.Reason}; %.9f{charge.Value} Ah against the file's %.9f{own}; \
              %.2f{float full.Solves / float (rows.Length - 1)} solves a row; %.0f{seconds} s; %A{ending.Diagnostics}"

/// The fine anode to 80 % with its plating overpotential kept at 10 mV, against the fastest constant current that does.
let guarded () : unit =
    let case = Case.Load(inRepository "tests/reference/fine/case.toml").WithCutCellMicrometres 4.0
    let model = Lab.CellOf case
    let run (drive: string) : Step list =
        (Workflow.solve Options.defaults model (Workflow.steps [ $"{drive} until 80 %% SOC" ])).Run.Steps
    let lowest (steps: Step list) : float =
        steps |> List.map (_.MinPlatingOverpotential >> float) |> List.min
    let kept = run "Lithiate at 4C keeping plating overpotential above 10 mV"
    let limited = kept |> List.filter (fun step -> step.CurrentDensity > kept.Head.CurrentDensity)
    let worst = limited |> List.map (fun step -> abs (float step.MinPlatingOverpotential - 0.01)) |> List.max
    let rate =
        MathNet.Numerics.RootFinding.Brent.FindRoot(
            (fun rate -> lowest (run $"Lithiate at {rate}C") - 0.01),
            0.3,
            3.0,
            1e-4
        )
    printfn
        $"Kept within %.3f{1e3 * worst} mV, in %.0f{float (List.last kept).Time} s; the fastest constant current is \
          %.2f{rate}C, in %.0f{0.7 * 3600.0 / rate} s"
