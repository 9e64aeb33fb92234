/// The stepper on a model without voxels, whose solution is known: a capacitor, a resistor and an RC element.
module Multibat.Tests.LumpedTests

open Expecto
open Multibat.Core

let capacitance, resistance, polarisation, relaxation = 2000.0, 2e-3, 3e-3, 4.0

type internal Circuit() =
    interface IModel with
        member _.Initial() =
            { Differential = [| Dense.vector 2; [||] |]
              Potentials = [||]
              SiteGuesses = [||] }

        member _.Distance(weights, past, state, _) =
            Bdf.distance Workers.Single [| 1.0 |] weights past state

        member _.Admits _ = true
        member _.Restrain(_, _) = ()

        member _.Solve(history, step, state) =
            let before, now, kept = history.Differential[0], state.Differential[0], relaxation / (relaxation + step.Dt)
            let idle, slope =
                3.0 + before[0] + kept * before[1], step.Dt / capacitance + (1.0 - kept) * polarisation + resistance
            let current =
                match step.Boundary with
                | Galvanostatic density -> density
                | Potentiostatic potential -> (potential - idle) / slope
            now[0] <- before[0] + step.Dt * current / capacitance
            now[1] <- kept * before[1] + (1.0 - kept) * polarisation * current
            Some
                { Current = current
                  Conductance = 0.0
                  Potential = idle + slope * current
                  Means = [| now[0] |]
                  Plated = 0.0
                  Dead = 0.0
                  Surface =
                    { MinOverpotential = 1.0
                      MinOverpotentialAt = 0
                      MinSalt = 1.0
                      MinSaltAt = 0
                      Stoichiometry = [||] }
                  Parts = None }

        member _.Accept(_, _, _) = [||]
        member _.Snapshot(_, _) = failtest "no fields were asked for"
        member _.Profile(_, _, _) = None
        member _.Locate _ = failtest "nothing happens at a place"
        member _.Plates _ = false
        member _.Work = 0, 0

let internal rating =
    { Area = 1.0
      RealArea = lazy 1.0
      OneC = lazy 1.0
      Held = lazy 1.0
      InitialShare = 0.0
      Polarity = 1.0
      MinVoltage = 0.5
      MaxVoltage = 5.0
      ProfileMargin = 0.0
      RestVoltage = 3.0
      ThermalVoltage = thermal
      InitialSaltConcentration = 1.0
      NegativeSide = 0
      Window = 0.0, 1.0
      InitialMetal = 0.0
      StripsInPieces = false }

/// The steps, and a checkpoint with the number of steps before it for each position.
let internal runFrom checkpoint (protocol: ProtocolStep list) =
    let steps, checkpoints, model = ResizeArray<Step>(), ResizeArray(), Circuit() :> IModel
    let hear event =
        match event with
        | RunEvent.Stepped step -> steps.Add step
        | _ -> ()
    let stepper = Stepper(Workers.Single, rating, model, Schedule.create rating protocol, alone, Listener.Of hear)
    let keep (position: IntegratorState) =
        let copied = position.Past |> List.map (fun (reading, state) -> reading, state.Copy Workers.Single)
        checkpoints.Add((Checkpoint.save id { position with Past = copied }, steps.Count))
    let first =
        checkpoint
        |> Option.fold (fun _ archive -> Checkpoint.load archive (model.Initial()) id) (stepper.Begin())
    let outcome = stepper.Run(first, keep).Outcome
    Expect.equal outcome.Stop Stop.Completed outcome.Reason
    List.ofSeq steps, checkpoints

let run protocol = fst (runFrom None protocol)

/// By superposition of the pieces, at a time in the piece of this index.
let exact (pieces: Piece list) index time =
    let starts = pieces |> List.scan (fun start piece -> start + piece.Duration) 0.0
    let response since =
        if since > 0.0 then
            since / capacitance + polarisation * (1.0 - exp (-since / relaxation))
        else
            0.0
    3.0
    + resistance * pieces[index].Density
    + List.sum
        [ for k in 0..index -> pieces[k].Density * (response (time - starts[k]) - response (time - starts[k + 1])) ]

type Ending =
    | AtVoltage of Share
    | AtPlating

