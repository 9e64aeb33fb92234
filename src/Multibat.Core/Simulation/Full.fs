/// Runs the full model.
module internal Multibat.Core.Full

/// Checks all that needs no grid, and gives the protocol's stages.
let plan (options: Options) (cell: Cell) (protocol: ProtocolStep seq) : Schedule =
    CellValues.validate cell
    let stages = Schedule.create cell protocol
    Options.validate stages options
    stages

/// Runs from a checkpoint if one is given. Between steps, `offer` gets a function that makes one.
let run
    (options: Options)
    (cell: Cell, layout: Layout)
    (stages: Schedule)
    (resume: Archive option, offer: (unit -> Archive) -> unit)
    (emit: RunEvent -> unit)
    : Ending =
    let team = Options.team options
    let model: IModel = FullModel(team, cell, layout, None)
    let stepper = Stepper(team.Folded, cell, model, stages, options, emit)
    let first =
        match resume with
        | Some archive -> Checkpoint.load archive (model.Initial())
        | None -> stepper.Begin()
    stepper.Run(first, (fun cursor -> offer (fun () -> Checkpoint.save cursor)))
