/// Cut cells: a node for each connected piece of a phase within a cell, and a site for each pair of pieces that touch.
module internal Multibat.Core.CutMesh

/// The grid of each electrode. Both have the same cells in x and y.
let private gridsOf (model: CellModel) (size: float<m>) : Shape[] =
    let cell = model.Cell
    let ofImage (electrode: Electrode) : Shape =
        Partition.Of(electrode.Geometry.Shape, size / electrode.Geometry.VoxelSize).Grid
    let plane =
        match Resolution.resolved cell |> Array.map ofImage with
        | [||] -> { X = 1; Y = 1; Z = 1 }
        | grids -> { X = (grids |> Array.minBy _.X).X; Y = (grids |> Array.minBy _.Y).Y; Z = 1 }
    [| for side in Cell.sides cell ->
           match side.Electrode.Composition.Porous with
           | Some layer -> { plane with Z = Resolution.intervals model layer + 1 }
           | None -> { plane with Z = (ofImage side.Electrode).Z } |]

/// The separator's layers of cells are whole slices of voxels, so that its fields hold the salt that it does.
let private separatorLayers (cell: Cell) (size: float<m>) : int =
    min (Cell.layers cell cell.SeparatorThickness) (max 2 (int (min 1e8 (round (cell.SeparatorThickness / size)))))

/// The cells of the whole cell. A collector and the foil are one layer each.
let grid (model: CellModel) (size: float<m>) : Shape =
    let cell, grids = model.Cell, gridsOf model size
    { grids[0] with
        Z = 2 + grids[0].Z + separatorLayers cell size + (if grids.Length > 1 then grids[1].Z else 1) }

/// A side's electrode on the cell's grid.
let electrodeOf (workers: Workers) (model: CellModel) (size: float<m>) (side: int) : CutElectrode =
    let binder, grid = model.Cell.Materials.Binder, (gridsOf model size).[side]
    let platedGrid = Resolution.platedPiece model side |> Option.map (fun piece -> (gridsOf model piece).[side])
    CutElectrode.create
        workers
        (Cell.sides model.Cell).[side].Electrode
        (grid, Resolution.shellEnds model side grid, platedGrid)
        (binder.Porosity, binder.TransportEfficiency)

/// The cell of the whole grid that a piece lies in.
let private cellOf (placement: ElectrodePlacement) (network: Network) (piece: CutPiece) : int =
    let plane = network.Partition.Grid.X * network.Partition.Grid.Y
    piece.Cell % plane + plane * (placement.Layer + placement.Direction * (piece.Cell / plane))

let private columnOf (network: Network) (opening: Opening) : int =
    network.Pieces.All[opening.Piece].Cell % (network.Partition.Grid.X * network.Partition.Grid.Y)

/// Adds an electrode's solids, and returns their first node. Current passes between the pieces, and lithium between the
/// shells.
let private addSolids (builder: MeshBuilder) (placement: ElectrodePlacement) (cut: CutElectrode) : int =
    let first, unit, shells, pieces = builder.Count, placement.Unit, cut.Shells, cut.Solid.Pieces.All
    let voxels = pieces |> Array.map _.Voxel
    for wetted in cut.Wetted do
        voxels[wetted.Solid] <- wetted.Voxel
    for node in 0 .. shells.Owners.Length - 1 do
        let owner = shells.Owners[node]
        let piece, volume = pieces[owner], shells.Volumes[node] * unit * unit * unit
        if node = owner then
            let struct (medium, _) = Mesh.solidIn placement.Cell placement.Side piece.Phase piece.Material
            builder.Node(
                cellOf placement cut.Solid piece,
                medium,
                volume,
                piece.Volume,
                placement.VoxelOf voxels[owner]
            )
        else
            builder.Shell(first + owner, volume)
    for aperture in cut.Solid.Apertures do
        builder.Join(
            first + aperture.From,
            first + aperture.To,
            int aperture.Axis,
            Network.conductance cut.Solid aperture * unit
        )
    for edge in 0 .. shells.Conductances.Length - 1 do
        builder.Diffusion.Add(
            first + shells.Edges.From[edge],
            first + shells.Edges.To[edge],
            int shells.Edges.Axes[edge],
            shells.Conductances[edge] * unit
        )
    for opening in cut.Solid.Bottom do
        // An edge lies half in each of its media, and the collector's half has next to no resistance. So the edge is
        // made twice as long as the distance through the solid.
        let length = 2.0 * Network.halfLayer cut.Solid false
        builder.Join(
            placement.Collector + columnOf cut.Solid opening,
            first + opening.Piece,
            2,
            opening.Area * unit / length
        )
    first

