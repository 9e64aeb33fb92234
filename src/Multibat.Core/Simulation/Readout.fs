/// Reads results off a state of the full model.
module internal Multibat.Core.Readout

open System

let locate (layout: Layout) (slot: int) : Voxel =
    Voxels.at layout.Grid (layout.VoxelOf slot)

/// Calls `visit segment face amount` for each store of plated lithium, with its first face.
let inline forStores
    (faces: Faces)
    (amounts: float[])
    ([<InlineIfLambda>] visit: Segment -> int -> float -> unit)
    : unit =
    for segment in faces.Segments do
        for store in 0 .. segment.Stores.Length - 2 do
            visit segment segment.Stores[store] amounts[segment.FirstStore + store]

let snapshot (team: Team) (layout: Layout) (chemistry: Chemistry) (time: float) (state: State) : Snapshot =
    let field () : float[] = Pages.filled layout.Grid.Count nan
    let active, salt, plated, solid, liquid = field (), field (), field (), field (), field ()
    let c, p, slots = state.Stored[0], state.Potentials, layout.Lattice.Slots
    Loops.each team layout.Grid.Count (fun voxel ->
        let own, wet = slots[voxel], slots[layout.LiquidSheet + voxel]
        if not (Chemistry.isLiquid layout.Media[own]) && layout.Media[own] <> Medium.Nothing then
            solid[voxel] <- p[own]
        if layout.Phases[voxel] = Phase.Active then
            active[voxel] <- c[own]
        if layout.Phases[voxel] = Phase.Plated then
            plated[voxel] <- 1.0 / float chemistry.Lithium.MolarVolume
        if Chemistry.isLiquid layout.Media[wet] then
            salt[voxel] <- c[wet]
            liquid[voxel] <- p[wet] + chemistry.Beta * log (max 1e-12 (c[wet] / chemistry.Salt)))
    forStores layout.Faces state.Amounts (fun segment face amount ->
        let voxel = layout.VoxelOf layout.Faces.Solid[face]
        plated[voxel] <-
            if segment.Reaction = Reaction.Film && plated[voxel] > 0.0 then
                plated[voxel] + amount
            else
                amount)
    { Time = time * 1.0<s>
      Shape = layout.Grid
      VoxelSize = chemistry.VoxelSize * 1.0<m>
      Phases = ReadOnlyMemory layout.Phases
      ActiveConcentration = ReadOnlyMemory active
      ElectrolyteConcentration = ReadOnlyMemory salt
      PlatedConcentration = ReadOnlyMemory plated
      SolidPotential = ReadOnlyMemory solid
      ElectrolytePotential = ReadOnlyMemory liquid }

