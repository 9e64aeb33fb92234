namespace Multibat.Core

open System

/// A reduced model as the time stepper sees it.
[<Sealed>]
type internal ReducedStepping(team: Team, trained: Trained, cell: Cell, estimated: bool) =
    let chemistry, grid = Chemistry.ofCell cell, Cell.shape cell
    let plane, operators = grid.X * grid.Y, trained.Answering
    let blocks = operators.Blocks
    let tolerance = min FullModel.Tolerance (3e-3 * trained.Reduction.PotentialTolerance)
    let online = Online(operators, chemistry, plane, tolerance)
    let equations = online.Equations
    let metal = 1.0 / float chemistry.Lithium.MolarVolume

    // The larger model starts from the answer, so its first correction is nearly its last.
    let estimate =
        if estimated then
            Some(
                Estimate(
                    team,
                    online,
                    Online(trained.Larger, chemistry, plane, 5.0 * tolerance),
                    trained.Larger.Blocks,
                    trained.Grams,
                    chemistry
                )
            )
        else
            None

    let reconstruct (time: float) (state: State) : Snapshot =
        let fields, phases = Array.init 4 (fun _ -> Pages.filled grid.Count nan), Layout.stack cell
        let salt = fields[int Field.Salt]
        for k, block in Array.indexed blocks do
            let struct (source, first) = equations.Locate(state, k)
            let voxels, field, constant = trained.Voxels[k], fields[int block.Field], source[first]
            let rest =
                Dense.combine
                    team
                    (Simd.padded voxels.Length)
                    source[first + 1 .. first + block.Size - 1]
                    (trained.Bases[k][1 .. block.Size - 1])
            Loops.each team voxels.Length (fun i ->
                let diffusion =
                    if block.Field = Field.LiquidPotential then
                        chemistry.Beta * log (max 1e-5 (salt[voxels[i]] / chemistry.Salt))
                    else
                        0.0
                field[voxels[i]] <- constant + float rest[i] + diffusion)
        let plated = phases |> Array.map (fun phase -> if phase = Phase.Plated then metal else nan)
        Readout.forStores operators.Faces state.Amounts (fun _ face amount ->
            plated[operators.Faces.Solid[face]] <- amount)
        { Time = time * 1.0<s>
          Shape = grid
          VoxelSize = cell.Electrode.VoxelSize
          Phases = ReadOnlyMemory phases
          ActiveConcentration = ReadOnlyMemory fields[int Field.ActiveConcentration]
          ElectrolyteConcentration = ReadOnlyMemory salt
          PlatedConcentration = ReadOnlyMemory plated
          SolidPotential = ReadOnlyMemory fields[int Field.SolidPotential]
          ElectrolytePotential = ReadOnlyMemory fields[int Field.LiquidPotential] }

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

        member val Scales: float[] =
            let stores = blocks[.. equations.Stores - 1]
            let scale = FullModel.ConcentrationScale(chemistry, stores |> Array.sumBy _.Nodes)
            Array.append (stores |> Array.map (fun block -> scale * sqrt (float block.Nodes))) [| 0.0 |]

        member _.Admits(history: State) : bool = Faces.Admit history.Amounts
        member _.Restrain(_: State, _: State) : unit = ()

        member _.Solve(history: State, move: Move, state: State) : Observation option =
            if online.Solve(history, move, state) then
                Some
                    { Current = equations.Reactions.Carried
                      Potential = equations.Potential state
                      Means = Array.init chemistry.Actives.Length (fun side -> state.Stored[side][0])
                      Plated =
                        (Simd.total 0 state.Amounts.Length (Simd.load state.Amounts) + float trained.Buried * metal)
                        * chemistry.VoxelSize ** 3.0
                      Surface = Surface.observe chemistry equations.Reactions
                      Parts = None }
            else
                None

        member _.Accept(move: Move, state: State) : unit =
            estimate |> Option.iter _.Follow(move, state)
        member _.Snapshot(time: float, state: State) : Snapshot = reconstruct time state
        member _.Profile(_: float, _: State) : Profile option = None
        member _.Locate(voxel: int) : Voxel = Voxels.at grid voxel
        member _.Plates(side: int) : bool = Surface.plates operators.Faces side
        member _.Work: int * int = online.Work
