/// Loads and stores without bounds checks. Callers keep inside their arrays by padding them.
module internal Multibat.Core.Simd

open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.InteropServices
open System.Runtime.Intrinsics.X86

/// A multiple of every SIMD vector's length, in either precision.
[<Literal>]
let Width = 16

let padded (length: int) : int = (length + Width - 1) / Width * Width

let inline at (array: 'T[]) (index: int) : 'T =
    Unsafe.Add(&MemoryMarshal.GetArrayDataReference array, index)

let inline put (array: 'T[]) (index: int) (value: 'T) : unit =
    Unsafe.Add(&MemoryMarshal.GetArrayDataReference array, index) <- value

let inline load (array: float[]) (index: int) : Vector<float> =
    Vector.LoadUnsafe(&MemoryMarshal.GetArrayDataReference array, unativeint index)

let inline store (array: float[]) (index: int) (value: Vector<float>) : unit =
    Vector.StoreUnsafe(value, &MemoryMarshal.GetArrayDataReference array, unativeint index)

let inline load32 (array: float32[]) (index: int) : Vector<float32> =
    Vector.LoadUnsafe(&MemoryMarshal.GetArrayDataReference array, unativeint index)

let inline store32 (array: float32[]) (index: int) (value: Vector<float32>) : unit =
    Vector.StoreUnsafe(value, &MemoryMarshal.GetArrayDataReference array, unativeint index)

/// A reference into an array, which must have at least the given length.
let inline entry (length: int) (array: float32[]) (index: int) : byref<float32> =
    if array.Length < length then
        raise (System.IndexOutOfRangeException())
    &Unsafe.Add(&MemoryMarshal.GetArrayDataReference array, index)

/// Prefetches the memory six cache lines (384 bytes) after `place`. It is only a hint, and may pass the end of the
/// array.
let inline prefetch (place: byref<float32>) : unit =
    if Sse.IsSupported then
        Sse.Prefetch0((Unsafe.ByteOffset(&Unsafe.NullRef<float32>(), &place) + 384n).ToPointer())

/// Single-precision values, widened. Reads twice as many as it returns.
let inline loadWide (array: float32[]) (index: int) : Vector<float> = Vector.WidenLower(load32 array index)

/// Values of one byte each, widened. Reads eight of them.
let inline loadBytes (array: 'T[]) (index: int) : Vector<int64> =
    let first = &Unsafe.As<'T, byte>(&Unsafe.Add(&MemoryMarshal.GetArrayDataReference array, index))
    let bytes = Vector.AsVectorByte(Vector<uint64>(Unsafe.ReadUnaligned<uint64>(&first)))
    Vector.AsVectorInt64(Vector.WidenLower(Vector.WidenLower(Vector.WidenLower bytes)))

/// Bytes as single-precision values. Reads four times as many as it returns.
let inline loadCounts (array: byte[]) (index: int) : Vector<float32> =
    let bytes = Vector.LoadUnsafe(&MemoryMarshal.GetArrayDataReference array, unativeint index)
    Vector.ConvertToSingle(Vector.AsVectorInt32(Vector.WidenLower(Vector.WidenLower bytes)))

/// a b + c, fused where the processor can.
let inline fma (a: Vector<float>) (b: Vector<float>) (c: Vector<float>) : Vector<float> =
    Vector.MultiplyAddEstimate(a, b, c)

let inline fma32 (a: Vector<float32>) (b: Vector<float32>) (c: Vector<float32>) : Vector<float32> =
    Vector.MultiplyAddEstimate(a, b, c)

/// Calls `body` at the start of each double-precision vector from first up to last.
let inline over (first: int) (last: int) ([<InlineIfLambda>] body: int -> unit) : unit =
    let mutable index = first
    while index < last do
        body index
        index <- index + Vector<float>.Count

let inline over32 (first: int) (last: int) ([<InlineIfLambda>] body: int -> unit) : unit =
    let mutable index = first
    while index < last do
        body index
        index <- index + Vector<float32>.Count

/// The sum of all lanes of `term` over the vectors from first up to last.
let inline total (first: int) (last: int) ([<InlineIfLambda>] term: int -> Vector<float>) : float =
    let mutable sum = Vector<float>.Zero
    let mutable index = first
    while index < last do
        sum <- sum + term index
        index <- index + Vector<float>.Count
    Vector.Sum sum

/// The largest lane, or NaN if any is.
let largestLane (lanes: Vector<float>) : float =
    let mutable most = lanes[0]
    for lane in 1 .. Vector<float>.Count - 1 do
        most <- System.Math.Max(most, lanes[lane])
    most

/// The largest of 0 and all lanes of `term` over the vectors from first up to last, or NaN if any is.
let inline largest (first: int) (last: int) ([<InlineIfLambda>] term: int -> Vector<float>) : float =
    let mutable most = Vector<float>.Zero
    let mutable index = first
    while index < last do
        most <- Vector.Max(most, term index)
        index <- index + Vector<float>.Count
    largestLane most

/// Copies values to single precision.
let narrow (source: float[]) (target: float32[]) (first: int) (last: int) : unit =
    over32 first last (fun i -> store32 target i (Vector.Narrow(load source i, load source (i + Vector<float>.Count))))
