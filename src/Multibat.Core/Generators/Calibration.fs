/// Fits a generator to an image by regularised Gauss-Newton steps. The generator's answer is noisy, so slopes are
/// taken over wide steps, and every trial also improves a linear model of it.
module internal Multibat.Core.Calibration

open System
open MathNet.Numerics.LinearAlgebra

/// A fitted parameter. `Low` and `High` bound its logarithm. `Freedom` is the standard deviation of that logarithm's
/// prior: straying so far from the start costs as much as missing a measure by its tolerance.
type private Fitted =
    { Get: Generator -> float
      Set: float -> Generator -> Generator
      Low: float
      High: float
      Freedom: float }

let private fittedParameters (start: Generator) : Fitted[] =
    let fitted
        (get: Generator -> float)
        (set: float -> Generator -> Generator)
        (low: float, high: float)
        (freedom: float)
        : Fitted =
        { Get = get; Set = set; Low = log low; High = log high; Freedom = freedom }
    [| fitted
           (fun g -> g.ParticleRadius / g.VoxelSize)
           (fun v g -> { g with ParticleRadius = v * g.VoxelSize })
           (2.001, 999.0)
           2.0
       fitted _.Roughness (fun v g -> { g with Roughness = v }) (0.01, 0.2499) 0.5
       fitted _.ConnectionProbability (fun v g -> { g with ConnectionProbability = v }) (0.01, 0.999) 0.6
       fitted _.RadiusSpread (fun v g -> { g with RadiusSpread = v }) (0.05, 0.699) 1.0
       fitted _.Anisotropy (fun v g -> { g with Anisotropy = v }) (0.251, 3.99) 0.5
       if start.Kind = GeneratorKind.PowerCell then
           fitted
               _.CellFilling
               (fun v g -> { g with CellFilling = v })
               (max 0.401 (min 0.9 start.SolidFraction), 0.999)
               0.2 |]

/// For each measure of `signature`, the relative error that makes a residual of 1.
let private tolerances: float[] = [| 0.005; 0.015; 0.02; 0.02; 0.015 |]

/// The logarithms of the fitted measures: surface area, median particle radius, the pores' tortuosity along z, the
/// faces across z over those along it, and the 90 % radius over the median. NaN where the image has none.
let private signature (workers: Workers) (electrode: Electrode) : float[] =
    let shape, pores = electrode.Shape, Analysis.poresOf electrode
    let faces, area = Lines.surface workers (shape, electrode.Periodic) pores
    let sizes = Sizes.histogram workers (shape, electrode.Periodic) (Array.map not pores)
    let median, efficiency =
        Sizes.quantile sizes 0.5, Analysis.efficiency workers electrode (fun phase -> phase = Phase.Pore)
    [| area / float shape.Count
       median
       electrode.Fraction Phase.Pore / efficiency
       2.0 * faces[2] / (faces[0] + faces[1])
       Sizes.quantile sizes 0.9 / median |]
    |> Array.map (fun value -> if Double.IsFinite(log value) then log value else nan)

/// A smaller change of the solid fraction from collector to separator is taken as none.
let private leastGradient = 0.03

/// The change is at most this multiple of the solid or the pore fraction, whichever is less. That keeps it within the
/// generator's limit of 1.5.
let private steepestGradient = 1.4

/// The solid fraction's change from collector to separator, where it stands out from the scatter between particles.
let private gradient (electrode: Electrode) (radius: float) : float =
    let shape = electrode.Shape
    let solid =
        Analysis.profile shape (Analysis.poresOf electrode)
        |> List.map (fun pores -> 1.0 - pores)
        |> Array.ofList
    let struct (_, slope) = MathNet.Numerics.Fit.Line(Array.init shape.Z (fun z -> float z / float shape.Z), solid)
    let steepest = steepestGradient * min (Array.average solid) (1.0 - Array.average solid)
    if abs slope > max leastGradient (3.0 * sqrt (8.0 * radius ** 3.0 / float shape.Count)) then
        Math.Round(Math.Clamp(slope, -steepest, steepest), 3)
    else
        0.0

/// The first guess of the particles' radius is this multiple of the median of the solid's size distribution.
let private radiusPerMedian = 1.25

/// That guess is at least this many voxels.
let private leastFirstRadius = 2.5

