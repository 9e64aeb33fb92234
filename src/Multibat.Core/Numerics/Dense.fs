/// Dense kernels on sets of vectors, each an array padded with zeros to a multiple of Simd.Width.
/// They stand in for MathNet's managed ones, which `benchmarks dense` shows to be far slower.
module internal Multibat.Core.Dense

open System
open System.Numerics
open Multibat.Core.Simd

/// A zero vector with room for `length` entries.
let vector (length: int) : float[] = Array.zeroCreate (padded length)

let matrix (rows: int) (columns: int) : float[][] = Array.init rows (fun _ -> vector columns)

let inline init (length: int) ([<InlineIfLambda>] entry: int -> float) : float[] =
    let values = vector length
    for index in 0 .. length - 1 do
        values[index] <- entry index
    values

let dot (a: float[]) (b: float[]) : float = total 0 (min a.Length b.Length) (fun index -> load a index * load b index)

/// y += factor · x.
let addScaled (factor: float) (x: float[]) (y: float[]) : unit =
    let scale = Vector<float> factor
    over 0 (min x.Length y.Length) (fun index -> store y index (fma scale (load x index) (load y index)))

/// y[offset + i] += ⟨rows_i, x⟩, over the entries first .. last − 1.
let addProducts (rows: float[][]) (x: float[]) (first: int, last: int) (y: float[]) (offset: int) : unit =
    let final = rows.Length - 1
    for i in 0..4..final do
        let r0, r1, r2, r3 = rows[i], rows[min final (i + 1)], rows[min final (i + 2)], rows[min final (i + 3)]
        let mutable s0 = Vector<float>.Zero
        let mutable s1 = s0
        let mutable s2 = s0
        let mutable s3 = s0
        let mutable index = first
        while index < last do
            let v = load x index
            s0 <- fma (load r0 index) v s0
            s1 <- fma (load r1 index) v s1
            s2 <- fma (load r2 index) v s2
            s3 <- fma (load r3 index) v s3
            index <- index + Vector<float>.Count
        let inline add (k: int) (sum: Vector<float>) : unit =
            if i + k <= final then
                y[offset + i + k] <- y[offset + i + k] + Vector.Sum sum
        add 0 s0
        add 1 s1
        add 2 s2
        add 3 s3

/// c[i][offset + j] += ⟨a_i, b_j⟩, over the entries first .. last − 1, in register tiles of 2 × 4.
let addInner (a: float[][]) (b: float[][]) (first: int, last: int) (c: float[][]) (offset: int) : unit =
    let final = b.Length - 1
    if a.Length % 2 = 1 then
        addProducts b a[a.Length - 1] (first, last) c[a.Length - 1] offset
    for j in 0..4..final do
        let b0, b1, b2, b3 = b[j], b[min final (j + 1)], b[min final (j + 2)], b[min final (j + 3)]
        for i in 0 .. 2 .. a.Length - 2 do
            let a0, a1 = a[i], a[i + 1]
            let mutable s0 = Vector<float>.Zero
            let mutable s1 = s0
            let mutable s2 = s0
            let mutable s3 = s0
            let mutable t0 = s0
            let mutable t1 = s0
            let mutable t2 = s0
            let mutable t3 = s0
            let mutable index = first
            while index < last do
                let u, v = load a0 index, load a1 index
                let w0, w1, w2, w3 = load b0 index, load b1 index, load b2 index, load b3 index
                s0 <- fma u w0 s0
                s1 <- fma u w1 s1
                s2 <- fma u w2 s2
                s3 <- fma u w3 s3
                t0 <- fma v w0 t0
                t1 <- fma v w1 t1
                t2 <- fma v w2 t2
                t3 <- fma v w3 t3
                index <- index + Vector<float>.Count
            let upper, lower = c[i], c[i + 1]
            let inline add (k: int) (s: Vector<float>) (t: Vector<float>) : unit =
                if j + k <= final then
                    upper[offset + j + k] <- upper[offset + j + k] + Vector.Sum s
                    lower[offset + j + k] <- lower[offset + j + k] + Vector.Sum t
            add 0 s0 t0
            add 1 s1 t1
            add 2 s2 t2
            add 3 s3 t3

/// y[at + n] = Σ_k factors[offset + k] · rows_k[first + n], for first + n below last.
let combineRange (rows: float[][]) (factors: float[], offset: int) (first: int, last: int) (y: float[], at: int) : unit =
    let lanes = Vector<float>.Count
    let mutable index = first
    // Four vectors at a time hide the latency of the additions; at 512 bits, two are all that padding guarantees.
    let stride = if 4 * lanes <= Width then 2 * lanes else 0
    while index < last do
        let mutable s0 = Vector<float>.Zero
        let mutable s1 = s0
        let mutable s2 = s0
        let mutable s3 = s0
        for k in 0 .. rows.Length - 1 do
            let row, factor = rows[k], Vector<float> factors[offset + k]
            s0 <- fma factor (load row index) s0
            s1 <- fma factor (load row (index + lanes)) s1
            s2 <- fma factor (load row (index + stride)) s2
            s3 <- fma factor (load row (index + stride + lanes)) s3
        let target = at + index - first
        store y target s0
        store y (target + lanes) s1
        store y (target + stride) s2
        store y (target + stride + lanes) s3
        index <- index + stride + 2 * lanes

/// Entries in a tile: a few hundred vectors' worth stay in the second-level cache.
[<Literal>]
let private Tile = 256

/// The matrix of ⟨a_i, b_j⟩.
let inner (team: Team) (a: float[][]) (b: float[][]) : float[][] =
    let piece (first: int) (last: int) : float[][] =
        let part = matrix a.Length b.Length
        for start in first .. 2 * Tile .. last - 1 do
            addInner a b (start, min last (start + 2 * Tile)) part 0
        part
    let result = matrix a.Length b.Length
    if a.Length > 0 && b.Length > 0 then
        let length = a[0].Length
        for part in team.MapRanges(length, max Loops.Grain (padded (length / 64)), piece) do
            Array.iter2 (addScaled 1.0) part result
    result

/// targets_i = Σ_k factors_i[k] · vectors_k. The targets may be among the vectors.
let combineInto (team: Team) (factors: float[][]) (vectors: float[][]) (targets: float[][]) : unit =
    let piece (first: int) (last: int) : unit =
        let tile = matrix vectors.Length Tile
        for start in first..Tile .. last - 1 do
            let length = min Tile (last - start)
            vectors |> Array.iteri (fun k source -> Array.Copy(source, start, tile[k], 0, length))
            targets |> Array.iteri (fun i target -> combineRange tile (factors[i], 0) (0, length) (target, start))
    if targets.Length > 0 then
        team.Ranges(targets[0].Length, 4 * Loops.Grain, piece)

/// An LU factorisation with row pivoting, after each row has been scaled to a largest entry of 1.
[<Sealed>]
type Lu(size: int) =
    let rows = matrix size size
    let order = Array.init size id
    let scales = Array.zeroCreate<float> size
    let lower = matrix size size
    let work = vector size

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
