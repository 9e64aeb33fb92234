/// Bounded least squares by the method of Levenberg and Marquardt.
module internal Multibat.Core.LeastSquares

open MathNet.Numerics.LinearAlgebra
open MathNet.Numerics.Optimization

/// The bounds are kept by a sine, which is flat there, so a search starts this far inside.
let private margin = 0.005

let private mostIterations, firstDamping = 40, 1e-2

/// It ends at a step of this length in the unit cube, or once a step gains less than this share of the sum.
let private leastStep, leastGain = 2e-4, 1e-3

let squares (residuals: float[]) : float =
    if UnitCube.isSound residuals then
        residuals |> Array.sumBy (fun value -> value * value)
    else
        infinity

/// The point near `start` with the least sum of squared residuals.
let descend (evaluate: UnitCube.Evaluate) (steps: float[]) (start: float[]) : float[] =
    let at (point: float[]) : float[] = (evaluate [| point |]).[0]
    let first = start |> Array.map (fun share -> System.Math.Clamp(share, margin, 1.0 - margin))
    let best, linearised, count = ref first, ref infinity, (at first).Length
    // Rounding lets the same point, after the sine and back, be known again.
    let pointOf (trial: Vector<float>) : float[] =
        trial.ToArray() |> Array.map (fun share -> System.Math.Round(share, 9))
    let residuals (trial: Vector<float>) (_: Vector<float>) : Vector<float> =
        let point, worst = pointOf trial, 10.0 * sqrt (squares (at best.Value) / float count)
        let found =
            if UnitCube.distance point best.Value < leastStep then
                at best.Value
            else
                at point
        if UnitCube.distance point best.Value >= leastStep && squares found < squares (at best.Value) then
            best.Value <- point
        Vector<float>.Build.DenseOfArray(if UnitCube.isSound found then found else Array.create count worst)
    // A matrix of zeros tells the minimiser that it has arrived. Its own tests do not know that the runs are noisy.
    let jacobian (_: Vector<float>) (_: Vector<float>) : Matrix<float> =
        let sum = squares (at best.Value)
        if sum > (1.0 - leastGain / max 1.0 (float count / 100.0)) * linearised.Value then
            Matrix<float>.Build.Dense(count, first.Length)
        else
            linearised.Value <- sum
            Matrix<float>.Build.DenseOfColumnArrays(UnitCube.slopes evaluate steps false (best.Value, at best.Value))
    let constant (length: int) (value: float) : Vector<float> =
        Vector<float>.Build.Dense(length, value)
    if UnitCube.isSound (at first) then
        let model =
            ObjectiveFunction.NonlinearModel(
                System.Func<_, _, Vector<float>> residuals,
                System.Func<_, _, Matrix<float>> jacobian,
                constant count 0.0,
                constant count 0.0
            )
        LevenbergMarquardtMinimizer(firstDamping, 1e-12, 1e-5, 1e-12, mostIterations)
            .FindMinimum(
                model,
                Vector<float>.Build.DenseOfArray first,
                constant first.Length 0.0,
                constant first.Length 1.0
            )
        |> ignore
    best.Value
