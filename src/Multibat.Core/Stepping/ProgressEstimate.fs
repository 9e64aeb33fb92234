namespace Multibat.Core

/// Estimates the share of a run's work that is done. Work is counted in time steps.
[<Sealed>]
type internal ProgressEstimate(stages: Schedule, options: Options) =
    /// An adaptive stage takes about this many time steps, however long it lasts.
    static let adaptiveSteps = 60.0

    /// A row of a followed profile takes about this many time steps.
    static let rowSteps = 1.5

    let workOf (stage: Stage) : float =
        match options.TimeStep with
        | _ when stage.OpenEnded -> adaptiveSteps
        | Some step -> ceil (stage.Duration / float step)
        | None -> max (if stage.IsRow then rowSteps else adaptiveSteps) (stage.Duration / stage.Period)

    /// By protocol step: the work of all steps before it.
    let before = lazy (stages.Steps |> Array.scan (fun sum own -> sum + float own.Length * workOf own[0]) 0.0)

    let mutable most = 0.0

    /// The fraction of the way to a limit that a stage has covered. Adaptive steps are short where the voltage moves
    /// fast, so this follows their number better than the time does.
    let towards (start: Reading) (now: Reading) (limit: Events.LimitEvent) : float =
        match limit.Threshold with
        // The current of a hold decays about exponentially.
        | Density(least, _) -> log (abs (start.Current / now.Current)) / log (abs start.Current / least)
        | _ -> (limit.Level now - limit.Level start) / (1.0 - limit.Level start)

    /// The fraction of a stage's time that has passed. A constant current without a duration is expected to pass one
    /// capacity at most.
    let byTime (stage: Stage) (elapsed: float) : float =
        if stage.OpenEnded && stage.Control.Density.IsSome then
            elapsed * Stages.mostCapacities / stage.Duration
        else
            elapsed / stage.Duration

    /// By repeat that can be left: the first reading in it. None if its currents go both ways, as each round then comes
    /// near its limits and leaves them again.
    let entries = System.Collections.Generic.Dictionary<int * int, Reading option>()

    let goesOneWay (exit: Exit) : bool =
        let signs = stages.Steps[exit.First .. exit.After - 1] |> Seq.collect (Seq.map _.Control.Sign)
        signs |> Seq.filter ((<>) 0.0) |> Seq.distinct |> Seq.truncate 2 |> Seq.length < 2

    /// The fraction of the way to one of its limits that a repeat has come, which may end long before its last round.
    let throughRepeat (exit: Exit) (now: Reading) (events: Events.LimitEvent list) : float =
        let key = exit.First, exit.After
        if not (entries.ContainsKey key) then
            entries[key] <- if goesOneWay exit then Some now else None
        [ for entry in Option.toList entries[key] do
              for limit in events do
                  if limit.Ends = Events.RepeatBefore exit.After then
                      towards entry now limit ]
        |> List.filter System.Double.IsFinite
        |> List.fold max 0.0
        |> min 1.0

    /// The progress at the newest point of a stage that has begun. `events` are the limits that can end the stage.
    member _.At(integrator: IntegratorState, events: Events.LimitEvent list) : float =
        let start, now, step = integrator.Start.Value, fst integrator.Past.Head, stages.StepOf integrator.Stage
        let stage = stages[integrator.Stage]
        let inStage =
            [ yield byTime stage (now.Time - start.Time)
              for limit in events do
                  if limit.Ends = Events.OwnStep then
                      yield towards start now limit ]
            |> List.filter System.Double.IsFinite
            |> List.fold max 0.0
        // Adaptive steps start short and grow, so the first part of the way to a limit holds most of them.
        let worked =
            if options.TimeStep.IsNone && stage.OpenEnded && stage.Period = infinity then
                sqrt inStage
            else
                inStage
        let inStep = (float (integrator.Stage - stages.Start step) + min 1.0 worked) / float stages.Steps[step].Length
        let sums = before.Value
        let between (first: int, after: int) (share: float) : float =
            (sums[first] + share * (sums[after] - sums[first])) / Array.last sums
        most <- max most (between (step, step + 1) inStep)
        for exit in stages.Exits[step] do
            most <- max most (between (exit.First, exit.After) (throughRepeat exit now events))
        most
