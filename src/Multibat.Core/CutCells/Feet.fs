namespace Multibat.Core

open System.Runtime.CompilerServices
open System.Runtime.Intrinsics

/// Finds the foot of each of a batch of voxels in slice z: the surface voxel that is reached by following a wetted
/// face's normal back from it. Scattered memory is read in short loops of their own, so that many reads are under way
/// at once.
[<Sealed>]
type internal Feet(surface: NumberedVoxels, periodic: bool, z: int) =
    /// The voxels in a batch: few enough for its arrays to stay in the nearest cache.
    static let batch = 256

    /// The distances along the normal at which to look for the surface, in voxels beyond the depth of the face's own
    /// voxel. The first hit counts.
    let tries = [| 0.0f; 0.5f; -0.5f; 1.0f |]

    let shape = surface.Image.Shape
    let xs, ys, offsets = Array.zeroCreate<int> batch, Array.zeroCreate<int> batch, Array.zeroCreate<int> batch
    let faces, found = Array.zeroCreate<int> batch, Array.zeroCreate<int> batch

    /// By voxel, the components of its face's normal.
    let normalX, normalY, normalZ =
        Array.zeroCreate<float32> batch, Array.zeroCreate<float32> batch, Array.zeroCreate<float32> batch

    /// The row and the x at which each try lands, ordered by group of eight voxels, then by try, then by voxel.
    let rows, columns = Array.zeroCreate<int>(tries.Length * batch), Array.zeroCreate<int>(tries.Length * batch)

    let mutable count = 0

    member _.IsFull: bool = count = xs.Length
    member _.Xs: int[] = xs
    member _.Ys: int[] = ys
    member _.Faces: int[] = faces

    /// By voxel: the number of the surface's voxel that it has found, or -1.
    member _.Found: int[] = found

    /// Adds a voxel to the batch. `offset` leads from the face's own voxel to this one, with a byte for each axis that
    /// is biased by 128.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Add(x: int, y: int, offset: int, face: int) : unit =
        xs[count] <- x
        ys[count] <- y
        offsets[count] <- offset
        faces[count] <- face
        count <- count + 1

    /// Finds where the tries of the group of voxels from `first` on lead.
    member private _.Aim(first: int) : unit =
        // `Periodic.wrapOrClamp` for eight positions.
        let inline inside (positions: Vector256<int>) (length: int) (wraps: bool) : Vector256<int> =
            let period, last, zero = Vector256.Create length, Vector256.Create(length - 1), Vector256<int>.Zero
            let mutable at = if wraps then positions else Vector256.Min(Vector256.Max(positions, zero), last)
            let mutable isOutside = wraps
            while isOutside do
                at <- at + (Vector256.LessThan(at, zero) &&& period) - (Vector256.GreaterThan(at, last) &&& period)
                isOutside <- Eight.bits (at ||| (last - at)) <> 0UL
            at
        let inline way (axis: int) : Vector256<float32> =
            let own = Vector256.ShiftRightLogical(Eight.load offsets first, 8 * axis) &&& Vector256.Create 255
            Vector256.ConvertToSingle(own - Vector256.Create 128)
        let alongX, alongY, alongZ = Eight.load normalX first, Eight.load normalY first, Eight.load normalZ first
        let depth = way 0 * alongX + way 1 * alongY + way 2 * alongZ
        for attempt in 0 .. tries.Length - 1 do
            let place, distance = tries.Length * first + Eight.Lanes * attempt, depth + Vector256.Create tries[attempt]
            let inline back (from: Vector256<int>) (slope: Vector256<float32>) : Vector256<int> =
                from - Vector256.ConvertToInt32Native(Vector256.Round(slope * distance))
            let slice = inside (back (Vector256.Create z) alongZ) shape.Z false
            let y = inside (back (Eight.load ys first) alongY) shape.Y periodic
            Eight.store rows place (slice * Vector256.Create shape.Y + y)
            Eight.store columns place (inside (back (Eight.load xs first) alongX) shape.X periodic)

    /// Finds the feet of the voxels that were added, and returns their number. The next one starts a new batch.
    member this.Find(all: WettedFace[]) : int =
        let added, words, stride = count, surface.Image.Words, surface.Image.Stride
        for k in 0 .. added - 1 do
            let normal = all[faces[k]].Normal
            normalX[k] <- normal.X
            normalY[k] <- normal.Y
            normalZ[k] <- normal.Z
        for group in 0 .. (added - 1) / Eight.Lanes do
            this.Aim(group * Eight.Lanes)
        let rows, columns, tryCount = rows, columns, tries.Length
        for k in 0 .. added - 1 do
            let lane = k &&& (Eight.Lanes - 1)
            let first = tryCount * (k - lane) + lane
            let inline hit (attempt: int) : int =
                let row, x =
                    Simd.at rows (first + Eight.Lanes * attempt), Simd.at columns (first + Eight.Lanes * attempt)
                (int (words[row * stride + (x >>> 6)] >>> x) &&& 1) <<< attempt
            // Every try is made, in an unrolled loop, as the processor could not predict where to stop.
            assert (tryCount = 4)
            let hits = hit 0 ||| hit 1 ||| hit 2 ||| hit 3
            let place = first + Eight.Lanes * System.Numerics.BitOperations.TrailingZeroCount hits
            found[k] <- if hits = 0 then -1 else surface.At(rows[place], columns[place])
        count <- 0
        added
