namespace Multibat.Core

open MathNet.Numerics.LinearAlgebra

/// Proper orthogonal decomposition of a stream of vectors, in memory that grows with their rank and not their number.
/// A vector joins the basis only if it leaves the span by more than `floor`, and `Compress` turns the basis into the
/// POD of all vectors so far: an incremental hierarchical POD. Norms are root mean squares over the entries.
/// Inner products are taken on a random sketch (entries summed into buckets with random signs), so that a vector
/// which adds nothing costs one pass, and one that joins is only copied until the next `Compress`. Vectors no longer
/// than the sketch are treated exactly.
[<Sealed>]
type internal IncrementalPod(workers: Workers, length: int, floor: float) =
    /// The length of the random sketch (a CountSketch).
    static let buckets = 16384

    /// The buckets that a thread sums at a time.
    static let bucketsPerTask = 4096

    /// `Compress` drops modes as long as the error stays below this share of `floor`.
    static let truncationShare = 0.3

    /// `Add` compresses once this many vectors have joined since the last time, or half the rank if that is more.
    static let leastPending = 48

    /// A remainder below a millionth of its vector is the rounding of single precision. This is that share, squared.
    static let roundingSquared = 1e-12

    /// Nearly dependent vectors give combinations whose terms cancel. Above this squared ratio of the terms to the
    /// result, double precision is not enough, and the basis is compressed first.
    static let mostCancellation = 1e18
    let padded = Simd.padded length
    let width = min buckets padded

    let signs =
        let random, values = Streams.create length Streams.Purpose.Sketch 0, Pages.zeros<float32> padded
        for k in 0 .. padded - 1 do
            values[k] <- float32 (2 * int (2.0 * random.NextDouble()) - 1)
        values

    /// `basis` holds the modes, then the vectors that have joined since the last `Compress`. `spare` holds arrays that
    /// can be reused for it.
    let basis, spare = ResizeArray<float32[]>(), System.Collections.Generic.Stack<float32[]>()

    /// `sketches` is an orthonormal basis of the sketched span. Each recipe holds the coefficients that give one of
    /// those vectors as a combination of `basis`.
    let sketches, recipes = ResizeArray<float[]>(), ResizeArray<float[]>()

    let coordinates = ResizeArray<float[]>()
    let mutable singularValues: float[] = [||]
    let mutable compressed = true
    let mutable joined = 0

    let widen (count: int) (values: float[]) : float[] =
        Dense.init count (fun j -> if j < values.Length then values[j] else 0.0)

    let scale (factor: float) (values: float[]) : float[] =
        Simd.over 0 values.Length (fun k -> Simd.store values k (Simd.load values k * factor))
        values

    let sketch (vector: float32[]) : float[] =
        let sums = Array.zeroCreate<float> width
        workers.Ranges(
            width,
            bucketsPerTask,
            fun first last ->
                for start in 0..width .. padded - 1 do
                    Simd.over32 first (min last (padded - start)) (fun k ->
                        let values, lanes = Simd.load32 vector (start + k), System.Numerics.Vector<float>.Count
                        let signed = values * Simd.load32 signs (start + k)
                        Simd.store sums k (Simd.load sums k + System.Numerics.Vector.WidenLower signed)
                        Simd.store
                            sums
                            (k + lanes)
                            (Simd.load sums (k + lanes) + System.Numerics.Vector.WidenUpper signed))
        )
        scale (1.0 / sqrt (float length)) sums

    /// The number of vectors so far that have extended the span.
    member _.Joined: int = joined

    /// After `Compress`: orthonormal, and in order of their singular values. The next call overwrites them.
    member _.Modes: float32[][] = basis.ToArray()

    /// The root mean square of each mode's coordinate over the vectors, as of the last `Compress`.
    member _.SingularValues: float[] = singularValues

    /// Each vector's coordinates; missing ones are zero.
    member _.Coordinates: float[][] = coordinates.ToArray()

    /// The fewest modes for which the root mean square error over all vectors is at most the tolerance.
    member _.Rank(tolerance: float) : int =
        let tails = Array.scanBack (fun value tail -> tail + value * value) singularValues 0.0
        tails |> Array.findIndex (fun tail -> tail <= tolerance * tolerance)

    /// Stores all that it holds. The archive shares its arrays.
    member _.Save(archive: Archive, name: string) : unit =
        archive.PutEach($"{name}/basis", basis)
        archive.PutEach($"{name}/sketches", sketches)
        archive.PutEach($"{name}/recipes", recipes)
        archive.Put($"{name}/coordinates", Array.concat coordinates)
        archive.Put($"{name}/lengths", [| for row in coordinates -> row.Length |])
        archive.Put($"{name}/amplitudes", singularValues)
        archive.Put($"{name}/counts", [| length; joined; (if compressed then 1 else 0) |])

    /// Restores a saved POD into this one, which must be new.
    member _.Load(archive: Archive, name: string) : unit =
        let counts, flat = archive.Get<int> $"{name}/counts", archive.Get<float> $"{name}/coordinates"
        if counts[0] <> length then
            raise (System.FormatException "it belongs to another cell")
        basis.AddRange(archive.GetEach<float32> $"{name}/basis")
        sketches.AddRange(archive.GetEach<float> $"{name}/sketches")
        recipes.AddRange(archive.GetEach<float> $"{name}/recipes")
        archive.Get<int> $"{name}/lengths"
        |> Array.mapFold (fun first count -> Array.sub flat first count, first + count) 0
        |> fst
        |> coordinates.AddRange
        singularValues <- archive.Get<float> $"{name}/amplitudes"
        joined <- counts[1]
        compressed <- counts[2] = 1

    /// Turns the basis into the POD of all vectors so far, by the eigenvectors of their coordinates' Gram matrix.
    member this.Compress() : unit =
        let count = basis.Count
        if count > 0 && not compressed then
            let rows = coordinates |> Seq.map (widen count) |> Seq.toArray
            let columns = Array.init count (fun j -> Dense.init rows.Length (fun k -> rows[k][j]))
            let moments = Dense.inner workers columns columns
            let eigen = Matrix<float>.Build.Dense(count, count, (fun i j -> moments[i][j])).Evd Symmetricity.Symmetric
            let order = Array.init count id |> Array.sortByDescending (fun j -> eigen.EigenValues[j].Real)
            singularValues <- order |> Array.map (fun j -> sqrt (max 0.0 eigen.EigenValues[j].Real / float rows.Length))
            let kept = this.Rank(truncationShare * floor)
            let rotation =
                order[.. kept - 1] |> Array.map (fun j -> widen count (eigen.EigenVectors.Column(j).ToArray()))
            let rotate (factors: float[][]) (vectors: 'T[][]) : 'T[][] =
                Dense.combineInto workers factors vectors vectors[.. kept - 1]
                vectors[.. kept - 1]
            let factors = recipes |> Seq.map (widen count) |> Seq.toArray |> rotate rotation
            rotate factors (basis.ToArray()) |> ignore
            rotate rotation (sketches.ToArray()) |> ignore
            basis |> Seq.skip kept |> Seq.iter spare.Push
            basis.RemoveRange(kept, count - kept)
            sketches.RemoveRange(kept, count - kept)
            recipes.Clear()
            recipes.AddRange(Array.init kept (fun i -> Dense.init (i + 1) (fun j -> if i = j then 1.0 else 0.0)))
            singularValues <- singularValues[.. kept - 1]
            Dense.inner workers rows rotation |> Array.iteri (fun k row -> coordinates[k] <- row[.. kept - 1])
        compressed <- true

    /// Adds a vector, which must be padded to whole SIMD vectors. The caller may reuse the array.
    member this.Add(vector: float32[]) : unit =
        if basis.Count >= singularValues.Length + max leastPending (singularValues.Length / 2) then
            this.Compress()
        compressed <- false
        let rest, known = sketch vector, sketches.ToArray()
        let project () : float[] =
            (Dense.inner workers [| rest |] known).[0]
        let remove (parts: float[]) : unit =
            Dense.addCombination workers (Array.map (~-) parts) known rest
        let coefficients, whole = project (), Dense.dot rest rest
        if whole - Dense.dot coefficients coefficients > max (floor * floor) (roundingSquared * whole) then
            // Twice, because one pass of Gram-Schmidt leaves a small rest far from orthogonal.
            remove coefficients
            let again = project ()
            remove again
            Dense.addScaled 1.0 again coefficients
            let distance = sqrt (Dense.dot rest rest)
            let recipe = Dense.init (known.Length + 1) (fun j -> if j = known.Length then 1.0 / distance else 0.0)
            recipes |> Seq.iteri (fun j earlier -> Dense.addScaled (-coefficients[j] / distance) earlier recipe)
            let cancellation = whole * (recipe[singularValues.Length ..] |> Array.sumBy (fun factor -> factor * factor))
            if cancellation > mostCancellation then
                this.Compress()
                this.Add vector
            else
                recipes.Add recipe
                basis.Add(if spare.Count > 0 then spare.Pop() else Pages.zeros padded)
                vector.CopyTo(basis[known.Length], 0)
                sketches.Add(scale (1.0 / distance) rest)
                coordinates.Add(Array.append coefficients[.. known.Length - 1] [| distance |])
                joined <- joined + 1
        else
            coordinates.Add coefficients[.. known.Length - 1]
