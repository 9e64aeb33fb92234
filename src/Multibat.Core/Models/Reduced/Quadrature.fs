namespace Multibat.Core

/// What a quadrature must reproduce: the sum over all points of each test function times each integrand. `Tests` and
/// `Integrands` hold their values on the candidate points only.
type internal Integrals =
    {
        Candidates: int
        Tests: float[][]
        Integrands: float[][]
        /// By test and integrand.
        Exact: float[][]
    }

/// Empirical quadrature: a few points with positive weights, whose sum stands for the sum over all.
module internal Quadrature =

    /// A rule's points among the candidates, their weights, and the 2-norm of its errors in all the sums.
    type Rule = { Points: int[]; Weights: float[]; Error: float }

    /// About `count` points worth trying: those where the vectors are largest, and an even spread of the others.
    let candidates (workers: Workers) (length: int) (vectors: float32[][]) (count: int) : int[] =
        if length <= count then
            Array.init length id
        else
            let leverage, order = Pages.zeros<float32> vectors[0].Length, Array.init length id
            workers.Ranges(
                leverage.Length,
                Loops.Grain,
                fun first last ->
                    for vector in vectors do
                        Simd.over32 first last (fun k ->
                            Simd.store32
                                leverage
                                k
                                (Simd.load32 leverage k - Simd.load32 vector k * Simd.load32 vector k))
            )
            System.Array.Sort(leverage, order, 0, length)
            let spread = count - count / 4
            Array.init spread (fun k -> order[int (int64 k * int64 length / int64 spread)])
            |> Array.append order[.. count / 4 - 1]
            |> Array.distinct

    /// A round adds one point, plus this share of the points so far.
    let private roundShare = 1.0 / 16.0

    /// The largest cosine between the products of two points that join in the same round.
    let private mostAlike = 0.5

    /// A round looks at no more than this many candidates for each point that it wants.
    let private triesPerPoint = 8

    /// Rounding in the normal equations hides an error below this share of the sums' norm.
    let private roundingError = 3e-7

    /// The empirical cubature method, starting from the points of an earlier rule. Each round adds the points whose
    /// products correlate best with the residual, and fits the weights by least squares. A point whose weight turns
    /// negative is dropped for good. It ends when the error is within the tolerance or at the level of rounding, or at
    /// `most` points. The products are never formed: their Gram matrix is the entrywise product of the tests' and the
    /// integrands'.
    let extend (workers: Workers) (sums: Integrals) (earlier: int[]) (tolerance: float) (most: int) : Rule =
        let count, tests, integrands = sums.Candidates, sums.Tests, sums.Integrands
        let addProduct (a: float[]) (b: float[]) (sum: float[]) : float[] =
            Simd.over 0 sum.Length (fun k ->
                Simd.store sum k (Simd.fma (Simd.load a k) (Simd.load b k) (Simd.load sum k)))
            sum
        let squares (vectors: float[][]) : float[] =
            vectors |> Array.fold (fun sum vector -> addProduct vector vector sum) (Dense.vector count)
        let combined (factors: float[][]) (vectors: float[][]) : float[][] =
            let results = Dense.matrix factors.Length count
            Dense.combineInto workers factors vectors results
            results
        let valuesAt (vectors: float[][]) (point: int) : float[] =
            Dense.init vectors.Length (fun k -> vectors[k][point])

        // By candidate: the inner product of its products with the exact sums, and one over their norm.
        let target =
            combined sums.Exact integrands
            |> Array.fold2 (fun sum test row -> addProduct test row sum) (Dense.vector count) tests
        let scales =
            Array.map2 (fun a b -> if a * b > 0.0 then 1.0 / sqrt (a * b) else 0.0) (squares tests) (squares integrands)
        let whole, tried = sums.Exact |> Array.sumBy (fun row -> Dense.dot row row), Array.create count false
        let points, columns, factor = ResizeArray<int>(), ResizeArray<float[]>(), Cholesky()

        let rec fit () : Rule =
            let y = factor.Forward(fun i -> target[points[i]])
            let weights = factor.Backward y
            let negative =
                Grid.where weights.Length (fun k -> not (weights[k] > 0.0)) |> Array.sortBy (Array.get weights)
            for worst in negative |> Array.truncate (1 + negative.Length / 2) |> Array.sortDescending do
                points.RemoveAt worst
                columns.RemoveAt worst
                factor.Remove worst
            if negative.Length > 0 then
                fit ()
            else
                { Points = points.ToArray()
                  Weights = weights
                  Error = sqrt (max 0.0 (whole - Dense.dot y y)) }

        let join (added: int[]) : Rule =
            let overlaps (vectors: float[][]) : float[][] =
                combined (Array.map (valuesAt vectors) added) vectors
            for point, column, other in Array.zip3 added (overlaps tests) (overlaps integrands) do
                Simd.over 0 column.Length (fun k -> Simd.store column k (Simd.load column k * Simd.load other k))
                tried[point] <- true
                if factor.Append((fun i -> column[points[i]]), column[point]) then
                    points.Add point
                    columns.Add column
            fit ()

        let choose (rule: Rule) : int[] =
            let likeness = Array.copy target
            Dense.addCombination workers (Array.map (~-) rule.Weights) (columns.ToArray()) likeness
            let wanted = min (most - points.Count) (1 + int (roundShare * float points.Count))
            let ranked = Grid.where count (fun k -> not tried[k] && likeness[k] * scales[k] > 0.0)
            System.Array.Sort(ranked |> Array.map (fun k -> -likeness[k] * scales[k]), ranked)
            let chosen = ResizeArray<int * float[] * float[]>()
            for point in
                ranked |> Seq.truncate (triesPerPoint * wanted) |> Seq.takeWhile (fun _ -> chosen.Count < wanted) do
                let test, integrand = valuesAt tests point, valuesAt integrands point
                let isAlike (other: int, a: float[], b: float[]) : bool =
                    Dense.dot a test * Dense.dot b integrand * scales[other] * scales[point] > mostAlike
                if not (Seq.exists isAlike chosen) then
                    chosen.Add((point, test, integrand))
            [| for point, _, _ in chosen -> point |]

        let rec improve (rule: Rule) : Rule =
            let isDone =
                points.Count >= most || points.Count > 0 && rule.Error <= max tolerance (roundingError * sqrt whole)
            match (if isDone then [||] else choose rule) with
            | [||] -> rule
            | added -> improve (join added)
        improve (join earlier)

    /// The same, starting from no points.
    let greedy (workers: Workers) (sums: Integrals) (tolerance: float) (most: int) : Rule =
        extend workers sums [||] tolerance most
