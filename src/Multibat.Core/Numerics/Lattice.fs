namespace Multibat.Core

/// The slots of one colour of a lattice, and the offsets from such a slot to its six neighbours.
[<Struct>]
type internal Colour =
    { First: int; UpX: int; UpY: int; UpZ: int; DownX: int; DownY: int; DownZ: int }

/// Where a grid's voxels lie in the solver's arrays: the red squares of a checkerboard, then the black ones.
/// Rows and planes are padded to odd lengths. A voxel's colour is then the parity of its index, and each neighbour
/// lies at a fixed offset, so that a red-black sweep is one flat vector loop. Padding slots hold zeros.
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

    member _.Shape: Shape = shape

    /// The slots of one colour.
    member _.Half: int = half

    /// The length of an array on this lattice.
    member _.Size: int = 2 * half + 3 * margin

    member val Red: Colour = colour 0 margin black
    member val Black: Colour = colour 1 black margin

    /// The slot of each voxel.
    member val Slots: int[] =
        let slots = Pages.zeros<int> shape.Count
        for z in 0 .. shape.Z - 1 do
            for y in 0 .. shape.Y - 1 do
                for x in 0 .. shape.X - 1 do
                    let flat = x + row * y + plane * z
                    slots[shape.Index(x, y, z)] <- (flat >>> 1) + (if flat &&& 1 = 0 then margin else black)
        slots

    /// The voxel in a slot.
    member _.VoxelOf(slot: int) : int =
        let flat = if slot < black then 2 * (slot - margin) else 2 * (slot - black) + 1
        shape.Index(flat % plane % row, flat % plane / row, flat / plane)

    /// Does several sweeps in one pass over memory. A stage gets pieces, as places from the start of a colour, and
    /// may read what the stage before wrote at their neighbours.
    member _.Pipeline(team: Team, stages: (int -> int -> unit)[]) : unit =
        let length = max margin (Loops.Grain / 2)
        stages
        |> Array.map (fun stage piece -> stage (piece * length) (min half ((piece + 1) * length)))
        |> Wavefront.run team ((half + length - 1) / length)

    /// Calls `body colour first last` on pieces of the slots. The colours take turns piece by piece, so that what both
    /// read is still in cache.
    member this.Sweep(team: Team, body: Colour -> int -> int -> unit) : unit =
        team.Straight.Ranges(
            half,
            Loops.Grain,
            fun first last ->
                body this.Red (margin + first) (margin + last)
                body this.Black (black + first) (black + last)
        )
