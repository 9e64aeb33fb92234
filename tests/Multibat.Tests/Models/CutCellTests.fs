/// Cut cells and periodic sides, against closed forms, conservation and finer grids.
module Multibat.Tests.CutCellTests

open System
open Expecto
open Multibat.Core

let coatingOf size seed =
    Coating.ofGenerator
        { Generator.energyCell with
            Size = size
            ParticleRadius = micrometres 3.6
            Seed = seed
            SolidFraction = 0.6 }

let coated = lazy Workflow.coat alone (coatingOf (shape 24 24 30) 1)

let solve using voxels (cell: Cell) (steps: string list) =
    (Workflow.solve using (CellModel.ofCell cell |> cutCells voxels) (Workflow.steps steps)).Run
    |> completed

let shifted (dx, dy) (electrode: Electrode) =
    let size = electrode.Shape
    Electrode.init size electrode.VoxelSize (fun x y z -> electrode[(x + dx) % size.X, (y + dy) % size.Y, z])
    |> Electrode.withPeriodicSides true

let internal efficiency side (electrode: Electrode) =
    Efficiency.along pair (Network.ofLiquid pair (Partition.Of(electrode.Shape, side)) electrode (0.0, 0.0))

/// The lithium in a snapshot's fields, in mol/m³ of a voxel: in the solids, and in the electrolyte.
let held (snapshot: Snapshot) =
    let sum (field: ReadOnlyMemory<float>) =
        field.ToArray() |> Array.filter Double.IsFinite |> Array.sum
    sum snapshot.ActiveConcentration + sum snapshot.PlatedConcentration, sum snapshot.ElectrolyteConcentration

