namespace Multibat.Core

/// The cell at the end of a trial time step, as a regulated protocol step sees it.
[<Sealed>]
type OperatingPoint internal (currentDensity: float, voltage: float, overpotential: float) =
    /// Positive for delithiation of the working electrode.
    member _.CurrentDensity: float<A / m^2> = currentDensity * 1.0<A / m^2>

    member _.Voltage: float<V> = voltage * 1.0<V>

    /// The least on the negative electrode.
    member _.MinPlatingOverpotential: float<V> = overpotential * 1.0<V>

/// What a model holds its first collector to.
[<Struct>]
type internal Boundary =
    /// A/m², positive for delithiation of the working electrode.
    | Galvanostatic of density: float
    /// The collector's potential.
    | Potentiostatic of potential: float

/// What sets the current. No model sees more of it than a Boundary.
type internal Control =
    | Fixed of Boundary
    /// The current is the root of g(I, V, η_min).
    | Regulated of (OperatingPoint -> float)

    /// The current density, if it is known before the solve.
    member this.Density: float option =
        match this with
        | Fixed(Galvanostatic density) -> Some density
        | _ -> None
