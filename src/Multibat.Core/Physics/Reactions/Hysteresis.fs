/// Hysteresis of the open-circuit potential. Each site's state s lies between the branch of lithiation (0) and that of
/// delithiation (1). An implicit Euler step gives s = (s_old + max(k, 0)) / (1 + |k|), where k is γ / 2 times the
/// change of stoichiometry that the site's current would cause in the step if the whole material reacted like it.
module internal Multibat.Core.BranchChange

open System

[<Sealed>]
type private BranchKernel(material: Active, placement: Placement) =
    inherit Kernel(placement)
    let workers, patch, area, first = placement.Workers, placement.Patch, placement.Sites.Area, placement.FirstState
    let count, branches, loop = patch.Last - patch.First, placement.Values.Branches.Value, material.Hysteresis.Value

    /// The lithium that the full material holds, for each unit of its connected surface area.
    let capacity =
        material.Volume
        / max
            1e-30
            (Loops.sum workers count (fun k -> area[patch.First + k] * placement.Sites.CurrentWeight[patch.First + k]))
        * float material.Material.MaxConcentration

    override _.Reacts: bool = false
    override _.StateCount: int = patch.End - patch.First
    override _.Initialise(_: Chemistry, states: float[]) : unit =
        Array.fill states first count loop.Initial

    override _.Begin(_: Conditions, guess: float[]) : unit =
        Loops.each workers count (fun k -> branches.Share[patch.First + k] <- Math.Clamp(guess[first + k], 0.0, 1.0))

    override _.Follow(step: Conditions, current: float[], states: float[]) : unit =
        let rate = 0.5 * loop.Rate * step.Tau / capacity
        Loops.each workers count (fun k ->
            let site, before = patch.First + k, Math.Clamp(step.History[first + k], 0.0, 1.0)
            let moved = rate * current[site] / area[site]
            let share = (before + max moved 0.0) / (1.0 + abs moved)
            states[first + k] <- share
            branches.Wanted[site] <- share
            branches.Response[site] <-
                rate / area[site] * (if moved > 0.0 then 1.0 - share else share) / (1.0 + abs moved))

    override _.Error(predicted: int -> float, _: float[], states: float[], _: float) : float =
        sqrt (Loops.sum workers count (fun k -> pown (states[first + k] - predicted (first + k)) 2) / float count)

let reaction (materials: Active[]) : Reaction =
    { Occurs = fun patch -> patch.Surface = Surface.Active && materials[patch.Material].Hysteresis.IsSome
      Columns = []
      Kernel = fun placement -> BranchKernel(materials[placement.Patch.Material], placement) }