[<Tests>]
let tests =
    testList
        "Cut cells"
        [ forAll
              30
              10
              "cells of any side keep each phase's volume, and the surface"
              (fun (seed: byte, side: Share, periodic) ->
                  let electrode = (rubble (int seed)).Electrode |> Electrode.withPeriodicSides periodic
                  let cutAt voxels =
                      CutElectrode.create
                          pair
                          electrode
                          (Partition.Of(electrode.Shape, voxels).Grid, [| 1; 2 |], None)
                          (0.4, 0.1)
                  let cut, voxels = cutAt (side.Within(1.0, 12.0)), float electrode.Shape.Count
                  let ofPhase phase =
                      Array.zip cut.Shells.Owners cut.Shells.Volumes
                      |> Array.sumBy (fun (owner, volume) ->
                          if cut.Solid.Pieces.All[owner].Phase = phase then volume else 0.0)
                  for phase in [ Phase.Active; Phase.Plated; Phase.Binder ] do
                      near 1e-9 (ofPhase phase) (electrode.Fraction phase * voxels) $"{phase}"
                  let wet = (electrode.Fraction Phase.Pore + 0.4 * electrode.Fraction Phase.Binder) * voxels
                  near 1e-9 (cut.Liquid.Pieces.All |> Array.sumBy _.Volume) wet "the electrolyte"
                  let area (own: CutElectrode) = own.Wetted |> Array.sumBy _.Reacting
                  close 1e-9 (area cut) (area (cutAt 1.0)) "the surface")

          test "tilted channels conduct as their closed form says, where voxels fall short" {
              // Walls that rise by 2 for each step in x: B = ε cos²θ, away from the ends.
              let electrode =
                  image (shape 12 2 384) (fun x _ z -> (2 * x - z + 2400) % 24 >= 10)
                  |> Electrode.withPeriodicSides true
              let exact = 10.0 / 24.0 * 0.8
              for side in [ 1.0; 2.0; 3.0; 4.0 ] do
                  close 0.035 (efficiency side electrode) exact $"cells of {side} voxels"
              Expect.isLessThan (Analysis.efficiency pair electrode ((=) Phase.Pore)) (0.9 * exact) "the staircase"
          }

          forAll 20 10 "a wall of one voxel is tight in any cell" (fun (slope: Share, side: Share) ->
              let wall x =
                  8 + int (slope.Within(0.0, 1.0) * float x)
              let electrode = image (shape 12 5 30) (fun x _ z -> z = wall x)
              Expect.equal (efficiency (side.Within(1.0, 12.0)) electrode) 0.0 "the efficiency")

          test "the salt behind a thin wall stays as it was" {
              // A floor and a lid of binder, on a post of active material.
              let electrode =
                  Electrode.init (shape 12 12 20) (micrometres 0.5) (fun x y z ->
                      if z = 9 || (x < 2 && y < 2 && z < 9) then Phase.Binder
                      elif z > 9 && x < 6 then Phase.Active
                      else Phase.Pore)
              let run = solve (withFields [ 20.0 ] alone) 4.0 (thin electrode) [ "Delithiate at 20 A/m2 for 20 s" ]
              let salt z =
                  run.Snapshots.Head.ElectrolyteConcentration.Span[run.Snapshots.Head.Shape.Index(8, 8, z + 1)]
              near 1e-3 (salt 8) 1000.0 "under the wall"
              Expect.isGreaterThan (salt 10) 1001.0 "above it, in the same cell"
          }

          test "a sphere of five cells matches its series solution wherever its centre lies" {
              for offset in [ 0.0, 0.0, 0.0; 0.5, 0.5, 0.5; 0.13, 0.37, 0.29 ] do
                  let errors = Sphere.onCutCells alone 4 5 offset
                  near 0.02 errors[0] 0.0 $"the error at D t / R² = 0.05, with the centre at {offset}"
                  near 0.0125 errors[1] 0.0 $"the error at 0.4, at most 1.2 %% in the manual, at {offset}"
          }

          test "layers have their own thickness, and the separator its closed-form drop, on any grid" {
              let electrode = Electrode.init (shape 7 5 8) (micrometres 0.5) (fun _ _ _ -> Phase.Active)
              let cell = { thin electrode with SeparatorThickness = micrometres 20.2 }
              for voxels in [ 1.0; 2.5 ] do
                  let parts =
                      (solve (fixedSteps 0.001) voxels cell [ "Delithiate at 10 A/m2 for 0.001 s" ])
                          .Steps.Head.Parts.Value
                  // The first node lies half a layer inside, which is whole slices of 0.505 µm.
                  close
                      0.002
                      parts.ElectrolyteOhmic
                      (10.0<V> * (20.2 - 0.2525 * floor voxels) * 1e-6 / 0.933)
                      "the ohmic drop"
          }

          holds 4 "the Jacobian matches differences" (fun random ->
              let cell = rubble (random.Next 100) |> varying |> porous |> wrapped
              ModelTests.jacobianMatchesOn (cutCells 2.5) cell random
              ModelTests.jacobianMatchesOn id cell random)

          holds 6 "a multigrid cycle with loose nodes and periodic sides is symmetric, and converges" (fun random ->
              let electrode = (wrapped (rubble (random.Next 100))).Electrode
              let network = Network.ofSolid pair (Partition.Of(electrode.Shape, 2.0)) electrode
              let pieces, grid = network.Pieces.All, network.Partition.Grid
              let laid =
                  Embedding(
                      grid,
                      pieces |> Array.map _.Cell,
                      Array.zeroCreate pieces.Length,
                      pieces |> Array.map _.Volume
                  )
              let stencil =
                  laid.Stencil(
                      pair,
                      Network.edges network.Apertures,
                      Array.map (Network.conductance network) network.Apertures
                  )
              Expect.isGreaterThan stencil.OffStencilEdges.OffLatticeCells.Length 0 "loose nodes"
              let multigrid = Multigrid(pair, stencil, grid, { From = [||]; To = [||] }, [||])
              let shift = KernelTests.onSlots laid.Lattice (fun () -> 1e-3f)
              shift.CopyTo(multigrid.Shift, 0)
              multigrid.Update false
              let vector () =
                  KernelTests.onSlots laid.Lattice random.NextSingle
              let a, b, x, y, cycle = vector (), vector (), vector (), vector (), multigrid.Preconditioner()
              cycle a x
              cycle b y
              let dot u v =
                  Array.map2 (*) (KernelTests.wide u) (KernelTests.wide v) |> Array.sum
              close 1e-3 (dot b x) (dot a y) "b · M a"
              let zeros () = Array.zeroCreate<float32> a.Length
              let iterations =
                  ConjugateGradients.solve
                      pair
                      (Stencil.apply pair stencil 1.0f shift, cycle)
                      a
                      (zeros (), zeros (), zeros ())
                      ((*) 1e-8)
              Expect.isLessThan iterations 25 "the iterations")

          test "shifting a periodic electrode by whole cells changes nothing, in either scheme" {
              let protocol = [ "Delithiate at 3C for 60 s" ]
              let cellAt shift =
                  thin (shifted shift coated.Value) |> varying
              let gap run =
                  worstVoltageGap (run (cellAt (0, 0))) (run (cellAt (9, 15)))
              near 2e-6 (gap (fun cell -> solve (fixedSteps 10.0) 3.0 cell protocol)) 0.0 "cut cells"
              near
                  2e-6
                  (gap (fun cell -> simulate (fixedSteps 10.0) { cell with AccurateSurfaces = true } protocol))
                  0.0
                  "voxels"
              let closed (cell: Cell) =
                  { cell with Electrode = Electrode.withPeriodicSides false cell.Electrode }
              Expect.isGreaterThan
                  (gap (fun cell -> solve (fixedSteps 10.0) 3.0 (closed cell) protocol))
                  2e-5
                  "closed sides"
          }

          test "grids agree, also one that is no multiple of the voxels, and threads change nothing" {
              let cell, protocol =
                  { varying (thin coated.Value) with InitialStoichiometry = 0.2 }, [ "Lithiate at 3C for 200 s" ]
              let on using voxels = solve using voxels cell protocol
              let finest = on (fixedSteps 20.0) 1.0
              for voxels in [ 2.0; 2.6; 3.0 ] do
                  near 1e-3 (worstVoltageGap finest (on (fixedSteps 20.0) voxels)) 0.0 $"cells of {voxels} voxels"
              Expect.equal
                  (on { fixedSteps 20.0 with Threads = 3 } 2.0).Steps
                  (on (fixedSteps 20.0) 2.0).Steps
                  "the steps"
          }

          test
              "the fields hold the lithium that the current brought, with plated voxels, \
                films and a counter electrode" {
              let plated = Workflow.plate alone { Plating.paper with Intensity = 0.1e12<_> } coated.Value
              let counter =
                  { fullCell.Counter.Value with
                      Electrode = Workflow.coat alone (coatingOf (shape 24 24 22) 2) }
              let half = { thin plated with SurfacePlating = true; InitialStoichiometry = 0.9 }
              for cell in [ half; { half with Counter = Some counter } ] do
                  let run =
                      solve
                          (withFields [ 0.0; 60.0 ] alone)
                          3.0
                          cell
                          [ "Delithiate at 20 A/m2 for 20 s"; "Lithiate at 40 A/m2 for 40 s" ]
                  let (solidsBefore, saltBefore), (solids, salt) = held run.Snapshots[0], held run.Snapshots[1]
                  let brought =
                      if cell.Counter.IsSome then
                          0.0
                      else
                          -float (List.last run.Steps).TransferredCharge / faraday / 0.44e-6 ** 3.0
                  close 1e-6 solids (solidsBefore + brought) "the lithium in the solids"
                  close 1e-6 salt saltBefore "the salt"
                  let profile = List.last run.Profiles
                  Expect.equal profile.Slices.Length (Cell.shape cell).Z "a slice for each slice of voxels"
                  close
                      1e-6
                      (profile.Slices |> List.sumBy _.PlatedLithium)
                      (List.last run.Steps).PlatedLithium
                      "the profile's lithium"
          }

          test "an unresolved binder slows and shrinks the electrolyte as it says, in either scheme" {
              let channels = image (shape 4 2 60) (fun x _ _ -> x < 2)
              let filled = channels.With(false, { Open = 0.6; Efficiency = 0.25 })
              close 1e-3 (Workflow.transportEfficiency alone filled) 0.125 "the efficiency"
              let slow =
                  { thin channels with
                      Cell.Materials.Electrolyte.Conductivity = Property.constant (0.25 * 0.933) }
              for scheme in [ id; cutCells 2.0 ] do
                  let drop (cell: Cell) =
                      let protocol = Workflow.steps [ "Delithiate at 10 A/m2 for 1e-4 s" ]
                      let slices =
                          (Workflow.solve (fixedSteps 1e-4) (scheme (CellModel.ofCell cell)) protocol)
                              .Run.Profiles.Head.Slices
                      slices[2].ElectrolytePotential - slices[56].ElectrolytePotential
                  close 0.01 (drop (thin filled)) (drop slow) "the drop along the channels"
                  let model = scheme (CellModel.ofCell (thin filled))
                  let layout = Layout.create pair model
                  close 1e-6 (layout.VolumeOf layout.Nodes[int Medium.Pore]) (0.6 * 240.0) "the pores' volume"
          }

          test "a reduced model works on cut cells, with plated lithium and a finer geometry, and is stored whole" {
              let electrode =
                  Coating.ofGenerator
                      { Generator.energyCell with
                          Size = shape 14 14 18
                          ParticleRadius = micrometres 2.0 }
                  |> Workflow.coat alone
                  |> Workflow.plate alone { Plating.paper with Intensity = 0.1e12<_>; Radius = micrometres 1.4 }
              Expect.equal electrode.Fineness 2 "the geometry's voxels in one of the electrode's"
              let model, using =
                  CellModel.ofCell (varying (thin electrode)) |> cutCells 1.5,
                  withFields [ 10.0; 60.0 ] (fixedSteps 2.0)
              let protocol current =
                  Workflow.steps [ $"Delithiate at {current} A/m2 for 60 s" ]
              let settings =
                  { Reduction.over [ { Name = "current"; Low = 1.0; High = 30.0 } ] with
                      Training = Some 3 }
              let trained = Workflow.train using settings model (fun value -> protocol (value "current"))
              let stored = ModelArchive.load (ModelArchive.save trained)
              let full, reduced =
                  (Workflow.solve using model (protocol 9.0)).Run,
                  (Workflow.solveReduced using stored model (protocol 9.0)).Run
              near 3e-4 (worstVoltageGap full reduced) 0.0 "the voltage"
              let errors, last, same =
                  Workflow.errors full.Snapshots reduced.Snapshots, List.last full.Steps, List.last reduced.Steps
              near 2e-3 errors.Concentration 0.0 "the error in c"
              near 5e-3 errors.Potential 0.0 "the error in φ"
              close 1e-4 same.MeanActiveConcentration last.MeanActiveConcentration "the mean concentration"
              let salt =
                  Research.ReducedBasis.ofModel stored
                  |> List.find (fun basis -> basis.Unknown = Research.Unknown.Salt)
              let wet =
                  salt.Voxels
                  |> Seq.averageBy (fun voxel ->
                      if full.Snapshots.Head.ElectrolyteConcentration.Span[voxel] > 0.0 then
                          1.0
                      else
                          0.0)
              Expect.isGreaterThan wet 0.75 "the share of the salt's modes that is placed in voxels of electrolyte"
              refuses [ "solver.cell_size_um" ] (fun () ->
                  Workflow.solveReduced using stored (cutCells 2.0 model) (protocol 9.0))
          }

          test "a grid that is too coarse warns, and the chosen one does not" {
              let warnings side =
                  let model = CellModel.ofCell (thin coated.Value) |> CellModel.withCutCells side
                  (Workflow.solve (fixedSteps 1.0) model (Workflow.steps [ "Rest for 1 s" ])).Run.Outcome.Warnings
              Expect.isEmpty (warnings None) "the chosen grid"
              Expect.stringContains (warnings (Some(micrometres 12.0))).Head "solver.cell_size_um" "the remedy"
          } ]
