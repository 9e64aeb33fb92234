/// The discrete model against closed forms, finite differences and conservation.
module Multibat.Tests.ModelTests

open System
open Expecto
open Multibat.Core

let asinh (x: float) = Math.Asinh x

let variants =
    [ "plated graphite", platedCell
      "varying coefficients", varying platedCell
      "rubble", rubble 1
      "a porous binder", porous (varying (rubble 2))
      "accurate surfaces and films",
      { varying bareCell with
          AccurateSurfaces = true
          SurfacePlating = true
          InitialStoichiometry = 0.9 }
      "a full cell", { fullCell with AccurateSurfaces = true } ]

let total (values: ReadOnlyMemory<float>) =
    values.ToArray() |> Array.filter Double.IsFinite |> Array.sum

/// The lithium in solids and in the electrolyte, summed over the voxels by hand.
let inventory (cell: Cell) (snapshot: Snapshot) =
    let porosity phase =
        match phase with
        | Phase.Separator -> cell.Materials.Separator.Porosity
        | Phase.Binder -> cell.Materials.Binder.Porosity
        | _ -> 1.0
    let salt =
        Array.map2
            (fun phase c -> porosity phase * c)
            (snapshot.Phases.ToArray())
            (snapshot.ElectrolyteConcentration.ToArray())
    let volume = float snapshot.VoxelSize ** 3.0
    (total snapshot.ActiveConcentration + total snapshot.PlatedConcentration) * volume,
    total (ReadOnlyMemory salt) * volume

/// The current that leaves the working electrode and that enters the foil, from the fields by the paper's rate laws.
let currents (snapshot: Snapshot) =
    let size, phases = snapshot.Shape, snapshot.Phases.ToArray()
    let cs, ce, metal =
        snapshot.ActiveConcentration.ToArray(),
        snapshot.ElectrolyteConcentration.ToArray(),
        snapshot.PlatedConcentration.ToArray()
    let solid, liquid = snapshot.SolidPotential.ToArray(), snapshot.ElectrolytePotential.ToArray()
    let sums = [| 0.0; 0.0 |]
    for voxel in GeneratorTests.voxels size do
        let s = size.Index voxel
        for e in
            GeneratorTests.neighbours size voxel
            |> List.map size.Index
            |> List.filter (fun e -> Double.IsFinite ce[e]) do
            let x = (solid[s] - liquid[e]) / (2.0 * thermal)
            let g = 1.0 / (1.0 + (0.48e-9 / 1.3e-5 / float snapshot.VoxelSize / metal[s]) ** 4.0)
            match phases[s] with
            | Phase.Active ->
                sums[0] <-
                    sums[0]
                    + 2.0
                      * 6.42e-4
                      * sqrt (cs[s] * ce[e])
                      * sinh (x - Barrier.potential Materials.defaults.Active.Ocv (cs[s] / 31920.0) / (2.0 * thermal))
            | Phase.Plated -> sums[0] <- sums[0] + 2.23 * sqrt ce[e] * (g * exp x - exp -x)
            | Phase.Foil -> sums[1] <- sums[1] - 2e4 * sinh x
            | _ -> ()
    sums |> Array.map (fun sum -> sum / float (size.X * size.Y))

let jacobianMatchesOn (scheme: CellModel -> CellModel) (cell: Cell) (random: Random) =
    let model = scheme (CellModel.ofCell cell)
    let layout = Layout.create pair model
    let equations, size = Equations(pair, layout, model), layout.Slots.Count
    let history, state = equations.Initial(), equations.Initial()
    let move = Bdf.euler 0.7 (Galvanostatic 20.0)
    let noise scale (test: Medium -> bool) =
        layout.Media
        |> Array.map (fun medium -> if test medium then float32 (scale * (random.NextDouble() - 0.5)) else 0.0f)
    let stores (medium: Medium) =
        Chemistry.isActive medium || Chemistry.isLiquid medium
    let soft (medium: Medium) = stores medium || medium = Medium.Binder
    let add factor (change: float32[]) (values: float[]) =
        values |> Array.mapi (fun slot value -> value + factor * float change[slot])
    // Films are near Δ = 0 on both sides of it, and plated voxels are at all stages of running out.
    let lowered =
        layout.Media
        |> Array.map (fun medium -> if cell.SurfacePlating && Chemistry.isLiquid medium then 0.08f else 0.0f)
    let c, p =
        add 1.0 (noise 300.0 stores) state.Differential[0], add 1.0 lowered (add 1.0 (noise 0.02 soft) state.Potentials)
    history.SiteStates |> Array.iteri (fun k _ -> history.SiteStates[k] <- 9000.0 * random.NextDouble())
    let dc, dp = noise 100.0 stores, noise 0.01 soft
    let residual factor =
        let moved =
            { state with
                Differential = [| add factor dc c; state.SiteStates |]
                Potentials = add factor dp p }
        let mass, charge = Array.zeroCreate size, Array.zeroCreate size
        equations.React(history, move, moved)
        equations.Residual(history, move, moved, Sums.Exact mass, Sums.Exact charge) |> ignore
        [ mass; charge ]
    let above, below, _ = residual 0.004, residual -0.004, residual 0.0
    let mass, charge = Array.zeroCreate size, Array.zeroCreate size
    equations.Linearisation.Apply(equations.Storage, dc, dp, mass, charge)
    // By medium, or the conductors' large rows would hide the reactions.
    for k, product in List.indexed [ mass; charge ] do
        for medium, nodes in Array.indexed layout.Nodes do
            let expected = nodes |> Array.map (fun slot -> (above[k][slot] - below[k][slot]) / 0.008)
            let norm values =
                values |> Array.sumBy (fun v -> v * v) |> sqrt
            near
                (3e-3 * norm expected)
                (norm (Array.map2 (fun slot e -> float product[slot] - e) nodes expected))
                0.0
                $"block {k} of medium {medium}"

