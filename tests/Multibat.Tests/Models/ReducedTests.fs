/// Reduced models against the full one, at parameters that they were not trained on.
module Multibat.Tests.ReducedTests

open Expecto
open Multibat.Core

let range name low high = { Name = name; Low = low; High = high }
let stepped = fixedSteps 1.0
let stripping (cell: Cell) (values: float list) =
    cell, Workflow.steps [ $"Delithiate at {values[0]} A/m2 for 60 s" ]
let paper =
    { Reduction.over [ range "current" 0.4 40.0 ] with
        Training = Some 3
        Tolerance = 4.8e-4
        PotentialTolerance = 4.5e-3 }
let model = lazy Workflow.reduce stepped paper (stripping platedCell)
let unseen = [ 0.7; 1.5; 3.0; 5.5; 9.0; 13.0; 17.0; 24.0; 30.0; 36.0 ]

/// The voltage gap, the true errors and the reduced run.
let compare using model (cell, protocol) =
    let full, reduced =
        Workflow.simulate using cell protocol, Workflow.simulateReduced using model cell protocol |> completed
    worstVoltageGap full reduced, Workflow.errors full.Snapshots reduced.Snapshots, reduced

let everySecond = withFields [ 1.0 .. 60.0 ] stepped

let accurate (volts, concentration, potential) (gap, errors: FieldErrors, _) =
    near volts gap 0.0 "the voltage"
    near concentration errors.Concentration 0.0 "the error in c"
    near potential errors.Potential 0.0 "the error in φ"

/// A test that greedy training on a cell serves two other currents.
let reduces name cell =
    test $"it holds {name}" {
        let trained = Workflow.reduce stepped (Reduction.over [ range "current" 1.0 15.0 ]) (stripping cell)
        for current in [ 2.3; 11.1 ] do
            accurate
                (2e-4, 3e-4, 1e-3)
                (compare (withFields [ 5.0; 20.0; 60.0 ] stepped) trained (stripping cell [ current ]))
    }