/// An image with a lower solid fraction is fitted by the power-cell model, unless a model is asked for.
let private leastEnergyCellFraction = 0.55

/// The smoothing radius, in voxels. It is not fitted.
let private smoothingVoxels = 1.2

let private firstGuess (kind: GeneratorKind option) (electrode: Electrode) (target: float[]) : Generator =
    let fraction, radius = 1.0 - electrode.Fraction Phase.Pore, max leastFirstRadius (radiusPerMedian * exp target[1])
    let chosen =
        defaultArg
            kind
            (if fraction < leastEnergyCellFraction then
                 GeneratorKind.PowerCell
             else
                 GeneratorKind.EnergyCell)
    { Generator.energyCell with
        Kind = chosen
        Size = electrode.Shape
        VoxelSize = electrode.VoxelSize
        SolidFraction = Math.Round(fraction, 4)
        ParticleRadius = radius * electrode.VoxelSize
        SmoothingRadius = smoothingVoxels * electrode.VoxelSize
        Anisotropy = if Double.IsNaN target[3] then 1.0 else Math.Clamp(exp target[3], 0.3, 3.5)
        Gradient = if chosen = GeneratorKind.PowerCell then gradient electrode radius else 0.0 }

/// A twin is a generated structure that is compared with the image. Its side is this many particle radii, within the
/// next two bounds and the size of the image.
let private twinSideInRadii = 16.0

/// The lower bound on that side, in voxels.
let private leastTwinSide = 64

/// The upper bound on that side, in voxels.
let private mostTwinSide = 170

/// A trial's twins together fill about this volume, in cubed particle radii, so that their mean is steady.
let private trialVolume = 4000.0

/// They have at most this many voxels together, unless one alone has more.
let private trialVoxels = 4_000_000

/// A trial draws at most this many twins.
let private mostTwins = 12

/// The mean signature of a generator's twins. Each round has its own seeds.
let private trial (workers: Workers) (generator: Generator) (round: int) : float[] =
    let size, radius = generator.Size, generator.ParticleRadius / generator.VoxelSize
    let side = Math.Clamp(int (twinSideInRadii * radius), leastTwinSide, mostTwinSide)
    let smaller: Shape = { X = min side size.X; Y = min side size.Y; Z = min side size.Z }
    let twins =
        Math.Clamp(
            min (int (trialVolume * radius ** 3.0 / float smaller.Count)) (trialVoxels / smaller.Count),
            1,
            mostTwins
        )
    Array.init twins (fun twin ->
        signature
            workers
            (Structure.generate workers { generator with Size = smaller; Seed = 1000 + 100 * round + twin }))
    |> Array.transpose
    |> Array.map Array.average

/// A trial's weight in the linear model is 1 / (this + its distance from the centre), in the parameters' logarithms.
let private weightOffset = 0.1

/// The Tikhonov regularisation of the linear model's normal equations.
let private ridge = 1e-6

/// The trust region: one step changes a parameter's logarithm by at most this much.
let private trustRadius = 0.5

/// The number of sweeps of coordinate descent that minimise the linear model.
let private descentSweeps = 3000

/// The best point by a linear model of the trials and their misses, in which those near `centre` count most.
let private propose
    (free: Fitted[])
    (origin: Vector<float>)
    (tried: (Vector<float> * Vector<float>)[])
    (centre: Vector<float>)
    : Vector<float> =
    let weights = tried |> Array.map (fun (point, _) -> 1.0 / (weightOffset + (point - centre).L2Norm()))
    let design =
        Matrix<float>
            .Build.Dense(
                tried.Length,
                free.Length + 1,
                fun i j -> weights[i] * (if j = 0 then 1.0 else (fst tried[i] - centre)[j - 1])
            )
    let misses = Matrix<float>.Build.Dense(tried.Length, tolerances.Length, fun i j -> weights[i] * (snd tried[i])[j])
    let model =
        (design.TransposeThisAndMultiply design + ridge * Matrix<float>.Build.DenseIdentity(free.Length + 1))
            .Solve(design.TransposeThisAndMultiply misses)
    let slopes = model.RemoveRow 0
    let curvature = slopes.TransposeAndMultiply slopes
    let point = centre.Clone()
    // Coordinate descent keeps the bounds, and a trust region around the centre.
    for _ in 1..descentSweeps do
        for k, fitted in Array.indexed free do
            let prior = 1.0 / (fitted.Freedom * fitted.Freedom)
            let slope = slopes.Row k * model.Row 0 + curvature.Row k * (point - centre) + prior * (point[k] - origin[k])
            point[k] <-
                Math.Clamp(
                    point[k] - slope / (curvature[k, k] + prior),
                    max fitted.Low (centre[k] - trustRadius),
                    min fitted.High (centre[k] + trustRadius)
                )
    point

