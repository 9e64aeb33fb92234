/// The growth and the resistance of the SEI, against closed forms.
module Multibat.Tests.SeiTests

open Expecto
open Multibat.Core
open Multibat.Tests.Submodels

[<Tests>]
let tests =
    testList
        "SEI"
        [ test "SEI by solvent diffusion grows as the root of the time" {
              let run =
                  solve
                      alone
                      (slab |> sei "solvent-diffusion" |> set [ "materials.sei.solvent_diffusivity", 1e-19 ])
                      [ "Rest for 100 hours" ]
              close
                  5e-3
                  (last "sei_thickness_m" run)
                  (sqrt (25e-18 + 9.585e-5 * 1e-19 * 2636.0 * 3.6e5))
                  "the thickness"
          }

          test "SEI follows Tafel's law at a held potential, and resists by L ρ" {
              let inert = set [ "materials.sei.exchange_current", 0.0; "materials.sei.resistivity", 2e6 ]
              let voltage model =
                  solve (fixedSteps 1.0) model [ "Delithiate at 3 A/m2 for 5 s" ] |> last "voltage_V"
              near 2e-6 (voltage (slab |> sei "reaction-limited" |> inert) - voltage slab) (3.0 * 5e-9 * 2e6) "the drop"
              let run =
                  solve
                      alone
                      (slab |> sei "reaction-limited" |> set [ "materials.sei.resistivity", 0.0 ])
                      [ "Hold at 0.09 V for 50 hours" ]
              let j = 1.5e-7 * exp (0.31 / (2.0 * thermal))
              close 2e-3 (last "sei_thickness_m" run - 5e-9) (9.585e-5 * j / (2.0 * faraday) * 1.8e5) "the growth"
          } ]
