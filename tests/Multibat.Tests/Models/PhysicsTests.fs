/// Side reactions, functions and controls in whole cells, and both models' Jacobians under both boundaries.
module Multibat.Tests.PhysicsTests

open System
open Expecto
open Multibat.Core

let solve using model (steps: string list) =
    let solution = Workflow.solve using model (Workflow.steps steps)
    completed solution.Run |> ignore
    solution

let slab =
    Electrode.init (shape 2 2 3) (micrometres 0.5) (fun _ _ _ -> Phase.Active)
    |> thin
    |> CellModel.ofCell
let norm values =
    values |> Seq.sumBy (fun v -> v * v) |> sqrt
let coated reaction = CellModel.withReaction reaction slab

let internal boundaryOf holds =
    if holds then Potentiostatic 0.12 else Galvanostatic 5.0

/// At a solved state, in a direction of whole bodies and of concentrations. Conduction sees neither, so the reactions
/// and the boundary are all that is left of the charge's rows.
let fullJacobianMatches (cell: SomeCell, holds: bool, working: Share, liquid: Share) =
    let model = cell.Model
    let layout = Layout.create Workers.Single model
    let full, size, step =
        FullModel(Workers.Single, model, layout, None), layout.Slots.Count, Bdf.euler 0.5 (boundaryOf holds)
    let equations, random = full.Equations, Random(int cell.Seed)
    let history, state = equations.Initial(), equations.Initial()
    Expect.isSome ((full :> IModel).Solve(history, step, state)) "the step"
    let dc =
        state.Differential[0]
        |> Array.map (fun c -> float32 (min c 1000.0 * 0.1 * (random.NextDouble() - 0.5)))
    let rises = [| 0.0; working.Within(0.002, 0.01); 0.0; liquid.Within(-0.01, -0.002) |]
    let dp = layout.Bodies |> Array.map (fun body -> float32 rises[int body])
    let residual factor =
        let add values (change: float32[]) =
            values |> Array.mapi (fun slot value -> value + factor * float change[slot])
        let moved =
            { state with
                Differential = [| add state.Differential[0] dc; Array.copy state.SiteStates |]
                Potentials = add state.Potentials dp }
        let mass, charge = Array.zeroCreate size, Array.zeroCreate size
        equations.React(history, step, moved)
        equations.Residual(history, step, moved, Sums.Exact mass, Sums.Exact charge) |> ignore
        [ mass; charge ]
    let above, below, _ = residual 0.002, residual -0.002, residual 0.0
    let mass, charge = Array.zeroCreate size, Array.zeroCreate size
    equations.Linearisation.Apply(equations.Storage, dc, dp, mass, charge)
    // Weights that vary are rounded to single precision, which a difference quotient magnifies.
    let noise =
        if cell.Varying then
            1e-6 * norm equations.Surface.Total.Current / 0.004
        else
            0.0
    let groups =
        [ layout.Nodes[int Medium.Working]
          layout.Nodes[int Medium.Pore]
          (if holds then layout.TerminalNodes else [||]) ]
    for k, product in List.indexed [ mass; charge ] do
        for nodes in groups do
            let expected = nodes |> Array.map (fun slot -> (above[k][slot] - below[k][slot]) / 0.004)
            near
                (2e-3 * norm expected + noise)
                (norm (Array.map2 (fun slot e -> float product[slot] - e) nodes expected))
                0.0
                $"block {k}"

