/// What keeps a material between empty and full: its potential rises by h ln(1 + (w / x)⁴) towards x = 0, and falls
/// likewise towards 1. That is the steep end that every measured curve has and most fits and tables leave out.
module internal Multibat.Core.Barrier

open System.Numerics

/// The width w, in stoichiometry. The barrier is 0.3 mV at 5 w from an end.
[<Literal>]
let Width = 1e-4

/// h, in volts.
[<Literal>]
let Height = 0.2

/// Further than this from both ends, the barrier is below 1e-8 V and is left out.
[<Literal>]
let Reach = 0.01

/// Nearer to an end than this it rises no further.
[<Literal>]
let Nearest = 1e-10

/// The barrier and its slope by x.
let inline at (x: Vector<float>) : struct (Vector<float> * Vector<float>) =
    let zero, one = Vector<float>.Zero, Vector<float>.One
    let room = Vector.MinNative(x, one - x)
    let near = Vector.LessThan(room, Vector<float> Reach)
    if Vector.EqualsAll(near, Vector<int64>.Zero) then
        zero, zero
    else
        let inverse = one / (Vector.MaxNative(room, zero) + Vector<float> Nearest)
        let square = inverse * inverse * (Width * Width)
        let fourth = Vector.ConditionalSelect(near, square * square, zero)
        Vector.CopySign(Vector.Log(one + fourth) * Height, Vector<float> 0.5 - x),
        fourth / (one + fourth) * inverse * (-4.0 * Height)

/// A softer barrier and its slope, for a reduced model, which knows x only to about w. It is a parabola that starts 4 w
/// from an end, and continues beyond the end.
let inline softly (x: Vector<float>) : struct (Vector<float> * Vector<float>) =
    let depth =
        Vector.MaxNative(Vector<float>(4.0 * Width) - Vector.MinNative(x, Vector<float>.One - x), Vector<float>.Zero)
    let stiffness = 0.005 * Height / (Width * Width)
    Vector.CopySign(depth * depth * stiffness, Vector<float> 0.5 - x), depth * (-2.0 * stiffness)

/// The width of the electrolyte's barrier, as a fraction of the initial salt concentration.
[<Literal>]
let DryShare = 1e-3

/// The electrolyte's barrier and its slope, at a fraction of the initial salt. It raises Δ until a dry pore stops
/// reacting.
let inline ofSalt (share: Vector<float>) : struct (Vector<float> * Vector<float>) =
    let struct (barrier, slope) = at (Vector.MinNative(share * (Width / DryShare), Vector<float> 0.5))
    barrier, slope * (Width / DryShare)

/// A material's potential with the barrier.
let potential (ocv: Property) (x: float) : float =
    let struct (barrier, _) = at (Vector<float> x)
    ocv.At x + barrier[0]

/// The least distance from empty or full that an update must leave a node, whose distance was `room`. Within `wall` of
/// the bound, where the reaction grows with a high power, it is three quarters of `room`. Further away it is `wall`, or
/// the fraction `least` of `room` if that is more.
let inline kept (least: float) (wall: Vector<float>) (room: Vector<float>) : Vector<float> =
    Vector.MaxNative(room * least, Vector.MinNative(room * 0.75, wall))
