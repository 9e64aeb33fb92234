namespace Multibat.Core

/// What conducts in a node. A voxel of porous binder holds two nodes, Binder and BinderPore.
type internal Medium =
    | Nothing = 0uy
    | Working = 1uy
    | Counter = 2uy
    | Metal = 3uy
    | Binder = 4uy
    | Collector = 5uy
    | Pore = 6uy
    | Separator = 7uy
    | BinderPore = 8uy
    | CounterBinder = 9uy
    /// The first of the further active materials of a blend. The others have the following numbers.
    | Further = 10uy

/// The part of the cell whose potential a node follows.
type internal Body =
    /// Padding, or an island with no link at all.
    | Unlinked = 0uy
    /// The first collector, the solid connected to it, and the pores that this encloses.
    | Working = 1uy
    /// The same at the last collector.
    | Counter = 2uy
    /// The open electrolyte, and whatever floats in it.
    | Electrolyte = 3uy

/// The transfer coefficients α_a and α_c of the Butler-Volmer law.
[<Struct>]
type internal Transfer =
    { Anodic: float
      Cathodic: float }

    /// The factor of the anodic branch when the potential is shifted by x = F δΔ / (2 R T).
    member this.Up(x: float) : float = exp (2.0 * this.Anodic * x)

    /// The factor of the cathodic branch.
    member this.Down(x: float) : float = exp (-2.0 * this.Cathodic * x)

/// A transport coefficient, Factor · Property(c / Unit). Below the concentration Floor it keeps its value there.
type internal Coefficient = { Property: Property; Factor: float; Unit: float; Floor: float }

/// How one medium stores and carries lithium and charge.
type internal Conduction =
    {
        Conductivity: Coefficient
        /// F D, so that a flux of lithium is a current.
        Diffusivity: Coefficient option
        /// The share of a voxel that holds the concentration.
        Volume: float
        Initial: float
        /// The concentration when it is full; infinity if there is none.
        Ceiling: float
    }

/// A cell's numbers at its temperature, without its voxels. The full and the reduced model share it.
type internal Chemistry =
    {
        VoxelSize: float
        Temperature: float
        /// R T / F.
        ThermalVoltage: float
        /// β in ψ = φ − β ln(c / c₀).
        Beta: float
        /// The diffusion potential that replaces β ln(c / c₀) where t₊ or χ depends on c.
        Concentrated: DiffusionPotential option
        /// t₊, if it depends on c. The electrolyte holds its initial value.
        Transference: Property option
        Electrolyte: Electrolyte
        Lithium: Lithium
        /// 1 in a half cell, and 2 in a full one.
        Sides: int
        /// The first material of each side, then the further ones.
        Materials: Active[]
        /// Their properties.
        Actives: ActiveMaterial[]
        /// Their transfer coefficients.
        Transfers: Transfer[]
        LithiumTransfer: Transfer
        /// By Medium.
        Media: Conduction[]
        NegativeSide: int
        /// Whether concentrations are extrapolated from the nodes to the surface.
        AccurateSurfaces: bool
        CutCells: bool
        /// Whether the surface's concentrations are a reduced model's, which may pass their bounds.
        SoftBounds: bool
    }

    /// f = F / (2 R T).
    member this.HalfInverseThermalVoltage: float = 0.5 / this.ThermalVoltage

    member this.InitialSaltConcentration: float = float this.Electrolyte.InitialConcentration

    /// The share of a reaction current that changes the salt concentration, 1 − t₊.
    member this.SaltShare: float = 1.0 - this.Electrolyte.TransferenceNumber

