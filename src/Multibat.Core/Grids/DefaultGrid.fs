/// Chooses the coarsest grid that is expected to meet the accuracy target of `GridError`, without any simulation.
module internal Multibat.Core.DefaultGrid

open System

/// Each source of error in a resolved electrode's grid may use this fraction of the target. The rest is a margin for
/// the errors of the electrode's `Outline`.
let private resolvedShare = 0.8

/// A porous electrode's intervals cost little, so they get only this share.
let private porousShare = 0.25

/// The intervals along its particles' radius cost least, and their error falls fastest, so they get the least share.
let private sphereShare = 0.035

/// Where no electrode is resolved, the cells only divide the separator. Their side is then this fraction of
/// `Lengths.Electrolyte`.
let private separatorCells = 0.04

/// The fewest cells through an electrode.
let private cellsThrough = 8.0

/// The fewest cells across it, unless it is a slab that is narrower than its particles.
let private cellsAcross = 4.0

/// A side that falls short of a whole number of voxels by less than this share of one is rounded up.
let private roundingUp = 0.25

/// The current never makes a cell fewer voxels wide than this. Below that, the voxels' own error is the larger one.
let private fewestVoxels = 3.0

/// Nor does the current refine an electrode beyond this many cells, which take about half a gigabyte.
let private mostCells = 300_000.0

/// Thin shells start at this share of a cell.
let private thinShell = 0.125

/// The fewest intervals through a porous electrode beside a resolved one.
let private fewestPorousIntervals = 8

/// The most intervals through a porous electrode.
let private mostPorousIntervals = 400

/// The most intervals along its particles' radius.
let private mostParticleIntervals = 200

/// A length in µm, rounded to six digits so that a case's text holds it exactly.
let inMicrometres (length: float) : float =
    float ((length * 1e6).ToString("G6", Globalization.CultureInfo.InvariantCulture))

/// The side of the cells that one resolved electrode needs.
let private cellFor (lengths: Lengths) : float =
    let outline = lengths.Outline
    // In a box that is much thicker than wide, single throats decide the transport.
    let across = max cellsAcross (outline.Thickness / outline.Width)
    let byGeometry =
        [ resolvedShare / GridError.ofGeometry lengths 1.0
          outline.Thickness / cellsThrough
          max (outline.Width / across) (outline.SmallestRadius / Resolution.cellsPerRadius) ]
        |> List.filter (fun side -> side > 0.0)
        |> List.fold min outline.Thickness
    let byPhysics =
        min
            (resolvedShare / GridError.ofDiffusion lengths true 1.0)
            (sqrt (resolvedShare / GridError.ofElectrolyte lengths 1.0))
    let affordable =
        Math.Cbrt(outline.Area * outline.Thickness / mostCells)
        |> min (outline.SmallestRadius / Resolution.cellsPerRadius)
    min byGeometry (List.max [ byPhysics; affordable; fewestVoxels * outline.Voxel ])

/// The outer shell that one resolved electrode needs under cells of a side.
let private shellFor (cell: float) (lengths: Lengths) : float =
    let voxel, usual = lengths.Outline.Voxel, Resolution.outerShare * cell
    let suffices (shell: float) : bool =
        GridError.ofOuterShell lengths (fun _ -> shell) <= resolvedShare
    let rec thinned (layers: float) : float =
        if layers <= 1.0 || suffices (layers * voxel) then
            max 1.0 layers * voxel
        else
            thinned (floor (0.5 * layers))
    if GridError.ofDiffusion lengths false cell <= resolvedShare && suffices usual then
        usual
    else
        // A shell is at least a voxel thick, whatever is stated.
        min (thinShell * cell) (thinned (floor (thinShell * cell / voxel + 0.01)))

/// A count of intervals from `first` up whose error is within a share of the target, or `most` if there is none.
let private intervalsFor (first: int, most: int) (share: float) (error: int -> float) : int =
    let rec from (count: int) : int =
        if count < most && error count > share then
            from (min most (count + max 1 (count / 8)))
        else
            count
    from first

/// The grid for the lengths of a cell's electrodes.
let ofLengths (sides: Lengths[]) : GridSizes =
    let porous, resolved = sides |> Array.partition _.Outline.IsPorous
    let thinnest = sides |> Array.map _.Outline.Thickness |> Array.min
    let interval = float (Resolution.choosePorous (thinnest * 1.0<m>))
    let cell =
        if resolved.Length = 0 then
            let shortest = porous |> Array.map _.Electrolyte |> Array.min
            min interval (max (separatorCells * shortest) (thinnest / float mostPorousIntervals))
        else
            // Whole voxels make cells that are alike along all axes.
            let voxel = resolved |> Array.map _.Outline.Voxel |> Array.max
            max 1.0 (floor ((resolved |> Array.map cellFor |> Array.min) / voxel + roundingUp)) * voxel
    let through (own: Lengths) : int =
        let thickness = own.Outline.Thickness
        let first =
            if resolved.Length = 0 then
                int (min Parameters.MostIntervals (round (thickness / interval)))
            else
                fewestPorousIntervals
        intervalsFor (first, mostPorousIntervals) porousShare (fun count ->
            GridError.ofElectrolyte own (thickness / float count))
    let along (own: Lengths) : int =
        intervalsFor (Resolution.fewestParticleIntervals, mostParticleIntervals) sphereShare (GridError.ofSpheres own)
    { CellSize = inMicrometres cell
      OuterShell =
        if resolved.Length = 0 then
            0.0
        else
            inMicrometres (resolved |> Array.map (shellFor cell) |> Array.min)
      PlatedPiece = 0.0
      PorousIntervals = porous |> Array.map through |> Array.fold max 0
      ParticleIntervals = porous |> Array.map along |> Array.fold max 0 }

/// The grid for a model's values, with electrodes that are given by their outlines. `byGeometry` is the side of the
/// cells that the geometry alone asks for. Plated voxels strip in pieces of that side, whatever the run: how much of
/// them is buried, and so never strips, depends on it.
let choose
    (model: CellModel)
    (outlines: Outline[])
    (byGeometry: Lazy<float<m>>)
    (protocol: ProtocolStep seq)
    : GridSizes =
    let grid = ofLengths (Lengths.find model outlines protocol)
    let piece =
        if outlines |> Array.exists _.IsPlated then
            inMicrometres (float byGeometry.Value)
        else
            0.0
    if piece = 0.0 || grid.CellSize <= piece then
        { grid with PlatedPiece = piece }
    else
        // Cells are joined from whole pieces, and are alike only if each has as many.
        let pieces = floor (grid.CellSize / piece + roundingUp)
        { grid with
            CellSize = inMicrometres (pieces * float byGeometry.Value)
            OuterShell = inMicrometres (1e-6 * grid.OuterShell * min 1.0 (pieces * piece / grid.CellSize))
            PlatedPiece = piece }
