/// Whether ordinary protocols finish, and what measured ones cost.
module internal Multibat.Benchmarks.Protocols

open System
open System.IO
open Multibat.Api
open Multibat.Core
open Multibat.Tests.OrdinaryCases

/// Random cases. MULTIBAT_CASES and MULTIBAT_SEED choose others, and those that go wrong are written to results/.
let robustness () : unit =
    let setting (name: string) (fallback: int) : int =
        Environment.GetEnvironmentVariable name |> Option.ofObj |> Option.fold (fun _ text -> int text) fallback
    let files = [ "nmc_pouch_cell_BPX.json"; "lfp_18650_cell_BPX.json"; "lgm50_chen2020.json" ]
    let cases = sample (files |> List.map (fun name -> data $"bpx/{name}")) (uint64 (setting "MULTIBAT_SEED" 1)) (setting "MULTIBAT_CASES" 2000)
    let one (k: int) : Verdict * float =
        let clock = Diagnostics.Stopwatch.StartNew()
        let verdict = judge cases[k]
        if verdict <> Completes || clock.Elapsed.TotalSeconds > 5.0 then
            File.WriteAllText(Path.Combine(Directory.CreateDirectory(inRepository "results").FullName, $"case-{k}.toml"), cases[k])
            printfn $"{k}, in %.1f{clock.Elapsed.TotalSeconds} s: %s{(string verdict).ReplaceLineEndings String.Empty}"
        verdict, clock.Elapsed.TotalSeconds
    let verdicts, seconds = everyThread.Map(cases.Length, one) |> Array.unzip
    let count (test: Verdict -> bool) : int = verdicts |> Array.filter test |> Array.length
    printfn
        $"Of {cases.Length} cases, {count _.IsCompletes} complete, {count _.IsStopsAtBound} stop at a bound, \
          {count _.IsRefused} are refused and {count _.IsFault} go wrong. The mean takes %.2f{Array.average seconds} s, \
          and the longest %.1f{Array.max seconds} s"
