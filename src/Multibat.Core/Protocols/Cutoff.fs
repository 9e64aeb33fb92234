namespace Multibat.Core

/// The size of a current.
[<RequireQualifiedAccess>]
type Current =
    /// Over the cell's cross-section.
    | Density of float<A / m^2>
    /// Through the real cell where its area or capacity is set, and else through the simulated one.
    | Total of float<A>
    /// In capacities an hour: the real cell's, or else `Cell.capacity`.
    | CRate of float

/// What ends a protocol step. `Cutoff` has further ones.
[<RequireQualifiedAccess>]
type Limit =
    /// The voltage reaches this.
    | Voltage of float<V>
    /// The current of a voltage hold, or a regulated one, falls to this size.
    | Current of Current
    /// The plating overpotential reaches zero somewhere.
    | Plating

[<RequireQualifiedAccess>]
type internal Goal =
    | Voltage of float<V>
    | Current of Current
    | Plating
    | DetectablePlating
    | StateOfCharge of float
    | Charge of float<A s>

/// A value that ends a protocol step or a repeat. Unless `Cutoff.above` or `Cutoff.below` says from which side it is
/// reached, the step's direction does.
[<Sealed>]
type Cutoff internal (goal: Goal, rising: bool option) =
    member internal _.Goal: Goal = goal
    member internal _.Rising: bool option = rising

/// Makes cutoffs: `Cutoff.voltage 3.5<V> |> Cutoff.below`.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Cutoff =

    let internal refuse (problem: string) : 'T = Require.fail "protocol.steps" problem

    let internal size (current: Current) : float =
        match current with
        | Current.Density value -> float value
        | Current.Total value -> float value
        | Current.CRate value -> value

    /// The cell's voltage.
    let voltage (value: float<V>) : Cutoff =
        if not (abs value <= 20.0<V>) then
            refuse "needs a voltage within 20 V of zero."
        Cutoff(Goal.Voltage value, None)

    /// The size of a current that the step does not fix.
    let current (value: Current) : Cutoff =
        if not (size value > 0.0 && System.Double.IsFinite(size value)) then
            refuse "needs a current above zero to end a hold."
        Cutoff(Goal.Current value, None)

    /// The plating overpotential reaches zero somewhere.
    let plating: Cutoff = Cutoff(Goal.Plating, None)

    /// Dead lithium reaches 0.05 % of the negative electrode's capacity.
    let detectablePlating: Cutoff = Cutoff(Goal.DetectablePlating, None)

    /// The state of charge, as a share from 0 to 1.
    let stateOfCharge (share: float) : Cutoff =
        if not (share >= 0.0 && share <= 1.0) then
            refuse "needs a state of charge from 0 to 100 %."
        Cutoff(Goal.StateOfCharge share, None)

    /// The net charge through the real cell, in either direction, since the step or the repeat began.
    let capacity (charge: float<A s>) : Cutoff =
        if not (charge > 0.0<A s> && System.Double.IsFinite(float charge)) then
            refuse "needs a capacity above zero."
        Cutoff(Goal.Charge charge, None)

    /// The same as a limit.
    let ofLimit (limit: Limit) : Cutoff =
        match limit with
        | Limit.Voltage value -> voltage value
        | Limit.Current value -> current value
        | Limit.Plating -> plating

    /// It is met at its value and above.
    let above (cutoff: Cutoff) : Cutoff =
        if cutoff.Goal.IsPlating || cutoff.Goal.IsDetectablePlating then
            refuse "takes no < or > before plating."
        Cutoff(cutoff.Goal, Some true)

    /// It is met at its value and below.
    let below (cutoff: Cutoff) : Cutoff =
        if cutoff.Goal.IsCharge then
            refuse "cannot end below a capacity, as that counts up from zero."
        Cutoff((above cutoff).Goal, Some false)
