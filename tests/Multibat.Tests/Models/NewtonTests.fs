/// Newton's method on the full model: its regulated currents, its linear solves, its metrics and its checkpoints.
module Multibat.Tests.NewtonTests

open System
open Expecto
open Multibat.Core

let cell = { thin CutCellTests.coated.Value with InitialStoichiometry = 0.5 } |> varying

/// Hides that the full model can find a regulated current itself.
type internal Searched(model: IModel) =
    interface IModel with
        member _.Initial() = model.Initial()
        member _.Distance(weights, past, state, dt) =
            model.Distance(weights, past, state, dt)
        member _.Admits history = model.Admits history
        member _.Restrain(last, guess) = model.Restrain(last, guess)
        member _.Solve(history, step, state) = model.Solve(history, step, state)
        member _.Accept(time, step, state) = model.Accept(time, step, state)
        member _.Snapshot(time, state) = model.Snapshot(time, state)
        member _.Profile(time, state, whole) = model.Profile(time, state, whole)
        member _.Locate node = model.Locate node
        member _.Plates side = model.Plates side
        member _.Work = model.Work

/// The rows of a run in steps of 2 s, and its solves.
let internal runOn (wrap: IModel -> IModel) (model: CellModel, layout: Layout) protocol =
    let full, rows, using = FullModel(Workers.Single, model, layout, None), ResizeArray<Step>(), fixedSteps 2.0
    let hear event =
        match event with
        | RunEvent.Stepped step -> rows.Add step
        | _ -> ()
    let stepper =
        Stepper(
            Workers.Single,
            Rating.ofModel model,
            wrap full,
            Full.plan using model protocol,
            using,
            Listener.Of hear
        )
    let outcome = stepper.Run(stepper.Begin(), ignore).Outcome
    Expect.equal outcome.Stop Stop.Completed outcome.Reason
    List.ofSeq rows, full.Solves

let regulated =
    let guarded = Workflow.steps [ "Lithiate at 8C keeping plating overpotential above 40 mV for 60 s" ]
    let power = [ Protocol.chargeAtPowerDensity 3.0<V A / m^2> |> Protocol.lasting 40.0<s> ]
    let own =
        [ Protocol.regulated (fun at -> float at.Voltage + 0.002 * float at.CurrentDensity - 0.2)
          |> Protocol.lasting 40.0<s> ]
    let filmed = CellModel.withChoice "materials.sei.model" "reaction-limited"
    [ for scheme, lay in [ "voxels", id; "cut cells", cutCells 3.0; "cut cells with SEI", cutCells 3.0 >> filmed ] do
          for name, protocol in [ "a guard", guarded; "a power", power; "a user's condition", own ] ->
              test $"{name} on {scheme} takes one solve a step, and gives the current that a search finds" {
                  let model = lay (CellModel.ofCell (if scheme = "voxels" then varying bareCell else cell))
                  let laid = model, Layout.create Workers.Single model
                  let (rows, solves), (searched, more) =
                      runOn id laid protocol, runOn (fun full -> Searched(full) :> IModel) laid protocol
                  // One more solve finds the potentials at the start.
                  Expect.equal solves (rows.Length + 1) "the solves"
                  Expect.isGreaterThan more solves "the search's solves"
                  for row, other in List.zip rows searched do
                      close 2e-3 row.CurrentDensity other.CurrentDensity $"the current at {row.Time} s"
              } ]

