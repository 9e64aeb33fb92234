/// Measures taken along the axes: faces, chords and the two-point correlation.
module internal Multibat.Core.Lines

open System
open System.Numerics
open System.Runtime.InteropServices

/// The faces between the two values of a mask on each axis, and their area corrected for the staircase.
let surface (team: Team) (shape: Shape, periodic: bool) (mask: bool[]) : float[] * float =
    let around = Staircase.Surroundings(team, shape, periodic, mask)
    let slice (z: int) : float[] =
        let sums = Array.zeroCreate<float> 4
        let inline visit (voxel: int) (other: int) (axis: int) : unit =
            if mask[voxel] <> mask[other] then
                sums[axis] <- sums[axis] + 1.0
                sums[3] <- sums[3] + Staircase.share around.Shape around.Mask (around.Place voxel) axis
        Grid.forFacesOfSlice shape z visit
        if periodic then
            Periodic.forSeamsOfSlice shape z visit
        sums
    let total = team.Map(shape.Z, slice) |> Array.reduce (Array.map2 (+))
    total[..2], total[3]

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

/// The chance that two voxels a lag apart on an axis are both in the mask, for lags up to 64 or half the image.
let correlation (team: Team) (shape: Shape) (mask: bool[]) (axis: int) : float[] =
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
    team.Map(min 64 (length / 2) + 1, atLag)

let private radii = Memo<bool, float>()

/// 3 V / A of the active material, which is the radius of equal spheres with its surface; infinite if it has none. A
/// surface of all directions shows 1.5 voxel faces for each unit of its area.
let particleRadius (electrode: Electrode) : float<m> =
    let image = electrode.Geometry
    let measure () : float =
        let phases = image.Voxels
        let faces = [| 0 |]
        let inline visit (a: int) (b: int) (_: int) : unit =
            if (phases[a] = Phase.Active) <> (phases[b] = Phase.Active) then
                faces[0] <- faces[0] + 1
        for z in 0 .. image.Shape.Z - 1 do
            Grid.forFacesOfSlice image.Shape z visit
            if image.Periodic then
                Periodic.forSeamsOfSlice image.Shape z visit
        if faces[0] = 0 then
            infinity
        else
            4.5 * image.Fraction Phase.Active * float phases.Length / float faces[0]
    radii.Get(image.Voxels, image.Periodic, measure) * image.VoxelSize
