/// Each vector kernel against a plain version of itself.
module Multibat.Tests.KernelTests

open System
open Expecto
open Multibat.Core

/// Each pair of voxels that share a face, with its axis.
let faces (size: Shape) periodic =
    [| for z in 0 .. size.Z - 1 do
           for y in 0 .. size.Y - 1 do
               for x in 0 .. size.X - 1 do
                   if x + 1 < size.X || periodic && x > 0 then
                       size.Index(x, y, z), size.Index((x + 1) % size.X, y, z), 0
                   if y + 1 < size.Y || periodic && y > 0 then
                       size.Index(x, y, z), size.Index(x, (y + 1) % size.Y, z), 1
                   if z + 1 < size.Z then
                       size.Index(x, y, z), size.Index(x, y, z + 1), 2 |]

/// A random stencil, with its edges as a plain list of (slot, slot, weight).
let internal randomStencil (random: Random) size =
    let lattice, present = Lattice size, Array.init size.Count (fun _ -> random.NextDouble() < 0.8)
    let stencil = Stencil.connect pair (lattice, OffStencilEdges.None) (present |> Array.map Convert.ToByte)
    let resistance = Array.init lattice.Size (fun _ -> 0.5f + random.NextSingle())
    Stencil.setResistances pair stencil [||] resistance
    let edges =
        [| for one, other, _ in faces size false do
               if present[one] && present[other] then
                   let a, b = lattice.Slots[one], lattice.Slots[other]
                   a, b, 1.0 / float (resistance[a] + resistance[b]) |]
    stencil, edges

let internal onSlots (lattice: Lattice) value =
    let values = Array.zeroCreate<float32> lattice.Size
    lattice.Slots |> Array.iter (fun slot -> values[slot] <- value ())
    values

/// Random pairs of neighbours that have no edge, some of them twice.
let internal unjoined (random: Random) (stencil: Stencil) =
    let lattice, found = stencil.Lattice, ResizeArray()
    for a, b, axis in faces lattice.Shape false do
        if stencil.Weights[axis * lattice.Size + lattice.Slots[a]] = 0.0f then
            for _ in 1 .. random.Next 3 do
                found.Add(
                    if random.Next 2 = 0 then
                        lattice.Slots[a], lattice.Slots[b]
                    else
                        lattice.Slots[b], lattice.Slots[a]
                )
    let from, onto = Array.unzip (found.ToArray())
    { From = from; To = onto }

/// Puts links among a stencil's weights, and gives those as edges.
let internal addLinks random (stencil: Stencil) =
    let pairs = unjoined random stencil
    Couplings(pair, stencil, stencil.Lattice.Shape, pairs)
        .Take(Array.create pairs.From.Length 0.25f, Array.zeroCreate stencil.Lattice.Size)
    Array.map2 (fun a b -> min a b, max a b, 0.25) pairs.From pairs.To |> Array.distinct

let divergence edges (flux: int -> int -> float -> float) size =
    let sums = Array.zeroCreate<float> size
    for a, b, weight in edges do
        sums[a] <- sums[a] + flux a b weight
        sums[b] <- sums[b] + flux b a weight
    sums

let agree tolerance (actual: float[]) (expected: float[]) what =
    near
        tolerance
        (Array.map2 (fun a b -> abs (a - b)) actual expected |> Array.fold (fun a b -> Math.Max(a, b)) 0.0)
        0.0
        what

let wide (values: float32[]) = Array.map float values

