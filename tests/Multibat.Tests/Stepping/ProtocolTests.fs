/// Time stepping, limits and plating.
module Multibat.Tests.ProtocolTests

open Expecto
open Multibat.Core

/// When the last plated voxels run out, and the voltage jumps to the graphite's.
let jump (run: Run) =
    let level = (List.last run.Steps).PlatedLithium + 0.002 * run.Steps.Head.PlatedLithium
    let before, after = run.Steps |> List.pairwise |> List.find (fun (_, b) -> b.PlatedLithium < level)
    before.Time
    + (after.Time - before.Time)
      * ((level - before.PlatedLithium) / (after.PlatedLithium - before.PlatedLithium))

let ends (run: Run) =
    run.Steps |> List.groupBy _.ProtocolStep |> List.map (snd >> List.last)
let voltage (step: Step) = step.Voltage

let graphite =
    { thin (anode (shape 12 12 40) 4) with
        InitialStoichiometry = 0.2
        Cell.Materials.Electrolyte.Diffusivity = property "5e-11"
        Cell.Materials.Electrolyte.Conductivity = property "0.2"
        Cell.Materials.Active.RateConstantActivationEnergy = 53400.0<_>
        Cell.Materials.Active.DiffusivityActivationEnergy = 30300.0<_> }

/// A narrow anode whose electrolyte has this diffusivity, so that a high rate dries its pores.
let slowSalt diffusivity =
    { graphite with
        Electrode = anode (shape 7 7 40) 4
        Cell.Materials.Electrolyte.Diffusivity = property diffusivity }

let stepping =
    [ test "the adaptive run follows a converged one, and times the end of stripping" {
          let protocol = [ "Delithiate at 30 A/m2 for 7.5 s" ]
          let fine = simulate (fixedSteps 0.001) platedCell protocol
          let sudden = jump fine
          let compared =
              fine.Steps |> List.filter (fun step -> step.Time > 0.01<s> && abs (step.Time / sudden - 1.0) > 0.02)
          // The tolerances shift the steps against the moments when single voxels run out.
          for share in [ 1.0; 1.012; 1.02; 1.024 ] do
              let adaptive = simulate { alone with Tolerance = share * alone.Tolerance } platedCell protocol
              let between = interpolate adaptive voltage
              close 0.01 (jump adaptive) sudden "the jump"
              Expect.isLessThan adaptive.Steps.Length 400 "the steps"
              for step in compared do
                  near 5e-4 (between step.Time) (float step.Voltage) $"the voltage at {step.Time} s"
      }

      test "the paper's physics: a plateau, a rise, then the graphite's potential" {
          let runs =
              [ 2.0; 8.0; 30.0 ]
              |> List.map (fun i -> i, simulate alone platedCell [ $"Delithiate at {i} A/m2 for 50 s" ])
          for _, run in runs do
              let at, last = interpolate run voltage, List.last run.Steps
              Expect.isLessThan (at (0.1 * jump run)) 0.06 "the plateau lies well below the graphite"
              near 0.003 (at (0.25 * jump run)) (at (0.05 * jump run)) "the plateau is flat"
              Expect.isLessThan (last.PlatedLithium / run.Steps.Head.PlatedLithium) 0.02 "the lithium is gone"
              Expect.isGreaterThan last.Voltage last.Parts.Value.OpenCircuit "then the graphite delithiates"
          Expect.isAscending
              (runs |> List.map (fun (i, run) -> i * jump run))
              "the plateau ends at a lower charge for a lower current"
          let slow = snd runs.Head
          near
              0.01
              (List.last slow.Steps).Voltage
              (List.last slow.Steps).Parts.Value.OpenCircuit
              "the graphite's potential"
          Expect.isGreaterThan
              (interpolate slow _.MeanActiveConcentration (jump slow))
              (0.76 * 31920.0)
              "at low current the graphite first takes lithium up"
      }

      test "fixed steps keep their grid, and land on field times and on the end" {
          let run =
              simulate (withFields [ 2.5 ] (fixedSteps 2.0)) bareCell [ "Delithiate at 5 A/m2 for 5 s"; "Rest for 3 s" ]
          Expect.equal
              (run.Steps |> List.map (fun step -> float step.Time, step.ProtocolStep))
              [ 2.0, 0; 2.5, 0; 4.0, 0; 5.0, 0; 7.0, 1; 8.0, 1 ]
              "the steps"
      }

      test "a profile passes exactly its charge, and a limit ends all of it" {
          let profile =
              Protocol.profile
                  [ for t, i in [ 0.0, 2.0; 10.0, -4.0; 15.0, 60.0; 500.0, 0.0 ] ->
                        t * 1.0<s>, Current.Density(i * 1.0<A / m^2>) ]
          let timed = Workflow.simulate alone bareCell (Protocol.repeat 2 [ profile |> Protocol.lasting 16.0<s> ])
          close
              1e-9
              (float (List.last timed.Steps).TransferredCharge)
              (-120.0 * float (Cell.area bareCell))
              "the charge"
          let limited =
              Workflow.simulate
                  alone
                  bareCell
                  [ profile |> Protocol.until (Limit.Voltage -0.05<V>); Protocol.rest 1.0<s> ]
              |> completed
          near 1e-3 (ends limited).Head.Voltage -0.05<V> "the limit"
      }

      test "a run that continues from any checkpoint equals the unbroken one" {
          let cell = { varying platedCell with SurfacePlating = true; AccurateSurfaces = true }
          let model = CellModel.ofCell cell
          let stages =
              Full.plan alone model (Workflow.steps [ "Lithiate at 60 A/m2 for 4 s"; "Hold at 0.04 V for 2 s" ])
          let run resume =
              let steps, saved = ResizeArray(), ResizeArray()
              let offer (make: unit -> Archive) =
                  let archive = make ()
                  List.ofSeq archive.Arrays
                  |> List.iter (fun pair -> archive.Arrays[pair.Key] <- (pair.Value.Clone() :?> System.Array))
                  saved.Add((steps.Count, archive))
              let hear event =
                  match event with
                  | RunEvent.Stepped step -> steps.Add step
                  | _ -> ()
              Full.run
                  alone
                  (model, Layout.create pair (CellModel.ofCell cell))
                  stages
                  resume
                  { Listener.Of hear with Offer = offer }
              |> ignore
              List.ofSeq steps, List.ofSeq saved
          let whole, saved = run None
          for count, archive in saved |> List.chunkBySize 7 |> List.map List.head do
              Expect.equal (fst (run (Some archive))) whole[count..] $"after {count} steps"
      } ]

