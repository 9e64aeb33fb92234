/// Solves a time step under any control. The full model finds a regulated current within Newton's method. For other
/// models, and where that fails, the secant method finds it, with one galvanostatic solve for each iterate.
module internal Multibat.Core.Regulation

open System

/// The relative tolerance of a regulated current.
let private relativeTolerance = 2e-5

/// Its absolute tolerance, as a fraction of 1C. It decides where the current is near zero.
let private absoluteTolerance = 1e-6

/// The secant method gives up after this many solves.
let private mostSolves = 40

/// It also gives up once this many of them have failed.
let private mostFailures = 4

/// A scaled condition is met where its value is within ±1. A small step of the current also ends its iteration, but
/// only below this fraction of the tolerances above.
let private scaledShare = 0.01

/// The secant method's second current differs from the first by this fraction.
let private probe = 0.01

/// Continuation takes this fraction of the way to the boundary condition as its first stride.
let private firstStride = 0.25

/// A failed solve multiplies the stride by this.
let private strideShrinkage = 0.25

/// A successful solve multiplies it by this.
let private strideGrowth = 2.0

/// Continuation gives up when its stride is below this fraction of the way.
let private leastStride = 1e-3

/// It also gives up after this many solves.
let private mostStrides = 60

/// A step to solve in place: its history, its formula for a boundary, and its state, which `Reset` sets to the guess.
type Trial =
    { History: State
      Step: Boundary -> TimeStep
      State: State
      Reset: unit -> unit }

type Solved = TimeStep * Observation

/// Whether a current density meets a condition, given the condition's value there and its slope by the current.
let isNearEnough (rating: Rating) (condition: Condition) (density: float, value: float, slope: float) : bool =
    let close = if condition.Scaled then scaledShare else 1.0
    condition.Scaled && abs value <= 1.0
    || abs value
       <= close * abs slope * (relativeTolerance * abs density + absoluteTolerance * rating.Held.Value)

/// The secant method, inside a bracket once it has one. `solve` gives the condition's value with its result.
let private root
    (rating: Rating)
    (condition: Condition)
    (solve: float -> (float * Solved) option)
    (guess: float)
    : Solved option =
    let oneC, allowed = rating.Held.Value, condition.Confine
    let isMet (density: float) (value: float) : bool =
        condition.Scaled && abs value <= 1.0 || condition.RestsAt(density, value)
    let rec search
        (known: float, value: float)
        (other: float option)
        (next: float)
        (left: int, failures: int)
        : Solved option =
        match if left = 0 || failures = mostFailures then None else Some(solve next) with
        | None -> None
        | Some None -> search (known, value) other (0.5 * (known + next)) (left - 1, failures + 1)
        | Some(Some(found, result)) ->
            let reach, opposite = abs next + oneC, (if found * value < 0.0 then Some known else other)
            let change = Math.Clamp(-found * (next - known) / (found - value), -reach, reach)
            let after =
                match opposite with
                | Some far when not (change / (far - next) > 0.0 && change / (far - next) < 1.0) -> 0.5 * (far + next)
                | _ -> next + change
            let close = if condition.Scaled then scaledShare else 1.0
            if
                found = 0.0
                || isMet next found
                || abs (after - next) <= close * (relativeTolerance * abs next + absoluteTolerance * oneC)
            then
                Some result
            elif Double.IsFinite after && allowed after <> next then
                search (next, found) opposite (allowed after) (left - 1, failures)
            else
                None
    match solve guess with
    | Some(value, result) when isMet guess value -> Some result
    | Some(value, (_, observed)) ->
        let step = probe * (abs guess + probe * oneC)
        let second =
            if condition.Cap.IsSome then
                allowed (guess - float (sign value) * condition.Sign * step)
            elif condition.Scaled then
                condition.Guess guess (abs observed.Potential)
            else
                guess + step
        search (guess, value) None second (mostSolves, 0)
    | None -> None

/// Solves under a boundary condition. After a failure the state is reset to `saved`, if that is given.
let private under (model: IModel) (trial: Trial) (saved: State option) (boundary: Boundary) : Solved option =
    let step = trial.Step boundary
    match model.Solve(trial.History, step, trial.State) with
    | Some observed -> Some(step, observed)
    | None ->
        saved |> Option.iter (fun kept -> Bdf.copy Workers.Single kept trial.State)
        None

/// Continuation: moves the boundary condition from the last reading's value to the wanted one in several solves, each
/// of which starts from the result of the one before.
let private approach
    (rating: Rating, model: IModel)
    (last: Reading)
    (trial: Trial)
    (boundary: Boundary)
    : Solved option =
    let at (share: float) : Boundary =
        match boundary with
        | _ when share >= 1.0 -> boundary
        | Galvanostatic density -> Galvanostatic(last.Current + share * (density - last.Current))
        | Potentiostatic potential ->
            Potentiostatic(potential + (1.0 - share) * (rating.Polarity * last.Voltage - potential))
    let saved = trial.State.Copy Workers.Single
    let rec next (reached: float) (stride: float) (left: int) : Solved option =
        match
            if left = 0 || stride < leastStride then
                None
            else
                Some(under model trial (Some saved) (at (reached + stride)))
        with
        | None -> None
        | Some None -> next reached (strideShrinkage * stride) (left - 1)
        | Some solved when reached + stride >= 1.0 -> solved
        | Some _ ->
            Bdf.copy Workers.Single trial.State saved
            next (reached + stride) (min (strideGrowth * stride) (1.0 - (reached + stride) + 1e-12)) (left - 1)
    next 0.0 firstStride mostStrides

/// `last` is the reading that the step starts from, with the current to try first. A `patient` solve uses continuation
/// for a boundary condition that it cannot meet at once.
let solve
    (rating: Rating, model: IModel)
    (control: Control, last: Reading)
    (patient: bool)
    (trial: Trial)
    : Solved option =
    let meet (saved: State option) (boundary: Boundary) : Solved option =
        under model trial saved boundary
        |> Option.orElseWith (fun () -> if patient then approach (rating, model) last trial boundary else None)
    let search (condition: Condition) (guess: float) : Solved option =
        let saved = Some(trial.State.Copy Workers.Single)
        let tryCurrent (density: float) : (float * Solved) option =
            meet saved (Galvanostatic density)
            |> Option.map (fun (taken, observed) ->
                let voltage = rating.Polarity * observed.Potential
                condition.Residual(OperatingPoint(density, voltage, observed.Surface.MinOverpotential)),
                (taken, observed))
        root rating condition tryCurrent guess
    trial.Reset()
    match control with
    | Fixed boundary -> meet (if patient then Some(trial.State.Copy Workers.Single) else None) boundary
    | Regulated condition ->
        let guess = condition.Guess last.Current last.Voltage
        match model with
        | :? IRegulatedModel as own ->
            own.Solve(trial.History, trial.Step(Galvanostatic guess), trial.State, condition)
            |> Option.orElseWith (fun () ->
                trial.Reset()
                search condition guess)
        | _ -> search condition guess
