/// The table of a cell's parameters. Case files, checks, reduction ranges and docs/parameters.md all come from it.
module internal Multibat.Core.Parameters

open Multibat.Core.Parameter
open Multibat.Core.ActiveParameters

[<Literal>]
let SeparatorKey = "cell.separator_um"

[<Literal>]
let FoilKey = "cell.foil_um"

[<Literal>]
let CollectorKey = "cell.collector_um"

[<Literal>]
let StoichiometryKey = "cell.initial_stoichiometry"

[<Literal>]
let CounterStoichiometryKey = "cell.counter_initial_stoichiometry"

[<Literal>]
let BinderEfficiencyKey = "materials.binder.transport_efficiency"

/// By side: the table of its first active material.
let activeTables: string[] = [| "materials.active"; "materials.counter_active" |]

/// The key of the conductivity of a side's first active material.
let conductivityKey (side: int) : string = $"{activeTables[side]}.conductivity"

/// The same for a further material.
let blendConductivityKey (name: string) : string = $"{tableOf name}.conductivity"

/// The same for a side's binder.
let binderKey (side: int) : string =
    if side = 0 then
        "materials.binder.conductivity"
    else
        "materials.binder.counter_conductivity"

/// The keys of a half cell that follow from other values or from its electrode, unless they are stated.
let following: string list = [ SeparatorKey; FoilKey; CollectorKey; BinderEfficiencyKey; binderKey 0 ]

/// The transport efficiency of a porous medium by Bruggeman's law.
let bruggeman (porosity: float) : float = max 0.0 porosity ** 1.5

let private cell: Lens<Cell> = _.Cell, (fun value model -> model.WithCell value)
let private materials: Lens<Materials> = inside cell _.Materials (fun value own -> { own with Materials = value })

let private counter: Lens<CounterElectrode> =
    inside cell _.Counter.Value (fun value own -> { own with Counter = Some value })

let private isFullCell (cell: Cell) : bool = cell.Counter.IsSome

let private electrolyte: Parameter list =
    let table = "materials.electrolyte"
    let liquid = inside materials _.Electrolyte (fun value own -> { own with Electrolyte = value })
    let concentration (cell: Cell) : float * float =
        let initial = float cell.Materials.Electrolyte.InitialConcentration
        initial, 2.0 * initial
    [ number
          ($"{table}.initial_concentration", "mol/m³", "Of the salt")
          (1.0, 2e4)
          (inside liquid _.InitialConcentration (fun value own -> { own with InitialConcentration = value }))
      curve
          ($"{table}.diffusivity", "m²/s", "Over the concentration x in mol/m³")
          diffusivities
          (inside liquid _.Diffusivity (fun value own -> { own with Diffusivity = value }))
      |> over concentration
      curve
          ($"{table}.conductivity", "S/m", "Over the concentration x in mol/m³")
          conductivities
          (inside liquid _.Conductivity (fun value own -> { own with Conductivity = value }))
      |> over concentration
      number
          ($"{table}.transference_number", "", "t₊, which may depend on x")
          (-1.0, 1.0)
          (inside liquid _.TransferenceNumber (fun value own -> { own with TransferenceNumber = value }))
      |> over concentration
      |> orCurve true
      number
          ($"{table}.thermodynamic_factor", "", "χ, in Newman's convention, which may depend on x")
          (0.0, 100.0)
          (inside liquid _.ThermodynamicFactor (fun value own -> { own with ThermodynamicFactor = value }))
      |> over concentration
      |> orCurve true
      number
          ($"{table}.diffusivity_activation_energy", "J/mol", "For Arrhenius's law")
          energies
          (inside liquid _.DiffusivityActivationEnergy (fun value own ->
              { own with DiffusivityActivationEnergy = value }))
      number
          ($"{table}.conductivity_activation_energy", "J/mol", "For Arrhenius's law")
          energies
          (inside liquid _.ConductivityActivationEnergy (fun value own ->
              { own with ConductivityActivationEnergy = value }))
      number
          ($"{table}.reference_temperature_K", "K", "Where the values hold as given")
          temperatures
          (inside liquid _.ReferenceTemperature (fun value own -> { own with ReferenceTemperature = value })) ]

