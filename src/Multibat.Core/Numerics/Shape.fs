namespace Multibat.Core

/// The voxel counts of a grid. Arrays hold x fastest, then y, then z; z runs through the cell.
type Shape =
    { X: int
      Y: int
      Z: int }

    /// The number of voxels.
    member this.Count: int = this.X * this.Y * this.Z

    /// The place of a voxel in an array.
    member this.Index(x: int, y: int, z: int) : int = x + this.X * (y + this.Y * z)

    override this.ToString() : string = $"{this.X} x {this.Y} x {this.Z}"

module internal Grid =

    /// The voxels along an axis, and the distance in an array between neighbours on it.
    let along (shape: Shape) (axis: int) : struct (int * int) =
        if axis = 0 then shape.X, 1
        elif axis = 1 then shape.Y, shape.X
        else shape.Z, shape.X * shape.Y

    /// Refuses a grid that is empty, or too large to index or to hold at the given bytes a voxel.
    let require (key: string) (work: string) (bytesPerVoxel: float) (shape: Shape) : unit =
        if min shape.X (min shape.Y shape.Z) < 1 then
            Require.fail key $"must have at least one voxel along each axis, but is {shape}."
        let voxels = float shape.X * float shape.Y * float shape.Z
        Require.memory $"{work} {shape} voxels" (voxels * bytesPerVoxel)
        if voxels > 5e8 then
            Require.fail key $"is {shape}, above the limit of 500 million voxels. Use a smaller grid."

    let inline onAxis (axis: int) (x: int) (y: int) (z: int) : int =
        if axis = 0 then x
        elif axis = 1 then y
        else z

    /// Calls `visit voxel x y` for each voxel of a slice.
    let inline forSlice (shape: Shape) (z: int) ([<InlineIfLambda>] visit: int -> int -> int -> unit) : unit =
        for y in 0 .. shape.Y - 1 do
            let row = shape.Index(0, y, z)
            for x in 0 .. shape.X - 1 do
                visit (row + x) x y

    /// Calls `visit` for each voxel at a position on an axis.
    let inline forPlane (shape: Shape) (axis: int) (position: int) ([<InlineIfLambda>] visit: int -> unit) : unit =
        let struct (length, stride) = along shape axis
        for start in position * stride .. length * stride .. shape.Count - 1 do
            for voxel in start .. start + stride - 1 do
                visit voxel

    /// Calls `visit a b axis` for each voxel a of a slice, and each neighbour b above it on an axis.
    let inline forFacesOfSlice (shape: Shape) (z: int) ([<InlineIfLambda>] visit: int -> int -> int -> unit) : unit =
        let nx, ny, nz = shape.X, shape.Y, shape.Z
        for y in 0 .. ny - 1 do
            for x in 0 .. nx - 1 do
                let voxel = x + nx * (y + ny * z)
                if x + 1 < nx then
                    visit voxel (voxel + 1) 0
                if y + 1 < ny then
                    visit voxel (voxel + nx) 1
                if z + 1 < nz then
                    visit voxel (voxel + nx * ny) 2

    /// The same for all slices: each pair of voxels that share a face, once.
    let inline forFaces (shape: Shape) ([<InlineIfLambda>] visit: int -> int -> int -> unit) : unit =
        for z in 0 .. shape.Z - 1 do
            forFacesOfSlice shape z visit

    /// Calls `visit` for each voxel that shares a face with the given one.
    let inline forNeighbours (shape: Shape) (voxel: int) ([<InlineIfLambda>] visit: int -> unit) : unit =
        let mutable stride = 1
        for axis in 0..2 do
            let length =
                if axis = 0 then shape.X
                elif axis = 1 then shape.Y
                else shape.Z
            let position = voxel / stride % length
            if position > 0 then
                visit (voxel - stride)
            if position + 1 < length then
                visit (voxel + stride)
            stride <- stride * length

    /// The indices below `count` that pass the test, in order.
    let inline where (count: int) ([<InlineIfLambda>] test: int -> bool) : int[] =
        let found = ResizeArray<int>()
        for index in 0 .. count - 1 do
            if test index then
                found.Add index
        found.ToArray()
