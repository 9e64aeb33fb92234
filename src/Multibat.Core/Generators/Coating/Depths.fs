namespace Multibat.Core

open System
open System.Runtime.CompilerServices
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// A particle's table of radii, quantised to 16 bits. Each entry also holds the one in the next row, so that a single
/// read of eight bytes gets the four corners of a patch.
type internal PackedRadii =
    { Least: float32
      Step: float32
      Pairs: uint32[] }

    /// `side` is the number of entries in a row of the table.
    static member Of(table: float[], side: int) : PackedRadii =
        let mutable least = infinity
        let mutable most = -infinity
        for radius in table do
            if radius < least then
                least <- radius
            if radius > most then
                most <- radius
        let step, pairs = max 1e-30 ((most - least) / float UInt16.MaxValue), Array.zeroCreate<uint32> table.Length
        for node in table.Length - 1 .. -1 .. 0 do
            let above = if node + side < table.Length then pairs[node + side] <<< 16 else 0u
            pairs[node] <- uint32 (int ((table[node] - least) / step + 0.5)) ||| above
        { Least = float32 least; Step = float32 step; Pairs = pairs }

/// Estimates how deep each voxel of a slice lies in the two particles that it lies deepest in: in single precision, and
/// for eight voxels of a row at a time. `resolution` is that of the tables of radii, and `step` the side of a voxel.
[<Sealed>]
type internal DepthEstimates(shape: Shape, resolution: int, step: float, stretch: float) =
    /// The number of groups of eight voxels that are queued before their radii are read. Reading those in a loop of its
    /// own keeps the other loops free of scalar code.
    static let batch = 32

    let pitch = (shape.X + Eight.Lanes - 1) / Eight.Lanes * Eight.Lanes

    let first, second = Array.zeroCreate<float32>(pitch * shape.Y), Array.zeroCreate<float32>(pitch * shape.Y)
    let owners = Array.zeroCreate<int>(pitch * shape.Y)

    /// By waiting group: its place in the slice.
    let places = Array.zeroCreate<int> batch

    /// By waiting voxel: the first corner of its patch in the table, and the radii at all four.
    let nodes, corners = Array.zeroCreate<int>(batch * Eight.Lanes), Array.zeroCreate<uint64>(batch * Eight.Lanes)

    /// By waiting voxel: its two coordinates within the patch.
    let across, along = Array.zeroCreate<float32>(batch * Eight.Lanes), Array.zeroCreate<float32>(batch * Eight.Lanes)

    /// By waiting voxel: its distance from the centre, and the factor that takes the stretch out of its depth.
    let distances, factors =
        Array.zeroCreate<float32>(batch * Eight.Lanes), Array.zeroCreate<float32>(batch * Eight.Lanes)

    let mutable waiting = 0

    /// A bound on the error of a depth, as a share of the particle's extent and before any stretch. The steps of
    /// `PackedRadii` cause up to 1.5e-5, and rounding a few 1e-6.
    static member RelativeError: float = 4e-5

    /// The distance between rows in the arrays below.
    member _.Pitch: int = pitch

    member _.First: float32[] = first
    member _.Second: float32[] = second

    /// The particle of the first depth.
    member _.Owners: int[] = owners

    /// Starts a slice, with all depths at a floor.
    member _.Clear(floor: float) : unit =
        first.AsSpan().Fill(float32 floor)
        second.AsSpan().Fill(float32 floor)

    /// Interpolates the radii of the queued voxels, and merges their depths into the two largest so far.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    member _.Flush(radii: PackedRadii, particle: int) : unit =
        let pairs, nodes, corners = radii.Pairs, nodes, corners
        for voxel in 0 .. waiting * Eight.Lanes - 1 do
            let pair = &Unsafe.Add(&MemoryMarshal.GetArrayDataReference pairs, Simd.at nodes voxel)
            Simd.put corners voxel (Unsafe.ReadUnaligned<uint64>(&Unsafe.As<uint32, byte>(&pair)))
        let least, unit, owner = Vector256.Create radii.Least, Vector256.Create radii.Step, Vector256.Create particle
        for group in 0 .. waiting - 1 do
            let at, place = Eight.Lanes * group, places[group]
            let early, late = Eight.load corners at, Eight.load corners (at + 4)
            let left = Vector256.Narrow(early, late)
            let right = Vector256.Narrow(Vector256.ShiftRightLogical(early, 32), Vector256.ShiftRightLogical(late, 32))
            let inline lower (pair: Vector256<uint32>) : Vector256<float32> =
                Vector256.ConvertToSingle(Vector256.AsInt32(pair &&& Vector256.Create 0xFFFFu))
            let inline upper (pair: Vector256<uint32>) : Vector256<float32> =
                Vector256.ConvertToSingle(Vector256.AsInt32(Vector256.ShiftRightLogical(pair, 16)))
            let share = Eight.load across at
            let below, above =
                Eight.between (lower left) (lower right) share, Eight.between (upper left) (upper right) share
            let radius = Vector256.MultiplyAddEstimate(Eight.between below above (Eight.load along at), unit, least)
            let depth, deepest = (radius - Eight.load distances at) * Eight.load factors at, Eight.load first place
            let isDeeper = Vector256.AsInt32(Vector256.GreaterThan(depth, deepest))
            Eight.store owners place (Vector256.ConditionalSelect(isDeeper, owner, Eight.load owners place))
            Eight.store second place (Vector256.MaxNative(Eight.load second place, Vector256.MinNative(depth, deepest)))
            Eight.store first place (Vector256.MaxNative(depth, deepest))
        waiting <- 0

    /// Adds a particle's depths in the groups of row y that the bits of `groups` stand for. That of bit 0 starts at x,
    /// and `offset` leads there from the particle's centre. It finds the patches as `ParticleShapes.Radius` does.
    /// `Flush` must follow a particle's last row.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    member this.AddRow(radii: PackedRadii, particle: int, y: int, x: int, groups: uint64, offset: Point) : unit =
        let inline all (value: float) : Vector256<float32> = Vector256.Create(float32 value)
        let dy, dz, side = all offset.Y, all offset.Z, resolution + 1
        let sideways, half = all (offset.Y * offset.Y + offset.Z * offset.Z), all (0.5 * float resolution)
        let unstretched = all (offset.Y * offset.Y + stretch * stretch * offset.Z * offset.Z)
        // Where x is not the largest component, the whole row lies on one face of the cube.
        let onY = abs offset.Y >= abs offset.Z
        let largest, remaining = (if onY then offset.Y else offset.Z), (if onY then dz else dy)
        let rowFace = all (float (((if onY then 2 else 4) + (if largest > 0.0 then 0 else 1)) * side))
        let rival, ramp = all (max 1e-15 (abs largest)), Vector256<float32>.Indices * all step
        let lastPatch, rowLength = all (float (resolution - 1)), all (float side)
        let mutable left = groups
        while left <> 0UL do
            let ahead = Eight.Lanes * Numerics.BitOperations.TrailingZeroCount left
            let at, dx = Eight.Lanes * waiting, all (offset.X + float ahead * step) + ramp
            let size = Vector256.Abs dx
            let onX, scale = Vector256.GreaterThanOrEqual(size, rival), half / Vector256.MaxNative(size, rival)
            let inline coordinate (ifOnX: Vector256<float32>) (otherwise: Vector256<float32>) : Vector256<float32> =
                Vector256.MultiplyAddEstimate(Vector256.ConditionalSelect(onX, ifOnX, otherwise), scale, half)
            let inline patch (position: Vector256<float32>) : Vector256<float32> =
                Vector256.MinNative(Vector256.Truncate position, lastPatch)
            let s, t = coordinate dy dx, coordinate dz remaining
            let i, j = patch s, patch t
            let face =
                Vector256.ConditionalSelect(onX, Vector256.LessThan(dx, Vector256<float32>.Zero) &&& rowLength, rowFace)
            Eight.store nodes at (Vector256.ConvertToInt32Native(Vector256.MultiplyAddEstimate(face + j, rowLength, i)))
            Eight.store across at (s - i)
            Eight.store along at (t - j)
            let squared = Vector256.MultiplyAddEstimate(dx, dx, sideways)
            Eight.store distances at (Vector256.Sqrt squared)
            if stretch = 1.0 then
                Eight.store factors at Vector256<float32>.One
            else
                Eight.store factors at (Vector256.Sqrt(squared / Vector256.MultiplyAddEstimate(dx, dx, unstretched)))
            places[waiting] <- y * pitch + x + ahead
            waiting <- waiting + 1
            if waiting = places.Length then
                this.Flush(radii, particle)
            left <- left &&& (left - 1UL)
