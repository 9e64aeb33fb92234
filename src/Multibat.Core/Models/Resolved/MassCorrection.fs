namespace Multibat.Core

open System
open Multibat.Core.Simd

/// The electrolyte and each side's active material, whose lithium is balanced exactly after a step. `ceiling` holds the
/// concentration that each slot cannot pass.
[<Sealed>]
type internal MassCorrection(workers: Workers, equations: Equations, ceiling: float32[]) =
    /// Conservation corrects a node by at most this share of its room.
    static let mostCorrection = 1e-3

    /// Where Newton's method can do no better, it goes up to this share: an error in the voltage passes, and lost
    /// lithium does not.
    static let mostForcedCorrection = 0.5

    let layout, chemistry = equations.Layout, equations.Chemistry

    /// Spreads what the tolerance left of some nodes' lithium balance over them, in proportion to their room. False
    /// if that is too small for it; nothing is then changed unless `insists`.
    let conserve (insists: bool) (groups: int[][]) (c: float[]) (before: float[]) (change: float) : bool =
        let inline room (own: float) (slot: int) : float =
            Double.MaxNative(0.0, Double.MinNative(own, float (at ceiling slot) - own))
        let sums (nodes: int[]) (first: int) (last: int) : struct (float * float) =
            let volume = equations.Linearisation.Mass
            let mutable gained = 0.0
            let mutable rooms = 0.0
            for k in first .. last - 1 do
                let slot = at nodes k
                gained <- gained + float (at volume slot) * (at c slot - at before slot)
                rooms <- rooms + float (at volume slot) * room (at c slot) slot
            gained, rooms
        let struct (gained, rooms) =
            groups
            |> Array.collect (fun nodes -> workers.MapRanges(nodes.Length, Loops.Grain, sums nodes))
            |> Array.fold (fun (struct (a, b)) (struct (c, d)) -> struct (a + c, b + d)) (struct (0.0, 0.0))
        let wanted = (change - gained) / rooms
        let most = if insists then mostForcedCorrection else mostCorrection
        let share = Math.Clamp(wanted, -most, most)
        if insists || share = wanted then
            for nodes in groups do
                Loops.each workers nodes.Length (fun k ->
                    let slot = at nodes k
                    put c slot (at c slot + share * room (at c slot) slot))
        insists || share = wanted

    let liquids = layout.Nodes[int Medium.Pore .. int Medium.BinderPore]

    let solids =
        Array.init chemistry.Sides (fun side ->
            Chemistry.materialsOf chemistry side
            |> Array.map (fun material -> layout.NodesOf(chemistry, material)))

    member _.ConserveSalt(c: float[], before: float[]) : unit =
        conserve true liquids c before 0.0 |> ignore

    /// Makes a side's lithium have risen by `change`. False if it has too little room for that.
    member _.ConserveSolid (insists: bool, side: int, c: float[], before: float[]) (change: float) : bool =
        conserve insists solids[side] c before change
