namespace Multibat.Core

open System
open Multibat.Core.Simd

/// Solves the steps of one reduced model by a chord method with Broyden's updates. The Jacobian is kept from step to
/// step until the iteration slows, factorised once for each length of step that it meets.
[<Sealed>]
type internal Online(operators: Operators, model: CellModel, chemistry: Chemistry, plane: int, tolerance: float) =
    /// The method gives up after so many iterations, and keeps so many of Broyden's updates.
    static let mostIterations, mostUpdates = 40, 8

    /// A factorisation serves steps whose length is within this logarithm of its own, until an iteration leaves more
    /// than this share of the error.
    static let stepRange, slowRate = 0.3, 0.2

    static let mostFactorisations = 16

    /// An update is at most so many R T / F long.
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
            | Field.ActiveConcentration -> 0.3 / chemistry.Media[int block.Medium].Ceiling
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

    /// Sets the constant modes so that lithium is conserved whatever the tolerance left.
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

    /// Puts the factorisation for a step first. True if that is another than before.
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

    /// `held` updates since the last factorisation make up Broyden's correction of it.
    let rec iterate (history: State) (step: TimeStep) (state: State) (count: int) (held: int) (previous: float) : bool =
        let update = updates[held]
        if count = mostIterations || not (equations.Residual(history, step, state, update)) then
            false
        else
            iterations <- iterations + 1
            let fresh = (stale || count = 0) && factor step
            (snd factored[0]).Solve update
            let known = if fresh then 0 else held
            for j in 0 .. known - 2 do
                Dense.addScaled (dot updates[j] update / dot updates[j] updates[j]) updates[j + 1] update
            if known > 0 then
                let before = updates[known - 1]
                let scale = 1.0 / Math.Clamp(1.0 - dot before update / dot before before, 0.2, 5.0)
                over 0 size (fun i -> store update i (load update i * scale))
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
