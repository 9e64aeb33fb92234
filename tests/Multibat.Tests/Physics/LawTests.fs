/// Heat, SEI, dead lithium, concentrated electrolytes, blends and the porous electrode, against closed forms.
module Multibat.Tests.LawTests

open System
open Expecto
open Multibat.Core

let solve, slab = PhysicsTests.solve, PhysicsTests.slab
let set values model =
    values |> List.fold (fun known (key, value) -> CellModel.withValue key value known) model
let curve key text =
    CellModel.withProperty key (property text)
let last (name: string) (solution: Solution) = Array.last solution[name]
let area (model: CellModel) = float (Cell.area model.Cell)
let plating = CellModel.mapCell (fun cell -> { cell with SurfacePlating = true })
let sei = CellModel.withChoice "materials.sei.model"
let porousOf =
    CellModel.mapCell (fun cell ->
        { cell with
            Electrode = Workflow.homogenise alone cell.Materials.Binder cell.Electrode })

/// The upper half of the active material is silicon, with two branches.
let blended (model: CellModel) =
    let silicon =
        { Materials.defaults.Active with
            MaxConcentration = 100000.0<_>
            Kinetics = Kinetics.Newman
            RateConstant = 1e-6
            Ocv = property "0.3 - 0.3*x" }
    model
    |> CellModel.mapCell (fun cell ->
        { cell with
            Electrode = Electrode.withMaterial "silicon" (fun x _ _ -> x > 9) cell.Electrode })
    |> CellModel.withMaterial "silicon" silicon
    |> curve "materials.blend.silicon.delithiation_ocv" "0.42 - 0.35*x"

let ageing =
    plating
    >> sei "reaction-limited"
    >> set
        [ "materials.sei.exchange_current", 1e-4
          "materials.lithium.reversibility", 0.65
          "materials.lithium.nucleation_overpotential_V", 0.005 ]

let heated =
    set
        [ "thermal.heat_transfer_coefficient", 10.0
          "thermal.cooling_area_m2", 1e-11
          "thermal.heat_capacity_J_K", 2e-9
          "materials.active.rate_constant_activation_energy", 4e4 ]

let concentrated =
    curve "materials.electrolyte.transference_number" "0.45 - 1.2e-4*x"
    >> curve "materials.electrolyte.thermodynamic_factor" "1 + 0.6*(x/1000)**2"

let schemes = [ "voxels", id; "cut cells", cutCells 2.0; "a porous electrode", porousOf ]

/// One sphere in a periodic box, on a stem to the collector that does not react.
let spheres =
    Electrode.init (shape 32 32 32) (micrometres 0.25) (fun x y z ->
        if within (15.5, 15.5, 16.5) 12.0 x y z then Phase.Active
        elif z < 10 && (x, y) = (15, 15) then Phase.Binder
        else Phase.Pore)
    |> Electrode.withPeriodicSides true
    |> thin
    |> CellModel.ofCell
    |> set
        [ "materials.binder.conductivity", 1e5
          "materials.electrolyte.conductivity", 100.0
          "materials.electrolyte.diffusivity", 1e-8 ]

