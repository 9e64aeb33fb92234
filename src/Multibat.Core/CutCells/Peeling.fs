/// Peels the active material from its reacting surface inwards, a layer of voxels at a time.
module internal Multibat.Core.Peeling

open System
open System.Numerics

/// By voxel: its layer, from 1 on the surface, and 0 for what is deeper or not active; and the wetted face from which
/// it was reached.
type Peeled = { Layers: byte[]; Sources: int[] }

/// How a voxel was reached: from which face, and at what offset from that one's voxel, with a byte for each axis.
[<Struct>]
type private Path = { Source: int; Offset: int }

/// The voxels of one layer, with their paths by their numbers.
type private Front = { Voxels: NumberedVoxels; Paths: Path[] }

/// The offset that a step adds, when it comes from the neighbour in each direction: −x, +x, −y, +y, −z and +z.
let private steps: int[] = [| 1; -1; 0x100; -0x100; 0x10000; -0x10000 |]

/// The offset from a voxel to itself.
[<Literal>]
let private Origin = 0x808080

let inline private part (offset: int) (axis: int) : int = ((offset >>> 8 * axis) &&& 255) - 128

let inline private squaredLength (offset: int) : int =
    let x, y, z = part offset 0, part offset 1, part offset 2
    x * x + y * y + z * z

/// The row of a row's neighbours in a direction. At a closed side it is the row itself.
let inline private rowBeside (shape: Shape) (periodic: bool) (y: int) (z: int) (direction: int) : int =
    if direction < 2 then
        z * shape.Y + y
    elif direction < 4 then
        z * shape.Y + Periodic.wrapOrClamp (y + 2 * direction - 5) shape.Y periodic
    else
        Periodic.wrapOrClamp (z + 2 * direction - 9) shape.Z false * shape.Y + y

/// The voxels of a word whose neighbour in a direction, in the given row, belongs to a set.
let inline private touching (set: BitImage) (periodic: bool) (row: int) (word: int) (direction: int) : uint64 =
    let last = set.Shape.X - 1
    if direction = 0 then
        set.Previous(row, word) ||| (if periodic && word = 0 && set.Has(row, last) then 1UL else 0UL)
    elif direction = 1 then
        set.Next(row, word)
        ||| (if periodic && word = (last >>> 6) && set.Has(row, 0) then 1UL <<< last else 0UL)
    else
        set.Word(row, word)

/// The first layer: the active voxels with a wetted face. Each takes its largest face as its source.
let private surfaceOf (image: Electrode) (faces: WettedFace[]) (peeled: Peeled) (unreached: BitImage) : Front =
    let width, layers, sources, voxels = image.Shape.X, peeled.Layers, peeled.Sources, BitImage image.Shape
    for index in 0 .. faces.Length - 1 do
        let voxel = faces[index].Solid
        if layers[voxel] = 1uy then
            if faces[index].Area > faces[sources[voxel]].Area then
                sources[voxel] <- index
        elif image.Voxels[voxel] = Phase.Active then
            let struct (row, x) = Math.DivRem(voxel, width)
            layers[voxel] <- 1uy
            sources[voxel] <- index
            voxels.Add(row, x)
            unreached.Remove(row, x)
    let numbered = NumberedVoxels voxels
    let paths = Array.zeroCreate<Path> numbered.Count
    for row in 0 .. image.Shape.Y * image.Shape.Z - 1 do
        for word in 0 .. voxels.Stride - 1 do
            Word.forBits (voxels.Word(row, word)) (fun bit ->
                let x = 64 * word + bit
                paths[numbered.At(row, x)] <- { Source = sources[row * width + x]; Offset = Origin })
    { Voxels = numbered; Paths = paths }

/// The next layer: the unreached voxels that touch this one. They are removed from `unreached`.
let private advance (workers: Workers) (periodic: bool) (layer: BitImage) (unreached: BitImage) : NumberedVoxels =
    let shape, next = layer.Shape, BitImage layer.Shape
    let ofSlice (z: int) : unit =
        for y in 0 .. shape.Y - 1 do
            for word in 0 .. layer.Stride - 1 do
                let place = (z * shape.Y + y) * layer.Stride + word
                if unreached.Words[place] <> 0UL then
                    let inline from (direction: int) : uint64 =
                        touching layer periodic (rowBeside shape periodic y z direction) word direction
                    let touched = from 0 ||| from 1 ||| from 2 ||| from 3 ||| from 4 ||| from 5
                    next.Words[place] <- unreached.Words[place] &&& touched
                    unreached.Words[place] <- unreached.Words[place] &&& ~~~touched
    workers.Each(shape.Z, ofSlice)
    NumberedVoxels next

