/// Dense packings of spheres between two walls, in a box that repeats in x and y. The spheres start at random places,
/// and push each other apart.
module internal Multibat.Core.Jamming

open System
open MathNet.Numerics.Distributions

/// The share of the box that the spheres fill: just short of a random close packing.
[<Literal>]
let Density = 0.6

/// The number of times that the list of neighbours is built.
let private searches = 12

/// The number of times that overlapping spheres are pushed apart with each list.
let private pushes = 10

/// The skin of that Verlet list, in median radii: spheres with a smaller gap count as neighbours.
let private skinInRadii = 0.8

/// Periodic copies are made this far around the box, in radii of the largest sphere. That covers two radii and the
/// skin.
let private marginInRadii = 2.8

/// One push removes this fraction of a pair's overlap.
let private relaxation = 0.7

/// A sphere's centre stays this fraction of its radius away from the walls.
let private wallClearance = 0.9

/// The number of quantiles from which a sphere's mean volume is estimated.
let private volumeSamples = 200

/// Radii are cut off at this many standard deviations.
let private widest = 2.5

/// A sphere's copy in a neighbouring box.
[<Struct>]
type Copy = { Original: int; Shift: Point }

/// The spheres themselves, and then their copies whose centres lie within a margin around the box.
let copies (box: Point) (margin: float) (centres: Point[]) : Copy[] =
    let rings (length: float) : int = int (ceil (margin / length))
    [| for index in 0 .. centres.Length - 1 do
           { Original = index; Shift = Point() }
       for j in -(rings box.Y) .. rings box.Y do
           for i in -(rings box.X) .. rings box.X do
               let shift = Point(float i * box.X, float j * box.Y, 0.0)
               for index in 0 .. (if i = 0 && j = 0 then -1 else centres.Length - 1) do
                   let at = centres[index] +. shift
                   if at.X > -margin && at.X < box.X + margin && at.Y > -margin && at.Y < box.Y + margin then
                       { Original = index; Shift = shift } |]

/// Radii that fill the box to `Density`, in descending order. They are quantiles of the log-normal distribution, so
/// that even a few particles have the right distribution.
let private radiiFor (box: Point) (median: float) (spread: float) : float[] =
    let room, tail = Density * box.X * box.Y * box.Z, Normal.CDF(0.0, 1.0, -widest)
    let quantiles (count: int) : float[] =
        Array.init count (fun k ->
            median
            * exp (-spread * Normal.InvCDF(0.0, 1.0, tail + (1.0 - 2.0 * tail) * (float k + 0.5) / float count)))
    let volume (radii: float[]) : float =
        4.0 / 3.0 * Math.PI * (radii |> Array.sumBy (fun radius -> radius ** 3.0))
    let radii = quantiles (max 1 (int (round (room / (volume (quantiles volumeSamples) / float volumeSamples)))))
    radii |> Array.map ((*) (Math.Cbrt(room / volume radii)))

/// The pairs of spheres that touch or nearly do, each as the index of the larger and a copy of the smaller.
let private neighbours (box: Point) (centres: Point[]) (radii: float[]) : struct (int * Copy)[] =
    let skin, margin = skinInRadii * radii[radii.Length / 2], marginInRadii * radii[0]
    let all, corner = copies box margin centres, Point(margin, margin, 0.0)
    let bins = Bins(box +. corner *. 2.0, 2.0 * radii[radii.Length / 2])
    all |> Array.iteri (fun k copy -> bins.Add(k, centres[copy.Original] +. copy.Shift +. corner))
    [| for index in 0 .. centres.Length - 1 do
           for k in bins.Near(centres[index] +. corner, 2.0 * radii[index] + skin) do
               let other = all[k].Original
               if
                   other > index
                   && (centres[other] +. all[k].Shift -. centres[index]).Length < radii[index] + radii[other] + skin
               then
                   struct (index, all[k]) |]

/// Pushes each overlapping pair apart, and keeps the spheres between the walls. The smaller sphere of a pair moves
/// further.
let private push (box: Point) (pairs: struct (int * Copy)[]) (radii: float[]) (centres: Point[]) : unit =
    for struct (one, copy) in pairs do
        let other = copy.Original
        let gap = centres[other] +. copy.Shift -. centres[one]
        let overlap = radii[one] + radii[other] - gap.Length
        if overlap > 0.0 && gap.Length > 0.0 then
            let own, theirs = radii[one] * radii[one], radii[other] * radii[other]
            let way = gap *. (relaxation * overlap / gap.Length / (own + theirs))
            centres[one] <- centres[one] -. way *. theirs
            centres[other] <- centres[other] +. way *. own
    for index in 0 .. centres.Length - 1 do
        let at, clearance = centres[index], min (wallClearance * radii[index]) (0.5 * box.Z)
        centres[index] <- Point(at.X, at.Y, Math.Clamp(at.Z, clearance, max clearance (box.Z - clearance)))

/// Spheres with their centres in a box at the origin. They may overlap a little, but none holds another's centre.
let pack (workers: Workers) (random: Random) (box: Point) (median: float) (spread: float) : Sphere[] =
    let radii = radiiFor box median spread
    let centres =
        radii
        |> Array.map (fun _ ->
            Point(box.X * random.NextDouble(), box.Y * random.NextDouble(), box.Z * random.NextDouble()))
    for _ in 1..searches do
        workers.Check()
        let pairs = neighbours box centres radii
        for _ in 1..pushes do
            push box pairs radii centres
        for index in 0 .. centres.Length - 1 do
            let at = centres[index]
            centres[index] <- Point(at.X - box.X * floor (at.X / box.X), at.Y - box.Y * floor (at.Y / box.Y), at.Z)
    let swallowed =
        Set
            [ for struct (one, copy) in neighbours box centres radii do
                  if (centres[copy.Original] +. copy.Shift -. centres[one]).Length <= radii[one] then
                      copy.Original ]
    [| for index in 0 .. centres.Length - 1 do
           if not (swallowed.Contains index) then
               { Centre = centres[index]; Radius = radii[index] } |]
