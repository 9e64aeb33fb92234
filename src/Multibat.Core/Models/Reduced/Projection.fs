namespace Multibat.Core

/// Why a reduced model keeps a site.
type private SiteRole =
    /// It is a point of the hyper-reduction of a group of faces.
    | Sampled of group: int * point: int
    /// It stands for all the faces of some plated nodes, of this volume.
    | Exact of volume: float
    /// It often held an extreme in training, and is evaluated only for that.
    | Watched

/// Builds the primary model, and the enriched one of the error estimate, by Galerkin projection on the POD bases of the
/// snapshots. `cut` scales the primary model's tolerances. `adaptive` tells whether the runs take adaptive steps. Where
/// a model is given by a number, 0 is the primary one and 1 the enriched one.
[<Sealed>]
type internal Projection
    (workers: Workers, snapshots: Snapshots, reduction: Reduction, others: Chemistry[], cut: float, adaptive: bool) =
    /// Matrix DEIM may err by this multiple of the enriched model's tolerance in volts.
    static let transportTolerance = 10.0

    /// A watched face carries no current, but its weight must not be zero, so that it moves with its body.
    static let watchedWeight = 1e-30

    let layout, regions, index = snapshots.Layout, snapshots.Regions, snapshots.Index
    let mesh, sites, chemistry = layout.Mesh, layout.Sites, snapshots.Chemistries[0]
    let nested = reduction.Estimator = Estimator.Nested

    let bases =
        regions
        |> Array.mapi (fun k region ->
            let ones =
                Loops.init workers (Simd.padded region.Slots.Length) (fun i ->
                    if i < region.Slots.Length then 1.0f else 0.0f)
            let pod = snapshots.Pods[k]
            Array.append [| ones |] pod.Modes[.. pod.Rank(snapshots.EnrichedCut cut * snapshots.Tolerance k) - 1])

    let enrichedSizes = bases |> Array.map _.Length

    let primarySizes =
        enrichedSizes
        |> Array.mapi (fun k size ->
            1
            + (if nested then
                   Reduction.nested (size - 1)
               else
                   snapshots.Pods[k].Rank(cut * snapshots.Tolerance k)))

    let transports =
        MatrixDeim.project
            workers
            snapshots
            (bases, transportTolerance * snapshots.EnrichedCut cut * snapshots.Volts)
            others

    /// By region: the Gram matrix Vᵀ V over its volume. For a potential of the electrolyte, V also holds the salt's
    /// modes there, after its own.
    let grams =
        regions
        |> Array.mapi (fun k region ->
            let salt = regions |> Array.findIndex (fun other -> other.Field = Field.Salt)
            let places () : int[] =
                region.Slots |> Array.map (fun slot -> index.Place(false, slot))
            let more =
                if region.Field <> Field.LiquidPotential then [||]
                elif region.Slots.Length = regions[salt].Slots.Length then bases[salt]
                else Array.map (Dense.restrict (places ())) bases[salt]
            let scale = layout.VolumeOf region.Slots / float region.Slots.Length
            let weigh (mode: float32[]) : float32[] =
                Loops.init workers mode.Length (fun i ->
                    if i < region.Weights.Length then
                        mode[i] * sqrt (region.Weights[i] * float32 scale)
                    else
                        0.0f)
            Dense.gram
                workers
                (Array.append bases[k] more |> (if region.Weights.Length > 0 then Array.map weigh else id)))

    /// Σ weight · v vᵀ over some nodes of a region.
    let weighted (region: int) (nodes: (int * float)[]) : float[][] =
        let potential = Sources.isPotential regions[region].Field
        let own = nodes |> Array.filter (fun (slot, _) -> index.Owner(potential, slot) = region)
        let values =
            bases[region]
            |> Array.map (Dense.restrict (own |> Array.map (fun (slot, _) -> index.Place(potential, slot))))
        let weights = Dense.init own.Length (fun k -> snd own[k])
        Dense.inner workers (values |> Array.map (Array.map2 (fun w v -> float32 w * v) weights)) values

    let diagonals =
        regions
        |> Array.mapi (fun k region ->
            let h = chemistry.VoxelSize
            if not (Sources.isPotential region.Field) then
                let porous =
                    region.Slots |> Array.filter (fun slot -> chemistry.Media[int layout.Media[slot]].Volume < 1.0)
                weighted
                    k
                    (porous
                     |> Array.map (fun slot ->
                         slot, (chemistry.Media[int layout.Media[slot]].Volume - 1.0) * mesh.VolumeOf slot))
                |> Array.map2 (Array.map2 (+)) grams[k]
            elif region.Connected then
                weighted
                    k
                    (layout.CounterTerminalNodes
                     |> Array.mapi (fun column slot -> slot, mesh.Columns[column] / (mesh.TerminalDepth * h)))
            else
                weighted k (layout.GroundedNodes |> Array.map (fun slot -> slot, 1.0 / h)))

    /// A region's modes on some faces, with the sign that they have in φ_solid − ψ; none if it touches no face.
    let trace (region: int) (members: int[]) : float32[][] =
        let field = regions[region].Field
        let potential = Sources.isPotential field
        let nodes, sign = Sources.nodes sites field, float32 (Sources.sign field)
        let places =
            members
            |> Array.map (fun face ->
                if index.Owner(potential, nodes[face]) = region then
                    index.Place(potential, nodes[face])
                else
                    -1)
        if places |> Array.forall (fun place -> place < 0) then
            [||]
        else
            let onFaces (j: int) : float32[] =
                let mode, values = bases[region][j], Pages.zeros<float32>(Simd.padded members.Length)
                for k in 0 .. places.Length - 1 do
                    if places[k] >= 0 then
                        values[k] <- sign * mode[places[k]]
                values
            workers.Map(enrichedSizes[region], onFaces)

    /// For each model, the sampling of each group.
    let sample () : Sampling[][] =
        snapshots.Groups
        |> Array.map (fun group ->
            let traces =
                regions
                |> Array.mapi (fun k region ->
                    { Modes = trace k group.Faces
                      Primary = primarySizes[k]
                      Connected = region.Connected })
            Sampler(workers, snapshots, reduction, cut, group, traces).Choose())
        |> Array.transpose

    let samplings, platedGroups =
        workers.Both(sample, (fun () -> PlatedGroups.choose snapshots (reduction.Tolerance, cut) adaptive))

    /// The sites that a model keeps. For each it also gives the faces that the site stands for, and its role.
    let keep (model: int) : Sites * (int[] * SiteRole)[] =
        let listed =
            [| for index, group in Array.indexed samplings[model] do
                   for k, face in Array.indexed group.Faces -> [| face |], Sampled(index, k)
               for group in platedGroups[model] do
                   for alike in group |> Array.map _.Sites |> Array.transpose ->
                       Array.concat alike, Exact(group |> Array.sumBy _.Volume)
               for face in snapshots.Watched do
                   if sites.All[face].Surface <> Surface.Plated then
                       yield [| face |], Watched |]
            |> Array.distinctBy (fst >> Array.head)
        let describe (members: int[], role: SiteRole) : SitePlace =
            let own = sites.All[members[0]]
            let weight, volume =
                match role with
                | Sampled(group, k) -> samplings.[model].[group].Weights[k], own.Volume
                | Exact volume -> 1.0, float32 volume
                | Watched -> watchedWeight, own.Volume
            { own with
                Solid = layout.Slots.NodeAt own.Solid
                Liquid = layout.Slots.NodeAt own.Liquid
                Area = members |> Array.sumBy (Array.get sites.Area)
                CurrentWeight = own.CurrentWeight * weight
                Volume = volume }
        let kept = Sites(Array.map describe listed)
        kept, kept.Sources |> Array.map (fun source -> if source < 0 then [||], Watched else listed[source])

    let keptSites = workers.Map(2, keep)

    /// A region's first modes on the kept sites: their means over each one's faces.
    let gatherOf (kept: Sites, joined: int[][]) (region: int) (size: int) : float32[][] =
        let all, starts = Array.concat joined, joined |> Array.scan (fun start members -> start + members.Length) 0
        let mean (values: float32[]) : float32[] =
            Array.init kept.Count (fun place ->
                let mutable sum = 0.0
                for entry in starts[place] .. starts[place + 1] - 1 do
                    sum <- sum + sites.Area[all[entry]] / kept.Area[place] * float values[entry]
                float32 sum)
        match trace region all with
        | [||] -> Array.init size (fun _ -> Array.zeroCreate kept.Count)
        | modes -> Array.map mean modes[.. size - 1]

    let blockOf (model: int) (k: int) (size: int) : Block =
        let (kept, placed), sampled = keptSites[model], samplings[model]
        let region, gather = regions[k], gatherOf (kept, Array.map fst placed) k size
        let spread (j: int) (place: int) : float32 =
            match snd placed[place] with
            | Sampled(group, point) when sampled[group].Spread[k].Length > 0 ->
                float32 (sampled[group].Spread.[k].[j].[point])
            | Exact _ -> gather[j][place]
            | _ -> 0.0f
        let leading (matrix: float[][]) : float[][] =
            Array.init size (fun i -> Dense.init size (fun j -> matrix[i][j]))
        let atTerminal =
            weighted
                k
                (layout.TerminalNodes |> Array.mapi (fun column slot -> slot, mesh.Columns[column] / layout.Area))
        { Field = region.Field
          Body = region.Body
          Medium = region.Medium
          Connected = region.Connected
          Nodes = region.Slots.Length
          Transport = { transports[k] with Terms = Array.map leading transports[k].Terms }
          Diagonal = leading diagonals[k]
          TerminalMeans =
            Dense.init size (fun j -> if j = 0 then System.Math.Round(atTerminal[0][0]) else atTerminal[0][j])
          Gather = gather
          Spread = Array.init size (fun j -> Array.init kept.Count (spread j)) }

    let operators (model: int) (sizes: int[]) : Operators =
        let nodes (group: PlatedGroups.Deposit[]) : int[] =
            group |> Array.map (fun own -> layout.Slots.NodeAt own.Slot)
        { Blocks = Array.mapi (blockOf model) sizes
          Sites = fst keptSites[model]
          Members =
            Map
                [ for own in Array.map nodes platedGroups[model] do
                      if own.Length > 1 then
                          own[0], own ] }

    let primary, enriched = workers.Both((fun () -> operators 0 primarySizes), (fun () -> operators 1 enrichedSizes))

    /// What the primary model needs for profiles.
    member _.Layers() : LayerProbes =
        let (kept, placed), sums =
            keptSites[0], Array.map2 (LayerSums.ofGroup workers snapshots) snapshots.Groups samplings[0]
        let shares = Array.init layout.Grid.Z (fun _ -> Array.zeroCreate<float32> kept.Count)
        for site, (faces, role) in Array.indexed placed do
            match role with
            | Sampled(group, point) -> sums[group] |> Array.iteri (fun z row -> shares[z][site] <- float32 row[point])
            | Exact _ ->
                for face in faces do
                    let row = shares[snapshots.Layers[face]]
                    row[site] <- row[site] + float32 (sites.Area[face] / kept.Area[site])
            | Watched -> ()
        { Shares = shares
          Lowest =
            snapshots.WatchedInLayers
            |> Array.collect (fun face -> [| sites.Solid[face]; sites.Liquid[face] |])
            |> Array.map layout.Slots.NodeAt }

    /// By region, the enriched model's modes. The primary model has the first of them.
    member _.Bases: float32[][][] = bases

    member _.Grams: float[][][] = grams
    member _.Primary: Operators = primary
    member _.Enriched: Operators = enriched
