namespace Multibat.Core

/// A cell with all that the `Cell` record has no field for: further parameters, and reactions of the user's own.
/// It is immutable. Start from `CellModel.ofCell`.
[<Sealed>]
type CellModel internal (cell: Cell, reactions: SideReaction list, extras: Map<string, float>) =
    member _.Cell: Cell = cell
    member _.SideReactions: SideReaction list = reactions

    /// The parameters outside the cell that were set, by key.
    member internal _.Extras: Map<string, float> = extras

    member internal _.WithCell(other: Cell) : CellModel = CellModel(other, reactions, extras)
    member internal _.WithReactions(others: SideReaction list) : CellModel = CellModel(cell, others, extras)
    member internal _.WithExtras(others: Map<string, float>) : CellModel = CellModel(cell, reactions, others)
