/// Real spherical harmonics, orthonormal on the unit sphere. Y_lm stands at index l² + l + m.
module internal Multibat.Core.Harmonics

open System
open MathNet.Numerics.Integration

let count (degree: int) : int = (degree + 1) * (degree + 1)

let degreeOf (index: int) : int = int (sqrt (float index))

/// All harmonics up to a degree, in the direction of a point.
let at (degree: int) (direction: Point) : float[] =
    let unit = direction *. (1.0 / direction.Length)
    let values = Dense.vector (count degree)
    // sinᵐθ e^(imϕ) is kept apart from the Legendre polynomial, so that the poles need no care.
    let mutable turn = Numerics.Complex.One
    let mutable diagonal = sqrt (0.25 / Math.PI)
    for order in 0..degree do
        let m = float order
        let mutable before = 0.0
        let mutable current = diagonal
        for l in order..degree do
            if order = 0 then
                values[l * l + l] <- current
            else
                values[l * l + l + order] <- sqrt 2.0 * current * turn.Real
                values[l * l + l - order] <- sqrt 2.0 * current * turn.Imaginary
            let n = float l + 1.0
            let back =
                if l = order then
                    0.0
                else
                    sqrt (((n - 1.0) * (n - 1.0) - m * m) / (4.0 * (n - 1.0) * (n - 1.0) - 1.0))
            let next = sqrt ((4.0 * n * n - 1.0) / (n * n - m * m)) * (unit.Z * current - back * before)
            before <- current
            current <- next
        turn <- turn * Numerics.Complex(unit.X, unit.Y)
        diagonal <- diagonal * sqrt ((2.0 * m + 3.0) / (2.0 * m + 2.0))
    values

/// Directions and weights that integrate harmonics up to a degree exactly over the sphere.
let quadrature (degree: int) : (Point * float)[] =
    let rule, turns = GaussLegendreRule(-1.0, 1.0, degree / 2 + 2), degree + 1
    [| for z, weight in Array.zip rule.Abscissas rule.Weights do
           for turn in 0 .. turns - 1 do
               let angle, ring = 2.0 * Math.PI * float turn / float turns, sqrt (1.0 - z * z)
               Point(ring * cos angle, ring * sin angle, z), weight * 2.0 * Math.PI / float turns |]
