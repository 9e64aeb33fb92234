namespace Multibat.Core

open System.Runtime.CompilerServices

/// The slots of one colour of a lattice, and the offsets from such a slot to its six neighbours.
[<Struct>]
type internal Colour =
    { First: int
      UpX: int
      UpY: int
      UpZ: int
      DownX: int
      DownY: int
      DownZ: int }

    member inline this.Up(axis: int) : int =
        if axis = 0 then this.UpX
        elif axis = 1 then this.UpY
        else this.UpZ
    member inline this.Down(axis: int) : int =
        if axis = 0 then this.DownX
        elif axis = 1 then this.DownY
        else this.DownZ

/// The red-black ordering of a grid's voxels in the solver's arrays: the red squares of a checkerboard, then the black
/// ones. An index into such an array is called a slot. Rows and planes are padded to odd lengths. A voxel's colour is
/// then the parity of its index, and each neighbour lies at a fixed offset, so that a red-black sweep is one flat
/// vector loop. Padding slots hold zeros.
[<Sealed>]
type internal Lattice(shape: Shape) =
    // A stencil keeps three weights a slot in one array. Thin shapes have far more slots than voxels.
    do
        if
            3.0 * float (shape.X ||| 1) * float (shape.Y ||| 1) * (float shape.Z + 3.0) >
                0.99 * float System.Array.MaxLength
        then
            Require.fail "electrode.size" $"gives a grid of {shape}, which is too large to solve on. Use fewer voxels."

    let row = shape.X ||| 1
    let plane = row * (shape.Y ||| 1)
    let half = Simd.padded ((plane * shape.Z + 1) / 2)
    let margin = Simd.padded (plane / 2 + 1 + Simd.Width)
    let black = half + 2 * margin

    let colour (parity: int) (first: int) (other: int) : Colour =
        let offset (stride: int) : int =
            other - first + ((parity + stride) >>> 1)
        { First = first
          UpX = offset 1
          UpY = offset row
          UpZ = offset plane
          DownX = offset -1
          DownY = offset -row
          DownZ = offset -plane }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let slotAt (x: int) (y: int) (z: int) : int =
        let flat = x + row * y + plane * z
        (flat >>> 1) + margin + (flat &&& 1) * (black - margin)

    let slots =
        lazy
            (let found = Pages.zeros<int> shape.Count
             for z in 0 .. shape.Z - 1 do
                 Grid.forSlice shape z (fun voxel x y -> found[voxel] <- slotAt x y z)
             found)

    member _.Shape: Shape = shape

    /// The number of slots of one colour.
    member _.Half: int = half

    /// The length of an array on this lattice.
    member _.Size: int = 2 * half + 3 * margin

    member val Red: Colour = colour 0 margin black
    member val Black: Colour = colour 1 black margin

    /// The offsets from a red slot to its lower and its upper neighbour on each axis, and then from a black one.
    member this.Neighbours: int[] =
        [| for c in [ this.Red; this.Black ] do
               yield! [ c.DownX; c.UpX; c.DownY; c.UpY; c.DownZ; c.UpZ ] |]

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.SlotAt(x: int, y: int, z: int) : int = slotAt x y z

    /// The slot of each voxel.
    member _.Slots: int[] = slots.Value

    /// The x, y and z of a slot's voxel.
    member _.PlaceOf(slot: int) : struct (int * int * int) =
        let flat = if slot < black then 2 * (slot - margin) else 2 * (slot - black) + 1
        flat % plane % row, flat % plane / row, flat / plane

    /// The voxel in a slot.
    member this.VoxelOf(slot: int) : int =
        let struct (x, y, z) = this.PlaceOf slot
        shape.Index(x, y, z)

    /// The place of the weight that leads up from one slot to another, or -1 if that is not its upper neighbour.
    member this.FaceBetween(lower: int, upper: int) : int =
        let c = if lower < black then this.Red else this.Black
        if upper - lower = c.UpX then lower
        elif upper - lower = c.UpY then this.Size + lower
        elif upper - lower = c.UpZ then 2 * this.Size + lower
        else -1

    /// Does several sweeps in one pass over memory. Each stage is called on ranges of slots, counted from the start of
    /// a colour, and may read what the stage before wrote at those slots' neighbours.
    member _.Pipeline(workers: Workers, stages: (int -> int -> unit)[]) : unit =
        let length = max margin (Loops.Grain / 2)
        stages
        |> Array.map (fun stage piece -> stage (piece * length) (min half ((piece + 1) * length)))
        |> Wavefront.run workers ((half + length - 1) / length)

    /// Calls `body colour first last` on pieces of the slots. The colours take turns piece by piece, so that what both
    /// read is still in cache.
    member this.Sweep(workers: Workers, body: Colour -> int -> int -> unit) : unit =
        workers.Ranges(
            half,
            Loops.Grain,
            fun first last ->
                body this.Red (margin + first) (margin + last)
                body this.Black (black + first) (black + last)
        )
