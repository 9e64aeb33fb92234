// The paper's workflow through the core alone: generate, simulate, reduce, sweep.
//     dotnet build -c Release && dotnet fsi scripts/workflow.fsx
#I "../artifacts/bin/Multibat.Core/release"
#r "MathNet.Numerics.dll"
#r "Multibat.Core.dll"

open Multibat.Core

let options =
    { Options.defaults with
        TimeStep = Some 1.0<s>
        FieldsAt = [ 10.0<s>; 60.0<s> ] }

let anode =
    Workflow.generate
        options
        { Generator.energyCell with
            Size = { X = 24; Y = 24; Z = 30 }
            ParticleRadius = micrometres 2.5 }
    |> Workflow.plate options { Plating.paper with Intensity = 0.04e12<1 / m^2> }

let cell = { Cell.create anode with SeparatorThickness = micrometres 4.4 }

let protocol (current: float) : ProtocolStep list =
    [ Protocol.delithiate (Current.Density(current * 1.0<A / m^2>)) |> Protocol.lasting 60.0<s> ]

let model =
    let reduction = Reduction.over [ { Name = "parameters.current"; Low = 2.0; High = 50.0 } ]
    Workflow.train options reduction (CellModel.ofCell cell) (fun value -> protocol (value "parameters.current"))

printfn $"{model.Modes} modes and {model.SampledFaces} sampled faces, from {model.History.Length} runs"
printfn "A/m2  final V  estimated error in c  true error in c"

for current in [ 5.0; 15.0; 30.0; 45.0 ] do
    let reduced, full =
        Workflow.simulateReduced options model cell (protocol current),
        Workflow.simulate options cell (protocol current)
    let estimate, errors = reduced.Outcome.Estimate.Value, Workflow.errors full.Snapshots reduced.Snapshots
    printfn
        $"%4.0f{current}  %7.4f{(List.last reduced.Steps).Voltage}  %20.1e{estimate.Concentration}  \
          %15.1e{errors.Concentration}"
