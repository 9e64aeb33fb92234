namespace Multibat.Core

open System.Runtime.CompilerServices
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// The three components of the gradient in `Staircase.normal`, as the lanes of one vector. Each term of its sum is the
/// product of a factor from each axis.
type private GradientFactors =
    {
        /// By the bits of a row.
        AlongX: Vector256<float>[]
        AlongY: Vector256<float>[]
        AlongZ: Vector256<float>[]
    }

    /// For the faces on an axis.
    static member Of(axis: int) : GradientFactors =
        let kernel (along: int) : int = if along = axis then 1 else 0
        { AlongX =
            [| for struct (smooth, steep) in Staircase.rows[kernel 0] -> Vector256.Create(steep, smooth, smooth, 0.0) |]
          AlongY =
            Staircase.kernels[kernel 1]
            ||> Array.map2 (fun bell slope -> Vector256.Create(bell, slope, bell, 0.0))
          AlongZ =
            Staircase.kernels[kernel 2]
            ||> Array.map2 (fun bell slope -> Vector256.Create(bell, bell, slope, 0.0)) }

/// Gives the normals of `Staircase.normal`, to the last bit, for all the faces of a set of voxels. Beyond closed sides
/// the set continues as it is there, and also above the last slice unless `endsAtTop`.
[<Sealed>]
type internal Normals(workers: Workers, image: BitImage, periodic: bool, endsAtTop: bool) =
    static let byAxis = Array.init 3 GradientFactors.Of

    let shape, margin = image.Shape, Staircase.Reach + 1

    /// The set with a margin on all sides, so that no kernel meets an edge.
    let padded =
        let wide = BitImage { X = shape.X + 2 * margin; Y = shape.Y + 2 * margin; Z = shape.Z + 2 * margin }
        let padSlice (z: int) : unit =
            for y in 0 .. wide.Shape.Y - 1 do
                let row =
                    Periodic.wrapOrClamp (z - margin) shape.Z false * shape.Y
                    + Periodic.wrapOrClamp (y - margin) shape.Y periodic
                let target = z * wide.Shape.Y + y
                let mutable carried = 0UL
                for word in 0 .. wide.Stride - 1 do
                    let own = if word < image.Stride then image.Word(row, word) else 0UL
                    wide.Words[target * wide.Stride + word] <- (own <<< margin) ||| carried
                    carried <- own >>> 64 - margin
                for k in 0 .. margin - 1 do
                    if image.Has(row, Periodic.wrapOrClamp (k - margin) shape.X periodic) then
                        wide.Add(target, k)
                    if image.Has(row, Periodic.wrapOrClamp (shape.X + k) shape.X periodic) then
                        wide.Add(target, margin + shape.X + k)
        workers.Each((if endsAtTop then shape.Z + margin else wide.Shape.Z), padSlice)
        wide

    /// The unit normal at the face above a voxel on an axis.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    member _.At(x: int, y: int, z: int, axis: int) : struct (float * float * float) =
        let inline start (along: int) (position: int) : int =
            position + margin - Staircase.Reach + (if along = axis then 1 else 0)
        let factors, x0 = byAxis[axis], start 0 x
        let alongX, alongY, alongZ = factors.AlongX, factors.AlongY, factors.AlongZ
        let rowBytes, kept, words = 8n * nativeint padded.Stride, alongX.Length - 1, padded.Words
        let mutable slice = nativeint (start 2 z * padded.Shape.Y + start 1 y) * rowBytes + nativeint (x0 >>> 3)
        let mutable sum = Vector256<float>.Zero
        for k in 0 .. alongZ.Length - 1 do
            let first, weight = slice, alongZ[k]
            let inline term (j: int) : Vector256<float> =
                let bytes = &Unsafe.As<uint64, byte>(&MemoryMarshal.GetArrayDataReference words)
                let bits = Unsafe.ReadUnaligned<int>(&Unsafe.Add(&bytes, first + nativeint j * rowBytes)) >>> (x0 &&& 7)
                Simd.at alongX (bits &&& kept) * Simd.at alongY j * weight
            // A kernel has six weights along a face's axis, and seven across it.
            sum <- sum + term 0 + term 1 + term 2 + term 3 + term 4 + term 5
            if axis <> 1 then
                sum <- sum + term 6
            slice <- slice + nativeint padded.Shape.Y * rowBytes
        Staircase.direction (sum.GetElement 0) (sum.GetElement 1) (sum.GetElement 2) axis
