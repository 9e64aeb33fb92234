namespace Multibat.Core

/// Voxels that exist already: in a file, or in memory.
[<Sealed>]
type internal Scan(load: (Diagnostic -> unit) -> Electrode, held: Electrode option) =
    let sizes =
        lazy
            (let image = load ignore
             {| Voxel = image.VoxelSize
                FinestVoxel = image.Geometry.VoxelSize
                Cell = if image.IsPorous then 0.0<m> else Resolution.chooseFor image
                Outline = Outline.ofElectrode image |})

    new(electrode: Electrode) = Scan((fun _ -> electrode), Some electrode)

    /// Reads them, and tells what it assumed.
    member _.Load(note: Diagnostic -> unit) : Electrode = load note

    /// The voxels, if they are in memory.
    member _.Held: Electrode option = held

    /// What the choice of a grid needs, for which the voxels are read once. `Cell` is the side that their geometry asks
    /// for.
    member _.Sizes: {| Voxel: float<m>; FinestVoxel: float<m>; Cell: float<m>; Outline: Outline |} = sizes.Value

/// Where a microstructure's voxels come from.
[<RequireQualifiedAccess>]
type internal VoxelSource =
    /// A coating, or without a recipe the paper's structure, with further materials in its pores.
    | Generated of Generator * Recipe option * Additive[]
    | Scanned of Scan

/// How the voxels of an electrode are made.
type internal Microstructure = { Source: VoxelSource; Pores: PoreTargets; Plating: Plating option }

/// The values of a porous electrode that needs no structure.
[<RequireQualifiedAccess>]
type internal PorousValues =
    {
        /// It gives the solid fraction, the particles' radius, and the voxels that hold the electrode's fields.
        Generator: Generator
        Thickness: float<m>
        Porosity: float
        TransportEfficiency: float
        /// The solid's effective conductivity over its own. None for Bruggeman's law.
        SolidEfficiency: float option
        /// In 1/m. It sets the first material's radius, in place of the generator's.
        SurfaceArea: float option
        Additives: Additive[]
    }

/// How an electrode is modelled.
[<RequireQualifiedAccess>]
type internal ElectrodeModel =
    /// Its particles and pores are resolved in three dimensions.
    | Resolved of Microstructure
    /// It is porous, with values that are measured from a microstructure.
    | Homogenised of Microstructure
    /// It is porous, with values that are stated.
    | Porous of PorousValues

/// Says how to make one electrode of a `Problem`, and whether it is resolved or porous. It is immutable, and nothing is
/// drawn until the problem is run.
[<Sealed>]
type ElectrodeDesign internal (model: ElectrodeModel) =
    member internal _.Model: ElectrodeModel = model

    /// Whether it is the Doyle-Fuller-Newman electrode, which resolves no particles.
    member _.IsPorous: bool =
        match model with
        | ElectrodeModel.Resolved { Source = VoxelSource.Scanned scan } -> scan.Held |> Option.exists _.IsPorous
        | ElectrodeModel.Resolved _ -> false
        | _ -> true