/// The residual first balances the charge, so the direction is one along which the Jacobian keeps that balance.
let reducedJacobianMatches (holds: bool, dt: Share, seed: byte) =
    let trained, model = ReducedTests.model.Value.Trained, CellModel.ofCell platedCell
    let online = Online(trained.Primary, model, Chemistry.ofModel model, 14 * 14, 1e-8)
    let equations, random = online.Equations, Random(int seed)
    let step = Bdf.euler (dt.Logarithmic(0.1, 3.0)) (if holds then Potentiostatic 0.03 else Galvanostatic 20.0)
    let history, state = online.Initial(), online.Initial()
    Expect.isTrue (online.Solve(history, step, state)) "the step"
    let size (block: Block) =
        if Sources.isPotential block.Field then 1e-4 else 2.0
    let direction =
        trained.Primary.Blocks
        |> Array.map (fun block -> Array.init block.Size (fun _ -> size block * (random.NextDouble() - 0.5)))
    // Gives the residual, and the unknowns as the balance has left them.
    let residual factor =
        let moved, values = state.Copy Workers.Single, Dense.vector equations.Size
        let parts = direction |> Array.mapi (fun k change -> equations.Locate(moved, k), change)
        for struct (target, first), change in parts do
            change |> Array.iteri (fun j d -> target[first + j] <- target[first + j] + factor * d)
        Expect.isTrue (equations.Residual(history, step, moved, values)) "the balance"
        values,
        [| for struct (target, first), change in parts do
               yield! Array.sub target first change.Length
           yield equations.Surface.CurrentDensity |]
    let (above, upper), (below, lower), _ = residual 1.0, residual -1.0, residual 0.0
    let rows = Dense.matrix equations.Size equations.Size
    equations.Linearise()
    equations.Jacobian(step, rows)
    let change = Dense.init equations.Size (fun j -> upper[j] - lower[j])
    for first, last in Array.pairwise (Array.append equations.Starts [| equations.Size |]) do
        let terms = [ for i in first .. last - 1 -> norm (Array.map2 (*) rows[i] change) ]
        let gaps = [ for i in first .. last - 1 -> Dense.dot rows[i] change - (above[i] - below[i]) ]
        near (2e-3 * norm terms + 1e-9) (norm gaps) 0.0 $"rows {first} to {last}"

let lithiumBalances (cell: SomeCell, first: Piece, rest: Piece list, adaptive: bool) =
    let pieces, model = first :: rest, cell.Model
    let using = withFields [ 0.0; pieces |> List.sumBy _.Duration ] (if adaptive then alone else fixedSteps 2.0)
    let solution = Workflow.solve using model [ for piece in pieces -> piece.Step ]
    let snapshots, perCharge = (completed solution.Run).Snapshots, float (Cell.area model.Cell) / faraday
    let (solid, salt), (solidAfter, saltAfter) =
        ModelTests.inventory model.Cell snapshots[0], ModelTests.inventory model.Cell snapshots[1]
    let held = if cell.Coated then Seq.last solution["coat_lithium_mol"] else 0.0
    let moved = perCharge * (pieces |> List.sumBy (fun piece -> piece.Density * piece.Duration))
    let tolerance =
        1e-7
        * (perCharge * (pieces |> List.sumBy (fun piece -> abs piece.Density * piece.Duration)) + abs held)
        + 1e-12 * solid
    Expect.equal (held > 0.0) cell.Coated "the reaction takes lithium"
    near tolerance (solidAfter + held) (solid - moved) "in the solids and the reaction"
    near tolerance saltAfter salt "in the electrolyte"

