namespace Multibat.Core

open System
open System.Numerics
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// The nodes that hold the lithium of an electrode's active material. Lengths are in voxels.
///
/// At high rates lithium moves less than a cell into a particle, so the grid must be finer along the normal there;
/// along the surface it need not be. So each piece on the surface gets a column of a few shells, which reaches inwards
/// along the normal. What lies deeper is the core, and is cut by the cells.
type internal Shells =
    {
        /// By node: its piece of the solid. The first nodes are the pieces themselves: their outer shell if they have
        /// one.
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
        /// By axis, their number.
        mutable Faces: Vector3
        /// Their sum as vectors from one node to the other; towards the core, of the surface's normals.
        mutable Vector: Vector3
        /// Towards the core: the sum of their places along those normals.
        mutable Moment: float
    }

/// Makes the shells. Until the end, the nodes of a piece are numbered from piece · stride: its shells, then its core.
/// `ends` holds each shell's last layer of voxels, and `curvature` is taken off the way into the core.
[<Sealed>]
type private ShellMaker
    (workers: Workers, image: Electrode, solid: Network, faces: WettedFace[], ends: int[], curvature: float) =
    /// Columns gain and lose single voxels by chance, which would make some of them fill before their neighbours. Twice
    /// the plain exchange between them offsets that, on the sphere and on scans.
    static let lateralFactor = 2.0

    let shape, pieces, stride, core = image.Shape, solid.Pieces.All, ends.Length + 1, ends.Length
    let peeled = Peeling.peel workers image faces (Array.last ends)
    let units = [| Vector3.UnitX; Vector3.UnitY; Vector3.UnitZ |]
    let layers, sources = peeled.Layers, peeled.Sources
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

    /// By piece, the area of its surface and that one's centroid.
    let surfaces, middles =
        let areas, sums = Pages.zeros<float> pieces.Length, Pages.zeros<Point> pieces.Length
        for face in faces do
            let piece, at = solid.Pieces.Labels[face.Solid], centre face.Solid
            areas[piece] <- areas[piece] + float face.Area
            sums[piece] <- sums[piece] +. Point(float at.X, float at.Y, float at.Z) *. float face.Area
        areas, Array.map2 (fun sum area -> sum *. (1.0 / max 1e-9 area)) sums areas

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

    /// Adds the face from voxel a of one node up an axis to voxel b of another.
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

    /// Adds the faces of a slice between two nodes, in the order of `Grid.forFacesOfSlice` and then of the seams.
    /// `labels` and `above` are those of the slice and of the next, with room for a vector after their ends.
    let addSlice (sums: ResizeArray<Contacts> * PairNumbers) (z: int) (labels: int[], above: int[]) : unit =
        let plane, kinds = shape.X * shape.Y, image.Composition.Kinds
        let inline visit (a: int, one: int) (b: int, other: int) (axis: int) : unit =
            if kinds.Length = 0 || kinds[a] = kinds[b] then
                addFace sums (a, one) (b, other) axis
        for y in 0 .. shape.Y - 1 do
            for group in 0 .. (shape.X - 1) / 8 do
                let place, left = y * shape.X + 8 * group, shape.X - 8 * group
                let own = Eight.load labels place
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
        if image.Periodic then
            Periodic.forSeamsOfSlice shape z (fun a b axis ->
                let one, other = labels[a - z * plane], labels[b - z * plane]
                if one <> other && (one ||| other) >= 0 then
                    visit (a, one) (b, other) axis)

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
        let slabs = workers.MapRanges(shape.Z, 16, ofSlab)
        RunLabels(NumberedVoxels starts, Loops.concat workers values), slabs

    /// By node its volume, and by piece the centroid of its core.
    let volumes, cores =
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

    let contacts =
        let sums = ResizeArray<Contacts>(), PairNumbers()
        for part in Array.concat slabs do
            let sum = &entry sums part.From part.To
            sum.Faces <- sum.Faces + part.Faces
            sum.Vector <- sum.Vector + part.Vector
            sum.Moment <- sum.Moment + part.Moment
        (fst sums).ToArray() |> Array.filter (fun sum -> volumes[sum.From] > 0.0 && volumes[sum.To] > 0.0)

    let crosses (contact: Contacts) : bool =
        contact.From % stride <> contact.To % stride

    /// By shell, the faces of its inner side. A plane shows |n_x|, |n_y| and |n_z| faces for each unit of its area, so
    /// that is their length as a vector.
    let floors =
        let sums = Pages.zeros<Vector3> volumes.Length
        for contact in Array.filter crosses contacts do
            sums[contact.From] <- sums[contact.From] + contact.Faces
        sums

    let inside (node: int) : float = float (floors[node].Length())

    let outside (node: int) : float =
        if node % stride = 0 then surfaces[node / stride] else inside (node - 1)

    /// By piece: the normals between its core and the shells.
    let normals =
        let sums = Pages.zeros<Point> pieces.Length
        for contact in contacts do
            if contact.To % stride = core && contact.From % stride <> core then
                let vector = contact.Vector
                sums[contact.To / stride] <-
                    sums[contact.To / stride] +. Point(float vector.X, float vector.Y, float vector.Z)
        sums

    /// The distance from a shell's node to the side with the first area. Its thickness is its volume over its area,
    /// which holds for a surface of any slope, however the voxels fall.
    let halfway (node: int) (near: float) (far: float) : float = volumes[node] / (near + max near far)

    /// The way between two points, across a periodic side if that is shorter.
    let between (from: Point) (onto: Point) : Point =
        let inline shortest (gap: float) (length: int) : float =
            if image.Periodic then gap - float length * round (gap / float length) else gap
        Point(shortest (onto.X - from.X) shape.X, shortest (onto.Y - from.Y) shape.Y, onto.Z - from.Z)

    let side = Math.Cbrt(float shape.Count / float solid.Partition.Grid.Count)

    /// The conductance of some contacts, and the axis along which they mostly lie.
    let conduct (contact: Contacts) : struct (float * int) =
        let a, b, count = contact.From, contact.To, float (Vector3.Sum contact.Faces)
        let area = float (Vector3.Dot(contact.Faces, floors[a])) / inside a
        let vector = Point(float contact.Vector.X, float contact.Vector.Y, float contact.Vector.Z)
        let axis =
            if abs vector.X >= max (abs vector.Y) (abs vector.Z) then 0
            elif abs vector.Y >= abs vector.Z then 1
            else 2
        if a % stride = core then
            let way, normal = between cores[a / stride] cores[b / stride], normals[a / stride] +. normals[b / stride]
            // Near the shells the length is that which passes a flux along their normal.
            let length =
                if abs normal[axis] > 0.1 * normal.Length then
                    normal.Dot way / normal[axis] * float (sign vector[axis])
                else
                    abs way[axis]
            count / Math.Clamp(length, 0.2 * side, 2.0 * side), axis
        elif a % stride = b % stride then
            let way = between middles[a / stride] middles[b / stride]
            let length = max 1.0 way.Length
            lateralFactor * max (abs (vector.Dot way) / (length * length)) (0.25 * count / length), axis
        elif b % stride = core then
            let below = max 0.25 ((vector.Dot cores[b / stride] - contact.Moment) / count)
            area / max 0.5 (halfway a (inside a) (outside a) + below - curvature), axis
        else
            area / (halfway a (inside a) (outside a) + halfway b (outside b) (inside b)), axis

    member _.Make() : Shells =
        let leading (piece: int) : int =
            piece * stride + (if volumes[piece * stride] > 0.0 then 0 else core)
        let kept =
            Array.append
                (Array.init pieces.Length leading)
                (Grid.where volumes.Length (fun node -> volumes[node] > 0.0 && node <> leading (node / stride)))
        let numbers = Pages.zeros<int> volumes.Length
        kept |> Array.iteri (fun number node -> numbers[node] <- number)
        let isActive (piece: int) : bool = pieces[piece].Phase = Phase.Active
        // A piece whose voxels all lie in other pieces' shells holds nothing, and follows one of those.
        let hollow = Grid.where pieces.Length (fun piece -> isActive piece && volumes[leading piece] = 0.0)
        let joined = contacts |> Loops.map workers conduct
        let edges =
            { From = Array.append (contacts |> Array.map (fun contact -> numbers[contact.From])) hollow
              To =
                Array.append
                    (contacts |> Array.map (fun contact -> numbers[contact.To]))
                    (hollow |> Array.map (fun piece -> numbers[labels[pieces[piece].Voxel]]))
              Axes =
                Array.append
                    (joined |> Array.map (fun (struct (_, axis)) -> byte axis))
                    (Array.zeroCreate hollow.Length) }
        let nodes = labels.Values
        Loops.each workers nodes.Length (fun run ->
            nodes[run] <- if nodes[run] >= 0 then numbers[nodes[run]] else -2 - nodes[run])
        { Owners = kept |> Array.map (fun node -> node / stride)
          Volumes =
            kept
            |> Array.map (fun node -> if isActive (node / stride) then volumes[node] else pieces[node / stride].Volume)
          Labels = labels
          Edges = edges
          Conductances =
            Array.append (joined |> Array.map (fun (struct (value, _)) -> value)) (Array.create hollow.Length 1.0)
          Depths =
            if ends[0] = 1 then
                Surfaces.depths solid.Pieces faces
                |> Array.map (fun depth -> max 0.0 (depth - curvature / (side * side)))
            else
                Array.init pieces.Length (fun piece ->
                    halfway (piece * stride) (max 1e-9 surfaces[piece]) (inside (piece * stride))) }

