/// The front door of the core: generate an electrode, measure it, simulate it, and reduce the model.
/// Bad input raises InputException before any solving. No function here reads or writes a file.
/// <example><code>
/// let anode = Workflow.generate Options.defaults Generator.energyCell |> Workflow.plate Options.defaults Plating.paper
/// let run = Workflow.simulate Options.defaults (Cell.create anode) (Workflow.steps [ "Delithiate at 4C for 60 s" ])
/// </code></example>
module Multibat.Core.Workflow

/// Draws an electrode. A seed gives the same one at any thread count.
let generate (options: Options) (generator: Generator) : Electrode =
    Structure.generate (Options.workers options) generator

/// Draws a coating: periodic, with whole particles at both ends, and with the surface and the transport asked for.
let coat (options: Options) (coating: Coating) : Electrode =
    Targets.generate (Options.workers options) ignore coating.Recipe

/// The effective transport through an electrode's pores over the free electrolyte's, as cut cells simulate it: free of
/// the voxels' staircase, and with any unresolved binder.
let transportEfficiency (options: Options) (electrode: Electrode) : float =
    Efficiency.ofPores (Options.workers options) electrode (0.0, 0.0)
    * electrode.UnresolvedBinder.Efficiency

/// Puts plated lithium on an electrode, and adds one slice of pore on the separator's side to hold it.
let plate (options: Options) (plating: Plating) (electrode: Electrode) : Electrode =
    Plating.apply (Options.workers options) plating electrode

/// The porous (Doyle-Fuller-Newman) electrode with a structure's thickness, porosity, transport and reacting area.
/// `binder` gives the pores of any binder voxels, as `Materials.defaults.Binder` does.
let homogenise (options: Options) (binder: Pores) (electrode: Electrode) : Electrode =
    Homogenisation.apply (Options.workers options) (binder.Porosity, binder.TransportEfficiency) electrode

/// Measures an electrode.
let analyze (options: Options) (electrode: Electrode) : Morphology =
    Analysis.measure (Options.workers options) electrode

/// Fits a generator to an electrode. Without a kind, solid fractions below 0.55 get the power-cell model.
let calibrate (options: Options) (kind: GeneratorKind option) (electrode: Electrode) : Generator =
    Calibration.fit (Options.workers options) kind electrode ignore

/// Reads protocol steps in PyBaMM's wording, such as "Charge at 2C until 4.2 V".
let steps (texts: string seq) : ProtocolStep list =
    let noFiles (_: string) : ProtocolStep =
        Require.fail "protocol.steps" "cannot follow a file here. Use Protocol.profile."
    [ for text in texts ->
          ProtocolText.parse noFiles text
          |> Result.defaultWith (fun problem -> raise (InputException(problem, "protocol.steps"))) ]

let private problemOf (model: CellModel) (protocol: ProtocolStep seq) : Problem =
    Problem.ofModel model |> Problem.withProtocol protocol

/// States the grid that a run with this protocol would choose, if the model is on cut cells and leaves their side open.
/// Other protocols then run on that same grid, as the runs of `fit` and `optimize` should.
let chooseGrid (protocol: ProtocolStep seq) (model: CellModel) : CellModel =
    GridChoice.forRuns [ problemOf model protocol ] model

/// A problem with its electrodes, on the grid that it is run on.
let private assemble (options: Options) (solver: Solver) (problem: Problem) : AssembledProblem =
    Assembler.validate problem
    let onGrid =
        match solver with
        | Solver.Reduced trained -> GridChoice.ofReducedModel trained problem
        | Solver.Full _ -> GridChoice.settle problem
    Assembler.requireRoom onGrid
    Assembler.assemble onGrid (Assembler.electrodes options ignore onGrid)

let private fullModel = Solver.Full(None, None)

/// Makes a problem's electrodes, and gives its cell with every value filled in, on the grid that it is run on.
let build (options: Options) (problem: Problem) : CellModel =
    (assemble options fullModel problem).Cell

