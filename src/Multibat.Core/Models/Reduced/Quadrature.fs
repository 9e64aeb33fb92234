namespace Multibat.Core

/// Sums of every test times every integrand over many points, and those vectors on some candidates among the points.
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
    let candidates (team: Team) (length: int) (vectors: float32[][]) (count: int) : int[] =
        if length <= count then
            Array.init length id
        else
            let leverage, order = Pages.zeros<float32> vectors[0].Length, Array.init length id
            team.Ranges(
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

    /// The empirical cubature method. The point whose products are most like the errors
    /// joins, the weights are fitted by least squares, and a point whose weight turns negative leaves for good. That
    /// goes on until the error is within the tolerance, or rounding, or `most` points are taken.
    /// The products are never formed: their Gram matrix is that of the tests times that of the integrands.
    let greedy (team: Team) (sums: Integrals) (tolerance: float) (most: int) : Rule =
        let count, tests, integrands = sums.Candidates, sums.Tests, sums.Integrands
        let zero, other, likeness = Dense.vector count, Dense.vector count, Dense.vector count
        let combination (vectors: float[][]) (factors: float[]) (start: float[]) (result: float[]) : float[] =
            start.CopyTo(result, 0)
            Dense.addCombination team factors vectors result
            result
        let addProduct (a: float[]) (b: float[]) (sum: float[]) : float[] =
            Simd.over 0 sum.Length (fun k ->
                Simd.store sum k (Simd.fma (Simd.load a k) (Simd.load b k) (Simd.load sum k)))
            sum
        let squares (vectors: float[][]) : float[] =
            vectors |> Array.fold (fun sum vector -> addProduct vector vector sum) (Dense.vector count)
        let overlaps (vectors: float[][]) (point: int) : float[] -> float[] =
            combination vectors (vectors |> Array.map (fun vector -> vector[point])) zero

        // By candidate: the inner product of its products with the exact sums, and one over their norm.
        let target =
            let matched = Dense.matrix tests.Length count
            Dense.combineInto team sums.Exact integrands matched
            Array.fold2 (fun sum test row -> addProduct test row sum) (Dense.vector count) tests matched
        let scales =
            Array.map2 (fun a b -> if a * b > 0.0 then 1.0 / sqrt (a * b) else 0.0) (squares tests) (squares integrands)
        let whole = sums.Exact |> Array.sumBy (fun row -> Dense.dot row row)
        let points, columns, factor = ResizeArray<int>(), ResizeArray<float[]>(), Cholesky()

        let rec fit () : Rule =
            let y = factor.Forward(fun i -> target[points[i]])
            let weights = factor.Backward y
            if Array.forall (fun weight -> weight > 0.0) weights then
                { Points = points.ToArray()
                  Weights = weights
                  Error = sqrt (max 0.0 (whole - Dense.dot y y)) }
            else
                let worst = System.Array.IndexOf(weights, Array.min weights)
                points.RemoveAt worst
                columns.RemoveAt worst
                factor.Remove worst
                fit ()

        let mutable rule = fit ()
        let mutable gaining = true
        while gaining
              && points.Count < most
              && (points.Count = 0 || rule.Error > max tolerance (3e-7 * sqrt whole)) do
            combination (columns.ToArray()) (Array.map (~-) rule.Weights) target likeness |> ignore
            let mutable point = 0
            for k in 1 .. count - 1 do
                if likeness[k] * scales[k] > likeness[point] * scales[point] then
                    point <- k
            gaining <- likeness[point] * scales[point] > 0.0
            if gaining then
                scales[point] <- 0.0
                let column =
                    addProduct (overlaps tests point likeness) (overlaps integrands point other) (Dense.vector count)
                if factor.Append((fun i -> column[points[i]]), column[point]) then
                    points.Add point
                    columns.Add column
                    rule <- fit ()
        rule
