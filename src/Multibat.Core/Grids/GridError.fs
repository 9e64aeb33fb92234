/// Estimates the error that each part of a grid leaves, as a fraction of the accuracy target: 0.005 in the state of
/// charge at the onset of plating, 0.5 % in duration and capacity, and 2 mV root mean square under current. The
/// constants are fitted to runs on finer grids, and the benchmark `default-grid` checks them. Lengths are in metres.
module internal Multibat.Core.GridError

/// The target for the voltage, in volts.
let private voltageAim = 2e-3

/// Cells of this multiple of the particles' radius 3 V / A use up the target by the geometry alone.
let private cellsOverRadius = 1.0

/// The error of cells that are as large as the diffusion depth, in a material with a flat potential.
let private depthError = 4.6

/// What is added to that for each volt of the open-circuit potential's slope by the stoichiometry.
let private depthErrorPerVolt = 2.9

/// The same error for the onset of plating, whatever the slope. It does not apply to a guarded current, which has no
/// onset.
let private onsetDepthError = 6.3

/// The slope counts as at most this many volts, as a run spends little time where it is steeper.
let private steepestSlope = 1.5

/// Shells that start at a sixth of the cell or less leave this share of that error.
let private gainOfThinShells = 0.68

/// Lithium must move this share of the radius before the cells' size matters in full.
let private fullReach = 0.25

/// Cells of this fraction of `Lengths.Electrolyte` use up the target.
let private cellsOverElectrolyte = 0.07

/// The same for the intervals of a porous electrode, whose nodes lie on its faces.
let private intervalsOverElectrolyte = 0.25

/// In an electrode thicker than this many of those lengths, the reaction crowds at the separator and the error grows.
let private thickElectrode = 1.7

/// After a jump of the current, the surface's concentration is off by this share of its change over the outer shell.
let private shareOfShell = 0.2

/// The error of a porous electrode's particle with one interval and a radius of one diffusion depth.
let private sphereError = 130.0

let private worst (error: SolidLengths -> float) (lengths: Lengths) : float =
    lengths.Solids |> Array.fold (fun most own -> max most (error own)) 0.0

/// The error of cells that hide the particles' shapes.
let ofGeometry (lengths: Lengths) (cell: float) : float =
    cell / (cellsOverRadius * lengths.Outline.SmallestRadius)

/// The error of cells that average over the lithium in a particle. It grows in proportion to their side.
let ofDiffusion (lengths: Lengths) (hasThinShells: bool) (cell: float) : float =
    let error (own: SolidLengths) : float =
        let ofVoltage = depthError + depthErrorPerVolt * min steepestSlope own.Slope
        (if own.IsGuarded then ofVoltage else max ofVoltage onsetDepthError) * cell / own.Depth
        * min 1.0 (own.TotalReach / (fullReach * own.Radius))
    worst error lengths * (if hasThinShells then gainOfThinShells else 1.0)

/// The error of cells or intervals that average over the electrolyte. It grows with the square of their length.
let ofElectrolyte (lengths: Lengths) (step: float) : float =
    let allowed =
        if lengths.Outline.IsPorous then
            intervalsOverElectrolyte
        else
            cellsOverElectrolyte
    (step / (allowed * lengths.Electrolyte)) ** 2.0
    * max 1.0 (lengths.Outline.Thickness / (thickElectrode * lengths.Electrolyte))

/// The error of an outer shell that is thicker than the layer into which lithium moves after a jump of the current.
let ofOuterShell (lengths: Lengths) (thickness: SolidLengths -> float) : float =
    let square (own: SolidLengths) : float =
        let shell = thickness own
        let volts = shareOfShell * min steepestSlope own.Slope * shell / own.Depth * shell / (shell + own.StretchReach)
        own.TimeShare * volts * volts
    sqrt (Array.sumBy square lengths.Solids) / voltageAim

/// The error of a number of intervals along the radius of a porous electrode's particles.
let ofSpheres (lengths: Lengths) (intervals: int) : float =
    let count = float intervals
    max
        (worst (fun own -> sphereError * own.Radius / own.Depth) lengths / (count * count))
        (ofOuterShell lengths (fun own -> own.Radius / count ** Spheres.grading))
