namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

module private UnitStencil =

    /// Sets y to `finish slot diagonal (Σ_j x_j)` on a piece of one colour, and to 0 where the diagonal is.
    let inline sweep
        (c: Colour)
        (diagonal: byte[], x: float32[], y: float32[])
        (first: int, last: int)
        ([<InlineIfLambda>] finish: int -> Vector<float32> -> Vector<float32> -> Vector<float32>)
        : unit =
        over32 (c.First + first) (c.First + last) (fun slot ->
            let own = loadCounts diagonal slot
            let sum =
                (load32 x (slot + c.UpX) + load32 x (slot + c.DownX))
                + (load32 x (slot + c.UpY) + load32 x (slot + c.DownY))
                + (load32 x (slot + c.UpZ) + load32 x (slot + c.DownZ))
            store32
                y
                slot
                (Vector.ConditionalSelect(Vector.Equals(own, Vector<float32>.Zero), own, finish slot own sum)))

/// The Laplacian of one phase of an image, with unit weights, and its multigrid. A byte for each voxel holds the whole
/// matrix, as vectors are zero outside the phase. That takes a third of the memory of a stencil and its multigrid.
[<Sealed>]
type internal PhaseLaplacian(workers: Workers, phase: Percolation) =
    let shape, lattice = phase.Shape, Lattice { phase.Shape with X = phase.Shape.X + 1; Y = phase.Shape.Y + 1 }
    let red, black = lattice.Red, lattice.Black

    /// Each pair of slots that the periodic sides join, in both orders.
    let seams =
        let found = ResizeArray<struct (int * int)>()
        let slotOf (voxel: int) : int =
            lattice.SlotAt(voxel % shape.X, voxel / shape.X % shape.Y, voxel / (shape.X * shape.Y))
        for z in 0 .. (if phase.Periodic then shape.Z - 1 else -1) do
            Periodic.forSeamsOfSlice shape z (fun a b _ ->
                if phase.Holds a && phase.Holds b then
                    found.Add(struct (slotOf a, slotOf b))
                    found.Add(struct (slotOf b, slotOf a)))
        found.ToArray()

    /// By slot: the number of its neighbours plus its Dirichlet conductance. The array is padded, so that a vector of
    /// bytes can be read from the last slot.
    let diagonal =
        let present, counts =
            Pages.zerosBy<byte> workers lattice.Size, Pages.zerosBy<byte> workers (lattice.Size + 4 * Width)
        workers.Each(
            shape.Z,
            fun z ->
                Grid.forSlice shape z (fun voxel x y ->
                    present[lattice.SlotAt(x, y, z)] <- if phase.Holds voxel then 1uy else 0uy)
        )
        let count (c: Colour) (first: int) (last: int) : unit =
            for slot in first .. last - 1 do
                let inline along (up: int) (down: int) : byte =
                    at present (slot + up) + at present (slot + down)
                counts[slot] <- present[slot] * (along c.UpX c.DownX + along c.UpY c.DownY + along c.UpZ c.DownZ)
        lattice.Sweep(workers, count)
        for struct (slot, _) in seams do
            counts[slot] <- counts[slot] + 1uy
        counts

    let top, hierarchy =
        let blocks, block = Aggregation.halve shape, Pages.filledBy workers lattice.Size -1
        workers.Each(
            shape.Z,
            fun z ->
                Grid.forSlice shape z (fun _ x y ->
                    if diagonal[lattice.SlotAt(x, y, z)] > 0uy then
                        block[lattice.SlotAt(x, y, z)] <- blocks.Index(x / 2, y / 2, z / 2))
        )
        let graph = PhaseGraph.Of(lattice, shape, phase.Periodic, diagonal)
        let first, places =
            CoarseLevel.Create(
                workers,
                graph,
                { Blocks = blocks
                  Block = block
                  Couplings = Pairs.None
                  Strength = Aggregation.StencilStrength }
            )
        first.ForgetChildren()
        Pages.release shape
        first, Hierarchy(workers, first, places)

    let children = Scatter.create workers top.Count (Pages.slice top.Aggregate 0 black.First)
    let mutable grounded: int[] = [||]

    member _.Lattice: Lattice = lattice
    member _.Seams: struct (int * int)[] = seams

    /// Grounds these slots, and no others: each gets a Dirichlet conductance of 2, that of half a voxel, to the value
    /// 0, once for each time that it is listed. A cluster that is not grounded must have no sources.
    member _.Hold(slots: int[]) : unit =
        grounded |> Array.iter (fun slot -> diagonal[slot] <- diagonal[slot] - 2uy)
        slots |> Array.iter (fun slot -> diagonal[slot] <- diagonal[slot] + 2uy)
        grounded <- slots
        top.Ground(slots, 2.0f)
        hierarchy.Couple false

    /// y = A x.
    member _.Apply (x: float32[]) (y: float32[]) : unit =
        let piece (c: Colour) (first: int) (last: int) : unit =
            UnitStencil.sweep c (diagonal, x, y) (first - c.First, last - c.First) (fun slot own sum ->
                own * load32 x slot - sum)
        lattice.Sweep(workers, piece)
        for struct (slot, other) in seams do
            y[slot] <- y[slot] - x[other]

    /// x ≈ A⁻¹ b by one symmetric cycle, as in `Multigrid`. The seams are taken from the values before a sweep.
    member _.Cycle (b: float32[]) (x: float32[]) : unit =
        let relax (c: Colour) (first: int) (last: int) : unit =
            UnitStencil.sweep c (diagonal, x, x) (first, last) (fun slot own sum -> (load32 b slot + sum) / own)
        let start (first: int) (last: int) : unit =
            UnitStencil.sweep red (diagonal, x, x) (first, last) (fun slot own _ -> load32 b slot / own)
        // The red slots' residual takes the place of their values, which `start` gives again.
        let residual (first: int) (last: int) : unit =
            UnitStencil.sweep red (diagonal, x, x) (first, last) (fun _ _ sum -> sum)
        let swept (slot: int) : float32 =
            if slot < black.First then b[slot] / float32 diagonal[slot] else x[slot]
        let correct (first: int) (last: int) : unit =
            start first last
            top.Prolong(x, red.First + first, red.First + last)

        lattice.Pipeline(workers, [| start; relax black; residual |])
        top.Restrict(children, x)
        for struct (slot, other) in seams do
            top.Rhs[top.Aggregate[slot]] <- top.Rhs[top.Aggregate[slot]] + swept other
        hierarchy.Solve true
        let before =
            seams
            |> Array.map (fun (struct (slot, other)) -> struct (slot, b[slot], swept other + top.Correction other))
        // The seams change b, from which the red slots must start first.
        lattice.Pipeline(workers, [| correct |])
        for struct (slot, _, drawn) in before do
            b[slot] <- b[slot] + drawn
        lattice.Pipeline(workers, [| relax black; relax red |])
        for struct (slot, own, _) in before do
            b[slot] <- own
