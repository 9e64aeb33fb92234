namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// An LU factorisation with row pivoting, after each row has been scaled to a largest entry of 1.
[<Sealed>]
type internal Lu(size: int) =
    let rows = Dense.matrix size size
    let order = Array.init size id
    let scales = Array.zeroCreate<float> size
    let lower = Dense.matrix size size
    let work = Dense.vector size

    /// The matrix, to be filled before each `Factor`, which overwrites it.
    member _.Rows: float[][] = rows

    member _.Factor() : unit =
        for i in 0 .. size - 1 do
            let row = rows[i]
            let mutable largest = Vector<float>.Zero
            for index in 0 .. Vector<float>.Count .. size - 1 do
                largest <- Vector.MaxNative(largest, Vector.Abs(load row index))
            let scale = 1.0 / Vector.Sum largest
            over 0 size (fun index -> store row index (load row index * scale))
            scales[i] <- scale
            order[i] <- i
            Array.Clear lower[i]
        for k in 0 .. size - 1 do
            let mutable best = k
            for i in k + 1 .. size - 1 do
                if abs (rows[order[i]][k]) > abs (rows[order[best]][k]) then
                    best <- i
            let chosen = order[best]
            order[best] <- order[k]
            order[k] <- chosen
            let pivot = rows[chosen]
            let inverse, start = 1.0 / pivot[k], k - k % Vector<float>.Count
            for i in k + 1 .. size - 1 do
                let row = rows[order[i]]
                let factor = row[k] * inverse
                lower[order[i]][k] <- factor
                let scale = Vector<float>(-factor)
                over start size (fun index -> store row index (fma scale (load pivot index) (load row index)))

    /// Replaces b by the solution.
    member _.Solve(b: float[]) : unit =
        Array.Clear work
        for k in 0 .. size - 1 do
            let row = lower[order[k]]
            work[k] <- b[order[k]] * scales[order[k]] - total 0 k (fun index -> load row index * load work index)
        // Entries not yet solved for are zero, so whole vectors can be multiplied.
        Array.Clear b
        for k in size - 1 .. -1 .. 0 do
            let row = rows[order[k]]
            let known = total (k - k % Vector<float>.Count) size (fun index -> load row index * load b index)
            b[k] <- (work[k] - known) / row[k]
