/// Projects conduction and diffusion by matrix DEIM (Negri, Manzoni and Amsallem 2015). The stencil L is linear in its
/// edges' weights w, so w ≈ Σ_m θ_m w_m gives Vᵀ L V ≈ Σ_m θ_m Vᵀ L_m V, and θ follows from a few sampled edges.
module internal Multibat.Core.MatrixDeim

/// The number of candidate edges for each pair of media.
let private edgesPerPair = 600

/// In a region with more nodes than this, candidates are drawn from only about this many.
let private wholeRegion = 4000

/// A node of more than this many cells' volume is taken to belong to a porous electrode.
let private porousVolume = 4.0

/// The most states of the training whose weights are compared.
let private mostSamples = 400

/// The most terms of the expansion.
let private mostTerms = 48

/// The stencil is applied to this many modes before their inner products are taken.
let private modesPerBatch = 16

/// The relative error of varying weights that is allowed for each volt of tolerance. It acts as that share of a
/// potential drop of at most a few tenths of a volt.
let private errorPerVolt = 30.0

/// Weights that vary with the concentration are never fitted to a smaller relative error.
let private leastVaryingError = 1e-4

/// The relative error of weights that do not depend on the concentration.
let private constantError = 1e-6

/// The oversampling of Q-DEIM where the weights vary. Otherwise one edge is sampled for each term.
let private edgesPerTerm = 3

/// The relative error allowed in the weights, and the number of sampled edges for each term.
let private accuracy (varies: bool) (volts: float) : float * int =
    if varies then
        max leastVaryingError (errorPerVolt * volts), edgesPerTerm
    else
        constantError, 1

let coefficient (field: Field) (medium: Conduction) : Coefficient option =
    if Sources.isPotential field then
        Some medium.Conductivity
    else
        medium.Diffusivity

/// The ends of sampled edges that lie in one medium. For each end it holds the edge, and the concentration's modes
/// there.
type Ends = { Medium: Medium; Edges: int[]; Modes: float[][] }

let endsOf (edges: SampledEdge[]) : Ends[] =
    Array.init (2 * edges.Length) id
    |> Array.groupBy (fun k -> edges[k / 2].Media[k % 2])
    |> Array.map (fun (medium, ends) ->
        { Medium = medium
          Edges = ends |> Array.map (fun k -> k / 2)
          Modes = ends |> Array.map (fun k -> edges[k / 2].Modes[k % 2]) })

/// The weights of `count` sampled edges, given the modal coefficients of each medium's concentration.
let weights
    (chemistry: Chemistry)
    (field: Field)
    (count: int, ends: Ends[])
    (coefficients: Medium -> float[])
    : float[] =
    let resistance = Dense.vector count
    for own in ends do
        let law, arguments = (coefficient field chemistry.Media[int own.Medium]).Value, Dense.vector own.Edges.Length
        if law.Property.Constant.IsNone then
            let known = coefficients own.Medium
            Dense.addProducts own.Modes known (0, min known.Length own.Modes[0].Length) arguments 0
        let half, perUnit = 0.5 * chemistry.VoxelSize / law.Factor, 1.0 / law.Unit
        Property.evaluate law.Property (0, own.Edges.Length) (fun k -> arguments[k] * perUnit) (fun k value _ ->
            resistance[own.Edges[k]] <- resistance[own.Edges[k]] + half / value)
    for edge in 0 .. count - 1 do
        resistance[edge] <- 1.0 / resistance[edge]
    resistance

/// A state of the training, as far as the weights depend on it: the materials, and by region the coefficients of
/// the concentration's modes.
type private Sample = { Chemistry: Chemistry; Coefficients: float[][] }

/// The region that holds a medium's concentration, among those of some media; -1 if there is none.
let private concentrationRegion (regions: Medium[]) (medium: Medium) : int =
    if medium = Medium.Nothing then
        -1
    else
        System.Array.IndexOf(regions, (if Chemistry.isLiquid medium then Medium.Pore else medium))

/// `concentrationRegion` for each medium of a cell.
let owners (chemistry: Chemistry) (regions: Medium[]) : int[] =
    Array.init chemistry.Media.Length (byte >> LanguagePrimitives.EnumOfValue >> concentrationRegion regions)

/// Calls `visit` once for each edge, with a number to subsample by and the edge's two slots.
let inline private forEdges
    (slots: int[])
    (connections: Connections)
    ([<InlineIfLambda>] visit: int -> int -> int -> unit)
    : unit =
    match connections with
    | OnLattice(lattice, seams) ->
        Grid.forFaces lattice.Shape (fun a b _ -> visit a slots[a] slots[b])
        seams.Edges.From |> Array.iteri (fun edge a -> visit edge a seams.Edges.To[edge])
    | Sparse { Rows = rows } ->
        for a in 0 .. rows.Count - 1 do
            SlicedRows.forRow rows a (fun entry ->
                if rows.Columns[entry] > a then
                    visit a a rows.Columns[entry])

