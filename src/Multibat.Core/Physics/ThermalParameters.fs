/// The rows of the cell's heat balance in the table of parameters.
module internal Multibat.Core.ThermalParameters

open Multibat.Core.Parameter

[<Literal>]
let CoolingKey = "thermal.heat_transfer_coefficient"

[<Literal>]
let AmbientKey = "thermal.ambient_K"

[<Literal>]
let CapacityKey = "thermal.heat_capacity_J_K"

[<Literal>]
let AreaKey = "thermal.cooling_area_m2"

let isOn (model: CellModel) : bool = model.Sets CoolingKey

let private needed (isNeeded: CellModel -> bool) (example: string) (key: string) (model: CellModel) : unit =
    if isNeeded model && not (model.Extras.TryFind key |> Option.exists (fun value -> value > 0.0)) then
        Require.fail key $"must be positive with {CoolingKey}. Give the real cell's, such as {example}."

let rows: Parameter list =
    [ extra
          (CoolingKey, "W/(m² K)", "Once set, even to 0, the cell's temperature follows its heat")
          (0.0, 1e9)
          (fun _ -> 0.0)
      extra
          (AmbientKey, "K", "By default the initial temperature")
          ActiveParameters.temperatures
          (_.Temperature >> float)
      extra (CapacityKey, "J/K", "Of the real cell") (0.0, 1e15) (fun _ -> 0.0)
      |> alsoOfModel (needed isOn "45 for an 18650 cell, with its cell.area_m2")
      extra (AreaKey, "m²", "The real cell's cooled surface") (0.0, 1e6) (fun _ -> 0.0)
      |> alsoOfModel (needed (fun model -> isOn model && model.Extras[CoolingKey] > 0.0) "0.004 for an 18650 cell") ]
    |> List.map (fun row -> optional (if row.Key = AmbientKey then role Free row else row))
