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
    /// The first of the further active materials, which follow each other.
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

    /// The factors of the two branches when the potential is raised by x = F δΔ / (2 R T).
    member this.Up(x: float) : float = exp (2.0 * this.Anodic * x)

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
        /// What takes that term's place where t₊ or χ depends on c.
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
        /// Of each of them.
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

    let isActive (medium: Medium) : bool =
        medium = Medium.Working || medium = Medium.Counter || medium >= Medium.Further

    let isLiquid (medium: Medium) : bool =
        medium >= Medium.Pore && medium <= Medium.BinderPore

    let activeMedium (side: int) : Medium =
        if side = 0 then Medium.Working else Medium.Counter

    /// Of a place in the list of materials, in a cell with so many sides.
    let mediumOf (sides: int) (material: int) : Medium =
        if material < sides then
            activeMedium material
        else
            LanguagePrimitives.EnumOfValue(byte Medium.Further + byte (material - sides))

    let private electrolyteOf (model: CellModel) (temperature: float<K>) : Electrolyte =
        let given = Measured.electrolyte model.Cell.Materials.Electrolyte
        let atStart (name: string) : float -> float =
            Actives.number model temperature $"materials.electrolyte.{name}" (float given.InitialConcentration)
        { Arrhenius.electrolyte temperature given with
            TransferenceNumber = atStart "transference_number" given.TransferenceNumber
            ThermodynamicFactor = atStart "thermodynamic_factor" given.ThermodynamicFactor }

    let private lithiumOf (model: CellModel) (temperature: float<K>) : Lithium =
        let given = model.Cell.Materials.Lithium
        let number (name: string) : float -> float =
            Actives.number model temperature $"materials.lithium.{name}" 0.0
        Arrhenius.lithium
            temperature
            { given with
                PlatingRateConstant = number "plating_rate_constant" given.PlatingRateConstant
                FoilExchangeCurrent = number "foil_exchange_current" (float given.FoilExchangeCurrent) * 1.0<A / m^2> }

    /// The cell at another temperature than its initial one.
    let at (temperature: float<K>) (model: CellModel) : Chemistry =
        let cell, value = model.Cell, Parameters.valueOf model
        let transfer (table: string) : Transfer =
            { Anodic = value $"{table}.anodic_transfer_coefficient"
              Cathodic = value $"{table}.cathodic_transfer_coefficient" }
        let cutCells = Resolution.isCut model
        let materials, sides = cell.Materials, Cell.sides cell
        let electrolyte, all = electrolyteOf model temperature, Actives.ofModel model temperature
        let actives, thermal = all |> Array.map _.Material, Constants.Gas * float temperature / Constants.Faraday
        let varying (name: string) : Property option =
            model.Curves.TryFind $"materials.electrolyte.{name}"
            |> Option.map (Measured.held >> Property.atTemperature temperature)
            |> Option.filter _.Constant.IsNone
        let transference, factor = varying "transference_number", varying "thermodynamic_factor"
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
            let material = actives[index]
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
        { VoxelSize = float cell.Electrode.VoxelSize
          Temperature = float temperature
          ThermalVoltage = thermal
          Beta = 2.0 * (1.0 - electrolyte.TransferenceNumber) * electrolyte.ThermodynamicFactor * thermal
          Electrolyte = electrolyte
          Concentrated =
            transference
            |> Option.orElse factor
            |> Option.map (fun _ ->
                DiffusionPotential(
                    float electrolyte.InitialConcentration,
                    thermal,
                    defaultArg transference (Property.constant electrolyte.TransferenceNumber),
                    defaultArg factor (Property.constant electrolyte.ThermodynamicFactor)
                ))
          Transference = transference
          Lithium = lithiumOf model temperature
          Sides = sides.Length
          Materials = all
          Actives = actives
          Transfers = all |> Array.map (_.Table >> transfer)
          LithiumTransfer = transfer "materials.lithium"
          Media =
            [| conductor 1.0<S / m>
               active 0
               active (sides.Length - 1)
               conductor materials.Lithium.Conductivity
               conductor materials.BinderConductivity
               conductor materials.CollectorConductivity
               liquid { Porosity = 1.0; TransportEfficiency = 1.0 }
               liquid materials.Separator
               liquid materials.Binder
               conductor (value "materials.binder.counter_conductivity" * 1.0<S / m>)
               for index in sides.Length .. all.Length - 1 do
                   active index |]
          CutCells = cutCells
          SoftBounds = false
          NegativeSide = Cell.negativeSide cell
          AccurateSurfaces = cell.AccurateSurfaces || cutCells }

    let byTemperature (model: CellModel) : float<K> -> Chemistry = fun t -> at t model

    let ofModel (model: CellModel) : Chemistry = at model.Cell.Temperature model

    /// The places of a side's materials.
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
        let share = max 1e-12 (c / chemistry.InitialSaltConcentration)
        let struct (rise, _) = Barrier.ofSalt (System.Numerics.Vector<float> share)
        match chemistry.Concentrated with
        | Some potential ->
            let struct (value, _) = potential.At(log share)
            psi + value - rise[0]
        | None -> psi + chemistry.Beta * log share - rise[0]
