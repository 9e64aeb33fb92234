/// Euclidean distances on voxels, and the morphology that follows from them.
module internal Multibat.Core.Distance

open System.Numerics

/// The squared distance where no target exists.
[<Literal>]
let Far = 0x3FFFFFFF

/// Replaces f along one line by min_q f(q) + (p − q)², the lower envelope of parabolas
/// (Felzenszwalb and Huttenlocher 2012).
let private envelope (values: int[]) (start: int, stride: int) (line: int[], apex: int[], from: float[]) : unit =
    let mutable top = -1
    for q in 0 .. line.Length - 1 do
        let height = values[start + q * stride]
        line[q] <- height
        if height < Far then
            let mutable crossing = -infinity
            let mutable placed = top < 0
            while not placed do
                let p = apex[top]
                crossing <- (float (height - line[p]) / float (q - p) + float (q + p)) * 0.5
                if crossing <= from[top] then top <- top - 1 else placed <- true
            top <- top + 1
            apex[top] <- q
            from[top] <- crossing
    if top >= 0 then
        let mutable k = 0
        for q in 0 .. line.Length - 1 do
            while k < top && from[k + 1] < float q do
                k <- k + 1
            values[start + q * stride] <- line[apex[k]] + (q - apex[k]) * (q - apex[k])

/// Up to this distance in voxels, trying each offset on a vector of lines is faster than finding their envelopes.
let private farthestTried = 64

/// Does what `envelope` does for a vector of lines that lie side by side, by trying ever larger offsets until none can
/// give less. It gives up, and changes nothing, if that needs more than `farthestTried`.
let private tryNearby (values: int[]) (start: int, stride: int) (lines: Vector<int>[], least: Vector<int>[]) : bool =
    for q in 0 .. lines.Length - 1 do
        lines[q] <- Vector(values, start + q * stride)
    let mutable p = 0
    let mutable offset = 0
    while p < lines.Length && offset <= farthestTried do
        let mutable best = lines[p]
        let widest = max p (lines.Length - 1 - p)
        offset <- 1
        while offset <= min widest farthestTried && Vector.GreaterThanAny(best, Vector(offset * offset)) do
            // Beyond the ends, the end's own value at this offset changes nothing.
            let nearer = Vector.Min(lines[max 0 (p - offset)], lines[min (lines.Length - 1) (p + offset)])
            best <- Vector.Min(best, nearer + Vector(offset * offset))
            offset <- offset + 1
        least[p] <- best
        p <- p + 1
    if offset <= farthestTried then
        for q in 0 .. lines.Length - 1 do
            least[q].CopyTo(values, start + q * stride)
    offset <= farthestTried

/// Does what `envelope` does for a row that holds only 0 and `Far`.
let private scanRow (values: int[]) (start: int) (length: int) : unit =
    let mutable gap = Far
    for place in start .. start + length - 1 do
        gap <- if values[place] = 0 then 0 else gap + 1
        values[place] <- gap
    gap <- Far
    for place in start + length - 1 .. -1 .. start do
        gap <- min (gap + 1) values[place]
        values[place] <- if gap >= Far then Far else int (min (int64 Far) (int64 gap * int64 gap))

/// Replaces f, which is 0 or `Far`, by min_q f(q) + |p − q|² over the whole grid.
let private transform (workers: Workers) (shape: Shape) (values: int[]) : unit =
    let plane, lanes = shape.X * shape.Y, Vector<int>.Count
    let pass (length: int, stride: int) (sheets: int, sheetStride: int) : unit =
        workers.Each(
            sheets,
            fun sheet ->
                let scratch = Array.zeroCreate<int> length, Array.zeroCreate<int> length, Array.zeroCreate<float> length
                let vectors = Array.zeroCreate<Vector<int>> length, Array.zeroCreate<Vector<int>> length
                for first in 0..lanes .. shape.X - 1 do
                    if
                        first + lanes > shape.X || not (tryNearby values (sheet * sheetStride + first, stride) vectors)
                    then
                        for line in first .. min shape.X (first + lanes) - 1 do
                            envelope values (sheet * sheetStride + line, stride) scratch
        )
    workers.Each(
        shape.Z,
        fun z ->
            for y in 0 .. shape.Y - 1 do
                scanRow values (shape.Index(0, y, z)) shape.X
    )
    pass (shape.Y, shape.X) (shape.Z, plane)
    pass (shape.Z, plane) (shape.Y, shape.X)

/// The squared distance from each voxel's centre to the nearest centre where the mask has the target's value.
let squaredTo (workers: Workers) (shape: Shape) (target: bool) (mask: bool[]) : int[] =
    let values = mask |> Loops.map workers (fun value -> if value = target then 0 else Far)
    transform workers shape values
    values

/// Morphological closing: dilation, then erosion, by a ball of the given radius in voxels. It fills gaps narrower than
/// the ball.
let close (workers: Workers) (shape: Shape) (radius: float) (mask: bool[]) : bool[] =
    let reach = int (radius * radius)
    if reach = 0 then
        mask
    else
        let squared = squaredTo workers shape true mask
        Loops.each workers squared.Length (fun voxel -> squared[voxel] <- if squared[voxel] > reach then 0 else Far)
        transform workers shape squared
        squared |> Loops.map workers (fun distance -> distance > reach)
