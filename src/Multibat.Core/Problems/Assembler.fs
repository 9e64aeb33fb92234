namespace Multibat.Core

/// A problem whose electrodes are made and whose grid is stated.
[<RequireQualifiedAccess>]
type internal AssembledProblem =
    {
        Problem: Problem
        Electrodes: Electrodes
        /// With every value that follows from others filled in.
        Cell: CellModel
    }

/// Turns a problem into a cell: it makes the electrodes, and fills in the values that follow from others.
module internal Assembler =

    /// Sets a key that is not stated.
    let private follow (parts: ProblemParts) (key: string) (value: CellModel -> float) (model: CellModel) : CellModel =
        if parts.Following.Contains key then
            CellModel.withValue key (value model) model
        else
            model

    /// The values around some electrodes. A layer that is not stated has its default, and at least one voxel.
    let private around (parts: ProblemParts) (electrodes: Electrode[]) : CellModel =
        let stated = parts.Values.Cell
        let layer (key: string) (own: float<m>) (usual: float<m>) : float<m> =
            if parts.Following.Contains key then usual else own
        CellModel.around electrodes[0] (Array.tryItem 1 electrodes) parts.Values
        |> CellModel.mapCell (fun cell ->
            { cell with
                SeparatorThickness = layer Parameters.SeparatorKey stated.SeparatorThickness cell.SeparatorThickness
                FoilThickness = layer Parameters.FoilKey stated.FoilThickness cell.FoilThickness
                CollectorThickness = layer Parameters.CollectorKey stated.CollectorThickness cell.CollectorThickness })

    /// The stoichiometries at the initial state of charge.
    let private balanced (parts: ProblemParts) (model: CellModel) : CellModel =
        let cell = model.Cell
        let charge = parts.StateOfCharge |> Option.defaultWith (fun () -> Balancing.stateOfCharge cell)
        let started =
            if parts.StateOfCharge.IsSome then
                model.WithCell { cell with InitialStoichiometry = Balancing.startAt cell 0 charge }
            else
                model
        if cell.Counter.IsSome then
            started
            |> follow parts Parameters.CounterStoichiometryKey (fun _ -> Balancing.startAt cell 1 charge)
        else
            started

    /// Gives each solid the conductivity that leads to its electrode's effective one. That is the conductivity of all
    /// its solids together, so a binder that has none stated conducts as the active material does.
    let private conducting (parts: ProblemParts) (efficiency: int -> float) (model: CellModel) : CellModel =
        let binderFollows =
            parts.Following.Contains(Parameters.binderKey 0) && not parts.EffectiveConductivities.IsEmpty
        let ofSide (known: CellModel) (side: int, own: CounterElectrode) : CellModel =
            let solid = parts.EffectiveConductivities.TryFind side |> Option.map (fun whole -> whole / efficiency side)
            let binderKey = Parameters.binderKey side
            let changes =
                [ for value in Option.toList solid do
                      Parameters.conductivityKey side, value
                  if binderFollows && own.Electrode.Fraction Phase.Binder > 0.0 && not (model.Sets binderKey) then
                      binderKey, defaultArg solid (float model.Cell.Materials.BinderConductivity) ]
            changes |> List.fold (fun changed (key, value) -> CellModel.withValue key value changed) known
        Cell.sides model.Cell |> Array.indexed |> Array.fold ofSide model

    /// Gives the further materials that share it the conductivity of their electrode's first.
    let private sharing (parts: ProblemParts) (model: CellModel) : CellModel =
        [ for side in Cell.sides model.Cell do
              for name in side.Electrode.Composition.Names do
                  if parts.Following.Contains(Parameters.blendConductivityKey name) then
                      Parameters.blendConductivityKey name, side.Material.Conductivity ]
        |> List.fold (fun changed (key, conductivity) -> CellModel.withProperty key conductivity changed) model

    /// The values that need no electrode, around some.
    let private valuesAround (parts: ProblemParts) (electrodes: Electrode[]) : CellModel =
        around parts electrodes
        |> follow parts Parameters.BinderEfficiencyKey (fun model ->
            Parameters.bruggeman model.Cell.Materials.Binder.Porosity)
        |> balanced parts

    /// The cell around placeholders, for what must be known before its electrodes are made.
    let preview (problem: Problem) : CellModel =
        let placeholder = Problem.placeholder (DesignSizes.statedVoxel problem.Electrode)
        valuesAround problem.Parts (problem.Parts.Designs |> Array.map (fun _ -> placeholder))
        |> conducting problem.Parts (fun _ -> 1.0)

    /// Refuses wrong values, as far as that needs no voxels.
    let validate (problem: Problem) : unit =
        problem.Parts.Designs
        |> Array.iteri (fun side design -> Fabrication.onSide side (fun () -> Fabrication.validate design))
        CellModel.validate (preview problem)

    /// Whether it is solved on cut cells, as each cell with a porous electrode is.
    let isCut (problem: Problem) : bool =
        Resolution.isCut problem.Parts.Values || problem.Parts.Designs |> Array.exists _.IsPorous

    /// Refuses, before it is drawn, an electrode that would be too large for the voxel scheme.
    let requireRoom (problem: Problem) : unit =
        match problem.Electrode.Model with
        | ElectrodeModel.Resolved { Source = VoxelSource.Generated(generator, _, _) } when not (isCut problem) ->
            Layout.requireRoom generator.Size 1
        | _ -> ()

    /// Makes the electrodes. `note` hears each note as it arises.
    let electrodes (options: Options) (note: Diagnostic -> unit) (problem: Problem) : Electrodes =
        Electrodes.Make(Options.workers options, note, (preview problem).Cell.Materials.Binder, problem.Parts.Designs)

    /// A problem whose grid is stated, with its electrodes.
    let assemble (problem: Problem) (made: Electrodes) : AssembledProblem =
        let values = valuesAround problem.Parts made.Sides
        { Problem = problem
          Electrodes = made
          Cell =
            values
            |> conducting problem.Parts (fun side -> made.SolidEfficiency(side, Resolution.cellSize values))
            |> sharing problem.Parts }
