/// Reads results off a state of the full model.
module internal Multibat.Core.Readout

open System

/// A snapshot from the four fields by node, in the order of Field. Each voxel shows the values of its nodes. `nodeOf`
/// gives the node that a site's solid is.
let snapshot
    (team: Team, chemistry: Chemistry, surface: Interface)
    (cell: Cell, mesh: Mesh, nodeOf: int -> int)
    (time: float, fields: float[][], states: float[])
    : Snapshot =
    let salt, liquid, phases = fields[int Field.Salt], fields[int Field.LiquidPotential], Mesh.stack cell
    let metal, nodes = 1.0 / float chemistry.Lithium.MolarVolume, mesh.NodesAt()
    let solids, liquids = nodes[0], nodes[1]
    let plated = Pages.filled mesh.Media.Length nan
    Loops.each team salt.Length (fun node ->
        if not (Double.IsNaN salt[node]) then
            liquid[node] <- Chemistry.liquidPotential chemistry liquid[node] salt[node])
    SiteStates.forDeposits surface states (fun isFilm site amount ->
        let node, density = nodeOf surface.Sites.Solid[site], amount / float surface.Sites.All[site].Volume
        plated[node] <- if isFilm && plated[node] > 0.0 then plated[node] + density else density)
    let byVoxel (nodes: int[]) (values: float[]) : float[] =
        nodes |> Loops.map team (fun node -> if node < 0 then nan else values[node])
    let deposits = byVoxel solids plated
    Loops.each team phases.Length (fun voxel ->
        if phases[voxel] = Phase.Plated && Double.IsNaN deposits[voxel] then
            deposits[voxel] <- metal)
    { Time = time * 1.0<s>
      Shape = Cell.shape cell
      VoxelSize = chemistry.VoxelSize * 1.0<m>
      Phases = ReadOnlyMemory phases
      ActiveConcentration = ReadOnlyMemory(byVoxel solids fields[int Field.ActiveConcentration])
      ElectrolyteConcentration = ReadOnlyMemory(byVoxel liquids salt)
      PlatedConcentration = ReadOnlyMemory deposits
      SolidPotential = ReadOnlyMemory(byVoxel solids fields[int Field.SolidPotential])
      ElectrolytePotential = ReadOnlyMemory(byVoxel liquids liquid) }

/// The four fields by node, NaN where one does not exist.
let fields (team: Team) (layout: Layout) (state: State) : float[][] =
    let c, p, slots, media = state.Differential[0], state.Potentials, layout.Lattice.Slots, layout.Mesh.Media
    let found = Array.init 4 (fun _ -> Pages.filled slots.Length nan)
    Loops.each team slots.Length (fun node ->
        if Chemistry.isLiquid media[node] then
            found[int Field.Salt][node] <- c[slots[node]]
            found[int Field.LiquidPotential][node] <- p[slots[node]]
        elif media[node] <> Medium.Nothing then
            found[int Field.SolidPotential][node] <- p[slots[node]]
            if Chemistry.isActive media[node] then
                found[int Field.ActiveConcentration][node] <- c[slots[node]])
    found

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
                let own = chemistry.Materials[patch.Material]
                let x = means[patch.Material] / float own.Material.MaxConcentration
                let share (loop: Hysteresis) : float =
                    loop.Gap.At x * sum (Array.get values.Branches.Value.Share) / area
                Barrier.potential own.Material.Ocv x + (own.Hysteresis |> Option.fold (fun _ -> share) 0.0)
            else
                0.0
        let surface = if intercalates then sum (fun face -> values.Ocv[face]) / area else 0.0
        let film =
            if intercalates && values.FilmDrop.IsValueCreated then
                sum (Array.get values.FilmDrop.Value)
            else
                0.0
        let delta = (sum (fun face -> values.Overpotential[face]) + film) / area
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
