/// A seed keeps its structure, and a structure its cut cells. Stored studies, models and checkpoints rely on both. The
/// expected values are those of release 2.
module Multibat.Tests.PinnedTests

open Expecto
open Multibat.Core

let generator =
    { Generator.energyCell with
        Size = shape 24 20 22
        VoxelSize = micrometres 1.0
        ParticleRadius = micrometres 4.0
        SolidFraction = 0.62 }

let coating = Coating.ofGenerator generator
let coat = Workflow.coat { Options.defaults with Threads = 2 }
let plate = Workflow.plate alone { Plating.paper with Intensity = 0.05e12<1 / m^2> }

/// The voxels' checksum, and one of the numbering of the pieces, nodes, edges and sites. Then the area, the pores'
/// transport efficiency and the sum of the shells' conductances.
let fingerprint (electrode: Electrode) =
    let image = electrode.Geometry
    let grid = Partition.Of(image.Shape, 7.0).Grid
    let side = System.Math.Cbrt(float image.Shape.Count / float grid.Count)
    let shellEnds = [| for share in [ 0.25; 0.75 ] -> int (round (share * side)) |]
    let cut = CutElectrode.create pair electrode (grid, shellEnds, None) (0.0, 0.0)
    let numbering =
        [| for network in [ cut.Solid; cut.Liquid ] do
               network.Pieces.All |> Array.map _.Voxel
               network.Apertures |> Array.collect (fun aperture -> [| aperture.From; aperture.To |])
           cut.Wetted |> Array.collect (fun site -> [| site.Solid; site.Liquid; site.Voxel |])
           cut.Shells.Owners
           cut.Shells.Edges.From
           cut.Shells.Edges.To
           Array.init image.Shape.Count (fun voxel -> cut.Shells.Labels[voxel]) |]
        |> Array.concat
        |> Array.fold (fun sum number -> 31 * sum + number) 0
    (image.Checksum, numbering),
    [ float (Analysis.activeArea pair image) * 1e-6
      Efficiency.ofPores pair electrode (0.0, 0.0)
      Array.sum cut.Shells.Conductances ]

let structures: (string * (unit -> Electrode)) list =
    [ "the paper's, plated", (fun () -> Workflow.generate alone generator |> plate)
      "a smoothed coating", (fun () -> coat coating)
      "closed sides and some narrow necks",
      (fun () -> coating |> Coating.withPeriodicSides false |> Coating.withNarrowNecks 0.5 |> coat)
      "a power cell's flakes",
      (fun () ->
          coat (
              Coating.ofGenerator
                  { generator with
                      Kind = GeneratorKind.PowerCell
                      SolidFraction = 0.45
                      Anisotropy = 3.0 }
          ))
      "targets, plated",
      (fun () ->
          coating
          |> Coating.withSurfaceArea 0.45e6<1 / m>
          |> Coating.withTransportEfficiency 0.15
          |> coat
          |> plate)
      "a blend",
      (fun () ->
          Targets.blend
              pair
              ignore
              (Some coating.Recipe, generator, PoreTargets.None)
              [| { Name = "silicon"; Share = 0.1; Radius = 2e-6 } |]) ]

let expected =
    [ ("7de8bc21a4aefbe8", -621402801), [ 0.284590221; 0.14953903; 1717.34913 ]
      ("831abadb352c8408", 1040426478), [ 0.321898021; 0.145232736; 15805.8768 ]
      ("ce140c9859dc1127", -1914417806), [ 0.406297558; 0.220556316; 42288.4076 ]
      ("bf3de0de049df051", 1819139820), [ 0.260226776; 0.193661762; 11488.7769 ]
      ("000487c28806682d", 310860179), [ 0.437361305; 0.182983049; 45322.5568 ]
      ("2d5b5382139b7305", -1811441808), [ 0.378850797; 0.192083176; 16726.7894 ] ]

[<Tests>]
let tests =
    testList
        "Pinned structures"
        [ for (name, make), (checksums, measures) in List.zip structures expected ->
              test name {
                  let found, measured = fingerprint (make ())
                  Expect.equal found checksums "the voxels and the numbering"
                  // Single-precision sums depend on the width of the processor's vectors.
                  List.iter2 (fun actual wanted -> close 1e-5 actual wanted "a measure") measured measures
              } ]
