namespace Multibat.Core

open System

/// Makes and changes cell models. Parameters have the keys of a case file; docs/parameters.md lists them.
/// <example><code>
/// CellModel.ofCell cell |> CellModel.withValue "materials.active.anodic_transfer_coefficient" 0.3
/// </code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module CellModel =

    /// The cell, with every further parameter at its default.
    let ofCell (cell: Cell) : CellModel =
        CellModel(cell, [], Map.empty, Map.empty, Map.empty, Map.empty)

    /// The keys of the model's parameters.
    let keys (model: CellModel) : string list =
        Parameters.ofModel model |> List.map _.Key

    let private find (key: string) (model: CellModel) : Parameter =
        Parameters.ofModel model
        |> List.tryFind (fun parameter -> parameter.Key.Equals(key, StringComparison.OrdinalIgnoreCase))
        |> Option.defaultWith (fun () -> Require.fail key "is no parameter of this cell. CellModel.keys lists them.")

    /// A number, or a property's value at the start.
    let value (key: string) (model: CellModel) : float =
        let parameter = find key model
        match parameter.Get model with
        | Setting.Flag _
        | Setting.Choice _ -> Require.fail key "is no number. Read it from the model's Cell."
        | _ -> Parameter.value model parameter

    /// Sets a number, or makes a property constant.
    let withValue (key: string) (value: float) (model: CellModel) : CellModel =
        (find key model).Set (Setting.Number value) model

    /// Sets a property.
    let withProperty (key: string) (property: Property) (model: CellModel) : CellModel =
        (find key model).Set (Setting.Curve property) model

    /// Sets a parameter that has one of some names, such as "materials.sei.model".
    let withChoice (key: string) (name: string) (model: CellModel) : CellModel =
        let parameter = find key model
        match parameter.Get model with
        | Setting.Choice(_, names) when Array.contains name names ->
            parameter.Set (Setting.Choice(Array.IndexOf(names, name), names)) model
        | Setting.Choice(_, names) ->
            Require.fail key $"""is "{name}", but must be one of {String.concat ", " names}."""
        | _ -> Require.fail key "has no names to choose from. Set it with withValue."

    /// Sets a parameter that is true or false, such as "cell.surface_plating".
    let withFlag (key: string) (on: bool) (model: CellModel) : CellModel =
        (find key model).Set (Setting.Flag on) model

    /// Solves on cut cells of a side, or with None on the grid that a run chooses from the geometry, the materials and
    /// its protocol.
    let withCutCells (side: float<m> option) (model: CellModel) : CellModel =
        side |> Option.iter (fun given -> Require.positive Parameters.CellSizeKey (given * 1e6))
        model.WithChoice(Parameters.SchemeKey, Parameters.CutCells)
        |> withValue Parameters.CellSizeKey (side |> Option.fold (fun _ given -> Math.Round(float given * 1e6, 12)) 0.0)

    /// The side of the cells on which the model is solved: of its cut cells, or else of its voxels. Where the
    /// run chooses it, this is the side that the geometry alone gives, and `Workflow.chooseGrid` states the run's.
    let cellSize (model: CellModel) : float<m> =
        defaultArg (Resolution.cellSize model) model.Cell.Electrode.VoxelSize

    /// Changes the cell, and keeps the rest.
    let mapCell (change: Cell -> Cell) (model: CellModel) : CellModel = model.WithCell(change model.Cell)

    /// Adds a reaction, or replaces the one of the same name.
    let withReaction (reaction: SideReaction) (model: CellModel) : CellModel =
        let others = model.SideReactions |> List.filter (fun other -> other.Name <> reaction.Name)
        model.WithReactions(others @ [ reaction ])

    /// Gives a further active material of an electrode its properties, by the name from `Electrode.withMaterial`. Its
    /// parameters have the keys materials.blend.NAME.…, and it starts at the potential of the electrode's first.
    let withMaterial (name: string) (material: ActiveMaterial) (model: CellModel) : CellModel =
        Electrode.requireNewMaterial name [||]
        model.WithBlend(model.Blend.Add(name, material))

    /// The same values around other electrodes, with the default layers for them.
    let internal around (working: Electrode) (counter: Electrode option) (model: CellModel) : CellModel =
        let layers = Cell.create working
        let opposite (electrode: Electrode) : CounterElectrode =
            match model.Cell.Counter with
            | Some known -> { known with Electrode = electrode }
            | None -> { (Cell.sides layers).[0] with Electrode = electrode }
        model.WithCell
            { model.Cell with
                Electrode = working
                Counter = Option.map opposite counter
                SeparatorThickness = layers.SeparatorThickness
                FoilThickness = layers.FoilThickness
                CollectorThickness = layers.CollectorThickness }

    let private requireMatching (own: Electrode) (other: Electrode) : unit =
        if other.Shape.X <> own.Shape.X || other.Shape.Y <> own.Shape.Y then
            Require.fail
                "counter_electrode"
                $"is {other.Shape} voxels, but must match the electrode's {own.Shape} in x and y. \
                  Change its size or crop."
        if abs (other.VoxelSize / own.VoxelSize - 1.0) > 1e-6 then
            Require.fail "counter_electrode.voxel_size_um" "must equal the electrode's. Downsample the finer image."

    /// Checks every value. It takes no time that grows with the grid.
    let internal validate (model: CellModel) : unit =
        Parameters.ofModel model |> List.iter (Parameter.check model)
        model.Cell.Counter |> Option.iter (_.Electrode >> requireMatching model.Cell.Electrode)
        let names = Cell.sides model.Cell |> Array.collect _.Electrode.Composition.Names
        for name, count in Array.countBy id names do
            if count > 1 then
                Require.fail "counter_electrode.blend" $"has {name}, as the electrode does. Rename one."
            if not (model.Blend.ContainsKey name) then
                Require.fail
                    (ActiveParameters.tableOf name)
                    "is missing. Give it with Problem.withMaterial or CellModel.withMaterial."
        if SeiParameters.lawOf model = Some SeiParameters.Law.SolventDiffusion then
            Require.positive "materials.sei.initial_thickness" (value "materials.sei.initial_thickness" model)
        for reaction in model.SideReactions do
            if reaction.Parts.OnPositive && model.Cell.Counter.IsNone then
                Require.fail
                    $"reactions.{reaction.Name}"
                    "is on the positive electrode, but a half cell has only one. Leave out onPositiveElectrode."
