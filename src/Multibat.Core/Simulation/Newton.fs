namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// Newton's method for one step of the full model. Residuals are in double precision and the linear solves in
/// single, so the latter set the speed of convergence but not its limit. `onIterate` sees each iterate.
[<Sealed>]
type internal Newton(team: Team, equations: Equations, tolerance: float, onIterate: State -> unit) =
    let layout, chemistry, reactions = equations.Layout, equations.Chemistry, equations.Reactions
    let size, faces = layout.Lattice.Size, layout.Faces
    let preconditioner = Preconditioner(team, equations)
    let gmres = Gmres(team, size, [| chemistry.Thermal / chemistry.Salt; 1.0 |], 16)
    let pair () : 'T[][] =
        Array.init 2 (fun _ -> Pages.zerosBy team size)
    let residual: float[][] = pair ()
    let scratch: float32[][] = pair ()
    let update: float32[][] = pair ()
    let ceiling =
        layout.Media
        |> Loops.map team (fun medium -> float32 (min 1e30 chemistry.Media[int medium].Ceiling))
    let inlet = layout.Inlet
    let mutable iterations = 0
    let mutable krylovIterations = 0

    let shiftBodies (p: float[]) (working: float) (electrolyte: float) : unit =
        let shifts, bodies = [| 0.0; working; 0.0; electrolyte |], layout.Bodies
        Loops.each team size (fun slot -> p[slot] <- p[slot] + shifts[int bodies[slot]])

    let balance (history: State) (move: Move) (state: State) : bool =
        equations.Gather state
        let balanced = reactions.Balance(history.Amounts, move.Dt, move.Control, state.Amounts)
        if balanced then
            shiftBodies state.Potentials (reactions.Shift 0 - reactions.Shift 1) -(reactions.Shift 1)
        balanced

    let operator (x: float32[][]) (y: float32[][]) : unit =
        equations.Apply(x[0], x[1], scratch[0], scratch[1])
        preconditioner.Apply(scratch[0], scratch[1], y[0], y[1])

    /// The largest entry of the update in volts. A concentration counts by its logarithm, and at least by a slope
    /// of 1 V over the whole range of the active material.
    let measure (c: float[]) : float =
        let floor, thermal = Vector<float>(1e-3 * chemistry.Salt), Vector<float> chemistry.Thermal
        let slope = Vector<float>(1.0 / float chemistry.Actives[0].MaxConcentration)
        let piece (first: int) (last: int) : float =
            let dc, dp = update[0], update[1]
            let mutable largest = Vector<float>.Zero
            for slot in first .. Vector<float>.Count .. last - 1 do
                let room = Vector.Abs(Vector.MinNative(load c slot, loadWide ceiling slot - load c slot))
                let weight = Vector.MaxNative(thermal / (room + floor), slope)
                largest <-
                    Vector.Max(largest, Vector.Max(Vector.Abs(loadWide dc slot) * weight, Vector.Abs(loadWide dp slot)))
            let lanes = largest
            Seq.fold (fun best lane -> Math.Max(best, lanes[lane])) 0.0 (seq { 0 .. Vector<float>.Count - 1 })
        team.MapRanges(size - Width, Loops.Grain, piece) |> Array.fold (fun a b -> Math.Max(a, b)) 0.0

    /// Subtracts the update, damped to 3 R T / F across any face. No node goes more than nine tenths of the way to
    /// a bound of its concentration.
    let advance (state: State) : unit =
        let c, p, dc, dp = state.Stored[0], state.Potentials, update[0], update[1]
        let solid, liquid = faces.Solid, faces.Liquid
        let swing = Loops.largest team faces.Count (fun face -> float (abs (dp[solid[face]] - dp[liquid[face]])))
        let damping = -1.0 / max 1.0 (swing / (3.0 * chemistry.Thermal))
        team.Ranges(
            size - Width,
            Loops.Grain,
            fun first last ->
                over first last (fun slot ->
                    let own = load c slot
                    let change = Vector.MinNative(loadWide dc slot * damping, (loadWide ceiling slot - own) * 0.9)
                    store c slot (own + Vector.MaxNative(change, own * -0.9))
                    store p slot (fma (loadWide dp slot) (Vector<float> damping) (load p slot)))
        )

    /// Spreads what the tolerance left of some nodes' lithium balance over them, in proportion to their room.
    let conserve (nodes: int[]) (c: float[]) (before: float[]) (change: float) : unit =
        let volume = equations.Volume
        let inline room (slot: int) : float =
            Math.Max(0.0, Math.Min(c[slot], float ceiling[slot] - c[slot]))
        let defect =
            change
            - Loops.sum team nodes.Length (fun k -> float volume[nodes[k]] * (c[nodes[k]] - before[nodes[k]]))
        let share =
            Math.Clamp(
                defect / Loops.sum team nodes.Length (fun k -> float volume[nodes[k]] * room nodes[k]),
                -1e-3,
                1e-3
            )
        Loops.each team nodes.Length (fun k -> c[nodes[k]] <- c[nodes[k]] + share * room nodes[k])

    let liquids = layout.Liquids

    let finish (history: State) (move: Move) (state: State) : bool =
        let c, before = state.Stored[0], history.Stored[0]
        conserve liquids c before 0.0
        let balanced = balance history move state
        let lost = reactions.Carried * float layout.Plane / equations.Storage
        for side in 0 .. (if balanced then chemistry.Actives.Length - 1 else -1) do
            let change = (if side = 0 then -lost else lost) - faces.Gained(side, history.Amounts, state.Amounts)
            conserve layout.Nodes[int (Chemistry.activeMedium side)] c before change
        balanced

    let rec iterate
        (history: State)
        (move: Move)
        (state: State)
        (count: int)
        (last: float, best: float)
        (stalls: int)
        : bool =
        if not (balance history move state && equations.Residual(history, move, state, residual[0], residual[1])) then
            false
        else
            iterations <- iterations + 1
            onIterate state
            if count = 0 then
                preconditioner.Reweigh()
            // Close to the solution the Jacobian hardly changes. A changed stencil needs its own diagonal, though.
            if count = 0 || last > 3e-3 || equations.Conduction.Varies || equations.Diffusion.Varies then
                preconditioner.Update()
            team.Ranges(
                size,
                Loops.Grain,
                fun first last ->
                    for source, target in Array.zip residual scratch do
                        over32 first last (fun slot ->
                            store32
                                target
                                slot
                                (Vector.Narrow(load source slot, load source (slot + Vector<float>.Count))))
            )
            preconditioner.Apply(scratch[0], scratch[1], update[0], update[1])
            let error = measure state.Stored[0]
            if error < tolerance then
                advance state
                finish history move state
            elif not (Double.IsFinite error) || count = 40 || stalls = 6 then
                false
            else
                // Far from the solution the linearisation is worth about error / (R T / F).
                let forcing = Math.Clamp(max (0.3 * tolerance / error) (0.3 * error / chemistry.Thermal), 1e-3, 0.1)
                let solved = gmres.Solve(operator, update, forcing)
                krylovIterations <- krylovIterations + solved.Iterations
                advance state
                iterate
                    history
                    move
                    state
                    (count + 1)
                    (error, min best error)
                    (if error < 0.9 * best then 0 else stalls + 1)

    /// The Newton and Krylov iterations so far.
    member _.Work: int * int = iterations, krylovIterations

    /// By slot: the concentration that cannot be passed.
    member _.Ceiling: float32[] = ceiling

    /// Solves in place. False if the method does not converge.
    member _.Solve(history: State, move: Move, state: State) : bool =
        Loops.clear team reactions.Rates.Drop reactions.Rates.Drop.Length
        match move.Control with
        | Potentiostatic potential -> shiftBodies state.Potentials (potential - state.Potentials[inlet[0]]) 0.0
        | Galvanostatic _ -> ()
        let solved = iterate history move state 0 (infinity, infinity) 0
        if not solved then
            Array.append update scratch |> Array.iter Array.Clear
        solved
