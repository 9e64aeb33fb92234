/// Random sequential adsorption of spheres.
module internal Multibat.Core.Packing

open System
open MathNet.Numerics.Distributions

/// The share of the box that the spheres fill: dense, but short of jamming, which is 0.38 for equal spheres.
[<Literal>]
let Density = 0.3

/// The logarithm of a radius is cut off at this many standard deviations.
let private widest = 3.0

/// A sphere that finds no room in this many tries is left out.
let private placementTries = 1000

/// Spheres that do not overlap, with their centres in a box at the origin. Radii are log-normal, and the largest are
/// placed first.
let adsorb (random: Random) (box: Point) (median: float) (spread: float) : Sphere[] =
    let radii = ResizeArray<float>()
    let mutable room = Density * box.X * box.Y * box.Z
    while room > 0.0 do
        let radius = median * exp (spread * Math.Clamp(Normal.Sample(random, 0.0, 1.0), -widest, widest))
        radii.Add radius
        room <- room - 4.0 / 3.0 * Math.PI * radius ** 3.0
    let largest = Seq.max radii
    let spheres, bins = ResizeArray<Sphere>(), Bins(box, 2.0 * median)
    for radius in Seq.sortDescending radii do
        let isFree (centre: Point) : bool =
            bins
                .Near(centre, radius + largest)
                .TrueForAll(fun other -> (spheres[other].Centre -. centre).Length >= spheres[other].Radius + radius)
        Seq.init placementTries (fun _ ->
            Point(box.X * random.NextDouble(), box.Y * random.NextDouble(), box.Z * random.NextDouble()))
        |> Seq.tryFind isFree
        |> Option.iter (fun centre ->
            bins.Add(spheres.Count, centre)
            spheres.Add { Centre = centre; Radius = radius })
    spheres.ToArray()