module internal Chemistry =

    /// A salt concentration counts as at least this fraction of the initial one, so that its logarithm is finite.
    [<Literal>]
    let LeastSaltShare = 1e-12

    let isActive (medium: Medium) : bool =
        medium = Medium.Working || medium = Medium.Counter || medium >= Medium.Further

    let isLiquid (medium: Medium) : bool =
        medium >= Medium.Pore && medium <= Medium.BinderPore

    let activeMedium (side: int) : Medium =
        if side = 0 then Medium.Working else Medium.Counter

    /// The medium of the material with an index in `Chemistry.Materials`, in a cell with one or two sides.
    let mediumOf (sides: int) (material: int) : Medium =
        if material < sides then
            activeMedium material
        else
            LanguagePrimitives.EnumOfValue(byte Medium.Further + byte (material - sides))

    let private electrolyteOf (model: CellModel) : float<K> -> Electrolyte =
        let given = Measured.electrolyte model.Cell.Materials.Electrolyte
        let atStart (name: string) : float -> float<K> -> float =
            Actives.number model $"materials.electrolyte.{name}" (float given.InitialConcentration)
        let transference, factor =
            atStart "transference_number" given.TransferenceNumber,
            atStart "thermodynamic_factor" given.ThermodynamicFactor
        fun temperature ->
            { Arrhenius.electrolyte temperature given with
                TransferenceNumber = transference temperature
                ThermodynamicFactor = factor temperature }

    let private lithiumOf (model: CellModel) : float<K> -> Lithium =
        let given = model.Cell.Materials.Lithium
        let number (name: string) : float -> float<K> -> float =
            Actives.number model $"materials.lithium.{name}" 0.0
        let plating, foil =
            number "plating_rate_constant" given.PlatingRateConstant,
            number "foil_exchange_current" (float given.FoilExchangeCurrent)
        fun temperature ->
            Arrhenius.lithium
                temperature
                { given with
                    PlatingRateConstant = plating temperature
                    FoilExchangeCurrent = foil temperature * 1.0<A / m^2> }

    /// By Medium. `counterBinder` is the conductivity of the counter electrode's binder.
    let private mediaOf
        (cell: Cell, counterBinder: float<S / m>)
        (electrolyte: Electrolyte)
        (all: Active[])
        : Conduction[] =
        let materials, sides = cell.Materials, Cell.sides cell
        let conductor (conductivity: float<S / m>) : Conduction =
            { Conductivity =
                { Property = Property.constant (float conductivity)
                  Factor = 1.0
                  Unit = 1.0
                  Floor = 0.0 }
              Diffusivity = None
              Volume = 0.0
              Initial = 0.0
              Ceiling = infinity }
        let active (index: int) : Conduction =
            let material = all[index].Material
            let unit = float material.MaxConcentration
            { Conductivity = { Property = material.Conductivity; Factor = 1.0; Unit = unit; Floor = 0.0 }
              Diffusivity =
                Some
                    { Property = material.Diffusivity
                      Factor = Constants.Faraday
                      Unit = unit
                      Floor = 0.0 }
              Volume = 1.0
              Initial = all[index].InitialStoichiometry * unit
              Ceiling = unit }
        let dry = Barrier.DryShare * float electrolyte.InitialConcentration
        let liquid (pores: Pores) : Conduction =
            { Conductivity =
                { Property = electrolyte.Conductivity
                  Factor = pores.TransportEfficiency
                  Unit = 1.0
                  Floor = dry }
              Diffusivity =
                Some
                    { Property = electrolyte.Diffusivity
                      Factor = Constants.Faraday * pores.TransportEfficiency
                      Unit = 1.0
                      Floor = dry }
              Volume = pores.Porosity
              Initial = float electrolyte.InitialConcentration
              Ceiling = infinity }
        [| conductor 1.0<S / m>
           active 0
           active (sides.Length - 1)
           conductor materials.Lithium.Conductivity
           conductor materials.BinderConductivity
           conductor materials.CollectorConductivity
           liquid { Porosity = 1.0; TransportEfficiency = 1.0 }
           liquid materials.Separator
           liquid materials.Binder
           conductor counterBinder
           for index in sides.Length .. all.Length - 1 do
               active index |]

    /// The cell at any temperature. Its keys are read once, so a change of temperature only evaluates the laws.
    let byTemperature (model: CellModel) : float<K> -> Chemistry =
        let cell, value, cutCells = model.Cell, Parameters.valueOf model, Resolution.isCut model
        let electrolyteAt, lithiumAt, activesAt = electrolyteOf model, lithiumOf model, Actives.byTemperature model
        let transfer (table: string) : Transfer =
            { Anodic = value $"{table}.anodic_transfer_coefficient"
              Cathodic = value $"{table}.cathodic_transfer_coefficient" }
        let transfers, ofLithium =
            activesAt cell.Temperature |> Array.map (_.Table >> transfer), transfer "materials.lithium"
        let varying (name: string) : float<K> -> Property option =
            let curve = model.Curves.TryFind $"materials.electrolyte.{name}" |> Option.map Measured.held
            fun temperature ->
                curve |> Option.map (Property.atTemperature temperature) |> Option.filter _.Constant.IsNone
        let transferenceAt, factorAt = varying "transference_number", varying "thermodynamic_factor"
        let counterBinder, negativeSide =
            value "materials.binder.counter_conductivity" * 1.0<S / m>, Cell.negativeSide cell
        fun temperature ->
            let electrolyte, all = electrolyteAt temperature, activesAt temperature
            let thermal = Constants.Gas * float temperature / Constants.Faraday
            let transference, factor = transferenceAt temperature, factorAt temperature
            let concentrated (_: Property) : DiffusionPotential =
                DiffusionPotential(
                    float electrolyte.InitialConcentration,
                    thermal,
                    defaultArg transference (Property.constant electrolyte.TransferenceNumber),
                    defaultArg factor (Property.constant electrolyte.ThermodynamicFactor)
                )
            { VoxelSize = float cell.Electrode.VoxelSize
              Temperature = float temperature
              ThermalVoltage = thermal
              Beta = 2.0 * (1.0 - electrolyte.TransferenceNumber) * electrolyte.ThermodynamicFactor * thermal
              Electrolyte = electrolyte
              Concentrated = transference |> Option.orElse factor |> Option.map concentrated
              Transference = transference
              Lithium = lithiumAt temperature
              Sides = (Cell.sides cell).Length
              Materials = all
              Actives = all |> Array.map _.Material
              Transfers = transfers
              LithiumTransfer = ofLithium
              Media = mediaOf (cell, counterBinder) electrolyte all
              CutCells = cutCells
              SoftBounds = false
              NegativeSide = negativeSide
              AccurateSurfaces = cell.AccurateSurfaces || cutCells }

    let ofModel (model: CellModel) : Chemistry =
        byTemperature model model.Cell.Temperature

    /// The indices of a side's materials.
    let materialsOf (chemistry: Chemistry) (side: int) : int[] =
        Grid.where chemistry.Materials.Length (fun material -> chemistry.Materials[material].Side = side)

    /// The mean over a side's active volume of a value that each material has.
    let meanOf (chemistry: Chemistry) (side: int) (value: int -> float) : float =
        match materialsOf chemistry side with
        | [| only |] -> value only
        | several ->
            Array.sumBy (fun material -> chemistry.Materials[material].Volume * value material) several
            / Array.sumBy (fun material -> chemistry.Materials[material].Volume) several

    /// The potential of a body at rest: of its solid, or of the electrolyte.
    let restPotential (chemistry: Chemistry) (body: Body) : float =
        let ocv (side: int) : float =
            chemistry.Materials[side].RestPotential chemistry.Materials[side].InitialStoichiometry
        let liquid = if chemistry.Sides > 1 then -(ocv 1) else 0.0
        match body with
        | Body.Counter -> 0.0
        | Body.Electrolyte -> liquid
        | _ -> ocv 0 + liquid

    /// φ of the electrolyte from ψ and c.
    let liquidPotential (chemistry: Chemistry) (psi: float) (c: float) : float =
        let share = max LeastSaltShare (c / chemistry.InitialSaltConcentration)
        let struct (barrier, _) = Barrier.ofSalt (System.Numerics.Vector<float> share)
        match chemistry.Concentrated with
        | Some potential ->
            let struct (value, _) = potential.At(log share)
            psi + value - barrier[0]
        | None -> psi + chemistry.Beta * log share - barrier[0]
