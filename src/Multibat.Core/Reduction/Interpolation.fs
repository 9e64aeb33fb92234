namespace Multibat.Core

open MathNet.Numerics.LinearAlgebra

/// Recovers a vector in the span of a basis from a few of its entries: coefficients = Inverse · vector[Points].
type internal Interpolant = { Basis: float32[][]; Points: int[]; Inverse: Matrix<float> }

/// Chooses where to sample a vector.
module internal Interpolation =

    let private fit (basis: float32[][]) (points: int[]) : Interpolant =
        let sampled = Matrix<float>.Build.Dense(points.Length, basis.Length, fun p j -> float (basis[j][points[p]]))
        let factors = sampled.QR Factorization.QRMethod.Thin
        { Basis = basis
          Points = points
          Inverse = factors.R.Solve(factors.Q.Transpose()) }

    /// EI-Greedy (Barrault and others 2004). It takes the training vector that is interpolated worst in the maximum
    /// norm, and the place of its largest error, until no error exceeds the tolerance. The vectors are overwritten.
    let greedy (team: Team) (training: float32[][]) (tolerance: float) : float32[][] * int[] =
        let basis, points = ResizeArray<float32[]>(), ResizeArray<int>()
        let peak (vector: float32[]) : int =
            let mutable best = 0
            for k in 1 .. vector.Length - 1 do
                if abs vector[k] > abs vector[best] then
                    best <- k
            best
        let rec extend (rest: float32[][]) : unit =
            let peaks = team.Map(rest.Length, (fun k -> peak rest[k]))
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
                team.Each(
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

    /// Interpolates at the first `count` greedy points.
    let ofGreedy (basis: float32[][], points: int[]) (count: int) : Interpolant =
        fit basis[.. count - 1] points[.. count - 1]

    /// The entries worth sampling: all of a short vector, and of a long one those where the vectors are largest and an
    /// even spread of the others.
    let candidates (team: Team) (length: int) (vectors: float32[][]) : int[] =
        if length <= 4096 then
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
            Array.append order[..1023] [| for k in 0..3071 -> order[int (int64 k * int64 length / 3072L)] |]
            |> Array.distinct

    /// Oversampled Q-DEIM: a least-squares fit on `count` points. Each next point is the one where the fit so far is
    /// least certain, uᵀ (Uᵀ U)⁻¹ u; up to the basis's size that is QR with pivoting.
    let oversampled (team: Team) (length: int) (basis: float32[][]) (count: int) : Interpolant =
        let candidates = candidates team length basis
        let rows = basis |> Array.map (Dense.restrict candidates >> Array.map float)
        let size, start = rows[0].Length, 1e4
        let inverse = Array.init basis.Length (fun i -> Dense.init basis.Length (fun j -> if i = j then start else 0.0))
        let doubt = Array.init candidates.Length (fun k -> start * (rows |> Array.sumBy (fun row -> row[k] * row[k])))
        let products = Array.zeroCreate<float> size
        let take (chosen: int) : int =
            let u = Dense.init basis.Length (fun j -> rows[j][chosen])
            let z = Dense.init basis.Length (fun i -> Dense.dot inverse[i] u)
            let scale = 1.0 / (1.0 + Dense.dot z u)
            team.Ranges(size, 1024, (fun first last -> Dense.combineRange rows z (first, last) (products, first)))
            for k in 0 .. doubt.Length - 1 do
                doubt[k] <- doubt[k] - scale * products[k] * products[k]
            inverse |> Array.iteri (fun i row -> Dense.addScaled (-scale * z[i]) z row)
            doubt[chosen] <- -infinity
            candidates[chosen]
        let points = min candidates.Length (max basis.Length count)
        fit basis (Array.init points (fun _ -> take (System.Array.IndexOf(doubt, Array.max doubt))))
