/// Nucleation, stripping and dead lithium in a plated film.
module Multibat.Tests.PlatingTests

open Expecto
open Multibat.Core
open Multibat.Tests.Submodels

[<Tests>]
let tests =
    testList
        "Plating"
        [ test "a bare surface plates only beyond its nucleation overpotential, and a covered one below zero" {
              let model =
                  plating slab
                  |> set
                      [ "materials.lithium.nucleation_overpotential_V", 0.02; "materials.active.rate_constant", 1e-9 ]
              let plated steps =
                  solve alone model steps |> last "plated_lithium_mol"
              Expect.equal (plated [ "Hold at -0.018 V for 10 s" ]) 0.0 "bare"
              let seeded = [ "Hold at -0.025 V for 2 s" ]
              let rate = 2.0 * 2.23 * sqrt 1000.0 * sinh (0.005 / (2.0 * thermal)) * area model / faraday
              close 0.05 (plated (seeded @ [ "Hold at -0.005 V for 10 s" ]) - plated seeded) (10.0 * rate) "covered"
          }

          test "a rest after plating shows the stripping plateau, and what is dead does not come back" {
              let model reversibility =
                  CellModel.ofCell { bareCell with InitialStoichiometry = 0.3 }
                  |> cutCells 2.0
                  |> plating
                  |> set [ "materials.lithium.reversibility", reversibility; "materials.active.diffusivity", 3e-15 ]
              let steps = [ "Lithiate at 120 A/m2 for 40 s"; "Rest for 1500 s" ]
              let run = solve alone (model 0.65) steps
              let peak, voltage = Array.max run["plated_lithium_mol"], interpolate run.Run _.Voltage
              close 0.02 (last "dead_lithium_mol" run) (peak * 0.35 / 0.65) "the dead share"
              let gone = (run.Run.Steps |> List.findBack (fun step -> float step.PlatedLithium > 0.1 * peak)).Time
              Expect.isGreaterThan gone 60.0<s> "it strips for a while"
              near 0.012 (voltage gone) 0.0 "the plateau"
              Expect.isGreaterThan (last "voltage_V" run) 0.08 "after it"
              Expect.isGreaterThan
                  run.DetectableOnset.Value
                  run.Run.Outcome.Onset.Value.StateOfCharge
                  "it is detected later"
              Expect.isNone (solve alone (model 1.0) [ steps.Head ]).DetectableOnset "nothing dies"
          }

          test "a deposit that outgrows the pores is warned of" {
              let warnings seconds =
                  (solve alone (CellModel.ofCell bareCell |> plating) [ $"Lithiate at 200 A/m2 for {seconds} s" ])
                      .Run.Outcome.Warnings
              Expect.isEmpty (warnings 20) "a thin one"
              Expect.exists (warnings 900) _.Contains("fill the pores") "a thick one"
          } ]
