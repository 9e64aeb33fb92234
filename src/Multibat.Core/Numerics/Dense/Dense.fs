/// Dense kernels on sets of vectors, each an array padded with zeros to a multiple of Simd.Width.
/// They stand in for MathNet's managed ones, which `benchmarks dense` shows to be far slower.
module internal Multibat.Core.Dense

open System
open System.Numerics
open System.Runtime.InteropServices
open Multibat.Core.Simd

/// A zero vector with room for `length` entries.
let vector (length: int) : float[] = Pages.zeros (padded length)

let matrix (rows: int) (columns: int) : float[][] =
    Array.init rows (fun _ -> vector columns)

let init (length: int) (entry: int -> float) : float[] =
    let values = vector length
    for index in 0 .. length - 1 do
        values[index] <- entry index
    values

let dot (a: float[]) (b: float[]) : float =
    total 0 (min a.Length b.Length) (fun index -> load a index * load b index)

/// y += factor · x.
let addScaled (factor: float) (x: float[]) (y: float[]) : unit =
    let scale = Vector<float> factor
    over 0 (min x.Length y.Length) (fun index -> store y index (fma scale (load x index) (load y index)))

// The kernels below take vectors of float or of float32. The compiler makes a copy for each, and drops the type tests.

let inline private isDouble<'T> : bool = Type.op_Equality (typeof<'T>, typeof<float>)

