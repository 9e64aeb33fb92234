/// Reads results off a state of the full model.
module internal Multibat.Core.Readout

open System

/// The voxels of a cell's snapshots. Where no electrode is resolved, all columns are equal and one is kept.
let shape (cell: Cell) : Shape =
    if (Resolution.resolved cell).Length = 0 then
        { Cell.shape cell with X = 1; Y = 1 }
    else
        Cell.shape cell

/// The values of a cell's voxels that a snapshot keeps.
let private kept (cell: Cell) (values: 'T[]) : 'T[] =
    let count = (shape cell).Count
    if count = values.Length then
        values
    else
        Array.init count (fun slice -> values[slice * (values.Length / count)])

/// A snapshot from the four fields by node, in the order of Field. Each voxel shows the values of its nodes. `nodesOf`
/// gives the nodes that a site's solid stands for.
let snapshot
    (workers: Workers, chemistry: Chemistry, surface: Interface)
    (cell: Cell, mesh: Mesh, nodesOf: int -> int[])
    (time: float, fields: float[][], states: float[])
    : Snapshot =
    let salt, liquid = fields[int Field.Salt], fields[int Field.LiquidPotential]
    let metal, nodes = 1.0 / float chemistry.Lithium.MolarVolume, mesh.NodesAt()
    let solids, liquids, phases = kept cell nodes[0], kept cell nodes[1], kept cell (Mesh.stack cell)
    let plated = Pages.filled mesh.Media.Length nan
    Loops.each workers salt.Length (fun node ->
        if not (Double.IsNaN salt[node]) then
            liquid[node] <- Chemistry.liquidPotential chemistry liquid[node] salt[node])
    SiteStates.forDeposits surface states (fun isFilm site amount ->
        let density = amount / float surface.Sites.All[site].Volume
        if not (isFilm && surface.IsSampled) then
            for node in nodesOf surface.Sites.Solid[site] do
                plated[node] <- if isFilm && plated[node] > 0.0 then plated[node] + density else density)
    let byVoxel (nodes: int[]) (values: float[]) : float[] =
        nodes |> Loops.map workers (fun node -> if node < 0 then nan else values[node])
    let deposits = byVoxel solids plated
    Loops.each workers phases.Length (fun voxel ->
        if phases[voxel] = Phase.Plated && Double.IsNaN deposits[voxel] then
            deposits[voxel] <- metal)
    { Time = time * 1.0<s>
      Shape = shape cell
      VoxelSize = chemistry.VoxelSize * 1.0<m>
      Phases = ReadOnlyMemory phases
      ActiveConcentration = ReadOnlyMemory(byVoxel solids fields[int Field.ActiveConcentration])
      ElectrolyteConcentration = ReadOnlyMemory(byVoxel liquids salt)
      PlatedConcentration = ReadOnlyMemory deposits
      SolidPotential = ReadOnlyMemory(byVoxel solids fields[int Field.SolidPotential])
      ElectrolytePotential = ReadOnlyMemory(byVoxel liquids liquid) }
