/// Peels the active material from its reacting surface inwards, a layer of voxels at a time.
module internal Multibat.Core.Peeling

open System.Numerics

/// By voxel: its layer, from 1 on the surface, and 0 for what is deeper or not active; and the wetted face from which
/// it was reached.
type Peeled = { Layers: byte[]; Sources: int[] }

/// Marks the active material that no layer has reached.
[<Literal>]
let private Unreached = 255uy

/// A step to a neighbour in each of the six directions, as an offset with a byte for each axis.
let private steps: int[] = [| 1; -1; 0x100; -0x100; 0x10000; -0x10000 |]

/// Where to look for the surface along a normal, from the depth of the nearest voxel on it.
let private along: float32[] = [| 0.0f; 0.5f; -0.5f; 1.0f |]

/// The offset from a voxel to itself.
[<Literal>]
let private Origin = 0x808080

let inline private unpack (offset: int) : Vector3 =
    Vector3(float32 ((offset &&& 255) - 128), float32 ((offset >>> 8 &&& 255) - 128), float32 ((offset >>> 16) - 128))

/// Reaches the voxels of a slice that touch the layer before. Of its neighbours' sources, each takes the nearest.
let private advance (image: Electrode) (peeled: Peeled, offsets: int[]) (layer: byte) (z: int) : unit =
    let shape, layers, sources, before = image.Shape, peeled.Layers, peeled.Sources, layer - 1uy
    let inline stride (position: int) (length: int) (step: int) (wraps: bool) : int =
        if uint32 position < uint32 length then step
        elif wraps then step * (1 - length)
        else 0
    let plane, strides = shape.X * shape.Y, Array.zeroCreate<int> 6
    strides[4] <- stride (z - 1) shape.Z -plane false
    strides[5] <- stride (z + 1) shape.Z plane false
    let reach (voxel: int) (x: int) : unit =
        strides[0] <- stride (x - 1) shape.X -1 image.Periodic
        strides[1] <- stride (x + 1) shape.X 1 image.Periodic
        let mutable nearest = infinityf
        for direction in 0..5 do
            let other = voxel + strides[direction]
            if layers[other] = before then
                let miss = (unpack (offsets[other] + steps[direction])).LengthSquared()
                if miss < nearest then
                    nearest <- miss
                    offsets[voxel] <- offsets[other] + steps[direction]
                    sources[voxel] <- sources[other]
                    layers[voxel] <- layer
    for y in 0 .. shape.Y - 1 do
        strides[2] <- stride (y - 1) shape.Y -shape.X image.Periodic
        strides[3] <- stride (y + 1) shape.Y shape.X image.Periodic
        let row = shape.Index(0, y, z)
        for x in 0 .. shape.X - 1 do
            let voxel = row + x
            if layers[voxel] = Unreached then
                let inline touches (step: int) : int =
                    if Simd.at layers (voxel + step) = before then 1 else 0
                if
                    x = 0
                    || x = shape.X - 1
                    || touches -1
                       + touches 1
                       + touches strides[2]
                       + touches strides[3]
                       + touches strides[4]
                       + touches strides[5]
                        >
                        0
                then
                    reach voxel x

/// The nearest voxel of a staircase is often a step that lies to one side. This follows its normal back to the surface,
/// and takes the face there.
let private straighten (image: Electrode, faces: WettedFace[]) (peeled: Peeled, offsets: int[]) (z: int) : unit =
    let shape, layers, sources = image.Shape, peeled.Layers, peeled.Sources
    let inline inside (position: int) (length: int) (wraps: bool) : int =
        if wraps then
            (position % length + length) % length
        else
            System.Math.Clamp(position, 0, length - 1)
    for y in 0 .. shape.Y - 1 do
        for x in 0 .. shape.X - 1 do
            let voxel = shape.Index(x, y, z)
            if layers[voxel] > 1uy && layers[voxel] <> Unreached then
                let normal = faces[sources[voxel]].Normal
                let depth = Vector3.Dot(unpack offsets[voxel], normal)
                let mutable tries = 0
                while tries < 4 do
                    let back = Vector3.Round(normal * (depth + along[tries]))
                    let foot =
                        shape.Index(
                            inside (x - int back.X) shape.X image.Periodic,
                            inside (y - int back.Y) shape.Y image.Periodic,
                            inside (z - int back.Z) shape.Z false
                        )
                    tries <- tries + 1
                    if layers[foot] = 1uy then
                        sources[voxel] <- sources[foot]
                        tries <- 4

/// At most 100 layers.
let peel (team: Team) (image: Electrode) (faces: WettedFace[]) (count: int) : Peeled =
    let phases = image.Voxels
    let layers = phases |> Loops.map team (fun phase -> if phase = Phase.Active then Unreached else 0uy)
    let peeled, offsets =
        { Layers = layers; Sources = Pages.zerosBy team phases.Length }, Pages.zerosBy<int> team phases.Length
    for index in 0 .. faces.Length - 1 do
        let voxel = faces[index].Solid
        // A voxel's largest face stands for it.
        if
            layers[voxel] = Unreached
            || (layers[voxel] = 1uy && faces[index].Area > faces[peeled.Sources[voxel]].Area)
        then
            layers[voxel] <- 1uy
            peeled.Sources[voxel] <- index
            offsets[voxel] <- Origin
    for layer in 2..count do
        team.Each(image.Shape.Z, advance image (peeled, offsets) (byte layer))
    team.Each(image.Shape.Z, straighten (image, faces) (peeled, offsets))
    // A column ends where another material begins.
    let kinds = image.Makeup.Kinds
    let inline strays (voxel: int) : bool =
        kinds.Length > 0 && layers[voxel] > 1uy && kinds[voxel] <> kinds[faces[peeled.Sources[voxel]].Solid]
    Loops.each team layers.Length (fun voxel ->
        if layers[voxel] = Unreached || strays voxel then
            layers[voxel] <- 0uy)
    peeled
