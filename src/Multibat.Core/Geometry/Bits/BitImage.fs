namespace Multibat.Core

open System
open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// Words of 64 voxels along x, the first in the lowest bit.
module internal Word =
    /// The lowest bits, from none to all 64.
    let inline lowest (count: int) : uint64 =
        if count >= 64 then UInt64.MaxValue else (1UL <<< count) - 1UL

    /// Calls `visit` with the place of each set bit, in order.
    let inline forBits (word: uint64) ([<InlineIfLambda>] visit: int -> unit) : unit =
        let mutable left = word
        while left <> 0UL do
            visit (BitOperations.TrailingZeroCount left)
            left <- left &&& (left - 1UL)

/// A set of voxels with a bit for each, so that one operation treats 64 of them. Row y + Y z starts a new word, and the
/// bits past its end are zero.
[<Sealed>]
type internal BitImage(shape: Shape) =
    let stride = (shape.X + 63) / 64

    /// One more at the end lets a read of several bytes start in the last.
    let words = Array.zeroCreate<uint64>(stride * shape.Y * shape.Z + 1)

    member _.Shape: Shape = shape

    /// The words in a row.
    member _.Stride: int = stride

    member _.Words: uint64[] = words

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Has(row: int, x: int) : bool =
        (words[row * stride + (x >>> 6)] >>> x) &&& 1UL <> 0UL

    member _.Add(row: int, x: int) : unit =
        words[row * stride + (x >>> 6)] <- words[row * stride + (x >>> 6)] ||| (1UL <<< x)

    member _.Remove(row: int, x: int) : unit =
        words[row * stride + (x >>> 6)] <- words[row * stride + (x >>> 6)] &&& ~~~(1UL <<< x)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Word(row: int, word: int) : uint64 = words[row * stride + word]

    /// A word in which each voxel has the bit of the one before it in its row. Its last bit may pass the row's end.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Previous(row: int, word: int) : uint64 =
        (words[row * stride + word] <<< 1)
        ||| (if word > 0 then words[row * stride + word - 1] >>> 63 else 0UL)

    /// A word in which each voxel has the bit of the one after it in its row.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Next(row: int, word: int) : uint64 =
        (words[row * stride + word] >>> 1)
        ||| (if word + 1 < stride then words[row * stride + word + 1] <<< 63 else 0UL)

    /// The bits of a word that stand for voxels.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Inside(word: int) : uint64 = Word.lowest (shape.X - 64 * word)

    /// The number of voxels in the set.
    member _.Count() : int =
        let mutable count = 0
        for word in words do
            count <- count + BitOperations.PopCount word
        count

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal BitImage =
    /// An image from `value row word`.
    let inline init (workers: Workers) (shape: Shape) ([<InlineIfLambda>] value: int -> int -> uint64) : BitImage =
        let image = BitImage shape
        workers.Each(
            shape.Z,
            fun z ->
                for row in z * shape.Y .. (z + 1) * shape.Y - 1 do
                    for word in 0 .. image.Stride - 1 do
                        image.Words[row * image.Stride + word] <- value row word &&& image.Inside word
        )
        image

    /// Which of up to 64 entries of an array of single bytes, from a place on, have a value.
    let private matches (values: Array) (first: int) (value: byte) : uint64 =
        let bytes = &MemoryMarshal.GetArrayDataReference values
        let mutable found = 0UL
        if first + 64 <= values.Length then
            for part in 0..3 do
                let loaded = Vector128.LoadUnsafe(&bytes, unativeint (first + 16 * part))
                let equal = Vector128.ExtractMostSignificantBits(Vector128.Equals(loaded, Vector128.Create value))
                found <- found ||| (uint64 equal <<< 16 * part)
        else
            for place in first .. values.Length - 1 do
                if Unsafe.Add(&bytes, place) = value then
                    found <- found ||| (1UL <<< place - first)
        found

    let private ofValues (workers: Workers) (shape: Shape) (values: Array) (accepted: byte[]) : BitImage =
        init workers shape (fun row word ->
            let mutable found = 0UL
            for value in accepted do
                found <- found ||| matches values (row * shape.X + 64 * word) value
            found)

    let ofMask (workers: Workers) (shape: Shape) (mask: bool[]) : BitImage = ofValues workers shape mask [| 1uy |]

    /// The voxels that hold one of some phases.
    let ofPhases (workers: Workers) (image: Electrode) (accepted: Phase[]) : BitImage =
        ofValues workers image.Shape image.Voxels (Array.map byte accepted)

    /// The voxels that hold one active material of a blend.
    let ofMaterial (workers: Workers) (image: Electrode) (material: byte) : BitImage =
        init workers image.Shape (fun row word ->
            let first = row * image.Shape.X + 64 * word
            matches image.Voxels first (byte Phase.Active) &&& matches image.Composition.Kinds first material)

    /// The voxels of an image that lie on one colour, 0 or 1, of a checkerboard. `squares` holds, by axis, the square
    /// that each position lies in.
    let onColour (workers: Workers) (image: BitImage) (squares: int[][]) (colour: int) : BitImage =
        init workers image.Shape (fun row word ->
            let others = squares[1][row % image.Shape.Y] + squares[2][row / image.Shape.Y]
            let mutable left, kept = image.Word(row, word), 0UL
            while left <> 0UL do
                let bit = System.Numerics.BitOperations.TrailingZeroCount left
                if (squares[0][64 * word + bit] + others) % 2 = colour then
                    kept <- kept ||| (1UL <<< bit)
                left <- left &&& (left - 1UL)
            kept)

    let complement (workers: Workers) (image: BitImage) : BitImage =
        init workers image.Shape (fun row word -> ~~~(image.Word(row, word)))

    let union (workers: Workers) (shape: Shape) (images: BitImage[]) : BitImage =
        init workers shape (fun row word ->
            let mutable any = 0UL
            for image in images do
                any <- any ||| image.Word(row, word)
            any)

    /// Writes 1 for each voxel of the set, and 0 for the others, into an array of single bytes.
    let private unpack (workers: Workers) (image: BitImage) (values: Array) : unit =
        let shape = image.Shape
        let ofSlice (z: int) : unit =
            let bytes = MemoryMarshal.CreateSpan(&MemoryMarshal.GetArrayDataReference values, values.Length)
            for row in z * shape.Y .. (z + 1) * shape.Y - 1 do
                for group in 0 .. shape.X / 8 - 1 do
                    // Each byte gets a copy of the eight bits and keeps its own, which a carry moves to its top.
                    let eight = (image.Word(row, group >>> 3) >>> 8 * group) &&& 255UL
                    let own = (eight * 0x0101010101010101UL) &&& 0x8040201008040201UL
                    Buffers.Binary.BinaryPrimitives.WriteUInt64LittleEndian(
                        bytes.Slice(row * shape.X + 8 * group),
                        ((own + 0x7F7F7F7F7F7F7F7FUL) >>> 7) &&& 0x0101010101010101UL
                    )
                for x in shape.X / 8 * 8 .. shape.X - 1 do
                    bytes[row * shape.X + x] <- if image.Has(row, x) then 1uy else 0uy
        workers.Each(shape.Z, ofSlice)

    let toMask (workers: Workers) (image: BitImage) : bool[] =
        let mask = Pages.zerosBy<bool> workers image.Shape.Count
        unpack workers image mask
        mask

    /// Active material in the set, and pores elsewhere.
    let toPhases (workers: Workers) (image: BitImage) : Phase[] =
        let phases = Pages.zerosBy<Phase> workers image.Shape.Count
        unpack workers image phases
        phases
