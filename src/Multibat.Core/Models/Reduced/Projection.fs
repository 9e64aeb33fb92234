namespace Multibat.Core

type private Duty =
    | Sampled of Sampling * point: int
    | Exact
    | Watched

/// Builds the primary model and the enriched one of the estimate from compressed snapshots. `cut` scales the
/// tolerances of the primary model's bases.
[<Sealed>]
type internal Projection(team: Team, snapshots: Snapshots, reduction: Reduction, others: Chemistry[], cut: float) =
    let layout, regions, index = snapshots.Layout, snapshots.Regions, snapshots.Index
    let mesh, sites, chemistry = layout.Mesh, layout.Sites, snapshots.Chemistries[0]
    let nested = reduction.Estimator = Estimator.Nested

    let bases =
        regions
        |> Array.mapi (fun k region ->
            let ones =
                Loops.init team (Simd.padded region.Slots.Length) (fun i ->
                    if i < region.Slots.Length then 1.0f else 0.0f)
            let pod = snapshots.Pods[k]
            Array.append [| ones |] pod.Modes[.. pod.Rank(snapshots.Refinement * snapshots.Tolerance k) - 1])

    let large = bases |> Array.map _.Length

    let small =
        large
        |> Array.mapi (fun k size ->
            1
            + (if nested then
                   Reduction.nested (size - 1)
               else
                   snapshots.Pods[k].Rank(cut * snapshots.Tolerance k)))

    let transports = MatrixDeim.project team snapshots bases others

    /// Vᵀ V over a region's volume, and for a potential of the electrolyte also the salt's modes there, after its own.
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
                Loops.init team mode.Length (fun i ->
                    if i < region.Weights.Length then
                        mode[i] * sqrt (region.Weights[i] * float32 scale)
                    else
                        0.0f)
            Dense.gram team (Array.append bases[k] more |> (if region.Weights.Length > 0 then Array.map weigh else id)))

    /// Σ weight · v vᵀ over some nodes of a region.
    let weighted (region: int) (nodes: (int * float)[]) : float[][] =
        let potential = Sources.isPotential regions[region].Field
        let own = nodes |> Array.filter (fun (slot, _) -> index.Owner(potential, slot) = region)
        let values =
            bases[region]
            |> Array.map (Dense.restrict (own |> Array.map (fun (slot, _) -> index.Place(potential, slot))))
        let weights = Dense.init own.Length (fun k -> snd own[k])
        Dense.inner team (values |> Array.map (Array.map2 (fun w v -> float32 w * v) weights)) values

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
                    (layout.Outlet
                     |> Array.mapi (fun column slot -> slot, mesh.Columns[column] / (mesh.TerminalDepth * h)))
            else
                weighted k (layout.Pins |> Array.map (fun slot -> slot, 1.0 / h)))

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
            team.Map(large[region], onFaces)

    /// For each model, the sampling of each group.
    let sample () : Sampling[][] =
        snapshots.Groups
        |> Array.map (fun group ->
            let traces =
                regions
                |> Array.mapi (fun k region ->
                    { Modes = trace k group.Faces
                      Primary = small[k]
                      Connected = region.Connected })
            Sampler(team, snapshots, reduction, cut, group, traces).Choose())
        |> Array.transpose

    /// Faces of a plated voxel act as one if their electrolyte joins around an edge, as they then see nearly the same.
    let joinPlated () : int[][] =
        let isPlated (face: int) : bool =
            sites.Area[face] > 0.0 && sites.All[face].Surface = Surface.Plated
        let inline cellOf (slot: int) : int =
            mesh.CellOf(layout.Lattice.VoxelOf slot)
        let joined (a: int) (b: int) : bool =
            let one, other = sites.Liquid[a], sites.Liquid[b]
            let corner = cellOf one + cellOf other - cellOf sites.Solid[a]
            layout.Connected[one]
            && layout.Media[one] = layout.Media[other]
            && uint32 corner < uint32 layout.Grid.Count
            && layout.Media[one] = mesh.Media[mesh.LiquidSheet + corner]
            && layout.Connected[other]
        let add (groups: int[][]) (face: int) : int[][] =
            let near, far = groups |> Array.partition (Array.exists (joined face))
            Array.append far [| Array.append (Array.concat near) [| face |] |]
        Grid.where sites.Count isPlated
        |> Array.groupBy (Array.get sites.Solid)
        |> Array.collect (snd >> Array.fold add [||])

    let samplings, platedFaces = team.Both(sample, joinPlated)

    /// The sites that a model keeps, and for each the faces that it joins and what it is there for.
    let keep (sampled: Sampling[]) : Sites * (int[] * Duty)[] =
        let listed =
            [| for group in sampled do
                   for k, face in Array.indexed group.Faces -> [| face |], Sampled(group, k)
               for members in platedFaces -> members, Exact
               for face in snapshots.Watched do
                   if sites.All[face].Surface <> Surface.Plated then
                       yield [| face |], Watched |]
            |> Array.distinctBy (fst >> Array.head)
        let nodeOf (slot: int) : int = layout.Lattice.VoxelOf slot
        let describe (members: int[], duty: Duty) : SitePlace =
            // A face that is only watched carries nothing, but must still move with its body.
            let weight =
                match duty with
                | Sampled(group, k) -> group.Weights[k]
                | Exact -> 1.0
                | Watched -> 1e-30
            let own = sites.All[members[0]]
            { own with
                Solid = nodeOf own.Solid
                Liquid = nodeOf own.Liquid
                Area = members |> Array.sumBy (Array.get sites.Area)
                CurrentWeight = own.CurrentWeight * weight }
        let kept = Sites(Array.map describe listed)
        kept, kept.Sources |> Array.map (fun source -> if source < 0 then [||], Watched else listed[source])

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

    let blockOf (kept: Sites, placed: (int[] * Duty)[]) (k: int) (size: int) : Block =
        let region, gather = regions[k], gatherOf (kept, Array.map fst placed) k size
        let spread (j: int) (place: int) : float32 =
            match snd placed[place] with
            | Sampled(group, point) when group.Spread[k].Length > 0 -> float32 (group.Spread.[k].[j].[point])
            | Exact -> gather[j][place]
            | _ -> 0.0f
        let leading (matrix: float[][]) : float[][] =
            Array.init size (fun i -> Dense.init size (fun j -> matrix[i][j]))
        let inlet =
            weighted k (layout.Inlet |> Array.mapi (fun column slot -> slot, mesh.Columns[column] / layout.Area))
        { Field = region.Field
          Body = region.Body
          Medium = region.Medium
          Connected = region.Connected
          Nodes = region.Slots.Length
          Transport = { transports[k] with Terms = Array.map leading transports[k].Terms }
          Diagonal = leading diagonals[k]
          Inlet = Dense.init size (fun j -> if j = 0 then System.Math.Round(inlet[0][0]) else inlet[0][j])
          Gather = gather
          Spread = Array.init size (fun j -> Array.init kept.Count (spread j)) }

    let operators (sizes: int[]) (sampled: Sampling[]) : Operators =
        let kept, placed = keep sampled
        { Blocks = Array.mapi (blockOf (kept, placed)) sizes; Sites = kept }

    let primary, enriched =
        team.Both((fun () -> operators small samplings[0]), (fun () -> operators large samplings[1]))

    /// By region, the enriched model's modes. The primary model has the first of them.
    member _.Bases: float32[][][] = bases

    member _.Grams: float[][][] = grams
    member _.Primary: Operators = primary
    member _.Enriched: Operators = enriched
