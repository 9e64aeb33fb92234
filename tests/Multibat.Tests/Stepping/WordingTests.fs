/// PyBaMM's wording of steps, the controls that it adds, and ordinary cases.
module Multibat.Tests.WordingTests

open System.IO
open Expecto
open Multibat.Core

let rate value = Current.CRate value
let amperes value = Current.Total(value * 1.0<A>)
let lasting seconds = Protocol.lasting (seconds * 1.0<s>)
let volts value = Cutoff.voltage (value * 1.0<V>)
let until = Protocol.untilCutoff

let wordings =
    [ "Discharge at 1C for 0.5 hours", Protocol.discharge (rate 1.0) |> lasting 1800.0
      "Discharge at C/20 for 1h (2 minute period)",
      Protocol.discharge (rate 0.05) |> lasting 3600.0 |> Protocol.withPeriod 120.0<s>
      "Charge at 0.5 C for 45 minutes", Protocol.charge (rate 0.5) |> lasting 2700.0
      "Charge at 200 mA for 45 minutes", Protocol.charge (amperes 0.2) |> lasting 2700.0
      "Discharge at 1W for 0.5 hours", Protocol.dischargeAtPower 1.0<_> |> lasting 1800.0
      "Charge at 200mW for 45 minutes", Protocol.chargeAtPower 0.2<_> |> lasting 2700.0
      "Discharge at 4 mW/cm2 for 1 m", Protocol.dischargeAtPowerDensity 40.0<_> |> lasting 60.0
      "Discharge at 4 Ohm for 1 hour", Protocol.dischargeThrough 4.0<_> |> lasting 3600.0
      "Rest for 10 minutes (5 minute period)", Protocol.rest 600.0<s> |> Protocol.withPeriod 300.0<s>
      "Hold at 1V for 20 seconds", Protocol.hold 1.0<V> |> lasting 20.0
      "Charge at 4 V for 1 hour", Protocol.hold 4.0<V> |> lasting 3600.0
      "Charge at 1 C until 4.1V", Protocol.charge (rate 1.0) |> until (volts 4.1)
      "Hold at 4.1 V until 50mA", Protocol.hold 4.1<V> |> until (Cutoff.current (amperes 0.05))
      "Hold at 3V until C/50", Protocol.hold 3.0<V> |> until (Cutoff.current (rate 0.02))
      "Hold at 4.1 V until > -0.05 A", Protocol.hold 4.1<V> |> until (Cutoff.below (Cutoff.current (amperes 0.05)))
      "Discharge at C/4 for 2 hours or until < 2.5 V",
      Protocol.discharge (rate 0.25) |> lasting 7200.0 |> until (Cutoff.below (volts 2.5))
      "Rest until >3.5V", Protocol.delithiate (rate 0.0) |> until (Cutoff.above (volts 3.5))
      "Discharge at 1 A until 1.5 Ah or 20% SOC",
      Protocol.discharge (amperes 1.0)
      |> until (Cutoff.capacity 5400.0<_>)
      |> until (Cutoff.stateOfCharge 0.2)
      "Lithiate at 4C keeping plating overpotential above 10 mV until 80 % SOC",
      Protocol.lithiate (rate 4.0)
      |> Protocol.keepingOverpotentialAbove 0.01<V>
      |> until (Cutoff.stateOfCharge 0.8) ]

let cyclesOf protocol =
    (Schedule.create LumpedTests.rating protocol).Cycles |> List.ofArray

