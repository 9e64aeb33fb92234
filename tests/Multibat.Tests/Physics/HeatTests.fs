/// Heat, cooling and the dependence of properties on temperature.
module Multibat.Tests.HeatTests

open Expecto
open Multibat.Core
open Multibat.Tests.Submodels

[<Tests>]
let tests =
    testList
        "Heat"
        [ test "the heat is that of the overpotential and the entropy, and the cell cools by Newton's law" {
              let model =
                  slab |> curve "materials.active.ocv" "0.2" |> curve "materials.active.entropic_coefficient" "1e-4"
              let run = solve alone (set [ "cell.temperature_K", 318.15 ] model) [ "Delithiate at 5 A/m2 for 5 s" ]
              near 1e-9 (last "open_circuit_voltage_V" run) 0.202 "the entropic shift"
              close 1e-5 (last "heat_W" run) (5.0 * area model * (last "voltage_V" run - 0.202 + 318.15e-4)) "the heat"
              let cooled =
                  set
                      [ "thermal.heat_transfer_coefficient", 10.0
                        "thermal.cooling_area_m2", 0.1
                        "thermal.heat_capacity_J_K", 100.0
                        "thermal.ambient_K", 278.15 ]
                      slab
              near
                  0.05
                  (solve alone cooled [ "Rest for 150 s" ] |> last "temperature_K")
                  (278.15 + 20.0 * exp -1.5)
                  "the cooling"
          }

          test "a cell that its surroundings warm ends as one that was that warm" {
              let model =
                  CellModel.ofCell bareCell
                  |> set
                      [ "materials.active.diffusivity_activation_energy", 3e4
                        "materials.electrolyte.conductivity_activation_energy", 2e4
                        "materials.active.rate_constant_activation_energy", 4e4 ]
              let warmed =
                  set
                      [ "thermal.heat_transfer_coefficient", 1e3
                        "thermal.cooling_area_m2", 1.0
                        "thermal.heat_capacity_J_K", 1.0
                        "thermal.ambient_K", 328.15 ]
                      model
              let voltage own =
                  solve alone own [ "Rest for 1 s"; "Delithiate at 60 A/m2 for 30 s" ] |> last "voltage_V"
              near 5e-5 (voltage warmed) (voltage (set [ "cell.temperature_K", 328.15 ] model)) "the voltage"
              Expect.isGreaterThan (voltage model - voltage warmed) 5e-3 "the warmth matters"
          }

          test "an expression in T is Arrhenius's law" {
              let cold, factor = set [ "cell.temperature_K", 273.15 ] slab, "exp(30000/8.314462618*(1/298.15 - 1/T))"
              let voltage model =
                  solve (fixedSteps 1.0) model [ "Delithiate at 3 A/m2 for 9 s" ] |> last "voltage_V"
              let written =
                  cold
                  |> curve "materials.active.diffusivity" $"1e-14*{factor}"
                  |> curve "materials.active.rate_constant" $"6.42e-4*{factor}"
              let energies =
                  [ for law in [ "diffusivity"; "rate_constant" ] -> $"materials.active.{law}_activation_energy", 3e4 ]
              near 1e-7 (voltage written) (voltage (set energies cold)) "the voltage"
              refuses [ "not on x" ] (fun () -> curve "materials.active.rate_constant" "x*T" slab)
          } ]
