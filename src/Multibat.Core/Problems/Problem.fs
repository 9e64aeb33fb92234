namespace Multibat.Core

/// The parts of a `Problem`.
[<RequireQualifiedAccess>]
type internal ProblemParts =
    {
        /// The working electrode, then any counter electrode.
        Designs: ElectrodeDesign[]
        /// The values of the table of parameters. Its electrodes are placeholders until `Assembler` puts the real ones
        /// in.
        Values: CellModel
        /// The keys whose values are not stated, and follow from others or from the electrodes.
        Following: Set<string>
        /// By side: the conductivity of the whole electrode in S/m, where it is given in place of the solid's.
        EffectiveConductivities: Map<int, float>
        /// The initial one, where it is given in place of the working electrode's stoichiometry.
        StateOfCharge: float option
        /// Whether the open parts of the grid come from the physics, or else from the geometry alone. None takes the
        /// physics unless the cells' side is stated.
        GridFromPhysics: bool option
        /// Whether voxels that are too coarse for the voxel scheme are a warning, or else a note.
        WarnsOfVoxels: bool
        Protocol: ProtocolStep seq
        /// The free parameters that a case has put into its values and steps. A reduced model may range over them.
        FreeParameters: Map<string, float>
    }

/// All that one run depends on: the electrodes, the cell with its materials, the grid and the protocol. It is
/// immutable. Start from `Problem.create`, and run it with `Workflow.execute`.
[<Sealed>]
type Problem internal (parts: ProblemParts) =
    member internal _.Parts: ProblemParts = parts

    /// The working electrode.
    member _.Electrode: ElectrodeDesign = parts.Designs[0]

    /// None for a half cell against lithium foil.
    member _.CounterElectrode: ElectrodeDesign option = Array.tryItem 1 parts.Designs

    /// The steps, with their repeats written out.
    member _.Protocol: ProtocolStep seq = parts.Protocol

