namespace Multibat.Core

open System.Collections.Generic

/// Faces with one reaction between the same two regions. They are sampled together.
type internal FaceGroup =
    {
        Faces: int[]
        Currents: IncrementalPod
        /// ∂i/∂Δ on each face at the first snapshot.
        Conductance: float32[]
        /// The mean conductance, which turns a tolerance in volts into one on the currents.
        Scale: float
        /// Room for one snapshot of the currents.
        Buffer: float32[]
        /// The places among the faces that the primary model's last quadrature took, and the enriched model's.
        Points: int[][]
    }

/// Collects the training runs' snapshots, and compresses them by POD as they arrive. A cut is a factor of at most 1 on
/// the tolerances to which bases are truncated. It keeps enough modes for any cut down to `leastCut`.
[<Sealed>]
type internal Snapshots(workers: Workers, layout: Layout, chemistry: Chemistry, reduction: Reduction, leastCut: float) =
    /// The plated voxels' fills are stored again at the latest when they have changed by this root mean square.
    static let fillStep = 0.03f

    /// Near the start they are stored more often, but not before they have changed by this share of `fillStep`.
    static let firstFillShare = 0.1f

    /// The number of faces that are watched for the whole cell's extremes.
    static let watchedFaces = 64

    /// The number of faces in each layer that are watched for its least plating overpotential.
    static let watchedInLayer = 6

    /// The bases of the potentials are truncated at this many volts for each unit of the relative tolerance in φ.
    static let voltsPerTolerance = 1e-3

    /// An active material's basis is truncated at this share of the tolerance in c, times its maximum concentration.
    static let concentrationShare = 0.03

    /// The enriched model is built to at most this share of the tolerances.
    static let largestEnrichedCut = 0.1

    /// Its cut is also finer than the primary model's by at least this factor.
    static let leastEnrichment = 3.0

    /// After a snapshot that did not extend any basis, up to this many states are skipped.
    static let mostSkipped = 3

    /// A state is skipped only within this many volts of the last snapshot.
    static let skipVoltage = 2e-3

    /// Its current must also be within this share of the last snapshot's.
    static let skipCurrentShare = 0.02

    let regions = Regions.find layout chemistry
    let index = RegionIndex(layout, regions)
    let sites = layout.Sites

    /// The error of a potential, in volts, to which the primary model's bases are cut.
    let volts = voltsPerTolerance * reduction.PotentialTolerance

    let tolerance (region: Region) : float =
        match region.Field with
        | Field.ActiveConcentration ->
            concentrationShare * reduction.Tolerance * chemistry.Media[int region.Medium].Ceiling
        | Field.Salt -> volts * chemistry.InitialSaltConcentration / chemistry.ThermalVoltage
        | _ -> volts

    let enrichedCut (cut: float) : float =
        min largestEnrichedCut (cut / leastEnrichment)
    let refinement = enrichedCut leastCut
    let pods =
        regions
        |> Array.map (fun region -> IncrementalPod(workers, region.Slots.Length, refinement * tolerance region))
    let offsets = regions |> Array.map (fun _ -> ResizeArray<float>())
    let chemistries = ResizeArray<Chemistry>()
    let buffers = regions |> Array.map (fun region -> Pages.zeros<float32>(Simd.padded region.Slots.Length))
    let watched, lowestInLayer = Dictionary<int, int>(), Dictionary<int, int>()
    let fills = ResizeArray<float32[]>()
    let layers = sites.Solid |> Loops.map workers layout.LayerOf
    let mutable taken = 0.0, 0.0
    let mutable idle = 0
    let mutable groups: FaceGroup[] = [||]

    let groupOf (members: int[]) (conductance: float32[]) (scale: float) : FaceGroup =
        { Faces = members
          Currents = IncrementalPod(workers, members.Length, refinement * volts * scale)
          Conductance = conductance
          Scale = scale
          Buffer = Pages.zeros (Simd.padded members.Length)
          Points = [| [||]; [||] |] }

    let findGroups (surface: Interface) : FaceGroup[] =
        Grid.where sites.Count (fun face -> sites.Area[face] > 0.0 && sites.All[face].Surface <> Surface.Plated)
        |> Array.groupBy (fun face ->
            let site = sites.All[face]
            struct (site.Surface,
                    site.Side,
                    site.Material,
                    index.Owner(true, site.Solid),
                    index.Owner(true, site.Liquid)))
        |> Array.map (fun (_, members) ->
            members
            |> Array.averageBy (fun face -> surface.Total.Conductance[face])
            |> groupOf members (Dense.restrict members (Array.map float32 surface.Total.Conductance)))

    /// Counts the faces that hold an extreme, so that the reduced model can watch them.
    let watch (surface: Interface) : unit =
        let values, carries = surface.Values, sites.CurrentWeight
        let lowest () : struct (float * int) list =
            [ for patch in sites.Patches do
                  if patch.Surface = Surface.Active && patch.Side = chemistry.NegativeSide then
                      Observe.least values.Overpotential patch.First patch.Last (fun _ -> true) ]
        let driest, plating =
            workers.Both(
                (fun () -> Observe.least values.Liquid 0 sites.Count (fun face -> carries[face] <> 0.0)),
                lowest
            )
        for struct (_, face) in driest :: plating do
            watched[face] <- watched.GetValueOrDefault face + 1

    /// Counts the faces that hold the least plating overpotential of their layer.
    let watchLayers (overpotential: float[]) : unit =
        let best, least = Array.create layout.Grid.Z -1, Array.create layout.Grid.Z infinity
        for patch in sites.Patches |> Array.filter (fun patch -> patch.Surface <> Surface.Foil) do
            for face in patch.First .. patch.Last - 1 do
                if overpotential[face] < least[layers[face]] then
                    least[layers[face]] <- overpotential[face]
                    best[layers[face]] <- face
        for face in best |> Array.filter (fun face -> face >= 0) do
            lowestInLayer[face] <- lowestInLayer.GetValueOrDefault face + 1

    /// Keeps the plated voxels' fills once they have changed by as much again as since the start, or by `fillStep`.
    let keepFills (surface: Interface) (states: float[]) : unit =
        let found, metal = ResizeArray<float32>(), float chemistry.Lithium.MolarVolume
        for kernel in surface.Kernels |> Array.filter (fun kernel -> kernel.Patch.Surface = Surface.Plated) do
            for k, site in Array.indexed kernel.Deposits do
                found.Add(float32 (states[kernel.FirstState + k] * metal) / sites.All[site].Volume)
        let now, full = found.ToArray(), Array.create found.Count 1.0f
        let last = if fills.Count > 0 then fills[fills.Count - 1] else full
        let change (a: float32[]) (b: float32[]) : float32 =
            sqrt (Array.fold2 (fun sum x y -> sum + (x - y) * (x - y)) 0.0f a b / float32 a.Length)
        if change now last > System.Math.Clamp(change last full, firstFillShare * fillStep, fillStep) then
            fills.Add now

    /// Splits a field on region k into its constant part and the rest, and adds the rest to the region's POD.
    let addField (k: int) (values: float[]) : unit =
        let region = regions[k]
        let slots, anchor, weights, buffer = region.Sources, region.Anchor, region.Weights, buffers[k]
        // A value near the constant part is subtracted first, so that single precision holds only the differences and
        // one pass over the grid is enough.
        let near = values[anchor[0]]
        let sum =
            Loops.sum workers slots.Length (fun i ->
                let difference = values[slots[i]] - near
                buffer[i] <- float32 difference
                if weights.Length > 0 then float weights[i] * difference else difference)
        let offset =
            if anchor.Length = slots.Length then
                sum / float slots.Length
            else
                Loops.sum workers anchor.Length (fun i -> values[anchor[i]] - near) / float anchor.Length
        let subtract (first: int) (last: int) : unit =
            let shift = System.Numerics.Vector<float32>(float32 offset)
            Simd.over32 first last (fun i -> Simd.store32 buffer i (Simd.load32 buffer i - shift))
        workers.Ranges(buffer.Length, Loops.Grain, subtract)
        System.Array.Clear(buffer, slots.Length, buffer.Length - slots.Length)
        offsets[k].Add(near + offset)
        pods[k].Add buffer

    /// Adds the currents on a group's faces to its POD.
    let addCurrents (group: FaceGroup) (current: float[]) : unit =
        let members, buffer = group.Faces, group.Buffer
        Loops.each workers members.Length (fun i -> buffer[i] <- float32 current[members[i]])
        group.Currents.Add buffer

    let mostOften (counts: Dictionary<int, int>) : int[] =
        counts |> Seq.sortBy (fun entry -> -entry.Value, entry.Key) |> Seq.map _.Key |> Seq.toArray

    member _.Layout: Layout = layout
    member _.Regions: Region[] = regions
    member _.Index: RegionIndex = index

    /// By region: the POD of the field less its constant part.
    member _.Pods: IncrementalPod[] = pods

    /// By region and snapshot: the constant part.
    member _.Offsets: ResizeArray<float>[] = offsets

    /// By snapshot.
    member _.Chemistries: ResizeArray<Chemistry> = chemistries

    member _.Groups: FaceGroup[] = groups
    member _.Volts: float = volts

    /// The share of its tolerances to which the enriched model is cut, given the primary model's.
    member _.EnrichedCut(cut: float) : float = enrichedCut cut

    /// The error to which a region's basis is cut for the primary model.
    member _.Tolerance(region: int) : float = tolerance regions[region]

    /// The faces that most often held the least plating overpotential or the least salt.
    member _.Watched: int[] = Array.truncate watchedFaces (mostOften watched)

    /// Those that most often held the least plating overpotential of their layer.
    member _.WatchedInLayers: int[] =
        mostOften lowestInLayer
        |> Array.groupBy (Array.get layers)
        |> Array.collect (snd >> Array.truncate watchedInLayer)

    /// By site, the layer of its solid.
    member _.Layers: int[] = layers

    /// By some of the snapshots and by plated node: the share of its lithium that is left.
    member _.Fills: float32[][] = fills.ToArray()

    /// Adds a state as a snapshot. Its potentials are used only if `whole`.
    member _.Add(current: Chemistry, surface: Interface, state: State, whole: bool) : unit =
        if groups.Length = 0 then
            groups <- findGroups surface
        chemistries.Add current
        watch surface
        if whole then
            watchLayers surface.Values.Overpotential
            keepFills surface state.SiteStates
        for k, region in Array.indexed regions do
            if not (Sources.isPotential region.Field) then
                addField k state.Differential[0]
            elif whole then
                addField k state.Potentials
        for group in groups do
            addCurrents group surface.Total.Current
            if surface.BypassesSolid && group.Faces[0] < sites.ActiveEnd then
                addCurrents group surface.FromSolid.Current

    /// Adds an accepted state of a training run, unless it is near a snapshot that brought nothing new.
    member this.Offer(current: Chemistry, surface: Interface, state: State) : unit =
        let potential, carried = state.Potentials[layout.Slots.OfNode[0]], surface.CurrentDensity
        let size () : int = pods |> Array.sumBy _.Joined
        let isNear =
            abs (potential - fst taken) < skipVoltage
            && abs (carried - snd taken) <= skipCurrentShare * abs carried
        if idle > 0 && isNear then
            idle <- idle - 1
        else
            let before = size ()
            this.Add(current, surface, state, true)
            taken <- potential, carried
            idle <- if size () = before then mostSkipped else 0

    member _.Compress() : unit =
        for pod in Array.append pods (groups |> Array.map _.Currents) do
            pod.Compress()

    /// Stores all but the chemistries. The archive shares its arrays.
    member _.Save(archive: Archive) : unit =
        pods |> Array.iteri (fun k pod -> pod.Save(archive, $"region{k}"))
        groups |> Array.iteri (fun k group -> group.Currents.Save(archive, $"group{k}"))
        archive.PutEach("offsets", offsets |> Array.map _.ToArray())
        archive.PutEach("group_faces", groups |> Array.map _.Faces)
        archive.PutEach("group_conductances", groups |> Array.map _.Conductance)
        archive.Put("group_scales", groups |> Array.map _.Scale)
        archive.PutEach("watched", [ Seq.toArray watched.Keys; Seq.toArray watched.Values ])
        archive.Put(
            "watched_in_layers",
            [| for KeyValue(face, count) in lowestInLayer do
                   yield! [ face; count ] |]
        )
        archive.PutEach("fills", fills)
        groups
        |> Array.iteri (fun k group ->
            group.Points |> Array.iteri (fun model own -> archive.Put($"group{k}/points{model}", own)))
        archive.Put("taken", [| fst taken; snd taken; float idle |])

    /// Restores saved snapshots into these, which must be new. Raises FormatException for another cell's.
    member _.Load(archive: Archive, bySnapshot: Chemistry seq) : unit =
        pods |> Array.iteri (fun k pod -> pod.Load(archive, $"region{k}"))
        groups <-
            Array.map3
                groupOf
                (archive.GetEach "group_faces")
                (archive.GetEach "group_conductances")
                (archive.Get "group_scales")
        groups |> Array.iteri (fun k group -> group.Currents.Load(archive, $"group{k}"))
        archive.GetEach<float> "offsets" |> Array.iteri (fun k values -> offsets[k].AddRange values)
        chemistries.AddRange bySnapshot
        let counted, last = archive.GetEach<int> "watched", archive.Get<float> "taken"
        Array.iter2 (fun face count -> watched[face] <- count) counted[0] counted[1]
        for pair in archive.Find<int> "watched_in_layers" |> Array.chunkBySize 2 do
            lowestInLayer[pair[0]] <- pair[1]
        if archive.Arrays.ContainsKey "fills.count" then
            fills.AddRange(archive.GetEach "fills")
        for (k, group), model in Array.allPairs (Array.indexed groups) [| 0; 1 |] do
            group.Points[model] <- archive.Find $"group{k}/points{model}"
        taken <- last[0], last[1]
        idle <- int last[2]
