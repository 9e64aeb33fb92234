namespace Multibat.Core

/// The cell at the end of a trial time step, as a regulated protocol step sees it.
[<Sealed>]
type OperatingPoint internal (currentDensity: float, voltage: float, overpotential: float) =
    /// Positive for delithiation of the working electrode.
    member _.CurrentDensity: float<A / m^2> = currentDensity * 1.0<A / m^2>

    member _.Voltage: float<V> = voltage * 1.0<V>

    /// The least on the negative electrode.
    member _.MinPlatingOverpotential: float<V> = overpotential * 1.0<V>

/// The boundary condition at the first collector.
[<Struct>]
type internal Boundary =
    /// A/m², positive for delithiation of the working electrode.
    | Galvanostatic of density: float
    /// The collector's potential.
    | Potentiostatic of potential: float

/// The condition g(I, V, η_min) = 0 that determines a regulated current.
type internal Condition =
    {
        Residual: OperatingPoint -> float
        /// Whether g is scaled by its tolerance, so that a residual within ±1 counts as converged.
        Scaled: bool
        /// The current density to try first, from the expected one and the expected voltage.
        Guess: float -> float -> float
        /// The current lies between 0 and this, and g rises towards it. Without a root there, the nearer end holds.
        Cap: float option
        /// The sign of the current, or 0 if it is not known.
        Sign: float
    }

    /// The nearest current density within its range.
    member this.Confine(density: float) : float =
        match this.Cap with
        | Some cap -> System.Math.Clamp(density, min 0.0 cap, max 0.0 cap)
        | None -> density

    /// Whether a current density lies at an end of its range, and g has no root inside by its value there.
    member this.RestsAt(density: float, value: float) : bool =
        this.Cap |> Option.exists (fun cap -> density = cap && value < 0.0 || density = 0.0 && value > 0.0)

/// What sets the current.
type internal Control =
    | Fixed of Boundary
    | Regulated of Condition

    /// The current density, if it is known before the solve.
    member this.Density: float option =
        match this with
        | Fixed(Galvanostatic density) -> Some density
        | _ -> None

    /// The sign of the current, or 0 at rest or if it is not known.
    member this.Sign: float =
        match this with
        | Regulated condition -> condition.Sign
        | Fixed _ -> float (sign (defaultArg this.Density 0.0))

    /// The current density to expect after another one, at a voltage.
    member this.Guess(last: float, voltage: float) : float =
        match this with
        | Regulated condition -> condition.Guess last voltage
        | Fixed _ -> defaultArg this.Density last
