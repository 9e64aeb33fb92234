namespace Multibat.Core

open MathNet.Numerics.LinearAlgebra

/// Proper orthogonal decomposition of a stream of vectors, in memory that grows with their rank and not their number.
/// A vector joins the basis only if it leaves the span by more than `floor`, and `Compress` turns the basis into the
/// POD of all vectors so far: an incremental hierarchical POD. Norms are root mean squares over the entries.
/// Inner products are taken on a random sketch (entries summed into buckets with random signs), so that a vector
/// which adds nothing costs one pass. Vectors no longer than the sketch are treated exactly.
[<Sealed>]
type internal Pod(team: Team, length: int, floor: float) =
    static let buckets = 16384
    let stored = Simd.padded length
    let width = min buckets stored

    let signs =
        let random, scale = Streams.create length Streams.Purpose.Sketch 0, float32 (1.0 / sqrt (float length))
        Array.init stored (fun _ -> if random.NextDouble() < 0.5 then scale else -scale)

    let basis, sketches, coordinates = ResizeArray<float32[]>(), ResizeArray<float[]>(), ResizeArray<float[]>()
    let mutable amplitudes: float[] = [||]

    let sketch (vector: float32[]) : float[] =
        let sums = Array.zeroCreate<float> width
        team.Ranges(
            width,
            4096,
            fun first last ->
                for start in 0..width .. stored - 1 do
                    Simd.over32 first (min last (stored - start)) (fun k ->
                        let values, lanes = Simd.load32 vector (start + k), System.Numerics.Vector<float>.Count
                        let signed = values * Simd.load32 signs (start + k)
                        Simd.store sums k (Simd.load sums k + System.Numerics.Vector.WidenLower signed)
                        Simd.store
                            sums
                            (k + lanes)
                            (Simd.load sums (k + lanes) + System.Numerics.Vector.WidenUpper signed))
        )
        sums

    /// The size of the basis.
    member _.Count: int = basis.Count

    /// The basis. After `Compress` it is orthonormal and in order of amplitude; the next call overwrites it.
    member _.Modes: float32[][] = basis.ToArray()

    /// The root mean square of each mode's coordinate over the vectors, as of the last `Compress`.
    member _.Amplitudes: float[] = amplitudes

    /// Each vector's coordinates; missing ones are zero.
    member _.Coordinates: float[][] = coordinates.ToArray()

    /// The fewest modes for which the root mean square error over all vectors is at most the tolerance.
    member _.Rank(tolerance: float) : int =
        let tails = Array.scanBack (fun amplitude tail -> tail + amplitude * amplitude) amplitudes 0.0
        tails |> Array.findIndex (fun tail -> tail <= tolerance * tolerance)

    member this.Compress() : unit =
        if basis.Count > 0 then
            let data =
                Matrix<float>
                    .Build.Dense(
                        coordinates.Count,
                        basis.Count,
                        fun k j -> if j < coordinates[k].Length then coordinates[k][j] else 0.0
                    )
            let eigen = data.TransposeThisAndMultiply(data).Evd Symmetricity.Symmetric
            let order = Array.init basis.Count id |> Array.sortByDescending (fun j -> eigen.EigenValues[j].Real)
            amplitudes <-
                order |> Array.map (fun j -> sqrt (max 0.0 eigen.EigenValues[j].Real / float coordinates.Count))
            let kept = this.Rank(0.1 * floor)
            let rotation = order[.. kept - 1] |> Array.map (fun j -> eigen.EigenVectors.Column(j).ToArray())
            let rotate (vectors: ResizeArray<'T[]>) (factors: 'T[][]) : unit =
                Dense.combineInto team factors (vectors.ToArray()) (vectors.GetRange(0, kept).ToArray())
                vectors.RemoveRange(kept, vectors.Count - kept)
            rotate basis (Array.map (Array.map float32) rotation)
            rotate sketches rotation
            amplitudes <- amplitudes[.. kept - 1]
            for k in 0 .. coordinates.Count - 1 do
                coordinates[k] <-
                    rotation
                    |> Array.map (fun column -> Seq.fold2 (fun sum a b -> sum + a * b) 0.0 coordinates[k] column)

    /// Takes a padded vector, which it does not keep.
    member this.Add(vector: float32[]) : unit =
        if basis.Count >= amplitudes.Length + 96 then
            this.Compress()
        let rest, known = sketch vector, sketches.ToArray()
        let coefficients = Array.zeroCreate<float> known.Length
        // Twice, because one pass of Gram-Schmidt leaves a small rest far from orthogonal.
        for _ in 1..2 do
            let pass = Array.zeroCreate<float> known.Length
            Dense.addProducts known rest (0, width) pass 0
            for j in 0 .. known.Length - 1 do
                Dense.addScaled -pass[j] known[j] rest
                coefficients[j] <- coefficients[j] + pass[j]
        let distance = sqrt (Dense.dot rest rest)
        // Below a millionth of the vector, the rest is the rounding of single precision.
        if distance > max floor (1e-6 * sqrt (coefficients |> Array.sumBy (fun c -> c * c))) then
            let factors = Array.append (coefficients |> Array.map (fun c -> -c / distance)) [| 1.0 / distance |]
            basis.Add(Dense.combine team stored factors (Array.append (basis.ToArray()) [| vector |]))
            sketches.Add(rest |> Array.map (fun value -> value / distance))
            coordinates.Add(Array.append coefficients [| distance |])
        else
            coordinates.Add coefficients