let private lithium: Parameter list =
    let table, metal = "materials.lithium", inside materials _.Lithium (fun value own -> { own with Lithium = value })
    [ number
          ($"{table}.conductivity", "S/m", "Of the foil and of plated voxels")
          conductivities
          (inside metal _.Conductivity (fun value own -> { own with Conductivity = value }))
      number
          ($"{table}.molar_volume", "m³/mol", "Of the metal")
          (1e-7, 1e-2)
          (inside metal _.MolarVolume (fun value own -> { own with MolarVolume = value }))
      number
          ($"{table}.vanishing_thickness", "m", "The deposit at which stripping has slowed to half")
          (1e-13, 1e-6)
          (inside metal _.VanishingThickness (fun value own -> { own with VanishingThickness = value }))
      number
          ($"{table}.foil_exchange_current", "A/m²", "i₀ of the foil")
          (1e-6, 1e9)
          (inside metal _.FoilExchangeCurrent (fun value own -> { own with FoilExchangeCurrent = value }))
      |> orCurve false
      number
          ($"{table}.plating_rate_constant", "", "k_p in the exchange current k_p √c_e")
          (1e-12, 1e6)
          (inside metal _.PlatingRateConstant (fun value own -> { own with PlatingRateConstant = value }))
      |> orCurve false
      number
          ($"{table}.plating_rate_constant_activation_energy", "J/mol", "For Arrhenius's law")
          energies
          (inside metal _.PlatingRateConstantActivationEnergy (fun value own ->
              { own with PlatingRateConstantActivationEnergy = value }))
      number
          ($"{table}.reference_temperature_K", "K", "Where the values hold as given")
          temperatures
          (inside metal _.ReferenceTemperature (fun value own -> { own with ReferenceTemperature = value }))
      yield! transfer table
      extra
          ($"{table}.reversibility", "", "The share of a deposit that can strip; the rest is dead")
          (0.0, 1.0)
          (fun _ -> 1.0)
      |> optional
      extra
          ($"{table}.nucleation_overpotential_V", "V", "A bare surface plates only this far below 0 V")
          (0.0, 1.0)
          (fun _ -> 0.0)
      |> optional ]

let private passive: Parameter list =
    let separator = inside materials _.Separator (fun value own -> { own with Separator = value })
    let binder = inside materials _.Binder (fun value own -> { own with Binder = value })
    [ number
          ("materials.separator.porosity", "", "The share of its volume that holds electrolyte")
          (1e-6, 1.0)
          (inside separator _.Porosity (fun value own -> { own with Porosity = value }))
      |> role Structure
      number
          ("materials.separator.transport_efficiency", "", "Its transport over the free electrolyte's")
          (1e-6, 1.0)
          (inside separator _.TransportEfficiency (fun value own -> { own with TransportEfficiency = value }))
      number
          ("materials.binder.porosity", "", "Above 0 it conducts ions, and particles under it react")
          (0.0, 1.0)
          (inside binder _.Porosity (fun value own -> { own with Porosity = value }))
      |> role Structure
      number
          (BinderEfficiencyKey, "", "In a case file, porosity^1.5 by default")
          (0.0, 1.0)
          (inside binder _.TransportEfficiency (fun value own -> { own with TransportEfficiency = value }))
      |> also (fun key cell ->
          let pores = cell.Materials.Binder
          Require.within key (min pores.Porosity 1e-6) 1.0 pores.TransportEfficiency)
      number
          (binderKey 0, "S/m", "Electronic")
          conductivities
          (inside materials _.BinderConductivity (fun value own -> { own with BinderConductivity = value }))
      extra (binderKey 1, "S/m", "In the counter electrode; by default the same") conductivities (fun cell ->
          float cell.Materials.BinderConductivity)
      |> only isFullCell
      number
          ("materials.collector.conductivity", "S/m", "Of both collectors")
          conductivities
          (inside materials _.CollectorConductivity (fun value own -> { own with CollectorConductivity = value })) ]

let private layer (key: string, meaning: string) (get: Cell -> float<m>) (set: float<m> -> Cell -> Cell) : Parameter =
    let requireVoxel (key: string) (cell: Cell) : unit =
        let thickness, voxel = float (get cell) * 1e6, float cell.Electrode.VoxelSize * 1e6
        Require.positive key thickness
        if Cell.layers cell (get cell) < 1 then
            Require.fail
                key
                $"of {Require.show thickness} µm rounds to no voxel. Make it at least {Require.show voxel} µm."
    number (key, "µm", meaning) (0.0, infinity) (inside cell (fun own -> float (get own) * 1e6) (micrometres >> set))
    |> also requireVoxel
    |> role Structure

