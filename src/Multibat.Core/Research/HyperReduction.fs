namespace Multibat.Core.Research

open System.Collections.Generic
open Multibat.Core

/// An empirical interpolation, I[f] = Q (Pᵀ Q)⁻¹ Pᵀ f, with the basis Q and the points P.
[<Sealed>]
type EiGreedy internal (length: int, basis: float[][], points: int[], errors: float[]) =
    /// Vector k is 1 at point k, 0 at the earlier points, and nowhere above 1 in size.
    member val Basis: IReadOnlyList<IReadOnlyList<float>> = Vectors.frozen (Array.map Vectors.frozen basis)

    member _.Points: IReadOnlyList<int> = Vectors.frozen points

    /// The largest error over the training vectors and their entries, with 0, 1, 2, … points.
    member _.Errors: IReadOnlyList<float> = Vectors.frozen errors

    /// The whole vector, from its values at the points.
    member _.Interpolate(valuesAtPoints: float seq) : float[] =
        let values = Vectors.sized "valuesAtPoints" points.Length valuesAtPoints
        let add (sum: float[]) (k: int) : float[] =
            let coefficient = values[k] - sum[points[k]]
            Array.map2 (fun total entry -> total + coefficient * entry) sum basis[k]
        seq { 0 .. points.Length - 1 } |> Seq.fold add (Array.zeroCreate length)

/// <example><code>
/// let rule = EiGreedy.ofSnapshots 1e-4 currents
/// let whole = rule.Interpolate [ for point in rule.Points -> other[point] ]
/// </code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module EiGreedy =

    /// EI-Greedy (Barrault and others 2004), as training runs it: the vector that is interpolated worst joins the
    /// basis, with the place of its largest error, until max |f − I[f]| ≤ tolerance · max |f|. It works in single
    /// precision, so the tolerance is at least 1e-6.
    let ofSnapshots (tolerance: float) (snapshots: #seq<float> seq) : EiGreedy =
        Require.within "tolerance" 1e-6 1.0 tolerance
        let rest = Vectors.require "snapshots" snapshots
        let largest (vectors: float[][]) : float =
            vectors |> Seq.collect id |> Seq.map abs |> Seq.max
        let length, scale = rest[0].Length, max 1e-300 (largest rest)
        let single (vector: float[]) : float32[] =
            Dense.init length (fun k -> vector[k] / scale) |> Array.map float32
        let found, points = Interpolation.greedy Workers.Single (Array.map single rest) tolerance
        let basis = found |> Array.map (fun vector -> Array.map float vector[.. length - 1])
        let remove (vectors: float[][]) (added: float[], point: int) : float[][] =
            vectors |> Array.map (fun vector -> Array.map2 (fun v q -> v - vector[point] * q) vector added)
        EiGreedy(length, basis, points, Seq.zip basis points |> Seq.scan remove rest |> Seq.map largest |> Seq.toArray)

/// A few points with positive weights, so that Σ_k w_k f(x_k) stands for the sum of f over all points.
[<Sealed>]
type EmpiricalQuadrature internal (points: int[], weights: float[], error: float) =
    member _.Points: IReadOnlyList<int> = Vectors.frozen points
    member _.Weights: IReadOnlyList<float> = Vectors.frozen weights

    /// The 2-norm of the errors in the training sums, over that of the sums.
    member _.Error: float = error

    /// The rule applied to a function of the point.
    member _.Sum(value: int -> float) : float =
        Array.fold2 (fun sum point weight -> sum + weight * value point) 0.0 points weights

/// <example><code>
/// let rule = EmpiricalQuadrature.ofIntegrands 1e-5 currents
/// let total = rule.Sum(fun point -> other[point])
/// </code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module EmpiricalQuadrature =

    /// The empirical cubature method (Hernández, Caicedo and Ferrer 2017), as training runs it: the point most like
    /// the errors joins, and the weights are fitted by least squares, until Error ≤ tolerance. It solves normal
    /// equations, so the tolerance is at least 1e-6. Include a constant integrand if the others sum to zero.
    let ofIntegrands (tolerance: float) (integrands: #seq<float> seq) : EmpiricalQuadrature =
        Require.within "tolerance" 1e-6 1.0 tolerance
        let all = Vectors.require "integrands" integrands
        let count, exact = all[0].Length, Array.map Array.sum all
        let padded (values: float[]) : float[] =
            Dense.init values.Length (Array.get values)
        let norm (values: float[]) : float =
            values |> Array.sumBy (fun value -> value * value) |> sqrt
        let sums =
            { Candidates = count
              Tests = [| padded (Array.create count 1.0) |]
              Integrands = Array.map padded all
              Exact = [| padded exact |] }
        let found = Quadrature.greedy Workers.Single sums (tolerance * norm exact) count
        let rule = EmpiricalQuadrature(found.Points, found.Weights[.. found.Points.Length - 1], 0.0)
        let errors = Array.map2 (fun (integrand: float[]) sum -> rule.Sum(Array.get integrand) - sum) all exact
        EmpiricalQuadrature(found.Points, Array.ofSeq rule.Weights, norm errors / max 1e-300 (norm exact))