/// Random edges of a region for each pair of media, by reservoir sampling.
let private candidates (snapshots: Snapshots) (bases: float32[][][]) (region: int) : SampledEdge[] =
    let layout, index = snapshots.Layout, snapshots.Index
    let potential, slots = Sources.isPotential snapshots.Regions[region].Field, layout.Slots.OfNode
    let random = Streams.create region Streams.Purpose.Sampling 0
    let media = snapshots.Chemistries[0].Media.Length
    let kept, seen = Array.init (media * media) (fun _ -> ResizeArray<int[]>()), Array.zeroCreate<int>(media * media)
    let own = snapshots.Regions[region].Slots
    // Every node of a small region, and of a large one those at a change of medium and some of the others.
    let stride = 1 + own.Length / wholeRegion
    // A porous electrode's few nodes are many cells large, and each of their edges carries the whole current. So all of
    // those edges are kept, and repeated until they weigh as much as another pair of media.
    let porous, large = ResizeArray<int[]>(), porousVolume * (layout.Area / float layout.Mesh.Plane) ** 1.5
    let inline offer (node: int) (a: int) (b: int) : unit =
        let one, other = layout.Media[a], layout.Media[b]
        if layout.Mesh.VolumeOf a > large && layout.Mesh.VolumeOf b > large then
            if index.Owner(potential, a) = region && index.Owner(potential, b) = region then
                porous.Add [| a; b |]
        elif
            (one <> other || node % stride = 0 || seen[(media + 1) * int one] < edgesPerPair)
            && index.Owner(potential, a) = region
            && index.Owner(potential, b) = region
        then
            let pair = media * int (min one other) + int (max one other)
            seen[pair] <- seen[pair] + 1
            if kept[pair].Count < edgesPerPair then
                kept[pair].Add [| a; b |]
            elif random.Next seen[pair] < edgesPerPair then
                kept[pair].[random.Next edgesPerPair] <- [| a; b |]
    forEdges slots (if potential then layout.Mesh.Conduction else layout.Mesh.Diffusion) offer
    let modesAt (slot: int) : float[] =
        let owner = index.Owner(false, slot)
        if owner < 0 then
            [||]
        else
            Dense.init bases[owner].Length (fun j -> float (bases.[owner].[j].[index.Place(false, slot)]))
    let repeated = Seq.replicate (max 1 (edgesPerPair / max 1 porous.Count)) porous
    [| for (ends: int[]) in Seq.concat (Seq.append kept repeated) ->
           { Media = ends |> Array.map (Array.get layout.Media)
             Modes = Array.map modesAt ends } |]

/// The fewest rows that span all to a relative tolerance, by Gram-Schmidt with pivoting, and an orthonormal basis.
let private span (rows: float[][]) (tolerance: float) : (int * float[]) list =
    let rest = rows |> Array.map (fun row -> Array.map ((*) (1.0 / sqrt (Dense.dot row row))) row)
    let rec extend (found: (int * float[]) list) : (int * float[]) list =
        let worst = Array.init rest.Length id |> Array.maxBy (fun k -> Dense.dot rest[k] rest[k])
        let distance = sqrt (Dense.dot rest[worst] rest[worst])
        if not (distance > tolerance) || found.Length = mostTerms then
            List.rev found
        else
            let direction = rest[worst] |> Array.map (fun value -> value / distance)
            rest |> Array.iter (fun row -> Dense.addScaled -(Dense.dot row direction) direction row)
            extend ((worst, direction) :: found)
    extend []

/// Vᵀ L V for the stencil of one sample.
let private term
    (workers: Workers)
    (snapshots: Snapshots)
    (bases: float32[][][])
    (region: int)
    (sample: Sample)
    (transport: Transport)
    : float[][] =
    let size, slots, basis = snapshots.Layout.Slots.Count, snapshots.Regions[region].Slots, bases[region]
    if transport.Varies then
        let c = Pages.zeros<float> size
        for owner, coefficients in Array.indexed sample.Coefficients do
            let nodes = snapshots.Regions[owner].Slots
            let values = Dense.combine workers (Simd.padded nodes.Length) coefficients bases[owner]
            Loops.each workers nodes.Length (fun k -> c[nodes[k]] <- float values[k])
        transport.Update(c, c) |> ignore
    let x, y, none = Pages.zeros<float32> size, Pages.zeros<float32> size, Pages.zeros<float32> size
    let images = Array.init (min modesPerBatch basis.Length) (fun _ -> Pages.zeros<float32> basis[0].Length)
    let image (k: int) (mode: float32[]) : float32[] =
        let target = images[k]
        Loops.each workers slots.Length (fun i -> x[slots[i]] <- mode[i])
        transport.Laplacian.Apply(0.0f, none, x, [||], y)
        Loops.each workers slots.Length (fun i -> target[i] <- y[slots[i]])
        target
    // Row i tests the flux of mode i with the later modes only: the earlier, smoother mode loses less to rounding,
    // and the constant's row and column stay exactly zero.
    let upper =
        [| for first in 0..modesPerBatch .. basis.Length - 1 do
               let batch = basis[first .. first + modesPerBatch - 1]
               yield! Dense.inner workers (Array.mapi image batch) basis[first..] |]
    Array.init basis.Length (fun i ->
        Dense.init basis.Length (fun j -> upper[min i j][max i j - min i j / modesPerBatch * modesPerBatch]))