/// Those whose defaults in a case follow from other values.
let private stack: Parameter list =
    let voxelSize: Lens<float> =
        (fun model -> float model.Cell.Electrode.VoxelSize * 1e6),
        (fun _ _ -> Require.fail "electrode.voxel_size_um" "belongs to the electrode. Make another electrode.")
    [ number ("electrode.voxel_size_um", "µm", "The edge of a voxel") (1e-4, 1e4) voxelSize
      |> role Structure
      layer (SeparatorKey, "Its thickness; at least a voxel") _.SeparatorThickness (fun value own ->
          { own with SeparatorThickness = value })
      layer (FoilKey, "The thickness of a half cell's lithium; at least a voxel") _.FoilThickness (fun value own ->
          { own with FoilThickness = value })
      |> only (isFullCell >> not)
      layer (CollectorKey, "The thickness of each; at least a voxel") _.CollectorThickness (fun value own ->
          { own with CollectorThickness = value })
      number
          (StoichiometryKey, "", "Of the working electrode")
          (0.0, 1.0)
          (inside cell _.InitialStoichiometry (fun value own -> { own with InitialStoichiometry = value }))
      |> also (fun key cell -> Require.between key 0.0 1.0 cell.InitialStoichiometry)
      number
          (CounterStoichiometryKey, "", "In a case file, by default at the same state of charge")
          (0.0, 1.0)
          (inside counter _.InitialStoichiometry (fun value own -> { own with InitialStoichiometry = value }))
      |> also (fun key cell -> Require.between key 0.0 1.0 cell.Counter.Value.InitialStoichiometry)
      |> only isFullCell ]

let private requireOrdered (key: string) (cell: Cell) : unit =
    if cell.MaxVoltage <= cell.MinVoltage then
        Require.fail
            key
            $"must lie above cell.min_voltage_V, which is {Require.show (float cell.MinVoltage)}. Are they swapped?"

[<Literal>]
let SchemeKey = "solver.scheme"

/// The name of the scheme that is not the paper's.
[<Literal>]
let CutCells = "cut-cell"

[<Literal>]
let CellSizeKey = "solver.cell_size_um"

[<Literal>]
let OuterShellKey = "solver.outer_shell_um"

[<Literal>]
let PlatedPieceKey = "solver.plated_piece_um"

[<Literal>]
let PorousIntervalsKey = "solver.porous_intervals"

[<Literal>]
let ParticleIntervalsKey = "solver.particle_intervals"

/// Fewer intervals hold no curved profile.
[<Literal>]
let FewestIntervals = 2.0

/// More intervals gain nothing beside the time steps' error.
[<Literal>]
let MostIntervals = 1000.0

let private intervals (key: string) (meaning: string) : Parameter =
    extra (key, "", meaning) (0.0, MostIntervals) (fun _ -> 0.0)
    |> alsoOfModel (fun _ model ->
        let count = defaultArg (model.Extras.TryFind key) 0.0
        if count <> 0.0 && (count < FewestIntervals || count <> round count) then
            Require.fail key $"must be a whole number of at least {FewestIntervals}, but is {Require.show count}.")
    |> optional

/// How the equations are discretised.
let scheme: Parameter list =
    [ extraChoice (SchemeKey, "The paper's voxels, or cut cells, which edition 2 takes") [| "voxel"; CutCells |]
      extra (CellSizeKey, "µm", "The side of a cut cell; 0 to choose the grid") (0.0, 1e6) (fun _ -> 0.0)
      extra
          (OuterShellKey, "µm", "The most that a resolved particle's outer shell is thick; 0 to follow the cells")
          (0.0, 1e6)
          (fun _ -> 0.0)
      |> optional
      extra
          (PlatedPieceKey, "µm", "The side of the pieces that plated voxels strip in; 0 to follow the cells")
          (0.0, 1e6)
          (fun _ -> 0.0)
      |> optional
      intervals PorousIntervalsKey "Through a porous electrode; 0 to follow the cells"
      intervals ParticleIntervalsKey "Along the radius of a porous electrode's particles; 0 to follow the cells" ]
    |> List.map (role Structure)

