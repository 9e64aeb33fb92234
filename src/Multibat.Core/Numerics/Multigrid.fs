namespace Multibat.Core

open Multibat.Core.Simd

/// Aggregation multigrid in single precision for A = L + diag(shift) + Σ_links g (e_a − e_b)(e_a − e_b)ᵀ.
/// The aggregates are found once; the numbers can change. A cycle is linear.
/// `smoothOnly` slots, which nothing may join to the others, can do without coarse levels while their shift dominates.
/// That array is empty if there are none.
[<Sealed>]
type internal Multigrid(team: Team, stencil: Stencil, grid: Shape, pairs: Pairs, smoothOnly: bool[]) =
    /// A lopsided cycle over-relaxes by the first factor, and its last sweep by the second. They gave the fewest
    /// iterations on the reference cases.
    static let omega, lastOmega = 1.3f, 1.1f

    let lattice = stencil.Lattice

    let graph = StencilGraph.Of(team, stencil)
    let top, topPlaces = CoarseLevel.Create(team, graph, Aggregation.ofStencil team stencil grid pairs smoothOnly)
    let inverse, conductances = Pages.zerosBy<float32> team lattice.Size, Pages.zeros<float32> pairs.From.Length

    let hierarchy, (links, loose) =
        let outside () : Links * LooseSweeps =
            let links = Links(team, stencil, grid, pairs)
            links, LooseSweeps(team, stencil, links, top, inverse)
        team.Both((fun () -> Hierarchy(team, top, topPlaces)), outside)

    let cycle (symmetric: bool) (b: float32[]) (x: float32[]) : unit =
        let red, black = lattice.Red, lattice.Black
        let relax (colour: Colour) : int -> int -> unit =
            Smoother.relax stencil colour (inverse, b, x)
        let overRelax (factor: float32) (colour: Colour) : int -> int -> unit =
            Smoother.overRelax stencil colour (factor, inverse, b, x)
        let start (first: int) (last: int) : unit =
            over32 (red.First + first) (red.First + last) (fun slot ->
                store32 x slot (load32 inverse slot * load32 b slot))
        // The black slots are solved for next, and need no correction.
        let correct (first: int) (last: int) : unit =
            top.Prolong(x, red.First + first, red.First + last)
        let last =
            if symmetric then
                [| relax red |]
            else
                [| overRelax omega red; overRelax omega black; overRelax lastOmega red |]

        loose.Forward b
        // What the sweep has not seen is the whole residual: the black neighbours of red slots.
        lattice.Pipeline(team, [| start; relax black; Smoother.neighbourSum stencil red (x, loose.Residual) |])
        loose.Restrict x
        hierarchy.Solve symmetric
        loose.Correct(b, x)
        lattice.Pipeline(team, Array.append [| correct; relax black |] last)
        loose.Backward(b, x)

    /// The links' conductances, to be filled before `Update`.
    member _.Conductances: float32[] = conductances

    /// The diagonal shift, to be filled before each `Update`, which overwrites it.
    member _.Shift: float32[] = inverse

    /// Passes changed stencil weights down; an `Update` must follow. The first call, before any change, only notes
    /// them. The cycle stays valid without this, but slows as they drift.
    member _.Reweigh() : unit =
        Stencil.findDiagonal team stencil inverse
        hierarchy.Reweigh inverse

    /// Takes the shift and the conductances on the finest level only, where the cycle is not valid without.
    member _.Refresh() : unit =
        links.Take(conductances, inverse)
        Stencil.invertDiagonal team stencil inverse

    /// Takes them on all levels. While `smoothingOnly`, the smoothOnly slots are only smoothed. `sameShift` spares
    /// summing the shift, if neither that nor the slots that take part have changed.
    member this.Update(smoothingOnly: bool, ?sameShift: bool) : unit =
        top.Couple(conductances, (if sameShift = Some true then [||] else inverse), smoothingOnly)
        hierarchy.Couple smoothingOnly
        this.Refresh()

    /// x ≈ A⁻¹ b by one symmetric cycle. If there are edges or links outside the lattice, b is overwritten.
    member _.Cycle(b: float32[], x: float32[]) : unit = cycle true b x

    /// The same by a cycle that is not symmetric, but better and cheaper: it moves sweeps from the coarse levels, which
    /// are scalar, to the finest.
    member _.Lopsided(b: float32[], x: float32[]) : unit = cycle false b x

    /// The symmetric cycle as a function that leaves b as it is.
    member this.Preconditioner() : float32[] -> float32[] -> unit =
        let copy = Pages.zeros<float32>(if loose.Any then lattice.Size else 0)
        fun b x ->
            System.Array.Copy(b, copy, copy.Length)
            this.Cycle((if copy.Length > 0 then copy else b), x)
