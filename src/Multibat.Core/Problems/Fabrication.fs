/// Checks the design of one electrode, and makes it.
module internal Multibat.Core.Fabrication

/// A porosity and a solid fraction may add up to this, as files round them.
let mostFilled = 1.005

/// Does some work on the electrode of a side. The checks name each key as the working electrode's, so for the counter
/// electrode this renames them.
let onSide (side: int) (work: unit -> 'T) : 'T =
    try
        work ()
    with :? InputException as error when side = 1 && error.Key.StartsWith "electrode" ->
        raise (InputException("counter_" + error.Message, "counter_" + error.Key))

/// The layer of a porous electrode that is stated.
let layerOf (values: PorousValues) : PorousLayer =
    let solid, radius = values.Generator.SolidFraction, float values.Generator.ParticleRadius
    Require.between "electrode.solid_fraction" 0.0 1.0 solid
    Require.within "electrode.porosity" 1e-4 (mostFilled - solid) values.Porosity
    Require.within "electrode.transport_efficiency" 1e-4 1.0 values.TransportEfficiency
    Require.within "electrode.solid_efficiency" 1e-9 1.0 (defaultArg values.SolidEfficiency 1.0)
    Require.within "electrode.thickness_um" 1e-2 1e5 (float values.Thickness * 1e6)
    Require.within "electrode.surface_area_per_um" 1e-6 1e4 (defaultArg values.SurfaceArea 1e6 * 1e-6)
    Require.within "electrode.particle_radius_um" 1e-4 1e4 (radius * 1e6)
    Blending.validate values.Additives
    let first = solid * (1.0 - (values.Additives |> Array.sumBy _.Share))
    let radiusFor (area: float) : float =
        3.0 * first / Blending.firstArea values.Additives solid area
    { Thickness = float values.Thickness
      Porosity = values.Porosity
      TransportEfficiency = values.TransportEfficiency
      SolidEfficiency = defaultArg values.SolidEfficiency ((1.0 - values.Porosity) ** 1.5)
      Particles =
        [| { Fraction = first
             Radius = values.SurfaceArea |> Option.fold (fun _ area -> radiusFor area) radius }
           for own in values.Additives do
               { Fraction = solid * own.Share; Radius = own.Radius } |] }

/// Checks what can be checked without drawing or reading anything.
let validate (design: ElectrodeDesign) : unit =
    match design.Model with
    | ElectrodeModel.Porous values ->
        layerOf values |> ignore
        Electrode.requireVoxelSize values.Generator.VoxelSize
        Grid.require "electrode.size" "Holding" 1.0 values.Generator.Size
    | ElectrodeModel.Resolved structure
    | ElectrodeModel.Homogenised structure ->
        Filling.validate structure.Pores
        match structure.Source with
        | VoxelSource.Generated(generator, recipe, additives) ->
            Blending.validate additives
            match recipe with
            | Some own -> Targets.validate own
            | None -> Generator.validate generator
            structure.Plating |> Option.iter (fun plating -> Plating.validate plating generator.VoxelSize)
        | VoxelSource.Scanned _ -> ()

let private drawStructure
    (workers: Workers)
    (note: Diagnostic -> unit, ofImage: Diagnostic -> unit)
    (structure: Microstructure)
    : Electrode =
    let filled (electrode: Electrode) : Electrode =
        if structure.Pores = PoreTargets.None then
            electrode
        else
            Filling.apply workers note structure.Pores electrode
    let bare =
        match structure.Source with
        | VoxelSource.Scanned scan -> filled (scan.Load ofImage)
        | VoxelSource.Generated(generator, None, [||]) -> filled (Structure.generate workers generator)
        | VoxelSource.Generated(_, Some recipe, [||]) -> Targets.generate workers note recipe
        | VoxelSource.Generated(generator, recipe, additives) ->
            Targets.blend workers note (recipe, generator, structure.Pores) additives
    structure.Plating
    |> Option.fold (fun electrode plating -> Plating.apply workers plating electrode) bare

/// The notes on an electrode start with its table's name, which is the working electrode's until this renames it.
let private named (side: int) (note: Diagnostic -> unit) (diagnostic: Diagnostic) : unit =
    note (
        if side = 1 then
            diagnostic.WithText("counter_" + diagnostic.Text)
        else
            diagnostic
    )

/// A side's voxels, also of an electrode that is then taken as porous.
let draw (workers: Workers) (note: Diagnostic -> unit) (side: int) (design: ElectrodeDesign) : Electrode =
    onSide side (fun () ->
        match design.Model with
        | ElectrodeModel.Resolved structure
        | ElectrodeModel.Homogenised structure -> drawStructure workers (named side note, note) structure
        | ElectrodeModel.Porous _ ->
            Require.fail "electrode.model" "is porous, and has no voxels. Set it to \"resolved\".")

/// A side's electrode as it is simulated. `binder` gives the pores of any binder voxels.
let make
    (workers: Workers)
    (note: Diagnostic -> unit)
    (binder: Pores)
    (side: int)
    (design: ElectrodeDesign)
    : Electrode =
    let described (kind: DiagnosticKind, how: string) (electrode: Electrode) : Electrode =
        named
            side
            note
            (kind.Say $"electrode: porous, {how}{Homogenisation.describe electrode.Composition.Porous.Value}.")
        electrode
    onSide side (fun () ->
        match design.Model with
        | ElectrodeModel.Resolved _ when design.IsPorous ->
            draw workers note side design |> described (Codes.porousAsStated, "")
        | ElectrodeModel.Resolved _ -> draw workers note side design
        | ElectrodeModel.Homogenised _ ->
            draw workers note side design
            |> Homogenisation.apply workers (binder.Porosity, binder.TransportEfficiency)
            |> described (Codes.porousAsMeasured, "as measured from its structure: ")
        | ElectrodeModel.Porous values ->
            layerOf values
            |> Electrode.porous values.Generator.Size values.Generator.VoxelSize (values.Additives |> Array.map _.Name)
            |> described (Codes.porousAsStated, ""))
