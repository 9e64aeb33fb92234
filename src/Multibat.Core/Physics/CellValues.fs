/// A cell's values under their case-file keys, to check them and to tell two cells apart.
module internal Multibat.Core.CellValues

open System.Globalization

type Entry =
    {
        Key: string
        Text: string
        /// A property's value at the start; 0 for a choice.
        Value: float
        /// Raises an InputException.
        Check: unit -> unit
    }

let private number (key: string) (value: float<'U>) (check: string -> float -> unit) : Entry =
    { Key = key
      Text = (float value).ToString("G12", CultureInfo.InvariantCulture)
      Value = float value
      Check = fun () -> check key (float value) }

let private choice (key: string) (value: 'T) : Entry =
    { Key = key
      Text = (string value).ToLowerInvariant()
      Value = 0.0
      Check = ignore }

let private property (key: string) (value: Property) (x: float) (low: float, high: float) : Entry =
    let found = value.At x
    let check () : unit =
        if not (found >= low && found <= high) then
            Require.fail
                key
                $"must be from {Require.show low} to {Require.show high}, but is {Require.show found} at the initial x = {Require.show x}."
    { Key = key; Text = string value; Value = found; Check = check }

let private range (low: float) (high: float) (key: string) (value: float) : unit = Require.within key low high value
let private energy: string -> float -> unit = range 0.0 5e5
let private temperature: string -> float -> unit = range 150.0 600.0
let private conductivity: string -> float -> unit = range 1e-12 1e9
let private conductivities, diffusivities = (1e-12, 1e9), (1e-24, 1e-3)

/// A potential falls as its material fills. One that rises is a table over the state of charge, or a cell's voltage.
let private potential (key: string) (material: ActiveMaterial) (x: float) : Entry =
    let entry = property key material.Ocv x (-10.0, 10.0)
    let at (share: float) : float =
        material.Ocv.At(Cell.stoichiometryAt material true share)
    let check () : unit =
        entry.Check()
        if at 0.9 > at 0.1 + 0.01 then
            Require.fail
                key
                $"rises from {Require.show (at 0.1)} to {Require.show (at 0.9)} V with x, but x is the stoichiometry, \
                  and a potential falls as lithium enters. If x is the state of charge s, tabulate the potential \
                  over max_stoichiometry − s (max_stoichiometry − min_stoichiometry)."
    { entry with Check = check }

let private active (table: string) (material: ActiveMaterial) (x: float) : Entry list =
    [ number $"{table}.max_concentration" material.MaxConcentration (range 1.0 1e6)
      number $"{table}.min_stoichiometry" material.MinStoichiometry (range 0.0 1.0)
      number $"{table}.max_stoichiometry" material.MaxStoichiometry (range (material.MinStoichiometry + 1e-6) 1.0)
      choice $"{table}.kinetics" material.Kinetics
      property $"{table}.diffusivity" material.Diffusivity x diffusivities
      property $"{table}.conductivity" material.Conductivity x conductivities
      number $"{table}.rate_constant" material.RateConstant (range 1e-15 1e3)
      potential $"{table}.ocv" material x
      number $"{table}.diffusivity_activation_energy" material.DiffusivityActivationEnergy energy
      number $"{table}.rate_constant_activation_energy" material.RateConstantActivationEnergy energy
      number $"{table}.reference_temperature_K" material.ReferenceTemperature temperature ]

let private electrolyte (material: Electrolyte) : Entry list =
    let table, x = "materials.electrolyte", float material.InitialConcentration
    [ number $"{table}.initial_concentration" x (range 1.0 2e4)
      property $"{table}.diffusivity" material.Diffusivity x diffusivities
      property $"{table}.conductivity" material.Conductivity x conductivities
      number $"{table}.transference_number" material.TransferenceNumber (range -1.0 1.0)
      number $"{table}.thermodynamic_factor" material.ThermodynamicFactor (range 0.0 100.0)
      number $"{table}.diffusivity_activation_energy" material.DiffusivityActivationEnergy energy
      number $"{table}.conductivity_activation_energy" material.ConductivityActivationEnergy energy
      number $"{table}.reference_temperature_K" material.ReferenceTemperature temperature ]

let private passive (materials: Materials) : Entry list =
    let table, lithium, binder = "materials.lithium", materials.Lithium, materials.Binder
    [ number $"{table}.conductivity" lithium.Conductivity conductivity
      number $"{table}.molar_volume" lithium.MolarVolume (range 1e-7 1e-2)
      number $"{table}.vanishing_thickness" lithium.VanishingThickness (range 1e-13 1e-6)
      number $"{table}.foil_exchange_current" lithium.FoilExchangeCurrent (range 1e-6 1e9)
      number $"{table}.plating_rate_constant" lithium.PlatingRateConstant (range 1e-12 1e6)
      number $"{table}.plating_rate_constant_activation_energy" lithium.PlatingRateConstantActivationEnergy energy
      number $"{table}.reference_temperature_K" lithium.ReferenceTemperature temperature
      number "materials.separator.porosity" materials.Separator.Porosity (range 1e-6 1.0)
      number "materials.separator.transport_efficiency" materials.Separator.TransportEfficiency (range 1e-6 1.0)
      number "materials.binder.porosity" binder.Porosity (range 0.0 1.0)
      number "materials.binder.transport_efficiency" binder.TransportEfficiency (range (min binder.Porosity 1e-6) 1.0)
      number "materials.binder.conductivity" materials.BinderConductivity conductivity
      number "materials.collector.conductivity" materials.CollectorConductivity conductivity ]

let entries (cell: Cell) : Entry list =
    let voxel = float cell.Electrode.VoxelSize * 1e6
    let layer (key: string) (thickness: float<m>) : Entry =
        number key (thickness * 1e6) (fun _ value ->
            Require.positive key value
            if Cell.layers cell thickness < 1 then
                Require.fail
                    key
                    $"of {Require.show value} µm rounds to no voxel. Make it at least {Require.show voxel} µm.")
    let stoichiometry (key: string) (value: float) : unit = Require.between key 0.0 1.0 value
    [ number "electrode.voxel_size_um" voxel (range 1e-4 1e4)
      layer "cell.separator_um" cell.SeparatorThickness
      layer "cell.collector_um" cell.CollectorThickness
      number "cell.temperature_K" cell.Temperature temperature
      number "cell.initial_stoichiometry" cell.InitialStoichiometry stoichiometry
      choice "cell.surface_plating" cell.SurfacePlating
      choice "solver.accurate_surfaces" cell.AccurateSurfaces
      yield! active "materials.active" cell.Materials.Active cell.InitialStoichiometry
      match cell.Counter with
      | None -> layer "cell.foil_um" cell.FoilThickness
      | Some counter ->
          number "cell.counter_initial_stoichiometry" counter.InitialStoichiometry stoichiometry
          yield! active "materials.counter_active" counter.Material counter.InitialStoichiometry
      yield! electrolyte cell.Materials.Electrolyte
      yield! passive cell.Materials ]

/// Checks every value. It takes no time that grows with the grid.
let validate (cell: Cell) : unit =
    for entry in entries cell do
        entry.Check()
    Require.within "cell.min_voltage_V" -20.0 20.0 (float cell.MinVoltage)
    Require.within "cell.max_voltage_V" -20.0 20.0 (float cell.MaxVoltage)
    if cell.MaxVoltage <= cell.MinVoltage then
        Require.fail
            "cell.max_voltage_V"
            $"must lie above cell.min_voltage_V, which is {Require.show (float cell.MinVoltage)}. Are they swapped?"
    let own = cell.Electrode
    for other in cell.Counter |> Option.map _.Electrode |> Option.toList do
        if other.Shape.X <> own.Shape.X || other.Shape.Y <> own.Shape.Y then
            Require.fail
                "counter_electrode"
                $"is {other.Shape} voxels, but must match the electrode's {own.Shape} in x and y. Change its size or crop."
        if abs (other.VoxelSize / own.VoxelSize - 1.0) > 1e-6 then
            Require.fail "counter_electrode.voxel_size_um" "must equal the electrode's. Downsample the finer image."

/// Names the electrodes' voxels.
let fingerprint (cell: Cell) : string =
    Cell.sides cell
    |> Array.map (fun side -> $"{side.Electrode.Shape} voxels with checksum {side.Electrode.Checksum}")
    |> String.concat " and "
