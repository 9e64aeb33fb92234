namespace Multibat.Core.Research

open System
open Multibat.Core

/// A point or a direction. The geometry has no unit: lengths come back in the one that they were given in.
[<Struct>]
type Vector3D(x: float, y: float, z: float) =
    member _.X: float = x
    member _.Y: float = y
    member _.Z: float = z
    member _.Length: float = sqrt (x * x + y * y + z * z)
    static member (-)(a: Vector3D, b: Vector3D) : Vector3D =
        Vector3D(a.X - b.X, a.Y - b.Y, a.Z - b.Z)
    member internal _.Point: Point = Point(x, y, z)
    static member internal Of(point: Point) : Vector3D = Vector3D(point.X, point.Y, point.Z)
    override _.ToString() : string =
        $"({Require.show x}, {Require.show y}, {Require.show z})"

[<Sealed>]
type Ball(centre: Vector3D, radius: float) =
    member _.Centre: Vector3D = centre
    member _.Radius: float = radius
    member _.Volume: float = 4.0 / 3.0 * Math.PI * radius ** 3.0

/// Balls that do not overlap, with their centres in a box from the origin.
[<Sealed>]
type SpherePacking internal (box: Vector3D, balls: Ball list) =
    member _.Box: Vector3D = box
    member _.Balls: Ball list = balls

    /// Σ 4 π r³ / 3 over the box's volume. Parts outside the box count too.
    member _.VolumeFraction: float = (balls |> List.sumBy _.Volume) / (box.X * box.Y * box.Z)

/// Makes packings.
/// <example><code>SpherePacking.draw 1 (Vector3D(40.0, 40.0, 40.0)) 3.0 0.2</code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module SpherePacking =

    /// Touching balls may overlap by this share of their radii's sum, which allows for rounding.
    let private overlapSlack = 1e-9

    let private requireBox (box: Vector3D) : unit =
        [ box.X; box.Y; box.Z ] |> List.iter (Require.positive "box")

    /// Random sequential adsorption, as the generators do it: radii with ln r ~ N(ln median, spread²), cut off at three
    /// standard deviations, are placed from the largest down until they fill 0.3 of the box.
    let draw (seed: int) (box: Vector3D) (medianRadius: float) (spread: float) : SpherePacking =
        requireBox box
        Require.positive "medianRadius" medianRadius
        Require.within "spread" 0.0 1.0 spread
        if [ box.X; box.Y; box.Z ] |> List.fold (fun cubes side -> cubes * ceil (side / medianRadius)) 1.0 > 1e8 then
            Require.fail
                "medianRadius"
                "is too small for this box, which would hold millions of balls. Check the units."
        let spheres = Packing.adsorb (Streams.create seed Streams.Purpose.Packing 0) box.Point medianRadius spread
        SpherePacking(box, [ for sphere in spheres -> Ball(Vector3D.Of sphere.Centre, sphere.Radius) ])

    /// A packing of the user's own. Balls of one radius, which may be 0, give the Voronoi tessellation.
    let ofBalls (box: Vector3D) (balls: Ball seq) : SpherePacking =
        requireBox box
        let all = Array.ofSeq balls
        if all.Length = 0 then
            Require.fail "balls" "is empty. Give at least one."
        let largest = all |> Array.map _.Radius |> Array.max
        let bins = Bins(box.Point, Math.Cbrt(box.X * box.Y * box.Z / float all.Length))
        for index, ball in Array.indexed all do
            Require.within $"balls[{index}].Radius" 0.0 1e300 ball.Radius
            for at, side in [ ball.Centre.X, box.X; ball.Centre.Y, box.Y; ball.Centre.Z, box.Z ] do
                Require.between $"balls[{index}].Centre" 0.0 side at
            for other in bins.Near(ball.Centre.Point, ball.Radius + largest) do
                let distance = (ball.Centre - all[other].Centre).Length
                if distance = 0.0 || distance < (1.0 - overlapSlack) * (ball.Radius + all[other].Radius) then
                    Require.fail "balls" $"{other} and {index} overlap. Move one, or shrink all by one factor."
            bins.Add(index, ball.Centre.Point)
        SpherePacking(box, List.ofArray all)
