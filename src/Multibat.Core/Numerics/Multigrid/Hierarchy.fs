namespace Multibat.Core

/// The coarse levels of a multigrid, from the first down to one that is solved directly.
[<Sealed>]
type internal Hierarchy(workers: Workers, top: CoarseLevel, places: Places) =
    /// A level with at most this many nodes is the coarsest, and is solved directly.
    static let mostDirectNodes = 80

    let levels =
        let rec below (level: CoarseLevel, own: Places) : CoarseLevel list =
            level
            :: (if level.Count > mostDirectNodes then
                    below (CoarseLevel.Create(workers, level.Rows, own))
                else
                    [])
        Array.ofList (below (top, places))

    let mutable direct = DirectLevel([||], [||])

    /// Improves the solution of a level by a W-cycle, which visits each coarser level twice. `sweepsFirst` asks for
    /// pre-smoothing; without it, the solution must be zero on entry.
    let rec descend (symmetric: bool) (sweepsFirst: bool) (depth: int) : unit =
        let level = levels[depth]
        if depth = levels.Length - 1 then
            direct.Solve(level.Rhs, level.Solution)
        else
            let next = levels[depth + 1]
            if sweepsFirst then
                level.Relax false
                level.FindResidual()
            next.Restrict(if sweepsFirst then level.Residual else level.Rhs)
            descend symmetric symmetric (depth + 1)
            if depth + 2 < levels.Length then
                descend symmetric true (depth + 1)
            level.Correct next
            level.Relax true

    /// Rescales each level in turn, given the sum of the edges' weights at each node of the finest; see
    /// `CoarseLevel.RescaleCoarseLevels`.
    member _.RescaleCoarseLevels(diagonal: float32[], everywhere: bool) : unit =
        levels
        |> Array.fold (fun sums level -> level.RescaleCoarseLevels(sums, everywhere)) diagonal
        |> ignore

    /// Sums the first level's couplings and shift into the coarser levels, and factorises the coarsest.
    member _.Couple(smoothingOnly: bool) : unit =
        for finer, level in Array.pairwise levels do
            level.Couple(finer.Couplings, finer.Shift, smoothingOnly)
        let last = Array.last levels
        direct <- DirectLevel(last.ToDense(), last.Shift)

    /// Finds the first level's solution from its right-hand side. The nonsymmetric cycle skips pre-smoothing wherever
    /// the solution is still zero.
    member _.Solve(symmetric: bool) : unit = descend symmetric symmetric 0
