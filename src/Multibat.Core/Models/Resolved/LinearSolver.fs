namespace Multibat.Core

open Multibat.Core.Simd

/// Solves (s M + J) x = b by preconditioned GMRES. A vector has three blocks: the concentrations, the potentials, and a
/// block whose first entry is the current density. The current is an unknown only while a `CurrentEquation` borders the
/// system with one more row and column.
[<Sealed>]
type internal LinearSolver(workers: Workers, equations: Equations) =
    /// The limit on GMRES's iterations. It stores a vector for each.
    static let mostIterations = 16

    let chemistry, slots = equations.Chemistry, equations.Layout.Slots
    let preconditioner, lengths = Preconditioner(workers, equations), [| slots.Count; slots.Potentials; Width |]

    /// The norm is in volts. The current needs no share in it, as the potentials follow it.
    let gmres =
        Gmres(
            workers,
            lengths,
            [| chemistry.ThermalVoltage / chemistry.InitialSaltConcentration; 1.0; 0.0 |],
            mostIterations
        )

    let vector () : float32[][] =
        lengths |> Array.map (Pages.zerosBy workers)
    let rhs, solution = vector (), vector ()

    /// The preconditioner applied to the Jacobian's column for the current.
    let currentResponse = lazy (vector ())

    let mutable shift = 0.0
    let mutable border: CurrentEquation option = None

    /// The Schur complement: how the bordering equation changes with the current, when the fields follow.
    let mutable sensitivity = nan

    let mutable hasCurrentResponse = false
    let mutable isImproved = false
    let mutable iterations = 0

    /// x ≈ the solution for `rhs`, whose bordering row holds `row`. It eliminates the current by its Schur complement.
    let precondition (row: float) (x: float32[][]) : unit =
        preconditioner.Apply(rhs[0], rhs[1], x[0], x[1])
        x[2][0] <- 0.0f
        for equation in Option.toList border do
            let current = float32 ((row - equation.Change(x[0], x[1], 0.0)) / sensitivity)
            x[2][0] <- current
            for block in 0..1 do
                let own, answer = x[block], currentResponse.Value[block]
                let piece (first: int) (last: int) : unit =
                    over32 first last (fun slot -> store32 own slot (load32 own slot - load32 answer slot * current))
                workers.Ranges(own.Length, Loops.Grain, piece)

    let operator (x: float32[][]) (y: float32[][]) : unit =
        equations.Linearisation.Apply(shift, x[0], x[1], rhs[0], rhs[1])
        match border with
        | Some equation ->
            equations.Terminals.AddCurrent(x[2][0], rhs[1])
            precondition (equation.Change(x[0], x[1], float (x[2][0]))) y
        | None -> precondition 0.0 y

    let findCurrentResponse () : unit =
        let answer = currentResponse.Value
        Array.iter System.Array.Clear solution
        equations.Terminals.AddCurrent(1.0f, solution[1])
        preconditioner.Apply(solution[0], solution[1], answer[0], answer[1])
        hasCurrentResponse <- true

    member _.Preconditioner: Preconditioner = preconditioner

    /// The right-hand side, to be filled before `Start`.
    member _.Rhs: float32[][] = rhs

    member _.Solution: float32[][] = solution

    /// The iterations of GMRES so far.
    member _.Iterations: int = iterations

    /// The slope of the bordering equation by the current density. NaN if the last start had no such equation.
    member _.Sensitivity: float = sensitivity

    /// Takes the equations' linearisation at a shift, as `Preconditioner.Update` does.
    member _.Update(newShift: float, allLevels: bool) : unit =
        shift <- newShift
        preconditioner.Update(shift, allLevels)
        hasCurrentResponse <- hasCurrentResponse && not allLevels

    /// Sets the solution to the preconditioned right-hand side, which estimates it.
    member _.Start(equation: CurrentEquation option) : unit =
        border <- equation
        isImproved <- false
        match border with
        | Some own ->
            if not hasCurrentResponse then
                findCurrentResponse ()
            sensitivity <- -own.Change(currentResponse.Value[0], currentResponse.Value[1], -1.0)
            precondition own.Value solution
        | None ->
            sensitivity <- nan
            precondition 0.0 solution

    /// Improves the solution by GMRES until `isEnough` holds. It overwrites `Rhs`, so only the first call after `Start`
    /// does anything.
    member _.Improve(isEnough: KrylovProgress -> bool) : unit =
        if not isImproved then
            isImproved <- true
            iterations <- iterations + gmres.Solve(operator, solution, isEnough, rhs)

    /// Clears the vectors after a failed solve, as they may hold values that are not finite.
    member _.Clear() : unit =
        Array.append rhs solution |> Array.iter System.Array.Clear
