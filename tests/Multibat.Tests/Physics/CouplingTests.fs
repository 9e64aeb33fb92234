/// Heat, films, blends and a concentrated electrolyte together, on each scheme.
module Multibat.Tests.CouplingTests

open System
open Expecto
open Multibat.Core
open Multibat.Tests.Submodels

[<Tests>]
let tests =
    testList
        "Coupled physics"
        [ for name, scheme in schemes do
              test $"lithium balances over cycles with every law, on {name}" {
                  let model =
                      CellModel.ofCell { bareCell with InitialStoichiometry = 0.6 }
                      |> blended
                      |> scheme
                      |> ageing
                      |> heated
                      |> concentrated
                  let cycle = [ "Lithiate at 150 A/m2 for 40 s"; "Rest for 20 s"; "Delithiate at 60 A/m2 for 80 s" ]
                  let run, chemistry = solve alone model (cycle @ cycle), Chemistry.ofModel model
                  let volume = (chemistry.Materials |> Array.sumBy _.Volume) * chemistry.VoxelSize ** 3.0
                  let start =
                      Chemistry.meanOf chemistry 0 (fun k ->
                          chemistry.Materials[k].InitialStoichiometry * float chemistry.Actives[k].MaxConcentration)
                  let films = [ "plated_lithium_mol"; "dead_lithium_mol"; "sei_lithium_mol" ]
                  let held =
                      volume * (last "mean_active_concentration_mol_m3" run - start)
                      + List.sumBy (fun film -> last film run) films
                  near (1e-6 * volume * start) held (-3600.0 * last "transferred_charge_Ah" run / faraday) "the lithium"
                  for film in films do
                      Expect.isGreaterThan (Array.max run[film]) (1e-4 * volume * start) film
                  Expect.isGreaterThan (Array.max run["temperature_K"]) 298.65 "it warms"
                  let salt =
                      (solve (withFields [ 40.0 ] alone) model [ cycle.Head ])
                          .Run.Snapshots.Head.ElectrolyteConcentration.ToArray()
                  Expect.isGreaterThan (salt |> Array.filter Double.IsFinite |> Array.max) 1001.0 "the salt moves"
              }

              holds 2 $"the Jacobian holds with SEI and several materials, on {name}" (fun random ->
                  let film =
                      sei "reaction-limited"
                      >> set
                          [ "materials.sei.exchange_current", 1e-3
                            "materials.sei.molar_volume", 1e-7
                            "materials.sei.resistivity", 1e6 ]
                  let single = CellModel.withValue "materials.blend.silicon.delithiation_ocv" 0.0
                  ModelTests.jacobianMatchesOn (blended >> single >> scheme >> film >> concentrated) bareCell random) ]
