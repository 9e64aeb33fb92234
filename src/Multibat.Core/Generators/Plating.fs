namespace Multibat.Core

open System
open MathNet.Numerics.Distributions

/// The germ-grain model of plated lithium (section 2.3 of the paper). Start from `Plating.paper`.
type Plating =
    {
        /// Germs per area of the separator.
        Intensity: float<1 / m^2>
        /// The radius of a grain.
        Radius: float<m>
        Seed: int
    }

/// Puts plated lithium on an electrode.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Plating =

    /// 0.01 germs per µm², with a radius of 2.2 µm.
    let paper: Plating = { Intensity = 0.01e12<1 / m^2>; Radius = micrometres 2.2; Seed = 1 }

    /// A Poisson process on the separator's plane, in voxels.
    let internal germs (plating: Plating) (shape: Shape) (voxelSize: float<m>) : (float * float)[] =
        let random = Streams.create plating.Seed Streams.Purpose.Plating 0
        let mean = plating.Intensity * voxelSize * voxelSize * float shape.X * float shape.Y
        let count = if mean > 0.0 then Poisson.Sample(random, mean) else 0
        Array.init count (fun _ -> float shape.X * random.NextDouble(), float shape.Y * random.NextDouble())

    /// The pore voxels within `radius` of a point that touch a voxel which passes the test.
    let private grain
        (shape: Shape, periodic: bool)
        (phases: Phase[])
        (carries: int -> bool)
        (hit: Point)
        (radius: float)
        : int[] =
        let span (centre: float) (length: int) (wraps: bool) : int seq =
            let reach = min radius (float length)
            if wraps then
                seq { int (floor (centre - reach)) .. int (centre + reach) }
            else
                seq { int (max 0.0 (centre - radius)) .. int (min (float (length - 1)) (centre + radius)) }
        let at (x: int) (y: int) (z: int) : int =
            shape.Index(
                Periodic.wrapOrClamp x shape.X periodic,
                Periodic.wrapOrClamp y shape.Y periodic,
                Math.Clamp(z, 0, shape.Z - 1)
            )
        [| for z in span hit.Z shape.Z false do
               for y in span hit.Y shape.Y periodic do
                   for x in span hit.X shape.X periodic do
                       if
                           phases[at x y z] = Phase.Pore
                           && (Point(float x + 0.5, float y + 0.5, float z + 0.5) -. hit).Length <= radius
                           && [ -1; 1 ]
                              |> List.exists (fun d ->
                                  carries (at (x + d) y z) || carries (at x (y + d) z) || carries (at x y (z + d)))
                       then
                           at x y z |]

    /// Takes back new lithium that no electrolyte from the separator reaches: it could never strip.
    let private uncoverBuried
        (workers: Workers)
        (shape: Shape, periodic: bool)
        (phases: Phase[])
        (added: int seq)
        : unit =
        let labels =
            Clusters.labelAround workers shape (fun _ -> periodic) (fun a b ->
                phases[a] = Phase.Pore && phases[b] = Phase.Pore)
        let reachesTop = Clusters.touching shape labels 2 (shape.Z - 1)
        let wet = Array.init phases.Length (fun voxel -> voxel >= shape.Index(0, 0, shape.Z - 1))
        for voxel in added do
            Grid.forNeighbours shape voxel (fun other ->
                if phases[other] = Phase.Pore && reachesTop[labels[other]] then
                    wet[voxel] <- true)
        for voxel in added do
            if not wet[voxel] then
                phases[voxel] <- Phase.Pore

    let internal validate (plating: Plating) (voxelSize: float<m>) : unit =
        let voxel = float voxelSize * 1e6
        Require.within
            "electrode.plating.intensity_per_um2"
            0.0
            (1.0 / (voxel * voxel))
            (float plating.Intensity * 1e-12)
        Require.positive "electrode.plating.radius_um" (plating.Radius * 1e6)

    /// Each germ falls from the separator to the first particle below it, and coats that particle, one voxel thick,
    /// within the radius. One slice of pore is added on the separator's side, to hold lithium on top.
    let internal apply (workers: Workers) (plating: Plating) (whole: Electrode) : Electrode =
        validate plating whole.VoxelSize
        // On a finer geometry the lithium is as thick as one of the electrode's own voxels.
        let electrode, thickness = whole.Geometry, whole.Fineness
        let inner = electrode.Shape
        let shape = { inner with Z = inner.Z + thickness }
        let phases = Array.append electrode.Voxels (Array.create (inner.X * inner.Y * thickness) Phase.Pore)
        let owner =
            electrode.Particles
            |> Option.map (fun find -> find workers)
            |> Option.defaultWith (fun () ->
                Watershed.particles workers inner (electrode.Voxels |> Array.map (fun p -> p = Phase.Active)))
        let added = Collections.Generic.HashSet<int>()
        for x, y in germs plating inner electrode.VoxelSize do
            workers.Check()
            seq { inner.Z - 1 .. -1 .. 0 }
            |> Seq.tryFind (fun z -> electrode[int x, int y, z] = Phase.Active)
            |> Option.iter (fun z ->
                let particle, coat = owner[inner.Index(int x, int y, z)], Collections.Generic.HashSet<int>()
                let carries (voxel: int) : bool =
                    (phases[voxel] = Phase.Active && owner[voxel] = particle) || coat.Contains voxel
                for _ in 1..thickness do
                    coat.UnionWith(
                        grain
                            (shape, electrode.Periodic)
                            phases
                            carries
                            (Point(x, y, float z + 1.0))
                            (plating.Radius / electrode.VoxelSize)
                    )
                added.UnionWith coat)
        for voxel in added do
            phases[voxel] <- Phase.Plated
        // The inner voxels of a thicker coat strip with the outer ones, in one cut cell.
        if thickness = 1 then
            uncoverBuried workers (shape, electrode.Periodic) phases added
        let kinds, unresolvedBinder = electrode.Composition.Kinds, electrode.UnresolvedBinder
        let longer =
            Array.init (if kinds.Length = 0 then 0 else phases.Length) (fun voxel ->
                if phases[voxel] = Phase.Active then kinds[voxel] else 0uy)
        let composition = { electrode.Composition with Kinds = longer }
        Electrode(
            shape,
            electrode.VoxelSize,
            phases,
            electrode.Particles,
            electrode.Periodic,
            unresolvedBinder,
            None,
            composition
        )
        |> Electrode.sample thickness
