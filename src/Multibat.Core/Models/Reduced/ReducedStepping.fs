namespace Multibat.Core

/// A reduced model as the time stepper sees it.
[<Sealed>]
type internal ReducedStepping(team: Team, trained: Trained, model: CellModel, estimated: bool) =
    let cell, bare = model.Cell, TrainingDomain.bare model
    let chemistry, grid = Chemistry.ofModel model, Cell.shape cell
    let plane, operators = grid.X * grid.Y, trained.Primary
    let blocks = operators.Blocks
    let tolerance = min FullModel.Tolerance (3e-3 * trained.Reduction.PotentialTolerance)
    let online = Online(operators, bare, chemistry, plane, tolerance)
    let equations = online.Equations
    let surface = equations.Surface
    let columns = CellColumns(model, surface, [||])

    let scales =
        let own = blocks[.. equations.ConcentrationBlocks - 1]
        let scale = FullModel.ConcentrationScale(chemistry, own |> Array.sumBy _.Nodes)
        own |> Array.map (fun block -> scale * sqrt (float block.Nodes))

    // The enriched model starts from the answer, so its first correction is nearly its last.
    let estimate =
        if estimated then
            Some(
                Estimate(
                    team,
                    online,
                    Online(trained.Enriched, bare, chemistry, plane, 5.0 * tolerance),
                    trained.Enriched.Blocks,
                    trained.Grams,
                    chemistry
                )
            )
        else
            None

    let reconstruct (time: float) (state: State) : Snapshot =
        let mesh = ReducedStepping.Meshes.Get(trained, (), (fun () -> (Layout.create team bare).Mesh))
        let fields = Array.init 4 (fun _ -> Pages.filled mesh.Media.Length nan)
        for k, block in Array.indexed blocks do
            let struct (source, first) = equations.Locate(state, k)
            let nodes, field, constant = trained.Nodes[k], fields[int block.Field], source[first]
            let sheet =
                if block.Field = Field.Salt || block.Field = Field.LiquidPotential then
                    mesh.LiquidSheet
                else
                    0
            let rest =
                Dense.combine
                    team
                    (Simd.padded nodes.Length)
                    source[first + 1 .. first + block.Size - 1]
                    (trained.Bases[k][1 .. block.Size - 1])
            Loops.each team nodes.Length (fun i ->
                field[(if nodes[i] < sheet then sheet + nodes[i] else nodes[i])] <- constant + float rest[i])
        Readout.snapshot (team, chemistry, surface) (cell, mesh, id) (time, fields, state.SiteStates)

    /// A model's mesh is made again when its fields are first asked for.
    static member val private Meshes: Memo<unit, Mesh> = Memo()

    /// A block's coefficients in a state.
    member _.Coefficients(state: State, block: int) : float[] =
        let struct (source, first) = equations.Locate(state, block)
        Array.sub source first blocks[block].Size

    /// The hierarchical estimate over the steps so far; None if there is none.
    member _.Estimate: FieldErrors option =
        let scale = 1.0 / (1.0 - trained.Reduction.Theta)
        estimate
        |> Option.bind _.Difference
        |> Option.map (fun e -> { Concentration = scale * e.Concentration; Potential = scale * e.Potential })

    interface IModel with
        member _.Initial() : State = online.Initial()

        member _.Distance(weights: float[], past: State[], state: State, _: float) : float =
            Bdf.distance Team.Single scales weights past state

        member _.Admits(history: State) : bool =
            SiteStates.admit surface history.SiteStates
        member _.Restrain(_: State, _: State) : unit = ()

        member _.Solve(history: State, step: TimeStep, state: State) : Observation option =
            if online.Solve(history, step, state) then
                let means = Array.init chemistry.Actives.Length (fun side -> state.Differential[side][0])
                Some(Observe.state chemistry surface trained.Buried (equations.Potential state, means) state)
            else
                None

        member _.Accept(step: TimeStep, state: State) : float[] =
            estimate |> Option.iter _.Follow(step, state)
            let heat = Heat.density Team.Single chemistry surface (equations.Potential state)
            columns.Values(chemistry, state.SiteStates, heat, [||])

        member _.Snapshot(time: float, state: State) : Snapshot = reconstruct time state
        member _.Profile(_: float, _: State, _: bool) : (Profile * Coverage[]) option = None
        member _.Locate(node: int) : Location =
            Layout.locate cell (defaultArg (trained.Places.TryFind node) (node % grid.Count))
        member _.Plates(side: int) : bool = SiteStates.plates surface side
        member _.Work: int * int = online.Work
