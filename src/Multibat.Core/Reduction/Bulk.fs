/// Projects conduction and diffusion, by empirical interpolation of the weights between nodes.
module internal Multibat.Core.Bulk

let coefficient (field: Field) (medium: Conduction) : Coefficient option =
    if Regions.isPotential field then
        Some medium.Conductivity
    else
        medium.Diffusivity

/// The weights of some edges, when each node's concentration is `concentration medium modes`.
let weights
    (chemistry: Chemistry)
    (field: Field)
    (edges: SampledEdge[])
    (concentration: Medium -> float[] -> float)
    : float[] =
    let resistance = Dense.vector edges.Length
    for medium in edges |> Seq.collect _.Media |> Seq.distinct do
        let law = (coefficient field chemistry.Media[int medium]).Value
        let ends = Grid.where (2 * edges.Length) (fun k -> edges[k / 2].Media[k % 2] = medium)
        let argument (k: int) : float =
            if law.Property.Constant.IsSome then
                0.0
            else
                concentration medium edges[ends[k] / 2].Modes[ends[k] % 2] / law.Unit
        Property.evaluate law.Property (0, ends.Length) argument (fun k value _ ->
            resistance[ends[k] / 2] <- resistance[ends[k] / 2] + 0.5 * chemistry.VoxelSize / (law.Factor * value))
    Dense.init edges.Length (fun edge -> 1.0 / resistance[edge])

/// A state of the training, as far as the weights depend on it: the materials, and by region the coefficients of
/// the concentration's modes.
type private Sample = { Chemistry: Chemistry; Coefficients: float[][] }

/// The region that holds a medium's concentration, among regions given as (field, body); -1 if there is none.
let storeOf (regions: (Field * Body)[]) (medium: Medium) : int =
    regions
    |> Array.tryFindIndex (fun (field, body) ->
        if Chemistry.isLiquid medium then
            field = Field.Salt
        else
            field = Field.ActiveConcentration && byte body = byte medium)
    |> Option.defaultValue -1

/// Up to 600 random edges of a region for each pair of media.
let private candidates (snapshots: Snapshots) (bases: float32[][][]) (region: int) : SampledEdge[] =
    let layout, index = snapshots.Layout, snapshots.Index
    let potential, slots = Regions.isPotential snapshots.Regions[region].Field, layout.Lattice.Slots
    let random = Streams.create region Streams.Purpose.Sampling 0
    let kept, seen = Array.init 256 (fun _ -> ResizeArray<int[]>()), Array.zeroCreate<int> 256
    let own = snapshots.Regions[region].Slots
    // Every node of a small region, and of a large one those at a change of medium and some of the others.
    let stride = 1 + own.Length / 4000
    let inline offer (node: int) (a: int) (b: int) : unit =
        let one, other = layout.Media[a], layout.Media[b]
        if
            (one <> other || node % stride = 0 || seen[17 * int one] < 600)
            && index.Owner(potential, a) = region
            && index.Owner(potential, b) = region
        then
            let pair = 16 * int (min one other) + int (max one other)
            seen[pair] <- seen[pair] + 1
            if kept[pair].Count < 600 then
                kept[pair].Add [| a; b |]
            elif random.Next seen[pair] < 600 then
                kept[pair].[random.Next 600] <- [| a; b |]
    Grid.forFaces layout.Lattice.Shape (fun a b _ -> offer a slots[a] slots[b])
    let modesAt (slot: int) : float[] =
        let store = index.Owner(false, slot)
        if store < 0 then
            [||]
        else
            Dense.init bases[store].Length (fun j -> float (bases.[store].[j].[index.Place(false, slot)]))
    [| for (ends: int[]) in Seq.concat kept ->
           { Media = ends |> Array.map (Array.get layout.Media)
             Modes = Array.map modesAt ends } |]

/// The fewest rows that span all to a relative tolerance, by Gram-Schmidt with pivoting, and an orthonormal basis.
let private span (rows: float[][]) (tolerance: float) : (int * float[]) list =
    let rest = rows |> Array.map (fun row -> Array.map ((*) (1.0 / sqrt (Dense.dot row row))) row)
    let rec extend (found: (int * float[]) list) : (int * float[]) list =
        let worst = Array.init rest.Length id |> Array.maxBy (fun k -> Dense.dot rest[k] rest[k])
        let distance = sqrt (Dense.dot rest[worst] rest[worst])
        if not (distance > tolerance) || found.Length = 48 then
            List.rev found
        else
            let direction = rest[worst] |> Array.map (fun value -> value / distance)
            rest |> Array.iter (fun row -> Dense.addScaled -(Dense.dot row direction) direction row)
            extend ((worst, direction) :: found)
    extend []

