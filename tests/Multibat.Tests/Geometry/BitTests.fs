/// The kernels on bits and runs of voxels, held against plain implementations.
module Multibat.Tests.BitTests

open System
open Expecto
open Multibat.Core

/// Rows end before, at and after the end of a word.
let wideShape (random: Random) =
    shape (random.GetItems([| 1; 2; 7; 63; 64; 65; 130 |], 1)[0]) (random.Next(1, 7)) (random.Next(1, 36))

/// Stretches of random length along x.
let streaks (random: Random) (size: Shape) =
    let turns = random.GetItems([| 0.02; 0.2; 0.5 |], 1)[0]
    Array.init size.Count (fun _ -> random.NextDouble() < turns)
    |> Array.scan (<>) (random.Next 2 = 0)
    |> Array.tail

/// The faces above the voxels of a slice, each as its two voxels and its axis, and then those on periodic sides.
let facesOf (size: Shape) periodic z =
    [ for y in 0 .. size.Y - 1 do
          for x in 0 .. size.X - 1 do
              for axis, (i, j, k) in List.indexed [ x + 1, y, z; x, y + 1, z; x, y, z + 1 ] do
                  if i < size.X && j < size.Y && k < size.Z then
                      size.Index(x, y, z), size.Index(i, j, k), axis
      if periodic then
          for y in 0 .. size.Y - 1 do
              size.Index(size.X - 1, y, z), size.Index(0, y, z), 0
          for x in 0 .. size.X - 1 do
              size.Index(x, size.Y - 1, z), size.Index(x, 0, z), 1 ]

/// For each voxel, the first of its cluster.
let clusters (size: Shape) periodic joined =
    let sets = DisjointSets size.Count
    for a, b, _ in List.collect (facesOf size periodic) [ 0 .. size.Z - 1 ] do
        if joined a b then
            sets.Join(a, b)
    sets.Roots pair

[<Tests>]
let tests =
    testList
        "Bits and runs"
        [ holds 40 "the largest cluster is that of union-find on voxels" (fun random ->
              let size, periodic = wideShape random, random.Next 2 = 0
              let mask = streaks random size
              let labels = clusters size periodic (fun a b -> mask[a] && mask[b])
              let largest, plane = Clusters.largest labels mask true, size.X * size.Y
              let bits = BitImage.ofMask pair size mask
              let spans = RunClusters.keepLargest pair periodic bits
              Expect.equal (BitImage.toMask pair bits) (labels |> Array.map ((=) largest)) "the voxels"
              let reaches (slice: int[]) = Array.contains largest slice
              Expect.equal spans (reaches labels[.. plane - 1] && reaches labels[size.Count - plane ..]) "its reach")

          holds 30 "a surface has the faces and the area of a plain sum, to the last bit" (fun random ->
              let size, periodic = wideShape random, random.Next 2 = 0
              let mask = streaks random size
              let around = Staircase.Surroundings(pair, size, periodic, mask)
              let slice z =
                  let sums = Array.zeroCreate<float> 4
                  for a, b, axis in facesOf size periodic z do
                      if mask[a] <> mask[b] then
                          sums[axis] <- sums[axis] + 1.0
                          sums[3] <- sums[3] + Staircase.share around.Shape around.Mask (around.Place a) axis
                  sums
              let expected = Array.init size.Z slice |> Array.reduce (Array.map2 (+))
              Expect.equal (Lines.surface pair (size, periodic) mask) (expected[..2], expected[3]) "the sums")

          holds 30 "pieces are the clusters within each cell, and their runs give each voxel's" (fun random ->
              let size = wideShape random
              let solid, binder = streaks random size, streaks random size
              let phases =
                  (solid, binder)
                  ||> Array.map2 (fun s b ->
                      if not s then Phase.Pore
                      elif b then Phase.Binder
                      else Phase.Active)
              let partition = Partition.Of(size, 1.0 + 8.0 * random.NextDouble())
              let cellOf voxel =
                  partition.Grid.Index(
                      partition.Cells[0][voxel % size.X],
                      partition.Cells[1][voxel / size.X % size.Y],
                      partition.Cells[2][voxel / size.X / size.Y]
                  )
              let roots = clusters size false (fun a b -> phases[a] = phases[b] && cellOf a = cellOf b)
              let pieces = (Network.ofSolid pair partition (Electrode.ofPhases size (micrometres 1.0) phases)).Pieces
              let firstOf voxel =
                  if pieces.Labels[voxel] < 0 then -1 else pieces.All[pieces.Labels[voxel]].Voxel
              Expect.equal
                  (Array.init size.Count firstOf)
                  (roots |> Array.mapi (fun voxel root -> if solid[voxel] then root else -1))
                  "each voxel's piece"
              let volume = solid |> Array.filter id |> Array.length
              Expect.equal (pieces.All |> Array.sumBy _.Volume) (float volume) "the volume")

          holds 12 "distances are the least to any target, near or far" (fun random ->
              let size = random.GetItems([| shape 19 150 2; shape 17 3 150; shape 33 12 9 |], 1)[0]
              let targets = Array.init (random.Next(1, 12)) (fun _ -> random.Next size.Count)
              let squared a b =
                  let apart (along: int -> int) = pown (along a - along b) 2
                  apart (fun v -> v % size.X)
                  + apart (fun v -> v / size.X % size.Y)
                  + apart (fun v -> v / size.X / size.Y)
              Expect.equal
                  (Distance.squaredTo pair size true (Array.init size.Count (fun v -> Array.contains v targets)))
                  (Array.init size.Count (fun voxel -> targets |> Array.map (squared voxel) |> Array.min))
                  "the squared distances")

          holds 10 "estimates and earlier fillings leave no trace in what is painted" (fun random ->
              let pick (values: 'T[]) = values[random.Next values.Length]
              let generator =
                  { pick [| Generator.energyCell; Generator.powerCell |] with
                      Size = pick [| shape 37 20 24; shape 530 4 6 |]
                      ParticleRadius = micrometres 3.5
                      Roughness = pick [| 0.0; 0.08; 0.25 |]
                      Anisotropy = pick [| 0.4; 1.0; 3.0 |] }
              let arrangement =
                  { Periodic = random.Next 3 > 0
                    WholeParticles = random.Next 3 > 0
                    NarrowNecks = pick [| 0.0; 0.5; 1.0 |] }
              let painter = Painter(generator, arrangement, Grains.draw pair (generator, arrangement) (random.Next()))
              let solidAt = painter.Search pair
              for filling in [ 0.9; 0.93; 0.925 ] do
                  let expected = painter.ExactOwners(pair, filling)
                  let solid = expected |> Array.map (fun owner -> owner >= 0)
                  Expect.isTrue (BitImage.toMask pair (solidAt filling) = solid) "the solid"
                  Expect.isTrue (painter.Owners(pair, filling) = expected) "the particles") ]