let jacobianMatches = jacobianMatchesOn id

[<Tests>]
let tests =
    testList
        "Model"
        [ test "a planar electrode matches its closed form" {
              let layers, gap, h, i, time = 4.0, 10.0, 0.44e-6, 0.3, 900.0
              let electrode = Electrode.init (shape 3 2 4) (h * 1.0<m>) (fun _ _ _ -> Phase.Active)
              let cell =
                  { thin electrode with
                      SeparatorThickness = gap * electrode.VoxelSize
                      Cell.Materials.Active.Conductivity = property "0.01" }
              let last = (simulate (fixedSteps 10.0) cell [ $"Delithiate at {i} A/m2 for {time} s" ]).Steps |> List.last
              // The solid's profile has become a parabola, and the salt's a straight line.
              let mean = 0.75 * 31920.0 - i * time / (faraday * layers * h)
              let surface =
                  mean
                  - i * h / (faraday * 1e-14 * layers) * (layers * (layers - 1.0) / 2.0 - (layers * layers - 1.0) / 6.0)
              let rise = 0.74 * i * (gap - 1.0) * h / (faraday * 2.47e-10) / 2.0
              let expected =
                  Materials.defaults.Active.Ocv.At(surface / 31920.0)
                  + 2.0
                    * thermal
                    * (asinh (i / (2.0 * 6.42e-4 * sqrt (surface * (1000.0 + rise))))
                       + asinh (i / 2e4)
                       + 0.74 * log ((1000.0 + rise) / (1000.0 - rise)))
                  + i * h * ((gap - 1.0) / 0.933 + (layers - 0.5) / 0.01)
              near 1e-6 (float last.Voltage) expected "the voltage"
              close 1e-7 (float last.MeanActiveConcentration) mean "the mean concentration"
          }

          test "a sphere with accurate surfaces matches the series solution to 1 %" {
              let errors = Sphere.errors alone true 10
              near 0.01 errors[0] 0.0 "the surface's lag at D t / R² = 0.05"
              near 0.00815 errors[1] 0.0 "the lag at 0.4, which the manual gives as 0.81 %"
          }

          for name, cell in variants do
              holds 3 $"the Jacobian matches finite differences: {name}" (jacobianMatches cell)

          for name, cell in variants do
              test $"lithium balances: {name}" {
                  for using in [ alone; fixedSteps 2.0 ] do
                      let run =
                          simulate
                              (withFields [ 0.0; 30.0; 50.0 ] using)
                              cell
                              [ "Lithiate at 20 A/m2 for 30 s"; "Rest for 5 s"; "Delithiate at 8 A/m2 for 15 s" ]
                          |> completed
                      let solid, salt = inventory cell run.Snapshots[0]
                      for snapshot, charge in List.zip run.Snapshots.Tail [ -600.0; -480.0 ] do
                          let moved = charge * float (Cell.area cell) / faraday
                          near
                              (1e-6 * abs moved)
                              (fst (inventory cell snapshot))
                              (if cell.Counter.IsSome then solid else solid - moved)
                              "in the solids"
                          near (1e-6 * abs moved) (snd (inventory cell snapshot)) salt "in the electrolyte"
                      close
                          1e-9
                          (float (List.last run.Steps).TransferredCharge)
                          (-480.0 * float (Cell.area cell))
                          "the charge"
              }

          test "the faces carry the applied current, by the paper's rate laws" {
              for snapshot in
                  (simulate
                      (withFields [ 1.0; 8.0; 40.0 ] (fixedSteps 1.0))
                      platedCell
                      [ "Delithiate at 20 A/m2 for 40 s" ])
                      .Snapshots do
                  for current in currents snapshot do
                      close 1e-6 current 20.0 $"the current at {snapshot.Time} s"
          }

          test "at time 0 the lithium is the sum by hand" {
              let cell = porous (varying (rubble 3))
              let start = (simulate (withFields [ 0.0 ] alone) cell [ "Rest for 1 ms" ]).Snapshots.Head
              let volume phase =
                  cell.Electrode.Fraction phase * 720.0 * 0.125e-18
              close
                  1e-12
                  (fst (inventory cell start))
                  (volume Phase.Active * 0.75 * 31920.0 + volume Phase.Plated / 1.3e-5)
                  "in the solids"
              close
                  1e-12
                  (snd (inventory cell start))
                  (1000.0 * (volume Phase.Pore + 0.4 * volume Phase.Binder + 0.47 * 288.0 * 0.125e-18))
                  "in the electrolyte"
          }

          holds 12 "closed pores, floating particles and unlinked islands solve" (fun random ->
              let cell = rubble (random.Next())
              let run =
                  simulate (withFields [ 20.0 ] (fixedSteps 2.0)) cell [ "Delithiate at 10 A/m2 for 20 s" ]
                  |> completed
              let missing =
                  Array.map2
                      (fun (a: float) b -> Double.IsFinite a = Double.IsFinite b)
                      (run.Snapshots[0].SolidPotential.ToArray())
                      (run.Snapshots[0].ElectrolytePotential.ToArray())
              Expect.equal run.Steps.Length 10 "no step was cut"
              Expect.allEqual missing false "each voxel has one potential"
              close 2e-3 (currents run.Snapshots[0]).[0] 10.0 "the current")

          test "rubble holds every kind of island, and they are reported" {
              let layout = Layout.create pair (CellModel.ofCell (rubble 1))
              Expect.isNonEmpty
                  (List.init 12 rubble
                   |> List.filter (fun cell -> (Layout.create pair (CellModel.ofCell cell)).GroundedNodes.Length > 0))
                  "unlinked islands"
              let notes = Layout.notes (CellModel.ofCell (rubble 1)) layout
              for code in [ "floating-material"; "closed-pores" ] do
                  Expect.contains (notes |> List.map _.Code) code "the notes"
          }

          test "an electrode with no reacting path is refused" {
              let stack (phases: Phase list) =
                  Electrode.init (shape 3 3 phases.Length) (micrometres 1.0) (fun _ _ z -> phases[z]) |> thin
              let run cell () =
                  simulate alone cell [ "Delithiate at 1 A/m2 for 1 s" ]
              refuses [ "no reacting path" ] (run (stack [ Phase.Pore; Phase.Active ]))
              refuses [ "no reacting path"; "binder.porosity" ] (run (stack [ Phase.Active; Phase.Binder ]))
              refuses [ "no active material" ] (run (stack [ Phase.Pore ]))
              run (porous (stack [ Phase.Active; Phase.Binder ])) () |> completed |> ignore
          }

          test "the voltage's parts have their signs, and the profile sums to the totals" {
              let cell = { varying platedCell with Cell.Materials.Active.Conductivity = property "0.05" }
              let run = simulate alone cell [ "Delithiate at 30 A/m2 for 60 s" ]
              let last, slices = List.last run.Steps, (List.last run.Profiles).Slices
              let parts = last.Parts.Value
              close
                  1e-9
                  (float parts.OpenCircuit)
                  (cell.Materials.Active.Ocv.At(float last.MeanActiveConcentration / 31920.0))
                  "the open circuit"
              Expect.all
                  [ parts.SolidDiffusion
                    parts.Reaction
                    parts.ElectrolyteConcentration
                    parts.ElectrolyteOhmic
                    parts.SolidOhmic ]
                  (fun part -> part > 0.0<V>)
                  "all resist"
              close 1e-6 (slices[..19] |> List.sumBy _.ReactionCurrent) 30.0<_> "the reaction current"
              close 1e-9 (slices |> List.sumBy _.PlatedLithium) last.PlatedLithium "the plated lithium"
              let better = (simulate alone (varying platedCell) [ "Delithiate at 30 A/m2 for 60 s" ]).Steps |> List.last
              close
                  0.1
                  parts.SolidOhmic
                  (last.Voltage - better.Voltage)
                  "the solid's part is what a better conductor saves"
          }

          test "results are the same at any thread count" {
              let cell = varying (thin (anode (shape 36 36 30) 3 |> Workflow.plate alone Plating.paper))
              let steps threads =
                  (simulate { fixedSteps 1.0 with Threads = threads } cell [ "Delithiate at 50 A/m2 for 3 s" ]).Steps
              Expect.equal (steps 3) (steps 1) "the steps"
          } ]
    |> tagged Tag.Portable
