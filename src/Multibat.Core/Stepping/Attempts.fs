namespace Multibat.Core

/// Solves single time steps, and owns the buffers for their states. Fixed steps are implicit Euler. Adaptive ones use
/// the two-step backward difference formula (BDF2), or Euler where that would leave the physical bounds.
[<Sealed>]
type internal Attempts(workers: Workers, rating: Rating, model: IModel, options: Options) =
    /// The length of the step that finds the potentials just after the control has changed, in seconds.
    static let instant = 1e-7

    /// Past points are used only if the new step is less than this many times as long as the step between them.
    static let mostGrowth = 4.0

    /// The voltage has a kink where its slope changes by more than this share from step to step.
    static let mostBend = 0.3

    let buffers, adaptive = ResizeArray<State>(), options.TimeStep.IsNone
    let solve = Regulation.solve (rating, model)

    /// A buffer for a state that is none of the used ones.
    let spare (used: State list) : State =
        let isFree (buffer: State) : bool =
            not (used |> List.exists (LanguagePrimitives.PhysicalEquality buffer))
        match Seq.tryFind isFree buffers with
        | Some buffer -> buffer
        | None ->
            buffers.Add(used.Head.Copy workers)
            buffers[buffers.Count - 1]

    /// The integration formula for a step of dt, and the combination of past states that it starts from.
    let formula (integrator: IntegratorState) (dt: float) (used: State list) : (Boundary -> TimeStep) * State =
        let past =
            if integrator.Uncontrolled then
                Array.ofList integrator.Past
            else
                integrator.Usable
        let previous = if past.Length > 1 then (fst past[0]).Time - (fst past[1]).Time else 0.0
        if adaptive && dt < mostGrowth * previous then
            let second, combined = Bdf.secondOrder dt previous, spare used
            let second = if integrator.Uncontrolled then Bdf.secondStage dt previous else second
            let weights = (second (Galvanostatic 0.0)).Weights
            Bdf.combine workers weights (Array.map snd past) combined combined.Differential.Length
            if model.Admits combined then second, combined else Bdf.euler dt, snd past[0]
        else
            Bdf.euler dt, snd past[0]

    /// A parabola is the better guess unless the steps grow fast or, without step control, the voltage has a kink.
    let followsParabola (usable: (Reading * State)[]) (dt: float) : bool =
        let a, b, c = fst usable[0], fst usable[1], fst usable[2]
        let late, early = (a.Voltage - b.Voltage) / (a.Time - b.Time), (b.Voltage - c.Voltage) / (b.Time - c.Time)
        dt < mostGrowth * (b.Time - c.Time)
        && (adaptive || abs (late - early) < mostBend * abs late + float options.Tolerance / dt)

    /// Reuses the past states of an integrator state as buffers.
    member _.Adopt(integrator: IntegratorState) : unit =
        buffers.AddRange(List.map snd integrator.Past)

    /// The potentials just after the control has changed, with the concentrations as they were.
    member _.Instant(integrator: IntegratorState, control: Control) : (State * Regulation.Solved) option =
        let reading, state = integrator.Past.Head
        let probe = spare [ state ]
        let guess () : unit = Bdf.copy workers state probe
        solve (control, reading) true { History = state; Step = Bdf.euler instant; State = probe; Reset = guess }
        |> Option.map (fun solved ->
            Bdf.combine workers [| 1.0 |] [| state |] probe probe.Differential.Length
            probe, solved)

    /// Solves a step to `time` from an extrapolated guess. A fixed step that fails is tried again from the last state.
    /// A `patient` attempt starts from the last state, and reaches its boundary condition by continuation if it must.
    member _.Step
        (integrator: IntegratorState, control: Control, time: float, patient: bool)
        : (State * Regulation.Solved) option =
        let (reading, last), kept, usable = integrator.Past.Head, List.map snd integrator.Past, integrator.Usable
        let trial, dt = spare kept, time - reading.Time
        let step, history = formula integrator dt (trial :: kept)
        let from (points: int) : (State * Regulation.Solved) option =
            let known = Array.truncate points usable
            let weights = Bdf.extrapolation (known |> Array.map (fun (past, _) -> past.Time)) time
            let ahead (value: Reading -> float) : float =
                value reading
                + Array.sum (Array.map2 (fun w (past, _) -> w * (value past - value reading)) weights known)
            let expected =
                if patient then
                    reading
                else
                    { reading with Current = ahead _.Current; Voltage = ahead _.Voltage }
            let guess () : unit =
                Bdf.combine workers weights (Array.map snd usable) trial trial.Arrays.Length
                model.Restrain(last, trial)
            solve (control, expected) patient { History = history; Step = step; State = trial; Reset = guess }
            |> Option.map (fun solved -> trial, solved)
        from (
            if patient then 1
            elif usable.Length > 2 && followsParabola usable dt then 3
            else 2
        )
        |> Option.orElseWith (fun () -> if usable.Length > 1 && not adaptive && not patient then from 1 else None)
