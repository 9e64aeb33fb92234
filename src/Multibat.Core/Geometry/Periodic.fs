/// Sides that wrap around in x and y.
module internal Multibat.Core.Periodic

/// Brings a position into 0 .. length − 1: to its periodic image if `wraps`, and otherwise to the nearest end.
let inline wrapOrClamp (position: int) (length: int) (wraps: bool) : int =
    if uint32 position < uint32 length then position
    elif wraps then (position % length + length) % length
    else System.Math.Clamp(position, 0, length - 1)

/// Calls `visit a b axis` for each voxel a on the upper side in x or y of a slice, and the voxel b that follows it.
let inline forSeamsOfSlice (shape: Shape) (z: int) ([<InlineIfLambda>] visit: int -> int -> int -> unit) : unit =
    if shape.X > 1 then
        for y in 0 .. shape.Y - 1 do
            visit (shape.Index(shape.X - 1, y, z)) (shape.Index(0, y, z)) 0
    if shape.Y > 1 then
        for x in 0 .. shape.X - 1 do
            visit (shape.Index(x, shape.Y - 1, z)) (shape.Index(x, 0, z)) 1

/// The edges across the periodic sides of a lattice: one for each pair of voxels that `joined` accepts, in the slices
/// that `wraps` accepts.
let seams (lattice: Lattice) (wraps: int -> bool) (joined: int -> int -> bool) : OffStencilEdges =
    let found = ResizeArray<struct (int * int * int)>()
    for z in Grid.where lattice.Shape.Z wraps do
        forSeamsOfSlice lattice.Shape z (fun a b axis ->
            if joined a b then
                found.Add(struct (a, b, axis)))
    let all = found.ToArray()
    let edges =
        { From = all |> Array.map (fun (struct (a, _, _)) -> a)
          To = all |> Array.map (fun (struct (_, b, _)) -> b)
          Axes = all |> Array.map (fun (struct (_, _, axis)) -> byte axis) }
    if all.Length = 0 then
        OffStencilEdges.None
    else
        OffStencilEdges.Of(Workers.Single, lattice, lattice.Shape, edges, [||])

/// A grid with a margin on its four sides.
let widened (shape: Shape) (margin: int) : Shape =
    { shape with X = shape.X + 2 * margin; Y = shape.Y + 2 * margin }

/// The values on that grid, with the margin filled from the opposite sides.
let pad (workers: Workers) (shape: Shape) (margin: int) (values: 'T[]) : 'T[] =
    let wide = widened shape margin
    let padded = Pages.zeros<'T> wide.Count
    let inline wrap (position: int) (length: int) : int =
        ((position - margin) % length + length) % length
    workers.Each(
        shape.Z,
        fun z ->
            for y in 0 .. wide.Y - 1 do
                let source, target = shape.Index(0, wrap y shape.Y, z), wide.Index(0, y, z)
                System.Array.Copy(values, source, padded, target + margin, shape.X)
                for k in 0 .. margin - 1 do
                    padded[target + k] <- values[source + wrap k shape.X]
                    padded[target + wide.X - 1 - k] <- values[source + wrap (wide.X - 1 - k) shape.X]
    )
    padded

/// The values without that margin.
let crop (shape: Shape) (margin: int) (padded: 'T[]) : 'T[] =
    let wide, values = widened shape margin, Pages.zeros<'T> shape.Count
    for row in 0 .. shape.Y * shape.Z - 1 do
        System.Array.Copy(
            padded,
            wide.Index(margin, row % shape.Y + margin, row / shape.Y),
            values,
            row * shape.X,
            shape.X
        )
    values