/// Vᵀ L V for the stencil of one sample.
let private term
    (team: Team)
    (snapshots: Snapshots)
    (bases: float32[][][])
    (region: int)
    (sample: Sample)
    (transport: Transport)
    : float[][] =
    let size, slots, basis = snapshots.Layout.Lattice.Size, snapshots.Regions[region].Slots, bases[region]
    if transport.Varies then
        let c = Pages.zeros<float> size
        for store, coefficients in Array.indexed sample.Coefficients do
            let nodes = snapshots.Regions[store].Slots
            let values = Dense.combine team (Simd.padded nodes.Length) coefficients bases[store]
            Loops.each team nodes.Length (fun k -> c[nodes[k]] <- float values[k])
        transport.Update(c, c) |> ignore
    let x, y, none = Pages.zeros<float32> size, Pages.zeros<float32> size, Pages.zeros<float32> size
    let images = Array.init (min 16 basis.Length) (fun _ -> Pages.zeros<float32> basis[0].Length)
    let image (k: int) (mode: float32[]) : float32[] =
        let target = images[k]
        Loops.each team slots.Length (fun i -> x[slots[i]] <- mode[i])
        Stencil.apply team transport.Stencil 0.0f none x y
        Loops.each team slots.Length (fun i -> target[i] <- y[slots[i]])
        target
    // Row i tests the flux of mode i with the later modes only: the earlier, smoother mode loses less to rounding,
    // and the constant's row and column stay exactly zero.
    let upper =
        [| for first in 0..16 .. basis.Length - 1 do
               yield! Dense.inner team (basis[first .. first + 15] |> Array.mapi image) basis[first..] |]
    Array.init basis.Length (fun i -> Dense.init basis.Length (fun j -> upper[min i j][max i j - min i j / 16 * 16]))

/// The operator of each region, valid for the training's states and for the `others` materials.
let project (team: Team) (snapshots: Snapshots) (bases: float32[][][]) (others: Chemistry[]) : BulkOperator[] =
    let layout, kinds = snapshots.Layout, snapshots.Regions |> Array.map (fun region -> region.Field, region.Body)
    let stores = kinds |> Array.filter (fst >> Regions.isPotential >> not) |> Array.length
    let coordinates = snapshots.Pods[.. stores - 1] |> Array.map _.Coordinates
    let count = snapshots.Chemistries.Count
    let sampleAt (chemistry: Chemistry) (k: int) : Sample =
        let coefficient (store: int) (j: int) : float =
            if j = 0 then snapshots.Offsets[store][k] else coordinates.[store].[k].[j - 1]
        { Chemistry = chemistry
          Coefficients = Array.init stores (fun store -> Dense.init bases[store].Length (coefficient store)) }
    let samples =
        [| for k in 0 .. 1 + count / 400 .. count - 1 -> sampleAt snapshots.Chemistries[k] k
           for k, chemistry in Array.indexed others -> sampleAt chemistry (k * count / others.Length) |]
    let transports: (bool * Chemistry * Transport) option ref = ref None

    let transportFor (field: Field) (chemistry: Chemistry) : Transport =
        match transports.Value with
        | Some(potential, known, transport) when
            potential = Regions.isPotential field && obj.ReferenceEquals(known, chemistry)
            ->
            transport
        | _ ->
            let initial = layout.Media |> Loops.map team (fun medium -> chemistry.Media[int medium].Initial)
            let transport =
                Transport(team, layout, chemistry.VoxelSize, Array.map (coefficient field) chemistry.Media, initial)
            transports.Value <- Some(Regions.isPotential field, chemistry, transport)
            transport

    let sampled =
        team.Map(
            kinds.Length,
            (fun region -> if bases[region].Length > 1 then candidates snapshots bases region else [||])
        )

    let ofRegion (region: int) (field: Field, _: Body) : BulkOperator =
        let edges = sampled[region]
        if edges.Length = 0 then
            { Terms = [||]; Edges = [||]; Inverse = [||] }
        else
            let stored =
                Array.init (int Medium.BinderPore + 1) (fun medium ->
                    storeOf kinds (LanguagePrimitives.EnumOfValue(byte medium)))
            let weigh (sample: Sample) : float[] =
                weights sample.Chemistry field edges (fun medium modes ->
                    Dense.dot modes sample.Coefficients[stored[int medium]])
            let media = edges |> Array.collect _.Media |> Array.distinct
            let laws (sample: Sample) : (float option * float)[] =
                media
                |> Array.map (fun medium ->
                    let law = (coefficient field sample.Chemistry.Media[int medium]).Value
                    law.Property.Constant, law.Factor)
            let varies = samples |> Array.exists (laws >> Array.exists (fst >> Option.isNone))
            let distinct = if varies then samples else Array.distinctBy laws samples
            let reference = weigh distinct[0]
            let ratios =
                team.Map(
                    distinct.Length,
                    fun k -> let found = weigh distinct[k] in Dense.init edges.Length (fun e -> found[e] / reference[e])
                )
            let chosen = span ratios (if varies then 1e-4 else 1e-6) |> Array.ofList
            let points =
                Interpolation.oversampled
                    edges.Length
                    (Array.map snd chosen)
                    ((if varies then 3 else 1) * chosen.Length)
            let inverse =
                Interpolation.inverse points.Length chosen.Length (fun p m -> ratios[fst chosen[m]][points[p]])
            { Terms =
                chosen
                |> Array.map (fun (k, _) ->
                    term team snapshots bases region distinct[k] (transportFor field distinct[k].Chemistry))
              Edges = points |> Array.map (Array.get edges)
              Inverse =
                Array.init chosen.Length (fun m ->
                    Dense.init points.Length (fun p -> inverse[m, p] / reference[points[p]])) }
    Array.mapi ofRegion kinds
