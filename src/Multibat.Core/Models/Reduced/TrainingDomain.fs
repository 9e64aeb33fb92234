namespace Multibat.Core

/// What a reduced model was trained on.
type internal TrainingDomain =
    {
        /// As `Fingerprint.describe` gives it.
        Structure: string
        /// As `Fingerprint.details` gives them. A model of release 1 or 2 has none.
        Details: string option
        /// The cell's values that no parameter changes, by key.
        Fixed: Map<string, string>
        /// The least and the largest of the others, by key; of a property, at its initial argument.
        Varied: Map<string, float * float>
        /// For a property among those, the least and the largest of its contrast at each probe.
        Shapes: Map<string, (float * float)[]>
        /// A/m².
        Currents: float * float
        StatesOfCharge: float * float
    }

module internal TrainingDomain =

    /// The number of equidistant arguments at which a property's shape is compared. Stored models hold a value for
    /// each.
    let probeCount = 19

    /// By how much a property's contrast (see `shape`) may leave the trained range without a warning.
    let private shapeSlack = 1e-3

    /// A value may leave its trained range by this share of the bound, which allows for rounding.
    let private rangeSlack = 1e-9

    let private remedy = "Restore it, or train a model for this case."

    /// A domain with empty ranges of currents and states of charge, as before any run.
    let unvisited (domain: TrainingDomain) : TrainingDomain =
        { domain with
            Currents = infinity, -infinity
            StatesOfCharge = infinity, -infinity }

    /// A domain widened to hold a step's current and state of charge.
    let visit (step: Step) (domain: TrainingDomain) : TrainingDomain =
        let widen (low: float, high: float) (value: float) : float * float = min low value, max high value
        { domain with
            Currents = widen domain.Currents (float step.CurrentDensity)
            StatesOfCharge = widen domain.StatesOfCharge step.StateOfCharge }

    /// A feature of the cell that reduced models do not support, in words; None if there is none.
    let obstacle (model: CellModel) : string option =
        let chemistry = Chemistry.ofModel model
        [ for reaction in model.SideReactions do
              $"the side reaction {reaction.Name}"
          if chemistry.Transference.IsSome then
              "a transference number that depends on x" ]
        |> List.tryHead

    /// The cell as a reduced model sees it. Unless `plates`, surface plating is turned off, which still lets the model
    /// find its onset.
    let seen (plates: bool) (model: CellModel) : CellModel =
        for cause in Option.toList (obstacle model) do
            Require.fail "reduction" $"cannot hold {cause}. Run this case on the full model."
        if plates then
            model
        else
            model.WithCell { model.Cell with SurfacePlating = false }

    /// The keys of the grid that the model was trained on, as far as its cell stated them.
    let grid (domain: TrainingDomain) : (string * float) list =
        [ for key in GridSizes.names do
              for text in Option.toList (domain.Fixed.TryFind key) do
                  if float text > 0.0 then
                      key, float text ]

    /// The parameters that a reduced model depends on.
    let parameters (model: CellModel) : Parameter list =
        Parameters.ofModel model |> List.filter (fun parameter -> parameter.Role <> Free)

    /// A property's contrast (v − v₀) / (|v| + |v₀|) to its initial value at each probe, which no factor changes.
    let private shape (model: CellModel) (parameter: Parameter) : float[] =
        match parameter.Get model with
        | Setting.Curve property ->
            let initial, last = parameter.Argument model.Cell
            let start = property.At initial
            Array.init probeCount (fun k ->
                let value = property.At(last * float (k + 1) / float (probeCount + 1))
                if value = start || not (System.Double.IsFinite value) then
                    0.0
                else
                    (value - start) / (abs value + abs start))
        | _ -> [||]

    /// The warning for a value that lies outside its trained range.
    let outsideRange (key: string) (value: float) (low: float, high: float) : Diagnostic =
        Codes.outsideTraining.Say
            $"{key} = {Require.show value} is outside the trained {Require.show low} to {Require.show high}"

    /// Refuses another structure than the model's. Where an older model cannot tell, it says so.
    let private checkStructure (domain: TrainingDomain) (model: CellModel) : Diagnostic list =
        let require (difference: string) (own: string) (trained: string) : unit =
            if own <> trained then
                let shown (text: string) : string =
                    if text = "" then "one material" else text
                Require.fail
                    "electrode"
                    $"is another structure than the reduced model's{difference}: {shown own}, \
                      against {shown trained}. {remedy}"
        require "" (Fingerprint.describe model) domain.Structure
        domain.Details
        |> Option.iter (require ", in where its materials lie or in its porous values" (Fingerprint.details model))
        let isResolvedBlend (electrode: Electrode) : bool = electrode.Composition.Kinds.Length > 0
        [ if domain.Details.IsNone && Cell.sides model.Cell |> Array.exists (_.Electrode >> isResolvedBlend) then
              Codes.arrangementUnchecked.Say
                  "The reduced model is from release 2, and does not tell where its blend's materials lay. It holds \
                   only for the arrangement that it was trained on. Train it again to have that checked." ]

    let private outside (domain: TrainingDomain) (model: CellModel) (parameter: Parameter) : Diagnostic list =
        let key, value, (low, high) = parameter.Key, Parameter.value model parameter, domain.Varied[parameter.Key]
        let leaves (contrast: float) (least: float, most: float) : bool =
            contrast < least - shapeSlack || contrast > most + shapeSlack
        [ if value < low - rangeSlack * abs low || value > high + rangeSlack * abs high then
              outsideRange key value (low, high)
          if domain.Shapes.TryFind key |> Option.exists (Seq.exists2 leaves (shape model parameter)) then
              Codes.outsideTraining.Say $"{key} varies with x in a way that the training did not hold" ]

    /// Refuses a cell with another structure or other fixed values, and names the values outside the trained range.
    /// A parameter that came after the model was stored must have its default.
    let check (domain: TrainingDomain) (model: CellModel) : Diagnostic list =
        let unchecked, own, plain = checkStructure domain model, parameters model, CellModel.ofCell model.Cell
        for key in Seq.append domain.Fixed.Keys domain.Varied.Keys do
            if not (own |> List.exists (fun parameter -> parameter.Key = key)) then
                Require.fail key "belongs to the reduced model, but not to this version. Upgrade, or train it again."
        [ yield! unchecked
          for parameter in own do
              if domain.Varied.ContainsKey parameter.Key then
                  yield! outside domain model parameter
              else
                  let text = (parameter.Get model).Text
                  let trained =
                      domain.Fixed.TryFind parameter.Key |> Option.defaultWith (fun () -> (parameter.Get plain).Text)
                  if text <> trained then
                      Require.fail
                          parameter.Key
                          $"is {text}, but the reduced model was trained with {trained}. {remedy}" ]

    /// What some cells have in common. It refuses those that differ in their structure.
    let ofModels (models: CellModel list) : TrainingDomain =
        let advice = "A reduced model belongs to one structure: sweep over this instead, and each gets its own model."
        if
            models
            |> List.map (fun model -> Fingerprint.describe model, Fingerprint.details model)
            |> List.distinct
            |> List.length
                >
                1
        then
            Require.fail "reduction.ranges" $"changes the electrode. {advice}"
        let text (parameter: Parameter) (model: CellModel) : string = (parameter.Get model).Text
        let same, varied =
            parameters models.Head
            |> List.partition (fun parameter -> (List.distinctBy (text parameter) models).Length = 1)
        for parameter in varied |> List.filter (fun parameter -> parameter.Role = Structure) do
            Require.fail "reduction.ranges" $"changes {parameter.Key}. {advice}"
        let bounds (values: float seq) : float * float = Seq.min values, Seq.max values
        { Structure = Fingerprint.describe models.Head
          Details = Some(Fingerprint.details models.Head)
          Fixed = Map [ for parameter in same -> parameter.Key, text parameter models.Head ]
          Varied =
            Map
                [ for parameter in varied ->
                      parameter.Key, bounds [ for model in models -> Parameter.value model parameter ] ]
          Shapes =
            Map
                [ for parameter in varied |> List.filter (fun parameter -> (parameter.Get models.Head).IsCurve) ->
                      parameter.Key,
                      [| for model in models -> shape model parameter |] |> Array.transpose |> Array.map bounds ]
          Currents = infinity, -infinity
          StatesOfCharge = infinity, -infinity }