/// Gives each voxel of a slice of the next layer the shortest of its neighbours' paths, and among equals the first.
let private extend (periodic: bool) (before: Front) (next: Front) (z: int) : unit =
    let layer, voxels = before.Voxels.Image, next.Voxels.Image
    // `best` holds a sort key for each voxel of a word. From the highest bits down, it packs the squared length of the
    // path, the direction and the number of the neighbour.
    let shape, best, steps = layer.Shape, Array.create 64 Int64.MaxValue, steps
    for y in 0 .. shape.Y - 1 do
        let row = z * shape.Y + y
        for word in 0 .. layer.Stride - 1 do
            let reached = voxels.Word(row, word)
            if reached <> 0UL then
                let inline offer (direction: int) (shift: int) : unit =
                    let beside, step = rowBeside shape periodic y z direction, steps[direction]
                    Word.forBits (reached &&& touching layer periodic beside word direction) (fun bit ->
                        let other =
                            before.Voxels.At(beside, Periodic.wrapOrClamp (64 * word + bit + shift) shape.X true)
                        let rank = 8 * squaredLength (before.Paths[other].Offset + step) + direction
                        let excess = ((int64 rank <<< 32) ||| int64 other) - best[bit]
                        // The smaller of the two, without a branch that the processor could not predict.
                        best[bit] <- best[bit] + (excess &&& (excess >>> 63)))
                offer 0 -1
                offer 1 1
                offer 2 0
                offer 3 0
                offer 4 0
                offer 5 0
                Word.forBits reached (fun bit ->
                    let path, step = before.Paths[int best[bit]], steps[int (best[bit] >>> 32) &&& 7]
                    next.Paths[next.Voxels.At(row, 64 * word + bit)] <- { path with Offset = path.Offset + step }
                    best[bit] <- Int64.MaxValue)

/// Stores a slice of a layer in `peeled`. On a staircase surface the nearest voxel is often a step that lies to one
/// side, so each voxel follows that step's normal back to the surface, and takes the face that it finds there. A voxel
/// of another material than its face's is left out.
let private record
    (image: Electrode, faces: WettedFace[], surface: Front)
    (peeled: Peeled)
    (front: Front, layer: byte)
    (z: int)
    : unit =
    let shape, voxels, kinds = image.Shape, front.Voxels.Image, image.Composition.Kinds
    let feet, last = Feet(surface.Voxels, image.Periodic, z), front.Voxels.Before((z + 1) * shape.Y)
    let mutable number = front.Voxels.Before(z * shape.Y)
    for y in 0 .. shape.Y - 1 do
        for word in 0 .. voxels.Stride - 1 do
            let mutable left = voxels.Word(z * shape.Y + y, word)
            while left <> 0UL do
                let path = front.Paths[number]
                feet.Add(64 * word + BitOperations.TrailingZeroCount left, y, path.Offset, path.Source)
                number <- number + 1
                left <- left &&& (left - 1UL)
                if feet.IsFull || number = last then
                    let count, sources, found = feet.Find faces, feet.Faces, feet.Found
                    for k in 0 .. count - 1 do
                        if found[k] >= 0 then
                            sources[k] <- surface.Paths[found[k]].Source
                    for k in 0 .. count - 1 do
                        let voxel = shape.Index(feet.Xs[k], feet.Ys[k], z)
                        if kinds.Length = 0 || kinds[voxel] = kinds[faces[sources[k]].Solid] then
                            peeled.Layers[voxel] <- layer
                            peeled.Sources[voxel] <- sources[k]

/// Peels `count` layers by breadth-first search from the wetted faces. `count` must be at most 100, as an offset along
/// an axis is kept in one byte.
let peel (workers: Workers) (image: Electrode) (faces: WettedFace[]) (count: int) : Peeled =
    let shape, unreached = image.Shape, BitImage.ofPhases workers image [| Phase.Active |]
    let peeled =
        { Layers = Pages.zerosBy workers shape.Count
          Sources = Pages.zerosBy workers shape.Count }
    let surface = surfaceOf image faces peeled unreached
    // Each layer reuses the array of paths from two layers before it, except the surface's, which stays in use.
    let rec deepen (before: Front) (spare: Path[]) (layer: int) : unit =
        if layer <= count && before.Voxels.Count > 0 then
            let voxels = advance workers image.Periodic before.Voxels.Image unreached
            let next =
                { Voxels = voxels
                  Paths = if spare.Length >= voxels.Count then spare else Array.zeroCreate voxels.Count }
            workers.Each(
                shape.Z,
                fun z ->
                    extend image.Periodic before next z
                    record (image, faces, surface) peeled (next, byte layer) z
            )
            deepen next (if layer = 2 then [||] else before.Paths) (layer + 1)
    deepen surface [||] 2
    peeled
