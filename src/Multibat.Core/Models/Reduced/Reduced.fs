namespace Multibat.Core

/// Runs reduced models, and says when not to trust them.
module internal Reduced =

    /// A run may pass the trained currents by this share, and the trained states of charge by so much.
    let private currentSlack, chargeSlack = 0.01, 0.05

    let private doubts (trained: Trained) (growsFilm: bool) (ending: Ending) (reached: TrainingDomain) : string list =
        let outside (name: string) (least: float, most: float) (low: float, high: float) (slack: float) : string list =
            [ if least < low - slack || most > high + slack then
                  let reached = Require.show (if least < low - slack then least else most)
                  $"the {name} reaches {reached}, outside the trained {Require.show low} to {Require.show high}" ]
        let low, high = trained.Domain.Currents
        let fields (c: float) (p: float) : string =
            [ for limit, name in [ c, "c"; p, "φ" ] do
                  if limit < 1.0 then
                      $"{Require.show limit} in {name}" ]
            |> String.concat " and "
        let tolerances =
            match trained.Goal with
            | None -> fields trained.Reduction.Tolerance trained.Reduction.PotentialTolerance
            | Some goal ->
                $"{Require.show (1e3 * goal.Outputs.Voltage)} mV, {Require.show (100.0 * goal.Outputs.Onset)} \
                  points of onset, \
                  {fields goal.Fields.Concentration goal.Fields.Potential}"
                    .TrimEnd(',', ' ')
        [ yield!
              outside
                  "current density in A/m2"
                  reached.Currents
                  (min 0.0 low, max 0.0 high)
                  (currentSlack * max (abs low) (abs high))
          yield! outside "state of charge" reached.StatesOfCharge trained.Domain.StatesOfCharge chargeSlack
          match Option.map2 (fun fields outputs -> fields, outputs) ending.Outcome.Estimate ending.Errors with
          | _ when ending.Outcome.Stop = Stop.Failed -> "the reduced model diverged"
          | None -> "the error estimate diverged"
          | Some errors when Reduction.excess (trained.Reduction, trained.Goal) errors > 1.0 ->
              $"the estimated error is above the tolerance of {tolerances}"
          | Some _ -> ()
          if growsFilm then
              "lithium plates, and the reduced model does not grow the deposit" ]

    /// A model that holds what they need also gives profiles.
    let run
        (team: Team)
        (options: Options)
        (trained: Trained)
        (cell: CellModel)
        (protocol: ProtocolStep seq)
        (listener: Listener)
        : Ending =
        let stages = Full.plan options cell protocol
        let outOfRange = TrainingDomain.check trained.Domain (TrainingDomain.seen trained.Plates cell)
        let model = ReducedStepping(team, trained, cell, true)
        let reached, plates = ref (TrainingDomain.unvisited trained.Domain), ref false
        let record (event: RunEvent) : unit =
            match event with
            | RunEvent.Stepped step ->
                reached.Value <- TrainingDomain.visit step reached.Value
                plates.Value <- plates.Value || step.MinPlatingOverpotential < 0.0<V>
            | _ -> ()
            listener.Event event
        let stepper =
            Stepper(team.Alone(), Rating.ofModel cell, model, stages, options, { listener with Event = record })
        let ended, estimate = stepper.Run(stepper.Begin(), ignore), model.Estimate
        let ending =
            { ended with
                Ending.Outcome.Estimate = Option.map fst estimate
                Errors = Option.map snd estimate }
        let found = doubts trained (cell.Cell.SurfacePlating && plates.Value && not trained.Plates) ending reached.Value
        { ending with Ending.Outcome.Warnings = outOfRange @ found @ model.Warnings }
