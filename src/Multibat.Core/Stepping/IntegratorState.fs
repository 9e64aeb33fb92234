namespace Multibat.Core

/// The protocol steps whose limit was met at their start: how many, and the index and the time of the first.
[<RequireQualifiedAccess>]
type internal SkippedSteps = { Count: int; FirstStep: int; FirstTime: float }

/// How far a followed profile has taken the voltage beyond the cell's bounds, and when it first did.
[<RequireQualifiedAccess>]
type internal BoundsPassed = { Volts: float; Since: float }

/// Where a run stands between two steps: all that is needed to continue it.
type internal IntegratorState =
    {
        Stage: int
        /// The reading when the stage began; None until it has.
        Start: Reading option
        /// The voltage that tells from which side the protocol step approaches a limit; None until the step has begun.
        Origin: float option
        /// The passed charge in C/m² at the start of each repeat in `Schedule.Exits` around this protocol step, and
        /// last at the start of the step itself.
        Entered: float list
        Cycle: int
        /// The longest time step to try next, in seconds.
        Proposal: float
        /// Up to three points of this stage, newest first. Before a stage begins, the last point of the one before.
        Past: (Reading * State) list
        /// Whether the oldest point has potentials that belong to this stage's control.
        Consistent: bool
        /// Whether this stage is a profile's row that is taken in one or two solves, without step control.
        Uncontrolled: bool
        Onset: PlatingOnset option
        /// Rises with each failed solve and each step near the shortest length, and falls with each other step.
        StallCount: int
        Skipped: SkippedSteps option
        BoundsPassed: BoundsPassed option
    }

    /// Whether the newest point has potentials that belong to this stage's control.
    member this.Settled: bool = this.Consistent || this.Past.Length > 1

    /// The points under the present control, newest first; at least the newest.
    member this.Usable: (Reading * State)[] =
        let all = Array.ofList this.Past
        if this.Consistent || all.Length = 1 then all else all[.. all.Length - 2]
