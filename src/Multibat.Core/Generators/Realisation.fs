namespace Multibat.Core

open System

/// A system of particles before it is turned into voxels. Lengths are in voxels, with z stretched by the
/// anisotropy: particles are drawn round, and come out flat.
type internal Realisation =
    {
        Cells: Polytope[]
        Contacts: Contact[]
        Shapes: ParticleShapes
        /// By cell; None for an empty one.
        Particles: Particle option[]
        /// The image is cut from a larger box, as from a scan; this is the centre of its first voxel.
        Origin: Point
        Stretch: float
    }

/// Draws a realisation: the Laguerre tessellation, the contact graph and the particles.
module internal Realisation =

    /// How far each particle reaches past a contact, in voxels, so that the two share some.
    [<Literal>]
    let private Overlap = 0.75

    /// An energy cell's particles are meant to take at least this share of their cells.
    let private leastFilling = 0.3

    /// A particle's table of radii has at most this many patches along an edge of its cube.
    let private mostTableResolution = 48

    /// Below that, it has this many for each voxel of the radius, and at least two for each degree of the harmonics.
    let private patchesPerVoxel = 1.5

    /// The share of its cell that a particle is meant to take.
    let filling (generator: Generator) : float =
        if generator.Kind = GeneratorKind.PowerCell then
            max generator.CellFilling (generator.SolidFraction + 0.5 * abs generator.Gradient)
        else
            max leastFilling generator.SolidFraction

    /// Chooses the cells of a power cell that hold a particle, layer by layer, with layers about one cell thick. The
    /// cells outside the image form layers of their own, so that the image itself gets the solid fraction.
    let mark
        (generator: Generator)
        (seed: int)
        (layer: float, origin: Point, inner: Point)
        (cells: Polytope[])
        (candidates: Contact[])
        : bool[] =
        let layers = max 1.0 (round (inner.Z / layer))
        let layerOf (cell: Polytope) : int =
            let at = cell.Centroid -. origin
            let inside = min at.X (min at.Y at.Z) > 0.0 && at.X < inner.X && at.Y < inner.Y && at.Z < inner.Z
            2 * int (Math.Clamp(at.Z / inner.Z * layers, 0.0, layers - 1.0)) + (if inside then 0 else 1)
        let share (layer: int) : float =
            (generator.SolidFraction + generator.Gradient * ((float (layer / 2) + 0.5) / layers - 0.5))
            / filling generator
        Marks.draw (Streams.create seed Streams.Purpose.Marks 0) cells candidates layerOf share

    let draw (workers: Workers) (generator: Generator) (seed: int) : Realisation =
        let stretch, size = generator.Anisotropy, generator.Size
        let radius = generator.ParticleRadius / generator.VoxelSize * Math.Cbrt stretch
        let margin, inner = 2.0 * radius, Point(float size.X, float size.Y, float size.Z * stretch)
        let box = inner +. Point(margin, margin, margin) *. 2.0
        let core = radius * Math.Cbrt(Packing.Density / filling generator)
        let spheres = Packing.adsorb (Streams.create seed Streams.Purpose.Packing 0) box core generator.RadiusSpread
        let cells = Laguerre.tessellate workers box spheres
        let candidates = ContactGraph.candidates cells
        let filled =
            if generator.Kind = GeneratorKind.PowerCell then
                mark generator seed (margin, Point(margin, margin, margin), inner) cells candidates
            else
                Array.create cells.Length true
        let between = candidates |> Array.filter (fun contact -> filled[contact.A] && filled[contact.B])
        let contacts =
            ContactGraph.draw
                (Streams.create seed Streams.Purpose.Graph 0)
                cells
                between
                generator.ConnectionProbability

        let targets = cells |> Array.map (fun _ -> ResizeArray<Point>())
        for contact in contacts do
            for index in [ contact.A; contact.B ] do
                let outward = contact.At -. cells[index].Centroid
                targets[index]
                    .Add(contact.At +. outward *. (Overlap / Point(outward.X, outward.Y, outward.Z / stretch).Length))
        let shapes =
            ParticleShapes(
                generator.MaxDegree,
                Math.Clamp(int (patchesPerVoxel * radius), 2 * generator.MaxDegree, mostTableResolution)
            )
        let particle (index: int) : Particle =
            let scale = generator.Roughness * Math.Cbrt(filling generator * cells[index].Volume * 0.75 / Math.PI)
            let random = Streams.create seed Streams.Purpose.Particle index
            shapes.Draw(random, cells[index].Centroid, scale, targets[index].ToArray())
        { Cells = cells
          Contacts = contacts
          Shapes = shapes
          Particles = workers.Map(cells.Length, (fun index -> if filled[index] then Some(particle index) else None))
          Origin = Point(margin + 0.5, margin + 0.5, margin + 0.5 * stretch)
          Stretch = stretch }

    /// The particle in each voxel, or -1, when each particle has `filling` times its cell's volume.
    let paint (workers: Workers) (size: Shape) (realisation: Realisation) (filling: float) : int[] =
        let tabulate (index: int) : Point * float[] =
            let cell = realisation.Cells[index]
            match realisation.Particles[index] with
            | Some particle ->
                cell.Centroid, realisation.Shapes.Tabulate(ParticleShapes.AtVolume(particle, filling * cell.Volume))
            | None -> cell.Centroid, [| -1.0 |]
        Raster.paint
            workers
            realisation.Shapes
            size
            (realisation.Origin, realisation.Stretch)
            (workers.Map(realisation.Cells.Length, tabulate))
