namespace Multibat.Core

open System
open Multibat.Core.Simd

/// Solves the steps of one reduced model by a chord method with Broyden's updates. The Jacobian is kept from step to
/// step until the iteration slows.
[<Sealed>]
type internal Online(operators: Operators, chemistry: Chemistry, plane: int, tolerance: float) =
    let blocks = operators.Blocks
    let equations = ReducedEquations(operators, chemistry, plane)
    let reactions, size, starts, stores = equations.Reactions, equations.Size, equations.Starts, equations.Stores
    let lu = Lu size
    let updates = Dense.matrix 8 size
    let mutable factored: Move option = None
    let mutable stale = true
    let mutable iterations = 0
    let mutable linearisations = 0

    /// The square of the volts that a unit of each unknown counts as.
    let metric =
        let weight (block: Block) : float =
            match block.Field with
            | Field.ActiveConcentration -> 0.3 / float chemistry.Actives[int block.Body - 1].MaxConcentration
            | Field.Salt -> chemistry.Thermal / chemistry.Salt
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
    let conserve (history: State) (move: Move) (state: State) : unit =
        let lost = reactions.Carried * float plane * move.Dt / (Constants.Faraday * chemistry.VoxelSize)
        for k in 0 .. stores - 1 do
            let block, now, before = blocks[k], state.Stored[k], history.Stored[k]
            if block.Field = Field.Salt then
                now[0] <-
                    now[0]
                    - (Dense.dot block.Diagonal[0] now - Dense.dot block.Diagonal[0] before) / block.Diagonal[0][0]
            else
                let side = int block.Body - 1
                let plated = operators.Faces.Gained(side, history.Amounts, state.Amounts)
                now[0] <- before[0] + ((if side = 0 then -lost else lost) - plated) / float block.Nodes

    let factor (move: Move) : unit =
        if stale then
            linearisations <- linearisations + 1
            equations.Linearise()
        equations.Jacobian(move, lu.Rows)
        lu.Factor()
        factored <- Some move
        stale <- false

    let fits (move: Move) (known: Move) : bool =
        move.Control.IsGalvanostatic = known.Control.IsGalvanostatic && abs (log (move.Dt / known.Dt)) < 0.3

    /// `held` updates since the last factorisation make up Broyden's correction of it.
    let rec iterate (history: State) (move: Move) (state: State) (count: int) (held: int) (previous: float) : bool =
        let update = updates[held]
        if count = 40 || not (equations.Residual(history, move, state, update)) then
            false
        else
            iterations <- iterations + 1
            let fresh = stale || not (Option.exists (fits move) factored)
            if fresh then
                factor move
            lu.Solve update
            let known = if fresh then 0 else held
            for j in 0 .. known - 2 do
                Dense.addScaled (dot updates[j] update / dot updates[j] updates[j]) updates[j + 1] update
            if known > 0 then
                let before = updates[known - 1]
                let scale = 1.0 / Math.Clamp(1.0 - dot before update / dot before before, 0.2, 5.0)
                over 0 size (fun i -> store update i (load update i * scale))
            let error = sqrt (dot update update)
            let damping = min 1.0 (1.5 * chemistry.Thermal / error)
            let rate = error / previous
            if not (Double.IsFinite error) then
                false
            else
                subtract state damping update
                if error < tolerance then
                    true
                else
                    stale <- damping < 1.0 || known = updates.Length - 1 || (rate > 0.2 && error * rate > tolerance)
                    if fresh then
                        Array.Copy(update, updates[0], size)
                    iterate history move state (count + 1) (if stale then 0 else known + 1) error

    member _.Equations: ReducedEquations = equations

    /// The iterations and the linearisations so far.
    member _.Work: int * int = iterations, linearisations

    /// The cell at rest: constants only.
    member _.Initial() : State =
        let working, counter, liquid = Chemistry.restPotentials chemistry
        let start (block: Block) : float[] =
            let medium =
                if block.Field = Field.Salt then
                    Medium.Pore
                else
                    Chemistry.activeMedium (int block.Body - 1)
            Dense.init block.Size (fun j -> if j = 0 then chemistry.Media[int medium].Initial else 0.0)
        let state =
            { Stored =
                Array.append (Array.map start blocks[.. stores - 1]) [| operators.Faces.InitialAmounts chemistry |]
              Potentials = Dense.vector (size - starts[stores]) }
        for k in stores .. blocks.Length - 1 do
            let block = blocks[k]
            state.Potentials[starts[k] - starts[stores]] <-
                if block.Field = Field.LiquidPotential then liquid
                elif block.Body = Body.Counter then counter
                else working
        state

    /// Solves in place. False if the method does not converge.
    member _.Solve(history: State, move: Move, state: State) : bool =
        match move.Control with
        | Potentiostatic potential -> equations.Shift(state, potential - equations.Potential state, 0.0)
        | Galvanostatic _ -> ()
        let solved = iterate history move state 0 0 infinity
        if solved then conserve history move state else stale <- true
        solved
