/// A concentrated electrolyte, against its closed form.
module Multibat.Tests.ElectrolyteTests

open System
open Expecto
open Multibat.Core
open Multibat.Tests.Submodels

[<Tests>]
let tests =
    testList
        "Electrolyte"
        [ test "a concentrated electrolyte settles to its closed form" {
              let model =
                  concentrated slab
                  |> set
                      [ "cell.separator_um", 100.0
                        "materials.active.max_concentration", 1e6
                        "materials.active.diffusivity", 1e-10 ]
              let fields =
                  (solve (withFields [ 200.0 ] alone) model [ "Delithiate at 300 A/m2 for 200 s" ]).Run.Snapshots.Head
              let wet (values: ReadOnlyMemory<float>) =
                  values.ToArray() |> Array.filter Double.IsFinite
              let c, phi, length = wet fields.ElectrolyteConcentration, wet fields.ElectrolytePotential, 99.5e-6
              // F D dc/dz = −(1 − t₊) i, where 1 − t₊ = 0.55 + 1.2e-4 c.
              let share (at: float) = 0.55 + 1.2e-4 * at
              close
                  1e-3
                  (log (share c[0] / share (Array.last c)) / 1.2e-4)
                  (300.0 * length / (faraday * 2.47e-10))
                  "the salt"
              let integrand at =
                  2.0 * thermal * share at * (1.0 + 0.6e-6 * at * at) / at
              let diffusion = MathNet.Numerics.Integrate.OnClosedInterval(Func<_, _> integrand, Array.last c, c[0])
              close 1e-3 (phi[0] - Array.last phi) (300.0 * length / 0.933 + diffusion) "the potential"
          } ]