/// The profile of a state whose reactions are evaluated.
let profile
    (team: Team)
    (layout: Layout)
    (chemistry: Chemistry)
    (reactions: Reactions)
    (time: float)
    (state: State)
    : Profile =
    let faces, plane, h = layout.Faces, layout.Plane, chemistry.VoxelSize
    let c, p, slots = state.Stored[0], state.Potentials, layout.Lattice.Slots
    let currents, plated = Array.zeroCreate<float> layout.Grid.Z, Array.zeroCreate<float> layout.Grid.Z
    let lowest = Array.create layout.Grid.Z nan
    let metal = 1.0 / float chemistry.Lithium.MolarVolume
    let films = Collections.Generic.SortedDictionary<int, struct (float * float)>()
    for segment in faces.Segments do
        for face in segment.First .. segment.Last - 1 do
            let z = layout.VoxelOf faces.Solid[face] / plane
            currents[z] <- currents[z] + reactions.Current[face] / float plane
            if segment.Reaction <> Reaction.Foil then
                lowest[z] <- Double.MinNumber(lowest[z], reactions.Rates.Overpotential[face])
    forStores faces state.Amounts (fun segment face amount ->
        let voxel = layout.VoxelOf faces.Solid[face]
        // Plated voxels are counted as full with their slice, so that buried ones are too.
        plated[voxel / plane] <-
            plated[voxel / plane] + (if segment.Reaction = Reaction.Film then amount else amount - metal)
        if segment.Reaction = Reaction.Film && amount > 0.0 then
            let struct (sum, area) = Collections.Generic.CollectionExtensions.GetValueOrDefault(films, voxel)
            films[voxel] <- struct (sum + amount, area + faces.Area[face]))

    let slice (z: int) : Slice =
        let inline mean (sheet: int) (test: Medium -> bool) (value: int -> float) : float =
            let mutable sum = 0.0
            let mutable count = 0.0
            for node in sheet + z * plane .. sheet + (z + 1) * plane - 1 do
                let medium = layout.Media[slots[node]]
                if medium <> Medium.Nothing && test medium then
                    let weight = if Chemistry.isLiquid medium then chemistry.Media[int medium].Volume else 1.0
                    sum <- sum + weight * value slots[node]
                    count <- count + weight
            sum / count
        let full =
            layout.Phases[z * plane .. (z + 1) * plane - 1]
            |> Array.sumBy (fun phase -> if phase = Phase.Plated then metal else 0.0)
        { ActiveConcentration = mean 0 (fun medium -> medium <= Medium.Counter) (fun slot -> c[slot]) * 1.0<mol / m^3>
          ElectrolyteConcentration = mean layout.LiquidSheet Chemistry.isLiquid (fun slot -> c[slot]) * 1.0<mol / m^3>
          SolidPotential = mean 0 (fun medium -> medium < Medium.Pore) (fun slot -> p[slot]) * 1.0<V>
          ElectrolytePotential =
            mean layout.LiquidSheet Chemistry.isLiquid (fun slot ->
                p[slot] + chemistry.Beta * log (c[slot] / chemistry.Salt))
            * 1.0<V>
          ReactionCurrent = currents[z] * 1.0<A / m^2>
          MinPlatingOverpotential = lowest[z] * 1.0<V>
          PlatedLithium = max 0.0 (full + plated[z]) * h * h * h * 1.0<mol> }
    { Time = time * 1.0<s>
      Slices = team.Map(layout.Grid.Z, slice) |> List.ofArray
      Deposit =
        [ for KeyValue(voxel, struct (sum, area)) in films ->
              locate layout slots[voxel], sum / area / metal * h * 1.0<m> ] }

/// Splits the first collector's potential. On each side φ_solid = ψ + β ln(c / c₀) + U + η holds face by face, and so
/// for the means over the connected surface; the two sides' difference leaves only the solids' ohmic drop.
let parts
    (team: Team)
    (chemistry: Chemistry)
    (reactions: Reactions)
    (p: float[])
    (means: float[])
    (potential: float, polarity: float)
    : VoltageParts =
    let faces, rates = reactions.Faces, reactions.Rates
    let onSide (side: int) : float[] =
        let carries (segment: Segment) : bool =
            segment.Side = side
            && Array.IndexOf(faces.Crossing, 1.0, segment.First, segment.End - segment.First) >= 0
        let segment = faces.Segments |> Array.find carries
        let inline sum (value: int -> float) : float =
            Loops.sum team (segment.Last - segment.First) (fun k ->
                let face = segment.First + k
                faces.Crossing[face] * faces.Area[face] * value face)
        let area = sum (fun _ -> 1.0)
        let intercalates = segment.Reaction = Reaction.Intercalation
        let bulk =
            if intercalates then
                chemistry.Actives[side].Ocv.At(means[side] / float chemistry.Actives[side].MaxConcentration)
            else
                0.0
        let surface = if intercalates then sum (fun face -> rates.Ocv[face]) / area else 0.0
        let delta = sum (fun face -> rates.Overpotential[face]) / area
        let step = sum (fun face -> p[faces.Solid[face]] - p[faces.Liquid[face]]) / area
        [| bulk
           surface - bulk
           delta - surface
           step - delta
           sum (fun face -> p[faces.Liquid[face]]) / area |]
    let split = Array.map2 (fun working counter -> polarity * (working - counter) * 1.0<V>) (onSide 0) (onSide 1)
    { OpenCircuit = split[0]
      SolidDiffusion = split[1]
      Reaction = split[2]
      ElectrolyteConcentration = split[3]
      ElectrolyteOhmic = split[4]
      SolidOhmic = polarity * potential * 1.0<V> - Array.sum split }
