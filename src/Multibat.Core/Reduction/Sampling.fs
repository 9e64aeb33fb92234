namespace Multibat.Core

open MathNet.Numerics.LinearAlgebra

/// A region's modes on the faces of a group, with the sign that they have in φ_solid − ψ.
type internal Trace =
    {
        /// The larger model's; none if the region touches no face of the group.
        Modes: float32[][]
        /// The answering model has so many of them.
        Answering: int
        Connected: bool
    }

/// The sampled faces of one group, and what their currents stand for.
type internal Sampling =
    {
        Faces: int[]
        /// By region, mode and sampled face: the share of that face's current in the mode's equation.
        Spread: float[][][]
        /// The faces that each stands for in the total current.
        Weights: float[]
    }

/// Hyper-reduction: chooses the faces that the answering model and the larger one evaluate. They must give the currents
/// that the snapshots showed, and also those with which the faces would answer each mode, so that the projected
/// Jacobian is right. Without the latter nothing would hold a floating particle, whose net current is always zero.
[<Sealed>]
type internal Sampler
    (team: Team, snapshots: Snapshots, reduction: Reduction, cut: float, group: FaceGroup, traces: Trace[]) =
    let count, nested = group.Faces.Length, reduction.Estimator = Estimator.Nested

    /// The errors of current that the two models may have.
    let tolerances = [| cut; snapshots.Refinement |] |> Array.map ((*) (snapshots.Volts * group.Scale))

    let modes = traces |> Array.collect _.Modes
    let inAnswering = traces |> Array.collect (fun trace -> trace.Modes |> Array.mapi (fun j _ -> j < trace.Answering))

    /// The currents to be matched, each as a vector and the factor that gives it its size.
    let currents, sizes =
        let answer (mode: float32[]) : float32[] =
            let values = Pages.zeros<float32> mode.Length
            Simd.over32 0 mode.Length (fun i ->
                Simd.store32 values i (Simd.load32 mode i * Simd.load32 group.Conductance i))
            values
        let size (trace: Trace) (j: int) : float =
            snapshots.Volts
            * (if j = 0 || not trace.Connected then 1e3
               elif j < trace.Answering then 10.0
               else 1.0)
        let rank = group.Currents.Rank(0.3 * tolerances[1])
        Array.append group.Currents.Modes[.. rank - 1] (team.Map(modes.Length, (fun j -> answer modes[j]))),
        Array.append
            group.Currents.Amplitudes[.. rank - 1]
            (traces |> Array.collect (fun trace -> Array.init trace.Modes.Length (size trace)))

    let byRegion (rows: float[][]) : float[][][] =
        traces
        |> Array.mapFold
            (fun first trace -> rows[first .. first + trace.Modes.Length - 1], first + trace.Modes.Length)
            0
        |> fst

    let byQuadrature () : Sampling[] =
        let norms =
            team.Map(
                modes.Length,
                (fun j -> sqrt ((Dense.inner Team.Single [| modes[j] |] [| modes[j] |]).[0].[0] / float count))
            )
        let scales = norms |> Array.map (fun norm -> 1.0 / max 1e-3 norm)
        let candidates =
            Interpolation.candidates team count (Array.append modes currents[.. currents.Length - modes.Length - 1])
        let sampled (factors: float[]) (vectors: float32[][]) : float[][] =
            team.Map(
                vectors.Length,
                (fun j -> Dense.init candidates.Length (fun k -> factors[j] * float (vectors[j][candidates[k]])))
            )
        let tests, integrands = sampled scales modes, sampled sizes currents
        let exact =
            Dense.inner team modes currents
            |> Array.mapi (fun i row -> Array.init currents.Length (fun j -> scales[i] * sizes[j] * row[j]))
        let rule (wanted: bool[]) (tolerance: float) (most: int) : Quadrature.Rule =
            let keep (items: 'T[]) : 'T[] =
                let others = items.Length - wanted.Length
                items
                |> Array.indexed
                |> Array.filter (fun (j, _) -> j < others || wanted[j - others])
                |> Array.map snd
            let sums =
                { Candidates = candidates.Length
                  Tests = keep tests
                  Integrands = keep integrands
                  Exact =
                    keep exact |> Array.map (fun row -> let kept = keep row in Dense.init kept.Length (Array.get kept)) }
            let allowed = 30.0 * tolerance * float count
            let found = Quadrature.greedy (team.Alone()) sums allowed most
            // A small group is often best taken whole.
            if count <= 2 * (if found.Error > allowed then most else found.Points.Length) then
                { Points = Array.init count id; Weights = Array.create count 1.0; Error = 0.0 }
            else
                { found with Points = found.Points |> Array.map (Array.get candidates) }
        let all = Array.map (fun _ -> true) modes
        let budget (wanted: bool[]) (tolerance: float) : int =
            2 * (group.Currents.Rank tolerance + (Array.filter id wanted).Length)
        let ruleOf (model: int) : Quadrature.Rule =
            let wanted = if model = 0 then inAnswering else all
            rule wanted tolerances[model] (budget wanted tolerances[model])
        let fewer (larger: Quadrature.Rule) : Quadrature.Rule[] =
            [| rule all 0.0 (max 1 (Reduction.nested larger.Points.Length)); larger |]
        (if nested then fewer (ruleOf 1) else team.Map(2, ruleOf))
        |> Array.map (fun found ->
            { Faces = found.Points |> Array.map (Array.get group.Faces)
              Spread =
                modes
                |> Array.map (fun mode ->
                    Array.map2 (fun point weight -> weight * float (Array.get mode point)) found.Points found.Weights)
                |> byRegion
              Weights = found.Weights })

    let byInterpolation () : Sampling[] =
        let training () : float32[][] =
            Array.map2
                (fun size (vector: float32[]) -> Dense.combine team vector.Length [| size |] [| vector |])
                sizes
                currents
        let both =
            if reduction.HyperReduction = HyperReduction.EiGreedy then
                let found = Interpolation.greedy team (training ()) tolerances[1]
                let all = (snd found).Length
                let fewer =
                    if nested then
                        max 1 (Reduction.nested all)
                    else
                        (snd (Interpolation.greedy team (training ()) tolerances[0])).Length
                [| Interpolation.ofGreedy found (min all fewer); Interpolation.ofGreedy found all |]
            else
                let pod = Pod(team, count, 0.3 * tolerances[1])
                Seq.iter pod.Add (training ())
                pod.Compress()
                let ranks = tolerances |> Array.map (fun t -> max 1 (pod.Rank(t / sqrt (float pod.Coordinates.Length))))
                [| (if nested then max 1 (Reduction.nested ranks[1]) else ranks[0]); ranks[1] |]
                |> Array.map (fun rank -> Interpolation.oversampled team count pod.Modes[.. rank - 1] (2 * rank + 4))
        let ones = Array.init group.Conductance.Length (fun k -> if k < count then 1.0f else 0.0f)
        let products = Dense.inner team (Array.append modes [| ones |]) both[1].Basis
        both
        |> Array.map (fun found ->
            let rows =
                (Matrix<float>.Build.Dense(products.Length, found.Basis.Length, (fun i j -> products[i][j]))
                 * found.Inverse)
                    .ToRowArrays()
            { Faces = found.Points |> Array.map (Array.get group.Faces)
              Spread = byRegion rows
              Weights = Array.last rows })

    /// The answering model's sampling, and the larger model's.
    member _.Choose() : Sampling[] =
        if reduction.HyperReduction = HyperReduction.Quadrature then
            byQuadrature ()
        else
            byInterpolation ()
