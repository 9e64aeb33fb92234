namespace Multibat.Core

/// A reduced model as the time stepper sees it.
[<Sealed>]
type internal ReducedStepping(workers: Workers, trained: Trained, model: CellModel, estimated: bool) =
    /// A step is solved to this many volts for each unit of the relative tolerance in φ, and at least as finely as in
    /// the full model.
    static let toleranceShare = 3e-3

    /// The enriched model's steps are solved to this multiple of that. It starts from the primary model's solution, so
    /// its first correction is nearly its last.
    static let enrichedLoosening = 5.0

    let cell, bare = model.Cell, TrainingDomain.seen trained.Plates model
    let chemistry, grid = Chemistry.ofModel model, Cell.shape cell
    let plane, operators = grid.X * grid.Y, trained.Primary
    let blocks = operators.Blocks
    let tolerance = min FullModel.Tolerance (toleranceShare * trained.Reduction.PotentialTolerance)
    let online = Online(operators, bare, chemistry, plane, tolerance)
    let equations = online.Equations
    let surface = equations.Surface
    let columns = CellColumns(model, surface, [||])
    let cooling, films, polarity = Heat.cooling model, Films(model, surface), Cell.polarity cell
    let heat (state: State) : float =
        Heat.density Workers.Single equations.Chemistry surface (equations.Potential state)
    let mutable last: Observation option = None

    let chemistryAt = lazy (Chemistry.byTemperature bare)

    let solveAt (history: State, step: TimeStep, state: State) (temperature: float) : float option =
        equations.SetTemperature(chemistryAt.Value(temperature * 1.0<K>))
        if online.Solve(history, step, state) then
            Some(columns.Watts(heat state))
        else
            None

    /// By patch, block and mode: the mean over the connected surface.
    let traces =
        let mean (patch: Patch) (mode: float32[]) : float =
            Observe.meanOver Workers.Single surface.Sites patch (fun site -> float mode[site])
        Map
            [ for patch in surface.Sites.Patches ->
                  patch.First, lazy (blocks |> Array.map (_.Gather >> Array.map (mean patch))) ]

    let levels (state: State) (patch: Patch) : float * float =
        let sums, means = [| 0.0; 0.0 |], traces[patch.First].Value
        for k in equations.ConcentrationBlocks .. blocks.Length - 1 do
            let struct (source, first), field =
                equations.Locate(state, k), int blocks[k].Field - int Field.SolidPotential
            for j in 0 .. blocks[k].Size - 1 do
                sums[field] <- sums[field] + means[k][j] * source[first + j]
        sums[0], -sums[1]

    let scales =
        let own = blocks[.. equations.ConcentrationBlocks - 1]
        let scale = FullModel.ConcentrationScale(chemistry, own |> Array.sumBy _.Nodes)
        [| for block in own do
               scale * sqrt (float block.Nodes)
           if cooling.IsSome then
               Heat.VoltsPerKelvin |]

    let estimate =
        if estimated then
            Some(
                Estimate(
                    workers,
                    online,
                    Online(trained.Enriched, bare, chemistry, plane, enrichedLoosening * tolerance),
                    trained,
                    Rating.ofModel model
                )
            )
        else
            None

    let lifting () : Lifting =
        ReducedStepping.Liftings.Get(trained, (), (fun () -> Lifting(workers, trained, bare)))

    let coefficients (state: State) : float[][] =
        blocks
        |> Array.mapi (fun k block ->
            let struct (source, first) = equations.Locate(state, k)
            Array.sub source first block.Size)

    /// By material, its mean concentration.
    let meansOf (state: State) : float[] =
        Array.init chemistry.Materials.Length (fun material ->
            blocks
            |> Array.tryFindIndex (fun block -> block.Medium = Chemistry.mediumOf chemistry.Sides material)
            |> Option.fold (fun _ k -> state.Differential[k][0]) 0.0)

    /// A model's mesh is made again when its fields or profiles are first asked for.
    static member val private Liftings: Memo<unit, Lifting> = Memo()

    /// A block's coefficients in a state.
    member _.Coefficients(state: State, block: int) : float[] = (coefficients state).[block]

    /// The hierarchical estimate over the steps so far; None if there is none.
    member _.Estimate: (FieldErrors * OutputErrors) option =
        let scale = 1.0 / (1.0 - trained.Reduction.Theta)
        estimate
        |> Option.bind _.Difference
        |> Option.map (fun (fields, outputs) ->
            { Concentration = scale * fields.Concentration
              Potential = scale * fields.Potential },
            { Voltage = scale * outputs.Voltage; Onset = scale * outputs.Onset })

    /// The diagnostics that the full model would give too.
    member _.Diagnostics: Diagnostic list = films.Diagnostics

    interface IModel with
        member _.Initial() : State = online.Initial()

        member _.Distance(weights: float[], past: State[], state: State, dt: float) : float =
            max
                (Bdf.distance Workers.Single scales weights past state)
                (SiteStates.distance surface chemistry (weights, past) state dt)

        member _.Admits(history: State) : bool =
            SiteStates.admit surface history.SiteStates
        member _.Restrain(_: State, _: State) : unit = ()

        member _.Solve(history: State, step: TimeStep, state: State) : Observation option =
            let solved =
                match cooling with
                | Some own -> Heat.solve own (history, step, state) (solveAt (history, step, state))
                | None -> online.Solve(history, step, state)
            last <-
                if solved then
                    let means, potential = meansOf state, equations.Potential state
                    let parts = Observe.parts equations.Chemistry surface (levels state) means (potential, polarity)
                    Some
                        { Observe.state equations.Chemistry surface trained.Buried (potential, means) state with
                            Parts = Some parts }
                else
                    None
            last

        member _.Accept(time: float, step: TimeStep, state: State) : float[] =
            let current = equations.Chemistry
            estimate
            |> Option.iter _.Follow({ Step = step; State = state; Chemistry = current; Seen = last.Value })
            films.Watch(time, state.SiteStates)
            let temperature = if cooling.IsSome then (Heat.temperatureOf state).[0] else current.Temperature
            columns.Values(
                { current with Temperature = temperature },
                state.SiteStates,
                heat state,
                (if model.Blend.IsEmpty then [||] else meansOf state)
            )

        member _.Snapshot(time: float, state: State) : Snapshot =
            let fields = (lifting ()).Fields(workers, coefficients state)
            Readout.snapshot
                (workers, equations.Chemistry, surface)
                (cell, (lifting ()).Mesh, operators.NodesOf)
                (time, fields, state.SiteStates)

        member _.Profile(time: float, state: State, _: bool) : (Profile * Coverage[]) option =
            if trained.Layers.IsSome then
                Some(
                    { Time = time * 1.0<s>
                      Slices = (lifting ()).Slices(equations.Chemistry, surface, coefficients state, state.SiteStates)
                      Deposit = [] },
                    [||]
                )
            else
                None

        member _.Locate(node: int) : Location =
            Layout.locate cell (defaultArg (trained.Places.TryFind node) (node % grid.Count))
        member _.Plates(side: int) : bool = SiteStates.plates surface side
        member _.Work: int * int = online.Work
