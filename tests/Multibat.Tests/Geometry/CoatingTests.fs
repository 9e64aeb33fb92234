/// Periodic electrodes with whole particles, and their targets.
module Multibat.Tests.CoatingTests

open Expecto
open Multibat.Core

let small =
    { Generator.energyCell with
        Size = shape 56 48 64
        ParticleRadius = micrometres 4.0
        SolidFraction = 0.59 }

let coat = Workflow.coat alone
let area (electrode: Electrode) =
    float (Analysis.activeArea pair electrode.Geometry) * 1e-6

/// The share of the voxels that differ from the next one in x, between two columns.
let changes (electrode: Electrode) x next =
    let size = electrode.Shape
    Seq.allPairs [ 0 .. size.Y - 1 ] [ 0 .. size.Z - 1 ]
    |> Seq.averageBy (fun (y, z) -> if electrode[x, y, z] = electrode[next, y, z] then 0.0 else 1.0)

[<Tests>]
let tests =
    testList
        "Coatings"
        [ test "both generators wrap around, reach their fraction, and end in whole particles" {
              for kind, fraction in [ GeneratorKind.EnergyCell, 0.66; GeneratorKind.PowerCell, 0.45 ] do
                  let coating = Coating.ofGenerator { small with Kind = kind; SolidFraction = fraction }
                  let electrode, cut =
                      coat coating,
                      coat (coating |> Coating.withPeriodicSides false |> Coating.withWholeParticles false)
                  let inside = [ 0..54 ] |> List.map (fun x -> changes electrode x (x + 1)) |> List.max
                  Expect.isLessThanOrEqual (changes electrode 55 0) (1.2 * inside) "the sides join as any two planes do"
                  Expect.isGreaterThan (changes cut 55 0) (2.0 * inside) "cut sides do not"
                  near 0.005 (electrode.Fraction Phase.Active) fraction "the fraction"
                  let found = Workflow.analyze alone electrode
                  Expect.equal (found.Solid.Connected, found.Pores.Connected) (1.0, 1.0) "all is connected"
                  for slice in [ List.head found.Solid.Profile; List.last found.Solid.Profile ] do
                      Expect.isLessThan slice (0.65 * fraction) "only caps touch the ends"
          }

          test "the geometry does not depend on the voxels" {
              let draw times =
                  { small with
                      Size = shape (14 * times) (12 * times) (16 * times)
                      VoxelSize = micrometres (1.76 / float times) }
                  |> Coating.ofGenerator
                  |> coat
              let coarse, usual, fine = draw 2, draw 4, draw 8
              Expect.equal
                  (coarse.Shape, coarse.Geometry.Checksum)
                  (shape 28 24 32, usual.Checksum)
                  "coarse voxels keep a finer geometry"
              let same = Array.map2 (=) usual.Voxels (Electrode.sample 2 fine).Voxels
              Expect.isGreaterThan
                  (same |> Array.averageBy (fun alike -> if alike then 1.0 else 0.0))
                  0.94
                  "the same particles"
              close
                  0.04
                  (Workflow.transportEfficiency alone usual)
                  (Workflow.transportEfficiency alone fine)
                  "the same transport"
          }

          test "the measures of a periodic electrode do not depend on where its sides lie" {
              let electrode = coat (Coating.ofGenerator { small with Size = shape 30 26 24 })
              let moved =
                  Electrode.init electrode.Shape electrode.VoxelSize (fun x y z ->
                      electrode[(x + 11) % 30, (y + 7) % 26, z])
                  |> Electrode.withPeriodicSides true
              let a, b = Workflow.analyze alone electrode, Workflow.analyze alone moved
              close 1e-9 a.SurfaceArea b.SurfaceArea "the area"
              close 1e-4 a.Tortuosity.Z.Value b.Tortuosity.Z.Value "the tortuosity"
              Expect.equal a.Solid.Sizes b.Solid.Sizes "the sizes"
          }

          test "targets are met by the radius, or at a given radius by the particles' shape" {
              let aimed =
                  Coating.ofGenerator small
                  |> Coating.withSurfaceArea 0.4426e6<_>
                  |> Coating.withTransportEfficiency 0.102
                  |> Coating.withPorosity 0.354
              for coating in [ aimed; Coating.keepingRadius aimed; Coating.keepingAnisotropy aimed ] do
                  let electrode = coat coating
                  close 0.03 (area electrode) 0.4426 "the area"
                  close 0.03 (Workflow.transportEfficiency alone electrode) 0.102 "the transport"
                  close
                      1e-9
                      (electrode.Geometry.Fraction Phase.Pore * electrode.UnresolvedBinder.Open)
                      0.354
                      "the porosity"
          }

          test "a target out of reach is refused with the reachable range" {
              let coating = Coating.ofGenerator { small with Size = shape 40 40 40 }
              refuses [ "surface_area_per_um"; "reachable range is about" ] (fun () ->
                  coating |> Coating.keepingRadius |> Coating.withSurfaceArea 1.5e6<_> |> coat)
              refuses [ "surface_area_per_um"; "reachable range" ] (fun () ->
                  coating |> Coating.withSurfaceArea 40e6<_> |> coat)
              refuses [ "transport_efficiency"; "reachable range is 0 to 0." ] (fun () ->
                  coating |> Coating.withTransportEfficiency 0.6 |> coat)
              refuses [ "electrode.porosity"; "reachable range" ] (fun () ->
                  coating |> Coating.withPorosity 0.6 |> coat)
          }

          forAll
              8
              10
              "any small box gives an electrode or a clear refusal"
              (fun (x: Share, z: Share, fraction: Share, spread: Share, flat: Share, necks: bool) ->
                  let generator =
                      { small with
                          Size = shape (int (x.Within(1.0, 20.0))) 12 (int (z.Within(1.0, 20.0)))
                          SolidFraction = fraction.Within(0.3, 0.8)
                          RadiusSpread = spread.Within(0.0, 0.7)
                          Anisotropy = flat.Logarithmic(0.5, 3.9) }
                  try
                      let electrode =
                          Coating.ofGenerator generator |> Coating.withNarrowNecks (if necks then 1.0 else 0.0) |> coat
                      near 0.005 (electrode.Geometry.Fraction Phase.Active) generator.SolidFraction "the fraction"
                  with :? InputException as error ->
                      Expect.stringContains error.Message "larger size" "the remedy") ]
