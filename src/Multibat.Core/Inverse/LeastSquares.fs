/// Bounded least squares by the method of Levenberg and Marquardt.
module internal Multibat.Core.LeastSquares

open MathNet.Numerics.LinearAlgebra
open MathNet.Numerics.Optimization

/// MathNet keeps the bounds by a sine transformation, whose slope is zero at them. So a search starts at least this far
/// inside the unit cube.
let private margin = 0.005

/// The limit on the method's iterations.
let private mostIterations = 40

/// The initial damping parameter μ.
let private firstDamping = 1e-2

/// A trial point within this distance of the best, in the unit cube, is taken for the best and not run.
let private leastStep = 2e-4

/// The search ends once a step lowers the sum of squares by less than this share.
let private leastGain = 1e-3

/// With more residuals than this, that share shrinks in proportion to their number.
let private gainResiduals = 100.0

/// A failed run gets residuals of this multiple of the best point's root mean square, so that its step is rejected.
let private failurePenalty = 10.0

/// MathNet's own test on the gradient. It does not allow for the runs' noise, so it is set too tight to decide.
let private gradientTolerance = 1e-12

/// The same for its test on the sum of squares.
let private functionTolerance = 1e-12

/// MathNet's own test on the length of a step.
let private stepTolerance = 1e-5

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
    // A point comes back from the sine transformation with rounding errors. Removing them lets its cached run be found
    // again.
    let pointOf (trial: Vector<float>) : float[] =
        trial.ToArray() |> Array.map (fun share -> System.Math.Round(share, 9))
    let residuals (trial: Vector<float>) (_: Vector<float>) : Vector<float> =
        let point, worst = pointOf trial, failurePenalty * sqrt (squares (at best.Value) / float count)
        let found =
            if UnitCube.distance point best.Value < leastStep then
                at best.Value
            else
                at point
        if UnitCube.distance point best.Value >= leastStep && squares found < squares (at best.Value) then
            best.Value <- point
        Vector<float>.Build.DenseOfArray(if UnitCube.isSound found then found else Array.create count worst)
    // A Jacobian of zeros makes the minimiser stop. Its own tests do not allow for the noise in the runs.
    let jacobian (_: Vector<float>) (_: Vector<float>) : Matrix<float> =
        let sum = squares (at best.Value)
        if sum > (1.0 - leastGain / max 1.0 (float count / gainResiduals)) * linearised.Value then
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
        LevenbergMarquardtMinimizer(firstDamping, gradientTolerance, stepTolerance, functionTolerance, mostIterations)
            .FindMinimum(
                model,
                Vector<float>.Build.DenseOfArray first,
                constant first.Length 0.0,
                constant first.Length 1.0
            )
        |> ignore
    best.Value
