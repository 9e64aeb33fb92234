module Multibat.Tests.AnalysisTests

open System
open Expecto
open Multibat.Core

let pores size inside =
    image size (fun x y z -> not (inside x y z)) |> Workflow.analyze alone
let voxel = 1e-6
let axes x y z : Axes<float option> = { X = x; Y = y; Z = z }

/// At the face above a voxel, by a plain sum of the mask under a Gaussian of 1.3 voxels and its derivatives.
let smoothedGradient (size: Shape) (mask: bool[]) voxel axis =
    let taps along position length differentiated =
        let centre = if along = axis then 0.5 else 0.0
        let offsets =
            [ for k in -3 .. 3 do
                  if abs (float k - centre) <= 3.0 then
                      k, float k - centre ]
        let weight power d =
            pown d power * exp (-d * d / (2.0 * 1.3 * 1.3))
        let order = if along = differentiated then 1 else 0
        let total = offsets |> List.sumBy (snd >> weight (2 * order))
        [ for k, d in offsets -> Math.Clamp(position + k, 0, length - 1), weight order d / total ]
    [ for direction in 0..2 ->
          List.sum
              [ for x, u in taps 0 (voxel % size.X) size.X direction do
                    for y, v in taps 1 (voxel / size.X % size.Y) size.Y direction do
                        for z, w in taps 2 (voxel / size.X / size.Y) size.Z direction do
                            if mask[size.Index(x, y, z)] then
                                u * v * w ] ]

/// Calibration on a generator's structure gives a generator with the same measures.
let recovers (generator: Generator) =
    let scan = Workflow.generate alone { generator with Seed = 11 }
    let fitted = Workflow.calibrate alone None scan
    let a, b = Analysis.summary pair false scan, Analysis.summary pair false (Workflow.generate alone fitted)
    Expect.equal fitted.Kind generator.Kind "the kind"
    near 0.01 b[0] a[0] "the porosity"
    close 0.05 b[1] a[1] "the surface area"
    close 0.05 b[3] a[3] "the median radius"

