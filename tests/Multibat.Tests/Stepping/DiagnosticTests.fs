/// What a run says of itself: its diagnostics with their times, also after a resume, and its progress.
module Multibat.Tests.DiagnosticTests

open Expecto
open Multibat.Core

let private anode =
    Problem.create (ElectrodeDesign.porous { Generator.energyCell with SolidFraction = 0.6 } 0.3 0.2)
    |> Problem.withStateOfCharge 0.1

let private execute (problem: Problem) (checkpoint: Archive option) (listener: Listener) =
    let settled = GridChoice.settle problem
    Execution.execute
        alone
        (Solver.Full(None, checkpoint))
        (Assembler.assemble settled (Assembler.electrodes alone ignore settled))
        listener

/// It plates until the pores are full, leaves a table, skips a step and passes its bounds. All that is undone by the
/// end.
let private eventful =
    let profile = Protocol.profile [ for time in [ 0.0<s>; 5.0<s> ] -> time, Current.Density -400.0<_> ]
    anode
    |> Problem.withFlag "cell.surface_plating" true
    |> Problem.withStateOfCharge 0.5
    |> Problem.withValue "cell.max_voltage_V" 0.2
    |> Problem.withValue "cell.profile_margin_V" 2.0
    |> Problem.withProperty
        "materials.electrolyte.conductivity"
        (Property.table [| 900.0; 1100.0 |] [| 0.9; 1.0 |] |> Result.defaultWith failwith)
    |> Problem.withProtocol
        [ profile
          yield!
              Workflow.steps
                  [ "Rest for 10 s"
                    "Lithiate at 1C until 10 % SOC"
                    "Lithiate at 2C for 2 hours"
                    "Delithiate at 1C for 2 hours"
                    "Rest for 5 hours" ] ]

[<Tests>]
let tests =
    testList
        "Diagnostics"
        [ test "each code is unique, and the manual gives it with its level" {
              let page = System.IO.File.ReadAllText(Multibat.Api.Tests.Fixtures.InRepository "docs/diagnostics.md")
              Expect.equal (List.distinctBy _.Code Codes.all) Codes.all "the codes"
              let declared = typeof<Diagnostic>.Assembly.GetType("Multibat.Core.Codes").GetProperties(enum -1)
              Expect.equal
                  (declared |> Array.filter (fun own -> own.PropertyType = typeof<DiagnosticKind>)).Length
                  Codes.all.Length
                  "the list"
              for kind in Codes.all do
                  let note = kind.Say ""
                  let level =
                      if note.IsRoutine then "routine note"
                      elif note.Level = DiagnosticLevel.Note then "note"
                      else "warning"
                  Expect.stringContains page $"| `{kind.Code}` | {level}" "the manual"
          }

          test "a run that continues from any checkpoint has the diagnostics of an unbroken one" {
              let saved = ResizeArray<Archive>()
              let keep (make: unit -> Archive) =
                  let archive = make ()
                  List.ofSeq archive.Arrays
                  |> List.iter (fun pair -> archive.Arrays[pair.Key] <- (pair.Value.Clone() :?> System.Array))
                  saved.Add archive
              let whole = execute eventful None { Listener.Of ignore with Offer = keep }
              Expect.equal whole.Stop Stop.Completed whole.Reason
              let timed = whole.Diagnostics |> List.filter _.Time.IsSome |> List.map _.Code
              Expect.equal
                  (Set timed)
                  (Set [ "film-too-thick"; "table-overrun"; "step-skipped"; "bounds-passed" ])
                  "the codes"
              for index in [ 3; saved.Count / 2; saved.Count - 1 ] do
                  Expect.equal
                      (execute eventful (Some saved[index]) (Listener.Of ignore)).Diagnostics
                      whole.Diagnostics
                      $"from {index}"
          }

          test "a film's warning holds from when its thickness first passes the pores' room" {
              let solution = Workflow.execute alone eventful
              let since = (solution.Diagnostics |> List.find (fun own -> own.Code = "film-too-thick")).Time.Value
              let until (time: float<s>) =
                  let steps = List.ofSeq eventful.Protocol |> List.take 3
                  let rest = Workflow.steps [ $"Lithiate at 2C for {float time - 15.0} s" ]
                  (Workflow.execute alone (Problem.withProtocol (steps @ rest) eventful)).Diagnostics
                  |> List.map _.Code
              Expect.contains (until (1.02 * since)) "film-too-thick" "just after"
              Expect.isFalse (List.contains "film-too-thick" (until (0.8 * since))) "before"
          }

          test "progress follows a repeat to the limit that ends it" {
              let pulses =
                  Protocol.cycles
                      1000
                      [ Cutoff.stateOfCharge 0.2 ]
                      (Workflow.steps [ "Lithiate at 2C for 10 s"; "Rest for 5 s" ])
              let shares = ResizeArray<float>()
              execute (Problem.withProtocol pulses anode) None { Listener.Of ignore with Progress = shares.Add }
              |> ignore
              near 0.15 shares[shares.Count / 2] 0.5 "halfway"
          }

          test "progress follows the rounds of a repeat that nears its limit in each" {
              let cycle = Workflow.steps [ "Lithiate at 2C for 150 s"; "Delithiate at 2C for 150 s" ]
              let shares = ResizeArray<float>()
              execute
                  (Problem.withProtocol (Protocol.cycles 6 [ Cutoff.stateOfCharge 0.19 ] cycle) anode)
                  None
                  { Listener.Of ignore with Progress = shares.Add }
              |> ignore
              near 0.15 shares[shares.Count / 2] 0.5 "halfway"
          }

          for steps in
              [ [ "Lithiate at 3C until plating" ]
                [ "Lithiate at 1C until 30 % SOC" ]
                [ "Lithiate at 1C until 0.09 V"; "Hold at 0.09 V until C/20" ]
                [ "Lithiate at 4C keeping plating overpotential above 10 mV until 60 % SOC" ] ] do
              test $"""progress follows the time steps of: {String.concat ", " steps |> String.filter ((<>) '.')}""" {
                  let shares = ResizeArray<float>()
                  execute
                      (Problem.withProtocol (Workflow.steps steps) anode)
                      None
                      { Listener.Of ignore with Progress = shares.Add }
                  |> ignore
                  Expect.isAscending shares "it never falls"
                  near 0.02 shares[shares.Count - 1] 1.0 "at the end"
                  for k, share in Seq.indexed shares do
                      near 0.4 share (float (k + 1) / float shares.Count) $"after step {k + 1} of {shares.Count}"
              } ]
