namespace Multibat.Core

/// What protocols and the time stepper need to know of a cell. None of it has voxels.
type internal Rating =
    {
        /// The cross-section, in m².
        Area: float
        /// The current density of 1C.
        OneC: Lazy<float>
        /// The voltage is this times the potential of the first collector.
        Polarity: float
        MinVoltage: float
        MaxVoltage: float
        RestVoltage: float
        /// R T / F.
        ThermalVoltage: float
        InitialSaltConcentration: float
        /// The electrode whose lithium gives the state of charge, and its mean concentrations at 0 and at 1.
        NegativeSide: int
        Window: float * float
        /// The plated lithium at the start, in mol.
        InitialMetal: float
    }

module internal Rating =

    let ofModel (model: CellModel) : Rating =
        let cell, chemistry = Resolution.seenBy model, Chemistry.ofModel model
        let material = (Cell.sides cell).[chemistry.NegativeSide].Material
        let at (charge: float) : float =
            Cell.stoichiometryAt material (cell.Counter.IsSome || Cell.isNegative material None) charge
            * float material.MaxConcentration
        let platedVolume (side: CounterElectrode) : float =
            let electrode = side.Electrode
            electrode.Fraction Phase.Plated * float electrode.Shape.Count * float electrode.VoxelSize ** 3.0
        { Area = float (Cell.area cell)
          OneC = lazy (float (Cell.capacity cell) / 3600.0 / float (Cell.area cell))
          Polarity = Cell.polarity cell
          MinVoltage = float cell.MinVoltage
          MaxVoltage = float cell.MaxVoltage
          RestVoltage = Cell.polarity cell * Chemistry.restPotential chemistry Body.Working
          ThermalVoltage = chemistry.ThermalVoltage
          InitialSaltConcentration = chemistry.InitialSaltConcentration
          NegativeSide = chemistry.NegativeSide
          Window = at 0.0, at 1.0
          InitialMetal = Array.sumBy platedVolume (Cell.sides cell) / float cell.Materials.Lithium.MolarVolume }
