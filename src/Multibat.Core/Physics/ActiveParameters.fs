/// The rows of an active material in the table of parameters.
module internal Multibat.Core.ActiveParameters

open Multibat.Core.Parameter

/// The accepted range of an activation energy, in J/mol.
let energies = 0.0, 5e5

/// The accepted range of a temperature, in kelvin.
let temperatures = 150.0, 600.0

/// The accepted range of a conductivity, in S/m.
let conductivities = 1e-12, 1e9

/// The accepted range of a diffusivity, in m²/s.
let diffusivities = 1e-24, 1e-3

/// An open-circuit potential is refused if it rises by more than this many volts over its window.
let private mostOcvRise = 0.01

/// The branch of delithiation is refused if it lies below that of lithiation by more than this many volts on average.
let private mostBranchOverlap = 1e-4

/// A potential falls as its material fills. One that rises is a table over the state of charge, or a cell's voltage.
let private requireFalling (key: string) (material: ActiveMaterial) : unit =
    let at (share: float) : float =
        material.Ocv.At(Cell.stoichiometryAt material true share)
    if at 0.9 > at 0.1 + mostOcvRise then
        Require.fail
            key
            $"rises from {Require.show (at 0.1)} to {Require.show (at 0.9)} V with x, but x is the stoichiometry, \
              and a potential falls as lithium enters. If x is the state of charge s, tabulate the potential \
              over max_stoichiometry − s (max_stoichiometry − min_stoichiometry)."

/// By how much one potential lies above another, between stoichiometries of 0.05 and 0.95.
let meanGap (lower: Property) (upper: Property) : float =
    [ 0.05..0.05..0.951 ] |> List.averageBy (fun x -> upper.At x - lower.At x)

let private requireAbove (key: string) (lower: Property) (model: CellModel) : unit =
    if
        model.Curves.TryFind key
        |> Option.exists (fun upper -> upper.Constant <> Some 0.0 && meanGap lower upper < -mostBranchOverlap)
    then
        Require.fail
            key
            "lies below ocv, the branch of lithiation, so that a cycle would gain energy. Exchange the two."

let transfer (table: string) : Parameter list =
    [ for direction, symbol in [ "anodic", "α_a"; "cathodic", "α_c" ] ->
          extra
              ($"{table}.{direction}_transfer_coefficient", "", $"{symbol} of the Butler-Volmer law")
              (0.05, 2.0)
              (fun _ -> 0.5) ]

/// `start` is the stoichiometry at which its properties are checked.
let rows (table: string) (start: Cell -> float) (material: Lens<ActiveMaterial>) : Parameter list =
    let stoichiometry (cell: Cell) : float * float = start cell, 1.0
    [ number
          ($"{table}.max_concentration", "mol/m³", "The lithium in the full material")
          (1.0, 1e6)
          (inside material _.MaxConcentration (fun value own -> { own with MaxConcentration = value }))
      number
          ($"{table}.min_stoichiometry", "", "The lower end of the window that counts as capacity")
          (0.0, 1.0)
          (inside material _.MinStoichiometry (fun value own -> { own with MinStoichiometry = value }))
      number
          ($"{table}.max_stoichiometry", "", "The upper end of that window")
          (0.0, 1.0)
          (inside material _.MaxStoichiometry (fun value own -> { own with MaxStoichiometry = value }))
      |> alsoOfModel (fun key model ->
          let window = fst material model
          Require.within key (window.MinStoichiometry + 1e-6) 1.0 window.MaxStoichiometry)
      choice
          ($"{table}.kinetics", "The exchange current: k √(c_s c_e), or k √(c_s c_e (c_max − c_s))")
          [| "latz"; "newman" |]
          (inside material (_.Kinetics >> int) (fun value own -> { own with Kinetics = enum value }))
      |> role Structure
      curve
          ($"{table}.diffusivity", "m²/s", "Over the stoichiometry x")
          diffusivities
          (inside material _.Diffusivity (fun value own -> { own with Diffusivity = value }))
      |> over stoichiometry
      curve
          ($"{table}.conductivity", "S/m", "Of the solid, over x")
          conductivities
          (inside material _.Conductivity (fun value own -> { own with Conductivity = value }))
      |> over stoichiometry
      number
          ($"{table}.rate_constant", "", "k, in the unit that makes the exchange current A/m²")
          (1e-15, 1e3)
          (inside material _.RateConstant (fun value own -> { own with RateConstant = value }))
      |> orCurve false
      curve
          ($"{table}.ocv", "V", "The open-circuit potential against lithium, over x")
          (-10.0, 10.0)
          (inside material _.Ocv (fun value own -> { own with Ocv = value }))
      |> over stoichiometry
      |> alsoOfModel (fun key model -> requireFalling key (fst material model))
      number
          ($"{table}.diffusivity_activation_energy", "J/mol", "For Arrhenius's law")
          energies
          (inside material _.DiffusivityActivationEnergy (fun value own ->
              { own with DiffusivityActivationEnergy = value }))
      number
          ($"{table}.rate_constant_activation_energy", "J/mol", "For Arrhenius's law")
          energies
          (inside material _.RateConstantActivationEnergy (fun value own ->
              { own with RateConstantActivationEnergy = value }))
      number
          ($"{table}.reference_temperature_K", "K", "Where the values hold as given")
          temperatures
          (inside material _.ReferenceTemperature (fun value own -> { own with ReferenceTemperature = value }))
      yield! transfer table
      extraCurve ($"{table}.entropic_coefficient", "V/K", "dU/dT over x, from the reference temperature") (-0.1, 0.1)
      |> over stoichiometry
      extraCurve
          ($"{table}.delithiation_ocv", "V", "With it, ocv is the branch of lithiation; 0 for one branch")
          (-10.0, 10.0)
      |> over stoichiometry
      |> alsoOfModel (fun key model -> requireAbove key (fst material model).Ocv model)
      extra
          ($"{table}.hysteresis_decay_rate", "", "γ: how fast the branch changes, by stoichiometry")
          (0.0, 1e4)
          (fun _ -> 10.0)
      |> optional
      extra
          ($"{table}.initial_hysteresis", "", "From −1 after lithiation to 1 after delithiation")
          (-1.0, 1.0)
          (fun _ -> 0.0)
      |> optional ]

/// The table of a further material.
let tableOf (name: string) : string = $"materials.blend.{name}"

let ofBlend (name: string) : Parameter list =
    rows
        (tableOf name)
        (fun _ -> 0.5)
        ((fun model -> model.Blend[name]), (fun value model -> model.WithBlend(model.Blend.Add(name, value))))
