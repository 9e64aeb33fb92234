namespace Multibat.Core

open System
open Multibat.Core.Simd

/// Solves the steps of one reduced model by a chord method with Broyden's updates. The Jacobian is kept from step to
/// step until the iteration slows, factorised once for each length of step that it meets.
[<Sealed>]
type internal Online(operators: Operators, model: CellModel, chemistry: Chemistry, plane: int, tolerance: float) =
    /// The method gives up after this many iterations.
    static let mostIterations = 40

    /// After this many of Broyden's updates, the Jacobian is evaluated again.
    static let mostUpdates = 8

    /// A factorisation for a step Δt₀ serves every step with |ln(Δt / Δt₀)| below this.
    static let stepRange = 0.3

    /// The Jacobian is evaluated again once an iteration leaves more than this share of the error.
    static let slowRate = 0.2

    /// The least value of the denominator in Broyden's update, which keeps the update away from its pole.
    static let leastDenominator = 0.2

    /// Its largest value. Broyden's correction thus scales an update by at most this factor either way.
    static let mostDenominator = 5.0

    /// In the norm of an update, the whole range of an active material's concentration counts as this many volts.
    static let voltsOverRange = 0.3

    /// The most factorisations of one Jacobian that are kept, each for another length of step.
    static let mostFactorisations = 16

    /// An update is damped to a norm of at most this many R T / F.
    static let longestUpdate = 1.5

    let blocks = operators.Blocks
    let equations = ReducedEquations(operators, model, chemistry, plane)
    let surface, size, starts, concentrations =
        equations.Surface, equations.Size, equations.Starts, equations.ConcentrationBlocks

    /// The factorisations of the present Jacobian, the last used first, and those that can be written over.
    let factored, spare = ResizeArray<TimeStep * Lu>(), Collections.Generic.Stack<Lu>()

    let updates = Dense.matrix mostUpdates size
    let mutable stale = true
    let mutable iterations = 0
    let mutable linearisations = 0

    /// The square of the volts that a unit of each unknown counts as.
    let metric =
        let weight (block: Block) : float =
            match block.Field with
            | Field.ActiveConcentration -> voltsOverRange / chemistry.Media[int block.Medium].Ceiling
            | Field.Salt -> chemistry.ThermalVoltage / chemistry.InitialSaltConcentration
            | _ -> 1.0
        let squares = blocks |> Array.collect (fun block -> Array.create block.Size (weight block ** 2.0))
        Dense.init squares.Length (Array.get squares)
        |> fun values -> Array.append values (Dense.vector Width)

    let dot (a: float[]) (b: float[]) : float =
        total 0 a.Length (fun i -> load a i * load b i * load metric i)

    let subtract (state: State) (factor: float) (update: float[]) : unit =
        for k in 0 .. blocks.Length - 1 do
            let struct (target, first) = equations.Locate(state, k)
            for j in 0 .. blocks[k].Size - 1 do
                target[first + j] <- target[first + j] - factor * update[starts[k] + j]

    /// Sets the constant modes so that lithium is conserved exactly, whatever error the iteration left.
    let conserve (history: State) (step: TimeStep) (state: State) : unit =
        for k in 0 .. concentrations - 1 do
            let block, now, before = blocks[k], state.Differential[k], history.Differential[k]
            if block.Field = Field.Salt then
                now[0] <-
                    now[0]
                    - (Dense.dot block.Diagonal[0] now - Dense.dot block.Diagonal[0] before) / block.Diagonal[0][0]
            elif k < chemistry.Sides then
                let conditions, side = Sources.conditions chemistry history step, int block.Body - 1
                let mutable gained = SiteStates.intercalated surface conditions side state.SiteStates
                for further in chemistry.Sides .. concentrations - 2 do
                    if blocks[further].Body = block.Body then
                        gained <-
                            gained
                            - blocks[further].Diagonal.[0].[0]
                              * (state.Differential.[further].[0] - history.Differential.[further].[0])
                now[0] <- before[0] + gained / block.Diagonal[0][0]

    /// Moves a factorisation that suits the step to the front, and makes one if there is none. True if the front has
    /// changed.
    let factor (step: TimeStep) : bool =
        let kept = if stale then 0 else mostFactorisations - 1
        let mutable nearest = -1
        let mutable distance = stepRange
        for k in 0 .. (if stale then -1 else factored.Count - 1) do
            let known = fst factored[k]
            if
                step.Boundary.IsGalvanostatic = known.Boundary.IsGalvanostatic
                && abs (log (step.Dt / known.Dt)) < distance
            then
                nearest <- k
                distance <- abs (log (step.Dt / known.Dt))
        if nearest < 0 then
            if stale then
                linearisations <- linearisations + 1
                equations.Linearise()
            while factored.Count > kept do
                spare.Push(snd factored[kept])
                factored.RemoveAt kept
            let lu = if spare.Count > 0 then spare.Pop() else Lu size
            equations.Jacobian(step, lu.Rows)
            lu.Factor()
            factored.Insert(0, (step, lu))
            stale <- false
        elif nearest > 0 then
            factored.Insert(0, factored[nearest])
            factored.RemoveAt(nearest + 1)
        nearest <> 0

    /// Turns the chord method's update into Broyden's, from the first `known` updates since the last factorisation.
    let correctByBroyden (known: int) (update: float[]) : unit =
        for j in 0 .. known - 2 do
            Dense.addScaled (dot updates[j] update / dot updates[j] updates[j]) updates[j + 1] update
        if known > 0 then
            let before = updates[known - 1]
            let denominator = 1.0 - dot before update / dot before before
            let scale = 1.0 / Math.Clamp(denominator, leastDenominator, mostDenominator)
            over 0 size (fun i -> store update i (load update i * scale))

    /// `count` is the number of iterations so far, `held` that of the updates stored since the last factorisation, and
    /// `previous` the norm of the last update.
    let rec iterate (history: State) (step: TimeStep) (state: State) (count: int) (held: int) (previous: float) : bool =
        let update = updates[held]
        if count = mostIterations || not (equations.Residual(history, step, state, update)) then
            false
        else
            iterations <- iterations + 1
            let fresh = (stale || count = 0) && factor step
            (snd factored[0]).Solve update
            let known = if fresh then 0 else held
            correctByBroyden known update
            let error = sqrt (dot update update)
            let damping = min 1.0 (longestUpdate * chemistry.ThermalVoltage / error)
            let rate = error / previous
            if not (Double.IsFinite error) then
                false
            else
                subtract state damping update
                if error < tolerance then
                    true
                else
                    stale <-
                        damping < 1.0 || known = updates.Length - 1 || (rate > slowRate && error * rate > tolerance)
                    if fresh then
                        Array.Copy(update, updates[0], size)
                    iterate history step state (count + 1) (if stale then 0 else known + 1) error

    member _.Equations: ReducedEquations = equations

    /// The iterations and the linearisations so far.
    member _.Work: int * int = iterations, linearisations

    /// The cell at rest: constants only.
    member _.Initial() : State =
        let start (block: Block) : float[] =
            Dense.init block.Size (fun j -> if j = 0 then chemistry.Media[int block.Medium].Initial else 0.0)
        let state =
            { Differential =
                [| yield! Array.map start blocks[.. concentrations - 1]
                   if ThermalParameters.isOn model then
                       Dense.init 1 (fun _ -> chemistry.Temperature)
                   SiteStates.initial surface chemistry |]
              Potentials = Dense.vector (size - starts[concentrations])
              SiteGuesses = [||] }
        for k in concentrations .. blocks.Length - 1 do
            let block = blocks[k]
            state.Potentials[starts[k] - starts[concentrations]] <-
                if block.Field = Field.LiquidPotential then Body.Electrolyte
                elif block.Body = Body.Counter then Body.Counter
                else Body.Working
                |> Chemistry.restPotential chemistry
        state

    /// Solves in place. False if the method does not converge.
    member _.Solve(history: State, step: TimeStep, state: State) : bool =
        if step.Boundary.IsPotentiostatic then
            equations.Shift(state, Sources.firstRise step.Boundary (equations.Potential state))
        equations.Begin(history, step, state)
        let solved = iterate history step state 0 0 infinity
        if solved then conserve history step state else stale <- true
        solved
