/// The reactions of a cell. A new one is a file in this folder and a line here.
module internal Multibat.Core.Reactions

/// In the order in which checkpoints hold their states. One that draws on the solid comes before the others.
let ofModel (model: CellModel) : Reaction list =
    let negative = Cell.negativeSide model.Cell
    [ Intercalation.reaction
      LithiumPlating.stripping
      if model.Cell.SurfacePlating then
          LithiumPlating.film negative
      Foil.reaction
      yield! model.SideReactions |> List.map (UserReaction.reaction negative) ]

/// The columns that the reactions add to the time series.
let columns (model: CellModel) : string list = ofModel model |> List.collect _.Columns
