namespace Multibat.Core

/// A measure that a generator is to meet. If it is out of reach, a binding target is an error, and any other gives a
/// note.
type internal Target = { Value: float; Binding: bool }

/// What the pores of an electrode are to be, beyond its voxels.
type internal PoreTargets =
    {
        /// The share of the electrode that holds electrolyte. An unresolved binder fills the rest of the pores.
        Porosity: Target option
        TransportEfficiency: Target option
    }

    static member None: PoreTargets = { Porosity = None; TransportEfficiency = None }

type internal Recipe =
    {
        Generator: Generator
        Arrangement: Arrangement
        /// In 1/m.
        SurfaceArea: Target option
        Pores: PoreTargets
        /// Whether the targets must leave each of these as it is.
        KeepsRadius: bool
        KeepsAnisotropy: bool
        KeepsNecks: bool
        /// The voxels of the geometry along one of the electrode's; None to choose them from the particles.
        Oversampling: int option
    }

    member this.HasTargets: bool = this.SurfaceArea.IsSome || this.Pores.TransportEfficiency.IsSome

/// A stochastic model of a coated electrode: a generator's particles, densely packed, periodic in x and y, and whole at
/// the collector and the separator. Its geometry does not depend on its voxels. Start from `Coating.ofGenerator`.
[<Sealed>]
type Coating internal (recipe: Recipe) =
    member internal _.Recipe: Recipe = recipe
    member _.Generator: Generator = recipe.Generator

/// <example><code>
/// Coating.ofGenerator Generator.energyCell
/// |> Coating.withSurfaceArea 0.5e6&lt;1/m&gt;
/// |> Workflow.coat Options.defaults
/// </code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Coating =
    let ofGenerator (generator: Generator) : Coating =
        Coating
            { Generator = generator
              Arrangement = { Periodic = true; WholeParticles = true; NarrowNecks = 0.0 }
              SurfaceArea = None
              Pores = PoreTargets.None
              KeepsRadius = false
              KeepsAnisotropy = false
              KeepsNecks = false
              Oversampling = None }

    let private binding (value: float) : Target option = Some { Value = value; Binding = true }

    /// With false, the sides cut through particles, and are closed.
    let withPeriodicSides (periodic: bool) (coating: Coating) : Coating =
        Coating { coating.Recipe with Recipe.Arrangement.Periodic = periodic }

    /// With false, the collector and the separator cut through particles, as the faces of a scan do.
    let withWholeParticles (whole: bool) (coating: Coating) : Coating =
        Coating { coating.Recipe with Recipe.Arrangement.WholeParticles = whole }

    /// Parts a share of the neighbouring particles by slits, so that they touch in narrow necks at most. A target
    /// otherwise chooses that share.
    let withNarrowNecks (share: float) (coating: Coating) : Coating =
        Coating
            { coating.Recipe with
                Recipe.Arrangement.NarrowNecks = share
                KeepsNecks = true }

    /// Meets a surface area for each volume of the electrode, by the particles' radius unless that is kept.
    let withSurfaceArea (area: float<1 / m>) (coating: Coating) : Coating =
        Coating { coating.Recipe with SurfaceArea = binding (float area) }

    /// Meets a transport efficiency, by flattening the particles unless their anisotropy is kept, and then by an
    /// unresolved binder.
    let withTransportEfficiency (efficiency: float) (coating: Coating) : Coating =
        Coating { coating.Recipe with Recipe.Pores.TransportEfficiency = binding efficiency }

    /// Fills the pores with an unresolved binder, until this share of the electrode holds electrolyte.
    let withPorosity (porosity: float) (coating: Coating) : Coating =
        Coating { coating.Recipe with Recipe.Pores.Porosity = binding porosity }

    /// Draws the geometry in voxels so many times finer than the electrode's. By default that follows the particles.
    let withOversampling (times: int) (coating: Coating) : Coating =
        Coating { coating.Recipe with Oversampling = Some times }

    /// Lets no target change the generator's radius.
    let keepingRadius (coating: Coating) : Coating =
        Coating { coating.Recipe with KeepsRadius = true }

    /// Lets no target change the generator's anisotropy.
    let keepingAnisotropy (coating: Coating) : Coating =
        Coating { coating.Recipe with KeepsAnisotropy = true }
