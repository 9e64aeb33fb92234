/// Peels the active material from its reacting surface inwards, a layer of voxels at a time.
module internal Multibat.Core.Peeling

open System
open System.Buffers
open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.Intrinsics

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

/// The nearest position within a length, or with periodic sides the equivalent one.
let inline private inside (position: int) (length: int) (wraps: bool) : int =
    if uint32 position < uint32 length then position
    elif wraps then (position % length + length) % length
    else Math.Clamp(position, 0, length - 1)

/// The row of a row's neighbours in a direction. At a closed side it is the row itself.
let inline private rowBeside (shape: Shape) (periodic: bool) (y: int) (z: int) (direction: int) : int =
    if direction < 2 then
        z * shape.Y + y
    elif direction < 4 then
        z * shape.Y + inside (y + 2 * direction - 5) shape.Y periodic
    else
        inside (z + 2 * direction - 9) shape.Z false * shape.Y + y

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

/// The first layer. A voxel's largest face stands for it.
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

/// Takes the voxels that touch a layer out of those not yet reached.
let private advance (team: Team) (periodic: bool) (layer: BitImage) (unreached: BitImage) : NumberedVoxels =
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
    team.Each(shape.Z, ofSlice)
    NumberedVoxels next

/// Gives each voxel of a slice of the next layer the shortest of its neighbours' paths, and among equals the first.
let private extend (periodic: bool) (before: Front) (next: Front) (z: int) : unit =
    let layer, voxels = before.Voxels.Image, next.Voxels.Image
    // By bit, from the highest digits down: the squared length, the direction and the neighbour's number.
    let shape, best, steps = layer.Shape, Array.create 64 Int64.MaxValue, steps
    for y in 0 .. shape.Y - 1 do
        let row = z * shape.Y + y
        for word in 0 .. layer.Stride - 1 do
            let reached = voxels.Word(row, word)
            if reached <> 0UL then
                let inline offer (direction: int) (shift: int) : unit =
                    let beside, step = rowBeside shape periodic y z direction, steps[direction]
                    Word.forBits (reached &&& touching layer periodic beside word direction) (fun bit ->
                        let other = before.Voxels.At(beside, inside (64 * word + bit + shift) shape.X true)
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

/// No path is longer than this along an axis.
[<Literal>]
let private Farthest = 128

/// `inside` for the positions along an axis from −`Farthest` on, times a stride.
let private positions (length: int) (wraps: bool) (stride: int) : int[] =
    Array.init (length + 2 * Farthest) (fun k -> inside (k - Farthest) length wraps * stride)

/// Writes down the layers' voxels. The nearest voxel of a staircase is often a step that lies to one side, so each
/// follows the normal there back to the surface, and takes the face that it finds.
[<Sealed>]
type private Recorder(image: Electrode, faces: WettedFace[], surface: Front, peeled: Peeled) =
    let shape, kinds = image.Shape, image.Makeup.Kinds
    let alongX, alongY = positions shape.X image.Periodic 1, positions shape.Y image.Periodic 1
    let alongZ = positions shape.Z false shape.Y
    let onSurface, stride = surface.Voxels.Image.Words, surface.Voxels.Image.Stride

    /// Where to look for the surface along a normal, from the depth of the nearest voxel on it. The first that lies on
    /// the surface counts.
    let tries = Vector128.Create(0.0f, 0.5f, -0.5f, 1.0f)

    /// The number of the surface's voxel that a voxel finds, or -1.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let footOf (x: int) (y: int) (z: int) (offset: int) (normal: Vector3) : int =
        let way = Vector3(float32 (part offset 0), float32 (part offset 1), float32 (part offset 2))
        let depths = Vector128.Create(Vector3.Dot(way, normal)) + tries
        let inline back (position: int) (slope: float32) : Vector128<int> =
            Vector128.Create(position + Farthest)
            - Vector128.ConvertToInt32Native(Vector128.Round(Vector128.Create slope * depths))
        let xs, ys, zs = back x normal.X, back y normal.Y, back z normal.Z
        // Masks take the place of branches, which the processor could not predict.
        let inline orElse (lane: int) (later: int64) : int64 =
            let row = Simd.at alongZ (zs.GetElement lane) + Simd.at alongY (ys.GetElement lane)
            let footX = Simd.at alongX (xs.GetElement lane)
            let hit = -(int64 (Simd.at onSurface (row * stride + (footX >>> 6)) >>> footX) &&& 1L)
            (((int64 row <<< 32) ||| int64 footX) &&& hit) ||| (later &&& ~~~hit)
        let found = orElse 0 (orElse 1 (orElse 2 (orElse 3 -1L)))
        if found < 0L then -1 else surface.Voxels.At(int (found >>> 32), int found)

    /// Calls `visit k x y` for the k-th voxel of a layer in a slice.
    member inline private _.ForSlice
        (front: Front)
        (z: int)
        ([<InlineIfLambda>] visit: int -> int -> int -> unit)
        : unit =
        let voxels = front.Voxels.Image
        let mutable k = 0
        for y in 0 .. voxels.Shape.Y - 1 do
            for word in 0 .. voxels.Stride - 1 do
                let mutable left = voxels.Word(z * voxels.Shape.Y + y, word)
                while left <> 0UL do
                    visit k (64 * word + BitOperations.TrailingZeroCount left) y
                    k <- k + 1
                    left <- left &&& (left - 1UL)

    /// A column ends where another material begins. What lies far apart in memory is read in short loops of its own,
    /// where many reads are under way at once.
    member this.Record(front: Front, layer: byte, z: int) : unit =
        let first, paths = front.Voxels.Before(z * shape.Y), front.Paths
        let count = front.Voxels.Before((z + 1) * shape.Y) - first
        let normals, sources = ArrayPool<Vector3>.Shared.Rent count, ArrayPool<int>.Shared.Rent count
        for k in 0 .. count - 1 do
            normals[k] <- faces[paths[first + k].Source].Normal
        this.ForSlice front z (fun k x y -> sources[k] <- footOf x y z paths[first + k].Offset normals[k])
        for k in 0 .. count - 1 do
            sources[k] <-
                if sources[k] >= 0 then
                    surface.Paths[sources[k]].Source
                else
                    paths[first + k].Source
        this.ForSlice front z (fun k x y ->
            let voxel = shape.Index(x, y, z)
            if kinds.Length = 0 || kinds[voxel] = kinds[faces[sources[k]].Solid] then
                peeled.Layers[voxel] <- layer
                peeled.Sources[voxel] <- sources[k])
        ArrayPool<Vector3>.Shared.Return normals
        ArrayPool<int>.Shared.Return sources

/// At most 100 layers.
let peel (team: Team) (image: Electrode) (faces: WettedFace[]) (count: int) : Peeled =
    let shape, unreached = image.Shape, BitImage.ofPhases team image [| Phase.Active |]
    let peeled =
        { Layers = Pages.zerosBy team shape.Count
          Sources = Pages.zerosBy team shape.Count }
    let surface = surfaceOf image faces peeled unreached
    let recorder = Recorder(image, faces, surface, peeled)
    // Each layer's paths take the place of those two layers before it.
    let rec deepen (before: Front) (spare: Path[]) (layer: int) : unit =
        if layer <= count && before.Voxels.Count > 0 then
            let voxels = advance team image.Periodic before.Voxels.Image unreached
            let next =
                { Voxels = voxels
                  Paths = if spare.Length >= voxels.Count then spare else Array.zeroCreate voxels.Count }
            team.Each(
                shape.Z,
                fun z ->
                    extend image.Periodic before next z
                    recorder.Record(next, byte layer, z)
            )
            deepen next (if layer = 2 then [||] else before.Paths) (layer + 1)
    deepen surface [||] 2
    peeled