/// Makes and changes problems. Parameters have the keys of a case file; docs/parameters.md lists them.
/// <example><code>
/// Problem.create (ElectrodeDesign.ofCoating (Coating.ofGenerator Generator.energyCell))
/// |> Problem.withStateOfCharge 0.1
/// |> Problem.withValue "cell.temperature_K" 283.15
/// |> Problem.withProtocol (Workflow.steps [ "Lithiate at 2C until plating" ])
/// </code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Problem =

    /// A placeholder whose voxels are unknown has such small ones that every layer of the cell holds some.
    let internal unknownVoxel = 1e-9<m>

    /// One active voxel that holds an electrode's place. A side that no electrode may have is left to the design's
    /// check.
    let internal placeholder (voxel: float<m> option) : Electrode =
        let side = voxel |> Option.filter (fun own -> own > 1e-10<m> && own < 1e-2<m>)
        Electrode.ofPhases { X = 1; Y = 1; Z = 1 } (defaultArg side unknownVoxel) [| Phase.Active |]

    /// The default values of a half cell or a full one.
    let internal defaultValues (voxel: float<m> option) (isFullCell: bool) : CellModel =
        let electrode = placeholder voxel
        CellModel.ofCell (Cell.create electrode)
        |> CellModel.around electrode (if isFullCell then Some electrode else None)

    /// The problem of some values around some electrodes, without a protocol.
    let internal ofValues
        (designs: ElectrodeDesign[])
        (values: CellModel)
        (following: string seq)
        (warnsOfVoxels: bool)
        : Problem =
        Problem
            { Designs = designs
              Values = values
              Following = Set following
              EffectiveConductivities = Map.empty
              StateOfCharge = None
              GridFromPhysics = None
              WarnsOfVoxels = warnsOfVoxels
              Protocol = []
              FreeParameters = Map.empty }

    /// A half cell around an electrode, with the default materials, on cut cells of the default grid. It needs a
    /// protocol.
    let create (electrode: ElectrodeDesign) : Problem =
        let values = defaultValues (DesignSizes.statedVoxel electrode) false |> CellModel.withCutCells None
        ofValues [| electrode |] values Parameters.following true

    /// The problem of a cell whose electrodes and values are all given. It needs a protocol.
    let ofModel (model: CellModel) : Problem =
        ofValues (Cell.sides model.Cell |> Array.map (_.Electrode >> ElectrodeDesign.ofElectrode)) model [] false

    /// Sets steps that are known not to change, without copying them.
    let internal withSteps (protocol: ProtocolStep seq) (problem: Problem) : Problem =
        Problem { problem.Parts with Protocol = protocol }

    /// Sets the steps.
    let withProtocol (protocol: ProtocolStep seq) (problem: Problem) : Problem = withSteps (List.ofSeq protocol) problem

    let internal withFreeParameters (values: Map<string, float>) (problem: Problem) : Problem =
        Problem { problem.Parts with FreeParameters = values }

    /// Changes the values, after which some keys count as stated. A stated key replaces what stood in for it.
    let private stating (keys: string list) (change: CellModel -> CellModel) (problem: Problem) : Problem =
        let parts = problem.Parts
        let isAmong (key: string) : bool =
            keys |> List.exists _.Equals(key, System.StringComparison.OrdinalIgnoreCase)
        Problem
            { parts with
                Values = change parts.Values
                Following = parts.Following |> Set.filter (isAmong >> not)
                StateOfCharge =
                    parts.StateOfCharge |> Option.filter (fun _ -> not (isAmong Parameters.StoichiometryKey))
                EffectiveConductivities =
                    parts.EffectiveConductivities
                    |> Map.filter (fun side _ -> not (isAmong (Parameters.conductivityKey side))) }

    /// The keys of the problem's parameters.
    let keys (problem: Problem) : string list = CellModel.keys problem.Parts.Values

    /// Sets the parameter of a key. A case has further keys, which are set in other ways here.
    let private setting (key: string) (change: CellModel -> CellModel) (problem: Problem) : Problem =
        if not (keys problem |> List.exists _.Equals(key, System.StringComparison.OrdinalIgnoreCase)) then
            let remedy =
                match key with
                | "cell.initial_state_of_charge" -> "Use Problem.withStateOfCharge."
                | "solver.grid_from" -> "Use Problem.withGridFromPhysics."
                | "solver.tolerance_V"
                | "solver.time_step_s"
                | "output.fields_at_s" -> "Set it in the Options."
                | _ when key.EndsWith ".effective_conductivity" -> "Use Problem.withEffectiveConductivity."
                | _ when key.Contains "electrode." -> "Set it in the ElectrodeDesign."
                | _ -> "Problem.keys lists them."
            Require.fail key $"is no parameter of this problem. {remedy}"
        stating [ key ] change problem

    /// Sets a number, or makes a property constant.
    let withValue (key: string) (value: float) (problem: Problem) : Problem =
        problem |> setting key (CellModel.withValue key value)

    /// Sets a property.
    let withProperty (key: string) (property: Property) (problem: Problem) : Problem =
        problem |> setting key (CellModel.withProperty key property)

    /// Sets a parameter that has one of some names, such as "solver.scheme" or "materials.sei.model".
    let withChoice (key: string) (name: string) (problem: Problem) : Problem =
        problem |> setting key (CellModel.withChoice key name)

    /// Sets a parameter that is true or false, such as "cell.surface_plating".
    let withFlag (key: string) (on: bool) (problem: Problem) : Problem =
        problem |> setting key (CellModel.withFlag key on)

    /// Sets the working electrode's material, the electrolyte, the lithium, the separator and the binder.
    let withMaterials (materials: Materials) (problem: Problem) : Problem =
        let stated = [ Parameters.conductivityKey 0; Parameters.binderKey 0; Parameters.BinderEfficiencyKey ]
        problem |> stating stated (CellModel.mapCell (fun cell -> { cell with Materials = materials }))

    /// Makes it a full cell. The counter electrode starts at the working one's state of charge, unless its
    /// stoichiometry is set.
    let withCounterElectrode (electrode: ElectrodeDesign) (material: ActiveMaterial) (problem: Problem) : Problem =
        let parts, cell = problem.Parts, problem.Parts.Values.Cell
        let counter = { Electrode = cell.Electrode; Material = material; InitialStoichiometry = 0.5 }
        Problem
            { parts with
                Designs = [| parts.Designs[0]; electrode |]
                Values = parts.Values.WithCell { cell with Counter = Some counter }
                Following = parts.Following.Add Parameters.CounterStoichiometryKey }

    /// Gives a further active material its properties, by the name that an electrode has for it.
    let withMaterial (name: string) (material: ActiveMaterial) (problem: Problem) : Problem =
        problem |> stating [ Parameters.blendConductivityKey name ] (CellModel.withMaterial name material)

    /// Lets a further material conduct as the first one of its electrode does.
    let withSharedConductivity (name: string) (problem: Problem) : Problem =
        let key = Parameters.blendConductivityKey name
        CellModel.value key problem.Parts.Values |> ignore
        Problem { problem.Parts with Following = problem.Parts.Following.Add key }

    /// Adds a reaction, or replaces the one of the same name.
    let withReaction (reaction: SideReaction) (problem: Problem) : Problem =
        problem |> stating [] (CellModel.withReaction reaction)

    let private withEffective (side: int) (conductivity: float<S / m>) (problem: Problem) : Problem =
        let key = $"{Parameters.activeTables[side]}.effective_conductivity"
        Require.positive key conductivity
        if side >= problem.Parts.Designs.Length then
            Require.fail key "needs a counter electrode. Add it first, with Problem.withCounterElectrode."
        Problem
            { problem.Parts with
                EffectiveConductivities = problem.Parts.EffectiveConductivities.Add(side, float conductivity) }

    /// Gives the conductivity of the whole working electrode. Its solid then gets the one that leads to it.
    let withEffectiveConductivity (conductivity: float<S / m>) (problem: Problem) : Problem =
        withEffective 0 conductivity problem

    /// The same for the counter electrode.
    let withCounterEffectiveConductivity (conductivity: float<S / m>) (problem: Problem) : Problem =
        withEffective 1 conductivity problem

    /// Starts the working electrode at a state of charge. A counter electrode keeps a stoichiometry that is stated.
    let internal withWorkingStateOfCharge (charge: float) (problem: Problem) : Problem =
        Require.within "cell.initial_state_of_charge" 0.0 1.0 charge
        Problem { problem.Parts with StateOfCharge = Some charge }

    /// Starts the cell at a state of charge from 0 to 1, in place of its electrodes' stoichiometries.
    let withStateOfCharge (charge: float) (problem: Problem) : Problem =
        Problem
            { problem.Parts with
                Following = problem.Parts.Following.Add Parameters.CounterStoichiometryKey }
        |> withWorkingStateOfCharge charge

    /// Chooses what is left open of the grid from the physics, or with false from the geometry alone.
    let withGridFromPhysics (fromPhysics: bool) (problem: Problem) : Problem =
        Problem { problem.Parts with GridFromPhysics = Some fromPhysics }
