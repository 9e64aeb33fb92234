// How many modes does the lithium in the particles need? POD of runs at three currents, tried on a fourth.
#load "Common.fsx" "Figures.fsx"

open Multibat.Core
open Multibat.Core.Research
open Figures

let anode =
    Workflow.generate
        Options.defaults
        { Generator.energyCell with
            Size = { X = 16; Y = 16; Z = 24 }
            VoxelSize = micrometres 1.0 }
let model = DiscreteModel(Options.defaults, CellModel.ofCell (Cell.create anode))

/// The change of the concentration from rest, after each of 20 steps.
let snapshots (current: float<A / m^2>) : float[] list =
    let field (state: DiscreteState) : float[] =
        model.Part(Unknown.ActiveConcentration, state.Unknowns)
    List.replicate 20 6.0<s>
    |> List.scan (fun state dt -> model.Step(state, dt, current)) model.Rest
    |> List.tail
    |> List.map (fun state -> Array.map2 (-) (field state) (field model.Rest))

let pod, unseen = Pod.ofSnapshots (List.collect snapshots [ 5.0<A / m^2>; 20.0<_>; 40.0<_> ]), snapshots 12.0<_>
let norm (vectors: float[] list) : float =
    vectors |> List.sumBy (Array.sumBy (fun value -> value * value)) |> sqrt

let errors =
    [ for rank in 1..20 ->
          float rank,
          pod.Error rank / pod.Error 0,
          norm [ for vector in unseen -> Array.map2 (-) vector (pod.Project(rank, vector)) ] / norm unseen ]

printfn "modes  training error  unseen error"

for rank, training, other in errors do
    printfn $"%5.0f{rank}  %14.1e{training}  %12.1e{other}"

[ { Name = "training"
    Mark = Line
    Colour = 0
    Points = [ for rank, error, _ in errors -> rank, error ] }
  { Name = "unseen current"
    Mark = Dots
    Colour = 1
    Points = [ for rank, _, error in errors -> rank, error ] } ]
|> save (Common.output "pod-convergence" + ".svg") ("Modes", "Relative error") true