let private collect (options: Options) (solver: Solver) (problem: Problem) : Solution =
    let assembled = assemble options solver problem
    let rows, snapshots, profiles = ResizeArray<Step * float[]>(), ResizeArray<Snapshot>(), ResizeArray<Profile>()
    let listener =
        { Listener.Of ignore with
            Row = rows.Add
            Fields = snapshots.Add
            Profile = fst >> profiles.Add }
    let result = Execution.execute options solver assembled listener
    let run =
        { Steps = rows |> Seq.map fst |> List.ofSeq
          Snapshots = List.ofSeq snapshots
          Profiles = List.ofSeq profiles
          Outcome = result.Outcome }
    let outputs = rows |> Seq.map snd |> Array.ofSeq
    Solution(run, Reactions.columns assembled.Cell, outputs, lazy (Onset.detectableAmount assembled.Cell), result)

/// Runs a problem on the full model, and gives the time series as named columns, with all notes and warnings.
let execute (options: Options) (problem: Problem) : Solution = collect options fullModel problem

/// The same on a reduced model. It refuses a problem with another structure or other fixed values, and its warnings say
/// when not to trust it.
let executeReduced (options: Options) (reduced: ReducedModel) (problem: Problem) : Solution =
    collect options (Solver.Reduced reduced.Trained) problem

let private streamOn (options: Options) (solver: Solver) (problem: Problem) (emit: RunEvent -> unit) : Outcome =
    (Execution.execute options solver (assemble options solver problem) (Listener.Of emit)).Outcome

/// Runs the full model, and hands each step, snapshot and profile to `emit` as it arises.
let stream (options: Options) (cell: Cell) (protocol: ProtocolStep seq) (emit: RunEvent -> unit) : Outcome =
    streamOn options fullModel (problemOf (CellModel.ofCell cell) protocol) emit

/// The same on a reduced model. It refuses a cell with another structure or other fixed values.
let streamReduced
    (options: Options)
    (model: ReducedModel)
    (cell: Cell)
    (protocol: ProtocolStep seq)
    (emit: RunEvent -> unit)
    : Outcome =
    streamOn options (Solver.Reduced model.Trained) (problemOf (CellModel.ofCell cell) protocol) emit

/// `execute` for a cell whose electrodes are made.
let solve (options: Options) (model: CellModel) (protocol: ProtocolStep seq) : Solution =
    execute options (problemOf model protocol)

/// The same on a reduced model. `Run.Outcome.Warnings` says when not to trust it.
let solveReduced (options: Options) (reduced: ReducedModel) (model: CellModel) (protocol: ProtocolStep seq) : Solution =
    executeReduced options reduced (problemOf model protocol)

/// Runs the full model, and keeps all that it reports.
let simulate (options: Options) (cell: Cell) (protocol: ProtocolStep seq) : Run =
    (solve options (CellModel.ofCell cell) protocol).Run

/// Runs a reduced model, and keeps all that it reports. `Outcome.Warnings` says when not to trust it.
let simulateReduced (options: Options) (model: ReducedModel) (cell: Cell) (protocol: ProtocolStep seq) : Run =
    (solveReduced options model (CellModel.ofCell cell) protocol).Run

/// Trains on one grid: where the cells leave it open, the finest that any point of the ranges would choose.
let private trainOnOneGrid
    (options: Options)
    (reduction: Reduction, goal: Accuracy option)
    (setup: float list -> CellModel * ProtocolStep list)
    : ReducedModel =
    Reduction.validate reduction
    let state =
        RangeDesign.candidates goal.IsSome reduction.Ranges
        |> Seq.map (setup >> (<||) problemOf)
        |> GridChoice.forRuns
    let stated (model: CellModel, protocol: ProtocolStep list) : CellModel * ProtocolStep list = state model, protocol
    Training.train options (reduction, goal) (setup >> stated) ignore (Training.unsaved options)

/// Trains a reduced model. `setup` gives the cell and the protocol for values in the order of the ranges.
let reduce (options: Options) (reduction: Reduction) (setup: float list -> Cell * ProtocolStep list) : ReducedModel =
    let modelled (cell: Cell, protocol: ProtocolStep list) : CellModel * ProtocolStep list =
        CellModel.ofCell cell, protocol
    trainOnOneGrid options (reduction, None) (setup >> modelled)

