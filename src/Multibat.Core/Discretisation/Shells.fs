namespace Multibat.Core

open System
open System.Numerics
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// The nodes that hold the lithium of an electrode's active material. Lengths are in voxels.
///
/// At high rates lithium moves less than a cell into a particle, so the grid must be finer along the surface's normal,
/// though not along the surface. Each piece on the surface therefore gets a column of a few shells: layers of voxels
/// that follow the surface, one below the other. What lies deeper is the core, which the cells divide.
type internal Shells =
    {
        /// By node: the piece of the solid that it belongs to. The first nodes have the numbers of their pieces. Each
        /// is its piece's outer shell, or its core if it has no shell.
        Owners: int[]
        Volumes: float[]
        /// By voxel: its node, or -1.
        Labels: RunLabels
        /// Between nodes.
        Edges: Edges
        /// Each edge's area over its length.
        Conductances: float[]
        /// By piece: the depth of its node below the surface.
        Depths: float[]
    }

/// Sums over the voxel faces between two nodes.
[<Struct>]
type private Contacts =
    {
        From: int
        To: int
        /// The number of faces normal to each axis.
        mutable Faces: Vector3
        /// The sum of the faces' unit normals, from one node to the other. Between a shell and the core, it is the sum
        /// of the particle surface's normals instead.
        mutable Vector: Vector3
        /// Between a shell and the core: the sum of the faces' positions along those normals.
        mutable Moment: float
    }

