/// Preconditioned conjugate gradients in single precision, on padded vectors.
module internal Multibat.Core.ConjugateGradients

open System.Numerics
open Multibat.Core.Simd

/// A solve that has not converged after this many iterations fails.
let private maxIterations = 1000

let private dot (workers: Workers) (a: float32[]) (b: float32[]) : float =
    let piece (first: int) (last: int) : float =
        let mutable sum = Vector<float32>.Zero
        for index in first .. Vector<float32>.Count .. last - 1 do
            sum <- fma32 (load32 a index) (load32 b index) sum
        float (Vector.Sum sum)
    workers.MapRanges(a.Length, Loops.Grain, piece) |> Array.sum

/// Solves A x = r, overwriting r, and returns the number of iterations. x and the work vectors z and p must start as
/// zeros. It stops when r · M⁻¹ r, an estimate of the error's squared energy norm, is at most `enough gained`, where
/// `gained` is the amount by which the iterations have reduced that squared norm so far.
let solve
    (workers: Workers)
    (apply: float32[] -> float32[] -> unit, precondition: float32[] -> float32[] -> unit)
    (r: float32[])
    (x: float32[], z: float32[], p: float32[])
    (enough: float -> float)
    : int =
    let rec iterate (count: int) (previous: float) (gained: float) : int =
        precondition r z
        let energy = dot workers r z
        if not (energy > enough gained) then
            count
        elif count = maxIterations then
            raise (SolverException $"Conjugate gradients did not converge in {maxIterations} iterations.")
        else
            let keep = float32 (energy / previous)
            workers.Ranges(
                r.Length,
                Loops.Grain,
                fun first last -> over32 first last (fun i -> store32 p i (load32 z i + load32 p i * keep))
            )
            apply p z
            let step = energy / dot workers p z
            let length = float32 step
            workers.Ranges(
                r.Length,
                Loops.Grain,
                fun first last ->
                    over32 first last (fun i ->
                        store32 x i (load32 x i + load32 p i * length)
                        store32 r i (load32 r i - load32 z i * length))
            )
            iterate (count + 1) energy (gained + step * energy)
    iterate 0 infinity 0.0
