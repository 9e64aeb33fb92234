namespace Multibat.Core

open Multibat.Core.Simd

/// Aggregation multigrid whose finest level is a stencil.
[<Sealed>]
type internal Multigrid(workers: Workers, stencil: Stencil, grid: Shape, pairs: Pairs, smoothOnly: bool[]) =
    /// The over-relaxation factor of the nonsymmetric cycle's sweeps after the coarse correction. With `lastOmega`, it
    /// gave the fewest iterations on the reference cases.
    static let omega = 1.3f

    /// The over-relaxation factor of that cycle's last sweep.
    static let lastOmega = 1.1f

    let lattice = stencil.Lattice

    let graph = StencilGraph.Of(workers, stencil)
    let top, topPlaces = CoarseLevel.Create(workers, graph, Aggregation.ofStencil workers stencil grid pairs smoothOnly)
    let inverse, conductances = Pages.zerosBy<float32> workers lattice.Size, Pages.zeros<float32> pairs.From.Length

    let hierarchy, (couplings, offLatticeSweeps) =
        let outside () : Couplings * OffLatticeSweeps =
            let couplings = Couplings(workers, stencil, grid, pairs)
            couplings, OffLatticeSweeps(workers, stencil, couplings, top, inverse)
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

        offLatticeSweeps.Forward b
        // After one red-black sweep from zero, the black slots have no residual, and that of a red slot is the weighted
        // sum of its black neighbours.
        lattice.Pipeline(
            workers,
            [| start; relax black; Smoother.neighbourSum stencil red (x, offLatticeSweeps.Residual) |]
        )
        offLatticeSweeps.Restrict x
        hierarchy.Solve symmetric
        offLatticeSweeps.Correct(b, x)
        lattice.Pipeline(workers, Array.append [| correct; relax black |] last)
        offLatticeSweeps.Backward(b, x)

    let refresh () : unit =
        couplings.Take(conductances, inverse)
        Stencil.invertDiagonal workers stencil inverse

    /// As in `IMultigrid`.
    member _.Shift: float32[] = inverse

    /// As in `IMultigrid`.
    member _.Update(smoothingOnly: bool, ?sameShift: bool) : unit =
        top.Couple(conductances, (if sameShift = Some true then [||] else inverse), smoothingOnly)
        hierarchy.Couple smoothingOnly
        refresh ()

    /// x ≈ A⁻¹ b by one symmetric cycle. If there are edges or couplings outside the lattice, b is overwritten.
    member _.Cycle(b: float32[], x: float32[]) : unit = cycle true b x

    /// The symmetric cycle as a function that leaves b as it is.
    member this.Preconditioner() : float32[] -> float32[] -> unit =
        let copy = Pages.zeros<float32>(if offLatticeSweeps.Any then lattice.Size else 0)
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

        /// The nonsymmetric cycle. It converges faster and costs less than the symmetric one, as it moves sweeps from
        /// the coarse levels, which are scalar code, to the finest, which is vector code.
        member _.Solve(b: float32[], x: float32[]) : unit = cycle false b x
