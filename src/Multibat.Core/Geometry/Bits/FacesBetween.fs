namespace Multibat.Core

open System.Numerics

/// The voxel faces between two disjoint sets. A face is named by the voxel below it and its axis.
[<Sealed>]
type internal FacesBetween(one: BitImage, other: BitImage, periodic: bool) =
    let shape = one.Shape

    let between (row: int) (next: int) (word: int) : uint64 =
        (one.Word(row, word) &&& other.Word(next, word))
        ||| (other.Word(row, word) &&& one.Word(next, word))

    member _.Shape: Shape = shape
    member _.Stride: int = one.Stride

    /// The voxels of a word that have such a face above them on an axis, within the image.
    member _.Above(y: int, z: int, word: int, axis: int) : uint64 =
        let row = z * shape.Y + y
        if axis = 0 then
            (one.Word(row, word) &&& other.Next(row, word)) ||| (other.Word(row, word) &&& one.Next(row, word))
        elif axis = 1 then
            (if y + 1 < shape.Y then between row (row + 1) word else 0UL)
        elif z + 1 < shape.Z then
            between row (row + shape.Y) word
        else
            0UL

    /// Whether there is one on a periodic side in x, after the last voxel of a row.
    member _.AfterRow(y: int, z: int) : bool =
        let row, last = z * shape.Y + y, shape.X - 1
        periodic && ((one.Has(row, last) && other.Has(row, 0)) || (other.Has(row, last) && one.Has(row, 0)))

    /// The voxels of a word in a slice's last row that have one on a periodic side in y.
    member _.AfterSlice(z: int, word: int) : uint64 =
        if periodic then between ((z + 1) * shape.Y - 1) (z * shape.Y) word else 0UL

    /// The number of those that belong to a slice.
    member this.Count(z: int) : int =
        let mutable count = 0
        for y in 0 .. shape.Y - 1 do
            for word in 0 .. one.Stride - 1 do
                for axis in 0..2 do
                    count <- count + BitOperations.PopCount(this.Above(y, z, word, axis))
            if this.AfterRow(y, z) then
                count <- count + 1
        for word in 0 .. one.Stride - 1 do
            count <- count + BitOperations.PopCount(this.AfterSlice(z, word))
        count

    /// Calls `visit x y axis` for those of a slice, in the order of `Grid.forFacesOfSlice` and then of
    /// `Periodic.forSeamsOfSlice`.
    member inline this.ForSlice (z: int) ([<InlineIfLambda>] visit: int -> int -> int -> unit) : unit =
        let shape = this.Shape
        for y in 0 .. shape.Y - 1 do
            for word in 0 .. this.Stride - 1 do
                let alongX, alongY, alongZ =
                    this.Above(y, z, word, 0), this.Above(y, z, word, 1), this.Above(y, z, word, 2)
                Word.forBits (alongX ||| alongY ||| alongZ) (fun bit ->
                    let inline has (faces: uint64) : uint64 = (faces >>> bit) &&& 1UL
                    Word.forBits (has alongX ||| (has alongY <<< 1) ||| (has alongZ <<< 2)) (fun axis ->
                        visit (64 * word + bit) y axis))
        for y in 0 .. shape.Y - 1 do
            if this.AfterRow(y, z) then
                visit (shape.X - 1) y 0
        for word in 0 .. this.Stride - 1 do
            Word.forBits (this.AfterSlice(z, word)) (fun bit -> visit (64 * word + bit) (shape.Y - 1) 1)
