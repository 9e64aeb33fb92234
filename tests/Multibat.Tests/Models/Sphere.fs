/// One sphere under a constant flux, against the series solution (Carslaw and Jaeger).
module Multibat.Tests.Sphere

open System
open MathNet.Numerics.RootFinding
open Multibat.Core

/// The relative errors of the surface's lag behind the mean concentration, at D t / R² of 0.05 and 0.4.
/// A rod of binder feeds the sphere, and slow kinetics with a nearly flat potential make the flux even.
let errors (options: Options) (accurate: bool) (radius: int) : float list =
    let side, h, slope = 2 * radius + 4, 5e-6 / float radius, 1e-3
    let centre = float side / 2.0 - 0.3
    let phase (x: int) (y: int) (z: int) : Phase =
        if
            (float x - centre) ** 2.0 + (float y - centre + 0.1) ** 2.0 + (float z - centre + 0.35) ** 2.0
            <= float (radius * radius)
        then
            Phase.Active
        elif x = side / 2 && y = side / 2 && z < radius then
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
            AccurateSurfaces = accurate
            Cell.Materials.Active.RateConstant = 1e-6
            Cell.Materials.Active.Ocv = Result.defaultWith failwith (Property.table [ 0; 1 ] [ 0.2; 0.2 - slope ]) }
    let current, times = 0.05, [ 0.05; 0.4 ] |> List.map (fun tau -> tau * r * r / 1e-14 * 1.0<s>)
    let protocol = [ Protocol.delithiate (Current.Density(current * 1.0<A / m^2>)) |> Protocol.lasting times[1] ]
    let run = Workflow.simulate { options with TimeStep = Some(times[1] / 800.0) } cell protocol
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
