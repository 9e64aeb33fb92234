module internal Multibat.Benchmarks.Kernels

open System
open System.Numerics
open Multibat.Core

/// The operator and the smoother against a triad, on arrays that no cache holds.
let bandwidth () : unit =
    let lattice = Lattice(cube 301)
    let size, filled = lattice.Size, (fun () -> Pages.filled lattice.Size 0.1f)
    let stencil, x, y, b, inverse =
        Stencil.connect everyThread (lattice, OffStencilEdges.None) (Array.create lattice.Shape.Count 1uy),
        filled (),
        filled (),
        filled (),
        filled ()
    for workers in [ Workers.Single; everyThread ] do
        let triad (first: int) (last: int) : unit =
            for i in first .. Vector<float32>.Count .. last - 1 do
                (Vector<float32>(x, i) + Vector<float32>(b, i) * 3.0f).CopyTo(y, i)
        let relax (colour: Colour) : int -> int -> unit =
            Smoother.relax stencil colour (inverse, b, x)
        // Each array counts once: three of weights, x, the diagonal and y; or b and x again in place of y.
        let kernels =
            [ 12.0, (fun () -> workers.Ranges(size, Loops.Grain, triad))
              24.0, (fun () -> Stencil.apply workers stencil 1.0f inverse x y)
              28.0, (fun () -> lattice.Pipeline(workers, [| relax lattice.Black; relax lattice.Red |])) ]
        // They take turns, so that all meet the same load from other machines on the host.
        let rates =
            List.init 20 (fun _ -> kernels |> List.map (fun (bytes, work) -> bytes * float size / best 1 work / 1e9))
            |> List.transpose
            |> List.map List.max
        let limit, operator, smoother = rates[0], rates[1], rates[2]
        printfn
            $"{workers.Threads} threads: triad %.1f{limit} GB/s; operator %.1f{operator} \
              (%.0f{100.0 * operator / limit} %%); smoother %.1f{smoother} (%.0f{100.0 * smoother / limit} %%)"

/// Our dense kernels against MathNet's managed ones, on one thread, at a reduced model's sizes.
let dense () : unit =
    MathNet.Numerics.Control.UseSingleThread()
    let random, modes = Random 1, 96
    let rows = Array.init modes (fun _ -> Array.init 20000 (fun _ -> random.NextDouble()))
    let matrix = MathNet.Numerics.LinearAlgebra.Matrix<float>.Build.DenseOfRowArrays rows
    let square, lu = matrix.SubMatrix(0, modes, 0, modes), Lu modes
    let factor () : unit =
        lu.Rows |> Array.iteri (fun i row -> Array.blit rows[i] 0 row 0 modes)
        lu.Factor()
    let products =
        best 3 (fun () -> matrix.TransposeAndMultiply matrix)
        / best 3 (fun () -> Dense.inner Workers.Single rows rows)
    printfn
        $"Inner products are %.1f{products} times as fast as MathNet's, \
          and LU %.1f{best 50 square.LU / best 50 factor} times"
