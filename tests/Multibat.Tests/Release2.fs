/// A program written against release 2, with the results that it had there. It must compile as it is in every later
/// release.
module Multibat.Tests.Release2

open Expecto
open Multibat.Api
open Multibat.Core

let private options = { Options.defaults with Threads = 1 }

let private box =
    { Generator.energyCell with
        Size = { X = 8; Y = 8; Z = 12 }
        VoxelSize = micrometres 1.0
        ParticleRadius = micrometres 2.5
        SolidFraction = 0.55 }

/// Each result by its name.
let private results () : (string * float) list =
    let anode = Coating.ofGenerator box |> Coating.withPorosity 0.35 |> Workflow.coat options
    let model =
        CellModel.ofCell { Cell.create anode with InitialStoichiometry = 0.1 }
        |> CellModel.withCutCells (Some(micrometres 2.0))
        |> CellModel.withValue "cell.temperature_K" 283.15
    let steps = Workflow.steps [ "Lithiate at 4C until plating"; "Rest for 60 s" ]
    let resolved = Workflow.solve options model steps
    let aged =
        model
        |> CellModel.mapCell (fun cell ->
            { cell with
                Electrode = Workflow.homogenise options cell.Materials.Binder cell.Electrode })
        |> CellModel.withChoice "materials.sei.model" "reaction-limited"
    let porous = Workflow.solve options aged (Workflow.steps [ "Lithiate at 1C for 600 s" ])
    let atRate (rate: float) =
        Workflow.steps [ $"Lithiate at {rate}C for 60 s" ]
    let trained =
        Workflow.train options (Reduction.over [ { Name = "rate"; Low = 0.5; High = 2.0 } ]) model (fun value ->
            atRate (value "rate"))
    let reduced = Workflow.solveReduced options trained model (atRate 1.0)
    let case = Case.FromModel(model).WithSteps(atRate 1.0).WithKelvin 298.15
    let streamed = System.Reactive.Linq.Observable.Wait(Lab.Simulate(case, null, Settings(Threads = 1)))
    [ "transport efficiency", Workflow.transportEfficiency options anode
      "onset", resolved.Run.Outcome.Onset.Value.StateOfCharge
      "voltage at rest", Array.last resolved["voltage_V"]
      "porous voltage", Array.last porous["voltage_V"]
      "SEI in nm", 1e9 * Array.last porous["sei_thickness_m"]
      "reduced voltage", Array.last reduced["voltage_V"]
      "streamed voltage", streamed.Voltage ]

[<Tests>]
let tests =
    test "Released.a program of release 2 gives its results" {
        let expected = [ 0.1355921; 0.9239378; 0.06753644; 0.1232802; 5.007691; 0.1787014; 0.1778106 ]
        for (name, found), wanted in List.zip (results ()) expected do
            near 2e-5 found wanted name
    }