let limits =
    [ for name, using in [ "adaptive", alone; "fixed", fixedSteps 40.0 ] do
          test $"a full cell meets its limits and does not pass them: {name}" {
              let run =
                  simulate
                      using
                      fullCell
                      [ "Charge at 1C until 4.1 V"
                        "Hold at 4.1 V until C/20"
                        "Rest for 1 minute"
                        "Discharge at 1C until 3.3 V" ]
                  |> completed
              let charged, held, discharged = (ends run)[0], (ends run)[1], (ends run)[3]
              near 2e-4 charged.Voltage 4.1<V> "the upper limit"
              near 2e-4 discharged.Voltage 3.3<V> "the lower limit"
              Expect.all
                  run.Steps
                  (fun step -> step.Voltage <= 4.1<V> + 1e-8<V> && step.Voltage >= 3.3<V>)
                  "no overshoot"
              close
                  2e-3
                  (float held.CurrentDensity)
                  (-float(Cell.capacity fullCell) / 3600.0 / 20.0 / float (Cell.area fullCell))
                  "the end of the hold"
              Expect.isGreaterThan held.StateOfCharge charged.StateOfCharge "the hold charges"
          }
          |> tagged Tag.Long

      test "a full cell gives the same whichever electrode is the working one" {
          let counter = fullCell.Counter.Value
          let turned =
              { fullCell with
                  Electrode = counter.Electrode
                  Cell.Materials.Active = nmc
                  InitialStoichiometry = 0.85
                  Counter =
                      Some
                          { Electrode = fullCell.Electrode
                            Material = fullCell.Materials.Active
                            InitialStoichiometry = 0.1 } }
          let run cell =
              simulate (fixedSteps 10.0) cell [ "Charge at 8C for 200 s" ]
          let a, b = run fullCell, run turned
          near 2e-5 (worstVoltageGap a b) 0.0 "the voltage"
          near 1e-4 a.Outcome.Onset.Value.StateOfCharge b.Outcome.Onset.Value.StateOfCharge "the onset"
          Expect.equal a.Outcome.Onset.Value.Depth b.Outcome.Onset.Value.Depth "its place"
      }

      for stop, words, cell, step in
          [ Stop.DryElectrolyte, "ran dry at voxel", slowSalt "2e-12", "Delithiate at 20C for 1 hour"
            Stop.DryElectrolyte, "ran dry at voxel", slowSalt "3e-13", "Lithiate at 5C for 1 hour"
            Stop.EmptySurface, "electrode's surface is empty", bareCell, "Delithiate at 5C for 1 hour"
            Stop.FullSurface,
            "electrode's surface is full",
            { bareCell with Cell.Materials.Active = nmc },
            "Lithiate at 5C for 1 hour"
            Stop.FullSurface, "electrode's surface is full", bareCell, "Lithiate at 5C for 1 hour"
            Stop.VoltageBound,
            "upper bound of 0.2 V",
            { bareCell with MaxVoltage = 0.2<V> },
            "Delithiate at 5C for 1 hour"
            Stop.LimitNotReached, "did not reach", bareCell, "Rest until 0.5 V" ] do
          test $"{step} ends as {stop} with {cell.Materials.Active.Kinetics} kinetics" {
              for using in (if stop = Stop.LimitNotReached then [ alone ] else [ alone; fixedSteps 30.0 ]) do
                  let run = simulate using cell [ step; "Rest for 1 s" ]
                  Expect.equal run.Outcome.Stop stop run.Outcome.Reason
                  Expect.stringContains run.Outcome.Reason words "the reason"
                  Expect.isTrue
                      (run.Steps.Length > 0 && run.Steps.Length < 600)
                      $"prompt, with the results so far: {run.Steps.Length} steps"
                  Expect.all run.Steps (fun step -> abs step.Voltage < 6.000001<V>) "within the bounds"
          }

      test "a property that turns negative fails the run with advice, and keeps its steps" {
          let run =
              simulate
                  alone
                  { bareCell with Cell.Materials.Active.Diffusivity = property "1e-13*(x - 0.6)" }
                  [ "Delithiate at 5C for 5 min" ]
          Expect.equal run.Outcome.Stop Stop.Failed run.Outcome.Reason
          Expect.stringContains run.Outcome.Reason "stays positive" "the advice"
          Expect.isNonEmpty run.Steps "the steps so far"
      } ]