module internal Shells =
    /// Where the cells are the voxels, each is a node. A linear profile along the normal is then exact.
    let private ofVoxels (solid: Network) (faces: WettedFace[]) (curvature: float) : Shells =
        let pieces = solid.Pieces.All
        let inside =
            solid.Apertures
            |> Array.filter (fun aperture ->
                pieces[aperture.From].Phase = Phase.Active && pieces[aperture.To].Kind = pieces[aperture.From].Kind)
        { Owners = Array.init pieces.Length id
          Volumes = pieces |> Array.map _.Volume
          Labels = solid.Pieces.Labels
          Edges = Network.edges inside
          Conductances = Array.create inside.Length 1.0
          Depths = Surfaces.depths solid.Pieces faces |> Array.map (fun depth -> max 0.0 (depth - curvature)) }

    /// `ends` holds the last layer of voxels in each shell, from the surface inwards.
    let find (workers: Workers) (image: Electrode) (solid: Network) (faces: WettedFace[]) (ends: int[]) : Shells =
        let grid = solid.Partition.Grid
        let side = Math.Cbrt(float image.Shape.Count / float grid.Count)
        // The mean of a curved profile over a cell lies beside the value at its centre. While particles of radius R
        // fill evenly, that adds h² / (6 R) to the way into them.
        let curvature = min (0.1 * side) (side * side / 6.0 * (image.VoxelSize / Lines.particleRadius image))
        if grid = image.Shape then
            ofVoxels solid faces curvature
        else
            ShellMaker(workers, image, solid, faces, ends, curvature).Make()
