module Multibat.Tests.InverseTests

open Expecto
open Multibat.Core

let private range name low high = { Name = name; Low = low; High = high }

let private line (ys: float[]) =
    Workflow.fit Options.defaults [ range "a" -50.0 50.0; range "b" -50.0 50.0 ] (fun value ->
        ys |> Array.mapi (fun x y -> value "a" + value "b" * float x - y))

[<Tests>]
let tests =
    testList
        "Inverse"
        [ test "a straight line gets the intervals of linear regression, and its residuals with each point left out" {
              let xs, ys = Array.init 8 float, [| 1.2; 2.7; 5.4; 6.8; 9.3; 10.6; 13.5; 14.7 |]
              let found, struct (a, b) = line ys, MathNet.Numerics.Fit.Line(xs, ys)
              let scatter = sqrt ((Array.map2 (fun x y -> (a + b * x - y) ** 2.0) xs ys |> Array.sum) / 6.0)
              Expect.isLessThan (abs (found["b"].Value - b)) 0.01 "the slope"
              Expect.isLessThan
                  (abs ((found["b"].High - found["b"].Low) / (2.0 * 2.4469 * scatter / sqrt 42.0) - 1.0))
                  0.01
                  "its interval"
              let struct (c, d) = MathNet.Numerics.Fit.Line(xs[..6], ys[..6])
              Expect.isLessThan (abs (found.LeftOut[7] - (c + d * 7.0 - ys[7]))) 0.02 "the last point, left out"
          }

          test "intervals of a decay cover the truth about as often as they say" {
              let covers seed =
                  let noise = MathNet.Numerics.Distributions.Normal(0.0, 0.01, System.Random seed)
                  let ys = Array.init 40 (fun t -> 2.0 * exp (-0.1 * float t) + noise.Sample())
                  let found =
                      Workflow.fit Options.defaults [ range "size" 0.1 10.0; range "rate" 0.001 1.0 ] (fun value ->
                          ys |> Array.mapi (fun t y -> (value "size" * exp (-(value "rate") * float t) - y) / 0.01))
                  found["rate"].Low < 0.1 && 0.1 < found["rate"].High
              let count = [ 1..200 ] |> List.filter covers |> List.length
              Expect.isTrue (count >= 180 && count <= 199) $"{count} of 200"
          }

          test "a value that the data push out of its range, or do not see, says so" {
              let found =
                  Workflow.fit Options.defaults [ range "a" 0.0 1.0; range "b" 0.0 1.0 ] (fun value ->
                      [| value "a" - 2.0; value "a" - 2.1; value "a" - 1.9 |])
              Expect.isTrue (found["a"].IsAtBound && found["a"].Value > 0.99) "at its bound"
              Expect.isFalse found["b"].IsDetermined "not determined"
          }

          test "the least x + y in a disc is on its rim, also beside points that fail" {
              let best =
                  Workflow.optimize Options.defaults [ range "x" -2.0 2.0; range "y" -2.0 3.0 ] (fun value ->
                      (if value "y" > 1.0 then nan else value "x" + value "y"),
                      [ 1.0 - value "x" ** 2.0 - value "y" ** 2.0 ])
              Expect.isTrue best.IsFeasible "feasible"
              Expect.isLessThan (abs (best.Aim + sqrt 2.0)) 0.01 "the aim"
          }

          test "an optimum inside the ranges is found" {
              let best =
                  Workflow.optimize Options.defaults [ range "x" -2.0 2.0; range "y" -2.0 2.0 ] (fun value ->
                      (value "x" - 0.7) ** 2.0 + 3.0 * (value "y" + value "x") ** 2.0, [])
              Expect.isLessThan (abs (best.Values["x"] - 0.7) + abs (best.Values["y"] + 0.7)) 0.3 "the point"
              Expect.isLessThan best.Aim 0.02 "the aim"
          } ]
