/// How fine a grid is, against the geometry that it must resolve.
module internal Multibat.Core.Resolution

open System

/// The default grid has so many cut cells along a particle's radius.
let private cellsPerRadius = 3.5

/// A grid is too coarse with fewer cut cells than this along it, or with fewer voxels than this in the geometry that
/// they are cut from, or than this in the voxel scheme.
let private leastCells, leastGeometry, leastVoxels = 2.0, 5.0, 10.0

/// The default side of a cell for particles of a radius: whole voxels, and at least eight cells across the thickness.
let choose (radius: float<m>) (thickness: float<m>) (voxel: float<m>) : float<m> =
    max 1.0 (floor (min (radius / cellsPerRadius) (thickness / 8.0) / voxel + 0.25)) * voxel

let chooseFor (electrode: Electrode) : float<m> =
    choose (Lines.particleRadius electrode) (float electrode.Shape.Z * electrode.VoxelSize) electrode.Geometry.VoxelSize

/// The default side of the cells where no electrode is resolved, for the thinnest of them.
let choosePorous (thickness: float<m>) : float<m> = thickness / 16.0

let resolved (cell: Cell) : Electrode[] =
    Cell.sides cell |> Array.map _.Electrode |> Array.filter (_.IsPorous >> not)

/// A cell with a porous electrode is always solved on cut cells.
let isCut (model: CellModel) : bool =
    model.Extras.TryFind Parameters.SchemeKey = Some 1.0
    || Cell.sides model.Cell |> Array.exists _.Electrode.IsPorous

/// The electrodes as a model's scheme sees them: cut cells take their finest voxels.
let seenBy (model: CellModel) : Cell =
    let cell = model.Cell
    if isCut model then
        { cell with
            Electrode = cell.Electrode.Geometry
            Counter = cell.Counter |> Option.map (fun side -> { side with Electrode = side.Electrode.Geometry }) }
    else
        cell

/// The side of a model's cut cells, which is at least that of its finest voxels; None in the voxel scheme.
let cellSize (model: CellModel) : float<m> option =
    if not (isCut model) then
        None
    else
        let electrodes = resolved model.Cell
        let wanted =
            match Parameters.valueOf model Parameters.CellSizeKey with
            | 0.0 when electrodes.Length = 0 ->
                Cell.sides model.Cell
                |> Array.map (fun side -> choosePorous (side.Electrode.Makeup.Porous.Value.Thickness * 1.0<m>))
                |> Array.min
            | 0.0 -> electrodes |> Array.map chooseFor |> Array.min
            | given -> micrometres given
        Some(electrodes |> Array.fold (fun side electrode -> max side electrode.Geometry.VoxelSize) wanted)

/// The intervals through a porous electrode. Its fields are smooth, so beside a resolved one they are longer than the
/// cells.
let intervals (model: CellModel) (layer: PorousLayer) : int =
    let size = (cellSize model).Value
    let least, length = if (resolved model.Cell).Length = 0 then 4.0, size else 8.0, 5.0 * size
    int (Math.Clamp(round (layer.Thickness / float length), least, 1000.0))

/// The last layer of voxels in each shell of a side's resolved particles, on a grid of cut cells.
let shellEnds (model: CellModel) (side: int) (grid: Shape) : int[] =
    let image = (Cell.sides model.Cell).[side].Electrode.Geometry
    let voxelsInCell = Math.Cbrt(float image.Shape.Count / float grid.Count)
    [| 0.25; 0.75 |]
    |> Array.mapi (fun k share -> min (30 + 60 * k) (max (k + 1) (int (round (share * voxelsInCell)))))

/// How each warning of a coarse grid starts.
[<Literal>]
let TooCoarse = "the grid is too coarse"

/// Why a model's results depend on its grid, with the remedy; None if they hardly do.
let warning (model: CellModel) : string option =
    let show (length: float<m>) : string =
        (float length * 1e6).ToString("G3", Globalization.CultureInfo.InvariantCulture)
    let judge (side: CounterElectrode) : string option =
        let radius, voxel = Lines.particleRadius side.Electrode, side.Electrode.Geometry.VoxelSize
        let against (what: string) (size: float<m>) : string =
            $"{TooCoarse}: its {what} are {show size} µm, and the particles' radius is about {show radius} µm"
        match cellSize model with
        | Some _ when radius < leastGeometry * voxel ->
            Some $"""{against "voxels" voxel}. Use voxels of at most {show (radius / leastGeometry)} µm"""
        | Some size when radius < leastCells * size ->
            Some $"""{against "cells" size}. Set solver.cell_size_um to {show (chooseFor side.Electrode)} or less"""
        | None when radius < leastVoxels * side.Electrode.VoxelSize ->
            Some(
                against "voxels" side.Electrode.VoxelSize
                + ". Set solver.scheme = \"cut-cell\", or use smaller voxels"
            )
        | _ -> None
    let cell = model.Cell
    let judgePorous (layer: PorousLayer) : string option =
        if intervals model layer < 8 then
            Some
                $"{TooCoarse} for a porous electrode. Set solver.cell_size_um to \
                  {show (choosePorous (layer.Thickness * 1.0<m>))}"
        else
            None
    Cell.sides cell
    |> Array.tryPick (fun side ->
        match side.Electrode.Makeup.Porous with
        | Some layer -> judgePorous layer
        | None -> judge side)
