/// Red-black Gauss-Seidel on a stencil with its couplings, in pieces for `Lattice.Pipeline`.
module internal Multibat.Core.Smoother

open System.Numerics
open System.Runtime.CompilerServices
open Multibat.Core.Simd

/// Sets y to `finish (Σ_j |w_ij| x_j) factor b` on a piece of one colour.
let inline private pull
    (stencil: Stencil)
    (c: Colour)
    (x: float32[], factors: float32[], b: float32[], y: float32[])
    (first: int, last: int)
    ([<InlineIfLambda>] finish:
        Vector<float32> -> Vector<float32> -> Vector<float32> -> Vector<float32> -> Vector<float32>)
    : unit =
    let size = stencil.Lattice.Size
    let axis = 4n * nativeint size
    let upX, upY, upZ = unativeint c.UpX, unativeint c.UpY, unativeint c.UpZ
    let downX, downY, downZ = unativeint c.DownX, unativeint c.DownY, unativeint c.DownZ
    let xs = &entry size x (c.First + first)
    let ws = &entry size stencil.Weights (c.First + first)
    let fs = &entry (c.First + last) factors (c.First + first)
    let bs = &entry (c.First + last) b (c.First + first)
    let ys = &entry (c.First + last) y (c.First + first)
    let mutable k = 0un
    while k < unativeint (last - first) do
        let here = &Unsafe.Add(&xs, k)
        let wx = &Unsafe.Add(&ws, k)
        let wy = &Unsafe.AddByteOffset(&wx, axis)
        let wz = &Unsafe.AddByteOffset(&wy, axis)
        // Prefetch the arrays that no earlier stage has brought into the cache.
        prefetch &wx
        prefetch &wy
        prefetch &wz
        prefetch (&Unsafe.Add(&wx, downX))
        prefetch (&Unsafe.Add(&wy, downY))
        prefetch (&Unsafe.Add(&wz, downZ))
        prefetch (&Unsafe.Add(&here, upZ))
        prefetch (&Unsafe.Add(&fs, k))
        prefetch (&Unsafe.Add(&bs, k))
        let up =
            Vector.Abs(Vector.LoadUnsafe &wx) * Vector.LoadUnsafe(&here, upX)
            |> fma32 (Vector.Abs(Vector.LoadUnsafe &wy)) (Vector.LoadUnsafe(&here, upY))
            |> fma32 (Vector.Abs(Vector.LoadUnsafe &wz)) (Vector.LoadUnsafe(&here, upZ))
        let down =
            Vector.Abs(Vector.LoadUnsafe(&wx, downX)) * Vector.LoadUnsafe(&here, downX)
            |> fma32 (Vector.Abs(Vector.LoadUnsafe(&wy, downY))) (Vector.LoadUnsafe(&here, downY))
            |> fma32 (Vector.Abs(Vector.LoadUnsafe(&wz, downZ))) (Vector.LoadUnsafe(&here, downZ))
        Vector.StoreUnsafe(
            finish (up + down) (Vector.LoadUnsafe(&fs, k)) (Vector.LoadUnsafe(&bs, k)) (Vector.LoadUnsafe(&ys, k)),
            &ys,
            k
        )
        k <- k + unativeint Vector<float32>.Count

/// Gauss-Seidel on a piece of one colour: x_i = inverse_i (b_i + Σ_j |w_ij| x_j).
let relax
    (stencil: Stencil)
    (c: Colour)
    (inverse: float32[], b: float32[], x: float32[])
    (first: int)
    (last: int)
    : unit =
    pull stencil c (x, inverse, b, x) (first, last) (fun sum factor own _ -> factor * (own + sum))

/// Successive over-relaxation: as `relax`, with each change multiplied by ω.
let overRelax
    (stencil: Stencil)
    (c: Colour)
    (omega: float32, inverse: float32[], b: float32[], x: float32[])
    (first: int)
    (last: int)
    : unit =
    pull stencil c (x, inverse, b, x) (first, last) (fun sum factor own old ->
        old + (factor * (own + sum) - old) * omega)

/// y_i = Σ_j |w_ij| x_j on a piece of one colour.
let neighbourSum (stencil: Stencil) (c: Colour) (x: float32[], y: float32[]) (first: int) (last: int) : unit =
    pull stencil c (x, x, x, y) (first, last) (fun sum _ _ _ -> sum)