[<Tests>]
let tests =
    testList
        "Wording"
        [ test "each wording is its typed step, and reads back" {
              for text, typed in wordings do
                  let written = ProtocolText.write typed
                  for own in [ text; written ] do
                      Expect.equal (ProtocolText.write (Workflow.steps [ own ]).Head) written own
          }

          test "what PyBaMM refuses is refused" {
              for text in
                  [ "Discharge at 1 A at 2 hours"
                    "Run at 1 A for 2 hours"
                    "Cell Charge at 1 A for 2 hours"
                    "Discharge at 1 B for 2 hours"
                    "Discharge at 1 A for 2 years"
                    "Discharge at 0 Ohm for 1 s"
                    "Charge at 1C until 120 % SOC"
                    "Charge at 1C until < 1 Ah"
                    "Hold at 4 V keeping plating overpotential above 0 V for 1 s" ] do
                  refuses [ "no valid step" ] (fun () -> Workflow.steps [ text ])
              refuses [ "cell.temperature_K" ] (fun () -> Workflow.steps [ "Rest for 1 hour at 25oC" ])
              refuses [ "Use Lithiate" ] (fun () ->
                  simulate alone bareCell [ "Charge at 1C keeping plating overpotential above 0 V for 1 s" ])
          }

          test "cycles follow the repeats, and without them the direction" {
              let up, down, rest =
                  Protocol.charge (rate 1.0) |> lasting 1.0,
                  Protocol.discharge (rate 1.0) |> lasting 1.0,
                  Protocol.rest 1.0<s>
              Expect.equal (cyclesOf [ rest; up; up; down; rest; up; down ]) [ 0; 0; 0; 0; 0; 1; 1 ] "flat"
              Expect.equal (cyclesOf (down :: Protocol.cycles 2 [] [ up; down ])) [ 0; 1; 1; 2; 2 ] "after a first step"
              Expect.equal
                  (cyclesOf (Protocol.cycles 2 [] (Protocol.cycles 2 [] [ down; rest ] @ [ up ])))
                  [ 0; 0; 0; 0; 0; 1; 1; 1; 1; 1 ]
                  "pulses within cycles"
          }

          test "a repeat that runs both ways is left where its voltage is first met" {
              let pulse make seconds =
                  make (Current.Density 20.0<_>) |> lasting seconds
              let steps =
                  LumpedTests.run (
                      Protocol.cycles 500 [ volts 2.5 ] [ pulse Protocol.discharge 10.0; pulse Protocol.charge 2.0 ]
                      @ [ Protocol.rest 1.0<s> ]
                  )
              let left = steps |> List.findBack (fun step -> step.ProtocolStep < 1000)
              near 1.01e-4 left.Voltage 2.5<V> "the limit"
              Expect.all steps (fun step -> step.Voltage >= 2.5<V>) "not passed before"
              near 1e-9 (List.last steps).Time (left.Time + 1.0<s>) "the rest follows"
          }

          holds 5 "a long profile takes two solves a row, follows the closed form and stops at a limit" (fun random ->
              let pieces = List.init 300 (fun _ -> Pulse(random.Next 3 = 0, Share(random.Next 1000), Share 500))
              let profile =
                  Protocol.profile
                      [ for k, piece in List.indexed (pieces @ [ pieces.Head ]) ->
                            float k * piece.Duration * 1.0<s>, Current.Density(-piece.Density * 1.0<_>) ]
              let steps = LumpedTests.run [ profile ]
              Expect.isLessThan steps.Length (2 * 300 + 20) "the rows"
              near
                  1e-9
                  (float (List.last steps).TransferredCharge)
                  (pieces |> List.sumBy (fun p -> p.Density * p.Duration))
                  "the charge"
              for step in steps do
                  let time = float step.Time
                  near
                      4e-4
                      (float step.Voltage)
                      (LumpedTests.exact pieces (int (ceil (time - 1e-9)) - 1) time)
                      "the voltage"
              let limited = LumpedTests.run [ profile |> until (volts 3.2) ]
              Expect.all limited (fun step -> step.Voltage <= 3.2<V>) "the limit"
              near
                  1.0
                  (List.last limited).Time
                  (steps |> List.find (fun step -> step.Voltage > 3.2<V>)).Time
                  "its time")

          test "a guarded current holds its bound, and beats every constant one that does" {
              let cell = { ProtocolTests.graphite with Temperature = 288.15<K> }
              let lowest (run: Run) =
                  run.Steps |> List.map _.MinPlatingOverpotential |> List.min
              let guarded =
                  simulate alone cell [ "Lithiate at 4C keeping plating overpotential above 10 mV until 80 % SOC" ]
                  |> completed
              let full = guarded.Steps.Head.CurrentDensity
              close 1e-9 (float full) (-4.0 * float (Cell.capacity cell / Cell.area cell) / 3600.0) "it starts at 4C"
              for step in guarded.Steps |> List.filter (fun step -> step.CurrentDensity > full) do
                  near 2e-4 step.MinPlatingOverpotential 0.01<V> "the bound"
              near 2e-4 (lowest guarded) 0.01<V> "the least"
              near 1e-5 (List.last guarded.Steps).StateOfCharge 0.8 "the end"
              // A faster constant current has a lower overpotential, so the one that just ties settles it.
              let tie = 0.6 * 3600.0 / float (List.last guarded.Steps).Time
              Expect.isLessThan
                  (lowest (simulate alone cell [ $"Lithiate at {tie}C until 80 %% SOC" ]))
                  0.005<V>
                  "the tie"
          }

          test "power that the cell cannot give ends at its voltage limit" {
              let run = simulate alone fullCell [ "Discharge at 3000 W/m2 until 2 V"; "Rest for 1 s" ] |> completed
              Expect.equal (List.last run.Steps).ProtocolStep 1 "the rest follows"
              Expect.all run.Steps (fun step -> step.Voltage >= 2.0<V> - 1e-8<V>) "the limit"
          }

          for seed in 1UL .. 2UL do
              test $"ordinary cases finish: sample {seed}" {
                  let files =
                      [ Path.GetFullPath("../../../../tests/faults/bpx/plain.json", System.AppContext.BaseDirectory) ]
                  let cases = (if seed = 1UL then OrdinaryCases.sample else OrdinaryCases.sampleWithLaws) files seed 12
                  for text in cases do
                      match OrdinaryCases.judge text with
                      | OrdinaryCases.Completes -> ()
                      | OrdinaryCases.StopsAtBound reason -> Expect.stringContains reason "bound of" text
                      | other -> failtest $"%A{other}\n{text}"
              } ]