[<Tests>]
let tests =
    testList
        "Physics"
        [ forAll 30 30 "the full model's Jacobian matches differences under both boundaries" fullJacobianMatches
          forAll 20 30 "the reduced model's Jacobian matches differences under both boundaries" reducedJacobianMatches
          forAll 30 4 "lithium balances in any cell under any protocol" lithiumBalances

          test "a film that limits its own growth follows the parabolic law, and drains the electrode" {
              // L L′ = k V, so L² = L₀² + 2 k V t.
              let k, volume, start = 1e-11, 1e-9, 1e-9
              let film =
                  SideReaction.create "sei" (fun site -> -k / site["thickness"] * 1.0<A / m^2>)
                  |> SideReaction.withState "thickness" "m" start (fun _ current -> -volume * float current)
                  |> SideReaction.withOutput "square" (fun site -> site["thickness"] ** 2.0)
              let solution = solve alone (coated film) [ "Rest for 1 hour" ]
              for time, thickness in Seq.zip solution["time_s"] solution["sei_thickness_m"] do
                  close 2e-3 thickness (sqrt (start ** 2.0 + 2.0 * k * volume * time)) $"the thickness at {time} s"
              let thickness = Seq.last solution["sei_thickness_m"]
              let perArea = (thickness - start) / volume / faraday
              close 1e-6 (Seq.last solution["sei_lithium_mol"]) (perArea * 1e-12) "the lithium"
              close 1e-6 (Seq.last solution["sei_current_A_m2"]) (-k / thickness) "the current"
              close 1e-9 (Seq.last solution["sei_square"]) (thickness ** 2.0) "the output"
              close
                  1e-6
                  (0.75 * 31920.0 - Seq.last solution["mean_active_concentration_mol_m3"])
                  (perArea / 1.5e-6)
                  "the loss"
          }

          test "a state that starts from nothing in mid-run neither stalls the run nor is missed" {
              let gate (site: Site) =
                  max 0.0 (0.08 - float site.Potential) ** 2.0
              let late =
                  SideReaction.create "late" (fun site -> -gate site * 1.0<A / m^2>)
                  |> SideReaction.withState "charge" "C_m2" 0.0 (fun _ current -> -float current)
              let solution = solve alone (coated late) [ "Lithiate at 0.2 A/m2 until 0.06 V" ]
              Expect.equal solution["late_charge_C_m2"].[0] 0.0 "at first"
              close
                  1e-6
                  (Seq.last solution["late_charge_C_m2"] * 1e-12 / faraday)
                  (Seq.last solution["late_lithium_mol"])
                  "at last"
              Expect.isLessThan solution.Run.Steps.Length 500 "the steps"
          }

          test "two reactions share a site with a film, on either electrode of a full cell, at any thread count" {
              let leak name =
                  SideReaction.create name (fun _ -> 0.01<A / m^2>)
              let model =
                  CellModel.ofCell { fullCell with SurfacePlating = true }
                  |> CellModel.withReaction coating
                  |> CellModel.withReaction (leak "oxidation" |> SideReaction.onPositiveElectrode)
              let on threads =
                  solve { withFields [ 0.0; 60.0 ] alone with Threads = threads } model [ "Charge at 20C for 60 s" ]
              let solution = on 1
              let before, after =
                  ModelTests.inventory fullCell solution.Run.Snapshots[0],
                  ModelTests.inventory fullCell solution.Run.Snapshots[1]
              let held = Seq.last solution["coat_lithium_mol"] + Seq.last solution["oxidation_lithium_mol"]
              Expect.isGreaterThan (Seq.last solution["plated_lithium_mol"]) 0.0 "lithium plates"
              Expect.isLessThan (Seq.last solution["oxidation_lithium_mol"]) 0.0 "an oxidation gives lithium"
              close 1e-6 (fst before - fst after) held "the balance"
              Expect.sequenceEqual (on 2).["coat_thickness_m"] solution["coat_thickness_m"] "on two threads"
          }

          test "unequal transfer coefficients give their Tafel slopes" {
              let model =
                  slab
                  |> CellModel.withValue "materials.active.rate_constant" 1e-9
                  |> CellModel.withValue "materials.active.anodic_transfer_coefficient" 0.3
                  |> CellModel.withValue "materials.active.cathodic_transfer_coefficient" 0.7
              let voltage verb size =
                  Seq.last (solve (fixedSteps 1e-3) model [ $"{verb} at {size} A/m2 for 1 ms" ]).["voltage_V"]
              close 1e-3 (voltage "Delithiate" 0.1 - voltage "Delithiate" 0.01) (thermal * log 10.0 / 0.3) "anodic"
              close 1e-3 (voltage "Lithiate" 0.01 - voltage "Lithiate" 0.1) (thermal * log 10.0 / 0.7) "cathodic"
          }

          test "functions give what the same expressions do" {
              let cell = varying bareCell
              let viaFunction key (known: Property) =
                  CellModel.withProperty key (Property.ofFunction known.At)
              let model =
                  CellModel.ofCell cell
                  |> viaFunction "materials.active.ocv" cell.Materials.Active.Ocv
                  |> viaFunction "materials.electrolyte.conductivity" cell.Materials.Electrolyte.Conductivity
                  |> CellModel.withProperty
                      "materials.active.diffusivity"
                      (Property.ofFunction (fun x -> 8.4e-13 * exp (-11.3 * x) + 8.2e-15))
              let steps = [ "Delithiate at 30 A/m2 for 20 s" ]
              let typed, written = (solve (fixedSteps 2.0) model steps).Run, simulate (fixedSteps 2.0) cell steps
              near 1e-8 (worstVoltageGap typed written) 0.0 "the voltage"
              Expect.equal
                  typed.Outcome.NewtonIterations
                  written.Outcome.NewtonIterations
                  "the iterations, which show the slopes"
          }

          test "a regulated current keeps the plating overpotential at a bound, in both models" {
              let protocol _ =
                  [ Protocol.regulated (fun at -> float at.MinPlatingOverpotential - 0.02) |> Protocol.lasting 60.0<s> ]
              let model = CellModel.ofCell bareCell
              let full = Workflow.solve alone model (protocol ())
              let reduced =
                  Workflow.solveReduced
                      alone
                      (Workflow.train alone (Reduction.over []) model protocol)
                      model
                      (protocol ())
              for solution in [ full; reduced ] do
                  for step in (completed solution.Run).Steps do
                      near 2e-5 step.MinPlatingOverpotential 0.02<V> "the overpotential"
              close
                  0.01
                  (Seq.last reduced["transferred_charge_Ah"])
                  (Seq.last full["transferred_charge_Ah"])
                  "the charge"
          }

          test "a condition or a state that has no solution ends the run with its cause" {
              let reason model step =
                  let outcome = (Workflow.solve alone model [ step ]).Run.Outcome
                  Expect.equal outcome.Stop Stop.Failed outcome.Reason
                  outcome.Reason
              let overdrawn =
                  SideReaction.create "a" (fun _ -> 0.0<_>) |> SideReaction.withState "n" "" 1.0 (fun _ _ -> -1.0)
              Expect.stringContains
                  (reason slab (Protocol.regulated (fun _ -> 1.0) |> Protocol.lasting 1.0<s>))
                  "condition"
                  "no root"
              Expect.isMatch
                  (reason (coated overdrawn) (Protocol.rest 5.0<s>))
                  "at (1|0.9999+[0-9]*) s.*below zero"
                  "a state runs out"
          }

          test "mistakes in a model are named" {
              let constant = SideReaction.create "a" (fun _ -> 0.0<_>)
              let run model () =
                  Workflow.solve alone model (Workflow.steps [ "Rest for 1 s" ])
              refuses
                  [ "reactions.a"; "\"length\"" ]
                  (run (coated (SideReaction.create "a" (fun site -> site["length"] * 1.0<_>))))
              refuses [ "reactions.a"; "not finite" ] (run (coated (SideReaction.create "a" (fun _ -> nan * 1.0<_>))))
              refuses [ "plated_lithium_mol" ] (run (coated (SideReaction.create "plated" (fun _ -> 0.0<_>))))
              refuses [ "half cell" ] (run (coated (SideReaction.onPositiveElectrode constant)))
              refuses [ "twice" ] (fun () ->
                  constant |> SideReaction.withParameter "k" 1.0 |> SideReaction.withParameter "K" 1.0)
              refuses [ "a b" ] (fun () -> SideReaction.create "a b" (fun _ -> 0.0<_>))
              refuses [ "CellModel.keys" ] (fun () -> CellModel.withValue "cell.temperature" 1.0 slab)
              refuses
                  [ "anodic_transfer_coefficient" ]
                  (run (CellModel.withValue "materials.lithium.anodic_transfer_coefficient" 0.0 slab))
              refuses [ "no column"; "voltage_V" ] (fun () -> (run slab ()).["voltage"])
              refuses [ "side reaction a" ] (fun () ->
                  Workflow.train alone (Reduction.over []) (coated constant) (fun _ ->
                      Workflow.steps [ "Rest for 1 s" ]))
              Expect.throwsT<SolverException>
                  (run (coated (SideReaction.create "a" (fun _ -> invalidOp "no"))) >> ignore)
                  "a function that throws"
          } ]
