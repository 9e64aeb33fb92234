namespace Multibat.Core

/// The lengths over which one active material changes under one load, in metres.
[<RequireQualifiedAccess>]
type internal SolidLengths =
    {
        Radius: float
        /// The diffusion depth F D c_max / j: at the surface's gradient, the stoichiometry changes by 1 over it.
        Depth: float
        /// √(D t): how far lithium moves while the current stays the same.
        StretchReach: float
        /// √(D t) for the whole time that the current flows.
        TotalReach: float
        /// The mean slope of the open-circuit potential, in volts for each unit of stoichiometry.
        Slope: float
        /// The load's share of the time under current.
        TimeShare: float
        /// Whether the load is a guarded current.
        IsGuarded: bool
    }

/// The lengths that a grid must resolve in one electrode.
[<RequireQualifiedAccess>]
type internal Lengths =
    {
        Outline: Outline
        /// For each material and each load.
        Solids: SolidLengths[]
        /// The distance in the pores over which the largest current uses up the salt, or loses R T / F, in metres.
        Electrolyte: float
    }

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Lengths =

    /// The fractions of a material's window at which its properties are read. The ends are left out, as the potential
    /// is steep there for only a small part of a run.
    let private probes = [| 0.1; 0.3; 0.5; 0.7; 0.9 |]

    /// To convert a power to a current, the voltage at rest counts as at least this many volts.
    let private leastVolts = 0.1

    /// A guarded current counts as this fraction of its cap: it falls where the electrolyte limits it, and it has no
    /// onset of plating to locate.
    let private guardedShare = 0.6

    /// A cell that is cooled may fall to the temperature around it.
    let private coldest (model: CellModel) : float<K> =
        if ThermalParameters.isOn model then
            min model.Cell.Temperature (Parameters.valueOf model ThermalParameters.AmbientKey * 1.0<K>)
        else
            model.Cell.Temperature

    let private materialsOf (model: CellModel) (side: int) (outline: Outline) : ActiveMaterial[] =
        let first = (Cell.sides model.Cell).[side].Material
        Array.append [| first |] (outline.Names |> Array.map (fun name -> defaultArg (model.Blend.TryFind name) first))
        |> Array.map (Arrhenius.active (coldest model))

    let private stoichiometries (material: ActiveMaterial) : float[] =
        probes |> Array.map (Cell.stoichiometryAt material true)

    let private scaleOf (model: CellModel) (outlines: Outline[]) (materials: ActiveMaterial[][]) : CellScale =
        let held (outline: Outline) (own: ActiveMaterial[]) : float =
            let window (particles: Population) (material: ActiveMaterial) : float =
                particles.Fraction
                * float material.MaxConcentration
                * (material.MaxStoichiometry - material.MinStoichiometry)
            Constants.Faraday * outline.Thickness * Array.sum (Array.map2 window outline.Particles own)
        let charge = Array.map2 held outlines materials |> Array.min
        let area, nominal = Parameters.valueOf model Parameters.AreaKey, Parameters.valueOf model Parameters.CapacityKey
        let potentials =
            Cell.sides model.Cell
            |> Array.mapi (fun side own -> materials[side].[0].Ocv.At own.InitialStoichiometry)
        let plane = outlines |> Array.tryFind (_.IsPorous >> not) |> Option.defaultValue outlines[0]
        { Charge = charge
          OneC = if area > 0.0 && nominal > 0.0 then nominal / area else charge / 3600.0
          RealArea =
            if area > 0.0 then area
            elif nominal > 0.0 then 3600.0 * nominal / charge
            else plane.Area
          Volts = max leastVolts (abs (Array.reduce (-) potentials)) }

    let private solidsOf (loads: StepLoad[]) (outline: Outline) (materials: ActiveMaterial[]) : SolidLengths[] =
        let surface =
            outline.ConnectedShare
            * outline.Thickness
            * (outline.Particles |> Array.sumBy (fun own -> 3.0 * own.Fraction / own.Radius))
        let time = loads |> Array.sumBy _.Total
        let under (radius: float) (diffusivity: float, full: float, slope: float) (load: StepLoad) : SolidLengths =
            { Radius = radius
              Depth = Constants.Faraday * diffusivity * full * surface / load.Density
              StretchReach = sqrt (diffusivity * load.Stretch)
              TotalReach = sqrt (diffusivity * load.Total)
              Slope = slope
              TimeShare = load.Total / time
              IsGuarded = load.IsGuarded }
        [| for particles, material in Array.zip outline.Particles materials do
               let x = stoichiometries material
               let diffusivity = (x |> Array.map material.Diffusivity.At |> Array.sort).[x.Length / 2]
               let slope = abs (material.Ocv.At(Array.last x) - material.Ocv.At x[0]) / (Array.last x - x[0])
               let full = float material.MaxConcentration
               yield! loads |> Array.map (under particles.Radius (diffusivity, full, slope)) |]
        // Values that are no numbers are refused when the cell is checked.
        |> Array.filter (fun own -> own.Depth > 0.0 && own.StretchReach > 0.0 && System.Double.IsFinite own.Slope)

    /// The current density times the electrolyte's length, in the free liquid.
    let private electrolyteOf (model: CellModel) : float =
        let liquid = Arrhenius.electrolyte (coldest model) model.Cell.Materials.Electrolyte
        let salt = float liquid.InitialConcentration
        let thermalVoltage = Constants.Gas * float (coldest model) / Constants.Faraday
        let depletion = Constants.Faraday * liquid.Diffusivity.At salt * salt / (1.0 - liquid.TransferenceNumber)
        min depletion (liquid.Conductivity.At salt * thermalVoltage)

    /// The lengths of each side. The outlines stand for the model's electrodes, so only its parameters are read.
    let find (model: CellModel) (outlines: Outline[]) (protocol: ProtocolStep seq) : Lengths[] =
        let materials = outlines |> Array.mapi (materialsOf model)
        let loads = StepLoad.ofProtocol (scaleOf model outlines materials) protocol
        let counted (load: StepLoad) : float =
            load.Density * (if load.IsGuarded then guardedShare else 1.0)
        let free = electrolyteOf model / (loads |> Array.map counted |> Array.fold max 0.0)
        let ofSide (outline: Outline) (own: ActiveMaterial[]) : Lengths =
            let length = free * outline.TransportEfficiency
            { Outline = outline
              Solids = solidsOf loads outline own
              Electrolyte = if length > 0.0 then length else infinity }
        Array.map2 ofSide outlines materials