[<Tests>]
let tests =
    testList
        "Newton"
        [ yield! regulated

          test "inner shells have no potential" {
              let layout = Layout.create pair (CellModel.ofCell cell |> cutCells 4.0)
              let shells =
                  layout.Nodes[int Medium.Working] |> Array.filter (fun slot -> slot >= layout.Slots.Potentials)
              Expect.isGreaterThan shells.Length (layout.Nodes[int Medium.Working].Length / 3) "the inner shells"
              let pieces = shells |> Array.map layout.Slots.PotentialOf
              Expect.all
                  pieces
                  (fun slot -> slot < layout.Slots.Potentials && layout.Media[slot] = Medium.Working)
                  "pieces"
          }

          test "the linearisation is solved at shifts from a millisecond to a quarter of an hour" {
              let model = CellModel.ofCell cell |> cutCells 3.0
              let layout = Layout.create pair model
              let full = FullModel(pair, model, layout, None)
              let equations, random = full.Equations, Random 1
              (full :> IModel).Solve(equations.Initial(), Bdf.euler 1.0 (Galvanostatic 5.0), equations.Initial())
              |> ignore
              let solver = LinearSolver(pair, equations)
              let dc =
                  equations.Linearisation.Mass
                  |> Array.map (fun volume -> if volume > 0.0f then random.NextSingle() else 0.0f)
              let dp =
                  Array.init layout.Slots.Potentials (fun slot ->
                      if layout.Bodies[slot] = Body.Working then 1e-4f else 0.0f)
              for seconds in [ 1e-3; 1.0; 1e2; 1e3 ] do
                  let shift = equations.Storage / seconds
                  equations.Linearisation.Apply(shift, dc, dp, solver.Rhs[0], solver.Rhs[1])
                  solver.Update(shift, true)
                  solver.Start None
                  solver.Improve(fun progress -> progress.Reduction < 1e-4)
                  KernelTests.agree
                      0.05
                      (KernelTests.wide solver.Solution[0])
                      (KernelTests.wide dc)
                      $"dc at {seconds} s"
                  KernelTests.agree
                      2e-6
                      (KernelTests.wide solver.Solution[1])
                      (KernelTests.wide dp)
                      $"dp at {seconds} s"
          }

          test "halved openings and areas act as halved coefficients do" {
              let plain = { thin CutCellTests.coated.Value with InitialStoichiometry = 0.5 }
              let model, protocol =
                  CellModel.ofCell plain |> cutCells 3.0, Workflow.steps [ "Delithiate at 4C for 20 s" ]
              let layout = Layout.create pair model
              let metrics, sites = layout.Mesh.Metrics, layout.Sites
              let inLiquid (connections: Connections) (lengths: float32[]) =
                  match connections with
                  | Sparse graph ->
                      lengths
                      |> Array.mapi (fun k own ->
                          if graph.Rows.Columns[k] < layout.Slots.Liquids then 2.0f * own else own)
                  | OnLattice _ -> failtest "cut cells lie on no lattice"
              let narrowed =
                  { metrics with
                      ConductionLengths = inLiquid layout.Mesh.Conduction metrics.ConductionLengths
                      DiffusionLengths = inLiquid layout.Mesh.Diffusion metrics.DiffusionLengths }
              let areas =
                  sites.Area |> Array.mapi (fun site area -> if site < sites.ActiveEnd then 0.5 * area else area)
              let halved =
                  [ "electrolyte.conductivity"; "electrolyte.diffusivity"; "active.rate_constant" ]
                  |> List.fold
                      (fun own key ->
                          CellModel.withValue $"materials.{key}" (0.5 * CellModel.value $"materials.{key}" own) own)
                      model
              let last laid =
                  (List.last (fst (runOn id laid protocol))).Voltage
              let resized = last (model, Layout.resize pair (narrowed, areas) layout)
              near 1e-5 resized (last (halved, layout)) "the voltage"
              Expect.isGreaterThan (abs (resized - last (model, layout))) 0.01<V> "the effect"
          }

          test "cut cells with films go on from a checkpoint as if unbroken, on any number of threads" {
              let model =
                  CellModel.ofCell { cell with SurfacePlating = true }
                  |> cutCells 2.0
                  |> CellModel.withChoice "materials.sei.model" "reaction-limited"
              let layout = Layout.create pair model
              let stages =
                  Full.plan
                      alone
                      model
                      (Workflow.steps [ "Lithiate at 8C keeping plating overpotential above -5 mV for 20 s" ])
              let run threads resume =
                  let rows, saved = ResizeArray(), ResizeArray()
                  let offer (make: unit -> Archive) =
                      if rows.Count = 10 && saved.Count = 0 then
                          let archive = make ()
                          for pair in List.ofSeq archive.Arrays do
                              archive.Arrays[pair.Key] <- (pair.Value.Clone() :?> Array)
                          saved.Add archive
                  let hear event =
                      match event with
                      | RunEvent.Stepped step -> rows.Add step
                      | _ -> ()
                  Full.run
                      { alone with Threads = threads }
                      (model, layout)
                      stages
                      resume
                      { Listener.Of hear with Offer = offer }
                  |> ignore
                  List.ofSeq rows, Seq.tryHead saved
              let whole, checkpoint = run 1 None
              Expect.isGreaterThan layout.Slots.Potentials 2048 "the nodes"
              Expect.equal (fst (run 3 checkpoint)) whole[10..] "the rows"
          } ]