[<Tests>]
let tests =
    testList
        "Stepping"
        [ forAll
              100
              8
              "any protocol follows the closed form, lands on its ends and counts its charge"
              (fun (first, rest: Piece list) ->
                  let pieces = first :: rest
                  let steps = run [ for piece in pieces -> piece.Step ]
                  for step in steps do
                      near
                          4e-4
                          (float step.Voltage)
                          (exact pieces step.ProtocolStep (float step.Time))
                          $"the voltage at {step.Time} s"
                  Expect.all (List.pairwise steps) (fun (a, b) -> b.Time > a.Time) "time advances"
                  for index, own in steps |> List.groupBy _.ProtocolStep do
                      let last, gone = List.last own, pieces[..index]
                      close 1e-9 (float last.Time) (gone |> List.sumBy _.Duration) "the end of a step"
                      near
                          1e-9
                          (float last.TransferredCharge)
                          (gone |> List.sumBy (fun p -> p.Density * p.Duration))
                          "the charge")

          forAll 50 5 "a run continues from any checkpoint as if unbroken" (fun (first, rest: Piece list, at: Share) ->
              let protocol = [ for piece in first :: rest -> piece.Step ]
              let steps, checkpoints = runFrom None protocol
              let checkpoint, before = checkpoints[int (at.Within(0.0, float checkpoints.Count - 1.0))]
              Expect.equal (fst (runFrom (Some checkpoint) protocol)) steps[before..] "the steps")

          forAll 50 5 "a CC-CV charge stops at its limits" (fun (size: Share, limit: Share, share: Share) ->
              let density, voltage = size.Logarithmic(1.0, 50.0), limit.Within(3.3, 4.5) * 1.0<V>
              let cutOff = density * share.Within(0.01, 0.5) * 1.0<A / m^2>
              let steps =
                  run
                      [ Protocol.charge (Current.Density(density * 1.0<_>)) |> Protocol.until (Limit.Voltage voltage)
                        Protocol.hold voltage |> Protocol.until (Limit.Current(Current.Density cutOff)) ]
              near 1.01e-4 (steps |> List.findBack (fun step -> step.ProtocolStep = 0)).Voltage voltage "the first end"
              close 1.01e-3 (List.last steps).CurrentDensity cutOff "the second")

          forAll 50 5 "a regulated step holds its power, and delivers that energy" (fun (size: Share, charges: bool) ->
              let power = (if charges then 1.0 else -1.0) * size.Logarithmic(0.1, 60.0)
              let steps =
                  run
                      [ Protocol.regulated (fun at -> float (at.CurrentDensity * at.Voltage) - power)
                        |> Protocol.lasting 30.0<s> ]
              for step in steps do
                  close 1e-4 (float (step.CurrentDensity * step.Voltage)) power "the power"
              let gained (a: Step, b: Step) =
                  float (0.5 * (a.Voltage + b.Voltage) * (b.TransferredCharge - a.TransferredCharge))
              close
                  2e-3
                  (List.pairwise steps |> List.sumBy gained)
                  (power * (30.0 - float steps.Head.Time))
                  "the energy")

          forAll
              200
              3
              "a step's words read back as the step"
              (fun (piece: Piece, endings: Ending list, unit: Share, holds: bool) ->
                  let size = unit.Logarithmic(1e-9, 1e3)
                  let current =
                      [ Current.CRate size; Current.Total(size * 1.0<A>); Current.Density(size * 1.0<_>) ]
                          .[endings.Length % 3]
                  let limit ending =
                      match ending with
                      | AtVoltage _ when holds -> Limit.Current current
                      | AtVoltage voltage -> Limit.Voltage(voltage.Within(-1.0, 5.0) * 1.0<V>)
                      | AtPlating -> Limit.Plating
                  let drive =
                      if holds then
                          Protocol.hold (unit.Within(-1.0, 5.0) * 1.0<V>)
                      else
                          Protocol.discharge current
                  let step =
                      endings
                      |> List.fold
                          (fun known ending -> Protocol.until (limit ending) known)
                          (Protocol.lasting piece.Step.Duration.Value drive)
                  let read = (Workflow.steps [ ProtocolText.write step ]).Head
                  Expect.equal
                      ($"%A{read.Drive}", read.Duration, read.Cutoffs |> List.map _.Goal)
                      ($"%A{step.Drive}", step.Duration, step.Cutoffs |> List.map _.Goal)
                      "the step") ]