/// Adds an electrode's electrolyte, and returns its first node.
let private addLiquid (builder: MeshBuilder) (placement: ElectrodePlacement) (cut: CutElectrode) : int =
    let first, unit, liquid = builder.Count, placement.Unit, cut.Liquid
    for piece in liquid.Pieces.All do
        let volume = placement.Electrode.UnresolvedBinder.Open * piece.Volume * unit * unit * unit
        builder.Node(cellOf placement liquid piece, Medium.Pore, volume, piece.Volume, placement.VoxelOf piece.Voxel)
    for aperture in liquid.Apertures do
        let conductance = Network.conductance liquid aperture * cut.SubgridEfficiency * unit
        builder.Join(first + aperture.From, first + aperture.To, int aperture.Axis, conductance)
    let distance = Network.halfLayer liquid true * unit + placement.SeparatorDepth
    for opening in liquid.Top do
        builder.Join(
            first + opening.Piece,
            placement.Separator + columnOf liquid opening,
            2,
            opening.Area * unit * unit / distance
        )
    first

let private addElectrode (builder: MeshBuilder) (placement: ElectrodePlacement) (cut: CutElectrode) : PlacedElectrode =
    let solids, liquids, unit = addSolids builder placement cut, addLiquid builder placement cut, placement.Unit
    for wetted in cut.Wetted do
        builder.Faces.Add
            { Surface =
                if cut.Solid.Pieces.All[wetted.Solid].Phase = Phase.Active then
                    Surface.Active
                else
                    Surface.Plated
              Side = byte placement.Side
              Material =
                byte (Actives.indexOf placement.Cell placement.Side cut.Solid.Pieces.All[wetted.Solid].Material)
              Solid = solids + wetted.Solid
              Liquid =
                if wetted.Liquid >= 0 then
                    liquids + wetted.Liquid
                else
                    placement.Separator - 1 - wetted.Liquid
              Area = wetted.Reacting * unit * unit
              CurrentWeight = 0.0
              Resistance = float32 (2.0 * cut.Shells.Depths[wetted.Solid] / (wetted.Area * unit))
              Volume = float32 (cut.Shells.Volumes[wetted.Solid] * unit * unit * unit) }
    let nodesAt (voxel: int) : struct (int * int) =
        let fine = Electrode.centreOf placement.Electrode.Shape placement.Electrode.Fineness voxel
        let inline node (first: int) (piece: int) : int =
            if piece < 0 then piece else first + piece
        node solids cut.Shells.Labels[fine], node liquids cut.Liquid.Pieces.Labels[fine]
    { Placement = placement; NodesAt = nodesAt }

/// A homogeneous layer of cells.
type private Sheet = { Layer: int; First: int; Liquid: bool }

/// By voxel of the whole cell, the builder's solid node and its liquid node.
let private nodesAt
    (whole: Shape, slices: int[])
    (columnOf: int -> int)
    (sheets: Sheet list)
    (placed: PlacedElectrode list)
    ()
    : int[][] =
    let solid, liquid, plane = Pages.filled whole.Count -1, Pages.filled whole.Count -1, whole.X * whole.Y
    for sheet in sheets do
        let target = if sheet.Liquid then liquid else solid
        for voxel in slices[sheet.Layer] * plane .. slices[sheet.Layer + 1] * plane - 1 do
            target[voxel] <- sheet.First + columnOf (voxel % plane)
    for { Placement = placement; NodesAt = nodesOf } in placed do
        for own in 0 .. placement.Electrode.Shape.Count - 1 do
            let voxel = own % plane + plane * (placement.Slice + placement.Direction * (own / plane))
            let struct (first, second) = nodesOf own
            solid[voxel] <- first
            liquid[voxel] <- second
    [| solid; liquid |]

/// The first slice of voxels in each layer of cells, and the end of the last.
let private slicesOf (model: CellModel) (size: float<m>) (cuts: CutElectrode option[]) : int[] =
    let cell = model.Cell
    let thicknesses (side: int) : int[] =
        let electrode = (Cell.sides cell).[side].Electrode
        let slice (fine: int) : int =
            (fine + electrode.Fineness / 2) / electrode.Fineness
        match cuts[side] with
        | Some cut -> cut.Solid.Partition.Cuts[2] |> Array.pairwise |> Array.map (fun (a, b) -> slice b - slice a)
        | None -> PorousMesh.thicknesses electrode ((gridsOf model size).[side].Z - 1)
    let collector, count, slices =
        Cell.layers cell cell.CollectorThickness, separatorLayers cell size, Cell.layers cell cell.SeparatorThickness
    [| collector
       yield! thicknesses 0
       for layer in 0 .. count - 1 do
           int (int64 (layer + 1) * int64 slices / int64 count - int64 layer * int64 slices / int64 count)
       yield!
           (if cuts.Length > 1 then
                Array.rev (thicknesses 1)
            else
                [| Cell.layers cell cell.FoilThickness |])
       collector |]
    |> Array.scan (+) 0

