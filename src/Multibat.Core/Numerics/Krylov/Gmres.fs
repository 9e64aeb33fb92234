namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// How far a linear solve has come.
type internal KrylovProgress =
    {
        Iterations: int
        /// The norm of the residual over that of the first.
        Reduction: float
        /// Forms the residual, which takes a pass over the basis.
        Residual: unit -> float32[][]
    }

/// GMRES's small least-squares problem, min ‖initial · e₁ − H y‖, solved by Givens rotations as H gains columns.
[<Sealed>]
type private HessenbergProblem(initial: float) =
    let columns, triangle, rotations = ResizeArray<float[]>(), ResizeArray<float[]>(), ResizeArray<float * float>()
    let rhs = ResizeArray [ initial ]

    member _.Count: int = columns.Count
    member _.Residual: float = abs rhs[columns.Count]

    member _.Add(given: float[]) : unit =
        let k, column = columns.Count, Array.copy given
        for j, (cosine, sine) in Seq.indexed rotations do
            let a, b = column[j], column[j + 1]
            column[j] <- cosine * a + sine * b
            column[j + 1] <- cosine * b - sine * a
        let radius = System.Double.Hypot(column[k], column[k + 1])
        let cosine, sine = column[k] / radius, column[k + 1] / radius
        column[k] <- radius
        rhs.Add(-sine * rhs[k])
        rhs[k] <- cosine * rhs[k]
        rotations.Add((cosine, sine))
        triangle.Add column
        columns.Add given

    /// y, and H y.
    member _.Solve() : float[] * float[] =
        let y, image = rhs.GetRange(0, columns.Count).ToArray(), Array.zeroCreate<float>(columns.Count + 1)
        for k in columns.Count - 1 .. -1 .. 0 do
            y[k] <- y[k] / triangle[k][k]
            for j in 0 .. k - 1 do
                y[j] <- y[j] - triangle[k][j] * y[k]
            columns[k] |> Array.iteri (fun j entry -> image[j] <- image[j] + entry * y[k])
        y, image

/// GMRES in single precision for B x = z, where B = M⁻¹ A is close to the identity. With the preconditioner on the
/// left the residual estimates the error itself, which the residual of A does not when weights span many decades.
/// A vector is one padded array per block; the norm is ‖x‖² = Σ_blocks scale² ‖x_block‖².
[<Sealed>]
type internal Gmres(workers: Workers, lengths: int[], scales: float[], maxIterations: int) =
    /// A basis vector is normalised once its norm is more than this many decades from 1, which keeps it within the
    /// range of single precision.
    static let mostNormDecades = 8.0

    let length = Array.max lengths

    /// The Krylov basis. Its first vector is the caller's right-hand side.
    let basis = ResizeArray<float32[][]> [ [||] ]

    /// The basis vectors are not normalised, which would cost a pass each; their norms are kept instead,
    /// until they near the range of single precision.
    let norms = Array.create (maxIterations + 1) 1.0

    let vector (index: int) : float32[][] =
        while basis.Count <= index do
            basis.Add(lengths |> Array.map (Pages.zerosBy<float32> workers))
        basis[index]

    let dot (a: float32[][]) (b: float32[][]) (first: int) (last: int) : float =
        let mutable total = 0.0
        for block in 0 .. scales.Length - 1 do
            let u, v, scale = a[block], b[block], Vector<float32>(float32 scales[block])
            let mutable sum = Vector<float32>.Zero
            let mutable index = first
            while index < min last lengths[block] do
                sum <- fma32 (load32 u index * scale) (load32 v index * scale) sum
                index <- index + Vector<float32>.Count
            total <- total + float (Vector.Sum sum)
        total

    /// target = keep · source + Σ_k factors_k basis_k on one piece.
    let combine
        (target: float32[][])
        (keep: float, source: float32[][])
        (factors: float[])
        (first: int)
        (last: int)
        : unit =
        for block in 0 .. scales.Length - 1 do
            let y, x, own = target[block], source[block], Vector<float32>(float32 keep)
            let vectors, narrow = Array.init factors.Length (fun k -> basis[k][block]), Array.map float32 factors
            over32 first (min last lengths[block]) (fun index ->
                let mutable sum = own * load32 x index
                for k in 0 .. vectors.Length - 1 do
                    sum <- fma32 (Vector<float32> narrow[k]) (load32 vectors[k] index) sum
                store32 y index sum)

    let norm (pieces: int -> int -> float) : float =
        workers.MapRanges(length, Loops.Grain, pieces) |> Array.sum |> sqrt

    /// Classical Gram-Schmidt: makes basis vector k + 1 orthogonal to those before it, and returns the column of the
    /// Hessenberg matrix.
    let orthogonalise (k: int) : float[] =
        let w = basis[k + 1]
        let parts =
            workers.MapRanges(
                length,
                Loops.Grain,
                (fun first last -> Array.init (k + 1) (fun j -> dot w basis[j] first last))
            )
        let overlaps = Array.init (k + 1) (fun j -> (parts |> Array.sumBy (fun part -> part[j])) / norms[j])
        let factors = overlaps |> Array.mapi (fun j overlap -> -overlap / norms[j])
        norms[k + 1] <-
            norm (fun first last ->
                combine w (1.0, w) factors first last
                dot w w first last)
        let column = Array.append overlaps [| norms[k + 1] |] |> Array.map (fun entry -> entry / norms[k])
        if norms[k + 1] > 0.0 && abs (log10 norms[k + 1]) > mostNormDecades then
            workers.Ranges(length, Loops.Grain, combine w (1.0 / norms[k + 1], w) [||])
            norms[k + 1] <- 1.0
        column

    /// Sets `target` to z plus a combination of the basis vectors, each taken at unit length.
    let addToStart (target: float32[][]) (coefficients: float[]) : unit =
        let factors = coefficients |> Array.mapi (fun j own -> if norms[j] > 0.0 then own / norms[j] else 0.0)
        workers.Ranges(length, Loops.Grain, combine target (1.0, basis[0]) factors)

    /// Replaces z by the solution, once `isEnough` says so. The last residual is added to the solution, which is one
    /// more Richardson step for free. `scratch` holds each residual that is asked for, and `apply` may use it too.
    /// Returns the iterations.
    member _.Solve
        (
            apply: float32[][] -> float32[][] -> unit,
            z: float32[][],
            isEnough: KrylovProgress -> bool,
            scratch: float32[][]
        ) : int =
        let initial = norm (dot z z)
        let problem = HessenbergProblem initial
        norms[0] <- initial
        basis[0] <- z
        let progress () : KrylovProgress =
            { Iterations = problem.Count
              Reduction = if initial = 0.0 then 0.0 else problem.Residual / initial
              Residual =
                fun () ->
                    // It is z − V H y, because z = initial · v₀ and B V = V H.
                    addToStart scratch (snd (problem.Solve()) |> Array.map (~-))
                    scratch }
        while problem.Count < maxIterations && problem.Residual > 0.0 && not (isEnough (progress ())) do
            apply basis[problem.Count] (vector (problem.Count + 1))
            problem.Add(orthogonalise problem.Count)
        let y, image = problem.Solve()
        addToStart z (Array.map2 (-) (Array.append y [| 0.0 |]) image)
        // A NaN or an infinity would stay in the padding of the basis vectors, and spoil every later solve.
        if not (System.Double.IsFinite problem.Residual) then
            basis.RemoveRange(1, basis.Count - 1)
        problem.Count
