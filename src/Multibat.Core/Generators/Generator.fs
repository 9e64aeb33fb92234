namespace Multibat.Core

/// The two stochastic models of section 2.1 of the paper.
type GeneratorKind =
    /// A particle in every cell of the tessellation, for high solid fractions.
    | EnergyCell = 0
    /// Some cells stay empty, for low solid fractions.
    | PowerCell = 1

/// A stochastic model of an electrode. Start from `Generator.energyCell` or `Generator.powerCell`.
type Generator =
    {
        Kind: GeneratorKind
        /// In voxels.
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
        SmoothingRadius: float<m>
        /// A particle's extent in the plane over its extent along z.
        Anisotropy: float
        /// Power cells: the share of a filled cell that its particle is meant to take.
        CellFilling: float
        /// Power cells: the solid fraction at the separator less that at the collector.
        Gradient: float
    }

/// The default generators.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Generator =

    /// The paper's anode: 100³ voxels of 0.44 µm at a solid fraction of 0.672. The other values are our choice.
    let energyCell: Generator =
        { Kind = GeneratorKind.EnergyCell
          Size = { X = 100; Y = 100; Z = 100 }
          VoxelSize = micrometres 0.44
          SolidFraction = 0.672
          Seed = 1
          ParticleRadius = micrometres 5.0
          RadiusSpread = 0.25
          ConnectionProbability = 0.2
          Roughness = 0.08
          MaxDegree = 8
          SmoothingRadius = micrometres 0.5
          Anisotropy = 1.0
          CellFilling = 0.7
          Gradient = 0.0 }

    /// A looser electrode of smaller, flattened particles. All values are our choice.
    let powerCell: Generator =
        { energyCell with
            Kind = GeneratorKind.PowerCell
            SolidFraction = 0.45
            ParticleRadius = micrometres 4.0
            Anisotropy = 1.5 }

    /// The memory that generating a structure is taken to need, in bytes per voxel.
    let internal bytesPerVoxel = 60.0

    let internal validate (generator: Generator) : unit =
        Grid.require "electrode.size" "Generating" bytesPerVoxel generator.Size
        Electrode.requireVoxelSize generator.VoxelSize
        let voxel = float generator.VoxelSize * 1e6
        Require.between "electrode.solid_fraction" 0.0 1.0 generator.SolidFraction
        Require.positive "electrode.particle_radius_um" (generator.ParticleRadius * 1e6)
        let radius = generator.ParticleRadius / generator.VoxelSize
        if radius < 2.0 - 1e-9 || radius > 1000.0 then
            Require.fail
                "electrode.particle_radius_um"
                $"must be from 2 to 1000 voxels, here {Require.show (2.0 * voxel)} to \
                  {Require.show (1000.0 * voxel)} µm. Change it, or voxel_size_um."
        Require.within "electrode.radius_spread" 0.0 0.7 generator.RadiusSpread
        Require.within "electrode.connection_probability" 0.0 1.0 generator.ConnectionProbability
        Require.within "electrode.roughness" 0.0 0.25 generator.Roughness
        Require.within "electrode.anisotropy" 0.25 4.0 generator.Anisotropy
        Require.within "electrode.cell_filling" 0.4 1.0 generator.CellFilling
        let steepest =
            if generator.Kind = GeneratorKind.PowerCell then
                1.5 * min generator.SolidFraction (1.0 - generator.SolidFraction)
            else
                0.0
        Require.within "electrode.solid_fraction_gradient" (0.0 - steepest) steepest generator.Gradient
        Require.within "electrode.max_degree" 4.0 20.0 (float generator.MaxDegree)
        Require.within
            "electrode.smoothing_radius_um"
            0.0
            (float generator.ParticleRadius * 1e6)
            (float generator.SmoothingRadius * 1e6)