/// Joins the separator's layers, given their first nodes and their thicknesses.
let private stackSeparator (builder: MeshBuilder) (firsts: int[], thicknesses: float[]) (endsAtFoil: bool) : unit =
    for k in 1 .. firsts.Length - 1 do
        // The nodes next to the foil lie on its surface, as its reaction reads their values.
        let share = if k = firsts.Length - 1 && endsAtFoil then 1.0 else 0.5
        builder.Stack(firsts[k - 1], firsts[k], 0.5 * thicknesses[k - 1] + share * thicknesses[k])

/// Adds a site in each column between the foil and the separator's last layer, given their first nodes.
let private addFoilSites (builder: MeshBuilder) (foil: int) (separator: int) : unit =
    for column in 0 .. builder.Columns.Length - 1 do
        builder.Faces.Add
            { Surface = Surface.Foil
              Side = 1uy
              Material = 1uy
              Solid = foil + column
              Liquid = separator + column
              Area = builder.Columns[column]
              CurrentWeight = 0.0
              Resistance = 1.0f
              Volume = 1.0f }

let create (workers: Workers) (model: CellModel) (size: float<m>) : Meshed =
    let cell = model.Cell
    let grid, whole, sides = grid model size, Cell.shape cell, Cell.sides cell
    let cuts =
        sides
        |> Array.mapi (fun side own ->
            if own.Electrode.IsPorous then
                None
            else
                Some(electrodeOf workers model size side))
    let grids, slices = gridsOf model size, slicesOf model size cuts
    // The first resolved electrode sets the cells in x and y for all layers.
    let partition, fineness, periodic =
        match Array.tryPick id cuts, Array.tryHead (Resolution.resolved cell) with
        | Some cut, Some electrode -> cut.Solid.Partition, electrode.Fineness, electrode.Periodic
        | _ -> Partition({ whole with Z = 1 }, { grid with Z = 1 }), 1, false
    let widths =
        partition.Cuts[..1]
        |> Array.map (Array.pairwise >> Array.map (fun (a, b) -> float (b - a) / float fineness))
    let builder, sheets = MeshBuilder(grid, widths, periodic), ResizeArray<Sheet>()
    let inVoxels (thickness: float<m>) : float = thickness / cell.Electrode.VoxelSize
    let layer (index: int) (medium: Medium) (thickness: float) : int =
        let voxelOf (column: int) : int =
            whole.Index(
                partition.Cuts[0][column % grid.X] / fineness,
                partition.Cuts[1][column / grid.X] / fineness,
                slices[index]
            )
        let first = builder.Layer(index, medium, thickness, voxelOf)
        sheets.Add { Layer = index; First = first; Liquid = Chemistry.isLiquid medium }
        first
    let middle, count, collector = 1 + grids[0].Z, separatorLayers cell size, inVoxels cell.CollectorThickness
    let steps =
        Array.init count (fun k ->
            inVoxels cell.SeparatorThickness * float (slices[middle + k + 1] - slices[middle + k])
            / float (slices[middle + count] - slices[middle]))
    let collectors = [| layer 0 Medium.Collector collector; layer (grid.Z - 1) Medium.Collector collector |]
    let separator = Array.init count (fun k -> layer (middle + k) Medium.Separator steps[k])
    stackSeparator builder (separator, steps) cell.Counter.IsNone
    if cell.Counter.IsNone then
        let foil = layer (grid.Z - 2) Medium.Metal (inVoxels cell.FoilThickness)
        builder.Stack(foil, collectors[1], 0.5 * (inVoxels cell.FoilThickness + collector))
        addFoilSites builder foil separator[count - 1]
    let placed =
        [ for side in 0 .. sides.Length - 1 do
              let placement =
                  { Cell = cell
                    Side = side
                    Electrode = sides[side].Electrode
                    Layer = if side = 0 then 1 else grid.Z - 2
                    Slice = if side = 0 then slices[1] else slices[grid.Z - 1] - 1
                    Collector = collectors[side]
                    Separator = separator[side * (count - 1)]
                    SeparatorDepth = 0.5 * steps[side * (count - 1)] }
              match cuts[side] with
              | Some cut -> addElectrode builder placement cut
              | None -> PorousMesh.add builder placement (grids[side].Z - 1) ]
    let columnOf (place: int) : int =
        grid.Index(partition.Cells[0][place % whole.X * fineness], partition.Cells[1][place / whole.X * fineness], 0)
    builder.Build(workers, 0.5 * collector, middle, slices, nodesAt (whole, slices) columnOf (List.ofSeq sheets) placed)
