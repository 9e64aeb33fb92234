namespace Multibat.Core

/// Measures electrodes.
module internal Analysis =

    let private byAxis (values: 'T[]) : Axes<'T> =
        { X = values[0]; Y = values[1]; Z = values[2] }

    /// The peak memory of an analysis in bytes per voxel, measured by `benchmarks analysis-memory`.
    let private bytesPerVoxel = 40.0

    /// For a larger geometry, `summary` measures the median radius on every second voxel along each axis.
    let private mostUnthinnedVoxels = 1_000_000

    let poresOf (electrode: Electrode) : bool[] =
        electrode.Voxels |> Loops.map Workers.Single (fun phase -> phase = Phase.Pore)

    let profile (shape: Shape) (mask: bool[]) : float list =
        let plane = shape.X * shape.Y
        List.init shape.Z (fun z ->
            float (
                System.MemoryExtensions.Count(
                    System.Runtime.InteropServices.MemoryMarshal.AsBytes(System.ReadOnlySpan(mask, z * plane, plane)),
                    1uy
                )
            )
            / float plane)

    /// Faces are counted between voxels only, so an axis of n voxels shows n − 1 of its n planes.
    let private measurePhase
        (workers: Workers)
        (h: float<m>)
        (phase: Percolation, mask: bool[])
        (faces: float[])
        (chords: float[][])
        : PhaseMeasures =
        let shape = phase.Shape
        let share (voxels: int) : float =
            float voxels / float (max 1 phase.Count)
        let histogram = Sizes.histogram workers (shape, phase.Periodic) mask
        let distribution () : SizeDistribution =
            let atLeast = Array.scanBack (+) histogram 0L
            { Radius10 = Sizes.quantile histogram 0.1 * h
              MedianRadius = Sizes.quantile histogram 0.5 * h
              Radius90 = Sizes.quantile histogram 0.9 * h
              Coverage =
                [ for bin in 0 .. int Sizes.Parts / 2 .. histogram.Length - 1 ->
                      float bin / Sizes.Parts * h, float atLeast[bin] / float atLeast[0] ] }
        let meanChord (axis: int) : float<m> option =
            let struct (length, _) = Grid.along shape axis
            if faces[axis] = 0.0 then
                None
            else
                let planes = if phase.Periodic && axis < 2 then length else length - 1
                Some(2.0 * float phase.Count * float planes / float length / faces[axis] * h)
        { Fraction = float phase.Count / float shape.Count
          Profile = profile shape mask
          LargestCluster = share phase.Largest
          Connected = share (phase.Spanning 2)
          Isolated = share phase.Enclosed
          Sizes = if histogram.Length = 0 then None else Some(distribution ())
          MeanChord = byAxis (Array.init 3 meanChord)
          Chords = byAxis (Array.map List.ofArray chords) }

    let private alongLines (workers: Workers) (electrode: Electrode) : (float[] * float) * float[][][] * float list[] =
        let shape, mask = electrode.Shape, poresOf electrode
        Lines.surface workers (shape, electrode.Periodic) mask,
        workers.Map(3, Lines.chords shape mask),
        Array.init 3 (Lines.correlation workers shape mask >> List.ofArray)

    /// No mask outlives its use, as the tortuosity needs nearly all of the memory.
    let measure (workers: Workers) (electrode: Electrode) : Morphology =
        let shape, h = electrode.Shape, electrode.VoxelSize
        Grid.require "electrode.size" "Analysing" bytesPerVoxel shape
        let periodic, volume = electrode.Periodic, float shape.Count * h
        let (faces, corrected), chords, correlation = alongLines workers electrode
        let ofPhase (isPore: bool) : Percolation * PhaseMeasures =
            Pages.release shape
            let own = electrode.Voxels |> Loops.map workers (fun phase -> (phase = Phase.Pore) = isPore)
            let phase = Percolation(workers, shape, periodic, own, true)
            phase,
            measurePhase workers h (phase, own) faces (chords |> Array.map (fun both -> both[if isPore then 1 else 0]))
        let solidMeasures, solidTortuosity =
            let solid, measures = ofPhase false
            measures, Tortuosity.through workers solid
        let pores, poreMeasures = ofPhase true
        // Along x and y, and for paths, the image is a box with faces.
        let boxed =
            if periodic then
                Percolation(workers, shape, false, poresOf electrode)
            else
                pores
        let factors =
            if periodic then
                Array.append (Tortuosity.along workers boxed [| 0; 1 |]) [| Tortuosity.through workers pores |]
            else
                Tortuosity.along workers pores [| 0; 1; 2 |]
        Pages.release shape
        { Shape = shape
          VoxelSize = h
          Pores = poreMeasures
          Solid = solidMeasures
          ActiveFraction = electrode.Fraction Phase.Active
          FaceArea = Array.sum faces / volume
          SurfaceArea = corrected / volume
          Tortuosity = byAxis factors
          SolidTortuosity = solidTortuosity
          GeodesicTortuosity = byAxis (workers.Map(3, Geodesic.along workers boxed))
          Correlation = byAxis correlation }

    /// The solid's median radius; NaN if it has none. A large image is first thinned by `stride` along each axis.
    let private medianRadius (workers: Workers) (electrode: Electrode) (stride: int) : float =
        let own = electrode.Shape
        let shape =
            { X = (own.X + stride - 1) / stride
              Y = (own.Y + stride - 1) / stride
              Z = (own.Z + stride - 1) / stride }
        let solid =
            Loops.init workers shape.Count (fun voxel ->
                electrode[voxel % shape.X * stride,
                          voxel / shape.X % shape.Y * stride,
                          voxel / (shape.X * shape.Y) * stride]
                <> Phase.Pore)
        match Sizes.histogram workers (shape, electrode.Periodic) solid with
        | [||] -> nan
        | sizes -> Sizes.quantile sizes 0.5 * float stride * float electrode.VoxelSize

    let private areaOf (workers: Workers) (electrode: Electrode) (phase: Phase) : float<1 / m> =
        snd (Lines.surfaceOf workers electrode.Periodic (BitImage.ofPhases workers electrode [| phase |]))
        / (float electrode.Shape.Count * electrode.VoxelSize)

    let private activeAreas = Memo<bool * float<m>, float<1 / m>>()

    /// The active material's own area per metre, against pore, binder and lithium alike.
    let activeArea (workers: Workers) (electrode: Electrode) : float<1 / m> =
        let key = electrode.Periodic, electrode.VoxelSize
        activeAreas.Get(electrode.Voxels, key, (fun () -> areaOf workers electrode Phase.Active))

    /// The measures of a structure that a run reports: the porosity, the corrected area per metre, the pores'
    /// tortuosity along z and the solid's median radius in metres. NaN where there is none. If `smooth`, they are those
    /// of the geometry as cut cells simulate it, and otherwise those of the voxels.
    let summary (workers: Workers) (smooth: bool) (whole: Electrode) : float[] =
        let electrode = if smooth then whole.Geometry else whole
        let shape, unresolvedBinder = electrode.Shape, electrode.UnresolvedBinder
        let area () : float =
            if electrode.Fraction Phase.Plated + electrode.Fraction Phase.Binder = 0.0 then
                float (activeArea workers electrode)
            else
                float (areaOf workers electrode Phase.Pore)
        let tortuosity () : float =
            if smooth then
                let efficiency = Efficiency.ofPores workers electrode (0.0, 0.0)
                if efficiency > 0.0 then electrode.Fraction Phase.Pore / efficiency else nan
            else
                defaultArg
                    (Tortuosity.through workers (Percolation(workers, shape, electrode.Periodic, poresOf electrode)))
                    nan
        let stride = if smooth && shape.Count > mostUnthinnedVoxels then 2 else 1
        let factor, (surface, median) =
            workers.Both(tortuosity, (fun () -> area (), medianRadius workers electrode stride))
        [| electrode.Fraction Phase.Pore * unresolvedBinder.Open
           surface
           factor * unresolvedBinder.Open / unresolvedBinder.Efficiency
           median |]

    /// The effective conductivity through the electrode of the voxels that pass the test, over their own; 0 if no path
    /// crosses.
    let efficiency (workers: Workers) (electrode: Electrode) (conducts: Phase -> bool) : float =
        let shape = electrode.Shape
        let phase = Percolation(workers, shape, electrode.Periodic, Array.map conducts electrode.Voxels)
        Tortuosity.through workers phase
        |> Option.fold (fun _ factor -> float phase.Count / float shape.Count / factor) 0.0

    /// The effective conductivity of all solids together, over their own. It is found on cut cells of the given size,
    /// or else on the voxels. Where the solids end below the top, as under the slice that plating adds, it is taken up
    /// to there.
    let solidEfficiency (workers: Workers) (cellSize: float<m> option) (whole: Electrode) : float =
        let electrode = if cellSize.IsSome then whole.Geometry else whole
        let upTo (slices: int) : float =
            let shape = { electrode.Shape with Z = slices }
            let voxels =
                if shape = electrode.Shape then
                    electrode.Voxels
                else
                    electrode.Voxels[.. shape.Count - 1]
            let part = electrode.Holding(shape, voxels, Composition.Plain)
            match cellSize with
            | Some size ->
                Efficiency.along workers (Network.ofSolid workers (Partition.Of(shape, size / part.VoxelSize)) part)
            | None -> efficiency workers part (fun phase -> phase <> Phase.Pore)
        seq { electrode.Shape.Z .. -1 .. 1 + electrode.Shape.Z / 2 }
        |> Seq.map upTo
        |> Seq.tryFind (fun share -> share > 0.0)
        |> Option.defaultValue 1.0
