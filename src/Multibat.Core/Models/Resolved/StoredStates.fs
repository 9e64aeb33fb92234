/// Checkpoints of the full model. They hold a concentration and a potential for each node, in the order of the mesh's
/// lattice, so they do not depend on the slots that the solver chooses.
module internal Multibat.Core.StoredStates

let private withFields (c: float[]) (p: float[]) (state: State) : State =
    { state with
        Differential = Array.updateAt 0 c state.Differential
        Potentials = p }

let private stored (layout: Layout) (state: State) : State =
    match layout.Mesh.Conduction with
    | OnLattice _ -> state
    | Sparse _ ->
        let slots = layout.Slots
        let c, p = Pages.zeros<float> slots.Stored.Size, Pages.zeros<float> slots.Stored.Size
        slots.OfNode
        |> Array.iteri (fun node slot ->
            c[slots.Stored.Slots[node]] <- state.Differential[0][slot]
            p[slots.Stored.Slots[node]] <- state.Potentials[slots.PotentialOf slot])
        withFields c p state

let private restored (layout: Layout) (state: State) : State =
    match layout.Mesh.Conduction with
    | OnLattice _ -> state
    | Sparse _ ->
        let slots = layout.Slots
        let read (count: int) (values: float[]) : float[] =
            Array.init count (fun slot ->
                if slots.NodeAt slot < 0 then
                    0.0
                else
                    values[slots.Stored.Slots[slots.NodeAt slot]])
        withFields (read slots.Count state.Differential[0]) (read slots.Potentials state.Potentials) state

let save (layout: Layout) (integrator: IntegratorState) : Archive =
    Checkpoint.save (stored layout) integrator

/// Raises FormatException if the checkpoint is not one of this model.
let load (layout: Layout) (model: IModel) (archive: Archive) : IntegratorState =
    Checkpoint.load archive (stored layout (model.Initial())) (restored layout)
