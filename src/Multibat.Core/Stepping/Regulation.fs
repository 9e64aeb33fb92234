/// Solves a time step under any control. A regulated one is a scalar root around the galvanostatic solve, and so
/// serves every model.
module internal Multibat.Core.Regulation

/// The current is found to this share of its size, and of 1C, in at most so many solves.
let private tolerance, floor, mostSolves = 2e-5, 1e-6, 40

/// The second current that is tried lies this share away from the first.
let private probe = 0.01

/// The secant method, inside a bracket once it has one. `solve` gives the condition's value with its result.
let private root (oneC: float) (solve: float -> (float * 'T) option) (guess: float) : 'T option =
    let rec search (known: float, value: float) (other: float option) (next: float) (left: int) : 'T option =
        match if left = 0 then None else solve next with
        | None ->
            if left = 0 then
                None
            else
                search (known, value) other (0.5 * (known + next)) (left - 1)
        | Some(found, result) ->
            let reach, opposite = abs next + oneC, (if found * value < 0.0 then Some known else other)
            let change = System.Math.Clamp(-found * (next - known) / (found - value), -reach, reach)
            let after =
                match opposite with
                | Some far when not (change / (far - next) > 0.0 && change / (far - next) < 1.0) -> 0.5 * (far + next)
                | _ -> next + change
            if found = 0.0 || abs (after - next) <= tolerance * abs next + floor * oneC then
                Some result
            elif System.Double.IsFinite after then
                search (next, found) opposite after (left - 1)
            else
                None
    solve guess
    |> Option.bind (fun (value, _) ->
        search (guess, value) None (guess + probe * (abs guess + probe * oneC)) mostSolves)

/// `step` makes the time step for a boundary, and `guess` is a current density to start from.
let solve
    (rating: Rating, model: IModel)
    (control: Control, guess: float)
    (history: State, step: Boundary -> TimeStep, state: State)
    : (TimeStep * Observation) option =
    let under (boundary: Boundary) : (TimeStep * Observation) option =
        let taken = step boundary
        model.Solve(history, taken, state) |> Option.map (fun seen -> taken, seen)
    match control with
    | Fixed boundary -> under boundary
    | Regulated condition ->
        let start = state.Copy Team.Single
        let tryCurrent (density: float) : (float * (TimeStep * Observation)) option =
            let solved = under (Galvanostatic density)
            if solved.IsNone then
                Bdf.combine Team.Single [| 1.0 |] [| start |] state state.Arrays.Length
            solved
            |> Option.map (fun (taken, seen) ->
                condition (OperatingPoint(density, rating.Polarity * seen.Potential, seen.Surface.MinOverpotential)),
                (taken, seen))
        root rating.OneC.Value tryCurrent guess
