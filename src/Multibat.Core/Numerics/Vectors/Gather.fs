namespace Multibat.Core

open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// Loads a vector from scattered places, without bounds checks: lane k is values[places[first + k]]. The lanes are
/// loaded one by one, as the gather instructions are slow on many processors and missing on others.
[<AbstractClass; Sealed>]
type internal Gather =
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private Four(values: byref<float32>, places: byref<int>) : Vector128<float32> =
        Vector128.Create(
            Unsafe.Add(&values, places),
            Unsafe.Add(&values, Unsafe.Add(&places, 1)),
            Unsafe.Add(&values, Unsafe.Add(&places, 2)),
            Unsafe.Add(&values, Unsafe.Add(&places, 3))
        )

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private Two(values: byref<float>, places: byref<int>) : Vector128<float> =
        Vector128.Create(Unsafe.Add(&values, places), Unsafe.Add(&values, Unsafe.Add(&places, 1)))

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member Singles(values: float32[], places: int[], first: int) : Vector<float32> =
        let x = &MemoryMarshal.GetArrayDataReference values
        let k = &Unsafe.Add(&MemoryMarshal.GetArrayDataReference places, first)
        if Vector<float32>.Count = 4 then
            Gather.Four(&x, &k).AsVector()
        else
            let lower = Vector256.Create(Gather.Four(&x, &k), Gather.Four(&x, &Unsafe.Add(&k, 4)))
            if Vector<float32>.Count = 8 then
                lower.AsVector()
            else
                let upper = Vector256.Create(Gather.Four(&x, &Unsafe.Add(&k, 8)), Gather.Four(&x, &Unsafe.Add(&k, 12)))
                Vector512.Create(lower, upper).AsVector()

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member Doubles(values: float[], places: int[], first: int) : Vector<float> =
        let x = &MemoryMarshal.GetArrayDataReference values
        let k = &Unsafe.Add(&MemoryMarshal.GetArrayDataReference places, first)
        if Vector<float>.Count = 2 then
            Gather.Two(&x, &k).AsVector()
        else
            let lower = Vector256.Create(Gather.Two(&x, &k), Gather.Two(&x, &Unsafe.Add(&k, 2)))
            if Vector<float>.Count = 4 then
                lower.AsVector()
            else
                let upper = Vector256.Create(Gather.Two(&x, &Unsafe.Add(&k, 4)), Gather.Two(&x, &Unsafe.Add(&k, 6)))
                Vector512.Create(lower, upper).AsVector()
