namespace Multibat.Core

/// A cutoff in the model's units. The flag tells whether it is approached from below; without a flag, the value at the
/// step's start decides.
type internal Threshold =
    | Volts of float * bool option
    /// The size of the current density.
    | Density of float * bool option
    | Onset
    /// Dead lithium can be detected.
    | Detected
    | Charged of float * bool option
    /// C/m² in either direction.
    | Passed of float

/// A stretch of a protocol under one control.
type internal Stage =
    {
        Control: Control
        Duration: float
        /// Whether the duration only guards against a limit that is never reached.
        OpenEnded: bool
        Limits: Threshold list
        /// The longest time between two rows.
        Period: float
        /// The volts by which it may pass the cell's bounds.
        Margin: float
        /// Whether it is one of a long profile's rows.
        IsRow: bool
    }

/// A repeat that can be left: its first protocol step, the one after its last, and its limits.
type internal Exit = { First: int; After: int; Thresholds: Threshold list }

/// The stages of all protocol steps, numbered consecutively. Repeats of a step share its stages.
[<Sealed>]
type internal Schedule(steps: Stage[][], cycles: int[], exits: Exit list[]) =
    let starts = steps |> Array.scan (fun start stages -> start + stages.Length) 0

    member _.Steps: Stage[][] = steps

    /// The number of stages.
    member _.Count: int = Array.last starts

    /// The protocol step of a stage.
    member _.StepOf(stage: int) : int =
        let found = System.Array.BinarySearch(starts, stage)
        if found >= 0 then found else ~~~found - 1

    /// The first stage of a protocol step, or `Count` for the step after the last.
    member _.Start(step: int) : int = starts[step]

    /// By protocol step: its cycle, if every round before it ran.
    member _.Cycles: int[] = cycles

    /// By protocol step: the repeats around it that can be left, outermost first.
    member _.Exits: Exit list[] = exits

    member this.Item
        with get (stage: int): Stage = let step = this.StepOf stage in steps[step][stage - starts[step]]

    /// The sum of a value over all stages.
    member _.Total(value: Stage -> float) : float =
        steps |> Array.sumBy (Array.sumBy value)
