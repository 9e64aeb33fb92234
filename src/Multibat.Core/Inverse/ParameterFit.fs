namespace Multibat.Core

open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

/// A fitted value with its 95 % interval, which is cut off at its range.
[<Sealed>]
type FittedValue internal (range: Range, share: float, halfWidth: float) =
    /// Shares of the range: a value so near an end is at it, and an interval so wide on each side says nothing.
    static let nearEnd, vague = 0.01, 0.3

    member _.Name: string = range.Name
    member _.Value: float = UnitCube.valueAt range share
    member _.Low: float = UnitCube.valueAt range (UnitCube.clamp (share - halfWidth))
    member _.High: float = UnitCube.valueAt range (UnitCube.clamp (share + halfWidth))

    /// Whether the data would take it beyond its range.
    member _.IsAtBound: bool = share < nearEnd || share > 1.0 - nearEnd

    /// Whether the data narrow its range down.
    member _.IsDetermined: bool = halfWidth < vague

    /// As a share of the range.
    member internal _.HalfWidth: float = halfWidth

/// The result of a least-squares fit, with the uncertainties of its linearisation.
[<Sealed>]
type ParameterFit internal (ranges: Range list, point: float[], residuals: float[], slopes: float[][], curves: int[]) =
    /// Two values cannot be told apart above this correlation, or above the second if both are this vague.
    static let sure, likely, loose = 0.998, 0.9, 0.1

    /// No fit is taken to be better than this share of the stated uncertainty.
    static let leastScatter = 0.05

    let count, freedom = point.Length, residuals.Length - point.Length
    let jacobian = Matrix<float>.Build.DenseOfColumnArrays slopes

    /// Neighbouring residuals of a curve are alike where the model misses its shape, and then count as fewer:
    /// n (1 − ρ) / (1 + ρ). A correlation that chance explains is taken as none.
    let weights =
        let weightsOf (first: int, last: int) : float[] =
            let own = residuals[first .. last - 1]
            let lagged = Array.pairwise own |> Array.sumBy (fun (a, b) -> a * b)
            let rho, n = lagged / max 1e-300 (LeastSquares.squares own), float own.Length
            Array.create own.Length (if rho > 2.0 / sqrt n then max (3.0 / n) ((1.0 - rho) / (1.0 + rho)) else 1.0)
        let ofCurves = Array.scan (+) 0 curves |> Array.pairwise |> Array.collect weightsOf
        Array.append ofCurves (Array.create (residuals.Length - ofCurves.Length) 1.0)

    let variance =
        if freedom > 0 then
            max (leastScatter ** 2.0) (LeastSquares.squares residuals / float freedom)
        else
            1.0

    /// The range itself is a weak prior, which keeps the matrix regular.
    let covariance =
        let weighted = jacobian.MapIndexed(fun row _ value -> value * weights[row] / variance)
        (jacobian.TransposeThisAndMultiply weighted + Matrix<float>.Build.DenseIdentity count).Inverse()

    let quantile =
        MathNet.Numerics.Distributions.StudentT.InvCDF(
            0.0,
            1.0,
            (if freedom > 0 then float (min 1000 freedom) else 1000.0),
            0.975
        )

    let values =
        ranges
        |> List.mapi (fun k range -> FittedValue(range, point[k], quantile * sqrt covariance[k, k]))
        |> Array.ofList

    /// In the order of the ranges.
    member _.Values: IReadOnlyList<FittedValue> = values

    /// The value of a range's name.
    member _.Item
        with get (name: string): FittedValue =
            match values |> Array.tryFind (fun own -> own.Name = name) with
            | Some own -> own
            | None -> Require.fail name "was not fitted. Name one of the ranges."

    /// The correlation of two values' errors, by their places.
    member _.Correlation(first: int, second: int) : float =
        covariance[first, second] / sqrt (covariance[first, first] * covariance[second, second])

    /// The pairs of values that the data cannot tell apart.
    member this.Confounded: IReadOnlyList<struct (string * string)> =
        [| for a in 0 .. count - 1 do
               for b in a + 1 .. count - 1 do
                   let isLoose = min values[a].HalfWidth values[b].HalfWidth > loose
                   if abs (this.Correlation(a, b)) > (if isLoose then likely else sure) then
                       struct (values[a].Name, values[b].Name) |]

    /// In units of each point's uncertainty.
    member _.Residuals: IReadOnlyList<float> = residuals

    /// Each residual as it would be had the fit left that point out: r / (1 − h), with its leverage h. A value at its
    /// bound stays there.
    member _.LeftOut: IReadOnlyList<float> =
        let free = jacobian.MapIndexed(fun _ k value -> if values[k].IsAtBound then 0.0 else value)
        let inverse =
            (free.TransposeThisAndMultiply free + variance * Matrix<float>.Build.DenseIdentity count).Inverse()
        [| for k, value in Array.indexed residuals -> value / (1.0 - free.Row k * inverse * free.Row k) |]
