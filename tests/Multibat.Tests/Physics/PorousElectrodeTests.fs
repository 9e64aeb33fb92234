/// The porous electrode, against a closed form and a resolved electrode.
module Multibat.Tests.PorousElectrodeTests

open Expecto
open Multibat.Core
open Multibat.Tests.Submodels

[<Tests>]
let tests =
    testList
        "Porous electrodes"
        [ test "a porous electrode's sphere lies j R / (5 F D) below its mean" {
              let model = porousOf spheres |> curve "materials.active.ocv" "1 - x"
              let own = model.Cell.Electrode.Composition.Porous.Value
              let radius, fraction = own.Particles[0].Radius, own.Particles[0].Fraction
              close 0.02 radius 3e-6 "the radius"
              let j = 5.0 / (3.0 * fraction / radius * own.Thickness)
              let found =
                  solve alone model [ "Delithiate at 5 A/m2 for 400 s" ] |> last "solid_diffusion_overpotential_V"
              close 0.005 found (j * radius / (5.0 * faraday * 1e-14) / 31920.0) "the drop"
          }

          test "well-separated equal spheres in a well-conducting cell match the porous model" {
              let steps = [ "Delithiate at 2C for 900 s"; "Rest for 200 s" ]
              let resolved, porous = solve alone (cutCells 2.0 spheres) steps, solve alone (porousOf spheres) steps
              let expected = interpolate porous.Run _.Voltage
              for step in
                  resolved.Run.Steps
                  |> List.filter (fun step -> abs (float step.Time - 900.0) > 5.0 && step.Time > 5.0<s>) do
                  near 1e-3 (float step.Voltage) (expected step.Time) $"at {step.Time} s"
          } ]
