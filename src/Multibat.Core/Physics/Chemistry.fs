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
        Electrolyte: Electrolyte
        Lithium: Lithium
        /// The working electrode's material, then the counter electrode's if there is one.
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
    }

    /// f = F / (2 R T).
    member this.HalfInverseThermalVoltage: float = 0.5 / this.ThermalVoltage

    member this.InitialSaltConcentration: float = float this.Electrolyte.InitialConcentration

    /// The share of a reaction current that changes the salt concentration, 1 − t₊.
    member this.SaltShare: float = 1.0 - this.Electrolyte.TransferenceNumber

module internal Chemistry =

    let isLiquid (medium: Medium) : bool =
        medium >= Medium.Pore && medium <= Medium.BinderPore

    let activeMedium (side: int) : Medium =
        if side = 0 then Medium.Working else Medium.Counter

    let ofModel (model: CellModel) : Chemistry =
        let cell, value = model.Cell, Parameters.valueOf model
        let transfer (table: string) : Transfer =
            { Anodic = value $"materials.{table}.anodic_transfer_coefficient"
              Cathodic = value $"materials.{table}.cathodic_transfer_coefficient" }
        let cutCells = Resolution.isCut model
        let materials, sides = cell.Materials, Cell.sides cell
        let electrolyte = Arrhenius.electrolyte cell.Temperature (Measured.electrolyte materials.Electrolyte)
        let actives = sides |> Array.map (fun side -> Arrhenius.active cell.Temperature (Measured.active side.Material))
        let thermal = Constants.Gas * float cell.Temperature / Constants.Faraday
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
        let active (side: int) : Conduction =
            let material = actives[side]
            let unit = float material.MaxConcentration
            { Conductivity = { Property = material.Conductivity; Factor = 1.0; Unit = unit; Floor = 0.0 }
              Diffusivity =
                Some
                    { Property = material.Diffusivity
                      Factor = Constants.Faraday
                      Unit = unit
                      Floor = 0.0 }
              Volume = 1.0
              Initial = sides[side].InitialStoichiometry * unit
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
          Temperature = float cell.Temperature
          ThermalVoltage = thermal
          Beta = 2.0 * (1.0 - electrolyte.TransferenceNumber) * electrolyte.ThermodynamicFactor * thermal
          Electrolyte = electrolyte
          Lithium = Arrhenius.lithium cell.Temperature materials.Lithium
          Actives = actives
          Transfers = Array.map transfer [| "active"; "counter_active" |].[.. sides.Length - 1]
          LithiumTransfer = transfer "lithium"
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
               conductor (value "materials.binder.counter_conductivity" * 1.0<S / m>) |]
          CutCells = cutCells
          NegativeSide = Cell.negativeSide cell
          AccurateSurfaces = cell.AccurateSurfaces || cutCells }

    /// The potential of a body at rest: of its solid, or of the electrolyte.
    let restPotential (chemistry: Chemistry) (body: Body) : float =
        let ocv (side: int) : float =
            let material = chemistry.Actives[side]
            Barrier.potential
                material.Ocv
                (chemistry.Media[int (activeMedium side)].Initial / float material.MaxConcentration)
        let liquid = if chemistry.Actives.Length > 1 then -(ocv 1) else 0.0
        match body with
        | Body.Counter -> 0.0
        | Body.Electrolyte -> liquid
        | _ -> ocv 0 + liquid

    /// φ of the electrolyte from ψ and c.
    let liquidPotential (chemistry: Chemistry) (psi: float) (c: float) : float =
        let share = max 1e-12 (c / chemistry.InitialSaltConcentration)
        let struct (rise, _) = Barrier.ofSalt (System.Numerics.Vector<float> share)
        psi + chemistry.Beta * log share - rise[0]
