/// Sets of voxels that are connected through faces.
module internal Multibat.Core.Clusters

/// For each voxel, the first voxel of its cluster. Neighbours are in one cluster if `joined` accepts them.
let inline label (shape: Shape) ([<InlineIfLambda>] joined: int -> int -> bool) : int[] =
    let sets = DisjointSets shape.Count
    Grid.forFaces shape (fun a b _ ->
        if joined a b then
            sets.Join(a, b))
    sets.Roots()

/// The clusters of both values of a mask.
let ofMask (shape: Shape) (mask: bool[]) : int[] = label shape (fun a b -> mask[a] = mask[b])

/// At each cluster's label, its number of voxels.
let sizes (labels: int[]) : int[] =
    let counts = Array.zeroCreate<int> labels.Length
    for cluster in labels do
        counts[cluster] <- counts[cluster] + 1
    counts

/// At each cluster's label, whether it has a voxel at the given position on an axis.
let touching (shape: Shape) (labels: int[]) (axis: int) (position: int) : bool[] =
    let touches = Array.zeroCreate<bool> labels.Length
    let span (along: int) (length: int) : int * int = if along = axis then position, position else 0, length - 1
    let (x0, x1), (y0, y1), (z0, z1) = span 0 shape.X, span 1 shape.Y, span 2 shape.Z
    for z in z0..z1 do
        for y in y0..y1 do
            for x in x0..x1 do
                touches[labels[shape.Index(x, y, z)]] <- true
    touches
