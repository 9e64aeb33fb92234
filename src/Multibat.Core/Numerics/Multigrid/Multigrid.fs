namespace Multibat.Core

open Multibat.Core.Simd

/// Aggregation multigrid whose finest level is a stencil.
[<Sealed>]
type internal Multigrid(workers: Workers, stencil: Stencil, grid: Shape, pairs: Pairs, smoothOnly: bool[]) =
    /// The nonsymmetric cycle over-relaxes by the first factor, and its last sweep by the second. They gave the fewest
    /// iterations on the reference cases.
    static let omega, lastOmega = 1.3f, 1.1f

    let lattice = stencil.Lattice

    let graph = StencilGraph.Of(workers, stencil)
    let top, topPlaces = CoarseLevel.Create(workers, graph, Aggregation.ofStencil workers stencil grid pairs smoothOnly)
    let inverse, conductances = Pages.zerosBy<float32> workers lattice.Size, Pages.zeros<float32> pairs.From.Length

    let hierarchy, (links, loose) =
        let outside () : Couplings * OffLatticeSweeps =
            let links = Couplings(workers, stencil, grid, pairs)
            links, OffLatticeSweeps(workers, stencil, links, top, inverse)
        workers.Both((fun () -> Hierarchy(workers, top, topPlaces)), outside)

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
        lattice.Pipeline(workers, [| start; relax black; Smoother.neighbourSum stencil red (x, loose.Residual) |])
        loose.Restrict x
        hierarchy.Solve symmetric
        loose.Correct(b, x)
        lattice.Pipeline(workers, Array.append [| correct; relax black |] last)
        loose.Backward(b, x)

    let refresh () : unit =
        links.Take(conductances, inverse)
        Stencil.invertDiagonal workers stencil inverse

    /// As in `IMultigrid`.
    member _.Shift: float32[] = inverse

    /// As in `IMultigrid`.
    member _.Update(smoothingOnly: bool, ?sameShift: bool) : unit =
        top.Couple(conductances, (if sameShift = Some true then [||] else inverse), smoothingOnly)
        hierarchy.Couple smoothingOnly
        refresh ()

    /// x ≈ A⁻¹ b by one symmetric cycle. If there are edges or links outside the lattice, b is overwritten.
    member _.Cycle(b: float32[], x: float32[]) : unit = cycle true b x

    /// The symmetric cycle as a function that leaves b as it is.
    member this.Preconditioner() : float32[] -> float32[] -> unit =
        let copy = Pages.zeros<float32>(if loose.Any then lattice.Size else 0)
        fun b x ->
            System.Array.Copy(b, copy, copy.Length)
            this.Cycle((if copy.Length > 0 then copy else b), x)

    interface IMultigrid with
        member _.Conductances: float32[] = conductances
        member _.Shift: float32[] = inverse

        member _.RescaleCoarseLevels(everywhere: bool) : unit =
            Stencil.findDiagonal workers stencil inverse
            hierarchy.RescaleCoarseLevels(inverse, everywhere || smoothOnly.Length = 0)

        member _.Refresh() : unit = refresh ()
        member this.Update(smoothingOnly: bool, sameShift: bool) : unit = this.Update(smoothingOnly, sameShift)

        /// It is better and cheaper than the symmetric cycle, as it moves sweeps from the coarse levels, which are
        /// scalar, to the finest.
        member _.Solve(b: float32[], x: float32[]) : unit = cycle false b x
