namespace Multibat.Core

/// Voxels of one kind that are connected within one cell. Lengths are in voxels.
[<Struct>]
type internal CutPiece =
    {
        Cell: int
        Kind: byte
        /// Its voxels, each weighted by its phase.
        Volume: float
        Centroid: Point
        /// One of its voxels.
        Voxel: int
    }

    /// Of a solid, whose kind is its phase plus four times its active material.
    member this.Phase: Phase = LanguagePrimitives.EnumOfValue(this.Kind &&& 3uy)

    member this.Material: int = int this.Kind >>> 2

/// The pieces of an image, in the order of its layers of cells. Splitting a cell's voxels by their connections keeps a
/// thin wall tight, however large the cell.
type internal Pieces =
    {
        All: CutPiece[]
        /// By voxel: its piece, or -1.
        Labels: int[]
    }

module internal Pieces =
    /// Joins the voxels of one layer of cells. Each ends up with the place in the layer of its piece's first voxel, or
    /// of another one before it.
    let private join (partition: Partition) (kinds: byte[]) (layer: int) (parent: int[]) : unit =
        let shape, bottom = partition.Voxels, partition.Cuts[2][layer]
        let alongX, alongY, plane = partition.Cells[0], partition.Cells[1], shape.X * shape.Y
        let inline find (start: int) : int =
            let mutable voxel = start
            while parent[voxel] <> voxel do
                parent[voxel] <- parent[parent[voxel]]
                voxel <- parent[voxel]
            voxel
        let inline unite (voxel: int) (before: int) (kind: byte) : unit =
            if kinds[before] = kind && parent[before] <> parent[voxel] then
                let a, b = find voxel, find before
                parent[max a b] <- min a b
        for z in bottom .. partition.Cuts[2][layer + 1] - 1 do
            for y in 0 .. shape.Y - 1 do
                let row, hasFront = shape.Index(0, y, z), y > 0 && alongY[y - 1] = alongY[y]
                for x in 0 .. shape.X - 1 do
                    let voxel = row + x
                    let kind = kinds[voxel]
                    if kind = 0uy then
                        parent[voxel] <- -1
                    else
                        let continues = x > 0 && alongX[x - 1] = alongX[x] && kinds[voxel - 1] = kind
                        parent[voxel] <- if continues then parent[voxel - 1] else voxel
                        if hasFront then
                            unite voxel (voxel - shape.X) kind
                        if z > bottom then
                            unite voxel (voxel - plane) kind

    /// Measures the pieces of a joined layer, and leaves each voxel with its piece's number there.
    let private measure
        (partition: Partition)
        (kinds: byte[], shares: float[])
        (phases: Phase[])
        (layer: int)
        (labels: int[])
        : CutPiece[] =
        let shape, found = partition.Voxels, ResizeArray<CutPiece>()
        let mutable sums = Array.zeroCreate<float>(8 * partition.Grid.X * partition.Grid.Y)
        for z in partition.Cuts[2][layer] .. partition.Cuts[2][layer + 1] - 1 do
            for y in 0 .. shape.Y - 1 do
                let row = shape.Index(0, y, z)
                for x in 0 .. shape.X - 1 do
                    let voxel = row + x
                    let parent = labels[voxel]
                    if parent = voxel then
                        labels[voxel] <- found.Count
                        found.Add
                            { Cell = partition.Grid.Index(partition.Cells[0][x], partition.Cells[1][y], layer)
                              Kind = kinds[voxel]
                              Volume = 0.0
                              Centroid = Point()
                              Voxel = voxel }
                        if sums.Length < 4 * found.Count then
                            System.Array.Resize(&sums, 2 * sums.Length)
                    elif parent >= 0 then
                        labels[voxel] <- labels[parent]
                    if parent >= 0 then
                        let at, share = 4 * labels[voxel], shares[int phases[voxel]]
                        sums[at] <- sums[at] + share
                        sums[at + 1] <- sums[at + 1] + share * (float x + 0.5)
                        sums[at + 2] <- sums[at + 2] + share * (float y + 0.5)
                        sums[at + 3] <- sums[at + 3] + share * (float z + 0.5)
        let totals = sums
        Array.init found.Count (fun k ->
            { found[k] with
                Volume = totals[4 * k]
                Centroid = Point(totals[4 * k + 1], totals[4 * k + 2], totals[4 * k + 3]) *. (1.0 / totals[4 * k]) })

    /// `kinds` gives each voxel's kind, or 0 to leave it out, and `shares` how much of a voxel of each phase counts.
    let find (team: Team) (partition: Partition) (kinds: byte[], shares: float[]) (phases: Phase[]) : Pieces =
        let labels, plane = Pages.zeros<int> phases.Length, partition.Voxels.X * partition.Voxels.Y
        let ofLayer (layer: int) : CutPiece[] =
            join partition kinds layer labels
            measure partition (kinds, shares) phases layer labels
        let layers = team.Map(partition.Grid.Z, ofLayer)
        let firsts = layers |> Array.scan (fun first pieces -> first + pieces.Length) 0
        team.Each(
            layers.Length,
            fun layer ->
                let first = firsts[layer]
                for voxel in plane * partition.Cuts[2][layer] .. plane * partition.Cuts[2][layer + 1] - 1 do
                    if labels[voxel] >= 0 then
                        labels[voxel] <- labels[voxel] + first
        )
        { All = Array.concat layers; Labels = labels }
