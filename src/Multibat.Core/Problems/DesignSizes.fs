namespace Multibat.Core

/// The sides of cut cells that suit one electrode.
type internal CellSides =
    {
        /// The one that its geometry alone asks for.
        Usual: float<m>
        /// The least that is of any use.
        Least: float<m>
        /// That of one of its voxels.
        Voxel: float<m>
    }

/// What the choice of a grid needs to know of designed electrodes. No structure is drawn for it, but a scan is read.
module internal DesignSizes =
    /// A porous electrode is refined to at most so many times its usual intervals.
    let private mostPorousRefinement = 20.0

    let private outlineOfStructure (isPorous: bool) (structure: Microstructure) : Outline =
        let bare =
            match structure.Source with
            | VoxelSource.Generated(generator, recipe, additives) -> Outline.ofGenerator generator recipe additives
            | VoxelSource.Scanned scan -> scan.Sizes.Outline
        let filled = Outline.withPores (isPorous || bare.IsPorous) structure.Pores bare
        if structure.Plating.IsSome then Outline.plated filled else filled

    let outline (design: ElectrodeDesign) : Outline =
        Fabrication.validate design
        match design.Model with
        | ElectrodeModel.Resolved structure -> outlineOfStructure false structure
        | ElectrodeModel.Homogenised structure -> outlineOfStructure true structure
        | ElectrodeModel.Porous values ->
            Fabrication.layerOf values
            |> Outline.ofLayer values.Generator.Size values.Generator.VoxelSize (values.Additives |> Array.map _.Name)

    /// The side of a design's voxels, unless a file would have to be read for it.
    let statedVoxel (design: ElectrodeDesign) : float<m> option =
        match design.Model with
        | ElectrodeModel.Porous values -> Some values.Generator.VoxelSize
        | ElectrodeModel.Resolved structure
        | ElectrodeModel.Homogenised structure ->
            match structure.Source with
            | VoxelSource.Generated(generator, _, _) -> Some generator.VoxelSize
            | VoxelSource.Scanned scan -> scan.Held |> Option.map _.VoxelSize

    /// The sides for resolving a structure, and its thickness.
    let private resolvedSides (source: VoxelSource) : CellSides * float<m> =
        match source with
        | VoxelSource.Scanned scan ->
            { Usual = scan.Sizes.Cell
              Least = scan.Sizes.FinestVoxel
              Voxel = scan.Sizes.Voxel },
            scan.Sizes.Outline.Thickness * 1.0<m>
        | VoxelSource.Generated(generator, recipe, _) ->
            let thickness = float generator.Size.Z * generator.VoxelSize
            let least = generator.VoxelSize / float (recipe |> Option.fold (fun _ own -> Targets.fineness own) 1)
            let radius = recipe |> Option.fold (fun _ own -> Targets.radius own) generator.ParticleRadius
            { Usual = Resolution.choose radius thickness least
              Least = least
              Voxel = generator.VoxelSize },
            thickness

    let cellSides (design: ElectrodeDesign) : CellSides =
        Fabrication.validate design
        let ofPorous (voxel: float<m>) (thickness: float<m>) : CellSides =
            let usual = Resolution.choosePorous thickness
            { Usual = usual; Least = usual / mostPorousRefinement; Voxel = voxel }
        match design.Model with
        | ElectrodeModel.Porous values -> ofPorous values.Generator.VoxelSize values.Thickness
        | ElectrodeModel.Resolved structure
        | ElectrodeModel.Homogenised structure ->
            let sides, thickness = resolvedSides structure.Source
            if design.IsPorous then ofPorous sides.Voxel thickness else sides

    /// The sides of the electrodes that decide a cell's grid: the resolved ones, if it has any.
    let deciding (designs: ElectrodeDesign[]) : CellSides[] =
        [| for side, design in Array.indexed designs do
               if not design.IsPorous || designs |> Array.forall _.IsPorous then
                   Fabrication.onSide side (fun () -> cellSides design) |]

    /// The side of a cell's cut cells that the geometry alone asks for.
    let sideByGeometry (designs: ElectrodeDesign[]) : float<m> =
        let sides = deciding designs
        max (sides |> Array.map _.Usual |> Array.min) (sides |> Array.map _.Least |> Array.max)
