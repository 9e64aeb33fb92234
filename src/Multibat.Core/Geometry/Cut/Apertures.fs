namespace Multibat.Core

open System.Collections.Generic
open System.Runtime.InteropServices

/// Where two pieces meet. Lengths are in voxels.
[<Struct>]
type internal Aperture =
    {
        /// The lower piece on the axis.
        From: int
        To: int
        Axis: byte
        /// The area, weighted by how well its voxels conduct.
        mutable Area: float
        /// The distance between the two cells' centres; 1 for pieces of one cell.
        Spacing: float
        /// That between the pieces' centroids: along the axis, or within one cell directly.
        Distance: float
    }

/// Finds the areas through which pieces exchange a flux.
///
/// A face between two voxels of a phase counts whole. But the true wall runs somewhere through the voxels beside it, so
/// on average half of a face between the phase and its surroundings is open too. That half goes to the neighbouring
/// faces in the same plane. Without it a tilted wall would hinder a flux along it as a staircase does. It only ever
/// widens an opening, and so opens no wall.
[<Sealed>]
type internal ApertureFinder
    (partition: Partition, periodic: bool, pieces: Pieces, phases: Phase[], conduct: float[], layer: int) =
    let shape, labels = partition.Voxels, pieces.Labels
    let lengths, strides = [| shape.X; shape.Y; shape.Z |], [| 1; shape.X; shape.X * shape.Y |]
    let bottom, top = partition.Cuts[2][layer], partition.Cuts[2][layer + 1]
    let found, known = ResizeArray<Aperture>(), Dictionary<int64, int>()
    let beside = Array.zeroCreate<int> 4
    let mutable lastKey = -1L
    let mutable last = 0

    let owns (voxel: int) : bool =
        voxel >= bottom * strides[2] && voxel < top * strides[2]

    /// The step to a voxel's neighbour in a direction of ±1 on an axis; 0 at a closed side.
    let step (axis: int) (position: int) (direction: int) : int =
        if uint32 (position + direction) < uint32 lengths[axis] then
            direction * strides[axis]
        elif periodic && axis < 2 then
            -direction * (lengths[axis] - 1) * strides[axis]
        else
            0

    let describe (from: int) (onto: int) (axis: int) (position: int) (crosses: bool) : Aperture =
        let gap, next = pieces.All[onto].Centroid -. pieces.All[from].Centroid, (position + 1) % lengths[axis]
        { From = from
          To = onto
          Axis = byte axis
          Area = 0.0
          Spacing =
            if crosses then
                0.5 * float (partition.Width(axis, position) + partition.Width(axis, next))
            else
                1.0
          Distance =
            if crosses then
                gap[axis] + (if next = 0 then float lengths[axis] else 0.0)
            else
                max 1.0 gap.Length }

    let add (a: int) (b: int) (axis: int) (position: int) (crosses: bool) (area: float) : unit =
        let from, onto = if crosses then a, b else min a b, max a b
        let key = ((int64 from * 0x4F1BBCDDL + int64 onto) <<< 2) + (if crosses then int64 axis else 3L)
        if key <> lastKey then
            lastKey <- key
            if not (known.TryGetValue(key, &last)) then
                last <- found.Count
                known[key] <- last
                found.Add(describe from onto axis position crosses)
        let entry = &(CollectionsMarshal.AsSpan found).[last]
        entry.Area <- entry.Area + area

    /// Shares an area among the faces beside (a, b) that have a phase on both sides.
    let widen (a: int) (b: int) (axis: int) (at: int[]) (phase: Phase) (area: float) : unit =
        let mutable count = 0
        for k in 0..3 do
            let across = (axis + 1 + k / 2) % 3
            let shift = step across at[across] (2 * (k % 2) - 1)
            if shift <> 0 && phases[a + shift] = phase && phases[b + shift] = phase then
                beside[count] <- shift
                count <- count + 1
        for k in 0 .. count - 1 do
            let from, onto = labels[a + beside[k]], labels[b + beside[k]]
            if from <> onto && owns (a + beside[k]) then
                add from onto axis at[axis] true (area / float count)

    let face (a: int) (b: int) (axis: int) (at: int[]) (crosses: bool) : unit =
        let one, other = conduct[int phases[a]], conduct[int phases[b]]
        let inSeries = if one = other then one else 2.0 * one * other / (one + other)
        if inSeries > 0.0 && labels[a] <> labels[b] && owns a then
            add labels[a] labels[b] axis at[axis] crosses inSeries
        if crosses && phases[a] <> phases[b] then
            if inSeries > 0.0 && one = other then
                widen a b axis at phases[a] 0.5
                widen a b axis at phases[b] 0.5
            elif one <> other then
                widen a b axis at phases[(if one > other then a else b)] (0.5 * (one + other) - inSeries)

    /// Those of the layer of cells, and those that lead up from it. Faces in the slices beside it may widen them.
    member _.Find() : Aperture[] =
        let at, cells = Array.zeroCreate<int> 3, partition.Cells
        let inline isLast (axis: int) (position: int) : bool =
            partition.Cuts[axis][cells[axis][position] + 1] = position + 1
        for z in max 0 (bottom - 1) .. min (shape.Z - 1) top do
            for y in 0 .. shape.Y - 1 do
                at[1] <- y
                at[2] <- z
                let row = shape.Index(0, y, z)
                for axis in 1 .. (if owns row then 2 else 1) do
                    let up, crosses = step axis at[axis] 1, isLast axis at[axis]
                    for x in 0 .. (if up = 0 then -1 else shape.X - 1) do
                        if
                            (labels[row + x] <> labels[row + x + up])
                            && (crosses || (labels[row + x] ||| labels[row + x + up]) >= 0)
                        then
                            at[0] <- x
                            face (row + x) (row + x + up) axis at crosses
                for x in 0 .. shape.X - (if periodic && shape.X > 1 then 1 else 2) do
                    let next, crosses = row + (if x + 1 < shape.X then x + 1 else 0), isLast 0 x
                    if labels[row + x] <> labels[next] && (crosses || (labels[row + x] ||| labels[next]) >= 0) then
                        at[0] <- x
                        face (row + x) next 0 at crosses
        found.ToArray()
