namespace Multibat.Core

open System

/// What a reduced model was trained on.
type internal Envelope =
    {
        Structure: string
        /// The cell's values that no parameter changes, by key.
        Fixed: Map<string, string>
        /// The least and the largest of the others, by key.
        Varied: Map<string, float * float>
        /// A/m².
        Currents: float * float
        StatesOfCharge: float * float
    }

/// All that is stored of a reduced model.
type internal Trained =
    {
        Reduction: Reduction
        History: TrainingRun list
        Envelope: Envelope
        Answering: Operators
        Larger: Operators
        /// By block: see Projection.Grams.
        Grams: float[][][]
        /// By block: the voxel of each node.
        Voxels: int[][]
        /// By block: the larger model's modes, for reconstructing fields.
        Bases: float32[][][]
        /// Plated voxels that touch no electrolyte.
        Buried: int
    }

/// A trained reduced model. It is immutable, and many threads may run it at once.
[<Sealed>]
type ReducedModel internal (trained: Trained) =
    member internal _.Trained: Trained = trained

    /// The settings that it was trained with.
    member _.Reduction: Reduction = trained.Reduction

    /// Its training runs, in order.
    member _.History: TrainingRun list = trained.History

    /// The number of modes, over all fields.
    member _.Modes: int = trained.Answering.Blocks |> Array.sumBy _.Size

    /// The number of faces that it evaluates, those of plated voxels included.
    member _.SampledFaces: int =
        trained.Answering.Faces.Segments |> Array.sumBy (fun segment -> segment.Last - segment.First)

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
        member _.Locate(voxel: int) : Voxel =
            { X = voxel % grid.X; Y = voxel / grid.X % grid.Y; Z = voxel / plane }
        member _.Plates(side: int) : bool = Surface.plates operators.Faces side
        member _.Work: int * int = online.Work

/// Runs reduced models, and says when not to trust them.
module internal Reduced =

    /// The values that a reduced model depends on. It holds no films, so it serves with or without surface plating.
    let values (cell: Cell) : CellValues.Entry list =
        CellValues.entries cell |> List.filter (fun entry -> entry.Key <> "cell.surface_plating")

    /// Refuses a cell with another structure or other fixed values, and names the values outside the trained range.
    let check (envelope: Envelope) (cell: Cell) : string list =
        let remedy = "Restore it, or train a model for this case."
        let structure = CellValues.fingerprint cell
        if structure <> envelope.Structure then
            Require.fail
                "electrode"
                $"is another structure than the reduced model's: {structure}, against {envelope.Structure}. {remedy}"
        [ for entry in values cell do
              match envelope.Fixed.TryFind entry.Key, envelope.Varied.TryFind entry.Key with
              | Some text, _ when text <> entry.Text ->
                  Require.fail entry.Key $"is {entry.Text}, but the reduced model was trained with {text}. {remedy}"
              | _, Some(low, high) when entry.Value < low - 1e-9 * abs low || entry.Value > high + 1e-9 * abs high ->
                  $"{entry.Key} = {Require.show entry.Value} is outside the trained {Require.show low} to {Require.show high}"
              | _ -> () ]

    let private doubts
        (trained: Trained)
        (cell: Cell)
        (outcome: Outcome)
        (currents: float * float)
        (charges: float * float)
        : string list =
        let outside (name: string) (least: float, most: float) (low: float, high: float) (slack: float) : string list =
            [ if least < low - slack || most > high + slack then
                  let reached = Require.show (if least < low - slack then least else most)
                  $"the {name} reaches {reached}, outside the trained {Require.show low} to {Require.show high}" ]
        let low, high = trained.Envelope.Currents
        let tolerances =
            $"{Require.show trained.Reduction.Tolerance} in c and {Require.show trained.Reduction.PotentialTolerance} in φ"
        [ yield!
              outside "current density in A/m2" currents (min 0.0 low, max 0.0 high) (0.01 * max (abs low) (abs high))
          yield! outside "state of charge" charges trained.Envelope.StatesOfCharge 0.05
          match outcome.Estimate with
          | _ when outcome.Stop = Stop.Failed -> "the reduced model diverged"
          | None -> "the error estimate diverged"
          | Some errors when Reduction.excess trained.Reduction errors > 1.0 ->
              $"the estimated error is above the tolerance of {tolerances}"
          | Some _ -> ()
          if cell.SurfacePlating then
              "lithium plates, and the reduced model does not grow the deposit" ]

    let run
        (team: Team)
        (options: Options)
        (trained: Trained)
        (cell: Cell)
        (protocol: ProtocolStep seq)
        (emit: RunEvent -> unit)
        : Outcome =
        let stages = Full.plan options cell protocol
        let outOfRange = check trained.Envelope cell
        let model = ReducedStepping(team, trained, cell, true)
        let seen = ResizeArray<Step>()
        let record (event: RunEvent) : unit =
            match event with
            | RunEvent.Stepped step -> seen.Add step
            | _ -> ()
            emit event
        let stepper = Stepper(team, cell, model, stages, options, record)
        let outcome = { stepper.Run(stepper.Begin(), ignore) with Estimate = model.Estimate }
        let plates = seen.Exists(fun step -> step.MinPlatingOverpotential < 0.0<V>)
        let span (value: Step -> float) : float * float =
            seen
            |> Seq.fold (fun (low, high) step -> min low (value step), max high (value step)) (infinity, -infinity)
        let found =
            doubts
                trained
                { cell with SurfacePlating = cell.SurfacePlating && plates }
                outcome
                (span (fun s -> float s.CurrentDensity))
                (span _.StateOfCharge)
        { outcome with Warnings = outOfRange @ found }
