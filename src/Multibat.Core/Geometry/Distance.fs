/// Euclidean distances on voxels, and the morphology that follows from them.
module internal Multibat.Core.Distance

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

/// Replaces f by min_q f(q) + |p − q|² over the whole grid.
let transform (team: Team) (shape: Shape) (values: int[]) : unit =
    let plane = shape.X * shape.Y
    let pass (length: int, stride: int) (sheets: int, sheetStride: int) (lines: int, lineStride: int) : unit =
        team.Each(
            sheets,
            fun sheet ->
                let scratch = Array.zeroCreate<int> length, Array.zeroCreate<int> length, Array.zeroCreate<float> length
                for line in 0 .. lines - 1 do
                    envelope values (sheet * sheetStride + line * lineStride, stride) scratch
        )
    pass (shape.X, 1) (shape.Z, plane) (shape.Y, shape.X)
    pass (shape.Y, shape.X) (shape.Z, plane) (shape.X, 1)
    pass (shape.Z, plane) (shape.Y, shape.X) (shape.X, 1)

/// The squared distance from each voxel's centre to the nearest centre where the mask has the target's value.
let squaredTo (team: Team) (shape: Shape) (target: bool) (mask: bool[]) : int[] =
    let values = mask |> Loops.map team (fun value -> if value = target then 0 else Far)
    transform team shape values
    values

/// Dilation, then erosion, by a ball of the given radius in voxels. It fills gaps narrower than the ball.
let close (team: Team) (shape: Shape) (radius: float) (mask: bool[]) : bool[] =
    let reach = int (radius * radius)
    if reach = 0 then
        mask
    else
        let squared = squaredTo team shape true mask
        Loops.each team squared.Length (fun voxel -> squared[voxel] <- if squared[voxel] > reach then 0 else Far)
        transform team shape squared
        squared |> Loops.map team (fun distance -> distance > reach)
