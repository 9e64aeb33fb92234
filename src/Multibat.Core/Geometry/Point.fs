namespace Multibat.Core

/// A point or direction in space, in voxels.
[<Struct>]
type internal Point(x: float, y: float, z: float) =
    member _.X: float = x
    member _.Y: float = y
    member _.Z: float = z

    member _.Item
        with get (axis: int): float =
            if axis = 0 then x
            elif axis = 1 then y
            else z

    member _.Length: float = sqrt (x * x + y * y + z * z)
    member _.Dot(other: Point) : float = x * other.X + y * other.Y + z * other.Z

    member _.Cross(other: Point) : Point =
        Point(y * other.Z - z * other.Y, z * other.X - x * other.Z, x * other.Y - y * other.X)

/// Arithmetic on points. F# does not let an internal type overload the plain operators.
[<AutoOpen>]
module internal PointArithmetic =
    let (+.) (a: Point) (b: Point) : Point = Point(a.X + b.X, a.Y + b.Y, a.Z + b.Z)
    let (-.) (a: Point) (b: Point) : Point = Point(a.X - b.X, a.Y - b.Y, a.Z - b.Z)
    let ( *. ) (a: Point) (factor: float) : Point =
        Point(a.X * factor, a.Y * factor, a.Z * factor)

[<Struct>]
type internal Sphere = { Centre: Point; Radius: float }
