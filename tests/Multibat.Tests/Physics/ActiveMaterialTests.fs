/// Blends of active materials, and hysteresis.
module Multibat.Tests.ActiveMaterialTests

open Expecto
open Multibat.Core
open Multibat.Tests.Submodels

[<Tests>]
let tests =
    testList
        "Active materials"
        [ for name, scheme in schemes[..1] do
              test $"materials share a potential at rest, and no lithium diffuses between them, on {name}" {
                  let model =
                      CellModel.ofCell bareCell
                      |> blended
                      |> scheme
                      |> set [ "materials.blend.silicon.delithiation_ocv", 0.0 ]
                  let start = 1.0 - Materials.defaults.Active.Ocv.At 0.75 / 0.3
                  let steps = [ "Delithiate at 20 A/m2 for 100 s"; "Rest for 20 hours" ]
                  let inert = solve alone (set [ "materials.blend.silicon.rate_constant", 1e-15 ] model) [ steps.Head ]
                  near 1e-6 (last "silicon_stoichiometry" inert) start "it keeps its lithium"
                  let rested = solve alone model steps
                  near 2e-4 (last "voltage_V" rested) (0.3 - 0.3 * last "silicon_stoichiometry" rested) "at rest"
              }

          test "a potential moves between its branches by the stoichiometry that passes" {
              let model =
                  porousOf spheres
                  |> curve "materials.active.ocv" "0.5 - 0.3*x"
                  |> curve "materials.active.delithiation_ocv" "0.6 - 0.3*x"
              for own in
                  [ model
                    set
                        [ "materials.active.diffusivity", 1e-10 ]
                        (model.WithCell
                            { model.Cell with
                                Electrode = slab.Cell.Electrode
                                SeparatorThickness = 2e-6<m>
                                FoilThickness = 1e-6<m>
                                CollectorThickness = 1e-6<m> }) ] do
                  let run =
                      solve
                          alone
                          own
                          [ "Delithiate at C/10 for 4 hours"; "Lithiate at C/10 for 2 hours"; "Rest for 2 hours" ]
                  let share = (1.0 - 0.5 * exp (-5.0 * 0.4)) * exp (-5.0 * 0.2)
                  near 2e-4 (last "voltage_V" run) (0.5 - 0.3 * 0.55 + 0.1 * share) "the rest potential"
          }

          test "the generator places a further material by share and size" {
              let first =
                  Workflow.generate alone { Generator.energyCell with Size = shape 40 40 40; SolidFraction = 0.45 }
              let blend = Blending.apply Workers.Single 1 [| { Name = "silicon"; Share = 0.1; Radius = 1.5e-6 } |] first
              near 1e-4 (blend.Fractions[1] / Array.sum blend.Fractions) 0.1 "the share"
              close
                  0.3
                  (Homogenisation.measure Workers.Single (0.0, 0.0) blend).Particles[1].Radius
                  1.8e-6
                  "volume over free surface"
          } ]
