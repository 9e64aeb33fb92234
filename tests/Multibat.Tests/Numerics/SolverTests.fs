module Multibat.Tests.SolverTests

open System
open Expecto
open Multibat.Core
open Multibat.Tests.KernelTests

/// A porous block that is held only by a weak shift, with a known solution.
type internal Problem(random: Random, size: Shape) =
    let stencil, _ = randomStencil random size
    let shift = onSlots stencil.Lattice (fun () -> 1e-3f)
    let multigrid = Multigrid(pair, stencil, size, { From = [||]; To = [||] }, [||])

    do
        shift.CopyTo(multigrid.Shift, 0)
        multigrid.Update false

    member _.Vector() =
        onSlots stencil.Lattice random.NextSingle
    member _.Apply x y =
        Stencil.apply pair stencil 1.0f shift x y
    member _.Cycle b x = multigrid.Cycle(b, x)

    member this.Image x =
        let y = this.Vector()
        this.Apply x y
        y

let dot u v =
    Array.map2 (*) (wide u) (wide v) |> Array.sum

[<Tests>]
let tests =
    testList
        "Solvers"
        [ holds 10 "a multigrid cycle is symmetric" (fun random ->
              let problem = Problem(random, randomShape random 30)
              let a, b, x, y = problem.Vector(), problem.Vector(), problem.Vector(), problem.Vector()
              problem.Cycle a x
              problem.Cycle b y
              close 1e-4 (dot b x) (dot a y) "b · M a")

          test "conjugate gradients need no more iterations on a larger grid" {
              let iterations side =
                  let problem = Problem(Random 1, shape side side side)
                  let x = problem.Vector()
                  let zeros () = Array.zeroCreate x.Length
                  let found = zeros ()
                  let count =
                      ConjugateGradients.solve
                          pair
                          (problem.Apply, problem.Cycle)
                          (problem.Image x)
                          (found, zeros (), zeros ())
                          (fun gained -> 1e-11 * gained)
                  agree 2e-3 (wide found) (wide x) "the solution"
                  count
              let small, large = iterations 16, iterations 64
              Expect.isLessThanOrEqual large (min 18 (small + 4)) $"iterations, against {small}"
          }

          holds 10 "GMRES reaches its tolerance in the error itself" (fun random ->
              let problem = Problem(random, randomShape random 20)
              let x, z, rest = problem.Vector(), problem.Vector(), problem.Vector()
              problem.Cycle (problem.Image x) z
              let first = dot z z
              let isEnough (progress: KrylovProgress) =
                  let residual = progress.Residual().[0]
                  near 1e-5 (sqrt (dot residual residual / first)) progress.Reduction "the residual that is handed out"
                  progress.Reduction <= 1e-3
              let iterations =
                  Gmres(pair, [| x.Length |], [| 1.0 |], 16)
                      .Solve((fun v w -> problem.Cycle (problem.Image v[0]) w[0]), [| z |], isEnough, [| rest |])
              Expect.isLessThan iterations 16 "the iterations"
              agree 1e-2 (wide z) (wide x) "the solution")

          holds 8 "both cycles solve with links, also after the weights have changed" (fun random ->
              let size = randomShape random 24
              let stencil, _ = randomStencil random size
              let pairs, lattice = unjoined random stencil, stencil.Lattice
              let multigrid, shift = Multigrid(pair, stencil, size, pairs, [||]), onSlots lattice (fun () -> 1e-3f)
              (multigrid :> IMultigrid).RescaleCoarseLevels true
              let rising = Array.zeroCreate lattice.Size
              lattice.Slots
              |> Array.iteri (fun voxel slot -> rising[slot] <- 0.01f + 0.1f * float32 voxel / float32 size.Count)
              Stencil.setResistances pair stencil [||] rising
              (multigrid :> IMultigrid).RescaleCoarseLevels true
              Array.Fill((multigrid :> IMultigrid).Conductances, 0.3f)
              shift.CopyTo(multigrid.Shift, 0)
              multigrid.Update false
              let apply (x: float32[]) =
                  let y = Array.zeroCreate x.Length
                  Stencil.apply pair stencil 1.0f shift x y
                  for a, b in Array.zip pairs.From pairs.To do
                      y[a] <- y[a] + 0.3f * (x[a] - x[b])
                      y[b] <- y[b] - 0.3f * (x[a] - x[b])
                  y
              for cycle in [ multigrid.Cycle; (multigrid :> IMultigrid).Solve ] do
                  let x, z = onSlots lattice random.NextSingle, Array.zeroCreate lattice.Size
                  cycle (apply x, z)
                  let iterations =
                      Gmres(pair, [| x.Length |], [| 1.0 |], 16)
                          .Solve(
                              (fun v w -> cycle (apply v[0], w[0])),
                              [| z |],
                              (fun at -> at.Reduction <= 1e-3),
                              [||]
                          )
                  Expect.isLessThanOrEqual iterations 10 "the iterations"
                  agree 2e-2 (wide z) (wide x) "the solution")

          holds 20 "a phase's Laplacian equals the plain one, and its cycle is symmetric" (fun random ->
              let size, periodic = randomShape random 20, random.Next 2 = 0
              let mask = Array.init size.Count (fun _ -> random.NextDouble() < 0.7)
              let matrix, edges = PhaseLaplacian(pair, Percolation(pair, size, periodic, mask)), ResizeArray()
              let slotOf voxel =
                  matrix.Lattice.SlotAt(voxel % size.X, voxel / size.X % size.Y, voxel / (size.X * size.Y))
              for a, b, _ in faces size periodic do
                  if mask[a] && mask[b] then
                      edges.Add(slotOf a, slotOf b, 1.0)
              let held, length =
                  Array.init size.Count id |> Array.filter (Array.get mask) |> Array.map slotOf, matrix.Lattice.Size
              matrix.Hold held
              let vector () =
                  let values = Array.zeroCreate length
                  held |> Array.iter (fun slot -> values[slot] <- random.NextSingle())
                  values
              let a, b, x, y = vector (), vector (), vector (), vector ()
              matrix.Apply a x
              let flux = divergence edges (fun i j _ -> float (a[i] - a[j])) length
              agree 1e-5 (wide x) (Array.map2 (fun sum own -> sum + 2.0 * own) flux (wide a)) "A a"
              matrix.Cycle a x
              matrix.Cycle b y
              near (1e-5 * dot a y) (dot b x) (dot a y) "b · M a")

          holds 5 "blocks of rows of one colour share no entry" (fun random ->
              let count = random.Next(1, 40000)
              let pairs = Array.init count (fun row -> row, min (count - 1) (row + random.Next 1500))
              let entries = Array.append pairs (pairs |> Array.map (fun (a, b) -> b, a)) |> Array.sort
              let starts, _ = Scatter.bucket pair count (Array.map fst entries)
              let size, colours = RowBlocks.colour pair (SparseRows(starts, Array.map snd entries, [||], [||]))
              let colourOf =
                  colours |> Array.mapi (fun k -> Array.map (fun block -> block, k)) |> Array.concat |> Array.sort
              Expect.equal (Array.map fst colourOf) [| 0 .. (count - 1) / size |] "each block once"
              Expect.all
                  pairs
                  (fun (a, b) -> a / size = b / size || snd colourOf[a / size] <> snd colourOf[b / size])
                  "apart")

          test "the direct solver keeps a shift that is 1e-16 of the weights" {
              let x = Array.zeroCreate 2
              DirectLevel([| [| 1e14 |]; [||] |], [| 0.0f; 0.01f |]).Solve([| 1.0f; 0.0f |], x)
              agree 1e-4 (wide x) [| 100.0; 100.0 |] "the potentials"
          }

          test "a fault in a parallel loop reaches the caller" {
              Expect.throwsT<DivideByZeroException>
                  (fun () -> pair.Map(100, (fun k -> 1 / (k - 70))) |> ignore)
                  "the fault"
          } ]
    |> tagged Tag.Portable
