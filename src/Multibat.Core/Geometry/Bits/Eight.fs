/// Vectors of 256 bits, which hold eight single-precision values or integers. Nothing here checks bounds.
module internal Multibat.Core.Eight

open System.Runtime.InteropServices
open System.Runtime.Intrinsics

let inline load (array: 'T[]) (index: int) : Vector256<'T> =
    Vector256.LoadUnsafe(&MemoryMarshal.GetArrayDataReference array, unativeint index)

let inline store (array: 'T[]) (index: int) (value: Vector256<'T>) : unit =
    Vector256.StoreUnsafe(value, &MemoryMarshal.GetArrayDataReference array, unativeint index)

/// Linear interpolation.
let inline between (from: Vector256<float32>) (onto: Vector256<float32>) (share: Vector256<float32>) : Vector256<float32> =
    Vector256.MultiplyAddEstimate(onto - from, share, from)

/// The outcome of a comparison, as a bit for each lane.
let inline bits (outcome: Vector256<'T>) : uint64 =
    uint64 (Vector256.ExtractMostSignificantBits outcome)
