namespace Multibat.Core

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

module internal Envelope =

    /// The same, before any run.
    let unvisited (envelope: Envelope) : Envelope =
        { envelope with
            Currents = infinity, -infinity
            StatesOfCharge = infinity, -infinity }

    /// The same, widened to hold a step's current and state of charge.
    let visit (step: Step) (envelope: Envelope) : Envelope =
        let widen (low: float, high: float) (value: float) : float * float = min low value, max high value
        { envelope with
            Currents = widen envelope.Currents (float step.CurrentDensity)
            StatesOfCharge = widen envelope.StatesOfCharge step.StateOfCharge }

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

    /// The keys whose values shape the grid, its faces or its volumes.
    let private structural (key: string) : bool =
        key.EndsWith "_um"
        || key.EndsWith ".porosity"
        || key.EndsWith ".kinetics"
        || key = "solver.accurate_surfaces"

    /// What some cells have in common. It refuses those that differ in their structure.
    let ofCells (cells: Cell list) : Envelope =
        let advice = "A reduced model belongs to one structure: sweep over this instead, and each gets its own model."
        if cells |> List.map CellValues.fingerprint |> List.distinct |> List.length > 1 then
            Require.fail "reduction.ranges" $"changes the electrode. {advice}"
        let same, varied =
            cells
            |> List.collect values
            |> List.groupBy _.Key
            |> List.partition (fun (_, entries) -> entries |> List.forall (fun entry -> entry.Text = entries.Head.Text))
        for key, _ in varied |> List.filter (fst >> structural) do
            Require.fail "reduction.ranges" $"changes {key}. {advice}"
        { Structure = CellValues.fingerprint cells.Head
          Fixed = same |> List.map (fun (key, entries) -> key, entries.Head.Text) |> Map
          Varied =
            varied
            |> List.map (fun (key, entries) ->
                key, ((entries |> List.minBy _.Value).Value, (entries |> List.maxBy _.Value).Value))
            |> Map
          Currents = infinity, -infinity
          StatesOfCharge = infinity, -infinity }
