namespace Multibat.Core

/// The coarse levels of a multigrid, from the first down to one that is solved directly.
[<Sealed>]
type internal Hierarchy(workers: Workers, top: CoarseLevel, places: Places) =
    /// A level of at most so many nodes is the last.
    static let fewest = 80

    let levels =
        let rec below (level: CoarseLevel, own: Places) : CoarseLevel list =
            level
            :: (if level.Count > fewest then
                    below (CoarseLevel.Create(workers, level.Rows, own))
                else
                    [])
        Array.ofList (below (top, places))

    let mutable direct = DirectLevel([||], [||])

    /// Improves the solution of a level; below the first each is visited twice (a W-cycle). Without a sweep before
    /// that, the solution must be zero.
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

    /// From the diagonal of the finest level's edges; see `CoarseLevel.RescaleCoarseLevels`.
    member _.RescaleCoarseLevels(diagonal: float32[], everywhere: bool) : unit =
        levels
        |> Array.fold (fun sums level -> level.RescaleCoarseLevels(sums, everywhere)) diagonal
        |> ignore

    /// Passes the first level's links and shift down.
    member _.Couple(smoothingOnly: bool) : unit =
        for finer, level in Array.pairwise levels do
            level.Couple(finer.Couplings, finer.Shift, smoothingOnly)
        let last = Array.last levels
        direct <- DirectLevel(last.ToDense(), last.Shift)

    /// Finds the first level's solution from its right-hand side. Unless `symmetric`, no level is swept from zero.
    member _.Solve(symmetric: bool) : unit = descend symmetric symmetric 0
