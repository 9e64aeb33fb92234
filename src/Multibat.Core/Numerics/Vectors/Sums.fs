namespace Multibat.Core

open System.Numerics
open System.Runtime.CompilerServices

/// An array that takes values in double precision, and keeps them in double or in single.
[<Struct; IsReadOnly>]
type internal Sums private (exact: float[], rounded: float32[]) =
    static member Exact(values: float[]) : Sums = Sums(values, [||])
    static member Rounded(values: float32[]) : Sums = Sums([||], values)

    /// Sets two vectors that follow each other.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Store(index: int, lower: Vector<float>, upper: Vector<float>) : unit =
        if exact.Length > 0 then
            Simd.store exact index lower
            Simd.store exact (index + Vector<float>.Count) upper
        else
            Simd.store32 rounded index (Vector.Narrow(lower, upper))

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Add(index: int, value: float) : unit =
        if exact.Length > 0 then
            exact[index] <- exact[index] + value
        else
            rounded[index] <- float32 (float rounded[index] + value)
