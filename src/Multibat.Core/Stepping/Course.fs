/// Moves a position through the stages of a protocol.
module internal Multibat.Core.Course

let opensStep (stages: Schedule) (position: Position) : bool =
    position.Stage = stages.Start(stages.StepOf position.Stage)

let private toStage (stages: Schedule) (position: Position) (stage: int) : Position =
    let cycleOf (own: int) : int = stages.Cycles[stages.StepOf own]
    let opensCycle = stage < stages.Count && cycleOf stage <> cycleOf position.Stage
    { position with
        Stage = stage
        Start = None
        Cycle = position.Cycle + (if opensCycle then 1 else 0)
        Rushed = false
        Past = [ position.Past.Head ] }

let nextStage (stages: Schedule) (position: Position) : Position =
    toStage stages position (position.Stage + 1)

let toStep (stages: Schedule) (position: Position) (step: int) : Position =
    toStage stages position (stages.Start step)

/// The charge at the start of each repeat around a step that is about to begin, and then at its own.
let entered (stages: Schedule) (position: Position) : float list =
    let step, charge = stages.StepOf position.Stage, (fst position.Past.Head).Charge
    if opensStep stages position then
        [ for depth, exit in List.indexed stages.Exits[step] do
              if exit.First = step then
                  charge
              else
                  defaultArg (List.tryItem depth position.Entered) charge
          charge ]
    else
        position.Entered

/// Begins a stage with its first reading. A jump that the new current drives counts as part of the step's way to its
/// voltage limit. One from a current that ends does not.
let enter (rating: Rating, stages: Schedule) (position: Position) (first: Reading) : Position =
    let before = fst position.Past.Head
    { position with
        Start = Some first
        Entered = entered stages position
        Origin =
            if not (opensStep stages position) && position.Origin.IsSome then
                position.Origin
            elif (first.Voltage - before.Voltage) * rating.Polarity * first.Current > 0.0 then
                Some before.Voltage
            else
                Some first.Voltage }
