/// Warns when a run's grid is likely to miss the accuracy target of `GridError`, with the cause and the remedy.
module internal Multibat.Core.GridWarning

/// Cut cells need this many voxels along a particle's radius in the image that they are cut from.
let private voxelsUnderCutCells = 5.0

/// The voxel scheme needs this many voxels along a particle's radius.
let private voxelsInVoxelScheme = 10.0

/// An outer shell of at most this share of a cell counts as thin.
let private thickestThinShell = 0.17

/// A cell of fewer voxels than this has shells of single voxels, so that only finer voxels make it more accurate.
let private voxelsForShells = 2.5

/// The particles' shapes matter in full once the current's own error is this share of the target.
let private fullLoad = 0.7

/// Under a small current they matter by this share, as the losses that they change are small.
let private geometryAtRest = 0.75

/// The error of the shapes scatters widely between structures. Most runs miss the target only at this multiple of it.
let private geometryScatter = 1.5

/// The side that a warning recommends is this fraction of the one that would just meet the target.
let private remedySafety = 0.9

/// Cells that are more than this many voxels wide mix widths of one and two voxels.
let private leastUneven = 1.1

/// From this many voxels on, nearly all are at least two voxels wide.
let private mostUneven = 1.9

/// A cause with its remedy, and the share of the target that it is expected to use.
type private Fault = { Error: float; Words: unit -> string }

let private show (length: float) : string =
    (length * 1e6).ToString("G3", System.Globalization.CultureInfo.InvariantCulture)

let private against (what: string) (size: float) (radius: float) : string =
    $"its {what} are {show size} µm, and the particles' radius is about {show radius} µm"

let private finerVoxels = "Use finer voxels: double electrode.oversampling, or for an image take a finer scan"

let private leastDepth (lengths: Lengths) : float =
    lengths.Solids |> Array.map _.Depth |> Array.min

/// A resolved electrode's outline with its measured transport efficiency, which a full run has already computed. Where
/// a porous binder takes part in the transport, the estimate is kept.
let private measured (model: CellModel) (electrode: Electrode) : Outline =
    let image, binder = electrode.Geometry, model.Cell.Materials.Binder
    let outline = Outline.ofElectrode electrode
    if electrode.IsPorous || (binder.Porosity > 0.0 && image.Fraction Phase.Binder > 0.0) then
        outline
    else
        match Efficiency.ofPores Workers.Single image (0.0, 0.0) * image.UnresolvedBinder.Efficiency with
        | 0.0 -> outline
        | efficiency -> { outline with TransportEfficiency = efficiency }

