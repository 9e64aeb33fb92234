namespace Multibat.Core.Research

open System.Collections.Generic
open Multibat.Core

/// A function on the sphere, ψ(u) = Σ_(l ≤ degree) Σ_m a_lm Y_lm(u), in real orthonormal spherical harmonics.
/// A particle's radius in the direction u is such a field.
[<Sealed>]
type SphericalField internal (degree: int, padded: float[]) =
    member internal _.Padded: float[] = padded
    member _.Degree: int = degree

    /// a_lm stands at index l² + l + m.
    member _.Coefficients: IReadOnlyList<float> = System.Array.AsReadOnly padded[.. Harmonics.count degree - 1]

    /// The value in a direction of any length.
    member _.At(direction: Vector3D) : float =
        Require.positive "direction" direction.Length
        Dense.dot (Harmonics.at degree direction.Point) padded

/// Isotropic Gaussian random fields on the sphere.
/// <example><code>
/// let field = SphericalField.draw 1 10 |> SphericalField.through [ Vector3D(0.0, 0.0, 1.0), 2.0 ]
/// </code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module SphericalField =

    /// The generators' angular power spectrum, A(l) = (0.4241 l + 0.356) / (l² − 3.858 l + 3.903).
    let spectrum (degree: int) : float = RandomField.spectrum degree

    /// Independent coefficients a_lm ~ N(0, A(l)). The field's variance is Σ_l (2 l + 1) A(l) / 4 π.
    let draw (seed: int) (degree: int) : SphericalField =
        Require.within "degree" 0.0 200.0 (float degree)
        SphericalField(degree, RandomField.draw (Streams.create seed Streams.Purpose.Particle 0) degree)

    /// The field with given coefficients, of which there are (degree + 1)².
    let ofCoefficients (coefficients: float seq) : SphericalField =
        let values = Array.ofSeq coefficients
        let degree = Harmonics.degreeOf values.Length - 1
        if values.Length = 0 || Harmonics.count degree <> values.Length then
            Require.fail "coefficients" $"holds {values.Length} numbers, but needs (degree + 1)² of them."
        SphericalField(degree, Dense.init values.Length (Array.get values))

    /// Conditions a field on its values v in some directions: a ↦ a + Σ Yᵀ (Y Σ Yᵀ)⁻¹ (v − Y a), with Σ = diag A(l).
    /// For a drawn field this is an exact draw of the conditioned one.
    let through (points: (Vector3D * float) seq) (field: SphericalField) : SphericalField =
        let directions, values = points |> Array.ofSeq |> Array.unzip
        directions |> Array.iter (fun direction -> Require.positive "direction" direction.Length)
        let condition = RandomField.conditioner field.Degree (directions |> Array.map _.Point)
        SphericalField(field.Degree, condition values field.Padded)
