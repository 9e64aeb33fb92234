/// Moves an integrator state through the stages of a protocol.
module internal Multibat.Core.Course

/// Whether the present stage is the first of its protocol step.
let opensStep (stages: Schedule) (integrator: IntegratorState) : bool =
    integrator.Stage = stages.Start(stages.StepOf integrator.Stage)

let private toStage (stages: Schedule) (integrator: IntegratorState) (stage: int) : IntegratorState =
    let cycleOf (own: int) : int = stages.Cycles[stages.StepOf own]
    let opensCycle = stage < stages.Count && cycleOf stage <> cycleOf integrator.Stage
    { integrator with
        Stage = stage
        Start = None
        Cycle = integrator.Cycle + (if opensCycle then 1 else 0)
        Uncontrolled = false
        Past = [ integrator.Past.Head ] }

let nextStage (stages: Schedule) (integrator: IntegratorState) : IntegratorState =
    toStage stages integrator (integrator.Stage + 1)

let toStep (stages: Schedule) (integrator: IntegratorState) (step: int) : IntegratorState =
    toStage stages integrator (stages.Start step)

/// The charge at the start of each repeat around a step that is about to begin, and then at its own.
let entered (stages: Schedule) (integrator: IntegratorState) : float list =
    let step, charge = stages.StepOf integrator.Stage, (fst integrator.Past.Head).Charge
    if opensStep stages integrator then
        [ for depth, exit in List.indexed stages.Exits[step] do
              if exit.First = step then
                  charge
              else
                  defaultArg (List.tryItem depth integrator.Entered) charge
          charge ]
    else
        integrator.Entered

/// Begins a stage with its first reading, and records the voltage from which its limits are approached. If the voltage
/// jumps in the direction that the new current drives it, that is the voltage before the jump. If it jumps because an
/// earlier current has ended, it is the voltage after.
let enter (rating: Rating, stages: Schedule) (integrator: IntegratorState) (first: Reading) : IntegratorState =
    let before = fst integrator.Past.Head
    { integrator with
        Start = Some first
        Entered = entered stages integrator
        Origin =
            if not (opensStep stages integrator) && integrator.Origin.IsSome then
                integrator.Origin
            elif (first.Voltage - before.Voltage) * rating.Polarity * first.Current > 0.0 then
                Some before.Voltage
            else
                Some first.Voltage }
