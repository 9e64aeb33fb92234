namespace Multibat.Core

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
        /// The distance between the pieces' centroids: along the axis, or in a straight line if they share a cell.
        Distance: float
    }

/// Finds the areas through which pieces exchange a flux.
///
/// A face between two voxels of a phase counts whole. But the true wall runs somewhere through the voxels beside it, so
/// on average half of a face between the phase and its surroundings is open too. That half goes to the neighbouring
/// faces in the same plane. Without it a tilted wall would hinder a flux along it as a staircase does. It only ever
/// widens an opening, and so opens no wall.
///
/// `covered` holds the voxels of all pieces. They are `mixed` if they are of several kinds: only then can two pieces
/// meet within a cell.
[<Sealed>]
type internal ApertureFinder
    (
        partition: Partition,
        image: Electrode,
        pieces: Pieces,
        covered: BitImage,
        mixed: bool,
        conduct: float[],
        layer: int
    ) =
    let shape, labels, phases, periodic = partition.Voxels, pieces.Labels, image.Voxels, image.Periodic
    let lengths, strides = [| shape.X; shape.Y; shape.Z |], [| 1; shape.X; shape.X * shape.Y |]
    let bottom, top = partition.Cuts[2][layer], partition.Cuts[2][layer + 1]
    let firstOwned, endOwned = bottom * strides[2], top * strides[2]
    let found, known = ResizeArray<Aperture>(), PairNumbers()
    let beside = Array.zeroCreate<int> 4

    let owns (voxel: int) : bool = voxel >= firstOwned && voxel < endOwned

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

    /// The place of an aperture among those found, to which it is added if it is new.
    let placeOf (a: int) (b: int) (axis: int) (position: int) (crosses: bool) : int =
        let from, onto = if crosses then a, b else min a b, max a b
        let place = known.Of(from, (onto <<< 2) ||| (if crosses then axis else 3))
        if place = found.Count then
            found.Add(describe from onto axis position crosses)
        place

    let add (a: int) (b: int) (axis: int) (position: int) (crosses: bool) (area: float) : unit =
        let place = placeOf a b axis position crosses
        let entry = &(CollectionsMarshal.AsSpan found).[place]
        entry.Area <- entry.Area + area

    /// By direction −x, +x, −y, +y, −z and +z: the step from the face at hand to the one beside it.
    let shifts = Array.zeroCreate<int> 6

    /// Shares an area among the faces beside (a, b) that have a phase on both sides.
    let widen (a: int) (b: int) (axis: int) (at: int[]) (phase: Phase) (area: float) : unit =
        shifts[0] <- if at[0] > 0 then -1 else step 0 0 -1
        shifts[1] <- if at[0] + 1 < shape.X then 1 else step 0 at[0] 1
        let mutable count = 0
        for k in 0..3 do
            let direction = 2 * axis + 2 + k
            let shift = shifts[if direction < 6 then direction else direction - 6]
            // Face (a, b) itself has two phases, so a step of 0 never counts.
            let differences = (byte phases[a + shift] ^^^ byte phase) ||| (byte phases[b + shift] ^^^ byte phase)
            beside[count] <- shift
            count <- count + ((int differences - 1) >>> 31 &&& 1)
        for k in 0 .. count - 1 do
            if owns (a + beside[k]) then
                let from, onto = labels[a + beside[k]], labels[b + beside[k]]
                if from <> onto then
                    add from onto axis at[axis] true (area / float count)

    /// The face between voxels a and b, which lie in two different pieces or in one and none.
    let face (a: int) (b: int) (from: int) (onto: int) (axis: int) (at: int[]) (crosses: bool) : unit =
        let one, other = conduct[int phases[a]], conduct[int phases[b]]
        let inSeries = if one = other then one else 2.0 * one * other / (one + other)
        if inSeries > 0.0 && owns a then
            add from onto axis at[axis] crosses inSeries
        if crosses && phases[a] <> phases[b] then
            if inSeries > 0.0 && one = other then
                widen a b axis at phases[a] 0.5
                widen a b axis at phases[b] 0.5
            elif one <> other then
                widen a b axis at phases[(if one > other then a else b)] (0.5 * (one + other) - inSeries)

    let isLast (axis: int) (position: int) : bool =
        partition.Cuts[axis][partition.Cells[axis][position] + 1] = position + 1

    /// The voxels of a row that end a cell and have a neighbour after them.
    let cellEnds =
        let ends = BitImage { shape with Y = 1; Z = 1 }
        for cell in 1 .. partition.Grid.X - (if periodic && shape.X > 1 then 0 else 1) do
            ends.Add(0, partition.Cuts[0][cell] - 1)
        ends

    /// The faces between a row and the next on the y or z axis.
    let betweenRows (row: int) (next: int) (axis: int) (at: int[]) (crosses: bool) : unit =
        let starts, isOwned = labels.Starts.Image, owns (row * shape.X)
        // While neither piece changes, the faces between voxels of one phase go to the same aperture.
        let mutable place = -1
        for word in 0 .. covered.Stride - 1 do
            let lower, upper = covered.Word(row, word), covered.Word(next, word)
            let changes = starts.Word(row, word) ||| starts.Word(next, word)
            let mutable left = if crosses then lower ||| upper else lower &&& upper
            while left <> 0UL do
                let x = 64 * word + System.Numerics.BitOperations.TrailingZeroCount left
                let a, b = row * shape.X + x, next * shape.X + x
                left <- left &&& (left - 1UL)
                if (changes >>> x) &&& 1UL <> 0UL then
                    place <- -1
                if phases[a] <> phases[b] || (isOwned && place < 0) then
                    let from, onto = labels.At(row, x), labels.At(next, x)
                    if from <> onto && phases[a] <> phases[b] then
                        at[0] <- x
                        face a b from onto axis at crosses
                    elif from <> onto && conduct[int phases[a]] > 0.0 then
                        place <- placeOf from onto axis at[axis] crosses
                if place >= 0 && phases[a] = phases[b] then
                    let entry = &(CollectionsMarshal.AsSpan found).[place]
                    entry.Area <- entry.Area + conduct[int phases[a]]

    /// The faces between the voxels of a row.
    let withinRow (row: int) (at: int[]) : unit =
        for word in 0 .. covered.Stride - 1 do
            let own, next, ends = covered.Word(row, word), covered.Next(row, word), cellEnds.Words[word]
            let seam = if word = covered.Stride - 1 then 1UL <<< shape.X - 1 else 0UL
            let inside = if mixed then own &&& next &&& labels.Starts.Image.Next(row, word) else 0UL
            Word.forBits ((ends &&& (own ||| next ||| seam)) ||| inside) (fun bit ->
                let x = 64 * word + bit
                let after = if x + 1 < shape.X then x + 1 else 0
                let from, onto = labels.At(row, x), labels.At(row, after)
                if from <> onto then
                    at[0] <- x
                    face (row * shape.X + x) (row * shape.X + after) from onto 0 at ((ends >>> bit) &&& 1UL <> 0UL))

    /// The apertures within the layer of cells, and those that lead up from it. Faces in the slices beside it may widen
    /// them.
    member _.Find() : Aperture[] =
        let at = Array.zeroCreate<int> 3
        for z in max 0 (bottom - 1) .. min (shape.Z - 1) top do
            for y in 0 .. shape.Y - 1 do
                at[1] <- y
                at[2] <- z
                for direction in 2..5 do
                    shifts[direction] <- step (direction / 2) at[direction / 2] (2 * (direction % 2) - 1)
                let row = z * shape.Y + y
                for axis in 1 .. (if z >= bottom && z < top then 2 else 1) do
                    let up, crosses = step axis at[axis] 1, isLast axis at[axis]
                    if up <> 0 && (crosses || mixed) then
                        betweenRows row (row + up / shape.X) axis at crosses
                withinRow row at
        found.ToArray()
