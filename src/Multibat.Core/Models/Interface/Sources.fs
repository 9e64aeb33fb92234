namespace Multibat.Core

/// The unknowns of every model. A liquid's potential is ψ = φ − β ln(c / c₀).
type internal Field =
    | ActiveConcentration = 0
    | Salt = 1
    | SolidPotential = 2
    | LiquidPotential = 3

/// How a site reads each field, and how its current enters that field's equation.
module internal Sources =

    let isPotential (field: Field) : bool = field >= Field.SolidPotential

    /// The nodes of the sites that hold a field.
    let nodes (sites: Sites) (field: Field) : int[] =
        if field = Field.Salt || field = Field.LiquidPotential then
            sites.Liquid
        else
            sites.Solid

    /// A field's sign in the value that a site reads, and in its source: φ_solid − ψ drives the current.
    let sign (field: Field) : float =
        if field = Field.LiquidPotential then -1.0 else 1.0

    /// The factor of a site's current in the field's equation, apart from that sign. Migration makes it t₊ − 1 for the
    /// salt.
    let share (chemistry: Chemistry) (field: Field) : float =
        if field = Field.Salt then -chemistry.SaltShare else 1.0

    /// The currents that enter a field's equation.
    let currents (surface: Interface) (field: Field) : Currents =
        if field = Field.ActiveConcentration then surface.FromSolid else surface.Total

    /// The derivatives of some currents by the value that the sites read of a field.
    let slope (currents: Currents) (field: Field) : float[] =
        match field with
        | Field.ActiveConcentration -> currents.SolidSlope
        | Field.Salt -> currents.LiquidSlope
        | _ -> currents.Conductance

    /// The conditions of a step from a history.
    let conditions (chemistry: Chemistry) (history: State) (step: TimeStep) : Conditions =
        { Chemistry = chemistry; History = history.SiteStates; Dt = step.Dt }

    /// The shift of a body's potential before a solve. Under a held voltage it takes the working electrode's collector
    /// from `potential` to the boundary's value.
    let firstRise (boundary: Boundary) (potential: float) (body: Body) : float =
        match boundary with
        | Potentiostatic held when body = Body.Working -> held - potential
        | _ -> 0.0
