namespace Multibat.Core

open MathNet.Numerics.LinearAlgebra

/// A region's modes on the faces of a group, with the sign that they have in φ_solid − ψ.
type internal Trace =
    {
        /// The enriched model's; none if the region touches no face of the group.
        Modes: float32[][]
        /// The primary model has so many of them.
        Primary: int
        Connected: bool
    }

/// The sampled faces of one group, and what their currents stand for.
type internal Sampling =
    {
        Faces: int[]
        /// Their places among the group's faces.
        Points: int[]
        /// By region, mode and sampled face: the share of that face's current in the mode's equation.
        Spread: float[][][]
        /// The faces that each stands for in the total current.
        Weights: float[]
    }

/// Hyper-reduction: chooses the faces that the primary model and the enriched one evaluate. They must reproduce the
/// snapshots' currents, and also the currents' linear response to each mode, so that the projected Jacobian is right.
/// Without the responses nothing would fix the potential of a floating particle, whose net current is always zero.
[<Sealed>]
type internal Sampler
    (workers: Workers, snapshots: Snapshots, reduction: Reduction, cut: float, group: FaceGroup, traces: Trace[]) =
    /// The amplitude, in tolerances, at which the response to a mode is fitted if that mode alone fixes a body's
    /// potential: a constant mode, or any mode of a region that is not connected.
    static let holdingSize = 1e3

    /// The same for the primary model's other modes.
    static let primarySize = 10.0

    /// The same for the modes that only the enriched model has.
    static let enrichedSize = 1.0

    /// The snapshots' currents are kept to this share of the enriched model's tolerance.
    static let shownShare = 0.3

    /// A mode that hardly touches the group is scaled as if it had this root mean square there.
    static let leastNorm = 1e-3

    /// The number of candidate faces for the quadrature, at a cut of 1.
    static let candidateCount = 4096.0

    /// The most points that the quadrature takes for each mode, at a cut of 1.
    static let pointsPerMode = 2.0

    /// Both grow as the cut to this power. Further faces are expensive to find, so more are allowed only once training
    /// has had to tighten the tolerances.
    static let effortExponent = -0.75

    /// The quadrature's error is a norm over thousands of products. At this multiple of the tolerance, its effect is
    /// about that of the bases' error.
    static let errorFactor = 30.0

    let count, nested = group.Faces.Length, reduction.Estimator = Estimator.Nested

    /// The errors of current that the two models may have.
    let tolerances = [| cut; snapshots.EnrichedCut cut |] |> Array.map ((*) (snapshots.Volts * group.Scale))

    let modes = traces |> Array.collect _.Modes
    let inPrimary = traces |> Array.collect (fun trace -> trace.Modes |> Array.mapi (fun j _ -> j < trace.Primary))

    /// The number of POD modes of the snapshots' currents that are fitted.
    let shown = group.Currents.Rank(shownShare * tolerances[1])

    /// Those modes and the responses to the fields' modes, each as a vector and its amplitude.
    let currents, sizes =
        let response (mode: float32[]) : float32[] =
            let values = Pages.zeros<float32> mode.Length
            Simd.over32 0 mode.Length (fun i ->
                Simd.store32 values i (Simd.load32 mode i * Simd.load32 group.Conductance i))
            values
        let size (trace: Trace) (j: int) : float =
            snapshots.Volts
            * (if j = 0 || not trace.Connected then holdingSize
               elif j < trace.Primary then primarySize
               else enrichedSize)
        Array.append group.Currents.Modes[.. shown - 1] (workers.Map(modes.Length, (fun j -> response modes[j]))),
        Array.append
            group.Currents.SingularValues[.. shown - 1]
            (traces |> Array.collect (fun trace -> Array.init trace.Modes.Length (size trace)))

    let byRegion (rows: float[][]) : float[][][] =
        traces
        |> Array.mapFold
            (fun first trace -> rows[first .. first + trace.Modes.Length - 1], first + trace.Modes.Length)
            0
        |> fst

    /// The modes, each with a root mean square of 1 on these faces, times the currents.
    let integrals (candidates: int[]) : Integrals =
        let scale (j: int) : float =
            1.0 / max leastNorm (sqrt ((Dense.gram (workers.Alone()) [| modes[j] |]).[0].[0] / float count))
        let scales = workers.Map(modes.Length, scale)
        let sampled (factors: float[]) (vectors: float32[][]) : float[][] =
            workers.Map(
                vectors.Length,
                (fun j -> Dense.init candidates.Length (fun k -> factors[j] * float (vectors[j][candidates[k]])))
            )
        { Candidates = candidates.Length
          Tests = sampled scales modes
          Integrands = sampled sizes currents
          Exact =
            Dense.inner workers modes currents
            |> Array.mapi (fun i row -> Dense.init currents.Length (fun j -> scales[i] * sizes[j] * row[j])) }

    /// The integrals that involve only the primary model's modes.
    let forPrimary (sums: Integrals) : Integrals =
        let tests = Grid.where modes.Length (Array.get inPrimary)
        let integrands = Array.append (Array.init shown id) (Array.map ((+) shown) tests)
        { sums with
            Tests = Array.map (Array.get sums.Tests) tests
            Integrands = Array.map (Array.get sums.Integrands) integrands
            Exact = tests |> Array.map (fun i -> Dense.init integrands.Length (fun j -> sums.Exact[i][integrands[j]])) }

    let byQuadrature () : Sampling[] =
        let effort = cut ** effortExponent
        let candidates =
            Quadrature.candidates
                workers
                count
                (Array.append modes currents[.. shown - 1])
                (int (candidateCount * effort))
            |> Array.append (Array.concat group.Points)
            |> Array.distinct
        let choose (model: int) (sums: Integrals) (tolerance: float) (most: int) : Sampling =
            let allowed, half = errorFactor * tolerance * float count, (count + 1) / 2
            let earlier = group.Points[model] |> Array.map (fun point -> System.Array.IndexOf(candidates, point))
            let rule = Quadrature.extend workers sums (Array.truncate most earlier) allowed (min most half)
            group.Points[model] <- Array.map (Array.get candidates) rule.Points
            // If a rule needs half of the faces or more, the exact sum over all is used instead.
            let points, weights =
                if half <= (if rule.Error > allowed then most else rule.Points.Length) then
                    Array.init count id, Array.create count 1.0
                else
                    group.Points[model], rule.Weights
            let spread (mode: float32[]) : float[] =
                Array.map2 (fun (point: int) weight -> weight * float mode[point]) points weights
            { Faces = Array.map (Array.get group.Faces) points
              Points = points
              Spread = byRegion (Array.map spread modes)
              Weights = weights }
        let all = integrals candidates
        let ofModel (model: int) : Sampling =
            let sums = if model = 0 then forPrimary all else all
            choose
                model
                sums
                tolerances[model]
                (int (pointsPerMode * effort * float (group.Currents.Rank tolerances[model] + sums.Tests.Length)))
        if nested then
            let enriched = ofModel 1
            [| choose 0 all 0.0 (max 1 (Reduction.nested enriched.Faces.Length)); enriched |]
        else
            workers.Map(2, ofModel)

    let byInterpolation () : Sampling[] =
        let greedy (tolerance: float) : float32[][] * int[] =
            let scaled (size: float) (vector: float32[]) : float32[] =
                Dense.combine workers vector.Length [| size |] [| vector |]
            Interpolation.greedy workers (Array.map2 scaled sizes currents) tolerance
        let basis, points = greedy tolerances[1]
        let fewer =
            if nested then
                max 1 (Reduction.nested points.Length)
            else
                (snd (greedy tolerances[0])).Length
        let ones = Array.init group.Conductance.Length (fun k -> if k < count then 1.0f else 0.0f)
        let products = Dense.inner workers (Array.append modes [| ones |]) basis
        [| for size in [ min fewer points.Length; points.Length ] ->
               let inverse = Interpolation.inverse size size (fun p j -> float (basis[j][points[p]]))
               let rows =
                   (Matrix<float>.Build.Dense(products.Length, size, (fun i j -> products[i][j])) * inverse)
                       .ToRowArrays()
               { Faces = Array.map (Array.get group.Faces) points[.. size - 1]
                 Points = points[.. size - 1]
                 Spread = byRegion rows
                 Weights = Array.last rows } |]

    /// The primary model's sampling, and the enriched model's.
    member _.Choose() : Sampling[] =
        if reduction.HyperReduction = HyperReduction.Quadrature then
            byQuadrature ()
        else
            byInterpolation ()
