namespace Multibat.Core

open System

/// The equation g(I, V, η_min) = 0 that sets the current of a guarded, power or resistance step, linearised at Newton's
/// present iterate. The least plating overpotential η_min is differentiated at the site that has it in that iterate,
/// which makes this a semismooth Newton method.
[<Sealed>]
type internal CurrentEquation(equations: Equations, regulation: Condition, rating: Rating, density: float, state: State)
    =
    /// The finite-difference step in the current, as a share of the present current plus that of 1C.
    static let currentStep = 1e-6

    /// The finite-difference step in V and η_min, in volts.
    static let voltageStep = 1e-6

    let surface, terminal = equations.Surface, equations.Layout.Slots.OfNode[0]
    let struct (lowest, site) = Observe.lowestOverpotential equations.Chemistry surface
    let voltage = rating.Polarity * state.Potentials[terminal]

    let valueAt (current: float) (volts: float) (overpotential: float) : float =
        regulation.Residual(OperatingPoint(current, volts, overpotential))

    let value = valueAt density voltage lowest

    let byCurrent =
        let step = currentStep * (abs density + rating.Held.Value)
        (valueAt (density + step) voltage lowest - value) / step

    let byPotential = rating.Polarity * (valueAt density (voltage + voltageStep) lowest - value) / voltageStep

    let byOverpotential =
        if Double.IsFinite lowest then
            (valueAt density voltage (lowest + voltageStep) - value) / voltageStep
        else
            0.0

    /// The change of η at that site. It has three parts: from φ_solid − ψ, from the salt, and from the ohmic drop in
    /// the site's film.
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

    /// The change of g for given changes of the concentrations, the potentials and the current density.
    member _.Change(dc: float32[], dp: float32[], current: float) : float =
        byCurrent * current
        + byPotential * float dp[terminal]
        + (if byOverpotential = 0.0 then
               0.0
           else
               byOverpotential * overpotentialChange dc dp)
