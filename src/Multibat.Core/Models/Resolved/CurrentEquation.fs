namespace Multibat.Core

open System

/// The equation g(I, V, η_min) = 0 that sets the current of a guarded, power or resistance step, linearised at Newton's
/// present iterate. η_min is read at the site that holds it there, which makes the method a semismooth one.
[<Sealed>]
type internal CurrentEquation(equations: Equations, regulation: Condition, rating: Rating, density: float, state: State)
    =
    /// g is differenced over this share of the current and of 1C.
    static let currentNudge = 1e-6

    /// It is differenced over so many volts.
    static let voltageNudge = 1e-6

    let surface, terminal = equations.Surface, equations.Layout.Slots.OfNode[0]
    let struct (lowest, site) = Observe.lowestOverpotential equations.Chemistry surface
    let voltage = rating.Polarity * state.Potentials[terminal]

    let valueAt (current: float) (volts: float) (overpotential: float) : float =
        regulation.Residual(OperatingPoint(current, volts, overpotential))

    let value = valueAt density voltage lowest

    let byCurrent =
        let nudge = currentNudge * (abs density + rating.Held.Value)
        (valueAt (density + nudge) voltage lowest - value) / nudge

    let byPotential = rating.Polarity * (valueAt density (voltage + voltageNudge) lowest - value) / voltageNudge

    let byOverpotential =
        if Double.IsFinite lowest then
            (valueAt density voltage (lowest + voltageNudge) - value) / voltageNudge
        else
            0.0

    /// The change of η at that site: of φ_solid − ψ, through the salt, and of the drop in its film.
    let overpotentialChange (dc: float32[]) (dp: float32[]) : float =
        let solid, liquid, values = surface.Sites.Solid[site], surface.Sites.Liquid[site], surface.Values
        let jump, slopes = dp[solid] - dp[liquid], equations.Linearisation.Total
        let drop =
            if values.FilmResistance.IsValueCreated && site < surface.Sites.ActiveEnd then
                values.FilmResistance.Value[site]
                * float (
                    slopes.Conductance[site] * jump
                    + slopes.SolidSlope[site] * dc[solid]
                    + slopes.LiquidSlope[site] * dc[liquid]
                )
            else
                0.0
        float jump + values.SaltSlope[site] * float dc[liquid] - drop

    member _.Value: float = value

    /// Whether the current rests at an end of its range, and so is no unknown.
    member _.IsAtEnd: bool = regulation.RestsAt(density, value)

    /// The change of g with those of the concentrations, the potentials and the current density.
    member _.Change(dc: float32[], dp: float32[], current: float) : float =
        byCurrent * current
        + byPotential * float dp[terminal]
        + (if byOverpotential = 0.0 then
               0.0
           else
               byOverpotential * overpotentialChange dc dp)