[<Tests>]
let tests =
    testList
        "Reduced model"
        [ test "three runs serve ten other currents, and the estimate is within a factor of 3" {
              for current in unseen do
                  let (_, errors, run) as found = compare everySecond model.Value (stripping platedCell [ current ])
                  accurate (5e-4, 1e-3, 4.5e-3) found
                  near
                      (log 3.0)
                      (log (run.Outcome.Estimate.Value.Concentration / errors.Concentration))
                      0.0
                      $"the estimate in c at {current}"
                  near
                      (log 3.0)
                      (log (run.Outcome.Estimate.Value.Potential / errors.Potential))
                      0.0
                      $"the estimate in φ at {current}"
          }
          |> tagged Tag.Portable

          test "the paper's own method works: EI-Greedy, Newton stages and the nested estimate with its Θ" {
              let settings =
                  { paper with
                      HyperReduction = HyperReduction.EiGreedy
                      NewtonStages = true
                      Estimator = Estimator.Nested
                      Infill = false }
              let trained = Workflow.reduce stepped settings (stripping platedCell)
              for current in [ 1.5; 9.0; 30.0 ] do
                  accurate (5e-4, 1e-3, 4.5e-3) (compare everySecond trained (stripping platedCell [ current ]))
              let estimate theta =
                  let cell, protocol = stripping platedCell [ 9.0 ]
                  (Workflow.simulateReduced
                      stepped
                      (ReducedModel { trained.Trained with Trained.Reduction.Theta = theta })
                      cell
                      protocol)
                      .Outcome.Estimate.Value
              close 1e-12 (estimate 0.75).Concentration (4.0 * (estimate 0.0).Concentration) "1 / (1 − Θ)"
          }

          test "it conserves lithium, on adaptive steps and a protocol that it was not trained on" {
              let protocol =
                  Workflow.steps [ "Delithiate at 30 A/m2 for 15 s"; "Rest for 10 s"; "Delithiate at 12 A/m2 for 20 s" ]
              let run =
                  Workflow.simulateReduced (withFields [ 0.0; 45.0 ] alone) model.Value platedCell protocol
                  |> completed
              let before, after =
                  ModelTests.inventory platedCell run.Snapshots[0], ModelTests.inventory platedCell run.Snapshots[1]
              let moved = 690.0 * float (Cell.area platedCell) / faraday
              near (1e-6 * moved) (fst after) (fst before - moved) "in the solids"
              near (1e-6 * moved) (snd after) (snd before) "in the electrolyte"
              accurate
                  (5e-4, 1e-3, 4.5e-3)
                  (compare (withFields [ 15.0; 45.0 ] stepped) model.Value (platedCell, protocol))
          }

          test "its size does not follow the grid, and plated voxels share their sites" {
              let trained side =
                  let cell =
                      anode (shape side side 18) 1
                      |> Workflow.plate alone { Plating.paper with Intensity = 0.1e12<_>; Radius = micrometres 1.4 }
                      |> thin
                  let using = withFields [ 30.0; 60.0 ] (fixedSteps 6.0)
                  let model = Workflow.reduce (fixedSteps 6.0) paper (stripping cell)
                  accurate (5e-4, 1e-3, 4.5e-3) (compare using model (stripping cell [ 9.0 ]))
                  let patch =
                      model.Trained.Primary.Sites.Patches |> Array.find (fun own -> own.Surface = Surface.Plated)
                  let plated = float (patch.Last - patch.First)
                  plated, float model.SampledFaces - plated, float model.Modes
              let (fewPlated, fewSites, fewModes), (plated, sites, modes) = trained 35, trained 70
              Expect.isLessThan plated (3.0 * fewPlated) "the plated sites, on four times the voxels"
              Expect.isLessThan sites (1.5 * fewSites) "the other sites"
              Expect.isLessThan modes (1.5 * fewModes) "the modes"
          }
          |> tagged Tag.Long

          test "named parameters are set by their keys, and a property of another shape is doubted" {
              let cell, key = CellModel.ofCell bareCell, "materials.active.diffusivity"
              let protocol (value: string -> float) =
                  snd (stripping bareCell [ value "parameters.current" ])
              let ranges = [ range key 5e-15 2e-14; range "parameters.current" 5.0 10.0 ]
              let trained =
                  Workflow.train (fixedSteps 6.0) { Reduction.over ranges with Training = Some 2 } cell protocol
              let run model changed =
                  (Workflow.solveReduced (fixedSteps 6.0) model changed (protocol (fun _ -> 7.0))).Run
              let slower = CellModel.withValue key 6e-15 cell
              near
                  2e-4
                  (worstVoltageGap
                      (run trained slower)
                      (Workflow.simulate (fixedSteps 6.0) slower.Cell (protocol (fun _ -> 7.0))))
                  0.0
                  "the voltage"
              // Release 1 stored neither shapes nor the keys that came later.
              let stored = ModelArchive.save trained
              let description = System.Text.Json.Nodes.JsonNode.Parse(stored.GetText "description").AsObject()
              description.Remove "shapes" |> ignore
              description["fixed"].AsObject().Remove "materials.active.anodic_transfer_coefficient" |> ignore
              stored.PutText("description", description.ToJsonString())
              for model in [ trained; ModelArchive.load (ModelArchive.save trained); ModelArchive.load stored ] do
                  let doubts changed =
                      (run model changed).Outcome.Warnings |> List.exists _.Contains("varies with x")
                  Expect.isTrue
                      (doubts (CellModel.withProperty key (property "1e-14*exp(3*(0.75 - x))") cell))
                      "a curve"
                  Expect.isFalse (doubts slower) "a constant"
                  refuses [ "anodic_transfer_coefficient is 0.3"; "0.5" ] (fun () ->
                      run model (CellModel.withValue "materials.active.anodic_transfer_coefficient" 0.3 cell))
              let later =
                  { trained.Trained with
                      Trained.Domain.Fixed = trained.Trained.Domain.Fixed.Add("sei.rate", "1") }
              refuses [ "sei.rate"; "Upgrade" ] (fun () -> run (ReducedModel later) cell)
              refuses [ "no parameters.current" ] (fun () -> Workflow.train stepped (Reduction.over []) cell protocol)
          }

          reduces "floating particles and closed pores" (rubble 1) |> tagged Tag.Long
          reduces "plated voxels between pores that join only far away" (rubble 2) |> tagged Tag.Long
          reduces "varying coefficients and a porous binder" (porous (varying (rubble 2))) |> tagged Tag.Long
          reduces "closed pores in which plated voxels run out" (porous (varying (rubble 7)))
          reduces "accurate surfaces" { varying platedCell with AccurateSurfaces = true }

          test "greedy training over current and diffusivity gives 0.1 mV, and reports its history" {
              let setup (values: float list) =
                  stripping
                      { platedCell with
                          Cell.Materials.Active.Diffusivity = Property.constant values[1] }
                      values
              let trained =
                  Workflow.reduce
                      stepped
                      (Reduction.over [ range "current" 2.0 30.0; range "diffusivity" 3e-15 3e-14 ])
                      setup
              let remaining = trained.History |> List.choose _.Remaining |> List.map _.Concentration
              Expect.isLessThan (List.last remaining) (min 1e-4 remaining.Head) $"the history {remaining}"
              for values in [ [ 4.1; 2.2e-14 ]; [ 13.3; 4.4e-15 ]; [ 26.7; 1.3e-14 ]; [ 21.0; 7e-15 ] ] do
                  accurate (1e-4, 3e-4, 1e-3) (compare (withFields [ 10.0; 60.0 ] stepped) trained (setup values))
          }

          test "temperature, initial state, conductivity and rate constant are parameters too" {
              let setup (v: float list) =
                  { ProtocolTests.graphite with
                      Temperature = v[0] * 1.0<K>
                      InitialStoichiometry = v[1]
                      Cell.Materials.Active.Conductivity = Property.constant v[2]
                      Cell.Materials.Active.RateConstant = v[3]
                      Cell.Materials.Electrolyte.Conductivity = Property.constant v[4] },
                  Workflow.steps [ "Lithiate at 3C for 100 s" ]
              let ranges =
                  [ range "T" 283.0 313.0
                    range "x" 0.3 0.5
                    range "sigma" 0.05 5.0
                    range "k" 2e-4 1e-3
                    range "kappa" 0.2 1.0 ]
              let trained = Workflow.reduce (fixedSteps 10.0) (Reduction.over ranges) setup
              for values in [ [ 290.0; 0.44; 0.2; 8e-4; 0.3 ]; [ 305.0; 0.33; 3.0; 3e-4; 0.8 ] ] do
                  accurate (1e-4, 5e-4, 1e-3) (compare (withFields [ 100.0 ] (fixedSteps 10.0)) trained (setup values))
          }
          |> tagged Tag.Long

          test "a full cell's CC-CV charge ends, and starts to plate, when the full model's does" {
              let setup (values: float list) =
                  varying fullCell, Workflow.steps [ $"Charge at {values[0]}C until 4.2 V"; "Hold at 4.2 V until C/5" ]
              let trained =
                  Workflow.reduce alone { Reduction.over [ range "rate" 3.0 8.0 ] with Training = Some 3 } setup
              let cell, protocol = setup [ 6.6 ]
              let full, reduced =
                  Workflow.simulate alone cell protocol,
                  Workflow.simulateReduced alone trained cell protocol |> completed
              for a, b in List.zip (ProtocolTests.ends full) (ProtocolTests.ends reduced) do
                  close 0.005 b.Time a.Time "the end of a step"
              near 0.005 reduced.Outcome.Onset.Value.StateOfCharge full.Outcome.Onset.Value.StateOfCharge "the onset"
          }
          |> tagged Tag.Long

          test "it warns outside its training, and not inside" {
              let warnings cell text =
                  (Workflow.simulateReduced stepped model.Value cell (Workflow.steps [ text ])).Outcome.Warnings
                  |> String.concat "; "
              Expect.equal (warnings platedCell "Delithiate at 20 A/m2 for 60 s") "" "inside"
              Expect.stringContains
                  (warnings platedCell "Delithiate at 80 A/m2 for 10 s")
                  "current density"
                  "a larger current"
              Expect.stringContains
                  (warnings platedCell "Delithiate at 20 A/m2 for 300 s")
                  "above the tolerance"
                  "a longer run"
              Expect.stringContains
                  (warnings { platedCell with SurfacePlating = true } "Lithiate at 200 A/m2 for 9 s")
                  "does not grow the deposit"
                  "plating"
          }

          test "it refuses another structure or other fixed values, and names the difference" {
              let run cell () =
                  Workflow.simulateReduced stepped model.Value cell (Workflow.steps [ "Rest for 1 s" ])
              refuses [ "another structure" ] (run bareCell)
              refuses [ "cell.temperature_K is 300"; "298.15" ] (run { platedCell with Temperature = 300.0<K> })
              refuses [ "changes cell.separator_um" ] (fun () ->
                  Workflow.reduce stepped paper (fun values ->
                      stripping { platedCell with SeparatorThickness = micrometres (1.0 + values[0]) } values))
              refuses [ "low below high" ] (fun () ->
                  Workflow.reduce stepped (Reduction.over [ range "current" 5.0 1.0 ]) (stripping platedCell))
          }

          test "a model at rest has constants only, and still answers" {
              let setup _ =
                  bareCell, Workflow.steps [ "Rest for 5 s" ]
              let gap, _, _ =
                  compare (withFields [ 5.0 ] stepped) (Workflow.reduce stepped (Reduction.over []) setup) (setup [])
              near 1e-8 gap 0.0 "the voltage"
          }

          test "a second thread changes no answer and no estimate" {
              let cell, protocol = stripping platedCell [ 7.0 ]
              let on threads =
                  Workflow.simulateReduced { fixedSteps 0.1 with Threads = threads } model.Value cell protocol
              Expect.equal ((on 2).Steps, (on 2).Outcome) ((on 1).Steps, (on 1).Outcome) "the run"
          }

          test "a model that was stored answers exactly as before" {
              let cell, protocol = stripping platedCell [ 7.0 ]
              let a, b =
                  [ model.Value; ModelArchive.load (ModelArchive.save model.Value) ]
                  |> List.map (fun m -> Workflow.simulateReduced everySecond m cell protocol)
                  |> List.pairwise
                  |> List.head
              Expect.equal (b.Steps, b.Outcome) (a.Steps, a.Outcome) "the run"
              Expect.equal
                  (Workflow.errors a.Snapshots b.Snapshots)
                  { Concentration = 0.0; Potential = 0.0 }
                  "the fields"
          } ]
