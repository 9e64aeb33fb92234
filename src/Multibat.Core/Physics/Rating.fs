namespace Multibat.Core

/// What protocols and the time stepper need to know of a cell. None of it has voxels.
type internal Rating =
    {
        /// The cross-section, in m².
        Area: float
        /// The electrode area of the real cell, to which amperes, watts and ohms refer.
        RealArea: Lazy<float>
        /// The current density of 1C: the real cell's capacity in an hour.
        OneC: Lazy<float>
        /// The current density that passes the simulated electrode's own capacity in an hour.
        Held: Lazy<float>
        /// The voltage is this times the potential of the first collector.
        Polarity: float
        MinVoltage: float
        MaxVoltage: float
        /// How far a profile may pass these.
        ProfileMargin: float
        RestVoltage: float
        /// R T / F.
        ThermalVoltage: float
        InitialSaltConcentration: float
        /// The electrode whose lithium gives the state of charge, and its mean concentrations at 0 and at 1.
        NegativeSide: int
        Window: float * float
        /// The state of charge at the start.
        InitialShare: float
        /// The plated lithium at the start, in mol.
        InitialMetal: float
        /// Whether the plated lithium lies in pieces of cut cells, each of which strips as one deposit.
        StripsInPieces: bool
    }

    /// Positive if a positive current raises the state of charge.
    member this.Filling: float = (snd this.Window - fst this.Window) * (if this.NegativeSide = 0 then -1.0 else 1.0)

module internal Rating =

    /// The lithium in a side's windows, in mol.
    let lithiumOf (chemistry: Chemistry) (side: int) : float =
        (chemistry.Materials |> Array.sumBy (fun own -> if own.Side = side then own.Window else 0.0))
        * chemistry.VoxelSize ** 3.0

    /// `Cell.capacity` with the further materials, in coulombs.
    let capacity (model: CellModel) : float =
        if model.Blend.IsEmpty then
            float (Cell.capacity (Resolution.seenBy model))
        else
            let chemistry = Chemistry.ofModel model
            Constants.Faraday * (List.init chemistry.Sides (lithiumOf chemistry) |> List.min)

    let ofModel (model: CellModel) : Rating =
        let cell, chemistry = Resolution.seenBy model, Chemistry.ofModel model
        let fills = cell.Counter.IsSome || Cell.isNegative cell.Materials.Active None
        let concentration (stoichiometry: Active -> float) : float =
            Chemistry.meanOf chemistry chemistry.NegativeSide (fun material ->
                stoichiometry chemistry.Materials[material] * float chemistry.Actives[material].MaxConcentration)
        let at (charge: float) : float =
            concentration (fun own -> Cell.stoichiometryAt own.Material fills charge)
        let platedVolume (side: CounterElectrode) : float =
            let electrode = side.Electrode
            electrode.Fraction Phase.Plated * float electrode.Shape.Count * float electrode.VoxelSize ** 3.0
        let own, held = float (Cell.area cell), lazy (capacity model / 3600.0 / float (Cell.area cell))
        let area, nominal = Parameters.valueOf model Parameters.AreaKey, Parameters.valueOf model Parameters.CapacityKey
        let initial = concentration _.InitialStoichiometry
        { Area = own
          RealArea =
            lazy
                (if area > 0.0 then area
                 elif nominal > 0.0 then nominal / held.Value
                 else own)
          OneC = lazy (if area > 0.0 && nominal > 0.0 then nominal / area else held.Value)
          Held = held
          InitialShare = (initial - at 0.0) / (at 1.0 - at 0.0)
          Polarity = Cell.polarity cell
          MinVoltage = float cell.MinVoltage
          MaxVoltage = float cell.MaxVoltage
          ProfileMargin = Parameters.valueOf model Parameters.MarginKey
          RestVoltage = Cell.polarity cell * Chemistry.restPotential chemistry Body.Working
          ThermalVoltage = chemistry.ThermalVoltage
          InitialSaltConcentration = chemistry.InitialSaltConcentration
          NegativeSide = chemistry.NegativeSide
          Window = at 0.0, at 1.0
          InitialMetal = Array.sumBy platedVolume (Cell.sides cell) / float cell.Materials.Lithium.MolarVolume
          StripsInPieces = chemistry.CutCells }

    /// The relative difference between the real and the simulated cell's 1C above which the user is told.
    let private notedRateDifference = 0.1

    /// Says what the real cell's capacity means for the simulated one, where the two differ by over a tenth.
    let notes (model: CellModel) : Diagnostic list =
        let rating = ofModel model
        let ratio = rating.OneC.Value / rating.Held.Value
        [ if abs (ratio - 1.0) > notedRateDifference then
              $"1C is the real cell's %.4g{rating.OneC.Value} A/m2, which is %.3g{ratio}C of the simulated electrode. \
                Set cell.capacity_Ah = 0 to take the electrode's own" ]
        |> List.map Codes.realCellRate.Say
