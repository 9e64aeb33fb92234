namespace Multibat.Core

open System

/// A further active material of a generated electrode: its share of all active volume, and its radius in metres.
type internal Additive = { Name: string; Share: float; Radius: float }

/// Puts the spheres of further materials into an electrode's pores, each resting on the solid that is already there.
module internal Blending =
    /// A sphere's centre lies this share of its radius above the solid.
    let private standOff = 0.8

    /// At first, a sphere is placed only where this share of its volume is pore.
    let private firstFree = 0.85

    /// Each place that is rejected lowers the required share by this factor.
    let private easing = 0.995

    /// Each sphere that is placed raises the required share again, by as much as this many rejections lowered it.
    let private rejectionsUndone = 20

    /// After this many random tries in a row that place no sphere, the pores are taken to have no room.
    let private mostMisses = 1_000_000

    /// The smallest radius of a further material's spheres, in voxels.
    let private leastRadius = 1.5

    let validate (additives: Additive[]) : unit =
        for k, own in Array.indexed additives do
            Electrode.requireNewMaterial own.Name (additives[.. k - 1] |> Array.map _.Name)
            Require.between $"electrode.blend.{own.Name}.share" 0.0 1.0 own.Share
            Require.within $"electrode.blend.{own.Name}.particle_radius_um" 1e-4 1e4 (own.Radius * 1e6)
        if Array.sumBy (fun (own: Additive) -> own.Share) additives > 0.95 then
            Require.fail "electrode.blend" "leaves under 5 % to the first material. Make the largest part the first."

    /// The surface area in 1/m that the first material must have: the whole electrode's, less that of the further
    /// materials' spheres.
    let firstArea (additives: Additive[]) (solid: float) (area: float) : float =
        let left = area - (additives |> Array.sumBy (fun own -> 3.0 * solid * own.Share / own.Radius))
        if left <= 0.0 then
            Require.fail
                "electrode.surface_area_per_um"
                "is less than the further materials have alone. Raise it, or their radii."
        left

    /// The pore voxels of a sphere, nearest first, and the number of all its voxels.
    let private free (image: Electrode, phases: Phase[]) (centre: Point) (radius: float) : int[] * int =
        let shape, found = image.Shape, ResizeArray<struct (float * int)>()
        let span (middle: float) (length: int) (wraps: bool) : int list =
            let first, last = int (floor (middle - radius)), int (ceil (middle + radius))
            if wraps then
                [ first .. min last (first + length - 1) ]
            else
                [ max first 0 .. min last (length - 1) ]
        let inline wrap (position: int) (length: int) : int = (position % length + length) % length
        let xs, ys, all = span centre.X shape.X image.Periodic, span centre.Y shape.Y image.Periodic, ref 0
        for z in span centre.Z shape.Z false do
            for y in ys do
                for x in xs do
                    let distance = Point(float x - centre.X, float y - centre.Y, float z - centre.Z).Length
                    let voxel = shape.Index(wrap x shape.X, wrap y shape.Y, z)
                    if distance <= radius then
                        all.Value <- all.Value + 1
                        if phases[voxel] = Phase.Pore then
                            found.Add(struct (distance, voxel))
        found |> Seq.sort |> Seq.map (fun (struct (_, voxel)) -> voxel) |> Seq.toArray, all.Value

    /// Turns `count` pore voxels into spheres of one kind.
    let private scatter
        (workers: Workers, random: Random)
        (image: Electrode, phases: Phase[], kinds: byte[])
        (own: Additive, kind: byte)
        (count: int)
        : unit =
        let shape, radius = image.Shape, own.Radius / float image.VoxelSize
        let mutable left = count
        let mutable wanted = firstFree
        let mutable misses = 0
        while left > 0 do
            workers.Check()
            let voxel, way =
                random.Next shape.Count,
                Point(random.NextDouble() - 0.5, random.NextDouble() - 0.5, random.NextDouble() - 0.5)
            let x, y, z = voxel % shape.X, voxel / shape.X % shape.Y, voxel / (shape.X * shape.Y)
            let along = way *. (1.0 / way.Length)
            let inline next (position: int) (step: float) (length: int) : int =
                Math.Clamp(position + int (round step), 0, length - 1)
            let beside = shape.Index(next x along.X shape.X, next y along.Y shape.Y, next z along.Z shape.Z)
            misses <- misses + 1
            if phases[voxel] = Phase.Active && phases[beside] = Phase.Pore then
                let voxels, all =
                    free (image, phases) (Point(float x, float y, float z) +. along *. (standOff * radius)) radius
                if float voxels.Length >= wanted * float all && voxels.Length > 0 then
                    for taken in Array.truncate left voxels do
                        phases[taken] <- Phase.Active
                        kinds[taken] <- kind
                    left <- left - voxels.Length
                    misses <- 0
                    wanted <- min firstFree (wanted / pown easing rejectionsUndone)
                else
                    wanted <- wanted * easing
            if misses > mostMisses then
                Require.fail $"electrode.blend.{own.Name}.share" "finds no room in the pores. Lower the solid fraction."

    /// The electrode, which holds the first material, with the others added to their shares.
    let apply (workers: Workers) (seed: int) (additives: Additive[]) (electrode: Electrode) : Electrode =
        let image = electrode.Geometry
        let phases, kinds = Array.copy image.Voxels, Array.zeroCreate<byte> image.Shape.Count
        let all = image.Fraction Phase.Active * float phases.Length / (1.0 - (additives |> Array.sumBy _.Share))
        for k, own in additives |> Array.indexed |> Array.sortByDescending (snd >> _.Radius) do
            if own.Radius < leastRadius * float image.VoxelSize then
                Require.fail
                    $"electrode.blend.{own.Name}.particle_radius_um"
                    $"is too small for voxels of {Require.show (float image.VoxelSize * 1e6)} µm. Use voxels of at \
                      most {Require.show (own.Radius * 1e6 / 2.0)} µm, or model = \"porous\"."
            let random = Streams.create seed Streams.Purpose.Blend k
            scatter (workers, random) (image, phases, kinds) (own, byte (k + 1)) (int (ceil (own.Share * all)))
        image.Holding(image.Shape, phases, { Names = additives |> Array.map _.Name; Kinds = kinds; Porous = None })
        |> Electrode.sample electrode.Fineness
