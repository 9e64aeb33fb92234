namespace Multibat.Core

/// Runs reduced models, and says when not to trust them.
module internal Reduced =

    let private doubts
        (trained: Trained)
        (cell: Cell)
        (outcome: Outcome)
        (currents: float * float)
        (charges: float * float)
        : string list =
        let outside (name: string) (least: float, most: float) (low: float, high: float) (slack: float) : string list =
            [ if least < low - slack || most > high + slack then
                  let reached = Require.show (if least < low - slack then least else most)
                  $"the {name} reaches {reached}, outside the trained {Require.show low} to {Require.show high}" ]
        let low, high = trained.Envelope.Currents
        let tolerances =
            $"{Require.show trained.Reduction.Tolerance} in c and {Require.show trained.Reduction.PotentialTolerance} in φ"
        [ yield!
              outside "current density in A/m2" currents (min 0.0 low, max 0.0 high) (0.01 * max (abs low) (abs high))
          yield! outside "state of charge" charges trained.Envelope.StatesOfCharge 0.05
          match outcome.Estimate with
          | _ when outcome.Stop = Stop.Failed -> "the reduced model diverged"
          | None -> "the error estimate diverged"
          | Some errors when Reduction.excess trained.Reduction errors > 1.0 ->
              $"the estimated error is above the tolerance of {tolerances}"
          | Some _ -> ()
          if cell.SurfacePlating then
              "lithium plates, and the reduced model does not grow the deposit" ]

    let run
        (team: Team)
        (options: Options)
        (trained: Trained)
        (cell: Cell)
        (protocol: ProtocolStep seq)
        (emit: RunEvent -> unit)
        : Outcome =
        let stages = Full.plan options cell protocol
        let outOfRange = Envelope.check trained.Envelope cell
        let model = ReducedStepping(team, trained, cell, true)
        let seen = ResizeArray<Step>()
        let record (event: RunEvent) : unit =
            match event with
            | RunEvent.Stepped step -> seen.Add step
            | _ -> ()
            emit event
        let stepper = Stepper(team.Alone(), cell, model, stages, options, record)
        let outcome = { stepper.Run(stepper.Begin(), ignore) with Estimate = model.Estimate }
        let plates = seen.Exists(fun step -> step.MinPlatingOverpotential < 0.0<V>)
        let span (value: Step -> float) : float * float =
            seen
            |> Seq.fold (fun (low, high) step -> min low (value step), max high (value step)) (infinity, -infinity)
        let found =
            doubts
                trained
                { cell with SurfacePlating = cell.SurfacePlating && plates }
                outcome
                (span (fun s -> float s.CurrentDensity))
                (span _.StateOfCharge)
        { outcome with Warnings = outOfRange @ found }
