/// Turns particles into voxels.
module internal Multibat.Core.Raster

open System

/// The particle in each voxel, or -1. Where particles overlap, the voxel goes to the one it lies deepest in.
/// Each particle is its centre and its table of radii; the centre of voxel (0, 0, 0) lies at `origin`, and slices
/// are `stretch` apart.
let paint
    (workers: Workers)
    (shapes: ParticleShapes)
    (shape: Shape)
    (origin: Point, stretch: float)
    (particles: (Point * float[])[])
    : int[] =
    let owner = Pages.filled shape.Count -1
    let reaches = particles |> Array.map (snd >> Array.max)
    let inline span (centre: float) (reach: float) (length: int) : struct (int * int) =
        max 0 (int (ceil (centre - reach))), min (length - 1) (int (floor (centre + reach)))

    let slices = Array.init shape.Z (fun _ -> ResizeArray<int>())
    for index in 0 .. particles.Length - 1 do
        let struct (first, last) =
            span (((fst particles[index]).Z - origin.Z) / stretch) (reaches[index] / stretch) shape.Z
        for z in first..last do
            slices[z].Add index

    let paintSlice (z: int) : unit =
        let shallowness = Array.create (shape.X * shape.Y) 1.0
        for index in slices[z] do
            let centre, table = fst particles[index] -. origin, snd particles[index]
            let dz = float z * stretch - centre.Z
            let disc = reaches[index] * reaches[index] - dz * dz
            let struct (y0, y1) = span centre.Y (sqrt (max 0.0 disc)) shape.Y
            for y in y0..y1 do
                let dy = float y - centre.Y
                let struct (x0, x1) = span centre.X (sqrt (max 0.0 (disc - dy * dy))) shape.X
                for x in x0..x1 do
                    let dx = float x - centre.X
                    let distance = Math.Sqrt(dx * dx + dy * dy + dz * dz)
                    let radius = if distance = 0.0 then 1.0 else shapes.Radius(table, dx, dy, dz)
                    if distance < radius * shallowness[x + shape.X * y] then
                        shallowness[x + shape.X * y] <- distance / radius
                        owner[shape.Index(x, y, z)] <- index
    workers.Each(shape.Z, paintSlice)
    owner

/// Gives each solid voxel without a particle that of the nearest voxel with one, and takes it from the others.
let spreadOwners (shape: Shape) (solid: bool[]) (owner: int[]) : unit =
    let queue = Collections.Generic.Queue<int>()
    for voxel in 0 .. owner.Length - 1 do
        if not solid[voxel] then
            owner[voxel] <- -1
    for voxel in 0 .. owner.Length - 1 do
        if solid[voxel] && owner[voxel] < 0 then
            Grid.forNeighbours shape voxel (fun other ->
                if owner[other] >= 0 then
                    queue.Enqueue other)
    while queue.Count > 0 do
        let voxel = queue.Dequeue()
        Grid.forNeighbours shape voxel (fun other ->
            if solid[other] && owner[other] < 0 then
                owner[other] <- owner[voxel]
                queue.Enqueue other)