let private ofResolved (model: CellModel) (lengths: Lengths) : Fault list =
    let cell, voxel, radius =
        float (Resolution.cellSize model).Value, lengths.Outline.Voxel, lengths.Outline.SmallestRadius
    let voxels = cell / voxel
    let shell = float (Resolution.shellEndsOf model (voxel * 1.0<m>) voxels).[0] * voxel
    let isThin = shell <= max voxel (thickestThinShell * cell)
    let diffusion, electrolyte = GridError.ofDiffusion lengths isThin cell, GridError.ofElectrolyte lengths cell
    let geometry = GridError.ofGeometry lengths cell
    // One remedy serves all causes. A stated side has no thin shells.
    let smallerCells () : string =
        let side = cell / List.max [ geometry; GridError.ofDiffusion lengths false cell; sqrt electrolyte ]
        let whole = floor (min (remedySafety * side / voxel) (voxels - 0.5))
        if voxels < voxelsForShells then
            finerVoxels
        elif whole < 2.0 then
            $"{finerVoxels}. Short of that, set {Parameters.CellSizeKey} to {show (2.0 * voxel)}"
        else
            $"Set {Parameters.CellSizeKey} to {show (whole * voxel)} or less"
    let load = System.Math.Clamp(max diffusion electrolyte / fullLoad, geometryAtRest, 1.0)
    [ { Error = voxelsUnderCutCells * voxel / radius
        Words =
          fun () ->
              $"""{against "voxels" voxel radius}. Use voxels of at most {show (radius / voxelsUnderCutCells)} µm""" }
      { Error = load * geometry / geometryScatter
        Words = fun () -> $"""{against "cells" cell radius}. {smallerCells ()}""" }
      { Error = diffusion
        Words =
          fun () ->
              $"its cells are {show cell} µm, and at this current the diffusion depth in the particles is only \
                {show (leastDepth lengths)} µm. {smallerCells ()}" }
      { Error = electrolyte
        Words =
          fun () ->
              $"its cells are {show cell} µm, and at this current the electrolyte changes within \
                {show lengths.Electrolyte} µm. {smallerCells ()}" }
      { Error = GridError.ofOuterShell lengths (fun _ -> shell)
        Words =
          fun () ->
              let reach = lengths.Solids |> Array.map _.StretchReach |> Array.min
              let remedy =
                  if shell > voxel then
                      $"Set {Parameters.OuterShellKey} to {show voxel}"
                  else
                      finerVoxels
              $"the particles' outer shell is {show shell} µm thick, and lithium moves {show reach} µm while the \
                current lasts. {remedy}" }
      // Cells of one voxel beside cells of two make the answer depend on the image's axes.
      if voxels > leastUneven && voxels < mostUneven then
          { Error = 1.0 + min (voxels - 1.0) (2.0 - voxels)
            Words =
              fun () ->
                  $"its cells of {show cell} µm are uneven, as they hold one voxel or two. \
                    Set {Parameters.CellSizeKey} to {show voxel} or {show (2.0 * voxel)}" } ]

let private ofPorous (model: CellModel) (layer: PorousLayer) (lengths: Lengths) : Fault list =
    let through, along = Resolution.intervals model layer, Resolution.particleIntervals model layer
    let needed () : GridSizes = DefaultGrid.ofLengths [| lengths |]
    [ { Error = GridError.ofElectrolyte lengths (layer.Thickness / float through)
        Words =
          fun () ->
              $"a porous electrode has {through} intervals, and at this current the electrolyte changes within \
                {show lengths.Electrolyte} µm. \
                Set {Parameters.PorousIntervalsKey} to {max (2 * through) (needed ()).PorousIntervals}" }
      { Error = GridError.ofSpheres lengths along
        Words =
          fun () ->
              $"a porous electrode's particles have {along} intervals, and at this current their diffusion depth is \
                only {show (leastDepth lengths)} µm. \
                Set {Parameters.ParticleIntervalsKey} to {max (2 * along) (needed ()).ParticleIntervals}" } ]

let private ofVoxelScheme (electrode: Electrode) : Fault =
    let radius, voxel = float (Lines.particleRadius electrode), float electrode.VoxelSize
    { Error = voxelsInVoxelScheme * voxel / radius
      Words = fun () -> against "voxels" voxel radius + ". Set solver.scheme = \"cut-cell\", or use smaller voxels" }

/// None if the grid is expected to meet the target. Of several causes it names the largest.
let ofRun (model: CellModel) (protocol: ProtocolStep seq) : string option =
    let electrodes = Cell.sides model.Cell |> Array.map _.Electrode
    let ofSide (electrode: Electrode) (lengths: Lengths) : Fault list =
        match electrode.Composition.Porous with
        | Some layer -> ofPorous model layer lengths
        | None -> ofResolved model lengths
    let faults =
        if Resolution.isCut model then
            Lengths.find model (Array.map (measured model) electrodes) protocol
            |> Seq.map2 ofSide electrodes
            |> List.concat
        else
            [ for electrode in electrodes -> ofVoxelScheme electrode ]
    faults
    |> List.filter (fun fault -> fault.Error > 1.0)
    |> List.sortByDescending _.Error
    |> List.tryHead
    |> Option.map (fun fault -> $"the grid is too coarse: {fault.Words()}")
