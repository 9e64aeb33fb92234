namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// What a linear solve achieved: its iterations, and its residual relative to the first.
type internal KrylovResult = { Iterations: int; Reduction: float }

/// GMRES in single precision for B x = z, where B = M⁻¹ A is close to the identity. With the preconditioner on the
/// left the residual estimates the error itself, which the residual of A does not when weights span many decades.
/// A vector is one padded array per block; the norm is ‖x‖² = Σ_blocks scale² ‖x_block‖².
[<Sealed>]
type internal Gmres(team: Team, lengths: int[], scales: float[], maxIterations: int) =
    let length = Array.max lengths

    /// The first is the caller's right-hand side.
    let basis = ResizeArray<float32[][]> [ [||] ]

    /// The basis vectors are not normalised, which would cost a pass each; their norms are kept instead,
    /// until they near the range of single precision.
    let norms = Array.create (maxIterations + 1) 1.0

    let vector (index: int) : float32[][] =
        while basis.Count <= index do
            basis.Add(lengths |> Array.map (Pages.zerosBy<float32> team))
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
        team.MapRanges(length, Loops.Grain, pieces) |> Array.sum |> sqrt

    /// Makes basis vector k + 1 orthogonal to those before it, and returns the column of the Hessenberg matrix.
    let orthogonalise (k: int) : float[] =
        let w = basis[k + 1]
        let parts =
            team.MapRanges(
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
        if norms[k + 1] > 0.0 && abs (log10 norms[k + 1]) > 8.0 then
            team.Ranges(length, Loops.Grain, combine w (1.0 / norms[k + 1], w) [||])
            norms[k + 1] <- 1.0
        column

    /// Replaces z by the solution, until the residual has fallen by the `tolerance` for the iterations so far. The last
    /// residual is added to the solution, which is one more Richardson step for free. It is also left in `rest`,
    /// unless that has no blocks.
    member _.Solve
        (apply: float32[][] -> float32[][] -> unit, z: float32[][], tolerance: int -> float, rest: float32[][])
        : KrylovResult =
        let initial = norm (dot z z)
        let hessenberg, triangle = ResizeArray<float[]>(), ResizeArray<float[]>()
        let rotations = ResizeArray<float * float>()
        let rhs = Array.zeroCreate<float>(maxIterations + 1)
        rhs[0] <- initial
        norms[0] <- initial
        basis[0] <- z

        while triangle.Count < maxIterations && abs rhs[triangle.Count] > initial * tolerance triangle.Count do
            let k = triangle.Count
            apply basis[k] (vector (k + 1))
            hessenberg.Add(orthogonalise k)
            let column = Array.copy hessenberg[k]
            let rotate (values: float[]) (j: int) (cosine: float, sine: float) : unit =
                let a, b = values[j], values[j + 1]
                values[j] <- cosine * a + sine * b
                values[j + 1] <- cosine * b - sine * a
            rotations |> Seq.iteri (rotate column)
            let radius = System.Double.Hypot(column[k], column[k + 1])
            rotations.Add((column[k] / radius, column[k + 1] / radius))
            rotate column k rotations[k]
            rotate rhs k rotations[k]
            triangle.Add column

        let count = triangle.Count
        let y = Array.sub rhs 0 count
        // The residual is z − V H y, because z = initial · v₀ and B V = V H.
        let image = Array.zeroCreate<float>(count + 1)
        for k in count - 1 .. -1 .. 0 do
            y[k] <- y[k] / triangle[k][k]
            for j in 0 .. k - 1 do
                y[j] <- y[j] - triangle[k][j] * y[k]
            hessenberg[k] |> Array.iteri (fun j entry -> image[j] <- image[j] + entry * y[k])
        let factors (coefficient: int -> float) : float[] =
            Array.init (count + 1) (fun j -> if norms[j] > 0.0 then coefficient j / norms[j] else 0.0)
        let ofRest, ofSolution =
            factors (fun j -> -image[j]), factors (fun j -> (if j < count then y[j] else 0.0) - image[j])
        let finish (first: int) (last: int) : unit =
            if rest.Length > 0 then
                combine rest (1.0, z) ofRest first last
            combine z (1.0, z) ofSolution first last
        team.Ranges(length, Loops.Grain, finish)
        // What is not finite would stay in the padding, and spoil every later solve.
        if not (System.Double.IsFinite rhs[count]) then
            basis.RemoveRange(1, basis.Count - 1)
        { Iterations = count
          Reduction = if initial = 0.0 then 0.0 else abs rhs[count] / initial }
