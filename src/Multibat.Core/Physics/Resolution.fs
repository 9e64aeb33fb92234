/// A model's grid: what it states, and what follows from its geometry where it does not.
module internal Multibat.Core.Resolution

open System

/// A grid from the geometry alone has this many cut cells along a particle's radius.
let cellsPerRadius = 3.5

/// It has at least this many cells through the electrode's thickness.
let private cellsThrough = 8.0

/// A side that falls short of a whole number of voxels by less than this fraction of one is rounded up.
let private roundingUp = 0.25

/// The side of such a cell for particles of a radius, in whole voxels.
let choose (radius: float<m>) (thickness: float<m>) (voxel: float<m>) : float<m> =
    max 1.0 (floor (min (radius / cellsPerRadius) (thickness / cellsThrough) / voxel + roundingUp))
    * voxel

let chooseFor (electrode: Electrode) : float<m> =
    choose (Lines.particleRadius electrode) (float electrode.Shape.Z * electrode.VoxelSize) electrode.Geometry.VoxelSize

/// The default number of intervals through the thinnest electrode, where none is resolved.
let private porousIntervals = 16.0

/// The default side of the cells where no electrode is resolved, for the thinnest of them.
let choosePorous (thickness: float<m>) : float<m> = thickness / porousIntervals

let resolved (cell: Cell) : Electrode[] =
    Cell.sides cell |> Array.map _.Electrode |> Array.filter (_.IsPorous >> not)

/// A cell with a porous electrode is always solved on cut cells.
let isCut (model: CellModel) : bool =
    model.Choices.TryFind Parameters.SchemeKey = Some Parameters.CutCells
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
                |> Array.map (fun side -> choosePorous (side.Electrode.Composition.Porous.Value.Thickness * 1.0<m>))
                |> Array.min
            | 0.0 -> electrodes |> Array.map chooseFor |> Array.min
            | given -> micrometres given
        Some(electrodes |> Array.fold (fun side electrode -> max side electrode.Geometry.VoxelSize) wanted)

/// The fewest intervals through a porous electrode where none is resolved.
let private fewestIntervals = 4.0

/// A count that a model states, if it does.
let private stated (model: CellModel) (key: string) : int option =
    model.Extras.TryFind key |> Option.filter (fun count -> count > 0.0) |> Option.map int

/// The fewest intervals through a porous electrode beside a resolved one.
let private fewestBesideResolved = 8.0

/// There an interval is this many cells long, as the porous electrode's fields are smooth.
let private cellsPerInterval = 5.0

/// The intervals through a porous electrode that follow from the side of the cells.
let private intervalsOfCells (model: CellModel) (layer: PorousLayer) : int =
    let size = (cellSize model).Value
    let least, length =
        if (resolved model.Cell).Length = 0 then
            fewestIntervals, size
        else
            fewestBesideResolved, cellsPerInterval * size
    int (Math.Clamp(round (layer.Thickness / float length), least, Parameters.MostIntervals))

/// The intervals through a porous electrode.
let intervals (model: CellModel) (layer: PorousLayer) : int =
    stated model Parameters.PorousIntervalsKey
    |> Option.defaultWith (fun () -> intervalsOfCells model layer)

/// Unless a model states fewer, a porous electrode's particles have at least this many intervals.
let fewestParticleIntervals = 16

/// Unless a model states more, they have at most this many.
let private mostParticleIntervals = 100

/// The intervals along the radius of a porous electrode's particles.
let particleIntervals (model: CellModel) (layer: PorousLayer) : int =
    stated model Parameters.ParticleIntervalsKey
    |> Option.defaultWith (fun () -> Math.Clamp(intervals model layer, fewestParticleIntervals, mostParticleIntervals))

/// Unless a model states a thinner one, the outer shell of a resolved particle takes this share of a cell.
let outerShare = 0.25

/// The innermost shell ends at this share of a cell.
let private innerShare = 0.75

/// The outer shell has at most this many layers of voxels, which keeps all within the 100 that can be peeled.
let private mostOuterLayers = 30

/// The last layer of voxels in each shell, for cells that are `voxelsInCell` wide. Below a thinner outer shell
/// than usual, each further one reaches twice as deep as the last.
let shellEndsOf (model: CellModel) (voxel: float<m>) (voxelsInCell: float) : int[] =
    let layers (share: float) : int = int (round (share * voxelsInCell))
    let outer = Math.Clamp(layers outerShare, 1, mostOuterLayers)
    let inner = Math.Clamp(layers innerShare, 2, 3 * mostOuterLayers)
    let wanted = micrometres (Parameters.valueOf model Parameters.OuterShellKey)
    // The slack is for lengths that were rounded to be written.
    if wanted = 0.0<m> || wanted > 0.99 * outerShare * (cellSize model).Value then
        [| outer; inner |]
    else
        let first = Math.Clamp(int (wanted / voxel + 0.01), 1, outer)
        let deepest = if voxelsInCell > 2.5 then max 3 inner else inner
        // A shell that would end just short of the innermost's end is left out.
        let doubled =
            Seq.initInfinite (fun k -> first <<< (k + 1)) |> Seq.takeWhile (fun last -> 4 * last <= 3 * deepest)
        [| first; yield! doubled; deepest |]

/// The last layer of voxels in each shell of a side's resolved particles, on a grid of cut cells.
let shellEnds (model: CellModel) (side: int) (grid: Shape) : int[] =
    let image = (Cell.sides model.Cell).[side].Electrode.Geometry
    shellEndsOf model image.VoxelSize (Math.Cbrt(float image.Shape.Count / float grid.Count))

/// The side of the pieces that a side's plated voxels strip in, if it has any and those are smaller than the cells.
let platedPiece (model: CellModel) (side: int) : float<m> option =
    let image = (Cell.sides model.Cell).[side].Electrode.Geometry
    let wanted = micrometres (Parameters.valueOf model Parameters.PlatedPieceKey)
    if wanted > 0.0<m> && wanted < (cellSize model).Value && image.Fraction Phase.Plated > 0.0 then
        Some(max wanted image.VoxelSize)
    else
        None
