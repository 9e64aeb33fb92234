namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// Who watches a full run for training: `Iterate` sees each Newton iterate and `Accepted` each kept state, both with
/// the reactions evaluated there.
type internal Watcher = { Iterate: Interface -> State -> unit; Accepted: Interface -> State -> unit }

/// The finite-volume model as the time stepper sees it.
[<Sealed>]
type internal FullModel(team: Team, model: CellModel, layout: Layout, watcher: Watcher option) =
    let team = team.Folded
    let equations = Equations(team, layout, model)
    let chemistry, surface = equations.Chemistry, equations.Surface
    let onIterate (state: State) : unit =
        watcher |> Option.iter (fun w -> w.Iterate surface state)
    let newton = Newton(team, equations, FullModel.Tolerance, onIterate)
    let inlet, polarity, buried = layout.Inlet, Cell.polarity model.Cell, layout.Buried
    let size = layout.Lattice.Size - Width

    let scales =
        let nodes =
            Array.zip layout.Nodes chemistry.Media
            |> Array.sumBy (fun (nodes, medium) -> if medium.Volume > 0.0 then nodes.Length else 0)
        [| FullModel.ConcentrationScale(chemistry, nodes) |]

    let observe (state: State) : Observation =
        let mean (values: float[]) (nodes: int[]) : float =
            let weights = layout.Mesh.Volumes
            if weights.Length = 0 then
                Loops.sum team nodes.Length (fun k -> values[nodes[k]]) / float nodes.Length
            else
                Loops.sum team nodes.Length (fun k -> float weights[nodes[k]] * values[nodes[k]])
                / Loops.sum team nodes.Length (fun k -> float weights[nodes[k]])
        let means =
            Array.init chemistry.Actives.Length (fun side ->
                mean state.Differential[0] layout.Nodes[int (Chemistry.activeMedium side)])
        let potential = mean state.Potentials inlet
        let seen, parts =
            team.Both(
                (fun () -> Observe.state chemistry surface buried (potential, means) state),
                (fun () -> Readout.parts team chemistry surface state.Potentials means (potential, polarity))
            )
        { seen with Parts = Some parts }

    member _.Equations: Equations = equations

    /// Newton's method stops when no unknown would change by more than this, in volts.
    static member Tolerance: float = 5e-6

    /// The factor that turns the 2-norm of a change of concentration into volts.
    static member ConcentrationScale(chemistry: Chemistry, nodes: int) : float =
        chemistry.ThermalVoltage / chemistry.InitialSaltConcentration / sqrt (float nodes)

    interface IModel with
        member _.Initial() : State = equations.Initial()

        member _.Distance(weights: float[], past: State[], state: State, dt: float) : float =
            max
                (Bdf.distance team scales weights past state)
                (SiteStates.distance surface chemistry (weights, past) state dt)

        member _.Admits(history: State) : bool =
            let c, ceiling = history.Differential[0], newton.Ceiling
            let inside (first: int) (last: int) : bool =
                let mutable room = Vector<float>.Zero
                for slot in first .. Vector<float>.Count .. last - 1 do
                    room <- Vector.MinNative(room, Vector.MinNative(load c slot, loadWide ceiling slot - load c slot))
                not (Vector.LessThanAny(room, Vector<float>.Zero))
            SiteStates.admit surface history.SiteStates
            && team.MapRanges(size, Loops.Grain, inside) |> Array.forall id

        member _.Restrain(last: State, guess: State) : unit =
            let before, c, ceiling = last.Differential[0], guess.Differential[0], newton.Ceiling
            team.Ranges(
                size,
                Loops.Grain,
                fun first last ->
                    over first last (fun slot ->
                        let own = load before slot
                        let highest = own + (loadWide ceiling slot - own) * 0.8
                        store c slot (Vector.MaxNative(own * 0.2, Vector.MinNative(load c slot, highest))))
            )

        member _.Solve(history: State, step: TimeStep, state: State) : Observation option =
            if newton.Solve(history, step, state) then Some(observe state) else None

        member _.Accept(_: TimeStep, state: State) : float[] =
            watcher |> Option.iter (fun w -> w.Accepted surface state)
            SiteStates.outputs surface chemistry state.SiteStates

        member _.Snapshot(time: float, state: State) : Snapshot =
            Readout.snapshot
                (team, chemistry, surface)
                (model.Cell, layout.Mesh, layout.Lattice.VoxelOf)
                (time, Readout.fields team layout state, state.SiteStates)
        member _.Profile(time: float, state: State) : Profile option =
            Some(Profiles.read team (model.Cell, layout) (chemistry, surface) time state)
        member _.Locate(slot: int) : Location =
            Layout.locate model.Cell (layout.VoxelOf slot)
        member _.Plates(side: int) : bool = SiteStates.plates surface side
        member _.Work: int * int = newton.Work
