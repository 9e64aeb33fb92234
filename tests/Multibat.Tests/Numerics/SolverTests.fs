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

[<Tests>]
let tests =
    testList
        "Solvers"
        [ holds 10 "a multigrid cycle is symmetric" (fun random ->
              let problem = Problem(random, randomShape random 30)
              let a, b, x, y = problem.Vector(), problem.Vector(), problem.Vector(), problem.Vector()
              problem.Cycle a x
              problem.Cycle b y
              let dot u v =
                  Array.map2 (*) (wide u) (wide v) |> Array.sum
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
              let x, z = problem.Vector(), problem.Vector()
              problem.Cycle (problem.Image x) z
              let result =
                  Gmres(pair, x.Length, [| 1.0 |], 16)
                      .Solve((fun v w -> problem.Cycle (problem.Image v[0]) w[0]), [| z |], (fun _ -> 1e-3), [||])
              Expect.isLessThanOrEqual result.Reduction 1e-3 "the reduction"
              agree 1e-2 (wide z) (wide x) "the solution")

          test "the direct solver keeps a shift that is 1e-16 of the weights" {
              let x = Array.zeroCreate 2
              DirectLevel([| [| 0.0; 1e14 |]; [| 1e14; 0.0 |] |], [| 0.0f; 0.01f |]).Solve([| 1.0f; 0.0f |], x)
              agree 1e-4 (wide x) [| 100.0; 100.0 |] "the potentials"
          }

          test "a fault in a parallel loop reaches the caller" {
              Expect.throwsT<DivideByZeroException>
                  (fun () -> pair.Map(100, (fun k -> 1 / (k - 70))) |> ignore)
                  "the fault"
          } ]
