// A side reaction of your own: an SEI whose growth slows as it thickens. The numbers are invented, to show the form.
#load "Common.fsx"

open Deedle
open Multibat.Api
open Multibat.Core

let sei =
    SideReaction.create "sei" (fun site ->
        let tafel = exp (-0.5 * (site.Potential - 0.4<V>) / site.ThermalVoltage)
        -site["exchange"] * tafel / (1.0 + site["thickness"] / 2e-9) * 1.0<A / m^2>)
    |> SideReaction.withParameter "exchange" 1e-5
    // Two electrons make a mole of film, of 96 cm³.
    |> SideReaction.withState "thickness" "m" 1e-9 (fun _ current -> -float current * 9.6e-5 / (2.0 * 96485.0))

let anode =
    Workflow.generate
        Options.defaults
        { Generator.energyCell with
            Size = { X = 12; Y = 12; Z = 20 }
            VoxelSize = micrometres 1.5 }

let model = CellModel.ofCell { Cell.create anode with InitialStoichiometry = 0.2 } |> CellModel.withReaction sei
let protocol = [ Protocol.lithiate (Current.CRate 0.5) |> Protocol.lasting 3600.0<s>; Protocol.rest 7200.0<s> ]

// The lithium that the current brought is in the particles or in the film.
let solution = Workflow.solve Options.defaults model protocol
let last (column: string) : float = Array.last solution[column]
let volume = anode.Fraction Phase.Active * float anode.Shape.Count * float anode.VoxelSize ** 3.0
let brought = -last "transferred_charge_Ah" * 3600.0 / 96485.33212
let stored = (last "mean_active_concentration_mol_m3" - 0.2 * 31920.0) * volume
let film = last "sei_lithium_mol"
let missing = 1.0 - (stored + film) / brought
printfn $"The film holds %.2f{100.0 * film / brought} %% of the lithium, and the balance is off by %.0e{missing}."

if abs missing > 1e-6 then
    failwith "Lithium is missing."

// The same model, swept over the reaction's parameter into Parquet.
let case = Case.FromModel(model).WithSteps(protocol).WithSweep("reactions.sei.exchange", 1e-6, 1e-5, 1e-4)
let results = Common.run "side-reaction" case
results.Runs().Columns[[ "reactions.sei.exchange"; "final_sei_thickness_m"; "final_sei_lithium_mol" ]].Print()
