namespace Multibat.Core

open System
open System.Numerics
open System.Runtime.CompilerServices
open Multibat.Core.Simd

/// Newton's method for one step of the full model. Residuals are in double precision and the linear solves in
/// single, so the latter set the speed of convergence but not its limit. `onIterate` sees each iterate.
[<Sealed>]
type internal Newton(team: Team, equations: Equations, tolerance: float, onIterate: State -> unit) =
    /// The Krylov vectors that GMRES keeps before it restarts.
    static let restart = 16

    /// The method gives up after so many iterations, or after so many that did not bring the error below this share.
    static let mostIterations, mostStalls, progress = 40, 6, 0.9

    /// A full surface's potential is solved no better than a few tolerances. A stalled method accepts so many.
    static let noise = 10.0

    /// Below this error in volts the Jacobian hardly changes.
    static let nearSolution = 3e-3

    /// A linear solve reduces its residual by a factor within these, and by this share of what would just do.
    static let tightest, loosest, safety = 1e-3, 0.3, 0.3

    /// After so many iterations this factor is enough. Starting anew then costs little, and spares further vectors.
    static let few, ample = 3, 0.05

    /// An update of δ volts leaves an error of at most this times δ² F / (R T) by its linearisation.
    static let curvature = 0.25

    /// An update changes the potential across a site by at most so many R T / F, and takes a node at most this share
    /// of the way to a bound of its concentration.
    static let mostSwing, mostWay = 3.0, 0.9

    let layout, chemistry, surface = equations.Layout, equations.Chemistry, equations.Surface
    let size, sites = layout.Lattice.Size, layout.Sites
    let preconditioner = Preconditioner(team, equations)
    let gmres = Gmres(team, size, [| chemistry.ThermalVoltage / chemistry.InitialSaltConcentration; 1.0 |], restart)
    let pair () : float32[][] =
        Array.init 2 (fun _ -> Pages.zerosBy team size)
    let scratch: float32[][] = pair ()
    let update: float32[][] = pair ()
    let ceiling =
        let roundedDown (medium: Conduction) : float32 =
            let nearest = float32 (min 1e30 medium.Ceiling)
            if float nearest > medium.Ceiling then MathF.BitDecrement nearest else nearest
        let values = Array.map roundedDown chemistry.Media
        layout.Media |> Loops.map team (fun medium -> values[int medium])

    /// The share of a solid's range within which its reactions feel the barrier at the node itself.
    let wallShare = if chemistry.AccurateSurfaces then 0.0 else 2.5 * Barrier.Width
    let inlet, drySalt = layout.Inlet, 2.0 * Barrier.DryShare * chemistry.InitialSaltConcentration
    let mutable iterations = 0
    let mutable krylovIterations = 0

    /// The last collector stays at 0 V.
    let shiftBodies (p: float[]) (rise: Body -> float) : unit =
        let bodies = layout.Bodies
        let piece (first: int) (last: int) : unit =
            let p, bodies = p, bodies
            let working, liquid = Vector<float>(rise Body.Working), Vector<float>(rise Body.Electrolyte)
            let isWorking, isLiquid = Vector<int64>(int64 Body.Working), Vector<int64>(int64 Body.Electrolyte)
            over first last (fun slot ->
                let body = loadBytes bodies slot
                let shift =
                    (Vector.AsVectorDouble(Vector.Equals(body, isWorking)) &&& working)
                    ||| (Vector.AsVectorDouble(Vector.Equals(body, isLiquid)) &&& liquid)
                store p slot (load p slot + shift))
        team.Ranges(size - Width, Loops.Grain, piece)

    let balance (history: State) (step: TimeStep) (state: State) : bool =
        equations.Gather state
        let balanced =
            surface.Balance(Sources.conditions equations.Chemistry history step, step.Boundary, state.SiteStates)
        if balanced then
            shiftBodies state.Potentials surface.Rise
        balanced

    let operator (x: float32[][]) (y: float32[][]) : unit =
        equations.Apply(x[0], x[1], scratch[0], scratch[1])
        preconditioner.Apply(scratch[0], scratch[1], y[0], y[1])

    /// Turns the preconditioned residual into Newton's update.
    let solve (reduction: int -> float) (rest: float32[][]) : unit =
        krylovIterations <- krylovIterations + gmres.Solve(operator, update, reduction, rest).Iterations

    /// The largest entry of an update in volts. A concentration counts by its logarithm, and at least by a slope
    /// of 1 V over the whole range of the active material.
    let measure (c: float[]) (update: float32[][]) : float =
        let floor, thermal =
            Vector<float>(1e-3 * chemistry.InitialSaltConcentration), Vector<float> chemistry.ThermalVoltage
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

    /// A new concentration that leaves at least a share of the old one's room to either bound.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let confined (share: float) (slot: int) (old: Vector<float>) (wanted: Vector<float>) : Vector<float> =
        let full, dry = loadWide ceiling slot, Vector<float> drySalt
        let isSolid = Vector.LessThan(full, Vector<float> 1e29)
        let wall = Vector.ConditionalSelect(isSolid, full * wallShare, dry)
        // A dry pore that got its salt back at once would react at the whole overpotential that its barrier held.
        let isDry = Vector.AndNot(Vector.LessThan(old, dry), isSolid)
        let highest = Vector.ConditionalSelect(isDry, old / 0.75, full - Barrier.kept share wall (full - old))
        Vector.MaxNative(Barrier.kept share wall old, Vector.MinNative(wanted, highest))

    /// Subtracts the update, damped.
    let advance (state: State) : unit =
        let c, p, dc, dp = state.Differential[0], state.Potentials, update[0], update[1]
        let solid, liquid = sites.Solid, sites.Liquid
        let swing = Loops.largest team sites.Count (fun face -> float (abs (dp[solid[face]] - dp[liquid[face]])))
        let damping = -1.0 / max 1.0 (swing / (mostSwing * chemistry.ThermalVoltage))
        team.Ranges(
            size - Width,
            Loops.Grain,
            fun first last ->
                over first last (fun slot ->
                    let own = load c slot
                    store c slot (confined (1.0 - mostWay) slot own (own + loadWide dc slot * damping))
                    store p slot (fma (loadWide dp slot) (Vector<float> damping) (load p slot)))
        )

    let stores = Stores(team, equations, ceiling)

    /// Whether the sides balance; None if another iteration must first bring their lithium nearer.
    let finish (insists: bool) (history: State) (step: TimeStep) (state: State) : bool option =
        let c, before = state.Differential[0], history.Differential[0]
        stores.ConserveSalt(c, before)
        let conserves (side: int) : bool =
            SiteStates.intercalated surface (Sources.conditions equations.Chemistry history step) side state.SiteStates
            |> stores.ConserveSolid(insists, side, c, before)
        if not (balance history step state) then Some false
        elif List.forall conserves [ 0 .. chemistry.Sides - 1 ] then Some true
        else None

    /// Whether the last balance had no more than the tolerance to mend, as it would have after a kink in the reactions.
    let isBalanced () : bool =
        abs (surface.Rise Body.Working) + abs (surface.Rise Body.Electrolyte) < tolerance

    /// Sets the update to the preconditioned residual.
    let precondition (first: bool) (lastError: float) : unit =
        if first then
            preconditioner.Reweigh()
        if first || lastError > nearSolution || preconditioner.IsSensitive then
            preconditioner.Update(first || lastError > nearSolution)
        preconditioner.Apply(scratch[0], scratch[1], update[0], update[1])

    let rec iterate
        (history: State, step: TimeStep, state: State)
        (count: int)
        (last: float, best: float)
        (stalls: int)
        : bool =
        let mass, charge = Sums.Rounded scratch[0], Sums.Rounded scratch[1]
        if not (balance history step state && equations.Residual(history, step, state, mass, charge)) then
            false
        else
            iterations <- iterations + 1
            onIterate state
            precondition (count = 0) last
            let error = measure state.Differential[0] update
            if error < tolerance * (if stalls >= mostStalls / 2 then noise else 1.0) then
                // The last was as small, but left lithium out of balance, which the preconditioner hardly sees.
                if last < tolerance then
                    solve (fun _ -> tightest) [||]
                advance state
                match finish (stalls >= mostStalls / 2 || count = mostIterations) history step state with
                | Some solved -> solved
                | None -> iterate (history, step, state) (count + 1) (error, min best error) (stalls + 1)
            elif not (Double.IsFinite error) || count = mostIterations || stalls = mostStalls then
                false
            else
                // Far from the solution the linearisation is worth about error / (R T / F).
                let wanted = max (safety * tolerance / error) (safety * error / chemistry.ThermalVoltage)
                let stalled = if error < progress * best then 0 else stalls + 1
                // Where Butler and Volmer's curvature leaves next to nothing, the linear residual is the true one.
                let remainder = curvature * error * error / chemistry.ThermalVoltage
                let isLinear = remainder < tolerance && stalled = 0 && not preconditioner.HasDryPores
                let reduction (taken: int) : float =
                    if stalled > 0 then
                        tightest
                    else
                        Math.Clamp(wanted, (if taken < few then tightest else ample), loosest)
                solve reduction (if isLinear then scratch else [||])
                let isDone = isLinear && measure state.Differential[0] scratch + remainder < tolerance
                advance state
                if isDone && finish false history step state = Some true && isBalanced () then
                    true
                else
                    iterate (history, step, state) (count + 1) (error, min best error) stalled

    /// The Newton and Krylov iterations so far.
    member _.Work: int * int = iterations, krylovIterations

    /// By slot: the concentration that cannot be passed.
    member _.Ceiling: float32[] = ceiling

    /// Pulls a guess back to within reach of the last concentrations.
    member _.Restrain(before: float[], c: float[]) : unit =
        let piece (first: int) (last: int) : unit =
            over first last (fun slot -> store c slot (confined 0.2 slot (load before slot) (load c slot)))
        team.Ranges(size - Width, Loops.Grain, piece)

    /// Solves in place. False if the method does not converge.
    member _.Solve(history: State, step: TimeStep, state: State) : bool =
        Loops.clear team surface.Values.Depletion surface.Values.Depletion.Length
        if step.Boundary.IsPotentiostatic then
            shiftBodies state.Potentials (Sources.firstRise step.Boundary state.Potentials[inlet[0]])
        if surface.BeginsWithValues then
            equations.Gather state
        surface.Begin(Sources.conditions equations.Chemistry history step, state.SiteStates)
        let solved = iterate (history, step, state) 0 (infinity, infinity) 0
        if not solved then
            Array.append update scratch |> Array.iter Array.Clear
        solved
