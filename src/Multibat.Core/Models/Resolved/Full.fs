/// Runs the full model.
module internal Multibat.Core.Full

/// Checks all that needs no grid, and gives the protocol's stages.
let plan (options: Options) (model: CellModel) (protocol: ProtocolStep seq) : Schedule =
    CellModel.validate model
    Columns.requireNew (Reactions.columns model)
    let stages = Schedule.create (Rating.ofModel model) protocol
    Options.validate stages options
    stages

/// Checks a cell, and lays it out.
let layOut (options: Options) (model: CellModel) : Layout =
    CellModel.validate model
    Layout.create (Options.workers options) model

/// Runs from a checkpoint if one is given.
let run
    (options: Options)
    (cell: CellModel, layout: Layout)
    (stages: Schedule)
    (resume: Archive option)
    (listener: Listener)
    : RunResult =
    let workers = Options.workers options
    let full = FullModel(workers, cell, layout, None)
    let model: IModel = full
    let stepper = Stepper(workers, Rating.ofModel cell, model, stages, options, listener)
    let first =
        match resume with
        | Some archive ->
            full.Restore archive
            StoredStates.load layout model archive
        | None -> stepper.Begin()
    let offer (integrator: IntegratorState) : unit =
        let addRecord = full.RecordSoFar()
        listener.Offer(fun () ->
            let archive = StoredStates.save layout integrator
            addRecord archive
            archive)
    let result = stepper.Run(first, offer)
    let advice =
        if result.Stop = Stop.Failed && not cell.SideReactions.IsEmpty then
            ". A side reaction must stay finite, and drive no state below zero"
        else
            ""
    { result with
        Reason = result.Reason + advice
        Diagnostics = full.Diagnostics @ result.Diagnostics }
