namespace Multibat.Core.Research

open System.Collections.Generic
open Multibat.Core

/// The fields that the models solve for.
type Unknown =
    /// mol/m³.
    | ActiveConcentration = 0
    /// mol/m³, in the electrolyte.
    | Salt = 1
    /// φ, in V.
    | SolidPotential = 2
    /// ψ = φ − 2 (1 − t₊) χ (R T / F) ln(c / c₀), in V.
    | LiquidPotential = 3

/// A state of a discrete model: its unknowns, and the states of its reactions.
[<Sealed>]
type DiscreteState internal (owner: obj, state: State, unknowns: float[]) =
    member internal _.Owner: obj = owner
    member internal _.State: State = state

    /// Field by field, in the order of Unknown, and within a field in the order of its voxels.
    member _.Unknowns: IReadOnlyList<float> = System.Array.AsReadOnly unknowns

/// The finite-volume equations R(u) = 0 of one implicit Euler step at a constant current, in A/m² for each unknown:
///     F h ε (c − c_old) / Δt + L_D(c) c + S_c i(u) = 0        L_σ(c) p + S_p i(u) = applied current
/// L are the stencils of diffusion and conduction, and S hands each face's current i to its two voxels. The
/// reactions' own states, such as plated lithium, are eliminated. A piece of metal has one potential, so its rows share
/// its net current and tie each of its voxels to their mean. With heat, the equations hold at the temperature that the
/// step ends at. No call changes what another returns.
/// <example><code>
/// let model = DiscreteModel(Options.defaults, CellModel.ofCell cell)
/// let next = model.Step(model.Rest, 1.0&lt;s&gt;, 10.0&lt;A/m^2&gt;)
/// let small = model.Residual(model.Rest, 1.0&lt;s&gt;, 10.0&lt;A/m^2&gt;, next.Unknowns)
/// </code></example>
[<Sealed>]
type DiscreteModel(options: Options, model: CellModel) =
    /// Newton's tolerance, in volts. That of an ordinary run would leave large residual currents in a good conductor.
    static let tolerance = 1e-9

    let workers, layout = Options.workers options, Full.layOut options model
    let full = FullModel(workers, model, layout, None)
    let equations, size = full.Equations, layout.Slots.Count

    /// By field, the slots of its unknowns.
    let slots =
        let holds (field: Field) (medium: Medium) : bool =
            match field with
            | Field.ActiveConcentration ->
                medium = Medium.Working || medium = Medium.Counter || medium >= Medium.Further
            | Field.SolidPotential -> medium <> Medium.Nothing && not (Chemistry.isLiquid medium)
            | _ -> Chemistry.isLiquid medium
        System.Enum.GetValues<Field>()
        |> Array.map (fun field ->
            layout.Slots.OfNode
            |> Array.filter (fun slot ->
                holds field layout.Media[slot]
                && (slot < layout.Slots.Potentials || not (Sources.isPotential field))))

    let starts = slots |> Array.scan (fun start own -> start + own.Length) 0

    let compact (c: 'T[]) (p: 'T[]) : 'T[] =
        slots
        |> Array.mapi (fun k -> Array.map (Array.get (if Sources.isPotential (enum k) then p else c)))
        |> Array.concat

    let checkedVector (name: string) (vector: float seq) : float[] =
        let values = Array.ofSeq vector
        if values.Length <> Array.last starts || not (Array.forall System.Double.IsFinite values) then
            Require.fail
                name
                $"must be {Array.last starts} finite numbers, one for each unknown, but has {values.Length}."
        values

    let expand (values: 'T[]) (c: 'T[]) (p: 'T[]) : unit =
        for k, own in Array.indexed slots do
            let target = if Sources.isPotential (enum k) then p else c
            own |> Array.iteri (fun i slot -> target[slot] <- values[starts[k] + i])

    let wrap (state: State) : DiscreteState =
        DiscreteState(full, state, compact state.Differential[0] state.Potentials)

    let stepOf (previous: DiscreteState) (dt: float<s>) (current: float<A / m^2>) : TimeStep =
        if not (obj.ReferenceEquals(previous.Owner, full)) then
            Require.fail "previous" "is a state of another model. Start from this one's Rest."
        Require.positive "dt" dt
        Require.within "current" -1e7 1e7 (float current)
        Bdf.euler (float dt) (Galvanostatic(float current))

    /// The slots of each piece of metal.
    let metals =
        MetalBodies.find workers equations
        |> Array.groupBy (fun (struct (_, first)) -> first)
        |> Array.map (snd >> Array.map (fun (struct (slot, _)) -> slot))

    /// The conductance between two voxels of a collector, in S/m².
    let tie = float model.Cell.Materials.CollectorConductivity / float model.Cell.Electrode.VoxelSize

    /// Replaces the rows of charge in each piece of metal by those of one equipotential body, at the potentials p.
    let joinMetals (p: float[]) (charge: float[]) : unit =
        for piece in metals do
            let net, drop = piece |> Array.averageBy (Array.get charge), (fun (slot: int) -> p[slot] - p[piece[0]])
            let meanDrop = Array.averageBy drop piece
            for slot in piece do
                charge[slot] <- net + tie * (drop slot - meanDrop)

    /// The residuals of lithium and of charge by slot. None where the equations are not defined.
    let evaluate (history: State) (step: TimeStep) (state: State) : (float[] * float[]) option =
        let mass, charge = Pages.zeros size, Pages.zeros size
        equations.Begin(history, step, state)
        equations.React(history, step, state)
        if equations.Residual(history, step, state, Sums.Exact mass, Sums.Exact charge) then
            joinMetals state.Potentials charge
            Some(mass, charge)
        else
            None

    /// The same for the change that (dc, dp) makes, at the last evaluation.
    let apply (dc: float32[]) (dp: float32[]) : float[] * float[] =
        let mass, narrow = Pages.zeros size, Pages.zeros size
        equations.Linearisation.Apply(equations.Storage, dc, dp, mass, narrow)
        let charge = Array.map float narrow
        joinMetals (Array.map float dp) charge
        Array.map float mass, charge

    /// Shifts the potential of each piece of metal until no net current is left in it. At the grounded collector, that
    /// takes a picovolt.
    let settleMetals (history: State) (step: TimeStep) (state: State) : unit =
        for _, charge in Option.toList (evaluate history step state) do
            let ones = Pages.zeros<float32> size
            metals |> Array.iter (Array.iter (fun slot -> ones[slot] <- 1.0f))
            let _, conductances = apply (Pages.zeros size) ones
            for piece in metals |> Array.filter (fun own -> conductances[own[0]] > 0.0) do
                let potential = state.Potentials[piece[0]] - charge[piece[0]] / conductances[piece[0]]
                piece |> Array.iter (fun slot -> state.Potentials[slot] <- potential)

    let exact = Newton(workers, equations, Rating.ofModel model, tolerance, ignore)

    /// The solved step, and the temperature at which its equations hold. Where rounding keeps the tolerance out of
    /// reach, the solution is that of a run.
    let solve (previous: DiscreteState) (step: TimeStep) : State * float =
        let rough = previous.State.Copy workers
        if ((full :> IModel).Solve(previous.State, step, rough)).IsNone then
            raise (
                SolverException "The step has no solution that could be found. Make it shorter, or its current smaller."
            )
        let refined = rough.Copy workers
        let isRefined = exact.Solve(previous.State, step, refined, None).IsSome
        let state = if isRefined then refined else rough
        settleMetals previous.State step state
        state, equations.Chemistry.Temperature

    /// For each state that a step has started from: the last step, and the temperature of its equations.
    let temperatures = Memo<float * Boundary, float>()

    let residual (previous: DiscreteState) (step: TimeStep) (unknowns: float seq) : float[] =
        let state = previous.State.Copy workers
        expand (checkedVector "unknowns" unknowns) state.Differential[0] state.Potentials
        if equations.Heats then
            equations.SetTemperature(
                temperatures.Get(previous, (step.Dt, step.Boundary), fun () -> snd (solve previous step))
            )
        match evaluate previous.State step state |> Option.map ((<||) compact) with
        | Some found when Array.forall System.Double.IsFinite found -> found
        | _ ->
            Require.fail "unknowns" "lie where the equations are not defined. Keep concentrations within their bounds."

    /// The number of unknowns.
    member _.Size: int = Array.last starts

    /// The cell at rest.
    member val Rest: DiscreteState = wrap (equations.Initial())

    /// A field's part of a vector of unknowns or residuals.
    member _.Part(unknown: Unknown, vector: float seq) : float[] =
        Array.sub (checkedVector "vector" vector) starts[int unknown] slots[int unknown].Length

    /// The voxel of each of a field's unknowns.
    member _.Voxels(unknown: Unknown) : Voxel[] =
        slots[int unknown] |> Array.map (layout.VoxelOf >> Voxels.at (Cell.shape model.Cell))

    /// Solves R(u) = 0. The current is positive for delithiation of the working electrode.
    member _.Step(previous: DiscreteState, dt: float<s>, current: float<A / m^2>) : DiscreteState =
        lock full (fun () -> wrap (fst (solve previous (stepOf previous dt current))))

    /// R(u).
    member _.Residual(previous: DiscreteState, dt: float<s>, current: float<A / m^2>, unknowns: float seq) : float[] =
        lock full (fun () -> residual previous (stepOf previous dt current) unknowns)

    /// R′(u) v, in single precision, as the solver applies it.
    member _.JacobianAction
        (previous: DiscreteState, dt: float<s>, current: float<A / m^2>, unknowns: float seq, direction: float seq)
        : float[] =
        let dc, dp = Pages.zeros size, Pages.zeros size
        expand (checkedVector "direction" direction |> Array.map float32) dc dp
        lock full (fun () ->
            residual previous (stepOf previous dt current) unknowns |> ignore
            apply dc dp ||> compact)