[<Tests>]
let tests =
    testList
        "Laws"
        [ test "a porous electrode's sphere lies j R / (5 F D) below its mean" {
              let model = porousOf spheres |> curve "materials.active.ocv" "1 - x"
              let own = model.Cell.Electrode.Composition.Porous.Value
              let radius, fraction = own.Particles[0].Radius, own.Particles[0].Fraction
              close 0.02 radius 3e-6 "the radius"
              let j = 5.0 / (3.0 * fraction / radius * own.Thickness)
              let found =
                  solve alone model [ "Delithiate at 5 A/m2 for 400 s" ] |> last "solid_diffusion_overpotential_V"
              close 0.005 found (j * radius / (5.0 * faraday * 1e-14) / 31920.0) "the drop"
          }

          test "well-separated equal spheres in a well-conducting cell match the porous model" {
              let steps = [ "Delithiate at 2C for 900 s"; "Rest for 200 s" ]
              let resolved, porous = solve alone (cutCells 2.0 spheres) steps, solve alone (porousOf spheres) steps
              let expected = interpolate porous.Run _.Voltage
              for step in
                  resolved.Run.Steps
                  |> List.filter (fun step -> abs (float step.Time - 900.0) > 5.0 && step.Time > 5.0<s>) do
                  near 1e-3 (float step.Voltage) (expected step.Time) $"at {step.Time} s"
          }

          for name, scheme in schemes do
              test $"lithium balances over cycles with every law, on {name}" {
                  let model =
                      CellModel.ofCell { bareCell with InitialStoichiometry = 0.6 }
                      |> blended
                      |> scheme
                      |> ageing
                      |> heated
                      |> concentrated
                  let cycle = [ "Lithiate at 150 A/m2 for 40 s"; "Rest for 20 s"; "Delithiate at 60 A/m2 for 80 s" ]
                  let run, chemistry = solve alone model (cycle @ cycle), Chemistry.ofModel model
                  let volume = (chemistry.Materials |> Array.sumBy _.Volume) * chemistry.VoxelSize ** 3.0
                  let start =
                      Chemistry.meanOf chemistry 0 (fun k ->
                          chemistry.Materials[k].InitialStoichiometry * float chemistry.Actives[k].MaxConcentration)
                  let films = [ "plated_lithium_mol"; "dead_lithium_mol"; "sei_lithium_mol" ]
                  let held =
                      volume * (last "mean_active_concentration_mol_m3" run - start)
                      + List.sumBy (fun film -> last film run) films
                  near (1e-6 * volume * start) held (-3600.0 * last "transferred_charge_Ah" run / faraday) "the lithium"
                  for film in films do
                      Expect.isGreaterThan (Array.max run[film]) (1e-4 * volume * start) film
                  Expect.isGreaterThan (Array.max run["temperature_K"]) 298.65 "it warms"
                  let salt =
                      (solve (withFields [ 40.0 ] alone) model [ cycle.Head ])
                          .Run.Snapshots.Head.ElectrolyteConcentration.ToArray()
                  Expect.isGreaterThan (salt |> Array.filter Double.IsFinite |> Array.max) 1001.0 "the salt moves"
              }

              holds 2 $"the Jacobian holds with SEI and several materials, on {name}" (fun random ->
                  let film =
                      sei "reaction-limited"
                      >> set
                          [ "materials.sei.exchange_current", 1e-3
                            "materials.sei.molar_volume", 1e-7
                            "materials.sei.resistivity", 1e6 ]
                  let single = CellModel.withValue "materials.blend.silicon.delithiation_ocv" 0.0
                  ModelTests.jacobianMatchesOn (blended >> single >> scheme >> film >> concentrated) bareCell random)

          test "SEI by solvent diffusion grows as the root of the time" {
              let run =
                  solve
                      alone
                      (slab |> sei "solvent-diffusion" |> set [ "materials.sei.solvent_diffusivity", 1e-19 ])
                      [ "Rest for 100 hours" ]
              close
                  5e-3
                  (last "sei_thickness_m" run)
                  (sqrt (25e-18 + 9.585e-5 * 1e-19 * 2636.0 * 3.6e5))
                  "the thickness"
          }

          test "SEI follows Tafel's law at a held potential, and resists by L ρ" {
              let inert = set [ "materials.sei.exchange_current", 0.0; "materials.sei.resistivity", 2e6 ]
              let voltage model =
                  solve (fixedSteps 1.0) model [ "Delithiate at 3 A/m2 for 5 s" ] |> last "voltage_V"
              near 2e-6 (voltage (slab |> sei "reaction-limited" |> inert) - voltage slab) (3.0 * 5e-9 * 2e6) "the drop"
              let run =
                  solve
                      alone
                      (slab |> sei "reaction-limited" |> set [ "materials.sei.resistivity", 0.0 ])
                      [ "Hold at 0.09 V for 50 hours" ]
              let j = 1.5e-7 * exp (0.31 / (2.0 * thermal))
              close 2e-3 (last "sei_thickness_m" run - 5e-9) (9.585e-5 * j / (2.0 * faraday) * 1.8e5) "the growth"
          }

          test "the heat is that of the overpotential and the entropy, and the cell cools by Newton's law" {
              let model =
                  slab |> curve "materials.active.ocv" "0.2" |> curve "materials.active.entropic_coefficient" "1e-4"
              let run = solve alone (set [ "cell.temperature_K", 318.15 ] model) [ "Delithiate at 5 A/m2 for 5 s" ]
              near 1e-9 (last "open_circuit_voltage_V" run) 0.202 "the entropic shift"
              close 1e-5 (last "heat_W" run) (5.0 * area model * (last "voltage_V" run - 0.202 + 318.15e-4)) "the heat"
              let cooled =
                  set
                      [ "thermal.heat_transfer_coefficient", 10.0
                        "thermal.cooling_area_m2", 0.1
                        "thermal.heat_capacity_J_K", 100.0
                        "thermal.ambient_K", 278.15 ]
                      slab
              near
                  0.05
                  (solve alone cooled [ "Rest for 150 s" ] |> last "temperature_K")
                  (278.15 + 20.0 * exp -1.5)
                  "the cooling"
          }

          test "a cell that its surroundings warm ends as one that was that warm" {
              let model =
                  CellModel.ofCell bareCell
                  |> set
                      [ "materials.active.diffusivity_activation_energy", 3e4
                        "materials.electrolyte.conductivity_activation_energy", 2e4
                        "materials.active.rate_constant_activation_energy", 4e4 ]
              let warmed =
                  set
                      [ "thermal.heat_transfer_coefficient", 1e3
                        "thermal.cooling_area_m2", 1.0
                        "thermal.heat_capacity_J_K", 1.0
                        "thermal.ambient_K", 328.15 ]
                      model
              let voltage own =
                  solve alone own [ "Rest for 1 s"; "Delithiate at 60 A/m2 for 30 s" ] |> last "voltage_V"
              near 5e-5 (voltage warmed) (voltage (set [ "cell.temperature_K", 328.15 ] model)) "the voltage"
              Expect.isGreaterThan (voltage model - voltage warmed) 5e-3 "the warmth matters"
          }

          test "an expression in T is Arrhenius's law" {
              let cold, factor = set [ "cell.temperature_K", 273.15 ] slab, "exp(30000/8.314462618*(1/298.15 - 1/T))"
              let voltage model =
                  solve (fixedSteps 1.0) model [ "Delithiate at 3 A/m2 for 9 s" ] |> last "voltage_V"
              let written =
                  cold
                  |> curve "materials.active.diffusivity" $"1e-14*{factor}"
                  |> curve "materials.active.rate_constant" $"6.42e-4*{factor}"
              let energies =
                  [ for law in [ "diffusivity"; "rate_constant" ] -> $"materials.active.{law}_activation_energy", 3e4 ]
              near 1e-7 (voltage written) (voltage (set energies cold)) "the voltage"
              refuses [ "not on x" ] (fun () -> curve "materials.active.rate_constant" "x*T" slab)
          }

          test "a concentrated electrolyte settles to its closed form" {
              let model =
                  concentrated slab
                  |> set
                      [ "cell.separator_um", 100.0
                        "materials.active.max_concentration", 1e6
                        "materials.active.diffusivity", 1e-10 ]
              let fields =
                  (solve (withFields [ 200.0 ] alone) model [ "Delithiate at 300 A/m2 for 200 s" ]).Run.Snapshots.Head
              let wet (values: ReadOnlyMemory<float>) =
                  values.ToArray() |> Array.filter Double.IsFinite
              let c, phi, length = wet fields.ElectrolyteConcentration, wet fields.ElectrolytePotential, 99.5e-6
              // F D dc/dz = −(1 − t₊) i, where 1 − t₊ = 0.55 + 1.2e-4 c.
              let share (at: float) = 0.55 + 1.2e-4 * at
              close
                  1e-3
                  (log (share c[0] / share (Array.last c)) / 1.2e-4)
                  (300.0 * length / (faraday * 2.47e-10))
                  "the salt"
              let integrand at =
                  2.0 * thermal * share at * (1.0 + 0.6e-6 * at * at) / at
              let diffusion = MathNet.Numerics.Integrate.OnClosedInterval(Func<_, _> integrand, Array.last c, c[0])
              close 1e-3 (phi[0] - Array.last phi) (300.0 * length / 0.933 + diffusion) "the potential"
          }

          test "a bare surface plates only beyond its nucleation overpotential, and a covered one below zero" {
              let model =
                  plating slab
                  |> set
                      [ "materials.lithium.nucleation_overpotential_V", 0.02; "materials.active.rate_constant", 1e-9 ]
              let plated steps =
                  solve alone model steps |> last "plated_lithium_mol"
              Expect.equal (plated [ "Hold at -0.018 V for 10 s" ]) 0.0 "bare"
              let seeded = [ "Hold at -0.025 V for 2 s" ]
              let rate = 2.0 * 2.23 * sqrt 1000.0 * sinh (0.005 / (2.0 * thermal)) * area model / faraday
              close 0.05 (plated (seeded @ [ "Hold at -0.005 V for 10 s" ]) - plated seeded) (10.0 * rate) "covered"
          }

          test "a rest after plating shows the stripping plateau, and what is dead does not come back" {
              let model reversibility =
                  CellModel.ofCell { bareCell with InitialStoichiometry = 0.3 }
                  |> cutCells 2.0
                  |> plating
                  |> set [ "materials.lithium.reversibility", reversibility; "materials.active.diffusivity", 3e-15 ]
              let steps = [ "Lithiate at 120 A/m2 for 40 s"; "Rest for 1500 s" ]
              let run = solve alone (model 0.65) steps
              let peak, voltage = Array.max run["plated_lithium_mol"], interpolate run.Run _.Voltage
              close 0.02 (last "dead_lithium_mol" run) (peak * 0.35 / 0.65) "the dead share"
              let gone = (run.Run.Steps |> List.findBack (fun step -> float step.PlatedLithium > 0.1 * peak)).Time
              Expect.isGreaterThan gone 60.0<s> "it strips for a while"
              near 0.012 (voltage gone) 0.0 "the plateau"
              Expect.isGreaterThan (last "voltage_V" run) 0.08 "after it"
              Expect.isGreaterThan
                  run.DetectableOnset.Value
                  run.Run.Outcome.Onset.Value.StateOfCharge
                  "it is detected later"
              Expect.isNone (solve alone (model 1.0) [ steps.Head ]).DetectableOnset "nothing dies"
          }

          test "a deposit that outgrows the pores is warned of" {
              let warnings seconds =
                  (solve alone (CellModel.ofCell bareCell |> plating) [ $"Lithiate at 200 A/m2 for {seconds} s" ])
                      .Run.Outcome.Warnings
              Expect.isEmpty (warnings 20) "a thin one"
              Expect.exists (warnings 900) _.Contains("fill the pores") "a thick one"
          }

          for name, scheme in schemes[..1] do
              test $"materials share a potential at rest, and no lithium diffuses between them, on {name}" {
                  let model =
                      CellModel.ofCell bareCell
                      |> blended
                      |> scheme
                      |> set [ "materials.blend.silicon.delithiation_ocv", 0.0 ]
                  let start = 1.0 - Materials.defaults.Active.Ocv.At 0.75 / 0.3
                  let steps = [ "Delithiate at 20 A/m2 for 100 s"; "Rest for 20 hours" ]
                  let inert = solve alone (set [ "materials.blend.silicon.rate_constant", 1e-15 ] model) [ steps.Head ]
                  near 1e-6 (last "silicon_stoichiometry" inert) start "it keeps its lithium"
                  let rested = solve alone model steps
                  near 2e-4 (last "voltage_V" rested) (0.3 - 0.3 * last "silicon_stoichiometry" rested) "at rest"
              }

          test "a potential moves between its branches by the stoichiometry that passes" {
              let model =
                  porousOf spheres
                  |> curve "materials.active.ocv" "0.5 - 0.3*x"
                  |> curve "materials.active.delithiation_ocv" "0.6 - 0.3*x"
              for own in
                  [ model
                    set
                        [ "materials.active.diffusivity", 1e-10 ]
                        (model.WithCell
                            { model.Cell with
                                Electrode = slab.Cell.Electrode
                                SeparatorThickness = 2e-6<m>
                                FoilThickness = 1e-6<m>
                                CollectorThickness = 1e-6<m> }) ] do
                  let run =
                      solve
                          alone
                          own
                          [ "Delithiate at C/10 for 4 hours"; "Lithiate at C/10 for 2 hours"; "Rest for 2 hours" ]
                  let share = (1.0 - 0.5 * exp (-5.0 * 0.4)) * exp (-5.0 * 0.2)
                  near 2e-4 (last "voltage_V" run) (0.5 - 0.3 * 0.55 + 0.1 * share) "the rest potential"
          }

          test "the generator places a further material by share and size" {
              let first =
                  Workflow.generate alone { Generator.energyCell with Size = shape 40 40 40; SolidFraction = 0.45 }
              let blend = Blending.apply Workers.Single 1 [| { Name = "silicon"; Share = 0.1; Radius = 1.5e-6 } |] first
              near 1e-4 (blend.Fractions[1] / Array.sum blend.Fractions) 0.1 "the share"
              close
                  0.3
                  (Homogenisation.measure Workers.Single (0.0, 0.0) blend).Particles[1].Radius
                  1.8e-6
                  "volume over free surface"
          } ]
