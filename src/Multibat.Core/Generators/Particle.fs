namespace Multibat.Core

open System

/// A star-shaped particle with radius r(u) = Σ_lm (Fixed_lm + μ Growth_lm) Y_lm(u). For every mean radius μ it is
/// a draw of the random field that reaches its contacts.
type internal Particle =
    {
        Fixed: float[]
        Growth: float[]
        /// The volume ∮ r³ / 3 as a cubic in μ, constant term first.
        Cubic: float[]
    }

/// Makes particles up to one degree, and tabulates their radii on the six faces of a cube of directions (a cube map).
[<Sealed>]
type internal ParticleShapes(degree: int, resolution: int) =
    /// The number of bisection steps that find the mean radius at which a particle has a volume.
    [<Literal>]
    static let Bisections = 40

    let rule = Harmonics.quadrature (3 * degree)
    let ruleRows = rule |> Array.map (fst >> Harmonics.at degree)
    let side = resolution + 1

    let directions =
        Array.init (6 * side * side) (fun node ->
            let coordinate (step: int) : float =
                2.0 * float step / float resolution - 1.0
            let face, u, v = node / (side * side), coordinate (node % side), coordinate (node / side % side)
            let w = if face % 2 = 0 then 1.0 else -1.0
            if face < 2 then Point(w, u, v)
            elif face < 4 then Point(u, w, v)
            else Point(u, v, w))

    let tableRows = directions |> Array.map (Harmonics.at degree)

    let evaluate (rows: float[][]) (coefficients: float[]) : float[] =
        let values = Array.zeroCreate rows.Length
        Dense.addProducts rows coefficients (0, coefficients.Length) values 0
        values

    /// A particle whose field has the length scale `scale`, and whose surface passes through the given points.
    member _.Draw(random: Random, centre: Point, scale: float, contacts: Point[]) : Particle =
        let directions = contacts |> Array.map (fun contact -> contact -. centre)
        let condition = RandomField.conditioner degree directions
        let noise = RandomField.draw random degree |> Array.map ((*) scale)
        let sphere = Dense.init (Harmonics.count degree) (fun index -> if index = 0 then sqrt (4.0 * Math.PI) else 0.0)
        let anchored = condition (directions |> Array.map _.Length) noise
        let growth = condition (Array.zeroCreate contacts.Length) sphere
        let a, b = evaluate ruleRows anchored, evaluate ruleRows growth
        let cubic = Array.zeroCreate<float> 4
        for k in 0 .. rule.Length - 1 do
            let weight = snd rule[k]
            cubic[0] <- cubic[0] + weight * a[k] * a[k] * a[k] / 3.0
            cubic[1] <- cubic[1] + weight * a[k] * a[k] * b[k]
            cubic[2] <- cubic[2] + weight * a[k] * b[k] * b[k]
            cubic[3] <- cubic[3] + weight * b[k] * b[k] * b[k] / 3.0
        { Fixed = anchored; Growth = growth; Cubic = cubic }

    /// The coefficients of the particle at a volume, or as near to it as its contacts allow.
    static member AtVolume(particle: Particle, volume: float) : float[] =
        let sphereRadius = Math.Cbrt(volume * 0.75 / Math.PI)
        let mutable low = 0.0
        let mutable high = 4.0 * sphereRadius
        for _ in 1..Bisections do
            let middle = 0.5 * (low + high)
            if MathNet.Numerics.Polynomial.Evaluate(middle, particle.Cubic) < volume then
                low <- middle
            else
                high <- middle
        let coefficients = Array.copy particle.Fixed
        Dense.addScaled high particle.Growth coefficients
        coefficients

    member _.Tabulate(coefficients: float[]) : float[] = evaluate tableRows coefficients

    /// The patches along an edge of the cube. A row of a table has one entry more.
    member _.Resolution: int = resolution

    /// The direction of each entry of a table, at any length.
    member _.Directions: Point[] = directions

    /// The radius in a direction other than zero, interpolated in a table.
    member _.Radius(table: float[], x: float, y: float, z: float) : float =
        let inline onFace (face: int) (w: float) (u: float) (v: float) : float =
            let half = 0.5 * float resolution
            let scale = half / abs w
            let s, t = u * scale + half, v * scale + half
            let i, j = min (int s) (resolution - 1), min (int t) (resolution - 1)
            let node = ((if w > 0.0 then face else face + 1) * side + j) * side + i
            let below = table[node] + (s - float i) * (table[node + 1] - table[node])
            let above = table[node + side] + (s - float i) * (table[node + side + 1] - table[node + side])
            below + (t - float j) * (above - below)
        if abs x >= abs y && abs x >= abs z then onFace 0 x y z
        elif abs y >= abs z then onFace 2 y x z
        else onFace 4 z x y
