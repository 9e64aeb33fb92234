/// Sets of voxels that are connected through faces.
module internal Multibat.Core.Clusters

/// The number of slices that one thread joins before they are joined to the others.
[<Literal>]
let SlabThickness = 16

/// Connected-component labelling by union-find: for each voxel, the first voxel of its cluster. Neighbours are in one
/// cluster if `joined` accepts them. The sides are periodic in the slices that `wraps` accepts.
let inline labelAround
    (workers: Workers)
    (shape: Shape)
    (wraps: int -> bool)
    ([<InlineIfLambda>] joined: int -> int -> bool)
    : int[] =
    let sets, thickness = DisjointSets(workers, shape.Count), SlabThickness
    // Slabs share no set until the faces between them are joined.
    let joinSlice (z: int) (firstAxis: int) (lastAxis: int) : unit =
        Grid.forFacesOfSlice shape z (fun a b axis ->
            if axis >= firstAxis && axis <= lastAxis && joined a b then
                sets.Join(a, b))
    workers.Ranges(
        shape.Z,
        thickness,
        fun first last ->
            for z in first .. last - 1 do
                joinSlice z 0 (if z + 1 < last then 2 else 1)
    )
    for z in thickness - 1 .. thickness .. shape.Z - 2 do
        joinSlice z 2 2
    for z in Grid.where shape.Z wraps do
        Periodic.forSeamsOfSlice shape z (fun a b _ ->
            if joined a b then
                sets.Join(a, b))
    sets.Roots workers

/// The same within closed sides.
let inline label (workers: Workers) (shape: Shape) ([<InlineIfLambda>] joined: int -> int -> bool) : int[] =
    labelAround workers shape (fun _ -> false) joined

/// The clusters of both values of a mask.
let ofMask (workers: Workers) (shape: Shape) (mask: bool[]) : int[] =
    label workers shape (fun a b -> mask[a] = mask[b])

/// The label and the voxel count of the largest cluster in which the mask has a value. Among equals it is the first,
/// and the label is -1 if there is none.
let largestWithSize (labels: int[]) (mask: bool[]) (value: bool) : int * int =
    let counts = System.Collections.Generic.Dictionary<int, int>()
    let mutable start = 0
    for voxel in 1 .. labels.Length do
        if voxel = labels.Length || labels[voxel] <> labels[start] then
            if mask[start] = value then
                counts[labels[start]] <- snd (counts.TryGetValue labels[start]) + voxel - start
            start <- voxel
    if counts.Count = 0 then
        -1, 0
    else
        counts |> Seq.maxBy (fun pair -> pair.Value, -pair.Key) |> fun pair -> pair.Key, pair.Value

/// The label alone. This is the plain reference that tests hold `RunClusters.keepLargest` and the generators against.
let largest (labels: int[]) (mask: bool[]) (value: bool) : int = fst (largestWithSize labels mask value)

/// At each cluster's label, whether it has a voxel at the given position on an axis.
let touching (shape: Shape) (labels: int[]) (axis: int) (position: int) : bool[] =
    let touches = Pages.zeros<bool> labels.Length
    Grid.forPlane shape axis position (fun voxel -> touches[labels[voxel]] <- true)
    touches
