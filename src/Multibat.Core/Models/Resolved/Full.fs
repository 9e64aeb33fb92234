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
    Layout.create (Options.team options) model

/// Runs from a checkpoint if one is given. Between steps, `offer` gets a function that makes one.
let run
    (options: Options)
    (cell: CellModel, layout: Layout)
    (stages: Schedule)
    (resume: Archive option, offer: (unit -> Archive) -> unit)
    (listener: Listener)
    : Ending =
    let team = Options.team options
    let full = FullModel(team, cell, layout, None)
    let model: IModel = full
    let stepper = Stepper(team, Rating.ofModel cell, model, stages, options, listener)
    let first =
        match resume with
        | Some archive -> StoredStates.load layout model archive
        | None -> stepper.Begin()
    let ending = stepper.Run(first, (fun position -> offer (fun () -> StoredStates.save layout position)))
    let ending =
        { ending with
            Notes = ending.Notes @ Measured.overruns cell full.Reached
            Ending.Outcome.Warnings = full.Warnings }
    if ending.Outcome.Stop = Stop.Failed && not cell.SideReactions.IsEmpty then
        let advice = "A side reaction must stay finite, and drive no state below zero"
        { ending with Ending.Outcome.Reason = $"{ending.Outcome.Reason}. {advice}" }
    else
        ending
