/// The continuous size distribution: each voxel has the radius of the largest ball within its phase that covers it.
/// The phase is taken to continue beyond the image.
module internal Multibat.Core.Sizes

open System
open System.Runtime.Intrinsics

/// Radii are counted in steps of one voxel over this number.
[<Literal>]
let Parts = 20.0

/// The voxels nearer to its centre than √Squared, and the radius that they stand for.
[<Struct>]
type private Ball = { X: int; Y: int; Squared: int; Radius: uint16 }

/// How far the wall lies before the nearest voxel centre outside the phase, in voxels. It is half a voxel where the
/// wall is flat, and less where it is curved.
let private wallOffset = 0.35

/// The largest squared radius, in voxels, for which `containment` is tabulated. Beyond a radius of 300 the table is
/// expensive, and the triangle inequality prunes nearly as well.
let private largestTabulated = 90_000

/// Ends the search through the 26 neighbours of a voxel whose ball is not needed.
[<Literal>]
let private Contained = 100

/// For a digital ball and a step to a face, edge or corner neighbour: the squared distance that the neighbour must
/// exceed for its ball to hold this one.
let private containment (largest: int) : int[][] =
    let reach = int (sqrt (float largest)) + 1
    let needs = Array.init 3 (fun _ -> Array.zeroCreate<int>(largest + 1))
    for x in 0..reach do
        for y in 0..x do
            for z in 0..y do
                let squared = x * x + y * y + z * z
                if squared < largest then
                    for kind, sum in [| 0, x; 1, x + y; 2, x + y + z |] do
                        needs[kind][squared + 1] <- max (needs[kind][squared + 1]) (squared + 2 * sum + kind + 1)
    needs |> Array.map (Array.scan max 0 >> Array.tail)

/// The distance ridge in one slice: the inscribed balls that no neighbour's ball contains.
let private ridge (shape: Shape) (depth: int[]) (needs: int[][]) (z: int) : Ball[] =
    let balls = ResizeArray<Ball>()
    let inline at (x: int) (y: int) (z: int) : int =
        depth[shape.Index(Math.Clamp(x, 0, shape.X - 1), Math.Clamp(y, 0, shape.Y - 1), Math.Clamp(z, 0, shape.Z - 1))]
    let steps =
        [| for dz in -1 .. 1 do
               for dy in -1 .. 1 do
                   for dx in -1 .. 1 -> struct (dx, dy, dz, abs dx + abs dy + abs dz - 1) |]
    let steps = steps |> Array.sortBy (fun (struct (_, _, _, kind)) -> kind) |> Array.tail
    for y in 0 .. shape.Y - 1 do
        for x in 0 .. shape.X - 1 do
            let own = depth[shape.Index(x, y, z)]
            let mutable k = if own = 0 then Contained else 0
            while k < steps.Length do
                let struct (dx, dy, dz, kind) = steps[k]
                k <- if at (x + dx) (y + dy) (z + dz) > needs[kind][own] then Contained else k + 1
            if k < Contained then
                // Where the distance peaks between two voxels, the difference between the neighbours tells by how much.
                let inline beyond (a: int) (b: int) : float =
                    if max a b <= own then 0.5 * (sqrt (float a) - sqrt (float b)) else 0.0
                let peak =
                    Point(
                        beyond (at (x - 1) y z) (at (x + 1) y z),
                        beyond (at x (y - 1) z) (at x (y + 1) z),
                        beyond (at x y (z - 1)) (at x y (z + 1))
                    )
                let radius = sqrt (float own) + peak.Length - wallOffset
                balls.Add
                    { X = x
                      Y = y
                      Squared = own
                      Radius = uint16 (min 65535.0 (round (Parts * radius))) }
    balls.ToArray()

/// Raises the entries from first to last to at least the value.
let inline private raiseTo (row: uint16[]) (first: int) (last: int) (value: uint16) : unit =
    if last - first < 7 then
        for x in first..last do
            row[x] <- max row[x] value
    else
        let wide = Vector128.Create value
        for group in 0 .. (last - first) >>> 3 do
            let at = &row[min (first + 8 * group) (last - 7)]
            Vector128.StoreUnsafe(Vector128.Max(Vector128.LoadUnsafe &at, wide), &at)

