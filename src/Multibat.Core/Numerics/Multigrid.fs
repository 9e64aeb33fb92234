namespace Multibat.Core

open System
open Multibat.Core.Simd

/// Aggregation multigrid in single precision for A = L + diag(shift) + Σ_links g (e_a − e_b)(e_a − e_b)ᵀ.
/// The aggregates are found once; the numbers can change. A cycle is linear, and symmetric if there are no links.
[<Sealed>]
type internal Multigrid(team: Team, stencil: Stencil, grid: Shape, links: Pairs) =
    let lattice = stencil.Lattice

    let levels =
        let levels = ResizeArray<CoarseLevel>()
        let mutable network = Aggregation.ofStencil stencil grid links
        let mutable weights = stencil.Weights
        while levels.Count = 0 || network.Block.Length > 80 do
            team.Check()
            let coarsening, coarse = Aggregation.coarsen network weights
            let level = CoarseLevel(coarsening, coarse)
            level.SetWeights weights
            levels.Add level
            network <- coarse
            weights <- level.Weights
        levels.ToArray()

    let top = levels[0]
    let residuals = levels |> Array.map (fun level -> Array.zeroCreate<float32> level.Count)
    let inverse = Array.zeroCreate<float32> lattice.Size
    let residual = Array.zeroCreate<float32> lattice.Size
    let conductances = Array.zeroCreate<float32> links.From.Length
    let mutable direct = DirectLevel([||], [||])

    let redChildren =
        top.Aggregate
        |> Array.mapi (fun slot parent -> if slot < lattice.Black.First then parent else -1)
        |> Scatter.create top.Count

    /// For each end of the links: its slots, its aggregates, and the slots at the other end.
    let ends =
        [| for own, other in [ links.From, links.To; links.To, links.From ] ->
               let parents = own |> Array.map (fun slot -> top.Aggregate[slot])
               Scatter.create lattice.Size own, Scatter.create top.Count parents, other |]

    /// Improves the solution of a level; below the first coarse level each is visited twice (a W-cycle).
    let rec descend (depth: int) : unit =
        let level = levels[depth]
        if depth = levels.Length - 1 then
            direct.Solve(level.Rhs, level.Solution)
        else
            let next = levels[depth + 1]
            level.Relax(team, false)
            level.Residual(team, residuals[depth])
            next.Restrict(team, residuals[depth], next.Rhs)
            Array.Clear next.Solution
            descend (depth + 1)
            if depth + 2 < levels.Length then
                descend (depth + 1)
            next.Prolong(team, level.Solution)
            level.Relax(team, true)

    /// The nodes of each coarse level.
    member _.Sizes: int[] = levels |> Array.map _.Count

    /// The links' conductances, to be filled before `Update`.
    member _.Conductances: float32[] = conductances

    /// The diagonal shift, to be filled before each `Update`, which overwrites it.
    member _.Shift: float32[] = inverse

    /// Passes changed stencil weights down. The cycle stays valid without this, but slows as they drift.
    member _.Reweigh() : unit =
        levels |> Array.iteri (fun depth level -> level.SetWeights(if depth = 0 then stencil.Weights else levels[depth - 1].Weights))

    member _.Update() : unit =
        top.SetCouplings(team, conductances, inverse)
        for finer, level in Array.pairwise levels do
            level.SetCouplings(team, finer.Links, finer.Shift)
        let last = Array.last levels
        direct <- DirectLevel(last.ToDense(), last.Shift)
        for slots, _, _ in ends do
            Scatter.run team slots (fun slot link -> inverse[slot] <- inverse[slot] + conductances[link])
        Stencil.invertDiagonal team stencil inverse

    /// x ≈ A⁻¹ b by one cycle. If there are links, b is overwritten.
    member _.Cycle(b: float32[], x: float32[]) : unit =
        let start (_: Colour) (first: int) (last: int) : unit =
            over32 first last (fun slot -> store32 x slot (load32 inverse slot * load32 b slot))
        lattice.Sweep(team, lattice.Red, start)
        Stencil.relax team stencil lattice.Black inverse b x

        // What the sweep has not seen is the whole residual: black neighbours of red slots, and the links.
        Stencil.neighbourSum team stencil lattice.Red x residual
        let rhs = top.Rhs
        Array.Clear rhs
        Scatter.run team redChildren (fun node slot -> rhs[node] <- rhs[node] + residual[slot])
        for _, parents, other in ends do
            Scatter.run team parents (fun node link -> rhs[node] <- rhs[node] + conductances[link] * x[other[link]])

        Array.Clear top.Solution
        descend 0
        top.Prolong(team, x)
        for slots, _, other in ends do
            Scatter.run team slots (fun slot link -> b[slot] <- b[slot] + conductances[link] * x[other[link]])
        Stencil.relax team stencil lattice.Black inverse b x
        Stencil.relax team stencil lattice.Red inverse b x
