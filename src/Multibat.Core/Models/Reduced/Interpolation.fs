/// Chooses where to sample a vector, so that it can be recovered in the span of a basis.
module internal Multibat.Core.Interpolation

open MathNet.Numerics.LinearAlgebra

/// EI-Greedy (Barrault and others 2004). It takes the training vector that is interpolated worst in the maximum
/// norm, and the place of its largest error, until no error exceeds the tolerance. The vectors are overwritten.
let greedy (workers: Workers) (training: float32[][]) (tolerance: float) : float32[][] * int[] =
    let basis, points = ResizeArray<float32[]>(), ResizeArray<int>()
    let peak (vector: float32[]) : int =
        let mutable best = 0
        for k in 1 .. vector.Length - 1 do
            if abs vector[k] > abs vector[best] then
                best <- k
        best
    let rec extend (rest: float32[][]) : unit =
        let peaks = workers.Map(rest.Length, (fun k -> peak rest[k]))
        let error (k: int) : float = float (abs (rest[k][peaks[k]]))
        let unresolved =
            Array.init rest.Length id
            |> Array.filter (fun k -> error k > tolerance || (basis.Count = 0 && error k > 0.0))
        if unresolved.Length > 0 then
            let worst = Array.maxBy error unresolved
            let point = peaks[worst]
            let added = rest[worst] |> Array.map (fun value -> value / rest[worst][point])
            basis.Add added
            points.Add point
            let others = unresolved |> Array.filter ((<>) worst) |> Array.map (Array.get rest)
            workers.Each(
                others.Length,
                fun k ->
                    let vector = others[k]
                    let factor = vector[point]
                    Simd.over32 0 vector.Length (fun i ->
                        Simd.store32 vector i (Simd.load32 vector i - Simd.load32 added i * factor))
            )
            extend others
    extend training
    basis.ToArray(), points.ToArray()

/// Oversampled Q-DEIM: `count` points for a least-squares fit to orthonormal vectors. Each next point is the one
/// where the fit so far is least certain, uᵀ (Uᵀ U)⁻¹ u; up to the basis's size that is QR with pivoting.
let oversampled (length: int) (basis: float[][]) (count: int) : int[] =
    // A wide prior, so that the inverse exists before there are as many points as vectors.
    let priorVariance = 1e4 * float length
    let inverse =
        Array.init basis.Length (fun i -> Dense.init basis.Length (fun j -> if i = j then priorVariance else 0.0))
    let variance = Array.init length (fun k -> priorVariance * (basis |> Array.sumBy (fun row -> row[k] * row[k])))
    let products = Dense.vector length
    Array.init (min length count) (fun _ ->
        let chosen = System.Array.IndexOf(variance, Array.max variance)
        let u = Dense.init basis.Length (fun j -> basis[j][chosen])
        let z = Dense.init basis.Length (fun i -> Dense.dot inverse[i] u)
        let scale = 1.0 / (1.0 + Dense.dot z u)
        Dense.combineRange basis z (0, products.Length) (products, 0)
        for k in 0 .. length - 1 do
            variance[k] <- variance[k] - scale * products[k] * products[k]
        inverse |> Array.iteri (fun i row -> Dense.addScaled (-scale * z[i]) z row)
        variance[chosen] <- -infinity
        chosen)

/// The matrix that fits coefficients to samples by least squares, from the entry of each point and vector.
let inverse (points: int) (vectors: int) (entry: int -> int -> float) : Matrix<float> =
    let factors = Matrix<float>.Build.Dense(points, vectors, entry).QR Factorization.QRMethod.Thin
    factors.R.Solve(factors.Q.Transpose())
