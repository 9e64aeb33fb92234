namespace Multibat.Core

open System

/// How a coating's particles lie in its box, beyond what a `Generator` says.
type internal Arrangement =
    {
        Periodic: bool
        /// Whether it ends at the collector and the separator with whole particles.
        WholeParticles: bool
        /// The share of neighbouring particles that a slit parts, so that they touch in a narrow neck at most.
        NarrowNecks: float
    }

/// A coating's particles before they are turned into voxels. Lengths are in median radii, with z stretched by the
/// anisotropy, so they do not depend on the voxels.
type internal Grains =
    {
        /// It repeats in x and y.
        Box: Point
        /// The image's corner in it.
        Origin: Point
        Cells: Polytope[]
        Shapes: ParticleShapes
        /// By cell; None for an empty one.
        Particles: Particle option[]
        /// The points where particles touch each other or the collector, each with the index of one particle there.
        Necks: (Point * int)[]
    }

/// The paper's tessellation, graph and particles, on a dense periodic packing.
module internal Grains =
    /// A particle reaches past each contact by this fraction of the contact's distance from its centroid.
    let private overlap = 0.08

    /// It reaches past a wall by this fraction of the distance, before `Painter` presses it back into a dome.
    let private wallOverlap = 0.35

    /// A particle rests on a wall if its cell has a facet there of at least this share of its cross-section.
    let private leastFooting = 0.4

    /// Where the collector and the separator cut through particles, the box extends this many radii beyond each.
    let private cutMarginZ = 3.0

    /// Where the sides cut through particles, the box is this many radii wider than the image.
    let private cutMarginXY = 4.0

    /// The thickness of the layers in which a power cell is given its solid fraction, in radii: about one cell.
    let private markLayer = 2.0

    /// A particle's table of radii has at least this many patches along an edge of its cube.
    let private leastTableResolution = 24

    /// The length that the particles take as their unit.
    let unit (generator: Generator) : float<m> =
        generator.ParticleRadius * Math.Cbrt generator.Anisotropy

    /// The cells, and each pair with a common facet.
    let private tessellate (workers: Workers) (box: Point) (spheres: Sphere[]) : Polytope[] * Contact[] =
        let margin = 2.0 * spheres[0].Radius + 2.0 * Math.Cbrt(box.X * box.Y * box.Z / float spheres.Length)
        let corner = Point(margin, margin, 0.0)
        let all = Jamming.copies box margin (spheres |> Array.map _.Centre)
        let placed =
            all
            |> Array.map (fun copy ->
                { spheres[copy.Original] with
                    Centre = spheres[copy.Original].Centre +. copy.Shift +. corner })
        let cells =
            Laguerre.firstCells workers (box +. corner *. 2.0) placed spheres.Length
            |> Array.map (fun cell ->
                { cell with
                    Centroid = cell.Centroid -. corner
                    Facets =
                        cell.Facets
                        |> Array.map (fun facet ->
                            { facet with Corners = facet.Corners |> Array.map (fun at -> at -. corner) }) })
        cells,
        ContactGraph.candidates cells
        |> Array.map (fun contact -> { contact with B = all[contact.B].Original; Shift = all[contact.B].Shift })
        |> Array.filter (fun contact -> contact.B > contact.A)

    /// The points below and above a cell's centroid on the walls that it rests on.
    let private footings (cell: Polytope) : Point list =
        [ for facet in cell.Facets do
              let area, centroid = Laguerre.measure facet
              if facet.Neighbour < 0 && area > leastFooting * cell.Volume ** (2.0 / 3.0) then
                  Point(cell.Centroid.X, cell.Centroid.Y, centroid.Z) ]

    let draw (workers: Workers) (generator: Generator, arrangement: Arrangement) (seed: int) : Grains =
        let size, filling = generator.Size, Realisation.filling generator
        let inUnits (voxels: float) : float =
            Math.Round(voxels * generator.VoxelSize / unit generator, 9)
        let inner = Point(inUnits (float size.X), inUnits (float size.Y), inUnits (float size.Z * generator.Anisotropy))
        let origin, margin =
            Point(0.0, 0.0, (if arrangement.WholeParticles then 0.0 else cutMarginZ)),
            (if arrangement.Periodic then 0.0 else cutMarginXY)
        let box = inner +. Point(margin, margin, 2.0 * origin.Z)
        let random (purpose: Streams.Purpose) (index: int) : Random = Streams.create seed purpose index
        let cells, candidates =
            Jamming.pack
                workers
                (random Streams.Purpose.Packing 0)
                box
                (Math.Cbrt(Jamming.Density / filling))
                generator.RadiusSpread
            |> tessellate workers box
        let filled =
            if generator.Kind = GeneratorKind.PowerCell && candidates.Length > 0 then
                Realisation.mark
                    generator
                    seed
                    (markLayer, origin -. Point(margin, margin, 0.0), inner +. Point(3.0 * margin, 3.0 * margin, 0.0))
                    cells
                    candidates
            else
                Array.create cells.Length true
        let between = candidates |> Array.filter (fun contact -> filled[contact.A] && filled[contact.B])
        let contacts = ContactGraph.draw (random Streams.Purpose.Graph 0) cells between generator.ConnectionProbability
        let targets, necks = cells |> Array.map (fun _ -> ResizeArray<Point>()), ResizeArray<Point * int>()
        let reach (index: int) (point: Point) (beyond: float) : unit =
            targets[index].Add(point +. (point -. cells[index].Centroid) *. beyond)
        for contact in contacts do
            reach contact.A contact.At overlap
            reach contact.B (contact.At -. contact.Shift) overlap
            necks.Add((contact.At, contact.A))
        for index in Grid.where cells.Length (fun index -> filled[index] && arrangement.WholeParticles) do
            for foot in footings cells[index] do
                reach index foot wallOverlap
                if foot.Z < 0.5 * box.Z then
                    necks.Add((foot, index))
        let shapes = ParticleShapes(generator.MaxDegree, max leastTableResolution (2 * generator.MaxDegree))
        let particle (index: int) : Particle =
            let scale = generator.Roughness * Math.Cbrt(filling * cells[index].Volume * 0.75 / Math.PI)
            shapes.Draw(random Streams.Purpose.Particle index, cells[index].Centroid, scale, targets[index].ToArray())
        { Box = box
          Origin = origin
          Cells = cells
          Shapes = shapes
          Particles = workers.Map(cells.Length, (fun index -> if filled[index] then Some(particle index) else None))
          Necks = necks.ToArray() }
