namespace Multibat.Core

/// A cell with all that the `Cell` record has no field for: further parameters and materials, and reactions of the
/// user's own. It is immutable. Start from `CellModel.ofCell`.
[<Sealed>]
type CellModel
    internal
    (
        cell: Cell,
        reactions: SideReaction list,
        extras: Map<string, float>,
        curves: Map<string, Property>,
        blend: Map<string, ActiveMaterial>
    ) =
    member _.Cell: Cell = cell
    member _.SideReactions: SideReaction list = reactions

    /// The numbers outside the cell that were set, by key.
    member internal _.Extras: Map<string, float> = extras

    /// The same for properties, and for expressions that stand for a number of the cell.
    member internal _.Curves: Map<string, Property> = curves

    /// The further active materials, by the names that the electrodes give them.
    member internal _.Blend: Map<string, ActiveMaterial> = blend

    member internal _.Sets(key: string) : bool =
        extras.ContainsKey key || curves.ContainsKey key
    member internal _.WithCell(other: Cell) : CellModel =
        CellModel(other, reactions, extras, curves, blend)
    member internal _.WithReactions(others: SideReaction list) : CellModel =
        CellModel(cell, others, extras, curves, blend)
    member internal _.WithExtras(others: Map<string, float>) : CellModel =
        CellModel(cell, reactions, others, curves, blend)
    member internal _.WithCurves(others: Map<string, Property>) : CellModel =
        CellModel(cell, reactions, extras, others, blend)
    member internal _.WithBlend(others: Map<string, ActiveMaterial>) : CellModel =
        CellModel(cell, reactions, extras, curves, others)