[<Literal>]
let AreaKey = "cell.area_m2"

[<Literal>]
let CapacityKey = "cell.capacity_Ah"

[<Literal>]
let MarginKey = "cell.profile_margin_V"

/// The cell that amperes, watts, ohms, ampere-hours and C refer to. One of the two gives the other.
let realCell: Parameter list =
    [ extra (AreaKey, "m²", "The real cell's electrode area, over all its layers; 0 for none") (0.0, 1e6) (fun _ -> 0.0)
      extra (CapacityKey, "Ah", "The real cell's capacity, which 1C passes in an hour; 0 for none") (0.0, 1e9) (fun _ ->
          0.0)
      extra
          (MarginKey, "V", "How far a followed profile may take the voltage beyond the cell's bounds")
          (0.0, 20.0)
          (fun _ -> 0.0) ]
    |> List.map (role Free)

let conditions: Parameter list =
    [ number
          ("cell.temperature_K", "K", "Of the whole cell")
          temperatures
          (inside cell _.Temperature (fun value own -> { own with Temperature = value }))
      flag
          ("cell.surface_plating", "Whether lithium may plate on the bare negative electrode")
          (inside cell _.SurfacePlating (fun value own -> { own with SurfacePlating = value }))
      |> role Free
      flag
          ("solver.accurate_surfaces", "Corrects areas for the staircase, and extrapolates to the surface")
          (inside cell _.AccurateSurfaces (fun value own -> { own with AccurateSurfaces = value }))
      |> role Structure
      number
          ("cell.min_voltage_V", "V", "A run stops when the voltage falls to this")
          (-20.0, 20.0)
          (inside cell _.MinVoltage (fun value own -> { own with MinVoltage = value }))
      |> role Free
      number
          ("cell.max_voltage_V", "V", "A run stops when the voltage rises to this")
          (-20.0, 20.0)
          (inside cell _.MaxVoltage (fun value own -> { own with MaxVoltage = value }))
      |> also requireOrdered
      |> role Free ]

let ofMaterials: Parameter list =
    rows
        "materials.active"
        _.InitialStoichiometry
        (inside materials _.Active (fun value own -> { own with Active = value }))
    @ (inside counter _.Material (fun value own -> { own with Material = value })
       |> rows "materials.counter_active" _.Counter.Value.InitialStoichiometry
       |> List.map (only isFullCell))
    @ electrolyte
    @ lithium
    @ passive
    @ SeiParameters.rows

let ofReaction (reaction: SideReaction) : Parameter list =
    let isIt (other: SideReaction) : bool = other.Name = reaction.Name
    let replace (parts: SideReactionParts) (model: CellModel) : CellModel =
        model.WithReactions [ for other in model.SideReactions -> if isIt other then SideReaction parts else other ]
    let parts: Lens<SideReactionParts> = (fun model -> (List.find isIt model.SideReactions).Parts), replace
    [ for place, (name, _) in List.indexed reaction.Parts.Parameters ->
          inside parts (fun own -> snd own.Parameters[place]) (fun value own ->
              { own with Parameters = List.updateAt place (name, value) own.Parameters })
          |> number ($"reactions.{reaction.Name}.{name}", "", "") (-1e300, 1e300) ]

/// All but those of side reactions and further materials.
let table: Parameter list = stack @ scheme @ realCell @ conditions @ ThermalParameters.rows @ ofMaterials

let private byKey = table |> List.map (fun parameter -> parameter.Key, parameter) |> readOnlyDict

/// A number of the table.
let valueOf (model: CellModel) (key: string) : float =
    match byKey.TryGetValue key with
    | true, parameter -> value model parameter
    | _ -> ofBlend (key.Split('.')[2]) |> List.find (fun parameter -> parameter.Key = key) |> value model

/// Those that apply to a model.
let ofModel (model: CellModel) : Parameter list =
    (table |> List.filter (fun parameter -> parameter.Applies model.Cell))
    @ List.collect ofBlend (List.ofSeq model.Blend.Keys)
    @ List.collect ofReaction model.SideReactions
