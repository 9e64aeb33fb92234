namespace Multibat.Core

open System

/// Cheap snapshots between the training runs. What a reduced model lacks there is the pattern of lithium in the
/// particles, while its potentials and salt are nearly right. So those are taken from a first reduced model, and
/// only the solid's diffusion is solved on the grid, with the true kinetics on every face, in a few long steps.
[<Sealed>]
type internal Infill(workers: Workers, snapshots: Snapshots, trained: Trained, options: Options) =
    /// The tolerance of the reduced run's adaptive steps. It can be coarse, as only a few of its states are used.
    static let stepTolerance = 2e-3<V>

    /// The most states of a reduced run that are stored to choose from.
    static let mostStates = 10_000

    /// About this many of them become steps on the grid.
    static let stepsPerRun = 12

    /// A reconstructed concentration is at least this, in mol/m³.
    static let leastConcentration = 1e-3

    /// A step has converged when no update exceeds this share of the maximum concentration.
    static let newtonTolerance = 1e-2

    /// A step that needs more Newton iterations ends its run.
    static let mostIterations = 8

    let layout, regions = snapshots.Layout, snapshots.Regions
    let size = layout.Slots.Count
    let active = Array.append layout.Nodes[int Medium.Working] layout.Nodes[int Medium.Counter]
    let mass, charge = Pages.zeros<float> size, Pages.zeros<float> size
    let rhs, update = Pages.zeros<float32> size, Pages.zeros<float32> size
    let buffers = regions |> Array.map (fun region -> Pages.zeros<float32>(Simd.padded region.Slots.Length))
    let mutable known: (Map<string, string> * Equations * IMultigrid) option = None

    /// Copies of the modes, since `Snapshots` overwrites its own whenever it compresses.
    let bases =
        trained.Bases
        |> Array.mapi (fun k modes -> Array.map (Loops.copy workers) modes[1 .. trained.Primary.Blocks[k].Size - 1])

    let solverFor (cell: CellModel) : Equations * IMultigrid =
        let values = Map [ for parameter in TrainingDomain.parameters cell -> parameter.Key, (parameter.Get cell).Text ]
        match known with
        | Some(same, equations, multigrid) when same = values -> equations, multigrid
        | _ ->
            let equations = Equations(workers, layout, cell)
            let liquid = layout.Media |> Loops.map workers Chemistry.isLiquid
            let multigrid = equations.Diffusion.Laplacian.Multigrid(Pairs.None, liquid)
            known <- Some(values, equations, multigrid)
            equations, multigrid

    /// Some of the reduced run's states, with their times, evenly spread over its steps.
    let trajectory (model: ReducedStepping) (cell: CellModel) (protocol: ProtocolStep list) : (float * State)[] =
        let coarse, rating = { options with TimeStep = None; Tolerance = stepTolerance }, Rating.ofModel cell
        let stepper, states =
            Stepper(Workers.Single, rating, model, Schedule.create rating protocol, coarse, Listener.Of ignore),
            ResizeArray<float * State>()
        let keep (integrator: IntegratorState) : unit =
            let reading, state = integrator.Past.Head
            if
                states.Count < mostStates
                && reading.Time > (if states.Count = 0 then 0.0 else fst states[states.Count - 1])
            then
                states.Add((reading.Time, state.Copy Workers.Single))
        stepper.Run(stepper.Begin(), keep) |> ignore
        // The states are spaced half by their index and half by time. Otherwise nearly all would come from the short
        // steps after a jump of the current.
        let count, total = stepsPerRun, (if states.Count = 0 then 1.0 else fst states[states.Count - 1])
        states.ToArray()
        |> Array.indexed
        |> Array.groupBy (fun (k, (time, _)) -> int (0.5 * float count * (float k / float states.Count + time / total)))
        |> Array.map (snd >> Array.last >> snd)

    /// Sets the grid's state from a reduced one. The solid's lithium only follows the change since `before`.
    let lift (model: ReducedStepping) (before: State, reduced: State) (state: State) : unit =
        for k, region in Array.indexed regions do
            let follows = region.Field = Field.ActiveConcentration
            let own =
                if follows then
                    Array.map2 (-) (model.Coefficients(reduced, k)) (model.Coefficients(before, k))
                else
                    model.Coefficients(reduced, k)
            let slots, target =
                region.Slots,
                (if Sources.isPotential region.Field then
                     state.Potentials
                 else
                     state.Differential[0])
            let rest, floor, constant =
                buffers[k], (if Sources.isPotential region.Field then -infinity else leastConcentration), own[0]
            Array.Clear rest
            Dense.addCombination workers (Array.map float32 own[1..]) bases[k] rest
            Loops.each workers slots.Length (fun i ->
                if slots[i] < target.Length then
                    let value = constant + float rest[i] + (if follows then target[slots[i]] else 0.0)
                    target[slots[i]] <- if value > floor then value else floor)

    /// One Newton step on the solid's lithium. It returns the largest change, in mol/m³.
    let improve (equations: Equations, multigrid: IMultigrid) (history: State) (step: TimeStep) (state: State) : float =
        equations.React(history, step, state)
        equations.Residual(history, step, state, Sums.Exact mass, Sums.Exact charge) |> ignore
        let c, shift, storage = state.Differential[0], multigrid.Shift, float32 equations.Storage
        Loops.each workers size (fun slot ->
            shift[slot] <- storage * equations.Linearisation.Mass[slot]
            rhs[slot] <- float32 mass[slot])
        Scatter.run workers equations.SiteSums.ToActive.Scatter (fun slot face ->
            shift[slot] <- shift[slot] + MathF.Max(0.0f, equations.Linearisation.FromSolid.SolidSlope[face]))
        multigrid.Update(true, false)
        multigrid.Solve(rhs, update)
        Loops.largest workers active.Length (fun k ->
            let slot = active[k]
            // An update takes a concentration at most this share of the way to either bound.
            let mostRoomShare = 0.8
            let room = equations.Chemistry.Media[int layout.Media[slot]].Ceiling - c[slot]
            c[slot] <-
                c[slot] + Math.Max(-mostRoomShare * c[slot], Math.Min(mostRoomShare * room, float -update[slot]))
            abs (float update[slot]))

    /// Adds the snapshots of one run, for as long as its steps converge.
    member _.Add(cell: CellModel, protocol: ProtocolStep list) : unit =
        let model, solver = ReducedStepping(workers, trained, cell, false), solverFor cell
        let equations = fst solver
        let state, history = equations.Initial(), equations.Initial()
        let enough = newtonTolerance * float equations.Chemistry.Actives[0].MaxConcentration
        Array.append [| 0.0, (model :> IModel).Initial() |] (trajectory model cell protocol)
        |> Array.pairwise
        |> Array.forall (fun ((start, before), (time, reduced)) ->
            let step = Bdf.euler (time - start) (Galvanostatic 0.0)
            Array.Copy(state.Differential[0], history.Differential[0], size)
            lift model (before, reduced) state
            let converged =
                seq { 1..mostIterations } |> Seq.exists (fun _ -> improve solver history step state < enough)
            if converged then
                equations.React(history, step, state)
                snapshots.Add(equations.Chemistry, equations.Surface, state, false)
            converged)
        |> ignore