/// Makes the shells. Until `Make` renumbers them, a piece's nodes are numbered from piece · stride: its shells from the
/// surface inwards, then its core. `ends` holds each shell's last layer of voxels. `curvature` is subtracted from the
/// distance between a shell and the core; see `Shells.find`.
[<Sealed>]
type private ShellMaker
    (workers: Workers, image: Electrode, solid: Network, faces: WettedFace[], ends: int[], curvature: float) =
    /// The factor on the conductance between neighbouring columns. Columns gain and lose single voxels by chance, which
    /// would make some fill before their neighbours. This value offsets that on a sphere and on scans.
    static let lateralFactor = 2.0

    /// At least this share of the faces between two columns conducts, however they are oriented.
    static let leastLateralShare = 0.25

    /// The distance between two cores is taken along the surface's normal only if this share of the normal lies along
    /// their edge, as it is divided by that component.
    static let leastNormalComponent = 0.1

    /// The least distance between two cores, in sides of a cell.
    static let shortestCoreEdge = 0.2

    /// The largest distance between two cores, in sides of a cell.
    static let longestCoreEdge = 2.0

    /// The least depth of a core's centroid below its faces with a shell, in voxels.
    static let leastCoreDepth = 0.25

    /// The least distance from a shell's node to the core's, in voxels.
    static let shortestEdgeIntoCore = 0.5

    /// In voxel faces. It avoids a division by zero for a piece without a surface.
    static let tinyArea = 1e-9

    /// The slices of voxels that a thread takes at a time.
    static let slabSlices = 16

    let shape, pieces, stride, core = image.Shape, solid.Pieces.All, ends.Length + 1, ends.Length
    let peeled = Peeling.peel workers image faces (Array.last ends)
    let units = [| Vector3.UnitX; Vector3.UnitY; Vector3.UnitZ |]
    let layers, sources = peeled.Layers, peeled.Sources
    /// By layer of voxels: its shell. Layer 0 stands for all that lies deeper, which is the core.
    let shellOf =
        Array.init 256 (fun layer ->
            if layer = 0 then
                core
            else
                ends |> Array.sumBy (fun last -> if layer > last then 1 else 0))

    /// By face: the first node of its piece.
    let columns = faces |> Loops.map workers (fun face -> solid.Pieces.Labels[face.Solid] * stride)

    /// Writes the node of each active voxel of a slice. Any other voxel gets −2 − its piece, which is −1 for none.
    let labelSlice (z: int) (labels: int[]) : unit =
        let own = solid.Pieces.Labels
        for y in 0 .. shape.Y - 1 do
            let place, voxel = y * shape.X, shape.Index(0, y, z)
            Runs.ofRow own.Starts (z * shape.Y + y) (fun run first last ->
                let piece = own.Values[run]
                if image.Voxels[voxel + first] <> Phase.Active then
                    labels.AsSpan(place + first, last - first).Fill(-2 - piece)
                else
                    for x in first .. last - 1 do
                        let layer = int layers[voxel + x]
                        labels[place + x] <-
                            (if layer = 0 then piece * stride else columns[sources[voxel + x]]) + shellOf[layer])

    let centre (voxel: int) : Vector3 =
        Vector3(float32 (voxel % shape.X), float32 (voxel / shape.X % shape.Y), float32 (voxel / (shape.X * shape.Y)))

    /// By piece: the area and the centroid of its surface.
    let surfaces, surfaceCentroids =
        let areas, sums = Pages.zeros<float> pieces.Length, Pages.zeros<Point> pieces.Length
        for face in faces do
            let piece, at = solid.Pieces.Labels[face.Solid], centre face.Solid
            areas[piece] <- areas[piece] + float face.Area
            sums[piece] <- sums[piece] +. Point(float at.X, float at.Y, float at.Z) *. float face.Area
        areas, Array.map2 (fun sum area -> sum *. (1.0 / max tinyArea area)) sums areas

    /// The sums for a pair of nodes. They are added if the pair is new.
    let entry (found: ResizeArray<Contacts>, known: PairNumbers) (from: int) (onto: int) : byref<Contacts> =
        let place = known.Of(from, onto)
        if place = found.Count then
            found.Add
                { From = from
                  To = onto
                  Faces = Vector3.Zero
                  Vector = Vector3.Zero
                  Moment = 0.0 }
        &(CollectionsMarshal.AsSpan found).[place]

    /// Adds the face between voxel a, of node `one`, and the next voxel b along an axis, of node `other`.
    let addFace (sums: ResizeArray<Contacts> * PairNumbers) (a: int, one: int) (b: int, other: int) (axis: int) : unit =
        let own, theirs = shellOf[int layers[a]], shellOf[int layers[b]]
        let inline count (from: int) (onto: int) (vector: Vector3) (moment: float) : unit =
            let sum = &entry sums from onto
            sum.Faces <- sum.Faces + units[axis]
            sum.Vector <- sum.Vector + vector
            sum.Moment <- sum.Moment + moment
        let inline beside (from: int) (onto: int) : unit =
            count (min from onto) (max from onto) (if from < onto then units[axis] else -units[axis]) 0.0
        let outer, outerNode, inner, innerNode = if own < theirs then a, one, b, other else b, other, a, one
        if own = theirs then
            beside one other
        elif max own theirs = core then
            let normal = faces[sources[outer]].Normal
            let place = Vector3.Dot(normal, centre inner) - 0.5f * abs (Vector3.Dot(normal, units[axis]))
            count outerNode innerNode normal (float place)
        else
            // The flux across the shells stays within the inner voxel's column.
            count (innerNode - 1) innerNode Vector3.Zero 0.0
            if outerNode <> innerNode - 1 then
                beside (one - own + min own theirs) (other - theirs + min own theirs)

    /// Adds the faces between different nodes that lie on the upper x, y and z sides of the voxels in one row. It
    /// compares eight labels at a time, so `labels` and `above`, those of the row's slice and of the next, need room
    /// for a vector after their ends.
    let addRow (sums: ResizeArray<Contacts> * PairNumbers) (y: int, z: int) (labels: int[], above: int[]) : unit =
        let plane, kinds = shape.X * shape.Y, image.Composition.Kinds
        // Two materials of a blend exchange no lithium.
        let inline visit (a: int, one: int) (b: int, other: int) (axis: int) : unit =
            if kinds.Length = 0 || kinds[a] = kinds[b] then
                addFace sums (a, one) (b, other) axis
        for group in 0 .. (shape.X - 1) / 8 do
            let place, left = y * shape.X + 8 * group, shape.X - 8 * group
            let own = Eight.load labels place
            // A bit for each voxel whose neighbour is in another node. The sign bits rule out voxels that are not
            // active, whose labels are negative.
            let inline differing (others: Vector256<int>) : uint64 =
                ~~~(Eight.bits (Vector256.Equals(own, others) ||| own ||| others)) &&& Word.lowest (min 8 left)
            let alongX = differing (Eight.load labels (place + 1)) &&& Word.lowest (left - 1)
            let alongY = if y + 1 < shape.Y then differing (Eight.load labels (place + shape.X)) else 0UL
            let alongZ = if z + 1 < shape.Z then differing (Eight.load above place) else 0UL
            Word.forBits (alongX ||| alongY ||| alongZ) (fun lane ->
                let at = place + lane
                let a, one = z * plane + at, labels[at]
                if (alongX >>> lane) &&& 1UL <> 0UL then
                    visit (a, one) (a + 1, labels[at + 1]) 0
                if (alongY >>> lane) &&& 1UL <> 0UL then
                    visit (a, one) (a + shape.X, labels[at + shape.X]) 1
                if (alongZ >>> lane) &&& 1UL <> 0UL then
                    visit (a, one) (a + plane, above[at]) 2)

    /// Adds a slice's faces between different nodes of one material across the periodic sides.
    let addSeams (sums: ResizeArray<Contacts> * PairNumbers) (z: int) (labels: int[]) : unit =
        let first, kinds = z * shape.X * shape.Y, image.Composition.Kinds
        Periodic.forSeamsOfSlice shape z (fun a b axis ->
            let one, other = labels[a - first], labels[b - first]
            if one <> other && (one ||| other) >= 0 && (kinds.Length = 0 || kinds[a] = kinds[b]) then
                addFace sums (a, one) (b, other) axis)

    /// Adds a slice's faces between different nodes, in the order of `Grid.forFacesOfSlice` and then of the seams.
    let addSlice (sums: ResizeArray<Contacts> * PairNumbers) (z: int) (labels: int[], above: int[]) : unit =
        for y in 0 .. shape.Y - 1 do
            addRow sums (y, z) (labels, above)
        if image.Periodic then
            addSeams sums z labels

    /// The labels of `labelSlice` for all voxels, and the contacts within each slab of slices.
    let labels, slabs =
        let starts, values = BitImage shape, Array.zeroCreate<int[]> shape.Z
        let ofSlab (first: int) (last: int) : Contacts[] =
            let sums = ResizeArray<Contacts>(), PairNumbers()
            let slices = Array.init 2 (fun _ -> Buffers.ArrayPool<int>.Shared.Rent(shape.X * shape.Y + 8))
            labelSlice first slices[first % 2]
            for z in first .. last - 1 do
                if z + 1 < shape.Z then
                    labelSlice (z + 1) slices[(z + 1) % 2]
                addSlice sums z (slices[z % 2], slices[(z + 1) % 2])
                values[z] <- RunLabels.Compress(slices[z % 2], starts, z)
            slices |> Array.iter (fun slice -> Buffers.ArrayPool<int>.Shared.Return slice)
            (fst sums).ToArray()
        let slabs = workers.MapRanges(shape.Z, slabSlices, ofSlab)
        RunLabels(NumberedVoxels starts, Loops.concat workers values), slabs

    /// By node its volume, and by piece the centroid of its core.
    let volumes, coreCentroids =
        let volumes, sums = Pages.zeros<float>(pieces.Length * stride), Pages.zeros<Point> pieces.Length
        for row in 0 .. shape.Y * shape.Z - 1 do
            let y, z = float (row % shape.Y), float (row / shape.Y)
            Runs.ofRow labels.Starts row (fun run first last ->
                let node, length = labels.Values[run], float (last - first)
                if node >= 0 then
                    volumes[node] <- volumes[node] + length
                    if layers[row * shape.X + first] = 0uy then
                        let piece = node / stride
                        sums[piece] <- sums[piece] +. Point(0.5 * float (first + last - 1), y, z) *. length)
        volumes, sums |> Array.mapi (fun piece sum -> sum *. (1.0 / max 1.0 volumes[piece * stride + core]))

    /// The contacts of all slabs, summed for each pair of nodes that both hold voxels.
    let contacts =
        let sums = ResizeArray<Contacts>(), PairNumbers()
        for part in Array.concat slabs do
            let sum = &entry sums part.From part.To
            sum.Faces <- sum.Faces + part.Faces
            sum.Vector <- sum.Vector + part.Vector
            sum.Moment <- sum.Moment + part.Moment
        (fst sums).ToArray() |> Array.filter (fun sum -> volumes[sum.From] > 0.0 && volumes[sum.To] > 0.0)

    let isAcrossShells (contact: Contacts) : bool =
        contact.From % stride <> contact.To % stride

    /// By shell: the number of voxel faces on its inner side, for each axis. A plane with the normal n shows |n_x|,
    /// |n_y| and |n_z| faces for each unit of its area, so the length of this vector is the true area.
    let innerFaces =
        let sums = Pages.zeros<Vector3> volumes.Length
        for contact in Array.filter isAcrossShells contacts do
            sums[contact.From] <- sums[contact.From] + contact.Faces
        sums

    let innerArea (node: int) : float = float (innerFaces[node].Length())

    let outerArea (node: int) : float =
        if node % stride = 0 then surfaces[node / stride] else innerArea (node - 1)

    /// By piece: the sum of the surface's normals over the faces between its core and the shells.
    let normals =
        let sums = Pages.zeros<Point> pieces.Length
        for contact in contacts do
            if contact.To % stride = core && contact.From % stride <> core then
                let vector = contact.Vector
                sums[contact.To / stride] <-
                    sums[contact.To / stride] +. Point(float vector.X, float vector.Y, float vector.Z)
        sums

    /// The distance from a shell's node to its side with the area `near`; `far` is the area of its other side. A
    /// shell's thickness is taken as its volume over its area, which holds for a surface of any slope, however the
    /// voxels fall.
    let halfThickness (node: int) (near: float) (far: float) : float = volumes[node] / (near + max near far)

    /// The vector between two points, across a periodic side if that is shorter.
    let displacement (from: Point) (onto: Point) : Point =
        let inline shortest (gap: float) (length: int) : float =
            if image.Periodic then gap - float length * round (gap / float length) else gap
        Point(shortest (onto.X - from.X) shape.X, shortest (onto.Y - from.Y) shape.Y, onto.Z - from.Z)

    /// The mean side of a cell, in voxels.
    let side = Math.Cbrt(float shape.Count / float solid.Partition.Grid.Count)

    let faceCount (contact: Contacts) : float = float (Vector3.Sum contact.Faces)

    /// The part of the outer node's inner area that a contact across the shells takes up.
    let sharedArea (contact: Contacts) : float =
        float (Vector3.Dot(contact.Faces, innerFaces[contact.From])) / innerArea contact.From

    /// The conductance between the cores of two pieces.
    let coreToCore (contact: Contacts) (vector: Point) (axis: int) : float =
        let a, b = contact.From / stride, contact.To / stride
        let offset, normal = displacement coreCentroids[a] coreCentroids[b], normals[a] +. normals[b]
        // Near the shells, the length is chosen so that a gradient along their normal gives the right flux.
        let length =
            if abs normal[axis] > leastNormalComponent * normal.Length then
                normal.Dot offset / normal[axis] * float (sign vector[axis])
            else
                abs offset[axis]
        faceCount contact / Math.Clamp(length, shortestCoreEdge * side, longestCoreEdge * side)

    /// The conductance between shells at the same depth in two columns. Their faces are projected on the line between
    /// the columns.
    let columnToColumn (contact: Contacts) (vector: Point) : float =
        let offset = displacement surfaceCentroids[contact.From / stride] surfaceCentroids[contact.To / stride]
        let length = max 1.0 offset.Length
        let projected = abs (vector.Dot offset) / (length * length)
        lateralFactor * max projected (leastLateralShare * faceCount contact / length)

    /// The conductance from a shell to a core below it.
    let shellToCore (contact: Contacts) (vector: Point) : float =
        let shell, centroid = contact.From, coreCentroids[contact.To / stride]
        let inShell = halfThickness shell (innerArea shell) (outerArea shell)
        let inCore = max leastCoreDepth ((vector.Dot centroid - contact.Moment) / faceCount contact)
        sharedArea contact / max shortestEdgeIntoCore (inShell + inCore - curvature)

    /// The conductance from a shell to the next one inwards in its column.
    let shellToShell (contact: Contacts) : float =
        let outer, inner = contact.From, contact.To
        let inOuter = halfThickness outer (innerArea outer) (outerArea outer)
        let inInner = halfThickness inner (outerArea inner) (innerArea inner)
        sharedArea contact / (inOuter + inInner)

    let dominantAxis (vector: Point) : int =
        if abs vector.X >= max (abs vector.Y) (abs vector.Z) then 0
        elif abs vector.Y >= abs vector.Z then 1
        else 2

    /// A contact's conductance (its area over its length), and the axis along which it mostly conducts.
    let conductanceOf (contact: Contacts) : struct (float * int) =
        let vector = Point(float contact.Vector.X, float contact.Vector.Y, float contact.Vector.Z)
        let axis, fromShell, toShell = dominantAxis vector, contact.From % stride, contact.To % stride
        if fromShell = core then coreToCore contact vector axis, axis
        elif fromShell = toShell then columnToColumn contact vector, axis
        elif toShell = core then shellToCore contact vector, axis
        else shellToShell contact, axis

    let isActive (piece: int) : bool = pieces[piece].Phase = Phase.Active

    /// The node that stands for a piece: its outer shell, or its core if it has no shell.
    let leading (piece: int) : int =
        piece * stride + (if volumes[piece * stride] > 0.0 then 0 else core)

    /// The nodes in their final order: each piece's leading one, then all others that hold voxels.
    let keptNodes () : int[] =
        Array.append
            (Array.init pieces.Length leading)
            (Grid.where volumes.Length (fun node -> volumes[node] > 0.0 && node <> leading (node / stride)))

    /// The edges between the nodes' final numbers, with their conductances.
    let edgesBetween (numbers: int[]) : Edges * float[] =
        // A piece whose voxels all lie in other pieces' shells holds no lithium. One edge ties it to such a shell.
        let hollow = Grid.where pieces.Length (fun piece -> isActive piece && volumes[leading piece] = 0.0)
        let hosts = hollow |> Array.map (fun piece -> numbers[labels[pieces[piece].Voxel]])
        let joined = contacts |> Loops.map workers conductanceOf
        let axes = joined |> Array.map (fun (struct (_, axis)) -> byte axis)
        let conductances = joined |> Array.map (fun (struct (value, _)) -> value)
        let edges =
            { From = Array.append (contacts |> Array.map (fun contact -> numbers[contact.From])) hollow
              To = Array.append (contacts |> Array.map (fun contact -> numbers[contact.To])) hosts
              Axes = Array.append axes (Array.zeroCreate hollow.Length) }
        edges, Array.append conductances (Array.create hollow.Length 1.0)

    /// Overwrites the voxels' labels with the nodes' final numbers.
    let renumberLabels (numbers: int[]) : unit =
        let nodes = labels.Values
        Loops.each workers nodes.Length (fun run ->
            nodes[run] <- if nodes[run] >= 0 then numbers[nodes[run]] else -2 - nodes[run])

    /// By piece: the depth of its leading node below the surface.
    let depths () : float[] =
        if ends[0] = 1 then
            Surfaces.depths solid.Pieces faces
            |> Array.map (fun depth -> max 0.0 (depth - curvature / (side * side)))
        else
            Array.init pieces.Length (fun piece ->
                halfThickness (piece * stride) (max tinyArea surfaces[piece]) (innerArea (piece * stride)))

    /// Call it only once, as it renumbers the labels in place.
    member _.Make() : Shells =
        let kept, numbers = keptNodes (), Pages.zeros<int> volumes.Length
        kept |> Array.iteri (fun number node -> numbers[node] <- number)
        let edges, conductances = edgesBetween numbers
        renumberLabels numbers
        { Owners = kept |> Array.map (fun node -> node / stride)
          Volumes =
            kept
            |> Array.map (fun node -> if isActive (node / stride) then volumes[node] else pieces[node / stride].Volume)
          Labels = labels
          Edges = edges
          Conductances = conductances
          Depths = depths () }

