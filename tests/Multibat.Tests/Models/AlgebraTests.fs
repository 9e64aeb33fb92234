module Multibat.Tests.AlgebraTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open Multibat.Core

/// Vectors whose singular values halve, up to a rank.
let snapshots (random: Random) length rank count =
    let shapes = Array.init rank (fun _ -> Array.init length (fun _ -> random.NextDouble() - 0.5))
    Array.init count (fun _ ->
        let vector = Dense.vector length
        for k, basis in Array.indexed shapes do
            let factor = 0.5 ** float k * (random.NextDouble() - 0.5)
            basis |> Array.iteri (fun i value -> vector[i] <- vector[i] + factor * value)
        Array.map float32 vector)

let internal decompose length floor vectors =
    let pod = IncrementalPod(pair, length, floor)
    Array.iter pod.Add vectors
    pod.Compress()
    pod

let misfit (vector: float32[]) (basis: float32[][]) (coefficients: float[]) =
    Array.map2 (fun a b -> float (a - b) ** 2.0) vector (Dense.combine pair vector.Length coefficients basis)
    |> Array.sum

[<Tests>]
let tests =
    testList
        "Reduction algebra"
        [ holds 10 "POD has orthonormal modes and the singular values of an SVD" (fun random ->
              let length = random.Next(50, 400)
              let vectors = snapshots random length 10 30
              let pod = decompose length 1e-6 vectors
              let exact = Matrix<float>.Build.DenseOfRowArrays(Array.map (Array.map float) vectors).Svd(false).S
              Expect.equal pod.Modes.Length 10 "the rank"
              for i, row in Array.indexed (Dense.gram pair pod.Modes) do
                  close 1e-3 pod.SingularValues[i] (exact[i] / sqrt (30.0 * float length)) "the amplitude"
                  for j in 0..9 do
                      near 1e-3 (row[j] / float length) (if i = j then 1.0 else 0.0) "the product")

          holds 3 "a sketched POD meets its tolerance, in a basis that does not grow with the snapshots" (fun random ->
              let vectors = snapshots random 40000 14 120
              let pod = decompose 40000 1e-5 vectors
              let rank = pod.Rank 1e-3
              let error =
                  Array.map2 (fun vector known -> misfit vector pod.Modes[.. rank - 1] known) vectors pod.Coordinates
                  |> Array.average
              Expect.isTrue
                  (sqrt (error / 40000.0) < 1.05e-3 && rank < 9 && pod.Modes.Length <= 14)
                  $"{rank} of {pod.Modes.Length} modes leave {sqrt (error / 40000.0)}")

          holds 10 "POD keeps its tolerance when slowly changing vectors are followed by a jump" (fun random ->
              let length = random.Next(5, 40)
              let rates = Array.init length (fun _ -> 0.3 * random.NextDouble())
              let vectors =
                  Array.init 60 (fun time ->
                      Dense.init length (fun k ->
                          if time < 50 then exp (-rates[k] * float time) else random.NextDouble())
                      |> Array.map float32)
              let pod = decompose length 1e-6 vectors
              for vector, known in Array.zip vectors pod.Coordinates do
                  near 1e-5 (sqrt (misfit vector pod.Modes known / float length)) 0.0 "the error")

          test "POD of no snapshots, or of zeros, has no modes" {
              for vectors in [ [||]; [| Array.zeroCreate 32 |] ] do
                  let pod = decompose 20 0.0 vectors
                  Expect.equal (pod.Modes.Length, pod.Rank 0.0) (0, 0) "the modes"
          }

          holds
              10
              "from any start, a quadrature has few points and positive weights, and sums every product"
              (fun random ->
                  let length = random.Next(400, 900)
                  let places = Array.init length (fun _ -> 2.0 * random.NextDouble() - 1.0)
                  let polynomials count =
                      Array.init count (fun degree -> Dense.init length (fun k -> cos (float degree * acos places[k])))
                  let tests, integrands = polynomials (random.Next(1, 8)), polynomials (random.Next(1, 8))
                  let exact =
                      tests |> Array.map (fun t -> Dense.init integrands.Length (fun j -> Dense.dot t integrands[j]))
                  let earlier = Array.init (random.Next 3 * 4) (fun k -> 31 * k)
                  let rule =
                      Quadrature.extend
                          pair
                          { Candidates = length; Tests = tests; Integrands = integrands; Exact = exact }
                          earlier
                          1e-3
                          100
                  // The products are the polynomials up to the sum of the degrees.
                  Expect.isLessThan rule.Points.Length (tests.Length + integrands.Length) "the points"
                  Expect.all rule.Weights (fun weight -> weight > 0.0) "the weights"
                  for t, u in Array.allPairs tests integrands do
                      let sum = Array.map2 (fun k weight -> weight * t[k] * u[k]) rule.Points rule.Weights |> Array.sum
                      near 2e-3 sum (Dense.dot t u) "a sum")

          holds 10 "both interpolations recover a vector of the span from its samples" (fun random ->
              let length = random.Next(100, 3000)
              let vectors = snapshots random length 8 21
              let basis, points = Interpolation.greedy pair (Array.map Array.copy vectors[1..]) 1e-5
              let modes = (decompose length 1e-5 vectors[1..]).Modes
              let more =
                  Interpolation.oversampled
                      length
                      (modes |> Array.map (Array.map (fun v -> float v / sqrt (float length))))
                      16
              Expect.equal (points.Length, (Array.distinct more).Length) (8, 16) "the points"
              for span, at in [ basis, points; modes, more ] do
                  let samples =
                      Vector<float>.Build.DenseOfArray(at |> Array.map (fun point -> float (vectors[0][point])))
                  let inverse = Interpolation.inverse at.Length span.Length (fun p j -> float (span[j][at[p]]))
                  near
                      1e-6
                      (sqrt (misfit vectors[0] span ((inverse * samples).ToArray()) / float length))
                      0.0
                      "the error") ]
    |> tagged Tag.Portable
