/// Cells with heat, films, blends and porous electrodes, which the tests of the physics share.
module Multibat.Tests.Submodels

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