module internal Shells =
    /// The correction for curvature is at most this share of a cell's side.
    let private mostCurvature = 0.1

    /// Where the cells are the voxels, each is a node. A linear profile along the normal is then exact.
    let private ofVoxels (solid: Network) (faces: WettedFace[]) (curvature: float) : Shells =
        let pieces = solid.Pieces.All
        let withinMaterial =
            solid.Apertures
            |> Array.filter (fun aperture ->
                pieces[aperture.From].Phase = Phase.Active && pieces[aperture.To].Kind = pieces[aperture.From].Kind)
        { Owners = Array.init pieces.Length id
          Volumes = pieces |> Array.map _.Volume
          Labels = solid.Pieces.Labels
          Edges = Network.edges withinMaterial
          Conductances = Array.create withinMaterial.Length 1.0
          Depths = Surfaces.depths solid.Pieces faces |> Array.map (fun depth -> max 0.0 (depth - curvature)) }

    /// `ends` holds the last layer of voxels in each shell, from the surface inwards.
    let find (workers: Workers) (image: Electrode) (solid: Network) (faces: WettedFace[]) (ends: int[]) : Shells =
        let grid = solid.Partition.Grid
        let side = Math.Cbrt(float image.Shape.Count / float grid.Count)
        // The mean of a curved profile over a cell of side h differs from its value at the centre. While particles of
        // radius R fill evenly, that acts as if the distance into them were h² / (6 R) longer.
        let curvature = min (mostCurvature * side) (side * side / 6.0 * (image.VoxelSize / Lines.particleRadius image))
        if grid = image.Shape then
            ofVoxels solid faces curvature
        else
            ShellMaker(workers, image, solid, faces, ends, curvature).Make()
