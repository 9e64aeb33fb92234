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
        choices: Map<string, string>,
        curves: Map<string, Property>,
        blend: Map<string, ActiveMaterial>
    ) =
    member _.Cell: Cell = cell
    member _.SideReactions: SideReaction list = reactions

    /// The numbers outside the cell that were set, by key.
    member internal _.Extras: Map<string, float> = extras

    /// The same for parameters that have one of some names.
    member internal _.Choices: Map<string, string> = choices

    /// The same for properties, and for expressions that stand for a number of the cell.
    member internal _.Curves: Map<string, Property> = curves

    /// The further active materials, by the names that the electrodes give them.
    member internal _.Blend: Map<string, ActiveMaterial> = blend

    member internal _.Sets(key: string) : bool =
        extras.ContainsKey key || choices.ContainsKey key || curves.ContainsKey key
    member internal _.WithCell(other: Cell) : CellModel =
        CellModel(other, reactions, extras, choices, curves, blend)
    member internal _.WithReactions(others: SideReaction list) : CellModel =
        CellModel(cell, others, extras, choices, curves, blend)
    member internal _.WithExtras(others: Map<string, float>) : CellModel =
        CellModel(cell, reactions, others, choices, curves, blend)
    member internal _.WithChoice(key: string, name: string) : CellModel =
        CellModel(cell, reactions, extras, choices.Add(key, name), curves, blend)
    member internal _.WithCurves(others: Map<string, Property>) : CellModel =
        CellModel(cell, reactions, extras, choices, others, blend)
    member internal _.WithBlend(others: Map<string, ActiveMaterial>) : CellModel =
        CellModel(cell, reactions, extras, choices, curves, others)
