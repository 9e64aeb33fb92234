namespace Multibat.Core

open System

/// The stochastic model of an electrode (section 2.1 of the paper). Start from `Generator.energyCell`.
type Generator =
    { /// In voxels.
      Size: Shape
      VoxelSize: float<m>
      SolidFraction: float
      Seed: int
      /// The median radius of a sphere with a particle's volume.
      ParticleRadius: float<m>
      /// The standard deviation of the logarithm of that radius.
      RadiusSpread: float
      /// The chance that two neighbours touch, beyond the spanning tree, if their facet has the mean area.
      ConnectionProbability: float
      /// The unit of the spectrum's square root, as a share of a particle's radius.
      Roughness: float
      /// The highest degree of the spherical harmonics.
      MaxDegree: int
      /// The radius of the ball that closes narrow gaps, as binder does.
      SmoothingRadius: float<m> }

/// The default generators.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Generator =

    /// The paper's anode: 100³ voxels of 0.44 µm at a solid fraction of 0.672. The other values are our choice.
    let energyCell: Generator =
        { Size = { X = 100; Y = 100; Z = 100 }
          VoxelSize = micrometres 0.44
          SolidFraction = 0.672
          Seed = 1
          ParticleRadius = micrometres 5.0
          RadiusSpread = 0.25
          ConnectionProbability = 0.2
          Roughness = 0.08
          MaxDegree = 8
          SmoothingRadius = micrometres 0.5 }

    let internal validate (generator: Generator) : unit =
        Grid.require "electrode.size" "Generating" 60.0 generator.Size
        Electrode.requireVoxelSize generator.VoxelSize
        let voxel = float generator.VoxelSize * 1e6
        Require.between "electrode.solid_fraction" 0.0 1.0 generator.SolidFraction
        Require.positive "electrode.particle_radius_um" (generator.ParticleRadius * 1e6)
        let radius = generator.ParticleRadius / generator.VoxelSize
        if radius < 2.0 - 1e-9 || radius > 1000.0 then
            Require.fail
                "electrode.particle_radius_um"
                $"must be from 2 to 1000 voxels, here {Require.show (2.0 * voxel)} to {Require.show (1000.0 * voxel)} µm. Change it, or voxel_size_um."
        Require.within "electrode.radius_spread" 0.0 0.7 generator.RadiusSpread
        Require.within "electrode.connection_probability" 0.0 1.0 generator.ConnectionProbability
        Require.within "electrode.roughness" 0.0 0.25 generator.Roughness
        Require.within "electrode.max_degree" 4.0 20.0 (float generator.MaxDegree)
        Require.within "electrode.smoothing_radius_um" 0.0 (float generator.ParticleRadius * 1e6) (float generator.SmoothingRadius * 1e6)

/// A system of particles before it is turned into voxels. Lengths are in voxels.
type internal Realisation =
    { Cells: Polytope[]
      Contacts: Contact[]
      Shapes: ParticleShapes
      Particles: Particle[]
      /// The image is cut from a larger box, as from a scan; this is the centre of its first voxel.
      Origin: Point }

/// Tessellation, graph and particles.
module internal Realisation =

    /// How far each particle reaches past a contact, so that the two share voxels.
    [<Literal>]
    let private Overlap = 0.75

    let draw (team: Team) (generator: Generator) (seed: int) : Realisation =
        let radius = generator.ParticleRadius / generator.VoxelSize
        let margin, size = 2.0 * radius, generator.Size
        let box = Point(float size.X, float size.Y, float size.Z) +. Point(margin, margin, margin) *. 2.0
        let core = radius * Math.Cbrt(Packing.Density / max 0.3 generator.SolidFraction)
        let spheres = Packing.adsorb (Streams.create seed Streams.Purpose.Packing 0) box core generator.RadiusSpread
        let cells = Laguerre.tessellate team box spheres
        let random = Streams.create seed Streams.Purpose.Graph 0
        let contacts = ContactGraph.draw random cells (ContactGraph.candidates cells) generator.ConnectionProbability

        let targets = cells |> Array.map (fun _ -> ResizeArray<Point>())
        for contact in contacts do
            for index in [ contact.A; contact.B ] do
                let outward = contact.At -. cells[index].Centroid
                targets[index].Add(contact.At +. outward *. (Overlap / outward.Length))
        let shapes = ParticleShapes(generator.MaxDegree, Math.Clamp(int (1.5 * radius), 2 * generator.MaxDegree, 48))
        let particle (index: int) : Particle =
            let scale = generator.Roughness * Math.Cbrt(generator.SolidFraction * cells[index].Volume * 0.75 / Math.PI)
            let random = Streams.create seed Streams.Purpose.Particle index
            shapes.Draw(random, cells[index].Centroid, scale, targets[index].ToArray())
        { Cells = cells
          Contacts = contacts
          Shapes = shapes
          Particles = team.Map(cells.Length, particle)
          Origin = Point(margin + 0.5, margin + 0.5, margin + 0.5) }

    /// The particle in each voxel, or -1, when each particle has `filling` times its cell's volume.
    let paint (team: Team) (size: Shape) (realisation: Realisation) (filling: float) : int[] =
        let tabulate (index: int) : Point * float[] =
            let particle = realisation.Particles[index]
            let coefficients = ParticleShapes.AtVolume(particle, filling * realisation.Cells[index].Volume)
            particle.Centre, realisation.Shapes.Tabulate coefficients
        Raster.paint team realisation.Shapes size realisation.Origin (team.Map(realisation.Particles.Length, tabulate))