/// The number of Gauss-Newton steps.
let private steps = 7

/// The finite-difference step in the logarithm of the radius. The other parameters step by their `Freedom`.
let private radiusDifference = 0.2

/// No finite-difference step in a logarithm is wider than this.
let private widestDifference = 0.6

/// The result is the mean of this many last trials.
let private averagedTrials = 3

/// The start, with parameter k moved by its finite-difference step: upwards, unless that passes its bound.
let private displaced (origin: Vector<float>) (k: int) (fitted: Fitted) : Vector<float> =
    let width = min widestDifference (if k = 0 then radiusDifference else fitted.Freedom)
    let moved = origin.Clone()
    moved[k] <- origin[k] + (if origin[k] + width > fitted.High then -width else width)
    moved

/// The final point: the mean of the last trials, or the very last if that mean is far from the point `reached`. Its
/// radius is then corrected by those trials' mean error in the surface area. The area is the measure that matters most,
/// and is nearly inversely proportional to the radius.
let private settle
    (radius: Fitted)
    (tried: ResizeArray<Vector<float> * Vector<float>>)
    (reached: Vector<float>)
    : Vector<float> =
    let recent = tried.GetRange(max 0 (tried.Count - averagedTrials), min averagedTrials tried.Count).ToArray()
    let mean = (recent |> Array.map fst |> Array.reduce (+)) / float recent.Length
    let settled =
        if (mean - reached).InfinityNorm() < trustRadius then
            mean
        else
            fst (Array.last recent)
    let areaError = tolerances[0] * (recent |> Array.averageBy (fun (_, misses) -> misses[0]))
    settled[0] <- Math.Clamp(settled[0] + areaError, radius.Low, radius.High)
    settled

/// The generator whose structures best match an image. `report` gets the share of the work that is done.
let fit (workers: Workers) (kind: GeneratorKind option) (electrode: Electrode) (report: float -> unit) : Generator =
    let shape, porosity = electrode.Shape, electrode.Fraction Phase.Pore
    if porosity = 0.0 || porosity = 1.0 || min shape.X (min shape.Y shape.Z) < 8 then
        raise (
            InputException
                $"An image to calibrate to needs both pores and solid, and 8 voxels along each axis. \
                  This one has {shape} voxels and a porosity of {Require.show porosity}. Check the pore values."
        )
    let target = signature workers electrode
    let start = firstGuess kind electrode target
    let free = fittedParameters start
    let origin =
        free
        |> Array.map (fun fitted -> Math.Clamp(log (fitted.Get start), fitted.Low, fitted.High))
        |> Vector<float>.Build.DenseOfArray
    let generatorAt (point: Vector<float>) : Generator =
        Seq.fold2 (fun generator (fitted: Fitted) value -> fitted.Set (exp value) generator) start free point
    let tried = ResizeArray<Vector<float> * Vector<float>>()
    let attempt (point: Vector<float>) (round: int) : bool =
        report (float tried.Count / float (free.Length + steps + 1))
        try
            let misses =
                Array.map3
                    (fun found wanted tolerance -> (found - wanted) / tolerance)
                    (trial workers (generatorAt point) round)
                    target
                    tolerances
            tried.Add(
                (point,
                 Vector<float>
                     .Build.DenseOfArray(misses |> Array.map (fun miss -> if Double.IsNaN miss then 0.0 else miss)))
            )
            true
        with :? InputException when tried.Count > 0 ->
            false
    attempt origin 0 |> ignore
    for k, fitted in Array.indexed free do
        attempt (displaced origin k fitted) 0 |> ignore
    let step (centre: Vector<float>) (round: int) : Vector<float> =
        let next = propose free origin (tried.ToArray()) centre
        if attempt next round then next else 0.5 * (centre + next)
    List.fold step origin [ 1..steps ] |> settle free[0] tried |> generatorAt