/// `containment` for every squared radius up to the largest, with the triangle inequality beyond its table.
let private containmentUpTo (largest: int) : int[][] =
    containment (min largest largestTabulated)
    |> Array.mapi (fun kind table ->
        Array.init (largest + 1) (fun d ->
            if d < table.Length then
                table[d]
            else
                int ((sqrt (float d) + sqrt (float kind + 1.0)) ** 2.0)))

/// By voxel of a slice: the radius of the largest ball that covers it. `balls` holds each slice's ridge in order of
/// falling size, and `roots` the integer square roots up to the largest squared radius.
let private coveringRadii (shape: Shape) (balls: Ball[][]) (roots: int[]) (z: int) : uint16[] =
    let radii, reach = Array.zeroCreate<uint16>(shape.X * shape.Y), Array.last roots
    for source in max 0 (z - reach) .. min (shape.Z - 1) (z + reach) do
        let slice, lift = balls[source], (source - z) * (source - z)
        let mutable k = 0
        while k < slice.Length && slice[k].Squared > lift do
            let ball = slice[k]
            let disc = ball.Squared - 1 - lift
            for y in max 0 (ball.Y - roots[disc]) .. min (shape.Y - 1) (ball.Y + roots[disc]) do
                let half, row = roots[disc - (y - ball.Y) * (y - ball.Y)], y * shape.X
                raiseTo radii (row + max 0 (ball.X - half)) (row + min (shape.X - 1) (ball.X + half)) ball.Radius
            k <- k + 1
    radii

/// The number of voxels of each radius, without those in a margin on the four sides.
let private within (workers: Workers) (shape: Shape) (margin: int) (mask: bool[]) : int64[] =
    let depth = Distance.squaredTo workers shape false mask
    let largest = int (Loops.largest workers depth.Length (fun voxel -> float depth[voxel]))
    if largest = 0 || largest = Distance.Far then
        [||]
    else
        let balls = workers.Map(shape.Z, ridge shape depth (containmentUpTo largest))
        for slice in balls do
            slice |> Array.sortInPlaceBy (fun ball -> -ball.Squared)
        let roots = Array.init (largest + 1) (float >> sqrt >> int)
        let bins = 1 + (balls |> Array.map (Array.fold (fun top ball -> max top (int ball.Radius)) 0) |> Array.max)

        let count (z: int) : int[] =
            let radii = coveringRadii shape balls roots z
            let counts = Array.zeroCreate<int> bins
            for y in margin .. shape.Y - margin - 1 do
                for place in y * shape.X + margin .. (y + 1) * shape.X - margin - 1 do
                    counts[int radii[place]] <- counts[int radii[place]] + 1
            counts
        let slices = workers.Map(shape.Z, count)
        Array.init bins (fun bin -> if bin = 0 then 0L else slices |> Array.sumBy (fun counts -> int64 counts[bin]))

/// The number of voxels of each radius, in `Parts` of a voxel. Empty if the phase fills the image, or none of it.
let histogram (workers: Workers) (shape: Shape, periodic: bool) (mask: bool[]) : int64[] =
    // A ball that covers a voxel reaches at most its diameter beyond it.
    let deepest =
        if periodic then
            Linq.Enumerable.Max(Distance.squaredTo workers shape false mask)
        else
            Distance.Far
    if deepest = Distance.Far then
        within workers shape 0 mask
    else
        let margin = min (max shape.X shape.Y) (2 * int (sqrt (float deepest)) + 2)
        let counts = within workers (Periodic.widened shape margin) margin (Periodic.pad workers shape margin mask)
        counts[.. defaultArg (counts |> Array.tryFindIndexBack (fun count -> count > 0L)) -1]

/// The radius in voxels below which a share of the volume lies.
let quantile (histogram: int64[]) (share: float) : float =
    let sums = Array.scan (+) 0L histogram |> Array.tail
    float (sums |> Array.findIndex (fun sum -> float sum >= share * float (Array.last sums))) / Parts
