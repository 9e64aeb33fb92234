/// The vector loops of a Laplacian on sliced rows. Each works on the rows from `first` up to `last`.
module internal Multibat.Core.SparseKernels

open System.Numerics
open Multibat.Core.Simd

/// w_ij = 1 / (l_ij (r_i + r_j)), and 0 for padding, which has no length.
let weigh
    (rows: SlicedRows)
    (lengths: float32[], resistance: float32[], weights: float32[])
    (first: int)
    (last: int)
    : unit =
    let starts, columns, zero = rows.Starts, rows.Columns, Vector<float32>.Zero
    over32 first last (fun row ->
        let own = load32 resistance row
        SlicedRows.over starts row (fun entry ->
            let length = load32 lengths entry
            let weight = Vector<float32>.One / (length * (own + Gather.Singles(resistance, columns, entry)))
            store32 weights entry (Vector.ConditionalSelect(Vector.Equals(length, zero), zero, weight))))

/// The derivatives of L u by the concentration of each neighbour and of the node itself, through their resistances:
/// δw_ij = −w_ij² l_ij (δr_i + δr_j).
let differentiate
    (rows: SlicedRows, lengths: float32[], weights: float32[])
    (u: float32[], slope: float32[])
    (byNeighbour: float32[], byOwn: float32[])
    (first: int)
    (last: int)
    : unit =
    let starts, columns = rows.Starts, rows.Columns
    over32 first last (fun row ->
        let own = load32 u row
        let total =
            SlicedRows.sum starts row Vector<float32>.Zero (fun entry ->
                let weight = load32 weights entry
                let byResistance =
                    (weight * (Gather.Singles(u, columns, entry) - own)) * (weight * load32 lengths entry)
                store32 byNeighbour entry (byResistance * Gather.Singles(slope, columns, entry))
                byResistance)
        store32 byOwn row (total * load32 slope row))

/// Σ_j w_ij (x_i − x_j) of one slice.
let inline private flux
    (starts: int[], columns: int[], weights: float32[])
    (x: float32[])
    (row: int)
    : Vector<float32> =
    let own = load32 x row
    SlicedRows.sum starts row Vector<float32>.Zero (fun entry ->
        load32 weights entry * (own - Gather.Singles(x, columns, entry)))

/// y = L x + scale · diagonal · x.
let apply
    (rows: SlicedRows, weights: float32[])
    (scale: float32, diagonal: float32[])
    (x: float32[], y: float32[])
    (first: int)
    (last: int)
    : unit =
    let starts, columns = rows.Starts, rows.Columns
    over32 first last (fun row ->
        store32 y row (fma32 (load32 diagonal row * scale) (load32 x row) (flux (starts, columns, weights) x row)))

/// y += mask · L x.
let addMasked
    (rows: SlicedRows, weights: float32[])
    (mask: float32[], x: float32[], y: float32[])
    (first: int)
    (last: int)
    : unit =
    let starts, columns = rows.Starts, rows.Columns
    over32 first last (fun row ->
        store32 y row (fma32 (load32 mask row) (flux (starts, columns, weights) x row) (load32 y row)))

/// y += diagonal · x + Σ_j values_ij x_j.
let addProduct
    (rows: SlicedRows, values: float32[], diagonal: float32[])
    (x: float32[], y: float32[])
    (first: int)
    (last: int)
    : unit =
    let starts, columns = rows.Starts, rows.Columns
    over32 first last (fun row ->
        SlicedRows.sum starts row (fma32 (load32 diagonal row) (load32 x row) (load32 y row)) (fun entry ->
            load32 values entry * Gather.Singles(x, columns, entry))
        |> store32 y row)

/// y = L x + scale · diagonal · (x − origin) in double precision. `origin` is empty for zeros.
let applyDouble
    (rows: SlicedRows, weights: float32[])
    (scale: float, diagonal: float32[], origin: float[])
    (x: float[], y: Sums)
    (first: int)
    (last: int)
    : unit =
    let starts, columns, half = rows.Starts, rows.Columns, Vector<float>.Count
    for slice in first / (2 * half) .. last / (2 * half) - 1 do
        let row = 2 * half * slice
        let low, high, factor = load x row, load x (row + half), load32 diagonal row
        let mutable lower =
            Vector.WidenLower factor * scale * (if origin.Length > 0 then low - load origin row else low)
        let mutable upper =
            Vector.WidenUpper factor
            * scale
            * (if origin.Length > 0 then high - load origin (row + half) else high)
        let mutable entry = at starts slice
        while entry < at starts (slice + 1) do
            let weight = load32 weights entry
            lower <- fma (Vector.WidenLower weight) (low - Gather.Doubles(x, columns, entry)) lower
            upper <- fma (Vector.WidenUpper weight) (high - Gather.Doubles(x, columns, entry + half)) upper
            entry <- entry + 2 * half
        y.Store(row, lower, upper)

/// Adds the sum of each row's values to d.
let addRowSums (rows: SlicedRows, values: float32[]) (d: float32[]) (first: int) (last: int) : unit =
    let starts = rows.Starts
    over32 first last (fun row ->
        SlicedRows.sum starts row (load32 d row) (fun entry -> load32 values entry) |> store32 d row)
