namespace Multibat.Core

/// How far a reduced run has gone, and when it first went where its model cannot follow. Times are in seconds.
type private Visited =
    { Reached: TrainingDomain
      LeftCurrentsAt: float option
      LeftChargesAt: float option
      PlatesAt: float option }

/// Runs reduced models, and says when not to trust them.
module internal Reduced =

    /// A run may exceed the trained range of currents by this share of the largest, without a warning.
    let private currentSlack = 0.01

    /// It may exceed the trained range of states of charge by this much.
    let private chargeSlack = 0.05

    /// The trained range of currents, widened to include zero, and by how much a run may exceed it.
    let private currentsOf (domain: TrainingDomain) : (float * float) * float =
        let low, high = domain.Currents
        (min 0.0 low, max 0.0 high), currentSlack * max (abs low) (abs high)

    let private visit (domain: TrainingDomain) (step: Step) (visited: Visited) : Visited =
        let since (known: float option) (holds: bool) : float option =
            if known.IsNone && holds then Some(float step.Time) else known
        let leaves ((low: float, high: float), slack: float) (value: float) : bool =
            value < low - slack || value > high + slack
        { Reached = TrainingDomain.visit step visited.Reached
          LeftCurrentsAt = since visited.LeftCurrentsAt (leaves (currentsOf domain) (float step.CurrentDensity))
          LeftChargesAt = since visited.LeftChargesAt (leaves (domain.StatesOfCharge, chargeSlack) step.StateOfCharge)
          PlatesAt = since visited.PlatesAt (step.MinPlatingOverpotential < 0.0<V>) }

    /// Warnings for a run that has left the trained currents or states of charge.
    let private departures (domain: TrainingDomain) (visited: Visited) : Diagnostic list =
        let outside
            (name: string)
            (least: float, most: float)
            ((low: float, high: float), slack: float)
            (time: float)
            : Diagnostic =
            let reached = Require.show (if least < low - slack then least else most)
            Codes.outsideTraining.SayFrom(
                time,
                $"the {name} reaches {reached}, outside the trained {Require.show low} to {Require.show high}"
            )
        [ for time in Option.toList visited.LeftCurrentsAt do
              outside "current density in A/m2" visited.Reached.Currents (currentsOf domain) time
          for time in Option.toList visited.LeftChargesAt do
              outside "state of charge" visited.Reached.StatesOfCharge (domain.StatesOfCharge, chargeSlack) time ]

    /// A model's tolerances in words.
    let private tolerances (trained: Trained) : string =
        let fields (c: float) (p: float) : string =
            [ for limit, name in [ c, "c"; p, "φ" ] do
                  if limit < 1.0 then
                      $"{Require.show limit} in {name}" ]
            |> String.concat " and "
        match trained.Goal with
        | None -> fields trained.Reduction.Tolerance trained.Reduction.PotentialTolerance
        | Some goal ->
            $"{Require.show (1e3 * goal.Outputs.Voltage)} mV, {Require.show (100.0 * goal.Outputs.Onset)} \
              points of onset, \
              {fields goal.Fields.Concentration goal.Fields.Potential}"
                .TrimEnd(',', ' ')

    /// Warnings for a run that diverged, or whose estimated error is too large.
    let private ofEstimate
        (trained: Trained)
        (result: RunResult)
        (estimate: (FieldErrors * OutputErrors) option)
        : Diagnostic list =
        match estimate with
        | _ when result.Stop = Stop.Failed ->
            [ Codes.reducedDiverged.SayFrom(result.EndTime, "the reduced model diverged") ]
        | None -> [ Codes.reducedDiverged.Say "the error estimate diverged" ]
        | Some errors when Reduction.excess (trained.Reduction, trained.Goal) errors > 1.0 ->
            [ Codes.estimateTooLarge.Say $"the estimated error is above the tolerance of {tolerances trained}" ]
        | Some _ -> []

    /// Runs a reduced model with its error estimate. It gives profiles only if the model has `Layers`.
    let run
        (workers: Workers)
        (options: Options)
        (trained: Trained)
        (cell: CellModel)
        (protocol: ProtocolStep seq)
        (listener: Listener)
        : RunResult =
        let stages, domain = Full.plan options cell protocol, trained.Domain
        let ofValues = TrainingDomain.check domain (TrainingDomain.seen trained.Plates cell)
        let model = ReducedStepping(workers, trained, cell, true)
        let visited =
            ref
                { Reached = TrainingDomain.unvisited domain
                  LeftCurrentsAt = None
                  LeftChargesAt = None
                  PlatesAt = None }
        let row (step: Step, values: float[]) : unit =
            visited.Value <- visit domain step visited.Value
            listener.Row(step, values)
        let stepper = Stepper(workers.Alone(), Rating.ofModel cell, model, stages, options, { listener with Row = row })
        let result = stepper.Run(stepper.Begin(), ignore)
        let estimate = model.Estimate
        let ofDeposit =
            [ if cell.Cell.SurfacePlating && not trained.Plates then
                  for time in Option.toList visited.Value.PlatesAt ->
                      Codes.depositNotGrown.SayFrom(
                          time,
                          "lithium plates, and the reduced model does not grow the deposit"
                      ) ]
        { result with
            Estimate = Option.map fst estimate
            Errors = Option.map snd estimate
            Diagnostics =
                List.concat
                    [ ofValues
                      departures domain visited.Value
                      ofEstimate trained result estimate
                      ofDeposit
                      model.Diagnostics
                      result.Diagnostics ] }
