/// Splits a solid into particles where an image does not name them.
module internal Multibat.Core.Watershed

/// Two lumps are one particle unless the neck between them is thinner than this share of the smaller one's
/// radius, and by more than a voxel, which is the noise of a staircase surface.
[<Literal>]
let private Neck = 0.8

/// A label for each voxel of the solid, shared within a particle: a watershed of the distance to the outside.
let particles (workers: Workers) (shape: Shape) (solid: bool[]) : int[] =
    let depth = Distance.squaredTo workers shape false solid
    if depth[0] = Distance.Far then
        Array.zeroCreate shape.Count
    else
        let deepest = Array.max depth
        let _, order =
            Scatter.bucket
                Workers.Single
                (deepest + 1)
                (depth |> Array.map (fun d -> if d = 0 then -1 else deepest - d))
        let basins, flooded = DisjointSets shape.Count, Array.zeroCreate<bool> shape.Count
        let peak = Array.copy depth
        let join (a: int) (b: int) : unit =
            let highest = max peak[basins.Find a] peak[basins.Find b]
            basins.Join(a, b)
            peak[basins.Find a] <- highest
        let uphill = [| 0 |]
        for voxel in order do
            uphill[0] <- -1
            Grid.forNeighbours shape voxel (fun other ->
                if flooded[other] && (uphill[0] < 0 || depth[other] > depth[uphill[0]]) then
                    uphill[0] <- other)
            flooded[voxel] <- true
            if uphill[0] >= 0 then
                join voxel uphill[0]
                let level = sqrt (float depth[voxel])
                Grid.forNeighbours shape voxel (fun other ->
                    if flooded[other] then
                        let smaller = sqrt (float (min peak[basins.Find voxel] peak[basins.Find other]))
                        if level >= Neck * smaller || level >= smaller - 1.0 then
                            join voxel other)
        basins.Roots workers
