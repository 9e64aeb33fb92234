namespace Multibat.Core

/// A resolved second electrode in place of the lithium foil. Its image, too, has its collector at z = 0.
type CounterElectrode = { Electrode: Electrode; Material: ActiveMaterial; InitialStoichiometry: float }

/// collector | electrode | separator | foil or counter electrode | collector. Start from `Cell.create`.
type Cell =
    {
        /// The working electrode.
        Electrode: Electrode
        /// None for a half cell against lithium foil.
        Counter: CounterElectrode option
        Materials: Materials
        SeparatorThickness: float<m>
        FoilThickness: float<m>
        CollectorThickness: float<m>
        Temperature: float<K>
        /// Of the working electrode.
        InitialStoichiometry: float
        /// Whether lithium may plate on the bare surface of the negative electrode.
        SurfacePlating: bool
        /// Whether face areas are corrected for the staircase, and concentrations extrapolated to the faces.
        AccurateSurfaces: bool
        /// A run stops when the voltage falls to this.
        MinVoltage: float<V>
        /// A run stops when the voltage rises to this.
        MaxVoltage: float<V>
    }

/// Makes cells and measures them.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Cell =

    /// The paper's half cell around an electrode, with the default materials. Each layer has at least one voxel.
    let create (electrode: Electrode) : Cell =
        let layer (thickness: float) : float<m> =
            max electrode.VoxelSize (micrometres thickness)
        { Electrode = electrode
          Counter = None
          Materials = Materials.defaults
          SeparatorThickness = layer 14.52
          FoilThickness = layer 2.2
          CollectorThickness = layer 2.2
          Temperature = 298.15<K>
          InitialStoichiometry = 0.75
          SurfacePlating = false
          AccurateSurfaces = false
          MinVoltage = -2.0<V>
          MaxVoltage = 6.0<V> }

    /// The working electrode, then the counter electrode if there is one.
    let internal sides (cell: Cell) : CounterElectrode[] =
        [| { Electrode = cell.Electrode
             Material = cell.Materials.Active
             InitialStoichiometry = cell.InitialStoichiometry }
           yield! Option.toList cell.Counter |]

    /// The cross-section.
    let area (cell: Cell) : float<m^2> =
        let shape, h = cell.Electrode.Shape, cell.Electrode.VoxelSize
        float shape.X * float shape.Y * h * h

    /// The charge that the active material holds within its stoichiometry window; in a full cell, the smaller of
    /// the two electrodes'. 1C passes it in an hour.
    let capacity (cell: Cell) : float<A s> =
        let held (side: CounterElectrode) : float =
            let electrode, material = side.Electrode, side.Material
            let volume =
                electrode.Fraction Phase.Active * float electrode.Shape.Count * float electrode.VoxelSize ** 3.0
            Constants.Faraday
            * volume
            * float material.MaxConcentration
            * (material.MaxStoichiometry - material.MinStoichiometry)
        (sides cell |> Array.map held |> Array.min) * 1.0<A s>

    let internal layers (cell: Cell) (thickness: float<m>) : int =
        int (min 1e8 (round (thickness / cell.Electrode.VoxelSize)))

    /// The voxel counts of the whole cell.
    let shape (cell: Cell) : Shape =
        let opposite =
            cell.Counter
            |> Option.map _.Electrode.Shape.Z
            |> Option.defaultValue (layers cell cell.FoilThickness)
        let own = cell.Electrode.Shape
        { own with
            Z = 2 * layers cell cell.CollectorThickness + own.Z + layers cell cell.SeparatorThickness + opposite }

    /// Whether an electrode is the negative one, which fills as the cell charges: its potential in the middle of its
    /// window is below the opposite electrode's, or in a half cell below 2 V.
    let internal isNegative (material: ActiveMaterial) (opposite: ActiveMaterial option) : bool =
        let middle (active: ActiveMaterial) : float =
            active.Ocv.At(0.5 * (active.MinStoichiometry + active.MaxStoichiometry))
        middle material <= (opposite |> Option.fold (fun _ other -> middle other) 2.0)

    /// The stoichiometry at a state of charge.
    let internal stoichiometryAt (material: ActiveMaterial) (negative: bool) (charge: float) : float =
        material.MinStoichiometry
        + (if negative then charge else 1.0 - charge)
          * (material.MaxStoichiometry - material.MinStoichiometry)

    /// The side on which lithium plates: 0 for the working electrode, 1 for a negative counter electrode.
    let internal negativeSide (cell: Cell) : int =
        if
            cell.Counter
            |> Option.exists (fun counter -> not (isNegative cell.Materials.Active (Some counter.Material)))
        then
            1
        else
            0

    /// The voltage is this times the potential of the working electrode, so that a full cell's is positive.
    let internal polarity (cell: Cell) : float =
        if cell.Counter.IsSome && negativeSide cell = 0 then -1.0 else 1.0
