namespace Multibat.Core.Research

open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra
open Multibat.Core

module internal Vectors =

    /// Copies of some vectors, which must be finite and of one length.
    let require (name: string) (vectors: #seq<float> seq) : float[][] =
        let all = vectors |> Seq.map Array.ofSeq |> Seq.toArray
        if
            all.Length = 0
            || all |> Array.exists (fun vector -> vector.Length = 0 || vector.Length <> all[0].Length)
        then
            Require.fail name "must be one or more vectors of one length above zero."
        if not (all |> Array.forall (Array.forall System.Double.IsFinite)) then
            Require.fail name "hold a value that is not finite. Leave out the voxels where a field does not exist."
        all

    /// A copy of a vector, which must have a length.
    let sized (name: string) (length: int) (vector: float seq) : float[] =
        let values = Array.ofSeq vector
        if values.Length <> length then
            Require.fail name $"must have {length} values, but has {values.Length}."
        values

    let frozen (values: 'T[]) : IReadOnlyList<'T> = System.Array.AsReadOnly values

/// The proper orthogonal decomposition S = U Σ Wᵀ of snapshots, which are the columns of S.
[<Sealed>]
type Pod internal (modes: float[][], singularValues: float[]) =
    /// The columns of U: orthonormal, in order of their singular values.
    member val Modes: IReadOnlyList<IReadOnlyList<float>> = Vectors.frozen (Array.map Vectors.frozen modes)

    member _.SingularValues: IReadOnlyList<float> = Vectors.frozen singularValues

    /// √(Σ_k |s_k − U_r U_rᵀ s_k|²) = √(Σ_(j > r) σ_j²). No other r vectors leave less (Eckart and Young).
    member _.Error(rank: int) : float =
        singularValues[max 0 rank ..] |> Array.sumBy (fun value -> value * value) |> sqrt

    /// The least r with Error r ≤ tolerance · Error 0.
    member this.Rank(tolerance: float) : int =
        Require.within "tolerance" 0.0 1.0 tolerance
        seq { 0 .. modes.Length } |> Seq.find (fun rank -> this.Error rank <= tolerance * this.Error 0)

    /// U_r U_rᵀ v.
    member _.Project(rank: int, vector: float seq) : float[] =
        let values = Vectors.sized "vector" modes[0].Length vector
        let add (sum: float[]) (mode: float[]) : float[] =
            let coefficient = Array.fold2 (fun total a b -> total + a * b) 0.0 mode values
            Array.map2 (fun total entry -> total + coefficient * entry) sum mode
        Array.truncate (max 0 rank) modes |> Array.fold add (Array.zeroCreate values.Length)

/// <example><code>
/// let pod = Pod.ofSnapshots [ for state in states -> model.Part(Unknown.Salt, state.Unknowns) ]
/// let rank = pod.Rank 1e-6
/// </code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Pod =

    /// By a QR factorisation and the SVD of its small factor, in double precision and the Euclidean inner product.
    /// No mean is subtracted.
    let ofSnapshots (snapshots: #seq<float> seq) : Pod =
        let matrix = Matrix<float>.Build.DenseOfColumnArrays(Vectors.require "snapshots" snapshots)
        let tall = matrix.RowCount >= matrix.ColumnCount
        let factors = (if tall then matrix else matrix.Transpose()).QR Factorization.QRMethod.Thin
        let small = factors.R.Svd()
        let modes = if tall then factors.Q * small.U else small.VT.Transpose()
        Pod(modes.ToColumnArrays(), small.S.ToArray())
