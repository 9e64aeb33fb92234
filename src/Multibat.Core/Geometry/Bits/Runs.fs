namespace Multibat.Core

open System
open System.Numerics
open System.Runtime.CompilerServices

/// Numbers the voxels of a set in their order, and finds any one's number at once: a bit vector with a rank directory.
[<Sealed>]
type internal NumberedVoxels(image: BitImage) =
    let words, stride = image.Words, image.Stride

    /// By word: the voxels before it.
    let ranks = NumberedVoxels.Ranks words

    static member private Ranks(words: uint64[]) : int[] =
        let ranks = Array.zeroCreate<int> words.Length
        for word in 1 .. words.Length - 1 do
            ranks[word] <- ranks[word - 1] + BitOperations.PopCount words[word - 1]
        ranks

    member _.Image: BitImage = image
    member _.Count: int = ranks[ranks.Length - 1]

    /// The number of the set's voxels before a row.
    member _.Before(row: int) : int = ranks[row * stride]

    /// The number of a voxel of the set. For any other voxel, that of the last one before it.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.At(row: int, x: int) : int =
        let word = row * stride + (x >>> 6)
        ranks[word] + BitOperations.PopCount(words[word] <<< ~~~x) - 1

/// A run is a stretch of voxels along x. An image's runs are given by the numbered set of their first voxels, which
/// holds the first voxel of every row.
module internal Runs =
    /// Calls `visit run first last` for the runs of a row; last is exclusive.
    let inline ofRow (starts: NumberedVoxels) (row: int) ([<InlineIfLambda>] visit: int -> int -> int -> unit) : unit =
        let image, final = starts.Image, starts.Before(row + 1) - 1
        let mutable word = 0
        let mutable ahead = image.Word(row, 0) &&& ~~~1UL
        let mutable first = 0
        for run in starts.Before row .. final do
            let mutable last = image.Shape.X
            if run < final then
                while ahead = 0UL do
                    word <- word + 1
                    ahead <- image.Word(row, word)
                last <- 64 * word + BitOperations.TrailingZeroCount ahead
                ahead <- ahead &&& (ahead - 1UL)
            visit run first last
            first <- last

/// A label for each voxel, stored once for each run of equal ones.
[<Sealed>]
type internal RunLabels(starts: NumberedVoxels, values: int[]) =
    let width = starts.Image.Shape.X

    /// A product and a shift divide any index below 2³⁰ by the width (Granlund and Montgomery 1994).
    let shift = 31 + BitOperations.Log2(uint32 width)

    let reciprocal = (1L <<< shift) / int64 width + 1L

    member _.Starts: NumberedVoxels = starts

    /// By run.
    member _.Values: int[] = values

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.At(row: int, x: int) : int = values[starts.At(row, x)]

    member _.Item
        with get (voxel: int): int =
            let row = int ((int64 voxel * reciprocal) >>> shift)
            values[starts.At(row, voxel - row * width)]

    /// Marks in `starts` where the runs of one slice's labels begin, and returns their labels.
    static member Compress(labels: int[], starts: BitImage, z: int) : int[] =
        let shape, found = starts.Shape, Buffers.ArrayPool<int>.Shared.Rent(starts.Shape.X * starts.Shape.Y + 1)
        let mutable count = 0
        for y in 0 .. shape.Y - 1 do
            let mutable before = ~~~labels[y * shape.X]
            for word in 0 .. starts.Stride - 1 do
                let mutable changes = 0UL
                for x in 64 * word .. min shape.X (64 * word + 64) - 1 do
                    let label = labels[y * shape.X + x]
                    let isNew = Unsafe.BitCast<bool, byte>((label <> before))
                    found[count] <- label
                    count <- count + int isNew
                    changes <- changes ||| (uint64 isNew <<< x)
                    before <- label
                starts.Words[(z * shape.Y + y) * starts.Stride + word] <- changes
        let kept = found.AsSpan(0, count).ToArray()
        Buffers.ArrayPool<int>.Shared.Return found
        kept
