// A material of your own, as typed values: an insertion electrode with a flat potential near 1.55 V.
// The numbers are invented, to show the form.
#load "Common.fsx"

open Multibat.Core

let orFail (result: Result<Property, string>) : Property = Result.defaultWith failwith result

let material =
    { Materials.defaults.Active with
        MaxConcentration = 22000.0<mol / m^3>
        Kinetics = Kinetics.Newman
        RateConstant = 5e-6
        Diffusivity = Property.ofFunction (fun x -> 2e-14 * (1.0 + x))
        Ocv = Property.table [ 0.0; 0.05; 0.95; 1.0 ] [ 2.2; 1.57; 1.53; 1.0 ] |> orFail
        DiffusivityActivationEnergy = 30000.0<J / mol> }

let electrode =
    Workflow.generate
        Options.defaults
        { Generator.powerCell with
            Size = { X = 20; Y = 20; Z = 24 }
            VoxelSize = micrometres 1.0 }

for temperature in [ 273.15<K>; 298.15<K> ] do
    let cell =
        { Cell.create electrode with
            Cell.Materials.Active = material
            Temperature = temperature
            InitialStoichiometry = 0.03 }
    let run =
        Workflow.simulate
            Options.defaults
            cell
            [ Protocol.lithiate (Current.CRate 3.0) |> Protocol.until (Limit.Voltage 1.4<V>) ]
    printfn
        $"At %.0f{temperature} K, 3C fills it to %.1f{100.0 * (List.last run.Steps).StateOfCharge} %% in \
          %.0f{(List.last run.Steps).Time} s"
