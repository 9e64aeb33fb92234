/// Measures taken along the axes: faces, chords and the two-point correlation.
module internal Multibat.Core.Lines

open System
open System.Numerics
open System.Runtime.InteropServices

let private boundaryOf (workers: Workers) (periodic: bool) (set: BitImage) : FacesBetween =
    FacesBetween(set, BitImage.complement workers set, periodic)

/// The faces around a set of voxels on each axis, and their area corrected for the staircase as in `Staircase.share`.
let surfaceOf (workers: Workers) (periodic: bool) (set: BitImage) : float[] * float =
    let boundary, normals = boundaryOf workers periodic set, Normals(workers, set, periodic, false)
    let slice (z: int) : float[] =
        let sums = Array.zeroCreate<float> 4
        boundary.ForSlice z (fun x y axis ->
            let struct (alongX, alongY, alongZ) = normals.At(x, y, z, axis)
            sums[axis] <- sums[axis] + 1.0
            sums[3] <- sums[3] + 1.0 / (abs alongX + abs alongY + abs alongZ))
        sums
    let total = workers.Map(set.Shape.Z, slice) |> Array.reduce (Array.map2 (+))
    total[..2], total[3]

/// The same between the two values of a mask.
let surface (workers: Workers) (shape: Shape, periodic: bool) (mask: bool[]) : float[] * float =
    surfaceOf workers periodic (BitImage.ofMask workers shape mask)

/// For false and for true, the share of the chords along an axis that have each length in voxels, from 1. Chords
/// that the image cuts are left out, and the others weighted by how unlikely they were to fit (Miles-Lantuéjoul).
let chords (shape: Shape) (mask: bool[]) (axis: int) : float[][] =
    let struct (length, stride) = Grid.along shape axis
    let counts = Array.init 2 (fun _ -> Array.zeroCreate<float> length)
    let began = Array.zeroCreate<int> stride
    for block in 0 .. stride * length .. mask.Length - 1 do
        Array.Clear began
        for position in 1 .. length - 1 do
            for line in 0 .. stride - 1 do
                let before = mask[block + (position - 1) * stride + line]
                if mask[block + position * stride + line] <> before then
                    if began[line] > 0 then
                        let chord, tally = position - began[line], counts[if before then 1 else 0]
                        tally[chord - 1] <- tally[chord - 1] + 1.0 / float (length - 1 - chord)
                    began[line] <- position
    counts
    |> Array.map (fun tally ->
        let total, longest =
            Array.sum tally, defaultArg (tally |> Array.tryFindIndexBack (fun count -> count > 0.0)) -1
        tally[..longest] |> Array.map (fun count -> count / total))

/// The longest lag of the two-point correlation, in voxels.
let private longestLag = 64

/// The chance that two voxels a lag apart on an axis are both in the mask, for lags up to `longestLag` or half the
/// image.
let correlation (workers: Workers) (shape: Shape) (mask: bool[]) (axis: int) : float[] =
    let struct (length, stride) = Grid.along shape axis
    let atLag (lag: int) : float =
        let bytes = MemoryMarshal.AsBytes(ReadOnlySpan mask)
        let run, shift = (length - lag) * stride, lag * stride
        let mutable both = 0L
        for block in 0 .. stride * length .. mask.Length - 1 do
            let here = MemoryMarshal.Cast<byte, uint64>(bytes.Slice(block, run))
            let there = MemoryMarshal.Cast<byte, uint64>(bytes.Slice(block + shift, run))
            for word in 0 .. here.Length - 1 do
                both <- both + int64 (BitOperations.PopCount(here[word] &&& there[word]))
            for voxel in block + 8 * here.Length .. block + run - 1 do
                both <- both + int64 (bytes[voxel] &&& bytes[voxel + shift])
        float both / (float (mask.Length / length) * float (length - lag))
    workers.Map(min longestLag (length / 2) + 1, atLag)

let private radii = Memo<bool, float>()

/// 3 V / A of the active material, which is the radius of equal spheres with its surface; infinite if it has none. An
/// isotropic surface shows 1.5 voxel faces for each unit of its area.
let particleRadius (electrode: Electrode) : float<m> =
    let image = electrode.Geometry
    let measure () : float =
        let boundary =
            BitImage.ofPhases Workers.Single image [| Phase.Active |]
            |> boundaryOf Workers.Single image.Periodic
        match Array.init image.Shape.Z boundary.Count |> Array.sum with
        | 0 -> infinity
        | faces -> 4.5 * image.Fraction Phase.Active * float image.Voxels.Length / float faces
    radii.Get(image.Voxels, image.Periodic, measure) * image.VoxelSize
