module Multibat.Tests.GeneratorTests

open System
open Expecto
open Multibat.Core

let neighbours (size: Shape) (x, y, z) =
    [ x - 1, y, z; x + 1, y, z; x, y - 1, z; x, y + 1, z; x, y, z - 1; x, y, z + 1 ]
    |> List.filter (fun (i, j, k) -> min i (min j k) >= 0 && i < size.X && j < size.Y && k < size.Z)

let voxels (size: Shape) =
    [ for z in 0 .. size.Z - 1 do
          for y in 0 .. size.Y - 1 do
              for x in 0 .. size.X - 1 -> x, y, z ]

/// The voxels of a phase that a flood from one slice reaches.
let flood (electrode: Electrode) phase slice =
    let holding = voxels electrode.Shape |> List.filter (fun (x, y, z) -> electrode[x, y, z] = phase)
    let left, queue =
        Collections.Generic.HashSet holding,
        Collections.Generic.Queue(holding |> List.filter (fun (_, _, z) -> z = slice))
    while queue.Count > 0 do
        let voxel = queue.Dequeue()
        if left.Remove voxel then
            neighbours electrode.Shape voxel |> List.iter queue.Enqueue
    holding |> List.filter (left.Contains >> not) |> Set

let sound (generator: Generator) =
    let electrode = Workflow.generate alone generator
    let share phase slice =
        float (flood electrode phase slice).Count / (electrode.Fraction phase * float generator.Size.Count)
    near 0.01 (electrode.Fraction Phase.Active) generator.SolidFraction "the solid fraction"
    Expect.isGreaterThanOrEqual (share Phase.Active 0) 0.98 "the solid that is connected"
    Expect.isGreaterThanOrEqual (share Phase.Pore (generator.Size.Z - 1)) 0.95 "the pores that are open"

let power = { Generator.powerCell with Size = shape 64 64 64; VoxelSize = micrometres 1.0 }

