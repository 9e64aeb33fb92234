/// The reactions of a cell. A new one is a file in this folder and a line here.
module internal Multibat.Core.Reactions

/// In the order in which checkpoints hold their states. One that draws on the solid comes before the others.
let ofModel (model: CellModel) : Reaction list =
    let negative, materials = Cell.negativeSide model.Cell, Actives.byTemperature model model.Cell.Temperature
    [ Intercalation.reaction
      LithiumPlating.stripping model
      if model.Cell.SurfacePlating then
          LithiumPlating.film model negative
      Foil.reaction
      yield! model.SideReactions |> List.map (UserReaction.reaction negative)
      if SeiParameters.isOn model then
          Sei.reaction model negative
      Spheres.reaction materials
      BranchChange.reaction materials ]

/// The columns that every model gives of its cell. A user's reaction of the same column takes its place.
let ofCell: string list =
    [ "temperature_K"
      "heat_W"
      "sei_thickness_m"
      "sei_lithium_mol"
      "dead_lithium_mol"
      "anode_potential_at_separator_V" ]

let private ofUser (model: CellModel) : string list =
    model.SideReactions |> List.collect _.Columns

/// Whether each column of `ofCell` is kept. A user's column of the same name replaces it, unless its physics is
/// switched on: then both are kept, and the run is refused for the duplicate.
let shown (model: CellModel) : bool list =
    let taken = ofUser model |> List.map _.ToLowerInvariant()
    let isOn (name: string) : bool =
        name.StartsWith "sei" && SeiParameters.isOn model
        || name.StartsWith "dead"
           && model.Sets "materials.lithium.reversibility"
           && model.Extras["materials.lithium.reversibility"] < 1.0
    [ for name in ofCell -> isOn name || not (List.contains (name.ToLowerInvariant()) taken) ]

/// The columns that a model adds to the time series: the reactions', the cell's, and those of further materials.
let columns (model: CellModel) : string list =
    [ yield! ofUser model
      yield! List.zip ofCell (shown model) |> List.filter snd |> List.map fst
      for name in model.Blend.Keys -> $"{name}_stoichiometry" ]
