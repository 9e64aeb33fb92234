/// The kernels of cut cells on sliced rows, each against a plain loop over the edges.
module Multibat.Tests.SparseTests

open System
open Expecto
open Multibat.Core
open Multibat.Tests.KernelTests

/// One to three liquid nodes in each cell of a grid, joined within it and to the next cells, through openings that
/// differ by up to a factor of ten.
type internal RandomGraph(random: Random, grid: Shape) =
    let byCell =
        Array.init grid.Count (fun _ -> random.Next(1, 4))
        |> Array.mapFold (fun first count -> [| first .. first + count - 1 |], first + count) 0
        |> fst

    let cells = byCell |> Array.mapi (fun cell own -> Array.create own.Length cell) |> Array.concat

    let listed =
        [| for own in byCell do
               for a, b in Array.pairwise own -> a, b, 0
           for a, b, axis in faces grid true ->
               random.GetItems(byCell[a], 1).[0], random.GetItems(byCell[b], 1).[0], axis |]

    let edges: Edges =
        { From = [| for a, _, _ in listed -> a |]
          To = [| for _, b, _ in listed -> b |]
          Axes = [| for _, _, axis in listed -> byte axis |] }

    let openings = listed |> Array.map (fun _ -> 10.0 ** -random.NextDouble())
    let order =
        SlotOrder(
            pair,
            grid,
            (cells, Array.create cells.Length Medium.Pore, Array.init cells.Length id),
            (edges, edges),
            [||]
        )
    let graph, lengths = order.Graph(order.Potentials, (edges, openings))

    member _.Count = order.Potentials
    member _.Slots = order.Slots
    member val Laplacian: ILaplacian = SparseLaplacian(pair, graph, grid, lengths)

    member _.Vector(value: unit -> float32) =
        let values = Array.zeroCreate order.Potentials
        order.Slots |> Array.iter (fun slot -> values[slot] <- value ())
        values

    /// L x at some resistances.
    member _.Plain(resistance: float[], x: float[]) =
        let y = Array.zeroCreate x.Length
        for (one, other, _), opening in Array.zip listed openings do
            let a, b = order.Slots[one], order.Slots[other]
            let flux = opening / (resistance[a] + resistance[b]) * (x[a] - x[b])
            y[a] <- y[a] + flux
            y[b] <- y[b] - flux
        y

[<Tests>]
let tests =
    testList
        "Kernels on sliced rows"
        [ holds 20 "a Laplacian and its linearisation equal the plain ones" (fun random ->
              let graph = RandomGraph(random, randomShape random 22)
              let vector () = graph.Vector random.NextSingle
              let resistance = graph.Vector(fun () -> 0.5f + random.NextSingle())
              let x, diagonal, origin, u, slope, dc = vector (), vector (), vector (), vector (), vector (), vector ()
              let laplacian, count = graph.Laplacian, graph.Count
              laplacian.SetResistances(resistance, count)
              let plain = graph.Plain(wide resistance, wide x)
              let plus term =
                  plain |> Array.mapi (fun slot flux -> flux + term slot)

              let exact, masked = Array.zeroCreate count, Array.copy origin
              laplacian.ApplyDouble(2.0, diagonal, wide origin, wide x, Sums.Exact exact)
              agree 2e-6 exact (plus (fun k -> 2.0 * float diagonal[k] * (float x[k] - float origin[k]))) "in double"
              laplacian.AddMasked(diagonal, x, masked, count)
              agree
                  1e-5
                  (wide masked)
                  (plain |> Array.mapi (fun k flux -> float origin[k] + float diagonal[k] * flux))
                  "masked"

              let moved by =
                  graph.Plain(Array.init count (fun k -> float resistance[k] + by * float (slope[k] * dc[k])), wide u)
              let above, below, y = moved 1e-4, moved -1e-4, Array.zeroCreate count
              laplacian.Linearise(wide u, slope, count)
              laplacian.Apply(2.0f, diagonal, x, dc, y)
              agree
                  1e-5
                  (wide y)
                  (plus (fun k -> 2.0 * float (diagonal[k] * x[k]) + (above[k] - below[k]) / 2e-4))
                  "linearised")

          holds 20 "values are summed into their nodes, by slices and one by one" (fun random ->
              let count = Simd.padded (random.Next(1, 9000))
              let nodes = Array.init (random.Next 20000) (fun _ -> random.Next(-1, count))
              let values = Array.append (nodes |> Array.map (fun _ -> random.NextSingle())) [| 0.0f |]
              let sums = Array.zeroCreate<float> count
              nodes
              |> Array.iteri (fun k node ->
                  if node >= 0 then
                      sums[node] <- sums[node] + float values[k])
              let scale = 1.0 + Array.max sums
              for dense in [ false; true ] do
                  let incidence = Incidence(pair, nodes, count, dense)
                  let one, other, exact = Array.zeroCreate count, Array.zeroCreate count, Array.zeroCreate count
                  incidence.AddTwice(values, 3.0f, one, -1.0f, other)
                  incidence.Add(values, -2.0f, one)
                  incidence.AddExactly(wide values, 1.0, Sums.Exact exact)
                  agree (1e-5 * scale) (wide one) sums "the first array"
                  agree (1e-5 * scale) (wide other) (Array.map (~-) sums) "the second array"
                  agree (1e-12 * scale) exact sums "in double")

          holds
              6
              "GMRES with a cycle needs few iterations, with links and after the weights have changed"
              (fun random ->
                  let graph = RandomGraph(random, shape (random.Next(4, 30)) (random.Next(4, 30)) (random.Next(4, 30)))
                  let laplacian, count, linked = graph.Laplacian, graph.Count, graph.Slots.Length / 10
                  let links: Pairs =
                      { From = Array.init linked (fun k -> graph.Slots[10 * k])
                        To = Array.init linked (fun k -> graph.Slots[10 * k + 3]) }
                  laplacian.SetResistances(graph.Vector(fun () -> 1.0f), count)
                  let multigrid, shift = laplacian.Multigrid(links, [||]), graph.Vector(fun () -> 1e-3f)
                  multigrid.RescaleCoarseLevels true
                  laplacian.SetResistances(graph.Vector(fun () -> 0.1f + 0.05f * random.NextSingle()), count)
                  multigrid.RescaleCoarseLevels true
                  Array.fill multigrid.Conductances 0 linked 0.3f
                  shift.CopyTo(multigrid.Shift, 0)
                  multigrid.Update(false, false)
                  let image (x: float32[]) =
                      let y = Array.zeroCreate count
                      laplacian.Apply(1.0f, shift, x, [||], y)
                      for a, b in Array.zip links.From links.To do
                          y[a] <- y[a] + 0.3f * (x[a] - x[b])
                          y[b] <- y[b] - 0.3f * (x[a] - x[b])
                      y
                  let x, z = graph.Vector random.NextSingle, Array.zeroCreate count
                  multigrid.Solve(image x, z)
                  let iterations =
                      Gmres(pair, [| count |], [| 1.0 |], 16)
                          .Solve(
                              (fun v w -> multigrid.Solve(image v[0], w[0])),
                              [| z |],
                              (fun at -> at.Reduction <= 1e-3),
                              [||]
                          )
                  Expect.isLessThanOrEqual iterations 12 "the iterations"
                  let meanSquare = Array.map2 (fun a b -> float (a - b) ** 2.0) z x |> Array.average
                  Expect.isLessThan (sqrt meanSquare) 1e-2 "the error's root mean square") ]
    |> tagged Tag.Portable
