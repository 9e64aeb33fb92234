namespace Multibat.Core

open System
open Multibat.Core.Simd

/// Makes a step conserve lithium exactly, in the electrolyte and in each side's active material, whatever Newton's
/// tolerance. `ceiling` holds each slot's largest concentration. A node's room is the distance from its concentration
/// to the nearer of its bounds.
[<Sealed>]
type internal MassCorrection(workers: Workers, equations: Equations, ceiling: float32[]) =
    /// A node is corrected by at most this share of its room.
    static let mostCorrection = 1e-3

    /// The limit for the salt, and for a solid when Newton's method can do no better. It moves a potential by about
    /// half a millivolt, which dies away, while lost lithium would stay lost.
    static let mostForcedCorrection = 0.02

    let layout, chemistry = equations.Layout, equations.Chemistry

    /// Spreads the error in some nodes' lithium balance over them, in proportion to their room. If the room is too
    /// small, it changes nothing and returns false, unless the correction is forced.
    let conserve (isForced: bool) (groups: int[][]) (c: float[]) (before: float[]) (change: float) : bool =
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
        let most = if isForced then mostForcedCorrection else mostCorrection
        let share = Math.Clamp(wanted, -most, most)
        if isForced || share = wanted then
            for nodes in groups do
                Loops.each workers nodes.Length (fun k ->
                    let slot = at nodes k
                    put c slot (at c slot + share * room (at c slot) slot))
        isForced || share = wanted

    let liquids = layout.Nodes[int Medium.Pore .. int Medium.BinderPore]

    let solids =
        Array.init chemistry.Sides (fun side ->
            Chemistry.materialsOf chemistry side
            |> Array.map (fun material -> layout.NodesOf(chemistry, material)))

    member _.ConserveSalt(c: float[], before: float[]) : unit =
        conserve true liquids c before 0.0 |> ignore

    /// Corrects a side's lithium so that it has risen by `change` over the step. False if there is too little room.
    member _.ConserveSolid (isForced: bool, side: int, c: float[], before: float[]) (change: float) : bool =
        conserve isForced solids[side] c before change
