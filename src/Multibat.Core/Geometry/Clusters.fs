/// Sets of voxels that are connected through faces.
module internal Multibat.Core.Clusters

/// For each voxel, the first voxel of its cluster. Neighbours are in one cluster if `joined` accepts them. The
/// sides are periodic in the slices that `wraps` accepts.
let inline labelAround
    (team: Team)
    (shape: Shape)
    (wraps: int -> bool)
    ([<InlineIfLambda>] joined: int -> int -> bool)
    : int[] =
    let sets, thickness = DisjointSets shape.Count, 16
    // Slabs share no set until the faces between them are joined.
    let joinSlice (z: int) (firstAxis: int) (lastAxis: int) : unit =
        Grid.forFacesOfSlice shape z (fun a b axis ->
            if axis >= firstAxis && axis <= lastAxis && joined a b then
                sets.Join(a, b))
    team.Ranges(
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
    sets.Roots team

/// The same within closed sides.
let inline label (team: Team) (shape: Shape) ([<InlineIfLambda>] joined: int -> int -> bool) : int[] =
    labelAround team shape (fun _ -> false) joined

/// The clusters of both values of a mask.
let ofMask (team: Team) (shape: Shape) (mask: bool[]) : int[] =
    label team shape (fun a b -> mask[a] = mask[b])

/// At each cluster's label, its number of voxels.
let sizes (labels: int[]) : int[] =
    let counts = Pages.zeros<int> labels.Length
    for cluster in labels do
        counts[cluster] <- counts[cluster] + 1
    counts

/// The label of the largest cluster where the mask has a value, and the first among equals; -1 if there is none.
let largest (labels: int[]) (mask: bool[]) (value: bool) : int =
    let counts = System.Collections.Generic.Dictionary<int, int>()
    let mutable start = 0
    for voxel in 1 .. labels.Length do
        if voxel = labels.Length || labels[voxel] <> labels[start] then
            if mask[start] = value then
                counts[labels[start]] <- snd (counts.TryGetValue labels[start]) + voxel - start
            start <- voxel
    if counts.Count = 0 then
        -1
    else
        (counts |> Seq.maxBy (fun pair -> pair.Value, -pair.Key)).Key

/// At each cluster's label, whether it has a voxel at the given position on an axis.
let touching (shape: Shape) (labels: int[]) (axis: int) (position: int) : bool[] =
    let touches = Pages.zeros<bool> labels.Length
    let span (along: int) (length: int) : int * int =
        if along = axis then position, position else 0, length - 1
    let (x0, x1), (y0, y1), (z0, z1) = span 0 shape.X, span 1 shape.Y, span 2 shape.Z
    for z in z0..z1 do
        for y in y0..y1 do
            for x in x0..x1 do
                touches[labels[shape.Index(x, y, z)]] <- true
    touches
