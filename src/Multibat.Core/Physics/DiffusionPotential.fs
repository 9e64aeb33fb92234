namespace Multibat.Core

open System

/// Φ(c) = ∫ 2 (1 − t₊) χ (R T / F) d ln c from the initial concentration, where t₊ or χ depends on c. The integrand is
/// linear between points that are evenly spaced in ln c, and constant beyond them.
[<Sealed>]
type internal DiffusionPotential(initial: float, thermalVoltage: float, transference: Property, factor: Property) =
    /// The spacing of the points in ln c.
    static let spacing = 0.025

    /// The number of points below the initial concentration. They reach down to about a thousandth of it.
    static let below = 280

    /// The number of points above it. They reach up to about twelve times the initial concentration.
    static let above = 100

    let slopes =
        let values, at =
            Array.zeroCreate<float>(below + above + 1), fun (k: int) -> initial * exp (spacing * float (k - below))
        Property.evaluate transference (0, values.Length) at (fun k value _ ->
            values[k] <- 2.0 * thermalVoltage * (1.0 - value))
        Property.evaluate factor (0, values.Length) at (fun k value _ -> values[k] <- values[k] * value)
        // Far from its data a fit may turn negative, where salt would gather against its own gradient.
        for k, inner in
            Seq.append
                (seq { for k in below + 1 .. below + above -> k, k - 1 })
                (seq { for k in below - 1 .. -1 .. 0 -> k, k + 1 }) do
            if not (values[k] >= 0.0 && values[k] < infinity) then
                values[k] <- values[inner]
        values

    let integrals =
        let sums = slopes |> Array.pairwise |> Array.scan (fun sum (a, b) -> sum + 0.5 * spacing * (a + b)) 0.0
        sums |> Array.map (fun sum -> sum - sums[below])

    /// Φ and its derivative, both by s = ln(c / c₀).
    member _.At(s: float) : struct (float * float) =
        let place = s / spacing + float below
        let k = Math.Clamp(int place, 0, slopes.Length - 2)
        let share = Math.Clamp(place - float k, 0.0, 1.0)
        let slope = slopes[k] + share * (slopes[k + 1] - slopes[k])
        integrals[k] + spacing * (0.5 * share * (slopes[k] + slope) + (place - float k - share) * slope), slope
