namespace Multibat.Core

open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

/// A fitted value with its 95 % interval, which is cut off at its range.
[<Sealed>]
type FittedValue internal (range: Range, share: float, halfWidth: float) =
    /// A value within this share of its range from an end counts as being at that bound.
    static let nearEnd = 0.01

    /// A value is undetermined if its interval reaches this share of its range to each side.
    static let vague = 0.3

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
    /// Two values cannot be told apart if their errors' correlation is above this.
    static let confoundingCorrelation = 0.998

    /// The same limit for two values that both have wide intervals.
    static let wideCorrelation = 0.9

    /// An interval counts as wide if it reaches more than this share of its range to each side.
    static let wideInterval = 0.1

    /// The autocorrelation of n residuals is put down to chance up to this over √n, which is two standard errors.
    static let chanceCorrelation = 2.0

    /// A curve counts as at least this many independent points.
    static let leastIndependent = 3.0

    /// Student's t distribution is taken with at most this many degrees of freedom, where it is nearly normal.
    static let mostFreedom = 1000

    /// The residuals' scatter is taken to be at least this share of the data's stated uncertainty.
    static let leastScatter = 0.05

    let count, freedom = point.Length, residuals.Length - point.Length
    let jacobian = Matrix<float>.Build.DenseOfColumnArrays slopes

    /// Where the model misses a curve's shape, neighbouring residuals are correlated. With the lag-1 autocorrelation ρ,
    /// n of them count as n (1 − ρ) / (1 + ρ) independent ones. A correlation that chance explains is taken as none.
    let weights =
        let weightsOf (first: int, last: int) : float[] =
            let own = residuals[first .. last - 1]
            let lagged = Array.pairwise own |> Array.sumBy (fun (a, b) -> a * b)
            let rho, n = lagged / max 1e-300 (LeastSquares.squares own), float own.Length
            Array.create
                own.Length
                (if rho > chanceCorrelation / sqrt n then
                     max (leastIndependent / n) ((1.0 - rho) / (1.0 + rho))
                 else
                     1.0)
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

    /// The factor from a standard error to the half width of a two-sided 95 % interval.
    let quantile =
        MathNet.Numerics.Distributions.StudentT.InvCDF(
            0.0,
            1.0,
            (if freedom > 0 then float (min mostFreedom freedom) else float mostFreedom),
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
                   let areWide = min values[a].HalfWidth values[b].HalfWidth > wideInterval
                   if abs (this.Correlation(a, b)) > (if areWide then wideCorrelation else confoundingCorrelation) then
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
