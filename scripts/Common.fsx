// What the scripts share: the built libraries, their arguments, and a place for their output.
#I "../artifacts/bin/Multibat.Api/release"
#r "MathNet.Numerics.dll"
#r "Deedle.dll"
#r "System.Reactive.dll"
#r "Multibat.Core.dll"
#r "Multibat.Api.dll"

open System
open System.IO
open Multibat.Api

let private given =
    Environment.GetCommandLineArgs()
    |> Array.skipWhile (fun word -> not (word.EndsWith ".fsx"))
    |> Array.skip 1

/// With --small, a script runs on a size that takes seconds.
let small: bool = Array.contains "--small" given

/// The arguments that are no flags.
let arguments: string list = given |> Array.filter (fun word -> not (word.StartsWith "--")) |> List.ofArray

/// A path under results/ in the current folder.
let output (name: string) : string =
    Path.Combine(Directory.CreateDirectory("results").FullName, name + (if small then "-small" else ""))

let example (name: string) : Case = Case.Parse(Case.Example name)

/// Runs a case into results/NAME, and opens that.
let run (name: string) (case: Case) : Results =
    Results.Open(Lab.RunAsync(case, output name).GetAwaiter().GetResult().Folder)
