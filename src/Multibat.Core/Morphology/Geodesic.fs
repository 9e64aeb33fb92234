/// The geodesic tortuosity: the mean length of the shortest path to each voxel of the last slice from anywhere in
/// the first, over the distance between the two. Paths step to any of 26 neighbours.
module internal Multibat.Core.Geodesic

/// The lengths 1, √2 and √3 of a step as integers, to 0.2 %, so that the queue of Dijkstra's algorithm can be a ring of
/// buckets (Dial's algorithm).
let private costs: int[] = [| 0; 41; 58; 71 |]

/// The number of buckets in the ring: a power of two above the longest step.
[<Literal>]
let private Buckets = 128

/// None if no path crosses.
let along (workers: Workers) (phase: Percolation) (axis: int) : float option =
    let shape = phase.Shape
    let struct (length, _) = Grid.along shape axis
    // A closed border of one voxel spares the tests at the sides. Distance 0 marks what cannot be entered.
    let padded = { X = shape.X + 2; Y = shape.Y + 2; Z = shape.Z + 2 }
    let distance = Array.zeroCreate<int> padded.Count
    let ring, ends = Array.init Buckets (fun _ -> ResizeArray<int>()), ResizeArray<int>()
    for z in 0 .. shape.Z - 1 do
        Grid.forSlice shape z (fun own x y ->
            if phase.Spans(own, axis) then
                let voxel, position = padded.Index(x + 1, y + 1, z + 1), Grid.onAxis axis x y z
                distance[voxel] <- if position = 0 then 0 else System.Int32.MaxValue
                if position = 0 then
                    ring[0].Add voxel
                if position = length - 1 then
                    ends.Add voxel)
    let offsets, steps =
        [| for dz in -1 .. 1 do
               for dy in -1 .. 1 do
                   for dx in -1 .. 1 -> padded.Index(dx, dy, dz), costs[abs dx + abs dy + abs dz] |]
        |> Array.unzip
    let mutable waiting = ring[0].Count
    let mutable reached = 0
    while waiting > 0 do
        workers.Check()
        let bucket = ring[reached % ring.Length]
        for voxel in bucket do
            if distance[voxel] = reached then
                for k in 0 .. offsets.Length - 1 do
                    let other, further = voxel + offsets[k], reached + steps[k]
                    if further < distance[other] then
                        distance[other] <- further
                        ring[further &&& (Buckets - 1)].Add other
                        waiting <- waiting + 1
        waiting <- waiting - bucket.Count
        bucket.Clear()
        reached <- reached + 1
    if ends.Count = 0 then
        None
    elif length = 1 then
        Some 1.0
    else
        Some((ends |> Seq.averageBy (fun voxel -> float distance[voxel])) / float (costs[1] * (length - 1)))
