namespace Multibat.Core

/// The direction of a positive load.
type internal Direction =
    | Delithiate
    | Lithiate
    | Charge
    | Discharge

/// What a step draws.
[<RequireQualifiedAccess>]
type internal Demand =
    | Current of Current
    /// Of the real cell.
    | Watts of float
    | WattsPerArea of float
    /// The voltage over the real cell's current.
    | Ohms of float

    member this.Size: float =
        match this with
        | Current current -> Cutoff.size current
        | Watts value
        | WattsPerArea value
        | Ohms value -> value

type internal Drive =
    | Constant of Direction * Demand
    /// The current, or less where the least plating overpotential would fall below the bound.
    | Guarded of Direction * Current * float<V>
    | Hold of float<V>
    /// Pieces of constant load, each with its duration.
    | Profile of Direction * (float<s> * Demand)[]
    | Root of (OperatingPoint -> float)

/// A repeated block of steps, which ends early when any of its cutoffs is met. It is compared by reference, so that two
/// repeats with equal numbers stay distinct.
[<ReferenceEquality>]
type internal Repeat = { Steps: int; Rounds: int; Cutoffs: Cutoff list }

type internal StepParts =
    {
        Drive: Drive
        Duration: float<s> option
        Cutoffs: Cutoff list
        /// The longest time between two rows.
        Period: float<s> option
        /// The repeats that contain the step, outermost first.
        Repeats: Repeat list
    }

/// One step of a protocol. It needs a duration, a limit, or both, and ends at the first that is reached.
[<Sealed>]
type ProtocolStep internal (parts: StepParts) =
    member internal _.Parts: StepParts = parts
    member internal _.Drive: Drive = parts.Drive
    member internal _.Duration: float<s> option = parts.Duration
    member internal _.Cutoffs: Cutoff list = parts.Cutoffs
