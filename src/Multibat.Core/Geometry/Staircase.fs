/// Corrects the area of a voxel surface for its staircase.
module internal Multibat.Core.Staircase

open System

/// The standard deviation, in voxels, of the Gaussian that smooths the surface.
let private width = 1.3

/// The number of voxels that the Gaussian reaches to either side.
[<Literal>]
let Reach = 3

/// The Gaussian and its derivative, sampled at whole offsets (across a face) and at half ones (along its axis).
let kernels: (float[] * float[])[] =
    [| for first, count in [ float -Reach, 2 * Reach + 1; 0.5 - float Reach, 2 * Reach ] ->
           let offsets = Array.init count (fun k -> first + float k)
           let bell = offsets |> Array.map (fun d -> exp (-0.5 * d * d / (width * width)))
           let slope = Array.map2 (*) offsets bell
           let area, moment = Array.sum bell, Array.map2 (*) offsets slope |> Array.sum
           bell |> Array.map (fun b -> b / area), slope |> Array.map (fun d -> d / moment) |]

/// Lookup tables for each pair of `kernels`: the two convolutions with a row of voxels, indexed by that row as bits.
let rows: struct (float * float)[][] =
    kernels
    |> Array.map (fun (bell, slope) ->
        Array.init (1 <<< bell.Length) (fun bits ->
            let apply (weights: float[]) : float =
                weights |> Array.mapi (fun i weight -> weight * float ((bits >>> i) &&& 1)) |> Array.sum
            struct (apply bell, apply slope)))

/// Eight voxels of a row as bits, from x on. Beyond its ends the row repeats them.
let inline private bitsOf (values: ReadOnlySpan<byte>) (row: int) (x: int) (length: int) : int =
    if x >= 0 && x + 8 <= length then
        // The product moves the lowest bit of each byte into the highest byte.
        int (
            (Buffers.Binary.BinaryPrimitives.ReadUInt64LittleEndian(values.Slice(row + x)) * 0x0102040810204080UL)
            >>> 56
        )
    else
        let mutable bits = 0
        for i in 0..7 do
            bits <- bits ||| (int values[row + Math.Clamp(x + i, 0, length - 1)] <<< i)
        bits

/// A gradient of the smoothed mask that is no longer than this, per voxel, has no direction.
[<Literal>]
let LeastGradient = 1e-9

/// A gradient at unit length. Where there is none, the face's own axis.
let inline direction (gx: float) (gy: float) (gz: float) (axis: int) : struct (float * float * float) =
    let length = sqrt (gx * gx + gy * gy + gz * gz)
    let inline part (along: int) (g: float) : float =
        if length > LeastGradient then g / length
        elif along = axis then 1.0
        else 0.0
    part 0 gx, part 1 gy, part 2 gz

/// The unit normal at the face above `voxel` on an axis: the direction in which the smoothed mask rises.
let normal (shape: Shape) (inside: bool[]) (voxel: int) (axis: int) : struct (float * float * float) =
    let inline kernel (along: int) : float[] * float[] = kernels[if along = axis then 1 else 0]
    let inline start (along: int) (position: int) : int =
        position - Reach + (if along = axis then 1 else 0)
    let alongX, (bellY, slopeY), (bellZ, slopeZ) = rows[if axis = 0 then 1 else 0], kernel 1, kernel 2
    let x0, y0, z0 =
        start 0 (voxel % shape.X), start 1 (voxel / shape.X % shape.Y), start 2 (voxel / (shape.X * shape.Y))
    let values = Runtime.InteropServices.MemoryMarshal.AsBytes(ReadOnlySpan inside)
    let mutable gx = 0.0
    let mutable gy = 0.0
    let mutable gz = 0.0
    for k in 0 .. bellZ.Length - 1 do
        for j in 0 .. bellY.Length - 1 do
            let row = shape.Index(0, Math.Clamp(y0 + j, 0, shape.Y - 1), Math.Clamp(z0 + k, 0, shape.Z - 1))
            let struct (smooth, steep) = alongX[bitsOf values row x0 shape.X &&& (alongX.Length - 1)]
            gx <- gx + steep * bellY[j] * bellZ[k]
            gy <- gy + smooth * slopeY[j] * bellZ[k]
            gz <- gz + smooth * bellY[j] * slopeZ[k]
    direction gx gy gz axis

/// The true area that a voxel face stands for, in voxel faces: a plane shows |n_x| + |n_y| + |n_z| faces for each unit
/// of its area. This is the plain reference that tests hold `Lines.surfaceOf` against; the program itself uses
/// `Normals`.
let share (shape: Shape) (inside: bool[]) (voxel: int) (axis: int) : float =
    let struct (x, y, z) = normal shape inside voxel axis
    1.0 / (abs x + abs y + abs z)

/// A face has at least this area, in voxel faces, however uncertain its normal.
let private leastProjection = 0.02

/// The part of a flux along the normal that passes a face. It sums to the same area as `share`, and keeps a linear
/// field exact beneath a tilted plane, but suffers more where the normal is uncertain.
let projection (shape: Shape) (inside: bool[]) (voxel: int) (axis: int) : float =
    let struct (x, y, z) = normal shape inside voxel axis
    max
        leastProjection
        (if axis = 0 then abs x
         elif axis = 1 then abs y
         else abs z)

/// A mask as `normal` reads it, whose sides may be periodic.
[<Sealed>]
type Surroundings(workers: Workers, shape: Shape, periodic: bool, mask: bool[]) =
    let margin = if periodic then Reach + 1 else 0
    let wide, padded =
        Periodic.widened shape margin, (if periodic then Periodic.pad workers shape margin mask else mask)

    member _.Shape: Shape = wide
    member _.Mask: bool[] = padded

    /// The index in `Mask` of a voxel of the original grid.
    member _.Place(voxel: int) : int =
        if periodic then
            wide.Index(voxel % shape.X + margin, voxel / shape.X % shape.Y + margin, voxel / (shape.X * shape.Y))
        else
            voxel
