/// Reads the profile through the cell off a state of the full model.
module internal Multibat.Core.Profiles

open System

/// What the sites show, by layer of cells: their current, their least plating overpotential, and the lithium on them
/// beyond that of full plated voxels.
let private ofSites
    (layout: Layout)
    (surface: Interface, states: float[])
    (metal: float)
    : float[] * float[] * float[] =
    let sites, layers = layout.Sites, layout.Grid.Z
    let currents, lowest, plated =
        Array.zeroCreate<float> layers, Array.create layers nan, Array.zeroCreate<float> layers
    let layerOf (site: int) : int = layout.LayerOf sites.Solid[site]
    for patch in sites.Patches do
        for site in patch.First .. patch.Last - 1 do
            let z = layerOf site
            currents[z] <- currents[z] + surface.Total.Current[site] / surface.Area
            if patch.Surface <> Surface.Foil then
                lowest[z] <- Double.MinNumber(lowest[z], surface.Values.Overpotential[site])
    SiteStates.forDeposits surface states (fun isFilm site amount ->
        let z = layerOf site
        plated[z] <- plated[z] + (if isFilm then amount else amount - metal * float sites.All[site].Volume))
    currents, lowest, plated

/// The layers of cells as slices of voxels.
let bySlice (mesh: Mesh) (layers: Slice[]) : Slice list =
    // A layer that is thinner than a voxel adds its sums to the slice that follows.
    let slices (first: int, last: int) : Slice list =
        let count = mesh.Slices[last + 1] - mesh.Slices[first]
        List.replicate
            count
            { layers[last] with
                ReactionCurrent = (layers[first..last] |> Array.sumBy _.ReactionCurrent) / float count
                MinPlatingOverpotential =
                    layers[first..last]
                    |> Array.fold (fun least own -> Double.MinNumber(least, float own.MinPlatingOverpotential)) nan
                    |> (*) 1.0<V>
                PlatedLithium = (layers[first..last] |> Array.sumBy _.PlatedLithium) / float count }
    let shown = Grid.where layers.Length (fun z -> mesh.Slices[z + 1] > mesh.Slices[z])
    Array.append [| -1 |] shown
    |> Array.pairwise
    |> List.ofArray
    |> List.collect (fun (before, z) -> slices (before + 1, z))

/// The profile of a state whose reactions are evaluated. Each slice of voxels shows its layer of cells.
let read
    (workers: Workers)
    (cell: Cell, layout: Layout)
    (chemistry: Chemistry, surface: Interface)
    (time: float, films: Coverage[])
    (state: State)
    : Profile =
    let mesh, h, metal = layout.Mesh, chemistry.VoxelSize, 1.0 / float chemistry.Lithium.MolarVolume
    let c, p, slots, plane = state.Differential[0], state.Potentials, layout.Slots.OfNode, mesh.Plane
    let currents, lowest, plated = ofSites layout (surface, state.SiteStates) metal
    let offLattice = mesh.OffLatticeCells
    let firstOffLattice, offLatticeByLayer =
        Scatter.bucket workers layout.Grid.Z (offLattice |> Array.map (fun place -> place / plane))
    let layer (z: int) : Slice =
        // The volumes are those of the active material, the electrolyte, all solids and the plated metal. The sums are
        // the volume integrals of the active concentration, the salt, the solid's φ and the electrolyte's φ.
        let volumes, sums = Array.zeroCreate<float> 4, Array.zeroCreate<float> 4
        let inline add (node: int) : unit =
            let medium, slot = mesh.Media[node], slots[node]
            if Chemistry.isLiquid medium then
                let volume = mesh.VolumeOf slot * chemistry.Media[int medium].Volume
                volumes[1] <- volumes[1] + volume
                sums[1] <- sums[1] + volume * c[slot]
                sums[3] <- sums[3] + volume * Chemistry.liquidPotential chemistry p[slot] c[slot]
            elif medium <> Medium.Nothing then
                let volume = mesh.VolumeOf slot
                volumes[2] <- volumes[2] + volume
                sums[2] <- sums[2] + volume * p[layout.Slots.PotentialOf slot]
                if Chemistry.isActive medium then
                    volumes[0] <- volumes[0] + volume
                    sums[0] <- sums[0] + volume * c[slot]
                elif medium = Medium.Metal && (cell.Counter.IsSome || z < mesh.Middle) then
                    volumes[3] <- volumes[3] + volume
        for sheet in List.distinct [ 0; mesh.LiquidSheet ] do
            for node in sheet + z * plane .. sheet + (z + 1) * plane - 1 do
                add node
        for k in firstOffLattice[z] .. firstOffLattice[z + 1] - 1 do
            add (slots.Length - offLattice.Length + offLatticeByLayer[k])
        { ActiveConcentration = sums[0] / volumes[0] * 1.0<mol / m^3>
          ElectrolyteConcentration = sums[1] / volumes[1] * 1.0<mol / m^3>
          SolidPotential = sums[2] / volumes[2] * 1.0<V>
          ElectrolytePotential = sums[3] / volumes[1] * 1.0<V>
          ReactionCurrent = currents[z] * 1.0<A / m^2>
          MinPlatingOverpotential = lowest[z] * 1.0<V>
          PlatedLithium = max 0.0 (metal * volumes[3] + plated[z]) * h * h * h * 1.0<mol> }
    let layers = workers.Map(layout.Grid.Z, layer)
    { Time = time * 1.0<s>
      Slices = bySlice mesh layers
      Deposit =
        [ for film in films do
              if film.Plated > 0.0 then
                  film.Voxel, film.Plated * 1.0<m> ] }
