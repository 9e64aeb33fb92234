/// States what a problem leaves open of its grid, before its electrodes are made.
module internal Multibat.Core.GridChoice

let private statesCells (problem: Problem) : bool =
    Parameters.valueOf problem.Parts.Values Parameters.CellSizeKey > 0.0

/// Whether the physics decides the open parts, or else the geometry alone.
let isFromPhysics (problem: Problem) : bool =
    Assembler.isCut problem && defaultArg problem.Parts.GridFromPhysics (not (statesCells problem))

/// The grid that the geometry, the materials and the protocol ask for, whatever the problem states.
let fromPhysics (problem: Problem) : GridSizes =
    let designs = problem.Parts.Designs
    let outlines =
        designs
        |> Array.mapi (fun side design -> Fabrication.onSide side (fun () -> DesignSizes.outline design))
    DefaultGrid.choose (Assembler.preview problem) outlines (lazy (DesignSizes.sideByGeometry designs)) problem.Protocol

/// The side of the cells that the geometry alone asks for, in µm.
let cellsFromGeometry (designs: ElectrodeDesign[]) : float =
    DefaultGrid.inMicrometres (float (DesignSizes.sideByGeometry designs))

/// The problem with these values for the keys that it leaves open. Nothing is chosen for it afterwards.
let complete (keys: (string * float) list) (problem: Problem) : Problem =
    Problem
        { problem.Parts with
            Values = GridSizes.complete keys problem.Parts.Values
            GridFromPhysics = Some false }

/// The problem on the grid that its rule gives.
let settle (problem: Problem) : Problem =
    if isFromPhysics problem then
        complete (GridSizes.keys (fromPhysics problem)) problem
    elif Assembler.isCut problem && not (statesCells problem) then
        complete [ Parameters.CellSizeKey, cellsFromGeometry problem.Parts.Designs ] problem
    else
        problem

/// The problem on a reduced model's grid, as far as it states none of its own. A model of release 2 may have left its
/// cells to the geometry, and then so does the problem.
let ofReducedModel (trained: Trained) (problem: Problem) : Problem =
    if isFromPhysics problem || (Assembler.isCut problem && not (statesCells problem)) then
        complete (TrainingDomain.grid trained.Domain) problem
    else
        problem

/// States one grid in a cell that leaves it open: the finest that any of some runs would choose.
let forRuns (runs: Problem seq) : CellModel -> CellModel =
    let ofRun (problem: Problem) : GridSizes =
        Assembler.validate problem
        fromPhysics problem
    let keys = lazy (runs |> Seq.map ofRun |> Seq.reduce GridSizes.finest |> GridSizes.keys)
    fun model ->
        if isFromPhysics (Problem.ofModel model) then
            GridSizes.complete keys.Value model
        else
            model