let private trainOn
    (options: Options)
    (reduction: Reduction, goal: Accuracy option)
    (model: CellModel)
    (protocol: (string -> float) -> ProtocolStep list)
    : ReducedModel =
    let setup (values: float list) : CellModel * ProtocolStep list =
        let named = List.zip (reduction.Ranges |> List.map _.Name) values
        let find (name: string) : float =
            match named |> List.tryFind (fun (known, _) -> known = name) with
            | Some(_, value) -> value
            | None -> Require.fail "reduction.ranges" $"has no {name}, which the protocol asks for. Add a range for it."
        let set (changed: CellModel) (name: string, value: float) : CellModel =
            if name.StartsWith "parameters." || not (name.Contains '.') then
                changed
            else
                CellModel.withValue name value changed
        List.fold set model named, protocol find
    trainOnOneGrid options (reduction, goal) setup

/// Trains a reduced model over named parameters. A range named by a key of the model, such as "cell.temperature_K",
/// sets that value. One without a dot, or named "parameters.…" as a case would, is for `protocol`, which looks
/// values up by their names.
let train
    (options: Options)
    (reduction: Reduction)
    (model: CellModel)
    (protocol: (string -> float) -> ProtocolStep list)
    : ReducedModel =
    trainOn options (reduction, None) model protocol

/// The same to tolerances on the voltage and on the onset's state of charge, in place of those on the fields. Such a
/// model also grows the deposit of surface plating.
let trainTo
    (options: Options)
    (voltage: float<V>, onset: float)
    (reduction: Reduction)
    (model: CellModel)
    (protocol: (string -> float) -> ProtocolStep list)
    : ReducedModel =
    let goal =
        { Reduction.usualGoal with
            Outputs = { Voltage = float voltage; Onset = onset } }
    trainOn options (Reduction.toward goal reduction, Some goal) model protocol

/// Fits values inside their ranges by least squares. `residuals` looks the values up by their names, and gives each
/// point's misfit over its uncertainty. It is called from several threads.
let fit (options: Options) (ranges: Range list) (residuals: (string -> float) -> float[]) : ParameterFit =
    UnitCube.validate "ranges" ranges
    let evaluate, steps =
        UnitCube.ofNamed (Options.workers options) ranges residuals, Array.create ranges.Length UnitCube.Step
    let point = LeastSquares.descend evaluate steps (Array.create ranges.Length 0.5)
    let found = (evaluate [| point |]).[0]
    if found.Length = 0 || not (UnitCube.isSound found) then
        raise (SolverException "The residuals are not finite in the middle of the ranges. Narrow them.")
    ParameterFit(ranges, point, found, UnitCube.slopes evaluate steps true (point, found), [||])

/// Minimises an aim inside the ranges. `outcome` looks the values up by their names, and gives the aim with margins
/// that must not be negative. It is called from several threads.
let optimize (options: Options) (ranges: Range list) (outcome: (string -> float) -> float * float list) : Optimum =
    UnitCube.validate "ranges" ranges
    let evaluate = UnitCube.ofNamed (Options.workers options) ranges (outcome >> List.Cons >> Array.ofList)
    let start, scales = Sqp.survey evaluate (Array.create ranges.Length 0.5) (2 * ranges.Length + 1)
    if scales.Length = 0 then
        raise (SolverException "The outcome is not finite at any point that was tried. Narrow the ranges.")
    let point = Sqp.minimise evaluate (Array.create ranges.Length UnitCube.Step, scales) 0.25 start
    let found = (evaluate [| point |]).[0]
    Optimum(ranges, point, found[0], Sqp.isFeasible scales found)

/// The errors of some snapshots against reference ones at the same times, in the paper's norm.
let errors (reference: Snapshot seq) (snapshots: Snapshot seq) : FieldErrors = Norms.errors reference snapshots
