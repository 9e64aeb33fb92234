namespace Multibat.Core

open Multibat.Core.Simd

/// The Laplacian of a seven-point stencil. `grid` is the shape of one sheet of its lattice. `lengths` holds the edges'
/// lengths, and is empty if all are 1.
[<Sealed>]
type internal StencilLaplacian(workers: Workers, stencil: Stencil, grid: Shape, lengths: float32[]) =
    let mutable slope: float32[] = [||]
    let field, change =
        lazy (Pages.zerosBy<float32> workers stencil.Lattice.Size),
        lazy (Pages.zerosBy<float32> workers stencil.Lattice.Size)

    interface ILaplacian with
        member _.Weights: float32[] = stencil.Weights
        member _.ForEdges(visit: int -> int -> int -> unit) : unit = Stencil.forWeights stencil visit

        member _.ForEdgesFrom(nodes: int[], visit: int -> int -> unit) : unit =
            Stencil.forEdgesAbove stencil nodes visit

        member _.SetResistances(resistance: float32[], _: int) : unit =
            Stencil.setResistances workers stencil lengths resistance

        member _.Linearise(u: float[], slopes: float32[], _: int) : unit =
            slope <- slopes
            workers.Ranges(u.Length, Loops.Grain, narrow u field.Value)

        member _.Apply(scale: float32, diagonal: float32[], x: float32[], dc: float32[], y: float32[]) : unit =
            Stencil.apply workers stencil scale diagonal x y
            if slope.Length > 0 && dc.Length > 0 then
                let slope, change = slope, change.Value
                let piece (first: int) (last: int) : unit =
                    over32 first last (fun slot -> store32 change slot (load32 slope slot * load32 dc slot))
                workers.Ranges(dc.Length, Loops.Grain, piece)
                Stencil.addVariation workers (stencil, lengths) field.Value change y

        member _.ApplyDouble(scale: float, diagonal: float32[], origin: float[], x: float[], y: Sums) : unit =
            Stencil.applyDouble workers stencil (scale, diagonal, origin) x y

        member _.AddMasked(mask: float32[], x: float32[], y: float32[], _: int) : unit =
            Stencil.addMasked workers stencil mask x y

        member _.FindDiagonal(d: float32[]) : unit = Stencil.findDiagonal workers stencil d

        member _.Multigrid(couplings: Pairs, smoothOnly: bool[]) : IMultigrid =
            Multigrid(workers, stencil, grid, couplings, smoothOnly)
