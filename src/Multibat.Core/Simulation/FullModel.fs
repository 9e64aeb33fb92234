namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// Who watches a full run for training: `Iterate` sees each Newton iterate and `Accepted` each kept state, both with
/// the reactions evaluated there.
type internal Watcher = { Iterate: Reactions -> State -> unit; Accepted: Reactions -> State -> unit }

/// The finite-volume model as the time stepper sees it.
[<Sealed>]
type internal FullModel(team: Team, cell: Cell, layout: Layout, watcher: Watcher option) =
    let team, chemistry = team.Folded, Chemistry.ofCell cell
    let equations = Equations(team, layout, chemistry)
    let reactions = equations.Reactions
    let newton =
        Newton(
            team,
            equations,
            FullModel.Tolerance,
            fun state -> watcher |> Option.iter (fun w -> w.Iterate reactions state)
        )
    let inlet, polarity = layout.Inlet, Cell.polarity cell
    let buried = float (Layout.buriedVoxels layout) / float chemistry.Lithium.MolarVolume
    let size = layout.Lattice.Size - Width

    let observe (state: State) : Observation =
        let mean (values: float[]) (nodes: int[]) : float =
            Loops.sum team nodes.Length (fun k -> values[nodes[k]]) / float nodes.Length
        let means =
            Array.init chemistry.Actives.Length (fun side ->
                mean state.Stored[0] layout.Nodes[int (Chemistry.activeMedium side)])
        let potential = mean state.Potentials inlet
        let surface, parts =
            team.Both(
                (fun () -> Surface.observe chemistry reactions),
                (fun () -> Readout.parts team chemistry reactions state.Potentials means (potential, polarity))
            )
        { Current = reactions.Carried
          Potential = potential
          Means = means
          Plated = (Array.sum state.Amounts + buried) * chemistry.VoxelSize ** 3.0
          Surface = surface
          Parts = Some parts }

    /// Newton's method stops when no unknown would change by more than this, in volts.
    static member Tolerance: float = 5e-6

    /// The factor that turns the 2-norm of a change of concentration into volts.
    static member ConcentrationScale(chemistry: Chemistry, nodes: int) : float =
        chemistry.Thermal / chemistry.Salt / sqrt (float nodes)

    interface IModel with
        member _.Initial() : State = equations.Initial()

        member val Scales: float[] =
            let nodes =
                Array.zip layout.Nodes chemistry.Media
                |> Array.sumBy (fun (nodes, medium) -> if medium.Volume > 0.0 then nodes.Length else 0)
            [| FullModel.ConcentrationScale(chemistry, nodes); 0.0 |]

        member _.Admits(history: State) : bool =
            let c, ceiling = history.Stored[0], newton.Ceiling
            let inside (first: int) (last: int) : bool =
                let mutable room = Vector<float>.Zero
                for slot in first .. Vector<float>.Count .. last - 1 do
                    room <- Vector.MinNative(room, Vector.MinNative(load c slot, loadWide ceiling slot - load c slot))
                not (Vector.LessThanAny(room, Vector<float>.Zero))
            Faces.Admit history.Amounts && team.MapRanges(size, Loops.Grain, inside) |> Array.forall id

        member _.Restrain(last: State, guess: State) : unit =
            let before, c, ceiling = last.Stored[0], guess.Stored[0], newton.Ceiling
            team.Ranges(
                size,
                Loops.Grain,
                fun first last ->
                    over first last (fun slot ->
                        let own = load before slot
                        let highest = own + (loadWide ceiling slot - own) * 0.8
                        store c slot (Vector.MaxNative(own * 0.2, Vector.MinNative(load c slot, highest))))
            )

        member _.Solve(history: State, move: Move, state: State) : Observation option =
            if newton.Solve(history, move, state) then Some(observe state) else None

        member _.Accept(_: Move, state: State) : unit =
            watcher |> Option.iter (fun w -> w.Accepted reactions state)
        member _.Snapshot(time: float, state: State) : Snapshot =
            Readout.snapshot team layout chemistry time state
        member _.Profile(time: float, state: State) : Profile option =
            Some(Readout.profile team layout chemistry reactions time state)
        member _.Locate(slot: int) : Voxel = Readout.locate layout slot
        member _.Plates(side: int) : bool = Surface.plates layout.Faces side
        member _.Work: int * int = newton.Work