/// Makes and changes the designs of electrodes.
/// <example><code>
/// Coating.ofGenerator Generator.energyCell
/// |> ElectrodeDesign.ofCoating
/// |> ElectrodeDesign.withAdditive "silicon" 0.05 (micrometres 1.5)
/// </code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module ElectrodeDesign =

    let private resolved (source: VoxelSource) (pores: PoreTargets) : ElectrodeDesign =
        ElectrodeDesign(ElectrodeModel.Resolved { Source = source; Pores = pores; Plating = None })

    /// The paper's structure, whose sides are closed and cut through its particles.
    let ofGenerator (generator: Generator) : ElectrodeDesign =
        resolved (VoxelSource.Generated(generator, None, [||])) PoreTargets.None

    /// A coating, as a case of edition 2 generates it.
    let ofCoating (coating: Coating) : ElectrodeDesign =
        resolved (VoxelSource.Generated(coating.Generator, Some coating.Recipe, [||])) coating.Recipe.Pores

    /// An electrode that exists, such as a scan.
    let ofElectrode (electrode: Electrode) : ElectrodeDesign =
        resolved (VoxelSource.Scanned(Scan electrode)) PoreTargets.None

    /// A porous electrode with a generator's thickness, solid fraction and particle radius. No structure is drawn.
    let porous (generator: Generator) (porosity: float) (transportEfficiency: float) : ElectrodeDesign =
        ElectrodeDesign(
            ElectrodeModel.Porous
                { Generator = generator
                  Thickness =
                    micrometres (System.Math.Round(float generator.Size.Z * float generator.VoxelSize * 1e6, 12))
                  Porosity = porosity
                  TransportEfficiency = transportEfficiency
                  SolidEfficiency = None
                  SurfaceArea = None
                  Additives = [||] }
        )

    /// The porous electrode whose values are measured from a design's structure.
    let homogenised (design: ElectrodeDesign) : ElectrodeDesign =
        match design.Model with
        | ElectrodeModel.Resolved structure -> ElectrodeDesign(ElectrodeModel.Homogenised structure)
        | _ -> design

    let private change
        (ofStructure: Microstructure -> Microstructure)
        (ofValues: PorousValues -> PorousValues)
        (design: ElectrodeDesign)
        : ElectrodeDesign =
        ElectrodeDesign(
            match design.Model with
            | ElectrodeModel.Resolved structure -> ElectrodeModel.Resolved(ofStructure structure)
            | ElectrodeModel.Homogenised structure -> ElectrodeModel.Homogenised(ofStructure structure)
            | ElectrodeModel.Porous values -> ElectrodeModel.Porous(ofValues values)
        )

    let private onlyPorous (key: string) (remedy: string) (_: Microstructure) : Microstructure =
        Require.fail $"electrode.{key}" $"can be stated only for ElectrodeDesign.porous. {remedy}"

    /// A porous electrode with a thickness that need not be whole voxels.
    let withThickness (thickness: float<m>) (design: ElectrodeDesign) : ElectrodeDesign =
        design
        |> change (onlyPorous "thickness_um" "Change the generator's size.") (fun own ->
            { own with Thickness = thickness })

    /// A porous electrode with a surface area for each of its volume, which then sets the particles' radius.
    let withSurfaceArea (area: float<1 / m>) (design: ElectrodeDesign) : ElectrodeDesign =
        design
        |> change (onlyPorous "surface_area_per_um" "Use Coating.withSurfaceArea.") (fun own ->
            { own with SurfaceArea = Some(float area) })

    /// A porous electrode whose solid conducts with this share of its own conductivity, in place of Bruggeman's.
    let withSolidEfficiency (efficiency: float) (design: ElectrodeDesign) : ElectrodeDesign =
        design
        |> change (onlyPorous "solid_efficiency" "A structure has its own.") (fun own ->
            { own with SolidEfficiency = Some efficiency })

    let private withPores (pores: PoreTargets) (structure: Microstructure) : Microstructure =
        match structure.Source with
        | VoxelSource.Generated(generator, Some recipe, additives) ->
            { structure with
                Source = VoxelSource.Generated(generator, Some { recipe with Pores = pores }, additives)
                Pores = pores }
        | _ -> { structure with Pores = pores }

    /// Sets the share of the electrode that holds electrolyte. In a structure, an unresolved binder fills the rest of
    /// the pores.
    let withPorosity (porosity: float) (design: ElectrodeDesign) : ElectrodeDesign =
        let target = Some { Value = porosity; Binding = true }
        design
        |> change (fun own -> withPores { own.Pores with Porosity = target } own) (fun own ->
            { own with Porosity = porosity })

    /// Sets the effective transport through the pores over the free electrolyte's. In a structure an unresolved binder
    /// meets it, after a coating has flattened its particles.
    let withTransportEfficiency (efficiency: float) (design: ElectrodeDesign) : ElectrodeDesign =
        let target = Some { Value = efficiency; Binding = true }
        design
        |> change (fun own -> withPores { own.Pores with TransportEfficiency = target } own) (fun own ->
            { own with TransportEfficiency = efficiency })

    /// Adds spheres of a further material, with their share of all active volume. `Problem.withMaterial` gives its
    /// properties.
    let withAdditive (name: string) (share: float) (radius: float<m>) (design: ElectrodeDesign) : ElectrodeDesign =
        let added (known: Additive[]) : Additive[] =
            Array.append known [| { Name = name; Share = share; Radius = float radius } |]
            |> Array.sortBy _.Name
        let ofStructure (structure: Microstructure) : Microstructure =
            match structure.Source with
            | VoxelSource.Generated(generator, recipe, additives) ->
                { structure with
                    Source = VoxelSource.Generated(generator, recipe, added additives) }
            | VoxelSource.Scanned _ ->
                Require.fail "electrode.blend" "cannot add spheres to given voxels. Use Electrode.withMaterial."
        design |> change ofStructure (fun own -> { own with Additives = added own.Additives })

    /// Puts plated lithium on a resolved electrode.
    let withPlating (plating: Plating) (design: ElectrodeDesign) : ElectrodeDesign =
        match design.Model with
        | ElectrodeModel.Resolved structure when not design.IsPorous ->
            ElectrodeDesign(ElectrodeModel.Resolved { structure with Plating = Some plating })
        | _ ->
            Require.fail
                "electrode.plating"
                "puts plated voxels on a structure, and a porous electrode has none. Remove it, and set \
                 cell.surface_plating."
