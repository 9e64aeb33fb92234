namespace Multibat.Core

open System

/// One solve as it goes. Under a regulation, the step's current is the present iterate's.
type private Attempt = { History: State; Step: TimeStep; State: State; Regulation: Condition option }

/// How Newton's method has fared so far. Errors are in volts.
type private Convergence =
    {
        Iterations: int
        LastError: float
        LeastError: float
        /// The iterations in a row that made no progress.
        Stalls: int
    }

/// Newton's method for one step of the full model. Residuals are in double precision and the linear solves in
/// single, so the latter set the speed of convergence but not its limit. `onIterate` sees each iterate.
[<Sealed>]
type internal Newton(workers: Workers, equations: Equations, rating: Rating, tolerance: float, onIterate: State -> unit)
    =
    /// The method gives up after so many iterations.
    static let mostIterations = 40

    /// An iteration stalls unless it brings the error below this share of the least so far.
    static let progress = 0.9

    /// The method gives up after so many stalls in a row, and takes what it can get after half as many.
    static let mostStalls = 6

    /// A full surface's potential is solved no better than a few tolerances. A stalled method accepts so many.
    static let noise = 10.0

    /// Below this error in volts the Jacobian hardly changes.
    static let nearSolution = 3e-3

    /// Inexact Newton: GMRES stops when its residual has fallen by the forcing term. Single precision cannot deliver a
    /// smaller one than this.
    static let leastForcing = 1e-3

    /// With a larger one, Newton's method needs more iterations than GMRES saves.
    static let mostForcing = 0.3

    /// The forcing term is this share of the one that would just do.
    static let safety = 0.3

    /// After so many iterations of GMRES, the next iteration of Newton's method costs little more than going on, and
    /// spares further vectors.
    static let fewIterations = 3

    /// This forcing term is then enough.
    static let ampleForcing = 0.05

    /// On cut cells another evaluation of the sites costs several iterations of GMRES. So for a linear update GMRES
    /// goes on until less than the tolerance is left, but for no more iterations than these.
    static let mostLinearIterations = 6

    /// What is left is measured once GMRES's norm promises less than so many tolerances.
    static let nearTolerance = 3.0

    /// An update of δ volts leaves an error of at most this times δ² F / (R T) by its linearisation.
    static let curvature = 0.25

    let layout, chemistry, surface = equations.Layout, equations.Chemistry, equations.Surface
    let solver, updates = LinearSolver(workers, equations), Updates(workers, layout, chemistry)
    let massCorrection = MassCorrection(workers, equations, updates.Ceiling)
    let mutable iterations = 0

    let conditions (attempt: Attempt) : Conditions =
        Sources.conditions equations.Chemistry attempt.History attempt.Step

    let balance (attempt: Attempt) (isFinal: bool) : bool =
        equations.Gather attempt.State
        let balanced = surface.Balance(conditions attempt, attempt.Step.Boundary, attempt.State.SiteStates, isFinal)
        if balanced then
            updates.ShiftBodies(attempt.State.Potentials, surface.PotentialShift)
        balanced

    /// The equation for the current of a regulated attempt whose reactions are evaluated. There is none while the
    /// current rests at an end of its range.
    let currentEquation (attempt: Attempt) : CurrentEquation option =
        match attempt.Regulation, attempt.Step.Boundary with
        | Some regulation, Galvanostatic density ->
            Some(CurrentEquation(equations, regulation, rating, density, attempt.State))
            |> Option.filter (_.IsAtEnd >> not)
        | _ -> None

    let meetsRegulation (attempt: Attempt) : bool =
        match currentEquation attempt, attempt.Step.Boundary with
        | Some equation, Galvanostatic density ->
            Regulation.isNearEnough rating attempt.Regulation.Value (density, equation.Value, solver.Sensitivity)
        | _ -> true

    /// Applies the solver's update.
    let advance (attempt: Attempt) : Attempt =
        let share = updates.Subtract(attempt.State, solver.Solution)
        equations.PredictSites(solver.Solution, share)
        match attempt.Regulation, attempt.Step.Boundary with
        | Some regulation, Galvanostatic density ->
            let wanted = density - share * float (solver.Solution[2][0])
            { attempt with
                Attempt.Step.Boundary = Galvanostatic(regulation.Confine wanted) }
        | _ -> attempt

    /// Balances charge and lithium exactly. False if the charge cannot be; None if another iteration must first bring
    /// the lithium or the regulated current nearer.
    let finish (insists: bool) (attempt: Attempt) : bool option =
        let c, before = attempt.State.Differential[0], attempt.History.Differential[0]
        massCorrection.ConserveSalt(c, before)
        let conserves (side: int) : bool =
            SiteStates.intercalated surface (conditions attempt) side attempt.State.SiteStates
            |> massCorrection.ConserveSolid(insists, side, c, before)
        if not (balance attempt true) then
            Some false
        elif meetsRegulation attempt && List.forall conserves [ 0 .. chemistry.Sides - 1 ] then
            Some true
        else
            None

    /// Whether the last balance had no more than the tolerance to mend, as it would have after a kink in the reactions.
    let isBalanced () : bool =
        abs (surface.PotentialShift Body.Working) + abs (surface.PotentialShift Body.Electrolyte) < tolerance

    let isSolved (progress: KrylovProgress) : bool = progress.Reduction <= leastForcing

    /// Linearises at the present iterate, and estimates its error by the preconditioned residual, or by the whole
    /// update where the preconditioner would miss it. NaN if the equations are not defined there.
    let estimate (attempt: Attempt) (course: Convergence) : UpdateSize =
        let mass, charge = Sums.Rounded solver.Rhs[0], Sums.Rounded solver.Rhs[1]
        if
            balance attempt false
            && equations.Residual(attempt.History, attempt.Step, attempt.State, mass, charge)
        then
            iterations <- iterations + 1
            onIterate attempt.State
            if course.Iterations = 0 then
                solver.Preconditioner.RescaleCoarseLevels equations.Storage
            if course.LastError > nearSolution || solver.Preconditioner.IsSensitive then
                solver.Update(equations.Storage, course.LastError > nearSolution)
            solver.Start(currentEquation attempt)
            if solver.Preconditioner.MissesBarrier then
                solver.Improve isSolved
            updates.Measure(attempt.State.Differential[0], solver.Solution)
        else
            { Largest = nan; Error = nan }

    /// Solves for the update to an error. Tells whether that leaves less than the tolerance.
    let solveUpdate (state: State) (size: UpdateSize) (hasStalled: bool) : bool =
        // Where Butler and Volmer's curvature leaves next to nothing, the linear residual is the true one.
        let remainder = curvature * size.Largest * size.Error / chemistry.ThermalVoltage
        let isLinear = remainder < tolerance && not hasStalled && not solver.Preconditioner.HasDryPores
        // Far from the solution the linearisation is worth about error / (R T / F).
        let wanted = safety * max (tolerance / size.Error) (size.Largest / chemistry.ThermalVoltage)
        let meetsForcing (progress: KrylovProgress) : bool =
            let least = if progress.Iterations < fewIterations then leastForcing else ampleForcing
            progress.Reduction <= (if hasStalled then leastForcing else Math.Clamp(wanted, least, mostForcing))
        let left = ref infinity
        let measure (progress: KrylovProgress) : unit =
            left.Value <- remainder + updates.Measure(state.Differential[0], progress.Residual()).Error
        let isEnough (progress: KrylovProgress) : bool =
            if isLinear && chemistry.CutCells then
                if progress.Iterations > 0 && progress.Reduction * size.Error < nearTolerance * tolerance then
                    measure progress
                left.Value < tolerance || progress.Iterations = mostLinearIterations
            else
                if isLinear && meetsForcing progress then
                    measure progress
                meetsForcing progress
        solver.Improve isEnough
        left.Value < tolerance

    let rec iterate (attempt: Attempt) (course: Convergence) : TimeStep option =
        let size, isWeary = estimate attempt course, course.Stalls >= mostStalls / 2
        let error = size.Error
        let goOn (next: Attempt) (stalls: int) : TimeStep option =
            iterate
                next
                { Iterations = course.Iterations + 1
                  LastError = error
                  LeastError = min course.LeastError error
                  Stalls = stalls }
        if error < tolerance * (if isWeary then noise else 1.0) then
            // The last was as small, but left lithium out of balance, which the preconditioner hardly sees.
            if course.LastError < tolerance then
                solver.Improve isSolved
            let next, isLast = advance attempt, course.Iterations >= mostIterations
            match finish (isWeary || isLast) next with
            | Some true -> Some next.Step
            | None when not isLast && course.Stalls < mostStalls -> goOn next (course.Stalls + 1)
            | _ -> None
        elif not (Double.IsFinite error) || course.Iterations >= mostIterations || course.Stalls >= mostStalls then
            None
        else
            let stalls = if error < progress * course.LeastError then 0 else course.Stalls + 1
            let isDone = solveUpdate attempt.State size (stalls > 0)
            let next = advance attempt
            if isDone && finish false next = Some true && isBalanced () then
                Some next.Step
            else
                goOn next stalls

    /// The Newton and Krylov iterations so far.
    member _.Work: int * int = iterations, solver.Iterations

    member _.Updates: Updates = updates

    /// Solves in place, and returns the step with the boundary that holds at its end. Under a regulation the current
    /// is one more unknown, which starts from the step's. None if the method does not converge.
    member _.Solve(history: State, step: TimeStep, state: State, regulation: Condition option) : TimeStep option =
        if step.Boundary.IsPotentiostatic then
            updates.ShiftBodies(
                state.Potentials,
                Sources.firstRise step.Boundary state.Potentials[layout.Slots.OfNode[0]]
            )
        equations.Begin(history, step, state)
        let solved =
            iterate
                { History = history; Step = step; State = state; Regulation = regulation }
                { Iterations = 0; LastError = infinity; LeastError = infinity; Stalls = 0 }
        if solved.IsSome then equations.KeepGuesses state else solver.Clear()
        solved