let stencils =
    [ holds 40 "the operator, in both precisions, masked and varied" (fun random ->
          let stencil, edges = randomStencil random (randomShape random 14)
          addLinks random stencil |> ignore
          let size, vector = stencil.Lattice.Size, (fun () -> onSlots stencil.Lattice random.NextSingle)
          let x, d, origin, change = vector (), vector (), vector (), vector ()
          let flux = divergence edges (fun a b w -> w * float (x[a] - x[b])) size
          let single, double, masked, varied =
              Array.zeroCreate size, Array.zeroCreate size, Array.copy origin, Array.zeroCreate size
          Stencil.apply pair stencil 2.0f d x single
          Stencil.applyDouble pair stencil (2.0, d, wide origin) (wide x) (Sums.Exact double)
          let rounded, sums = Array.zeroCreate size, vector ()
          Stencil.applyDouble pair stencil (2.0, d, wide origin) (wide x) (Sums.Rounded rounded)
          Expect.equal rounded (Array.map float32 double) "rounded"
          Stencil.findDiagonal pair stencil sums
          agree 1e-5 (wide sums) (divergence edges (fun _ _ w -> w) size) "the diagonal"
          Stencil.addMasked pair stencil d x masked
          Stencil.addVariation pair (stencil, [||]) x change varied
          agree 1e-5 (wide single) (flux |> Array.mapi (fun i f -> f + 2.0 * float (d[i] * x[i]))) "single"
          agree
              1e-6
              double
              (flux |> Array.mapi (fun i f -> f + 2.0 * float d[i] * (float x[i] - float origin[i])))
              "double"
          agree 1e-5 (wide masked) (flux |> Array.mapi (fun i f -> float origin[i] + float d[i] * f)) "masked"
          agree
              1e-5
              (wide varied)
              (divergence edges (fun a b w -> -w * w * float ((x[a] - x[b]) * (change[a] + change[b]))) size)
              "varied")

      holds 12 "a pipeline of sweeps equals Gauss-Seidel by colours" (fun random ->
          // On a wide grid, a piece is no longer than the way to the next plane.
          let long = shape (random.Next(1, 24)) (random.Next(1, 24)) (random.Next(1, 400))
          let broad = shape (random.Next(92, 110)) (random.Next(92, 110)) (random.Next(1, 8))
          let stencil, own = randomStencil random (if random.Next 2 = 0 then long else broad)
          let lattice, edges = stencil.Lattice, Array.append own (addLinks random stencil)
          let b, x, inverse =
              onSlots lattice random.NextSingle, onSlots lattice random.NextSingle, onSlots lattice (fun () -> 0.5f)
          let expected, sums = wide x, divergence edges (fun _ _ w -> w) lattice.Size
          for black, omega in [ false, 1.0; true, 1.3 ] do
              let pull = divergence edges (fun _ other w -> w * expected[other]) lattice.Size
              for slot in lattice.Slots |> Array.filter (fun slot -> (slot >= lattice.Black.First) = black) do
                  expected[slot] <-
                      (1.0 - omega) * expected[slot] + omega * (float b[slot] + pull[slot]) / (0.5 + sums[slot])
          let around = Array.zeroCreate lattice.Size
          Stencil.invertDiagonal pair stencil inverse
          lattice.Pipeline(
              Workers(3, Threading.CancellationToken.None),
              [| Smoother.relax stencil lattice.Red (inverse, b, x)
                 Smoother.overRelax stencil lattice.Black (1.3f, inverse, b, x)
                 Smoother.neighbourSum stencil lattice.Red (x, around) |]
          )
          agree 1e-5 (wide x) expected "the sweeps"
          let pull =
              divergence
                  edges
                  (fun own other w -> if own < lattice.Black.First then w * expected[other] else 0.0)
                  lattice.Size
          agree 1e-4 (wide around) pull "the neighbours' sum")

      test "a lattice whose stencil would not fit one array is refused" {
          refuses [ "too large" ] (fun () -> Lattice(shape 2 2 100_000_000))
      }

      test "rows that are too many for one array are stored each on its own" {
          let archive, row = Archive(), Array.init (1 <<< 21) byte
          archive.PutRows("modes", Array.create 1100 row, row.Length)
          let rows = archive.GetRows<byte>("modes", row.Length)
          Expect.isTrue (rows.Length = 1100 && rows[1099] = row) "the rows"
      }

      holds 30 "a lattice gives each voxel its own slot, and finds it again" (fun random ->
          let lattice = Lattice(randomShape random 12)
          Expect.equal (Array.map lattice.VoxelOf lattice.Slots) (Array.init lattice.Shape.Count id) "the voxels") ]

