module Multibat.Tests.TessellationTests

open System
open Expecto
open MathNet.Numerics.Statistics
open Multibat.Core

let internal tessellation (random: Random) =
    let side () = 6.0 + 24.0 * random.NextDouble()
    let box = Point(side (), side (), side ())
    let spheres = Packing.adsorb random box 2.0 (0.5 * random.NextDouble())
    box, spheres, Laguerre.tessellate pair box spheres

let internal realisation (random: Random) kind =
    let generator =
        { kind with
            Size = shape 20 18 16
            ParticleRadius = micrometres (1.5 + random.NextDouble()) }
    generator, Realisation.draw pair generator (random.Next())

let internal radius (coefficients: float[]) direction =
    Dense.dot coefficients (Harmonics.at 8 direction)

[<Tests>]
let tests =
    testList
        "Tessellation and particles"
        [ holds 20 "adsorbed spheres do not overlap" (fun random ->
              let _, spheres, _ = tessellation random
              for k, a in Array.indexed spheres do
                  for b in spheres[k + 1 ..] do
                      Expect.isGreaterThanOrEqual (a.Centre -. b.Centre).Length (a.Radius + b.Radius) "the distance")

          holds 20 "the cells fill the box, and each corner has the least power to its own sphere" (fun random ->
              let box, spheres, cells = tessellation random
              close 1e-9 (cells |> Array.sumBy _.Volume) (box.X * box.Y * box.Z) "the volume"
              for own, cell in Array.zip spheres cells do
                  for corner in cell.Facets |> Array.collect _.Corners |> Array.distinct do
                      let power (sphere: Sphere) =
                          (corner -. sphere.Centre).Length ** 2.0 - sphere.Radius ** 2.0
                      near 1e-8 (power own) (spheres |> Array.map power |> Array.min) "the power")

          holds 20 "facets are mutual" (fun random ->
              let _, _, cells = tessellation random
              for index, cell in Array.indexed cells do
                  for facet in cell.Facets |> Array.filter (fun facet -> facet.Neighbour >= 0) do
                      let back = cells[facet.Neighbour].Facets |> Array.filter (fun other -> other.Neighbour = index)
                      near
                          1e-8
                          (back |> Array.sumBy (Laguerre.measure >> fst))
                          (fst (Laguerre.measure facet))
                          "the area")

          holds 20 "the graph spans, and without further edges is the least tree" (fun random ->
              let _, _, cells = tessellation random
              let candidates = ContactGraph.candidates cells
              let tree, graph =
                  ContactGraph.draw random cells candidates 0.0, ContactGraph.draw random cells candidates 0.3
              // Prim's algorithm, which the generator does not use.
              let rec prim (reached: Set<int>) total =
                  match candidates |> Array.filter (fun c -> reached.Contains c.A <> reached.Contains c.B) with
                  | [||] -> reached.Count, total
                  | leaving ->
                      let best = leaving |> Array.minBy (ContactGraph.cost cells)
                      prim (reached.Add(best.A).Add best.B) (total + ContactGraph.cost cells best)
              let count, least = prim (Set [ 0 ]) 0.0
              Expect.equal (count, tree.Length) (cells.Length, cells.Length - 1) "the cells reached, and the edges"
              close 1e-9 (tree |> Array.sumBy (ContactGraph.cost cells)) least "the tree's length"
              Expect.containsAll
                  (graph |> Array.map (fun c -> c.A, c.B))
                  (tree |> Array.map (fun c -> c.A, c.B))
                  "the tree within the graph")

          test "further edges are drawn in proportion to the facet's area" {
              let box = Point(60.0, 60.0, 60.0)
              let cells = Laguerre.tessellate pair box (Packing.adsorb (Random 1) box 2.0 0.2)
              let candidates = ContactGraph.candidates cells
              let keys probability =
                  ContactGraph.draw (Random 2) cells candidates probability |> Array.map (fun c -> c.A, c.B) |> Set
              let tree, graph, mean = keys 0.0, keys 0.2, candidates |> Array.averageBy _.Area
              for third in
                  candidates
                  |> Array.filter (fun c -> not (tree.Contains(c.A, c.B)))
                  |> Array.sortBy _.Area
                  |> Array.splitInto 3 do
                  let expected = third |> Array.sumBy (fun c -> 0.2 * c.Area / mean)
                  near
                      (4.0 * sqrt expected)
                      (third |> Array.sumBy (fun c -> if graph.Contains(c.A, c.B) then 1.0 else 0.0))
                      expected
                      "the edges drawn"
          }

          holds 6 "linked particles touch, at any volume" (fun random ->
              for kind in [ Generator.energyCell; Generator.powerCell ] do
                  let _, drawn = realisation random kind
                  let filling = 0.5 + 0.4 * random.NextDouble()
                  for contact in drawn.Contacts do
                      for index in [ contact.A; contact.B ] do
                          let cell = drawn.Cells[index]
                          let outward = contact.At -. cell.Centroid
                          let coefficients =
                              ParticleShapes.AtVolume(drawn.Particles[index].Value, filling * cell.Volume)
                          Expect.isGreaterThan
                              (radius coefficients outward)
                              outward.Length
                              "the radius towards the contact")

          holds 4 "a particle's volume is in proportion to its cell's" (fun random ->
              let _, drawn = realisation random Generator.energyCell
              let rule = Harmonics.quadrature 30
              let share (cell: Polytope) (particle: Particle option) =
                  let coefficients = ParticleShapes.AtVolume(particle.Value, 0.7 * cell.Volume)
                  (rule |> Array.sumBy (fun (direction, weight) -> weight * radius coefficients direction ** 3.0 / 3.0))
                  / cell.Volume
              let shares = Array.map2 share drawn.Cells drawn.Particles
              Expect.isGreaterThan
                  (shares |> Array.averageBy (fun found -> if abs (found - 0.7) < 1e-6 then 1.0 else 0.0))
                  0.97
                  "the particles that have it")

          test "the harmonics are orthonormal" {
              let rule =
                  Harmonics.quadrature 16 |> Array.map (fun (direction, weight) -> Harmonics.at 8 direction, weight)
              for i in 0..80 do
                  for j in 0..i do
                      near
                          1e-9
                          (rule |> Array.sumBy (fun (y, weight) -> weight * y[i] * y[j]))
                          (if i = j then 1.0 else 0.0)
                          $"Y{i} · Y{j}"
          }

          holds 5 "unconditioned fields have the paper's spectrum" (fun random ->
              // The covariance at an angle is Σ (2l + 1) A(l) P_l(cos angle) / 4π.
              let angle = Math.PI * random.NextDouble()
              let fields = Array.init 3000 (fun _ -> RandomField.draw random 8)
              let power l =
                  (0.4241 * l + 0.356) / (l * l - 3.858 * l + 3.903)
              let legendre =
                  Seq.unfold
                      (fun (l, p, before) ->
                          Some(p, (l + 1.0, ((2.0 * l + 1.0) * cos angle * p - l * before) / (l + 1.0), p)))
                      (0.0, 1.0, 0.0)
              let expected =
                  legendre
                  |> Seq.take 9
                  |> Seq.mapi (fun l p -> float (2 * l + 1) * power (float l) * p / (4.0 * Math.PI))
                  |> Seq.sum
              let a, b = Point(0.0, 1.0, 0.0), Point(0.6 * sin angle, cos angle, 0.8 * sin angle)
              near
                  0.45
                  (fields |> Array.averageBy (fun field -> radius field a * radius field b))
                  expected
                  "the covariance"
              for l in 0..8 do
                  close
                      0.11
                      (fields
                       |> Array.collect (fun field -> field[l * l .. l * l + 2 * l])
                       |> Array.averageBy (fun c -> c * c))
                      (power (float l))
                      $"A({l})")

          holds 5 "germ counts are Poisson" (fun random ->
              let first, mean = random.Next 1000000, 1.0 + 20.0 * random.NextDouble()
              let plating seed =
                  { Plating.paper with Intensity = mean / 400e-12<m^2>; Seed = first + seed }
              let counts =
                  Array.init 3000 (fun seed ->
                      float (Plating.germs (plating seed) (shape 20 20 5) (micrometres 1.0)).Length)
              near (4.0 * sqrt (mean / 3000.0)) (counts.Mean()) mean "the mean"
              close 0.13 (counts.Variance()) mean "the variance") ]
