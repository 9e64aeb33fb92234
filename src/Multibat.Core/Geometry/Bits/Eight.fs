/// Vectors of 256 bits, which hold eight single-precision values or integers. Nothing here checks bounds.
module internal Multibat.Core.Eight

open System.Runtime.InteropServices
open System.Runtime.Intrinsics

[<Literal>]
let Lanes = 8

let inline load (array: 'T[]) (index: int) : Vector256<'T> =
    Vector256.LoadUnsafe(&MemoryMarshal.GetArrayDataReference array, unativeint index)

let inline store (array: 'T[]) (index: int) (value: Vector256<'T>) : unit =
    Vector256.StoreUnsafe(value, &MemoryMarshal.GetArrayDataReference array, unativeint index)

/// Linear interpolation.
let inline between
    (from: Vector256<float32>)
    (onto: Vector256<float32>)
    (share: Vector256<float32>)
    : Vector256<float32> =
    Vector256.MultiplyAddEstimate(onto - from, share, from)

/// The outcome of a comparison, as a bit for each lane.
let inline bits (outcome: Vector256<'T>) : uint64 =
    uint64 (Vector256.ExtractMostSignificantBits outcome)

/// The smallest lane.
let inline least (values: Vector256<float32>) : float32 =
    let four = Vector128.MinNative(values.GetLower(), values.GetUpper())
    let two = Vector128.MinNative(four, Vector128.Shuffle(four, Vector128.Create(2, 3, 0, 1)))
    Vector128.MinNative(two, Vector128.Shuffle(two, Vector128.Create(1, 0, 3, 2))).ToScalar()
