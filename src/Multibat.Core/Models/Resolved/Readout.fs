/// Reads results off a state of the full model.
module internal Multibat.Core.Readout

open System

let private locate (layout: Layout) (slot: int) : Voxel =
    Voxels.at layout.Grid (layout.VoxelOf slot)

/// A snapshot from the four fields by voxel, in the order of Field. It turns ψ into φ in place. `voxelOf` gives the
/// voxel of a site's solid node.
let snapshot
    (team: Team, chemistry: Chemistry, surface: Interface)
    (grid: Shape, phases: Phase[], voxelOf: int -> int)
    (time: float, fields: float[][], states: float[])
    : Snapshot =
    let salt, liquid = fields[int Field.Salt], fields[int Field.LiquidPotential]
    let metal = 1.0 / float chemistry.Lithium.MolarVolume
    let plated = phases |> Loops.map team (fun phase -> if phase = Phase.Plated then metal else nan)
    Loops.each team grid.Count (fun voxel ->
        if not (Double.IsNaN salt[voxel]) then
            liquid[voxel] <- Chemistry.liquidPotential chemistry liquid[voxel] salt[voxel])
    SiteStates.forDeposits surface states (fun isFilm site amount ->
        let voxel = voxelOf surface.Sites.Solid[site]
        plated[voxel] <- if isFilm && plated[voxel] > 0.0 then plated[voxel] + amount else amount)
    { Time = time * 1.0<s>
      Shape = grid
      VoxelSize = chemistry.VoxelSize * 1.0<m>
      Phases = ReadOnlyMemory phases
      ActiveConcentration = ReadOnlyMemory fields[int Field.ActiveConcentration]
      ElectrolyteConcentration = ReadOnlyMemory salt
      PlatedConcentration = ReadOnlyMemory plated
      SolidPotential = ReadOnlyMemory fields[int Field.SolidPotential]
      ElectrolytePotential = ReadOnlyMemory liquid }

/// The four fields by voxel, NaN where one does not exist.
let fields (team: Team) (layout: Layout) (state: State) : float[][] =
    let found = Array.init 4 (fun _ -> Pages.filled layout.Grid.Count nan)
    let c, p, slots = state.Differential[0], state.Potentials, layout.Lattice.Slots
    Loops.each team layout.Grid.Count (fun voxel ->
        let own, wet = slots[voxel], slots[layout.LiquidSheet + voxel]
        if not (Chemistry.isLiquid layout.Media[own]) && layout.Media[own] <> Medium.Nothing then
            found[int Field.SolidPotential][voxel] <- p[own]
        if layout.Phases[voxel] = Phase.Active then
            found[int Field.ActiveConcentration][voxel] <- c[own]
        if Chemistry.isLiquid layout.Media[wet] then
            found[int Field.Salt][voxel] <- c[wet]
            found[int Field.LiquidPotential][voxel] <- p[wet])
    found

/// The profile of a state whose reactions are evaluated.
let profile
    (team: Team)
    (layout: Layout)
    (chemistry: Chemistry)
    (surface: Interface)
    (time: float)
    (state: State)
    : Profile =
    let sites, plane, h = layout.Sites, layout.Plane, chemistry.VoxelSize
    let c, p, slots = state.Differential[0], state.Potentials, layout.Lattice.Slots
    let currents, plated = Array.zeroCreate<float> layout.Grid.Z, Array.zeroCreate<float> layout.Grid.Z
    let lowest = Array.create layout.Grid.Z nan
    let metal = 1.0 / float chemistry.Lithium.MolarVolume
    let films = Collections.Generic.SortedDictionary<int, struct (float * float)>()
    for patch in sites.Patches do
        for face in patch.First .. patch.Last - 1 do
            let z = layout.VoxelOf sites.Solid[face] / plane
            currents[z] <- currents[z] + surface.Total.Current[face] / float plane
            if patch.Surface <> Surface.Foil then
                lowest[z] <- Double.MinNumber(lowest[z], surface.Values.Overpotential[face])
    SiteStates.forDeposits surface state.SiteStates (fun isFilm face amount ->
        let voxel = layout.VoxelOf sites.Solid[face]
        // Plated voxels are counted as full with their slice, so that buried ones are too.
        plated[voxel / plane] <- plated[voxel / plane] + (if isFilm then amount else amount - metal)
        if isFilm && amount > 0.0 then
            let struct (sum, area) = Collections.Generic.CollectionExtensions.GetValueOrDefault(films, voxel)
            films[voxel] <- struct (sum + amount, area + sites.Area[face]))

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
          SolidPotential = mean 0 (fun medium -> not (Chemistry.isLiquid medium)) (fun slot -> p[slot]) * 1.0<V>
          ElectrolytePotential =
            mean layout.LiquidSheet Chemistry.isLiquid (fun slot -> Chemistry.liquidPotential chemistry p[slot] c[slot])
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
    (surface: Interface)
    (p: float[])
    (means: float[])
    (potential: float, polarity: float)
    : VoltageParts =
    let sites, values = surface.Sites, surface.Values
    let onSide (side: int) : float[] =
        let carries (patch: Patch) : bool =
            patch.Side = side
            && Array.IndexOf(sites.CurrentWeight, 1.0, patch.First, patch.End - patch.First) >= 0
        let patch = sites.Patches |> Array.find carries
        let inline sum (value: int -> float) : float =
            Loops.sum team (patch.Last - patch.First) (fun k ->
                let face = patch.First + k
                sites.CurrentWeight[face] * sites.Area[face] * value face)
        let area = sum (fun _ -> 1.0)
        let intercalates = patch.Surface = Surface.Active
        let bulk =
            if intercalates then
                chemistry.Actives[side].Ocv.At(means[side] / float chemistry.Actives[side].MaxConcentration)
            else
                0.0
        let surface = if intercalates then sum (fun face -> values.Ocv[face]) / area else 0.0
        let delta = sum (fun face -> values.Overpotential[face]) / area
        let step = sum (fun face -> p[sites.Solid[face]] - p[sites.Liquid[face]]) / area
        [| bulk
           surface - bulk
           delta - surface
           step - delta
           sum (fun face -> p[sites.Liquid[face]]) / area |]
    let split = Array.map2 (fun working counter -> polarity * (working - counter) * 1.0<V>) (onSide 0) (onSide 1)
    { OpenCircuit = split[0]
      SolidDiffusion = split[1]
      Reaction = split[2]
      ElectrolyteConcentration = split[3]
      ElectrolyteOhmic = split[4]
      SolidOhmic = polarity * potential * 1.0<V> - Array.sum split }
