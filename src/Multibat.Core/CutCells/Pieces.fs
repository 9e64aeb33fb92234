namespace Multibat.Core

open System.Runtime.InteropServices

/// Voxels of one kind that are connected within one cell. Lengths are in voxels.
[<Struct>]
type internal CutPiece =
    {
        Cell: int
        Kind: byte
        /// The sum over its voxels of the share that counts for their phase, such as the porosity of a binder.
        mutable Volume: float
        mutable Centroid: Point
        /// One of its voxels.
        Voxel: int
    }

    /// The phase of a solid piece. `Kind` holds it in its two lowest bits, and above them a number that separates kinds
    /// of one phase.
    member this.Phase: Phase = LanguagePrimitives.EnumOfValue(this.Kind &&& 3uy)

    /// The material of an active piece, which is the upper bits of `Kind`; 0 for any other piece.
    member this.Material: int = if this.Phase = Phase.Active then int this.Kind >>> 2 else 0

/// The pieces of an image, in the order of its layers of cells. Splitting a cell's voxels by their connections keeps a
/// thin wall impermeable, however large the cell.
type internal Pieces =
    {
        All: CutPiece[]
        /// By voxel: its piece, or -1.
        Labels: RunLabels
    }

/// The voxels of one kind.
type internal PieceKind = { Code: byte; Voxels: BitImage }

module internal Pieces =
    /// Finds the volumes and centroids of the pieces in one layer of cells. On entry, `labels` holds for each run the
    /// first run of its cluster. On return, it holds the number of the run's piece within the layer, or -1.
    let private measure
        (partition: Partition)
        (kinds: PieceKind[], shares: float[])
        (phases: Phase[])
        (starts: NumberedVoxels, labels: int[])
        (layer: int)
        : CutPiece[] =
        let shape, found = partition.Voxels, ResizeArray<CutPiece>()
        let areWhole = shares |> Array.forall (fun share -> share = 0.0 || share = 1.0)
        let kindAt (row: int) (x: int) : byte =
            let mutable code = 0uy
            for kind in kinds do
                if kind.Voxels.Has(row, x) then
                    code <- kind.Code
            code
        // Until they are divided by the volumes below, the centroids hold first moments.
        let inline add (piece: int) (volume: float) (centre: Point) : unit =
            let own = &(CollectionsMarshal.AsSpan found).[piece]
            own.Volume <- own.Volume + volume
            own.Centroid <- own.Centroid +. centre *. volume
        for z in partition.Cuts[2][layer] .. partition.Cuts[2][layer + 1] - 1 do
            for y in 0 .. shape.Y - 1 do
                let row = z * shape.Y + y
                Runs.ofRow starts row (fun run first last ->
                    if labels[run] <> run then
                        labels[run] <- labels[labels[run]]
                    else
                        match kindAt row first with
                        | 0uy -> labels[run] <- -1
                        | kind ->
                            labels[run] <- found.Count
                            found.Add
                                { Cell = partition.Grid.Index(partition.Cells[0][first], partition.Cells[1][y], layer)
                                  Kind = kind
                                  Volume = 0.0
                                  Centroid = Point()
                                  Voxel = row * shape.X + first }
                    let piece, atY, atZ = labels[run], float y + 0.5, float z + 0.5
                    if piece >= 0 && areWhole then
                        add piece (float (last - first)) (Point(0.5 * float (first + last), atY, atZ))
                    elif piece >= 0 then
                        for x in first .. last - 1 do
                            add piece shares[int phases[row * shape.X + x]] (Point(float x + 0.5, atY, atZ)))
        let pieces = found.ToArray()
        for k in 0 .. pieces.Length - 1 do
            pieces[k].Centroid <- pieces[k].Centroid *. (1.0 / pieces[k].Volume)
        pieces

    /// Voxels of none of the kinds are left out. `shares` says how much of a voxel of each phase counts, which is more
    /// than nothing for those of the kinds.
    let find
        (workers: Workers)
        (partition: Partition)
        (kinds: PieceKind[], shares: float[])
        (phases: Phase[])
        : Pieces =
        let clusters = RunClusters(workers, partition, kinds |> Array.map _.Voxels)
        let starts, labels = clusters.Starts, clusters.Roots()
        let layers = workers.Map(partition.Grid.Z, measure partition (kinds, shares) phases (starts, labels))
        let firsts = layers |> Array.scan (fun first pieces -> first + pieces.Length) 0
        let firstRun (layer: int) : int =
            starts.Before(partition.Cuts[2][layer] * partition.Voxels.Y)
        workers.Each(
            layers.Length,
            fun layer ->
                let first = firsts[layer]
                for run in firstRun layer .. firstRun (layer + 1) - 1 do
                    if labels[run] >= 0 then
                        labels[run] <- labels[run] + first
        )
        { All = Array.concat layers; Labels = RunLabels(starts, labels) }
