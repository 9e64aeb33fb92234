/// Fits a generator to an image by regularised Gauss-Newton steps. The generator's answer is noisy, so slopes are
/// taken over wide steps, and every trial also improves a linear model of it.
module internal Multibat.Core.Calibration

open System
open MathNet.Numerics.LinearAlgebra

/// A parameter on a logarithmic scale: its bounds, and how far it may stray from its start at the cost of one
/// tolerance.
type private Knob =
    { Get: Generator -> float
      Set: float -> Generator -> Generator
      Low: float
      High: float
      Freedom: float }

let private knobs (start: Generator) : Knob[] =
    let knob
        (get: Generator -> float)
        (set: float -> Generator -> Generator)
        (low: float, high: float)
        (freedom: float)
        : Knob =
        { Get = get; Set = set; Low = log low; High = log high; Freedom = freedom }
    [| knob
           (fun g -> g.ParticleRadius / g.VoxelSize)
           (fun v g -> { g with ParticleRadius = v * g.VoxelSize })
           (2.001, 999.0)
           2.0
       knob _.Roughness (fun v g -> { g with Roughness = v }) (0.01, 0.2499) 0.5
       knob _.ConnectionProbability (fun v g -> { g with ConnectionProbability = v }) (0.01, 0.999) 0.6
       knob _.RadiusSpread (fun v g -> { g with RadiusSpread = v }) (0.05, 0.699) 1.0
       knob _.Anisotropy (fun v g -> { g with Anisotropy = v }) (0.251, 3.99) 0.5
       if start.Kind = GeneratorKind.PowerCell then
           knob
               _.CellFilling
               (fun v g -> { g with CellFilling = v })
               (max 0.401 (min 0.9 start.SolidFraction), 0.999)
               0.2 |]

/// The relative miss that counts as one, for each measure of `signature`.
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

/// The solid fraction's change from collector to separator, where it stands out from the scatter between particles.
let private gradient (electrode: Electrode) (radius: float) : float =
    let shape = electrode.Shape
    let solid =
        Analysis.profile shape (Analysis.poresOf electrode)
        |> List.map (fun pores -> 1.0 - pores)
        |> Array.ofList
    let struct (_, slope) = MathNet.Numerics.Fit.Line(Array.init shape.Z (fun z -> float z / float shape.Z), solid)
    let steepest = 1.4 * min (Array.average solid) (1.0 - Array.average solid)
    if abs slope > max 0.03 (3.0 * sqrt (8.0 * radius ** 3.0 / float shape.Count)) then
        Math.Round(Math.Clamp(slope, -steepest, steepest), 3)
    else
        0.0

let private firstGuess (kind: GeneratorKind option) (electrode: Electrode) (target: float[]) : Generator =
    let fraction, radius = 1.0 - electrode.Fraction Phase.Pore, max 2.5 (1.25 * exp target[1])
    let chosen = defaultArg kind (if fraction < 0.55 then GeneratorKind.PowerCell else GeneratorKind.EnergyCell)
    { Generator.energyCell with
        Kind = chosen
        Size = electrode.Shape
        VoxelSize = electrode.VoxelSize
        SolidFraction = Math.Round(fraction, 4)
        ParticleRadius = radius * electrode.VoxelSize
        SmoothingRadius = 1.2 * electrode.VoxelSize
        Anisotropy = if Double.IsNaN target[3] then 1.0 else Math.Clamp(exp target[3], 0.3, 3.5)
        Gradient = if chosen = GeneratorKind.PowerCell then gradient electrode radius else 0.0 }

/// The mean signature of twins with enough particles among them to be steady, within a budget of voxels.
let private trial (workers: Workers) (generator: Generator) (round: int) : float[] =
    let size, radius = generator.Size, generator.ParticleRadius / generator.VoxelSize
    let side = Math.Clamp(int (16.0 * radius), 64, 170)
    let smaller: Shape = { X = min side size.X; Y = min side size.Y; Z = min side size.Z }
    let twins = Math.Clamp(min (int (4000.0 * radius ** 3.0 / float smaller.Count)) (4_000_000 / smaller.Count), 1, 12)
    Array.init twins (fun twin ->
        signature
            workers
            (Structure.generate workers { generator with Size = smaller; Seed = 1000 + 100 * round + twin }))
    |> Array.transpose
    |> Array.map Array.average

/// The best point by a linear model of the trials and their misses, in which those near `centre` count most.
let private propose
    (free: Knob[])
    (origin: Vector<float>)
    (tried: (Vector<float> * Vector<float>)[])
    (centre: Vector<float>)
    : Vector<float> =
    let weights = tried |> Array.map (fun (point, _) -> 1.0 / (0.1 + (point - centre).L2Norm()))
    let design =
        Matrix<float>
            .Build.Dense(
                tried.Length,
                free.Length + 1,
                fun i j -> weights[i] * (if j = 0 then 1.0 else (fst tried[i] - centre)[j - 1])
            )
    let misses = Matrix<float>.Build.Dense(tried.Length, tolerances.Length, fun i j -> weights[i] * (snd tried[i])[j])
    let model =
        (design.TransposeThisAndMultiply design + 1e-6 * Matrix<float>.Build.DenseIdentity(free.Length + 1))
            .Solve(design.TransposeThisAndMultiply misses)
    let slopes = model.RemoveRow 0
    let curvature = slopes.TransposeAndMultiply slopes
    let point = centre.Clone()
    // Coordinate descent keeps the bounds, and a trust region around the centre.
    for _ in 1..3000 do
        for k, knob in Array.indexed free do
            let prior = 1.0 / (knob.Freedom * knob.Freedom)
            let slope = slopes.Row k * model.Row 0 + curvature.Row k * (point - centre) + prior * (point[k] - origin[k])
            point[k] <-
                Math.Clamp(
                    point[k] - slope / (curvature[k, k] + prior),
                    max knob.Low (centre[k] - 0.5),
                    min knob.High (centre[k] + 0.5)
                )
    point

/// `report` gets the share of the work that is done.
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
    let free, steps = knobs start, 7
    let origin =
        free
        |> Array.map (fun knob -> Math.Clamp(log (knob.Get start), knob.Low, knob.High))
        |> Vector<float>.Build.DenseOfArray
    let generatorAt (point: Vector<float>) : Generator =
        Seq.fold2 (fun generator (knob: Knob) value -> knob.Set (exp value) generator) start free point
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
    for k, knob in Array.indexed free do
        let width = min 0.6 (if k = 0 then 0.2 else knob.Freedom)
        let moved = origin.Clone()
        moved[k] <- origin[k] + (if origin[k] + width > knob.High then -width else width)
        attempt moved 0 |> ignore
    let step (centre: Vector<float>) (round: int) : Vector<float> =
        let next = propose free origin (tried.ToArray()) centre
        if attempt next round then next else 0.5 * (centre + next)
    let reached = List.fold step origin [ 1..steps ]

    // The area is the measure that matters most, and nearly in inverse proportion to the radius. The last trials'
    // mean miss is the steadiest figure for it.
    let recent = tried.GetRange(max 0 (tried.Count - 3), min 3 tried.Count).ToArray()
    let mean = (recent |> Array.map fst |> Array.reduce (+)) / float recent.Length
    let settled = if (mean - reached).InfinityNorm() < 0.5 then mean else fst (Array.last recent)
    settled[0] <-
        Math.Clamp(
            settled[0] + tolerances[0] * (recent |> Array.averageBy (fun (_, misses) -> misses[0])),
            free[0].Low,
            free[0].High
        )
    generatorAt settled
