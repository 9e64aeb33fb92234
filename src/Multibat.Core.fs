/// The front door of the core: generate an electrode, simulate it, and reduce the model.
module Multibat.Core.Workflow

let generate (options: Options) (generator: Generator) : Electrode = Structure.generate (Options.team options) generator
let plate (options: Options) (plating: Plating) (electrode: Electrode) : Electrode = Plating.apply (Options.team options) plating electrode

let stream (options: Options) (cell: Cell) (protocol: ProtocolStep seq) (emit: RunEvent -> unit) : Outcome =
    let team = Options.team options
    let layout = Layout.create team cell
    let stages = Schedule.create cell protocol
    Options.validate stages options
    let stepper = Stepper(team, cell, FullModel(team, cell, layout, None), stages, options, emit)
    stepper.Run(stepper.Begin(), ignore)
