/// Isotropic Gaussian random fields on the sphere, as coefficients of the harmonics.
module internal Multibat.Core.RandomField

open MathNet.Numerics.Distributions
open MathNet.Numerics.LinearAlgebra

/// The paper's angular power spectrum A(l): the variance of each coefficient of degree l.
let spectrum (degree: int) : float =
    let l = float degree
    (0.4241 * l + 0.356) / (l * l - 3.858 * l + 3.903)

/// Independent coefficients a_lm ~ N(0, A(l)).
let draw (random: System.Random) (degree: int) : float[] =
    Dense.init (Harmonics.count degree) (fun index ->
        Normal.Sample(random, 0.0, sqrt (spectrum (Harmonics.degreeOf index))))

/// Added to the diagonal of the conditions' covariance. With more conditions than coefficients, it keeps the system
/// solvable, in the least-squares sense.
let private nugget = 1e-10

/// Conditions fields on their values in some directions: a ↦ a + Σ Yᵀ (Y Σ Yᵀ)⁻¹ (values − Y a), with Σ = diag A(l).
/// Applied to an unconditioned draw, this gives an exact draw of the conditioned field (Matheron's rule).
let conditioner (degree: int) (directions: Point[]) : float[] -> float[] -> float[] =
    if directions.Length = 0 then
        fun _ field -> field
    else
        let rows = directions |> Array.map (Harmonics.at degree)
        let covariances = rows |> Array.map (Array.mapi (fun index y -> spectrum (Harmonics.degreeOf index) * y))
        let entry (i: int) (j: int) : float =
            Dense.dot rows[i] covariances[j] + (if i = j then nugget else 0.0)
        let factors = Matrix<float>.Build.Dense(rows.Length, rows.Length, entry).Cholesky()
        fun values field ->
            let misfit = Vector<float>.Build.Dense(rows.Length, fun k -> values[k] - Dense.dot rows[k] field)
            let conditioned = Array.copy field
            factors.Solve misfit
            |> Seq.iteri (fun k weight -> Dense.addScaled weight covariances[k] conditioned)
            conditioned