[<Tests>]
let tests =
    testList
        "Generator"
        [ holds 15 "energy cells of any small size have the fraction, and are connected" (fun random ->
              let side () = random.Next(12, 40)
              sound
                  { Generator.energyCell with
                      Size = shape (side ()) (side ()) (side ())
                      SolidFraction = 0.5 + 0.28 * random.NextDouble()
                      Seed = random.Next() })

          for fraction in [ 0.3; 0.4; 0.5; 0.6 ] do
              test $"a power cell reaches a solid fraction of {fraction}" {
                  sound { power with Size = shape 44 44 44; SolidFraction = fraction }
              }

          test "a seed gives one structure at any thread count, and another seed another" {
              for generator in [ Generator.energyCell; Generator.powerCell ] do
                  let made threads seed =
                      let using = { alone with Threads = threads }
                      (Workflow.generate using { generator with Size = shape 40 36 44; Seed = seed }
                       |> Workflow.plate using Plating.paper)
                          .Phases.ToArray()
                  Expect.isTrue (made 1 7 = made 3 7) "the same seed"
                  Expect.isFalse (made 1 7 = made 1 8) "another seed"
          }

          test "an extreme fraction is refused with the reachable range" {
              for fraction in [ 0.02; 0.995 ] do
                  refuses [ "solid_fraction"; "reachable range" ] (fun () ->
                      Workflow.generate
                          alone
                          { power with
                              Kind = GeneratorKind.EnergyCell
                              Size = shape 20 20 20
                              SolidFraction = fraction })
          }
          |> tagged Tag.Long

          test "anisotropy shows in the tortuosities" {
              let ratio anisotropy =
                  let found =
                      (Workflow.generate alone { power with SolidFraction = 0.55; Anisotropy = anisotropy }
                       |> Workflow.analyze alone)
                          .Tortuosity
                  2.0 * found.Z.Value / (found.X.Value + found.Y.Value)
              near 0.1 (ratio 1.0) 1.0 "round particles"
              Expect.isGreaterThan (ratio 2.5) 1.4 "flat particles"
          }

          test "a gradient shows in the profile" {
              for gradient in [ -0.2; 0.0; 0.3 ] do
                  let electrode = Workflow.generate alone { power with Gradient = gradient }
                  let solid =
                      Analysis.profile power.Size (Analysis.poresOf electrode) |> List.map (fun pores -> 1.0 - pores)
                  let struct (_, slope) =
                      MathNet.Numerics.Fit.Line(Array.init 64 (fun z -> float z / 64.0), Array.ofList solid)
                  near 0.06 slope gradient "the slope"
          }

          holds 8 "plating is one voxel thick, on the solid, and wet" (fun random ->
              let bare = anode (shape 20 20 16) (random.Next())
              let plated = Workflow.plate alone { Plating.paper with Intensity = 0.2e12<_>; Seed = random.Next() } bare
              let size, pores = plated.Shape, flood plated Phase.Pore 16
              Expect.equal size (shape 20 20 17) "one slice is added"
              Expect.isGreaterThan (plated.Fraction Phase.Plated) 0.0 "some lithium"
              for x, y, z as voxel in voxels size do
                  Expect.equal
                      (plated[x, y, z] = Phase.Active)
                      (z < 16 && bare[x, y, z] = Phase.Active)
                      "the solid is as it was"
                  if plated[x, y, z] = Phase.Plated then
                      Expect.exists
                          (neighbours size voxel)
                          (fun (i, j, k) -> plated[i, j, k] = Phase.Active)
                          "it lies on the solid"
                      Expect.isTrue
                          (z = 16 || neighbours size voxel |> List.exists pores.Contains)
                          "it touches open electrolyte")

          test "in an image, a grain stays on the particle that its germ hits, and within its radius" {
              let left, right = within (9.0, 9.0, 8.0) 8.2, within (24.0, 9.0, 8.0) 8.2
              let scan = image (shape 34 19 17) (fun x y z -> left x y z || right x y z)
              let lone =
                  [ for seed in 1..200 do
                        let plating = { Intensity = 1.5e9<_>; Radius = micrometres 7.0; Seed = seed }
                        match Plating.germs plating scan.Shape scan.VoxelSize with
                        | [| x, y |] when x > 12.0 && x < 16.0 && abs (y - 9.5) < 3.0 -> plating, x, y
                        | _ -> () ]
              Expect.isNonEmpty lone "germs beside the neck"
              for plating, x, y in lone do
                  let plated = Workflow.plate alone plating scan
                  let top = [ 0..16 ] |> List.findBack (left (int x) (int y))
                  let grain = voxels plated.Shape |> List.filter (fun (i, j, k) -> plated[i, j, k] = Phase.Plated)
                  Expect.isGreaterThan grain.Length 40 "the grain's voxels"
                  Expect.all
                      grain
                      (fun (i, j, k) -> within (x - 0.5, y - 0.5, float top + 0.5) 7.0 i j k)
                      "within the radius"
                  Expect.all grain (fun (i, _, _) -> i <= 18) "on the left particle"
          }

          holds 30 "closing leaves open what a ball reaches that misses the solid" (fun random ->
              let size = shape (random.Next(1, 8)) (random.Next(1, 8)) (random.Next(1, 12))
              let radius, share = 3.0 * random.NextDouble(), 0.3 * random.NextDouble()
              let solid, all = Array.init size.Count (fun _ -> random.NextDouble() < share), voxels size
              let ball (x, y, z) =
                  all
                  |> List.filter (fun (i, j, k) ->
                      float (pown (x - i) 2 + pown (y - j) 2 + pown (z - k) 2) <= radius * radius)
              let left =
                  all
                  |> List.map ball
                  |> List.filter (List.forall (fun (x, y, z) -> not solid[size.Index(x, y, z)]))
                  |> List.concat
                  |> Set
              Expect.equal
                  (Distance.close pair size radius solid |> List.ofArray)
                  (all |> List.map (left.Contains >> not))
                  "the solid")

          holds 30 "distances and clusters equal a plain search" (fun random ->
              let size = shape (random.Next(1, 7)) (random.Next(1, 7)) (random.Next(1, 40))
              let electrode = image size (fun _ _ _ -> random.NextDouble() < 0.55)
              let mask, all = Analysis.poresOf electrode, voxels size
              let pores = all |> List.filter (fun (x, y, z) -> electrode[x, y, z] = Phase.Pore)
              let nearest (x, y, z) =
                  pores
                  |> List.fold
                      (fun least (i, j, k) -> min least (pown (x - i) 2 + pown (y - j) 2 + pown (z - k) 2))
                      Distance.Far
              Expect.equal
                  (Distance.squaredTo pair size true mask |> List.ofArray)
                  (List.map nearest all)
                  "the distances"
              let labels = Clusters.ofMask pair size mask
              let ranked =
                  labels
                  |> Array.filter (Array.get mask)
                  |> Array.countBy id
                  |> Array.sortBy (fun (label, count) -> -count, label)
              Expect.equal
                  (Clusters.largest labels mask true)
                  (if pores.IsEmpty then -1 else fst ranked[0])
                  "the largest cluster"
              let reached = Clusters.touching size labels 2 0
              Expect.equal
                  (pores |> List.filter (fun (x, y, z) -> reached[labels[size.Index(x, y, z)]]) |> Set)
                  (flood electrode Phase.Pore 0)
                  "the flood") ]
