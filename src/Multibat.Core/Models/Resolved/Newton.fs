namespace Multibat.Core

open System

/// One solve in progress. Under a regulation, the step holds the current of the present iterate.
type private Attempt = { History: State; Step: TimeStep; State: State; Regulation: Condition option }

/// The history of convergence within one solve. Errors are in volts.
type private Convergence =
    {
        Iterations: int
        LastError: float
        LeastError: float
        /// The iterations in a row that made no progress.
        Stalls: int
    }

/// How one Newton iteration ends.
[<RequireQualifiedAccess>]
type private IterationOutcome =
    | Converged of TimeStep
    | Diverged
    /// The next iterate, and the number of stalls in a row so far.
    | Continue of next: Attempt * stalls: int

/// Newton's method for one step of the full model. Residuals are in double precision and the linear solves in
/// single, so the latter set the speed of convergence but not its limit. `onIterate` sees each iterate.
[<Sealed>]
type internal Newton(workers: Workers, equations: Equations, rating: Rating, tolerance: float, onIterate: State -> unit)
    =
    /// The method gives up after this many iterations.
    static let mostIterations = 40

    /// An iteration counts as a stall unless it brings the error below this share of the least so far.
    static let leastProgress = 0.9

    /// The method gives up after this many stalls in a row. After half as many it accepts a larger error.
    static let mostStalls = 6

    /// That larger error, in tolerances. The potential of a fully lithiated surface cannot be solved to better than a
    /// few tolerances.
    static let stalledTolerance = 10.0

    /// Below this error in volts the Jacobian hardly changes, so the preconditioner is kept.
    static let nearSolution = 3e-3

    /// Inexact Newton: GMRES stops when its residual has fallen by the forcing term. Single precision cannot deliver a
    /// smaller one than this.
    static let leastForcing = 1e-3

    /// The largest forcing term. With a larger one, Newton's method needs more iterations than GMRES saves.
    static let mostForcing = 0.3

    /// The forcing term is this share of the one that is estimated to be just enough.
    static let forcingSafety = 0.3

    /// After this many iterations of GMRES, another Newton iteration costs little more than going on, and needs no
    /// further Krylov vectors.
    static let fewIterations = 3

    /// The least forcing term from `fewIterations` on.
    static let relaxedForcing = 0.05

    /// On cut cells another evaluation of the sites costs several iterations of GMRES. So where the equations are
    /// nearly linear, GMRES goes on until the error is within the tolerance, but for at most this many iterations.
    static let mostLinearIterations = 6

    /// That error is measured only once GMRES's own norm predicts fewer than this many tolerances.
    static let nearTolerance = 3.0

    /// Linearising the Butler-Volmer law over an update of δ volts leaves an error of at most this times δ² F / (R T).
    static let curvature = 0.25

    let layout, chemistry, surface = equations.Layout, equations.Chemistry, equations.Surface
    let solver, updates = LinearSolver(workers, equations), Updates(workers, layout, chemistry)
    let massCorrection = MassCorrection(workers, equations, updates.Ceiling)
    let mutable iterations = 0

    /// Whether the method has stalled for long enough to accept a larger error.
    let isStalling (convergence: Convergence) : bool = convergence.Stalls >= mostStalls / 2

    let isExhausted (convergence: Convergence) : bool =
        convergence.Iterations >= mostIterations || convergence.Stalls >= mostStalls

    let conditions (attempt: Attempt) : Conditions =
        Sources.conditions equations.Chemistry attempt.History attempt.Step

    /// Evaluates the reactions, and shifts the bodies' potentials until each electrode carries the cell's current.
    /// False if no shift does.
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

    /// Applies the linear solver's update to the fields, and under a regulation to the current.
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
    let finish (isForced: bool) (attempt: Attempt) : bool option =
        let c, before = attempt.State.Differential[0], attempt.History.Differential[0]
        massCorrection.ConserveSalt(c, before)
        let conserves (side: int) : bool =
            SiteStates.intercalated surface (conditions attempt) side attempt.State.SiteStates
            |> massCorrection.ConserveSolid(isForced, side, c, before)
        if not (balance attempt true) then
            Some false
        elif meetsRegulation attempt && List.forall conserves [ 0 .. chemistry.Sides - 1 ] then
            Some true
        else
            None

    /// Whether the last balance of charge shifted the potentials by less than the tolerance. A larger shift shows that
    /// the update crossed a kink in the reactions.
    let isBalanced () : bool =
        abs (surface.PotentialShift Body.Working) + abs (surface.PotentialShift Body.Electrolyte) < tolerance

    let isSolved (progress: KrylovProgress) : bool = progress.Reduction <= leastForcing

    /// Linearises at the present iterate, and estimates its error by the preconditioned residual, or by the whole
    /// update where the preconditioner would miss it. NaN if the equations are not defined there.
    let estimate (attempt: Attempt) (convergence: Convergence) : UpdateSize =
        let mass, charge = Sums.Rounded solver.Rhs[0], Sums.Rounded solver.Rhs[1]
        if
            balance attempt false
            && equations.Residual(attempt.History, attempt.Step, attempt.State, mass, charge)
        then
            iterations <- iterations + 1
            onIterate attempt.State
            if convergence.Iterations = 0 then
                solver.Preconditioner.RescaleCoarseLevels equations.Storage
            if convergence.LastError > nearSolution || solver.Preconditioner.NeedsEveryUpdate then
                solver.Update(equations.Storage, convergence.LastError > nearSolution)
            solver.Start(currentEquation attempt)
            if solver.Preconditioner.MissesBarrier then
                solver.Improve isSolved
            updates.Measure(attempt.State.Differential[0], solver.Solution)
        else
            { Largest = nan; Error = nan }

    /// The factor by which GMRES must reduce its residual, once it has taken some iterations.
    let forcingTerm (size: UpdateSize) (hasStalled: bool) (krylovIterations: int) : float =
        if hasStalled then
            leastForcing
        else
            // There is no use in solving beyond the tolerance, or beyond the accuracy of the linearisation, whose
            // relative error is about the update over R T / F.
            let wanted = forcingSafety * max (tolerance / size.Error) (size.Largest / chemistry.ThermalVoltage)
            Math.Clamp(wanted, (if krylovIterations < fewIterations then leastForcing else relaxedForcing), mostForcing)

    /// Runs GMRES until `isEnough` holds, given its progress and whether the update is known to converge. That is
    /// checked whenever `shouldCheck` holds, by adding GMRES's residual to the error of the linearisation. Returns the
    /// result of the last check.
    let solveAndCheck
        (state: State, linearisationError: float)
        (shouldCheck: KrylovProgress -> bool)
        (isEnough: KrylovProgress -> bool -> bool)
        : bool =
        let converges = ref false
        solver.Improve(fun progress ->
            if shouldCheck progress then
                let residual = updates.Measure(state.Differential[0], progress.Residual())
                converges.Value <- linearisationError + residual.Error < tolerance
            isEnough progress converges.Value)
        converges.Value

    /// Solves the linear system for the update. True if the error after that update is known to be within the
    /// tolerance, which spares another evaluation of the residual.
    let solveUpdate (state: State) (size: UpdateSize) (hasStalled: bool) : bool =
        let linearisationError = curvature * size.Largest * size.Error / chemistry.ThermalVoltage
        // Where the kinetics are nearly linear over the update, GMRES's residual is that of the next iterate.
        let isLinear = linearisationError < tolerance && not hasStalled && not solver.Preconditioner.HasDryPores
        let meetsForcing (progress: KrylovProgress) : bool =
            progress.Reduction <= forcingTerm size hasStalled progress.Iterations
        let isNearTolerance (progress: KrylovProgress) : bool =
            progress.Iterations > 0 && progress.Reduction * size.Error < nearTolerance * tolerance
        if isLinear && chemistry.CutCells then
            solveAndCheck (state, linearisationError) isNearTolerance (fun progress converges ->
                converges || progress.Iterations = mostLinearIterations)
        else
            solveAndCheck
                (state, linearisationError)
                (fun progress -> isLinear && meetsForcing progress)
                (fun progress _ -> meetsForcing progress)

    /// An iteration whose error is within the tolerance. It applies the last small update, and ends the solve if
    /// charge and lithium can then be balanced.
    let closingIteration (attempt: Attempt) (convergence: Convergence) : IterationOutcome =
        // The previous error was as small, but left the lithium out of balance. The preconditioner hardly sees that,
        // so the update is solved for in full.
        if convergence.LastError < tolerance then
            solver.Improve isSolved
        let next = advance attempt
        match finish (isStalling convergence || convergence.Iterations >= mostIterations) next with
        | Some true -> IterationOutcome.Converged next.Step
        | None when not (isExhausted convergence) -> IterationOutcome.Continue(next, convergence.Stalls + 1)
        | _ -> IterationOutcome.Diverged

    /// An iteration whose error is above the tolerance. It ends the solve only if the linear solve predicts
    /// convergence and the balance of charge confirms it.
    let ordinaryIteration (attempt: Attempt) (convergence: Convergence) (size: UpdateSize) : IterationOutcome =
        let stalls =
            if size.Error < leastProgress * convergence.LeastError then
                0
            else
                convergence.Stalls + 1
        let converges = solveUpdate attempt.State size (stalls > 0)
        let next = advance attempt
        if converges && finish false next = Some true && isBalanced () then
            IterationOutcome.Converged next.Step
        else
            IterationOutcome.Continue(next, stalls)

    let rec iterate (attempt: Attempt) (convergence: Convergence) : TimeStep option =
        let size = estimate attempt convergence
        let outcome =
            if size.Error < tolerance * (if isStalling convergence then stalledTolerance else 1.0) then
                closingIteration attempt convergence
            elif not (Double.IsFinite size.Error) || isExhausted convergence then
                IterationOutcome.Diverged
            else
                ordinaryIteration attempt convergence size
        match outcome with
        | IterationOutcome.Converged step -> Some step
        | IterationOutcome.Diverged -> None
        | IterationOutcome.Continue(next, stalls) ->
            iterate
                next
                { Iterations = convergence.Iterations + 1
                  LastError = size.Error
                  LeastError = min convergence.LeastError size.Error
                  Stalls = stalls }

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
