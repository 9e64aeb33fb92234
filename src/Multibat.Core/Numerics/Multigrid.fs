namespace Multibat.Core

open Multibat.Core.Simd

/// Aggregation multigrid in single precision for A = L + diag(shift) + Σ_links g (e_a − e_b)(e_a − e_b)ᵀ.
/// The aggregates are found once; the numbers can change. A cycle is linear and symmetric.
/// `smoothOnly` slots, which nothing may join to the others, can do without coarse levels while their shift dominates.
/// That array is empty if there are none.
[<Sealed>]
type internal Multigrid(team: Team, stencil: Stencil, grid: Shape, links: Pairs, smoothOnly: bool[]) =
    let lattice, slotTeam, team = stencil.Lattice, team.Folded, team.Straight

    let graph = StencilGraph.Of stencil
    let top, topPlaces = CoarseLevel.Create(team, graph, Aggregation.ofStencil team stencil grid links smoothOnly)
    let black = lattice.Black.First

    // Each link twice, once from either end.
    let own, other = Array.append links.From links.To, Array.append links.To links.From

    let levels, (redChildren, bySlot, byAggregate) =
        let rec below (level: CoarseLevel, places: Places) : CoarseLevel list =
            level
            :: (if level.Count > 80 then
                    below (CoarseLevel.Create(team, level.Rows, places))
                else
                    [])
        let transfers () : Scatter * Scatter * Scatter =
            Scatter.create top.Count (Pages.slice top.Aggregate 0 black),
            Scatter.create lattice.Size own,
            Scatter.create top.Count (own |> Loops.map team (Array.get top.Aggregate))
        team.Both((fun () -> Array.ofList (below (top, topPlaces))), transfers)

    let otherAggregate = other |> Loops.map team (Array.get top.Aggregate)
    let inverse, residual = Pages.zerosBy<float32> team lattice.Size, Pages.zerosBy<float32> team black
    let loose = LooseSweeps(team, stencil, top, inverse)
    let mutable direct = DirectLevel([||], [||])

    /// By half link: its conductance, and the other end's value after the first sweep.
    let halves, drawn = Pages.zeros<float32> own.Length, Pages.zeros<float32> own.Length

    /// Improves the solution of a level; below the first coarse level each is visited twice (a W-cycle).
    let rec descend (depth: int) : unit =
        let level = levels[depth]
        if depth = levels.Length - 1 then
            direct.Solve(level.Rhs, level.Solution)
        else
            let next = levels[depth + 1]
            level.Relax false
            level.FindResidual()
            next.Restrict level.Residual
            descend (depth + 1)
            if depth + 2 < levels.Length then
                descend (depth + 1)
            level.Correct next
            level.Relax true

    /// Its first half is for the links' conductances, to be filled before `Update`.
    member _.Conductances: float32[] = halves

    /// The diagonal shift, to be filled before each `Update`, which overwrites it.
    member _.Shift: float32[] = inverse

    /// Passes changed stencil weights down. The cycle stays valid without this, but slows as they drift.
    member _.Reweigh() : unit =
        top.Weigh graph
        for finer, level in Array.pairwise levels do
            level.Weigh finer.Rows

    /// Takes the shift and the conductances. While `smoothingOnly`, the smoothOnly slots are only smoothed.
    member _.Update(smoothingOnly: bool) : unit =
        top.Couple(halves, inverse, smoothingOnly)
        for finer, level in Array.pairwise levels do
            level.Couple(finer.Links, finer.Shift, smoothingOnly)
        let last = Array.last levels
        direct <- DirectLevel(last.ToDense(), last.Shift)
        let count = links.From.Length
        team.Ranges(
            count,
            Loops.Grain,
            (fun first last -> System.Array.Copy(halves, first, halves, count + first, last - first))
        )
        Scatter.run slotTeam bySlot (fun slot half -> inverse[slot] <- inverse[slot] + halves[half])
        Stencil.invertDiagonal team stencil inverse

    /// x ≈ A⁻¹ b by one cycle. If there are links or irregular edges, b is overwritten.
    member _.Cycle(b: float32[], x: float32[]) : unit =
        let red = lattice.Red
        let relax (colour: Colour) : int -> int -> unit =
            Smoother.relax stencil colour (inverse, b, x)
        let start (first: int) (last: int) : unit =
            over32 (red.First + first) (red.First + last) (fun slot ->
                store32 x slot (load32 inverse slot * load32 b slot))

        loose.Forward b
        // What the sweep has not seen is the whole residual: black neighbours of red slots, and the links.
        lattice.Pipeline(team, [| start; relax lattice.Black; Smoother.neighbourSum stencil red (x, residual) |])
        let rhs, solution = top.Rhs, top.Solution
        Loops.clear team rhs top.Active
        Loops.clear team solution top.Active
        Scatter.runBelow team redChildren top.Active (fun node slot -> put rhs node (at rhs node + at residual slot))
        Scatter.run team byAggregate (fun node half ->
            put drawn half (at x (at other half))
            put rhs node (at rhs node + at halves half * at drawn half))
        loose.Restrict x
        descend 0
        loose.Correct(b, x)

        Scatter.run slotTeam bySlot (fun slot half ->
            put b slot (at b slot + at halves half * (at drawn half + at solution (at otherAggregate half))))
        // The black slots are solved for next, and need no correction.
        let correct (first: int) (last: int) : unit =
            top.Prolong(x, red.First + first, red.First + last)
        lattice.Pipeline(team, [| correct; relax lattice.Black; relax red |])
        loose.Backward(b, x)

    /// The cycle as a function that leaves b as it is.
    member this.Preconditioner() : float32[] -> float32[] -> unit =
        let copy = Pages.zeros<float32>(if own.Length + stencil.Irregular.Count > 0 then lattice.Size else 0)
        fun b x ->
            System.Array.Copy(b, copy, copy.Length)
            this.Cycle((if copy.Length > 0 then copy else b), x)
