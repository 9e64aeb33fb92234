namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// An LU factorisation with row pivoting, after each row has been scaled to a 1-norm near 1. It eliminates a panel of
/// columns at a time, so that the rest of the matrix is read once for each panel and not for each column.
[<Sealed>]
type internal Lu(size: int) =
    /// The number of columns in a panel: a multiple of every SIMD vector's length.
    [<Literal>]
    static let Panel = 8

    // Rows change places with their pivots. The upper factor's diagonal is kept as its inverse.
    let rows, lower = Dense.matrix size size, Dense.matrix size size
    let order = Array.init size id
    let scales, inverses = Array.zeroCreate<float> size, Array.zeroCreate<float> size
    let work = Dense.vector size

    let swap (values: 'T[]) (a: int) (b: int) : unit =
        let kept = values[a]
        values[a] <- values[b]
        values[b] <- kept

    /// Eliminates column k, within the panel that starts at `first`.
    let eliminate (first: int) (k: int) : unit =
        let mutable best = k
        let mutable largest = 0.0
        for i in k .. size - 1 do
            if abs (at rows[i] k) > largest then
                largest <- abs (at rows[i] k)
                best <- i
        swap rows k best
        swap lower k best
        swap order k best
        let pivot, inverse = rows[k], 1.0 / rows[k][k]
        inverses[k] <- inverse
        for i in k + 1 .. size - 1 do
            let row = rows[i]
            let factor = at row k * inverse
            put lower[i] k factor
            over first (first + Panel) (fun j -> store row j (fma (Vector<float>(-factor)) (load pivot j) (load row j)))

    /// The Schur complement update: subtracts multiples of the panel's rows in the columns after the panel.
    let update (first: int) : unit =
        let inline pivot (k: int) : float[] = rows[first + k]
        let p0, p1, p2, p3, p4, p5, p6, p7 = pivot 0, pivot 1, pivot 2, pivot 3, pivot 4, pivot 5, pivot 6, pivot 7
        for i in first + 1 .. size - 1 do
            let row, factors = rows[i], lower[i]
            let inline by (k: int) : Vector<float> =
                Vector<float>(-(at factors (first + k)))
            let f0, f1, f2, f3, f4, f5, f6, f7 = by 0, by 1, by 2, by 3, by 4, by 5, by 6, by 7
            over (first + Panel) size (fun j ->
                let early = load row j |> fma f0 (load p0 j) |> fma f1 (load p1 j) |> fma f2 (load p2 j)
                let late = f3 * load p3 j |> fma f4 (load p4 j) |> fma f5 (load p5 j) |> fma f6 (load p6 j)
                store row j (fma f7 (load p7 j) early + late))

    /// ⟨a, b⟩ over whole panels, in two sums that do not wait for each other.
    let dot (a: float[]) (b: float[]) (first: int) (last: int) : float =
        let lanes = Vector<float>.Count
        let mutable even = Vector<float>.Zero
        let mutable odd = even
        let mutable j = first
        while j + lanes < last do
            even <- fma (load a j) (load b j) even
            odd <- fma (load a (j + lanes)) (load b (j + lanes)) odd
            j <- j + 2 * lanes
        Vector.Sum(if j < last then fma (load a j) (load b j) even + odd else even + odd)

    /// The matrix, to be filled before each `Factor`, which overwrites it.
    member _.Rows: float[][] = rows

    member _.Factor() : unit =
        for i in 0 .. size - 1 do
            let row = rows[i]
            let scale = 1.0 / total 0 size (fun j -> Vector.Abs(load row j))
            over 0 size (fun j -> store row j (load row j * scale))
            scales[i] <- scale
            order[i] <- i
            Array.Clear lower[i]
        for first in 0..Panel .. size - 1 do
            for k in first .. min size (first + Panel) - 1 do
                eliminate first k
            if first + Panel < size then
                update first

    /// Replaces b by the solution, by forward and back substitution. Each panel first subtracts the terms of the panels
    /// already solved, and then solves its own triangle.
    member _.Solve(b: float[]) : unit =
        for first in 0..Panel .. size - 1 do
            let last = min size (first + Panel) - 1
            for k in first..last do
                work[k] <- b[order[k]] * scales[order[k]] - dot lower[k] work 0 first
            for k in first + 1 .. last do
                let row = lower[k]
                let mutable sum = work[k]
                for j in first .. k - 1 do
                    sum <- sum - at row j * at work j
                work[k] <- sum
        Array.Clear b
        for first in (size - 1) / Panel * Panel .. -Panel .. 0 do
            let last = min size (first + Panel) - 1
            for k in first..last do
                work[k] <- work[k] - dot rows[k] b (first + Panel) size
            for k in last .. -1 .. first do
                let row = rows[k]
                let mutable sum = work[k]
                for j in last .. -1 .. k + 1 do
                    sum <- sum - at row j * at b j
                b[k] <- sum * inverses[k]
