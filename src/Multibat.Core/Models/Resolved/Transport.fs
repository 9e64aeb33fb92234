namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// Conduction or diffusion through all nodes: a Laplacian whose weights are harmonic means of the nodes' coefficients.
/// `potential` is true for conduction. `side` is a voxel's side in metres.
[<Sealed>]
type internal Transport
    (
        workers: Workers,
        layout: Layout,
        side: float,
        potential: bool,
        coefficients: Coefficient option[],
        initial: float[]
    ) =
    /// The least valid coefficient, in S/m or m²/s. Below it, the resistance would leave the range of single precision.
    static let leastCoefficient = 1e-28

    /// The largest valid coefficient, for the same reason.
    static let mostCoefficient = 1e12

    let mesh, count = layout.Mesh, layout.Slots.Count
    let lengths =
        if potential then
            mesh.Metrics.ConductionLengths
        else
            mesh.Metrics.DiffusionLengths

    let stencilOn (lattice: Lattice) (seams: OffStencilEdges) : Stencil =
        let inline carrier (slot: int) : byte =
            let medium = layout.Media[slot]
            if coefficients[int medium].IsNone then 0uy
            // No lithium diffuses from one material into another.
            elif medium >= Medium.Further && not potential then byte medium
            else Mesh.carrier medium
        let joined = Stencil.connect workers (lattice, seams) (lattice.Slots |> Loops.map workers carrier)
        Loops.each workers lengths.Length (fun place ->
            if lengths[place] = 0.0f then
                joined.Weights[place] <- 0.0f)
        joined

    let laplacian: ILaplacian =
        match if potential then mesh.Conduction else mesh.Diffusion with
        | OnLattice(lattice, seams) -> StencilLaplacian(workers, stencilOn lattice seams, mesh.Grid, lengths)
        | Sparse graph -> SparseLaplacian(workers, graph, mesh.Grid, lengths)

    let presentOf (laws: Coefficient option[]) : (int[] * Coefficient)[] =
        [| for nodes, coefficient in Array.zip layout.Nodes laws do
               if nodes.Length > 0 && coefficient.IsSome then
                   nodes, coefficient.Value |]

    let varyingOf (laws: Coefficient option[]) : (int[] * Coefficient)[] =
        presentOf laws |> Array.filter (fun (_, coefficient) -> coefficient.Property.Constant.IsNone)

    let mutable varying = varyingOf coefficients
    let slope = Pages.zerosBy<float32> workers (if varying.Length > 0 then count else 0)

    let variesInSolid = varying |> Array.exists (fun (nodes, _) -> not (Chemistry.isLiquid layout.Media[nodes[0]]))

    /// The slots before this one hold all nodes whose coefficient varies, and their neighbours.
    let varyingEnd = if variesInSolid then count else layout.Slots.Liquids

    /// The laws at a new temperature, until `Update` has applied them to the weights.
    let mutable pending: Coefficient option[] option = None

    /// Sets half a voxel's resistance, h / (2 k), and its derivative by c. Tells whether every k is positive.
    let findResistances (resistance: float32[]) (media: (int[] * Coefficient)[]) (c: float[]) : bool =
        let piece (nodes: int[], coefficient: Coefficient) (first: int) (last: int) : bool =
            let scale, perUnit = 0.5 * side / coefficient.Factor, 1.0 / coefficient.Unit
            let evaluator, floor, zero =
                Evaluator.Current, Vector<float>(coefficient.Floor * perUnit), Vector<float>.Zero
            let input, values, slopes = evaluator.Input, evaluator.Values, evaluator.Slopes
            let mutable valid = true
            for start in first .. Evaluator.Block .. last - 1 do
                let count = min Evaluator.Block (last - start)
                // The last vector is filled up with the last node.
                for k in 0 .. padded count - 1 do
                    put
                        input
                        k
                        (System.Math.Max(at c (at nodes (start + min k (count - 1))), coefficient.Floor) * perUnit)
                coefficient.Property.Run(evaluator, padded count)
                for k in 0 .. Vector<float>.Count .. count - 1 do
                    let value = load values k
                    let inverse = Vector<float>.One / value
                    let change =
                        Vector.ConditionalSelect(Vector.LessThanOrEqual(load input k, floor), zero, load slopes k)
                    valid <-
                        valid
                        && Vector.GreaterThanAll(value, Vector<float> leastCoefficient)
                        && Vector.LessThanAll(value, Vector<float> mostCoefficient)
                    store values k (inverse * scale)
                    store slopes k (inverse * inverse * change * (-scale * perUnit))
                for k in 0 .. count - 1 do
                    put resistance (at nodes (start + k)) (float32 (at values k))
                for k in 0 .. (if slope.Length > 0 then count - 1 else -1) do
                    put slope (at nodes (start + k)) (float32 (at slopes k))
            valid
        let uniform (nodes: int[], coefficient: Coefficient) (value: float) : bool =
            let own = float32 (0.5 * side / coefficient.Factor / value)
            Loops.each workers nodes.Length (fun k -> put resistance (at nodes k) own)
            value > leastCoefficient && value < mostCoefficient
        media
        |> Array.forall (fun medium ->
            match (snd medium).Property.Constant with
            | Some value -> uniform medium value
            | None -> workers.MapRanges((fst medium).Length, SiteBlock.Size, piece medium) |> Array.forall id)

    let mutable resistance: float32[] = [||]

    /// Sets the weights from the resistances of some media, whose slots lie before `below`. False if a coefficient is
    /// not positive.
    let updateWeights (media: (int[] * Coefficient)[]) (c: float[]) (below: int) : bool =
        if resistance.Length = 0 then
            resistance <- Pages.zerosBy workers count
        let valid = findResistances resistance media c
        if valid then
            laplacian.SetResistances(resistance, below)
        valid

    do
        resistance <- Pages.zerosBy workers count
        findResistances resistance (presentOf coefficients) initial |> ignore
        laplacian.SetResistances(resistance, count)
        if varying.Length = 0 then
            resistance <- [||]

    member _.Laplacian: ILaplacian = laplacian

    /// Whether a coefficient depends on the concentration.
    member _.Varies: bool = varying.Length > 0

    /// Whether one does so in a solid.
    member _.VariesInSolid: bool = variesInSolid

    /// Takes the laws of another temperature at the next `Update`.
    member _.SetLaws(laws: Coefficient option[]) : unit =
        varying <- varyingOf laws
        pending <- Some laws

    /// Takes the coefficients at c, and linearises at the field u that is transported. False if a coefficient is not
    /// positive.
    member this.Update(c: float[], u: float[]) : bool =
        let valid =
            match pending with
            | Some laws -> updateWeights (presentOf laws) c count
            | None -> not this.Varies || updateWeights varying c varyingEnd
        if valid then
            pending <- None
            if this.Varies then
                laplacian.Linearise(u, slope, varyingEnd)
        valid

    /// The change of an edge's weight with the concentrations, as a share of that weight.
    member this.RelativeChange(a: int, b: int, place: int, dc: float32[]) : float32 =
        if this.Varies then
            -laplacian.Weights[place]
            * (if lengths.Length > 0 then lengths[place] else 1.0f)
            * (slope[a] * dc[a] + slope[b] * dc[b])
        else
            0.0f