let inline private read (array: 'T[]) (index: int) : Vector<'T> =
    Vector.LoadUnsafe(&MemoryMarshal.GetArrayDataReference array, unativeint index)

let inline private write (array: 'T[]) (index: int) (value: Vector<'T>) : unit =
    Vector.StoreUnsafe(value, &MemoryMarshal.GetArrayDataReference array, unativeint index)

let inline private mad (a: Vector<'T>) (b: Vector<'T>) (c: Vector<'T>) : Vector<'T> =
    if isDouble<'T> then
        Vector.As(fma (Vector.As a) (Vector.As b) (Vector.As c))
    else
        Vector.As(fma32 (Vector.As a) (Vector.As b) (Vector.As c))

let inline private sumOf (v: Vector<'T>) : float =
    if isDouble<'T> then
        Vector.Sum(Vector.As<'T, float> v)
    else
        float (Vector.Sum(Vector.As<'T, float32> v))

/// y[offset + i] += ⟨rows_i, x⟩, over the entries first .. last − 1.
let addProducts (rows: 'T[][]) (x: 'T[]) (first: int, last: int) (y: float[]) (offset: int) : unit =
    let final = rows.Length - 1
    for i in 0..4..final do
        let r0, r1, r2, r3 = rows[i], rows[min final (i + 1)], rows[min final (i + 2)], rows[min final (i + 3)]
        let mutable s0 = Vector<'T>.Zero
        let mutable s1 = s0
        let mutable s2 = s0
        let mutable s3 = s0
        let mutable index = first
        while index < last do
            let v = read x index
            s0 <- mad (read r0 index) v s0
            s1 <- mad (read r1 index) v s1
            s2 <- mad (read r2 index) v s2
            s3 <- mad (read r3 index) v s3
            index <- index + Vector<'T>.Count
        let inline add (k: int) (sum: Vector<'T>) : unit =
            if i + k <= final then
                y[offset + i + k] <- y[offset + i + k] + sumOf sum
        add 0 s0
        add 1 s1
        add 2 s2
        add 3 s3

/// c[i][offset + j] += ⟨a_i, b_j⟩, over the entries first .. last − 1, in register tiles of 2 × 4.
let addInner (a: 'T[][]) (b: 'T[][]) (first: int, last: int) (c: float[][]) (offset: int) : unit =
    let final = b.Length - 1
    if a.Length % 2 = 1 then
        addProducts b a[a.Length - 1] (first, last) c[a.Length - 1] offset
    for j in 0..4..final do
        let b0, b1, b2, b3 = b[j], b[min final (j + 1)], b[min final (j + 2)], b[min final (j + 3)]
        for i in 0..2 .. a.Length - 2 do
            let a0, a1 = a[i], a[i + 1]
            let mutable s0 = Vector<'T>.Zero
            let mutable s1 = s0
            let mutable s2 = s0
            let mutable s3 = s0
            let mutable t0 = s0
            let mutable t1 = s0
            let mutable t2 = s0
            let mutable t3 = s0
            let mutable index = first
            while index < last do
                let u, v = read a0 index, read a1 index
                let w0, w1, w2, w3 = read b0 index, read b1 index, read b2 index, read b3 index
                s0 <- mad u w0 s0
                s1 <- mad u w1 s1
                s2 <- mad u w2 s2
                s3 <- mad u w3 s3
                t0 <- mad v w0 t0
                t1 <- mad v w1 t1
                t2 <- mad v w2 t2
                t3 <- mad v w3 t3
                index <- index + Vector<'T>.Count
            let upper, lower = c[i], c[i + 1]
            let inline add (k: int) (s: Vector<'T>) (t: Vector<'T>) : unit =
                if j + k <= final then
                    upper[offset + j + k] <- upper[offset + j + k] + sumOf s
                    lower[offset + j + k] <- lower[offset + j + k] + sumOf t
            add 0 s0 t0
            add 1 s1 t1
            add 2 s2 t2
            add 3 s3 t3

/// y[place + n] = Σ_k factors[k] · rows_k[first + n], for first + n below last.
let combineRange (rows: 'T[][]) (factors: 'T[]) (first: int, last: int) (y: 'T[], place: int) : unit =
    let lanes = Vector<'T>.Count
    let mutable index = first
    while index < last do
        // Four vectors at a time hide the latency of the additions. At the end, the last one is repeated.
        let i1, i2, i3 =
            min (last - lanes) (index + lanes),
            min (last - lanes) (index + 2 * lanes),
            min (last - lanes) (index + 3 * lanes)
        let mutable s0 = Vector<'T>.Zero
        let mutable s1 = s0
        let mutable s2 = s0
        let mutable s3 = s0
        for k in 0 .. rows.Length - 1 do
            let row, factor = rows[k], Vector<'T> factors[k]
            s0 <- mad factor (read row index) s0
            s1 <- mad factor (read row i1) s1
            s2 <- mad factor (read row i2) s2
            s3 <- mad factor (read row i3) s3
        let shift = place - first
        write y (shift + index) s0
        write y (shift + i1) s1
        write y (shift + i2) s2
        write y (shift + i3) s3
        index <- index + 4 * lanes

/// Entries in a tile: a few hundred vectors' worth stay in the second-level cache.
[<Literal>]
let private Tile = 256

/// The matrix of ⟨a_i, b_j⟩.
let inner (workers: Workers) (a: 'T[][]) (b: 'T[][]) : float[][] =
    let piece (first: int) (last: int) : float[][] =
        let part = matrix a.Length b.Length
        for start in first .. 2 * Tile .. last - 1 do
            addInner a b (start, min last (start + 2 * Tile)) part 0
        part
    let result = matrix a.Length b.Length
    if a.Length > 0 && b.Length > 0 then
        let length = a[0].Length
        for part in workers.MapRanges(length, max Loops.Grain (padded (length / 64)), piece) do
            Array.iter2 (addScaled 1.0) part result
    result

/// targets_i[n] = Σ_k factors_i[k] · rows_k[n], over a tile, in register tiles of 4 × 2.
let private combineTile (rows: float[][]) (factors: float[][]) (targets: float[][]) : unit =
    let lanes, final = Vector<float>.Count, targets.Length - 1
    for i in 0..4..final do
        let i1, i2, i3 = min final (i + 1), min final (i + 2), min final (i + 3)
        let f0, f1, f2, f3 = factors[i], factors[i1], factors[i2], factors[i3]
        for index in 0 .. 2 * lanes .. Tile - 1 do
            let next = index + lanes
            let mutable s0 = Vector<float>.Zero
            let mutable s1 = s0
            let mutable s2 = s0
            let mutable s3 = s0
            let mutable t0 = s0
            let mutable t1 = s0
            let mutable t2 = s0
            let mutable t3 = s0
            for k in 0 .. rows.Length - 1 do
                let u, v = load rows[k] index, load rows[k] next
                let w0, w1, w2, w3 = Vector<float> f0[k], Vector<float> f1[k], Vector<float> f2[k], Vector<float> f3[k]
                s0 <- fma u w0 s0
                s1 <- fma u w1 s1
                s2 <- fma u w2 s2
                s3 <- fma u w3 s3
                t0 <- fma v w0 t0
                t1 <- fma v w1 t1
                t2 <- fma v w2 t2
                t3 <- fma v w3 t3
            let inline put (target: int) (s: Vector<float>) (t: Vector<float>) : unit =
                store targets[target] index s
                store targets[target] next t
            put i s0 t0
            put i1 s1 t1
            put i2 s2 t2
            put i3 s3 t3

/// targets_i = Σ_k factors_i[k] · vectors_k, summed in double precision. The targets may be among the vectors.
let combineInto (workers: Workers) (factors: float[][]) (vectors: 'T[][]) (targets: 'T[][]) : unit =
    let piece (first: int) (last: int) : unit =
        let inputs, outputs, lanes = matrix vectors.Length Tile, matrix targets.Length Tile, Vector<float>.Count
        for start in first..Tile .. last - 1 do
            let length = min Tile (last - start)
            for k in 0 .. vectors.Length - 1 do
                let source, tile = vectors[k], inputs[k]
                if isDouble<'T> then
                    Array.Copy(source, start, tile, 0, length)
                else
                    over32 0 length (fun n ->
                        let values = Vector.As<'T, float32>(read source (start + n))
                        store tile n (Vector.WidenLower values)
                        store tile (n + lanes) (Vector.WidenUpper values))
            combineTile inputs factors outputs
            for i in 0 .. targets.Length - 1 do
                let target, tile = targets[i], outputs[i]
                if isDouble<'T> then
                    Array.Copy(tile, 0, target, start, length)
                else
                    over32 0 length (fun n ->
                        write target (start + n) (Vector.As(Vector.Narrow(load tile n, load tile (n + lanes)))))
    if targets.Length > 0 then
        workers.Ranges(targets[0].Length, max 2048 (padded (targets[0].Length / 16)), piece)

/// The number of vectors that `addCombination` reads at a time, as the processor prefetches only a few streams from
/// memory.
[<Literal>]
let StreamsAtOnce = 5

/// result += Σ_k factors_k · vectors_k.
let inline addCombination (workers: Workers) (factors: 'T[]) (vectors: 'T[][]) (result: 'T[]) : unit =
    let groups =
        Array.zip
            (Array.chunkBySize StreamsAtOnce vectors)
            (Array.chunkBySize StreamsAtOnce factors[.. vectors.Length - 1])
        |> Array.map (fun (rows, weights) ->
            Array.append rows [| result |], Array.append weights [| LanguagePrimitives.GenericOne |])
    workers.Ranges(
        result.Length,
        Math.Clamp(padded (result.Length / 4), 1024, Loops.Grain),
        fun first last ->
            for rows, weights in groups do
                combineRange rows weights (first, last) (result, first)
    )

/// Σ_k factors_k · vectors_k, for vectors of the given padded length.
let combine (workers: Workers) (length: int) (factors: float[]) (vectors: float32[][]) : float32[] =
    let result = Pages.zeros<float32> length
    addCombination workers (Array.map float32 factors) vectors result
    result

/// Some entries of a vector.
let restrict (indices: int[]) (values: float32[]) : float32[] =
    let result = Pages.zeros<float32>(padded indices.Length)
    for k in 0 .. indices.Length - 1 do
        result[k] <- values[indices[k]]
    result

/// The number of rows of a Gram matrix that are formed at a time, from the diagonal on.
[<Literal>]
let private GramBlock = 32

/// The symmetric matrix of ⟨a_i, a_j⟩.
let gram (workers: Workers) (a: float32[][]) : float[][] =
    let upper =
        [| for first in 0..GramBlock .. a.Length - 1 do
               yield! inner workers a[first .. first + GramBlock - 1] a[first..] |]
    Array.init a.Length (fun i -> init a.Length (fun j -> upper[min i j][max i j - min i j / GramBlock * GramBlock]))