/// Some of the training's states, and some of them with the `others` materials.
let private samplesOf (snapshots: Snapshots) (bases: float32[][][]) (others: Chemistry[]) : Sample[] =
    let concentrations = snapshots.Regions |> Array.filter (_.Field >> Sources.isPotential >> not) |> Array.length
    let coordinates, count =
        snapshots.Pods[.. concentrations - 1] |> Array.map _.Coordinates, snapshots.Chemistries.Count
    let sampleAt (chemistry: Chemistry) (k: int) : Sample =
        let coefficient (owner: int) (j: int) : float =
            if j = 0 then snapshots.Offsets[owner][k] else coordinates.[owner].[k].[j - 1]
        { Chemistry = chemistry
          Coefficients = Array.init concentrations (fun owner -> Dense.init bases[owner].Length (coefficient owner)) }
    [| for k in 0 .. 1 + count / mostSamples .. count - 1 -> sampleAt snapshots.Chemistries[k] k
       for k, chemistry in Array.indexed others -> sampleAt chemistry (k * count / others.Length) |]

/// Gives the stencil of a field for some materials. It caches the last one, as stencils are large and the same one is
/// often asked for several times in a row.
let private stencils (workers: Workers) (layout: Layout) : Field -> Chemistry -> Transport =
    let last: (bool * Chemistry * Transport) option ref = ref None
    fun field chemistry ->
        match last.Value with
        | Some(potential, known, transport) when
            potential = Sources.isPotential field && obj.ReferenceEquals(known, chemistry)
            ->
            transport
        | _ ->
            let initial = layout.Media |> Loops.map workers (fun medium -> chemistry.Media[int medium].Initial)
            let transport =
                Transport(
                    workers,
                    layout,
                    chemistry.VoxelSize,
                    Sources.isPotential field,
                    Array.map (coefficient field) chemistry.Media,
                    initial
                )
            last.Value <- Some(Sources.isPotential field, chemistry, transport)
            transport

/// The samples whose weights differ on some edges, and whether a coefficient there varies with the concentration.
let private distinctOn (field: Field) (edges: SampledEdge[]) (samples: Sample[]) : Sample[] * bool =
    let media = edges |> Array.collect _.Media |> Array.distinct
    let laws (sample: Sample) : (float option * float)[] =
        [| for medium in media do
               let law = (coefficient field sample.Chemistry.Media[int medium]).Value
               law.Property.Constant, law.Factor |]
    let varies = samples |> Array.exists (laws >> Array.exists (fst >> Option.isNone))
    (if varies then samples else Array.distinctBy laws samples), varies

/// The operator of each region, valid for the training's states and for the `others` materials, to a tolerance in
/// volts.
let project
    (workers: Workers)
    (snapshots: Snapshots)
    (bases: float32[][][], volts: float)
    (others: Chemistry[])
    : TransportOperator[] =
    let kinds = snapshots.Regions |> Array.map _.Field
    let samples, stencilFor = samplesOf snapshots bases others, stencils workers snapshots.Layout
    let owners = snapshots.Regions |> Array.map _.Medium |> owners snapshots.Chemistries[0]
    let ofRegion (region: int) (edges: SampledEdge[]) : TransportOperator =
        let field, ends = kinds[region], endsOf edges
        let weigh (sample: Sample) : float[] =
            weights sample.Chemistry field (edges.Length, ends) (fun medium -> sample.Coefficients[owners[int medium]])
        let distinct, varies = distinctOn field edges samples
        let (tolerance, oversampling), reference = accuracy varies volts, weigh distinct[0]
        let relative (found: float[]) : float[] =
            Dense.init edges.Length (fun e -> found[e] / reference[e])
        let ratios = workers.Map(distinct.Length, (fun k -> relative (weigh distinct[k])))
        let chosen, directions = span ratios tolerance |> Array.ofList |> Array.unzip
        let points = Interpolation.oversampled edges.Length directions (oversampling * chosen.Length)
        let inverse = Interpolation.inverse points.Length chosen.Length (fun p m -> ratios[chosen[m]][points[p]])
        let termOf (sample: Sample) : float[][] =
            term workers snapshots bases region sample (stencilFor field sample.Chemistry)
        let row (m: int) : float[] =
            Dense.init points.Length (fun p -> inverse[m, p] / reference[points[p]])
        { Terms = Array.map (Array.get distinct >> termOf) chosen
          Edges = points |> Array.map (Array.get edges)
          Inverse = Array.init chosen.Length row }
    workers.Map(
        kinds.Length,
        (fun region -> if bases[region].Length > 1 then candidates snapshots bases region else [||])
    )
    |> Array.mapi (fun region edges ->
        if edges.Length = 0 then
            { Terms = [||]; Edges = [||]; Inverse = [||] }
        else
            ofRegion region edges)
