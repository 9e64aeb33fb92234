namespace Multibat.Core

/// Measures electrodes.
module internal Analysis =

    let private byAxis (values: 'T[]) : Axes<'T> =
        { X = values[0]; Y = values[1]; Z = values[2] }

    let poresOf (electrode: Electrode) : bool[] =
        electrode.Voxels |> Array.map (fun phase -> phase = Phase.Pore)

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
        (team: Team)
        (h: float<m>)
        (phase: Percolation)
        (sizes: int[])
        (faces: float[])
        (chords: float[][])
        : PhaseMeasures =
        let shape, mask, labels = phase.Shape, phase.Mask, phase.Labels
        let clusters = Grid.where mask.Length (fun voxel -> mask[voxel] && labels[voxel] = voxel)
        let spanning = phase.Spanning 2
        let share (voxels: int) : float =
            float voxels / float (max 1 phase.Count)
        let histogram = Sizes.histogram team shape mask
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
                Some(2.0 * float phase.Count * float (length - 1) / float length / faces[axis] * h)
        { Fraction = float phase.Count / float shape.Count
          Profile = profile shape mask
          LargestCluster = share (clusters |> Array.fold (fun most cluster -> max most sizes[cluster]) 0)
          Connected = share (clusters |> Array.sumBy (fun cluster -> if spanning[cluster] then sizes[cluster] else 0))
          Isolated =
            share (clusters |> Array.sumBy (fun cluster -> if phase.Enclosed cluster then sizes[cluster] else 0))
          Sizes = if histogram.Length = 0 then None else Some(distribution ())
          MeanChord = byAxis (Array.init 3 meanChord)
          Chords = byAxis (Array.map List.ofArray chords) }

    let measure (team: Team) (electrode: Electrode) : Morphology =
        let shape, h = electrode.Shape, electrode.VoxelSize
        Grid.require "electrode.size" "Analysing" 130.0 shape
        let mask = poresOf electrode
        let labels = Clusters.ofMask team shape mask
        let pores, solid = Percolation(shape, mask, labels), Percolation(shape, Array.map not mask, labels)
        let faces, corrected = Lines.surface team shape mask
        let chords, sizes = team.Map(3, Lines.chords shape mask), Clusters.sizes labels
        let volume = float shape.Count * h
        { Shape = shape
          VoxelSize = h
          Pores = measurePhase team h pores sizes faces (chords |> Array.map (fun both -> both[1]))
          Solid = measurePhase team h solid sizes faces (chords |> Array.map (fun both -> both[0]))
          ActiveFraction = electrode.Fraction Phase.Active
          FaceArea = Array.sum faces / volume
          SurfaceArea = corrected / volume
          Tortuosity = byAxis (Array.init 3 (Tortuosity(team, pores)).Along)
          SolidTortuosity = Tortuosity(team, solid).Along 2
          GeodesicTortuosity = byAxis (team.Map(3, Geodesic.along team pores))
          Correlation = byAxis (Array.init 3 (Lines.correlation team shape mask >> List.ofArray)) }

    /// What a run's row says of its structure: the porosity, the corrected area per metre, the pores' tortuosity
    /// along z and the solid's median radius in metres. NaN where there is none.
    let summary (team: Team) (electrode: Electrode) : float[] =
        let shape, h, pores = electrode.Shape, float electrode.VoxelSize, poresOf electrode
        let radius () : float =
            match Sizes.histogram team shape (Array.map not pores) with
            | [||] -> nan
            | sizes -> Sizes.quantile sizes 0.5 * h
        let area () : float =
            snd (Lines.surface team shape pores) / (float shape.Count * h)
        let tortuosity, (porosity, surface, median) =
            team.Both(
                (fun () -> defaultArg (Tortuosity(team, Percolation(team, shape, pores)).Along 2) nan),
                (fun () -> electrode.Fraction Phase.Pore, area (), radius ())
            )
        [| porosity; surface; tortuosity; median |]

    /// The active material's own area per metre, against pore, binder and lithium alike.
    let activeArea (team: Team) (electrode: Electrode) : float<1 / m> =
        let active = electrode.Voxels |> Array.map (fun phase -> phase = Phase.Active)
        snd (Lines.surface team electrode.Shape active)
        / (float electrode.Shape.Count * electrode.VoxelSize)

    /// The effective conductivity through the electrode of the voxels that pass the test, over their own; 0 if no path
    /// crosses.
    let efficiency (team: Team) (electrode: Electrode) (conducts: Phase -> bool) : float =
        let shape = electrode.Shape
        let phase = Percolation(team, shape, Array.map conducts electrode.Voxels)
        Tortuosity(team, phase).Along 2
        |> Option.fold (fun _ factor -> float phase.Count / float shape.Count / factor) 0.0

    /// That of all solids. Where they end below the top, as under the slice that plating adds, it is taken up to there.
    let solidEfficiency (team: Team) (electrode: Electrode) : float =
        let upTo (slices: int) : float =
            let shape = { electrode.Shape with Z = slices }
            let part = Electrode(shape, electrode.VoxelSize, electrode.Voxels[.. shape.Count - 1], None)
            efficiency team part (fun phase -> phase <> Phase.Pore)
        seq { electrode.Shape.Z .. -1 .. 1 + electrode.Shape.Z / 2 }
        |> Seq.map upTo
        |> Seq.tryFind (fun share -> share > 0.0)
        |> Option.defaultValue 1.0