let plating =
    let films = { graphite with SurfacePlating = true }
    [ test "nothing plates at rest, or while the overpotential is positive" {
          let run = simulate alone films [ "Rest for 1 hour"; "Lithiate at C/2 for 10 minutes" ] |> completed
          Expect.all
              run.Steps
              (fun step -> step.PlatedLithium = 0.0<mol> && step.MinPlatingOverpotential > 0.0<V>)
              "no lithium"
          Expect.isNone run.Outcome.Onset "no onset"
      }

      test "plating starts earlier at a higher rate and a lower temperature, and near the separator" {
          let onset rate temperature =
              let run =
                  simulate alone { graphite with Temperature = temperature } [ $"Lithiate at {rate}C until plating" ]
                  |> completed
              near 1e-4 (List.last run.Steps).MinPlatingOverpotential 0.0<V> "the limit"
              Expect.isLessThan run.Outcome.Onset.Value.Depth (micrometres 2.5) "the depth, of 17.6 µm"
              run.Outcome.Onset.Value.StateOfCharge
          Expect.isLessThan (onset 6 298.15<K>) (onset 3 298.15<K> - 0.05) "a higher rate"
          Expect.isLessThan (onset 3 278.15<K>) (onset 3 298.15<K> - 0.05) "a lower temperature"
      }

      test "a film nucleates at the onset, grows, strips again, and lithium balances over the cycle" {
          let run =
              simulate
                  alone
                  films
                  [ "Lithiate at 6C for 7 minutes"; "Rest for 1 minute"; "Delithiate at 2C until 0.3 V" ]
              |> completed
          let onset, peak = run.Outcome.Onset.Value, (ends run).Head
          let limit = (simulate alone graphite [ "Lithiate at 6C until plating" ]).Outcome.Onset.Value
          near 0.005 onset.StateOfCharge limit.StateOfCharge "the onset"
          Expect.all run.Steps (fun step -> step.Time > onset.Time || step.PlatedLithium = 0.0<mol>) "none before"
          Expect.isLessThan ((List.last run.Steps).PlatedLithium / peak.PlatedLithium) 0.02 "it strips"
          let volume = films.Electrode.Fraction Phase.Active * float films.Electrode.Shape.Count * 0.44e-6 ** 3.0
          Expect.isGreaterThan (float peak.PlatedLithium) (0.01 * volume * 31920.0) "it grows"
          for step in run.Steps do
              let gained = (float step.MeanActiveConcentration - 0.2 * 31920.0) * volume + float step.PlatedLithium
              near
                  (1e-6 * abs (float peak.TransferredCharge))
                  (gained * faraday)
                  (-float step.TransferredCharge)
                  "the balance"
          let thickest, _ = run.Profiles.Head.Deposit |> List.maxBy snd
          Expect.isGreaterThan thickest.Z 34 "the map is thickest by the separator"
      } ]

[<Tests>]
let tests = testList "Protocols" (stepping @ limits @ plating)
