namespace Multibat.Core

/// Finds the clusters of some disjoint sets of voxels within each cell of a partition, by union-find on their runs.
/// The gaps between the sets are runs too, and are joined to nothing.
[<Sealed>]
type internal RunClusters(workers: Workers, partition: Partition, kinds: BitImage[]) =
    let shape = partition.Voxels

    let starts =
        let cellStarts = BitImage { shape with Y = 1; Z = 1 }
        for cell in 0 .. partition.Grid.X - 1 do
            cellStarts.Add(0, partition.Cuts[0][cell])
        BitImage.init workers shape (fun row word ->
            let mutable found = if word = 0 then 1UL else 0UL
            for kind in kinds do
                let own = kind.Word(row, word)
                found <- found ||| (own ^^^ kind.Previous(row, word)) ||| (own &&& cellStarts.Words[word])
            found)
        |> NumberedVoxels

    let sets = DisjointSets(workers, starts.Count)

    /// Joins the runs of one set that overlap in two rows. An overlap begins where the later run starts, so only the
    /// starts need testing.
    let joinRows (one: int) (other: int) : unit =
        for word in 0 .. starts.Image.Stride - 1 do
            let mutable alike = 0UL
            for kind in kinds do
                alike <- alike ||| (kind.Word(one, word) &&& kind.Word(other, word))
            Word.forBits (alike &&& (starts.Image.Word(one, word) ||| starts.Image.Word(other, word))) (fun bit ->
                sets.Join(starts.At(one, 64 * word + bit), starts.At(other, 64 * word + bit)))

    let joinLayer (layer: int) : unit =
        let bottom, alongY = partition.Cuts[2][layer], partition.Cells[1]
        for z in bottom .. partition.Cuts[2][layer + 1] - 1 do
            for y in 0 .. shape.Y - 1 do
                let row = z * shape.Y + y
                if y > 0 && alongY[y - 1] = alongY[y] then
                    joinRows (row - 1) row
                if z > bottom then
                    joinRows (row - shape.Y) row

    do workers.Each(partition.Grid.Z, joinLayer)

    member _.Starts: NumberedVoxels = starts

    /// Joins across the faces between the layers of cells.
    member _.JoinLayers() : unit =
        for layer in 1 .. partition.Grid.Z - 1 do
            let first = partition.Cuts[2][layer] * shape.Y
            for row in first .. first + shape.Y - 1 do
                joinRows (row - shape.Y) row

    /// Joins across periodic sides.
    member _.JoinSides() : unit =
        for z in 0 .. shape.Z - 1 do
            joinRows (z * shape.Y) ((z + 1) * shape.Y - 1)
        for kind in kinds do
            for row in 0 .. shape.Y * shape.Z - 1 do
                if kind.Has(row, 0) && kind.Has(row, shape.X - 1) then
                    sets.Join(starts.Before row, starts.Before(row + 1) - 1)

    /// By run: the first run of its cluster. Nothing may be joined afterwards.
    member _.Roots() : int[] = sets.Roots workers

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal RunClusters =
    /// The slices that one thread joins before they are joined to the others.
    let private slabThickness = 16

    /// Removes all but the largest cluster from a set, and among equals keeps the first. Tells whether it reaches from
    /// the first slice to the last.
    let keepLargest (workers: Workers) (periodic: bool) (image: BitImage) : bool =
        let shape = image.Shape
        let slabs = Partition(shape, { X = 1; Y = 1; Z = max 1 (shape.Z / slabThickness) })
        let clusters = RunClusters(workers, slabs, [| image |])
        clusters.JoinLayers()
        if periodic then
            clusters.JoinSides()
        let starts, roots, rows = clusters.Starts, clusters.Roots(), shape.Y * shape.Z
        let sizes = Array.zeroCreate<int> roots.Length
        for row in 0 .. rows - 1 do
            Runs.ofRow starts row (fun run first last ->
                if image.Has(row, first) then
                    sizes[roots[run]] <- sizes[roots[run]] + last - first)
        let largest = System.Array.IndexOf(sizes, System.Linq.Enumerable.Max sizes)
        let removeOthers (z: int) : unit =
            for row in z * shape.Y .. (z + 1) * shape.Y - 1 do
                Runs.ofRow starts row (fun run first last ->
                    if roots[run] <> largest && sizes[roots[run]] > 0 then
                        for x in first .. last - 1 do
                            image.Remove(row, x))
        if sizes[largest] < image.Count() then
            workers.Each(shape.Z, removeOthers)
        sizes[largest] > 0
        && largest < starts.Before shape.Y
        && System.Array.IndexOf(roots, largest, starts.Before(rows - shape.Y)) >= 0