[<Tests>]
let tests =
    testList
        "Analysis"
        [ test "pores that do not cross have no path" {
              let deadEnd x y z = x = 3 && y = 3 && z < 7
              for inside in [ deadEnd; within (4.0, 4.0, 4.0) 2.0; (fun _ _ _ -> false) ] do
                  let found = pores (shape 9 9 9) inside
                  Expect.equal
                      (found.Tortuosity, found.GeodesicTortuosity)
                      (axes (None) (None) (None), axes (None) (None) (None))
                      "the tortuosities"
          }

          test "an all-pore box of any shape has a tortuosity of exactly 1" {
              for size in [ shape 75 140 75; shape 1 1 1; shape 2 7 1 ] do
                  let found, one = pores size (fun _ _ _ -> true), axes (Some 1.0) (Some 1.0) (Some 1.0)
                  Expect.equal
                      (found.Tortuosity, found.GeodesicTortuosity, found.Pores.Sizes)
                      (one, one, None)
                      "the measures"
          }

          test "a duct has 1 along it; a cavity beside it counts in the porosity" {
              let duct x y _ = x < 2 && y < 2
              Expect.equal (pores (shape 8 8 10) duct).Tortuosity (axes None None (Some 1.0)) "the duct"
              let found = pores (shape 8 8 10) (fun x y z -> duct x y z || (x = 5 && y = 5 && z > 2 && z < 7))
              close 1e-9 found.Tortuosity.Z.Value 1.1 "with a cavity"
              close 1e-12 found.Pores.Isolated (4.0 / 44.0) "the isolated share"
              close 1e-12 found.Pores.Connected (40.0 / 44.0) "the connected share"
          }
          |> tagged Tag.Portable

          test "the staircase has TauFactor's value" {
              let found = pores (shape 21 21 20) (fun x y z -> x - z >= 0 && x - z < 2 && y - z >= 0 && y - z < 2)
              close 2e-6 found.Tortuosity.Z.Value 7.51667 "the tortuosity"
          }
          |> tagged Tag.Portable

          test "a slanted slit's shortest path is √2 long" {
              let found = pores (shape 90 3 80) (fun x _ z -> x - z >= 0 && x - z < 2)
              close 0.01 found.GeodesicTortuosity.Z.Value (sqrt 2.0) "the geodesic tortuosity"
          }
          |> tagged Tag.Portable

          test "a slit's radius is half its width" {
              for width in 1..6 do
                  let sizes = (pores (shape 12 9 9) (fun x _ _ -> x >= 3 && x < 3 + width)).Pores.Sizes.Value
                  near (0.2 * voxel) sizes.MedianRadius (micrometres (0.5 * float width)) "the radius"
          }
          |> tagged Tag.Portable

          test "a ball of radius 21 among smaller ones has that radius" {
              for offset in [ 0.0; 0.3; 0.5 ] do
                  let inside x y z =
                      within (24.0 + offset, 24.0 + offset, 24.0 + offset) 21.0 x y z
                      || within (62.0, 24.0, 24.0) 13.0 x y z
                  let sizes = (pores (shape 80 50 50) inside).Pores.Sizes.Value
                  near (0.5 * voxel) sizes.MedianRadius (micrometres 21.0) "the large ball"
                  near (0.5 * voxel) sizes.Radius10 (micrometres 13.0) "the small ball"
          }
          |> tagged Tag.Portable

          holds
              10
              "a ball's corrected area is within 2 % wherever it lies, and its faces give half too much"
              (fun random ->
                  let centre () = 11.0 + random.NextDouble()
                  for at in [ 11.0, 11.0, 11.0; 11.5, 11.5, 11.5; centre (), centre (), centre () ] do
                      let found, area =
                          pores (shape 24 24 24) (within at 7.0), 4.0 * Math.PI * 49.0 / (24.0 ** 3.0 * voxel)
                      close 0.02 (float found.SurfaceArea) area "corrected"
                      close 0.05 (float found.FaceArea) (1.5 * area) "by faces")
          |> tagged Tag.Portable

          holds 20 "a face's share of the area follows the gradient of the smoothed mask" (fun random ->
              let size = randomShape random 14
              let mask = Array.init size.Count (fun _ -> random.NextDouble() < 0.4)
              for _ in 1..30 do
                  let face, axis = random.Next size.Count, random.Next 3
                  let gradient = smoothedGradient size mask face axis
                  let length = sqrt (List.sumBy (fun g -> g * g) gradient)
                  let expected = if length > 1e-9 then length / List.sumBy abs gradient else 1.0
                  close 1e-9 (Staircase.share size mask face axis) expected "the share")
          |> tagged Tag.Portable

          test "layers have their area, chords, profile and correlation" {
              let found = pores (shape 9 7 101) (fun _ _ z -> z % 10 < 3)
              close 1e-9 (float found.SurfaceArea) (20.0 / 101.0 / voxel) "a flat area needs no correction"
              Expect.equal (found.Pores.Chords.Z, found.Pores.MeanChord.X) ([ 0.0; 0.0; 1.0 ], None) "the chords"
              close 0.03 found.Solid.MeanChord.Z.Value (micrometres 7.0) "the mean chord"
              Expect.equal found.Pores.Profile[..3] [ 1.0; 1.0; 1.0; 0.0 ] "the profile"
              for lag, expected in [ 0, 0.3; 1, 0.2; 5, 0.0; 10, 0.3 ] do
                  near 0.01 found.Correlation.Z[lag] expected "across the layers"
              Expect.allEqual found.Correlation.X found.Pores.Fraction "along the layers"
          }

          test "calibration recovers a generator from a small box" {
              recovers
                  { Generator.energyCell with
                      Size = shape 36 36 36
                      ParticleRadius = micrometres 1.3 }
          }
          |> tagged Tag.Long

          for kind in
              [ { Generator.energyCell with ParticleRadius = micrometres 2.0; Roughness = 0.11 }
                { Generator.powerCell with
                    ParticleRadius = micrometres 1.8
                    SolidFraction = 0.4 } ] do
              test $"calibration recovers a generated {kind.Kind}" { recovers { kind with Size = shape 64 64 64 } }
              |> tagged Tag.Long ]
