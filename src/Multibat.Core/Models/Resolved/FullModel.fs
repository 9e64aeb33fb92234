namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// Callbacks through which training watches a full run. `Iterate` gets each Newton iterate and `Accepted` each accepted
/// state, both with the reactions evaluated there.
type internal Watcher =
    { Iterate: Chemistry * Interface * State -> unit
      Accepted: Chemistry * Interface * State -> unit }

/// The finite-volume model as the time stepper sees it.
[<Sealed>]
type internal FullModel(workers: Workers, model: CellModel, layout: Layout, watcher: Watcher option) =
    let equations = Equations(workers, layout, model)
    let chemistry, surface = equations.Chemistry, equations.Surface
    let onIterate (state: State) : unit =
        watcher |> Option.iter (fun w -> w.Iterate(equations.Chemistry, surface, state))
    let newton = Newton(workers, equations, Rating.ofModel model, FullModel.Tolerance, onIterate)
    let terminalNodes, polarity, buried = layout.TerminalNodes, Cell.polarity model.Cell, layout.Buried
    let size = layout.Slots.Count - Width

    let scales =
        let nodes =
            Array.zip layout.Nodes chemistry.Media
            |> Array.sumBy (fun (nodes, medium) -> if medium.Volume > 0.0 then nodes.Length else 0)
        [| FullModel.ConcentrationScale(chemistry, nodes)
           if equations.Heats then
               Heat.VoltsPerKelvin |]

    let cooling, columns, films =
        Heat.cooling model,
        CellColumns(model, surface, Layout.front chemistry.NegativeSide layout),
        Films(model, surface)

    let mean (values: float[]) (nodes: int[]) : float =
        let weights = layout.Mesh.Metrics.Volumes
        if weights.Length = 0 then
            Loops.sum workers nodes.Length (fun k -> values[nodes[k]]) / float nodes.Length
        else
            Loops.sum workers nodes.Length (fun k -> float weights[nodes[k]] * values[nodes[k]])
            / Loops.sum workers nodes.Length (fun k -> float weights[nodes[k]])

    /// The heat that the last solved state generates, in W/m².
    let mutable heat = lazy nan

    let solveOnce (history: State, step: TimeStep, state: State) (regulation: Condition option) : TimeStep option =
        heat <- lazy (Heat.density workers equations.Chemistry surface (mean state.Potentials terminalNodes))
        newton.Solve(history, step, state, regulation)

    /// Each material's mean concentration in the last solved state.
    let mutable means: float[] = [||]

    /// Solves a step. With heat, the temperature is iterated around that, and each trial starts from the current that
    /// the one before found.
    let solveFields (history: State, step: TimeStep, state: State) (regulation: Condition option) : TimeStep option =
        match cooling with
        | Some own ->
            let last = ref step
            let solveAt (temperature: float) : float option =
                equations.SetTemperature temperature
                solveOnce (history, last.Value, state) regulation
                |> Option.map (fun solved ->
                    last.Value <- solved
                    columns.Watts heat.Value)
            if Heat.solve own (history, step, state) solveAt then Some last.Value else None
        | None -> solveOnce (history, step, state) regulation

    /// The mean potentials of the solid and of the electrolyte over a patch of sites.
    let levels (p: float[]) (patch: Patch) : float * float =
        let over (nodes: int[]) : float =
            Observe.meanOver workers layout.Sites patch (fun site -> p[nodes[site]])
        over layout.Sites.Solid, over layout.Sites.Liquid

    let observe (state: State) : Observation =
        let chemistry = equations.Chemistry
        means <-
            Array.init chemistry.Actives.Length (fun material ->
                let nodes = layout.NodesOf(chemistry, material)
                if nodes.Length = 0 then 0.0 else mean state.Differential[0] nodes)
        let potential = mean state.Potentials terminalNodes
        let seen, parts =
            workers.Both(
                (fun () -> Observe.state chemistry surface buried (potential, means) state),
                (fun () -> Observe.parts chemistry surface (levels state.Potentials) means (potential, polarity))
            )
        { seen with Parts = Some parts }

    let mutable excursions = Excursions.start model
    let mutable solves = 0

    let solve (history: State, step: TimeStep, state: State) (regulation: Condition option) : Regulation.Solved option =
        solves <- solves + 1
        solveFields (history, step, state) regulation |> Option.map (fun solved -> solved, observe state)

    member _.Equations: Equations = equations

    /// The diagnostics of the run so far.
    member _.Diagnostics: Diagnostic list = films.Diagnostics @ Excursions.diagnostics excursions

    /// A function that adds to a checkpoint what the diagnostics need of the run up to now.
    member _.RecordSoFar() : Archive -> unit =
        let growth, reached = films.Growth, excursions
        fun archive ->
            archive.Put("film_growth", [| growth.Thickest; yield! Option.toList growth.FilledAt |])
            Excursions.save archive reached

    /// Restores from a checkpoint what `RecordSoFar` added to it.
    member _.Restore(archive: Archive) : unit =
        let growth = archive.Find<float> "film_growth"
        films.Growth <-
            { Thickest = defaultArg (Array.tryHead growth) 0.0
              FilledAt = Array.tryItem 1 growth }
        excursions <- Excursions.restore archive excursions

    /// The number of steps solved so far, whether accepted or rejected.
    member _.Solves: int = solves

    /// Newton's method stops when no unknown would change by more than this, in volts.
    static member Tolerance: float = 5e-6

    /// The factor that turns the 2-norm of a change of concentration into volts.
    static member ConcentrationScale(chemistry: Chemistry, nodes: int) : float =
        chemistry.ThermalVoltage / chemistry.InitialSaltConcentration / sqrt (float nodes)

    interface IRegulatedModel with
        member _.Solve(history: State, step: TimeStep, state: State, regulation: Condition) : Regulation.Solved option =
            solve (history, step, state) (Some regulation)

    interface IModel with
        member _.Initial() : State = equations.Initial()

        member _.Distance(weights: float[], past: State[], state: State, dt: float) : float =
            max
                (Bdf.distance workers scales weights past state)
                (SiteStates.distance surface chemistry (weights, past) state dt)

        member _.Admits(history: State) : bool =
            let c, ceiling = history.Differential[0], newton.Updates.Ceiling
            let inside (first: int) (last: int) : bool =
                let mutable room = Vector<float>.Zero
                for slot in first .. Vector<float>.Count .. last - 1 do
                    room <- Vector.MinNative(room, Vector.MinNative(load c slot, loadWide ceiling slot - load c slot))
                not (Vector.LessThanAny(room, Vector<float>.Zero))
            SiteStates.admit surface history.SiteStates
            && workers.MapRanges(size, Loops.Grain, inside) |> Array.forall id

        member _.Restrain(last: State, guess: State) : unit =
            newton.Updates.Restrain(last.Differential[0], guess.Differential[0])

        member _.Solve(history: State, step: TimeStep, state: State) : Observation option =
            solve (history, step, state) None |> Option.map snd

        member _.Accept(time: float, _: TimeStep, state: State) : float[] =
            watcher |> Option.iter (fun w -> w.Accepted(equations.Chemistry, surface, state))
            excursions <- Excursions.widen workers (layout, chemistry) (time, state.Differential[0]) excursions
            films.Watch(time, state.SiteStates)
            let temperature = if cooling.IsSome then (Heat.temperatureOf state).[0] else chemistry.Temperature
            columns.Values({ equations.Chemistry with Temperature = temperature }, state.SiteStates, heat.Value, means)

        member _.Snapshot(time: float, state: State) : Snapshot =
            Readout.snapshot
                (workers, equations.Chemistry, surface)
                (model.Cell, layout.Mesh, layout.Slots.NodeAt >> Array.singleton)
                (time, NodeFields.read workers layout state, state.SiteStates)
        member _.Profile(time: float, state: State, whole: bool) : (Profile * Coverage[]) option =
            let covered = films.Map(layout.VoxelOf, state.SiteStates, whole)
            Some(
                Profiles.read workers (model.Cell, layout) (equations.Chemistry, surface) (time, covered) state,
                covered
            )
        member _.Locate(slot: int) : Location =
            Layout.locate model.Cell (layout.VoxelOf slot)
        member _.Plates(side: int) : bool = SiteStates.plates surface side
        member _.Work: int * int = newton.Work
