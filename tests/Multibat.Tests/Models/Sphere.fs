/// One sphere under a constant flux, against the series solution (Carslaw and Jaeger).
module Multibat.Tests.Sphere

open System
open MathNet.Numerics.RootFinding
open Multibat.Core

/// The relative errors of the surface's lag behind the mean concentration, at D t / R² of 0.05 and 0.4.
/// A rod of binder feeds the sphere, and slow kinetics with a nearly flat potential make the flux even.
/// The radius and the centre's offset are in voxels, and `scheme` chooses how to solve.
let errorsOf
    (options: Options)
    (scheme: CellModel -> CellModel)
    (radius: int, side: int)
    (dx: float, dy: float, dz: float)
    : float list =
    let h, slope, centre = 5e-6 / float radius, 1e-3, float side / 2.0
    let phase (x: int) (y: int) (z: int) : Phase =
        if
            (float x - centre - dx) ** 2.0 + (float y - centre - dy) ** 2.0 + (float z - centre - dz) ** 2.0
            <= float (radius * radius)
        then
            Phase.Active
        elif x = side / 2 && y = side / 2 && z < side / 2 then
            Phase.Binder
        else
            Phase.Pore
    let electrode = Electrode.init { X = side; Y = side; Z = side } (h * 1.0<m>) phase
    let r = Math.Cbrt(electrode.Fraction Phase.Active * float electrode.Shape.Count * 0.75 / Math.PI) * h
    let cell =
        { Cell.create electrode with
            SeparatorThickness = electrode.VoxelSize
            FoilThickness = electrode.VoxelSize
            CollectorThickness = electrode.VoxelSize
            Cell.Materials.Active.RateConstant = 1e-6
            Cell.Materials.Active.Ocv = Result.defaultWith failwith (Property.table [ 0; 1 ] [ 0.2; 0.2 - slope ]) }
    let current, times = 0.05, [ 0.05; 0.4 ] |> List.map (fun tau -> tau * r * r / 1e-14 * 1.0<s>)
    let protocol = [ Protocol.delithiate (Current.Density(current * 1.0<A / m^2>)) |> Protocol.lasting times[1] ]
    let run =
        (Workflow.solve { options with TimeStep = Some(times[1] / 800.0) } (scheme (CellModel.ofCell cell)) protocol)
            .Run
    let flux = current * float (Cell.area cell) / (4.0 * Math.PI * r * r * 96485.33212)
    let roots =
        List.init 200 (fun n ->
            Brent.FindRoot(
                (fun l -> sin l - l * cos l),
                float (n + 1) * Math.PI,
                (float n + 1.5) * Math.PI,
                1e-10,
                200
            ))
    [ for time in times do
          let exact =
              flux * r / 1e-14
              * (0.2 - 2.0 * (roots |> List.sumBy (fun l -> exp (-l * l * 1e-14 * float time / (r * r)) / (l * l))))
          let step = run.Steps |> List.minBy (fun step -> abs (step.Time - time))
          float step.Parts.Value.SolidDiffusion / slope * 31920.0 / exact - 1.0 ]

/// In the voxel scheme.
let errors (options: Options) (accurate: bool) (radius: int) : float list =
    let scheme = CellModel.mapCell (fun cell -> { cell with AccurateSurfaces = accurate })
    errorsOf options scheme (radius, 2 * radius + 4) (-0.3, -0.4, -0.65)

/// On cut cells of so many voxels, with a radius of so many cells. The offset of the centre is in cells.
let onCutCells (options: Options) (voxels: int) (cells: int) (dx: float, dy: float, dz: float) : float list =
    let scheme (model: CellModel) : CellModel =
        CellModel.withCutCells (Some(float voxels * model.Cell.Electrode.VoxelSize)) model
    let k = float voxels
    errorsOf options scheme (voxels * cells, voxels * (2 * cells + 2)) (k * dx - 0.5, k * dy - 0.5, k * dz - 0.5)