let dense =
    let matrix (random: Random) rows columns =
        Array.init rows (fun _ -> Dense.init columns (fun _ -> random.NextDouble() - 0.5))
    let dot a b = Array.map2 (*) a b |> Array.sum
    [ holds 40 "inner products and combinations, in both precisions" (fun random ->
          let length = random.Next(1, 900)
          let a, b = matrix random (random.Next(1, 40)) length, matrix random (random.Next(1, 10)) length
          let narrow = Array.map (Array.map float32)
          let expected = a |> Array.collect (fun row -> b |> Array.map (dot row))
          let cut columns (rows: float[][]) =
              rows |> Array.collect (Array.take columns)
          agree 1e-11 (Dense.inner pair a b |> cut b.Length) expected "double"
          agree 1e-4 (Dense.inner pair (narrow a) (narrow b) |> cut b.Length) expected "single"
          agree
              1e-4
              (Dense.gram pair (narrow a) |> cut a.Length)
              (a |> Array.collect (fun row -> a |> Array.map (dot row)))
              "Gram"
          let factors = matrix random 1 a.Length
          let combined = Array.transpose a |> Array.map (dot factors[0].[.. a.Length - 1])
          agree 1e-5 (wide (Dense.combine pair combined.Length factors[0] (narrow a))) combined "a combination"
          let mixed, several = narrow a, matrix random (min 7 a.Length) a.Length
          Dense.combineInto pair several mixed mixed[.. several.Length - 1]
          for row, found in Seq.zip several mixed do
              agree 1e-5 (wide found) (Array.transpose a |> Array.map (dot row[.. a.Length - 1])) "several in place"
          Dense.combineInto pair factors a a[..0]
          agree 1e-12 a[0] combined "a combination in place")

      holds 40 "LU solves a system with rows of very different size" (fun random ->
          let size = random.Next(1, 40)
          let rows =
              matrix random size size
              |> Array.map (fun row -> Array.map ((*) (10.0 ** float (random.Next 14))) row)
          let x, lu = (matrix random 1 size).[0], Lu size
          rows |> Array.iteri (fun i row -> row.CopyTo(lu.Rows[i], 0))
          let b = Dense.init size (fun i -> dot rows[i] x)
          lu.Factor()
          lu.Solve b
          agree 1e-8 b x "the solution")

      holds 40 "a Cholesky factor follows rows that come and go, and refuses a dependent one" (fun random ->
          let vectors, kept, factor = matrix random 20 40, ResizeArray<float[]>(), Cholesky()
          let append vector =
              factor.Append((fun i -> dot kept[i] vector), dot vector vector)
          for vector in vectors do
              Expect.isTrue (append vector) "an independent row"
              kept.Add vector
              if kept.Count > 1 && random.Next 3 = 0 then
                  let index = random.Next kept.Count
                  factor.Remove index
                  kept.RemoveAt index
          Expect.isFalse (append (Array.map ((*) 2.0) kept[0])) "a dependent row"
          let x = Array.init kept.Count (fun _ -> random.NextDouble())
          let b i =
              x |> Array.mapi (fun j value -> dot kept[i] kept[j] * value) |> Array.sum
          agree 1e-10 (factor.Backward(factor.Forward b)) x "the solution")

      holds 20 "a workers does each item once, also in loops within loops, and hands on a failure" (fun random ->
          let workers = Workers(random.Next(1, 6), Threading.CancellationToken.None)
          let counts = Array.init (random.Next(1, 30)) (fun _ -> Array.zeroCreate<int>(random.Next 200))
          workers.Each(
              counts.Length,
              fun i ->
                  workers.Each(counts[i].Length, fun j -> Threading.Interlocked.Increment(&counts.[i].[j]) |> ignore)
          )
          Expect.all (Array.concat counts) ((=) 1) "the visits"
          let last = counts.Length - 1
          Expect.throwsT<TimeoutException>
              (fun () ->
                  workers.Each(
                      counts.Length,
                      fun i ->
                          if i = last then
                              raise (TimeoutException())
                  ))
              "the failure")

      holds 30 "a wavefront does each stage of a piece once, after the stage before on it and beside it" (fun random ->
          let pieces, workers = random.Next 60, Workers(random.Next(1, 6), Threading.CancellationToken.None)
          let visits = Array.init (random.Next(1, 5)) (fun _ -> Array.zeroCreate<int> pieces)
          let stage k piece =
              if k > 0 then
                  Expect.all (visits[k - 1][max 0 (piece - 1) .. piece + 1]) ((=) 1) "the stage before"
              Threading.Thread.SpinWait(piece * 7919 % 500)
              Threading.Interlocked.Increment(&visits.[k].[piece]) |> ignore
          Wavefront.run workers pieces (Array.init visits.Length stage)
          Expect.all (Array.concat visits) ((=) 1) "the visits")

      holds 10 "large arrays hold what plain ones would" (fun random ->
          let length = random.Next 400_000
          let values = Array.init length id
          Expect.isTrue (Pages.filledBy pair length 7 = Array.create length 7) "filled"
          Expect.isTrue (Pages.slice values (length / 3) length = values[length / 3 ..]) "a slice"
          let long = Array.init (4 * length) float
          Expect.isTrue (Loops.copy pair long = long) "a copy"
          Expect.isTrue (Loops.concat pair (Array.chunkBySize 999 values) = values) "joined")

      holds 8 "a scatter holds each source once, and no target in two pieces" (fun random ->
          let targets =
              Array.init (random.Next 120000) (fun k ->
                  if random.Next 9 = 0 then -1 else min 49 (k / 2500 + random.Next 9))
          let scatter = Scatter.create (Workers(3, Threading.CancellationToken.None)) 50 targets
          let expected =
              Array.indexed targets
              |> Array.filter (fun (_, target) -> target >= 0)
              |> Array.sortBy (fun (source, target) -> target, source)
          Expect.equal (Array.zip scatter.Sources scatter.Targets) expected "the pairs"
          let pieces =
              scatter.Pieces
              |> Array.pairwise
              |> Array.collect (fun (first, last) -> Array.distinct scatter.Targets[first .. last - 1])
          Expect.equal pieces (Array.distinct scatter.Targets) "the pieces' targets") ]

[<Tests>]
let tests = testList "Kernels" (stencils @ dense) |> tagged Tag.Portable
