/// A reduced model as named arrays. docs/outputs.md describes them; they are part of the stored format.
module internal Multibat.Core.ModelArchive

open System
open System.Text.Json.Nodes

let private require (holds: bool) (name: string) : unit =
    if not holds then
        raise (FormatException $"the array {name} does not fit the others")

let private describe (trained: Trained) : JsonObject =
    let numbers (values: float seq) : JsonNode =
        JsonArray [| for value in values -> JsonValue.Create(Math.Clamp(value, -1e300, 1e300)) :> JsonNode |]
    let table (entries: (string * JsonNode) seq) : JsonObject =
        JsonObject(entries |> Seq.map Collections.Generic.KeyValuePair)
    let pair (low: float, high: float) : JsonNode = numbers [ low; high ]
    let errors (found: FieldErrors option) : JsonNode =
        numbers (found |> Option.toList |> List.collect (fun e -> [ e.Concentration; e.Potential ]))
    let settings, domain = trained.Reduction, trained.Domain
    table
        [ "ranges", table [ for range in settings.Ranges -> range.Name, pair (range.Low, range.High) ]
          "training", JsonValue.Create(defaultArg settings.Training 0)
          "max_runs", JsonValue.Create settings.MaxRuns
          "tolerance", JsonValue.Create settings.Tolerance
          "potential_tolerance", JsonValue.Create settings.PotentialTolerance
          "newton_stages", JsonValue.Create settings.NewtonStages
          "infill", JsonValue.Create settings.Infill
          "hyper_reduction", JsonValue.Create(int settings.HyperReduction)
          "estimator", JsonValue.Create(int settings.Estimator)
          "theta", JsonValue.Create settings.Theta
          "goal",
          numbers
              [ for goal in Option.toList trained.Goal do
                    yield!
                        [ goal.Outputs.Voltage; goal.Outputs.Onset; goal.Fields.Concentration; goal.Fields.Potential ] ]
          "plates", JsonValue.Create trained.Plates
          "history",
          JsonArray
              [| for run in trained.History ->
                     table [ "values", numbers run.Values; "remaining", errors run.Remaining ] :> JsonNode |]
          "structure", JsonValue.Create domain.Structure
          "details", JsonValue.Create(Option.toObj domain.Details)
          "fixed", table [ for KeyValue(key, text) in domain.Fixed -> key, JsonValue.Create text ]
          "varied", table [ for KeyValue(key, bounds) in domain.Varied -> key, pair bounds ]
          "shapes", table [ for KeyValue(key, bounds) in domain.Shapes -> key, JsonArray(Array.map pair bounds) ]
          "currents", pair domain.Currents
          "states_of_charge", pair domain.StatesOfCharge
          "blocks", JsonValue.Create trained.Bases.Length
          "buried", JsonValue.Create trained.Buried ]

/// Faces are stored without their padding, and so are the columns that belong to them.
let private saveOperators (archive: Archive) (name: string) (operators: Operators) : unit =
    let real = Grid.where operators.Sites.Count (fun face -> operators.Sites.Sources[face] >= 0)
    let faces = real |> Array.map (Array.get operators.Sites.All)
    archive.Put(
        $"{name}/faces",
        faces |> Array.collect (fun face -> [| int face.Surface; int face.Side; face.Solid; face.Liquid |])
    )
    archive.Put($"{name}/face_weights", faces |> Array.collect (fun face -> [| face.Area; face.CurrentWeight |]))
    archive.Put($"{name}/face_materials", faces |> Array.map (fun face -> int face.Material))
    archive.Put($"{name}/face_shapes", faces |> Array.collect (fun face -> [| face.Resistance; face.Volume |]))
    archive.Put(
        $"{name}/plated_groups",
        [| for KeyValue(first, nodes) in operators.Members do
               for node in nodes do
                   yield! [ first; node ] |]
    )
    for k, block in Array.indexed operators.Blocks do
        let at, bulk = $"{name}/block{k}", block.Transport
        let modes = bulk.Edges |> Array.collect _.Modes
        archive.Put(
            $"{at}/kind",
            [| int block.Field
               int block.Body
               (if block.Connected then 1 else 0)
               block.Nodes
               block.Size
               int block.Medium |]
        )
        archive.PutRows($"{at}/diagonal", block.Diagonal, block.Size)
        archive.PutRows($"{at}/inlet", [| block.TerminalMeans |], block.Size)
        archive.PutRows($"{at}/gather", Array.map (Dense.restrict real) block.Gather, real.Length)
        archive.PutRows($"{at}/spread", Array.map (Dense.restrict real) block.Spread, real.Length)
        archive.PutRows($"{at}/terms", Array.concat bulk.Terms, block.Size)
        archive.PutRows($"{at}/edge_inverse", bulk.Inverse, bulk.Edges.Length)
        archive.Put($"{at}/edge_media", bulk.Edges |> Array.collect _.Media |> Array.map int)
        let width = modes |> Array.fold (fun most row -> max most row.Length) 0
        archive.PutRows(
            $"{at}/edge_modes",
            modes |> Array.map (fun row -> Array.append row (Array.zeroCreate (width - row.Length))),
            width
        )

let private loadOperators (archive: Archive) (name: string) (blocks: int) : Operators =
    let codes, weights =
        archive.Get<int> $"{name}/faces" |> Array.chunkBySize 4,
        archive.Get<float> $"{name}/face_weights" |> Array.chunkBySize 2
    let shapes =
        match archive.Find<float32> $"{name}/face_shapes" with
        | [||] -> Array.create codes.Length [| 1.0f; 1.0f |]
        | stored -> Array.chunkBySize 2 stored
    let materials = archive.Find<int> $"{name}/face_materials"
    let faceOf (k: int) : SitePlace =
        let code, weight, shape = codes[k], weights[k], shapes[k]
        { Surface = LanguagePrimitives.EnumOfValue(byte code[0])
          Side = byte code[1]
          Material = byte (defaultArg (Array.tryItem k materials) code[1])
          Solid = code[2]
          Liquid = code[3]
          Area = weight[0]
          CurrentWeight = weight[1]
          Resistance = shape[0]
          Volume = shape[1] }
    let sites = Sites(Array.init codes.Length faceOf)
    let block (k: int) : Block =
        let at = $"{name}/block{k}"
        let kind, media = archive.Get<int> $"{at}/kind", archive.Get<int> $"{at}/edge_media"
        let size = kind[4]
        let square (part: string) (columns: int) : 'T[][] =
            let rows = archive.GetRows<'T>($"{at}/{part}", columns)
            require (rows.Length = size) $"{at}/{part}"
            rows
        let onFaces (part: string) : float32[][] =
            square part codes.Length
            |> Array.map (fun (row: float32[]) ->
                sites.Sources |> Array.map (fun source -> if source < 0 then 0.0f else row[source]))
        let modes = archive.GetRows<float>($"{at}/edge_modes", (archive.Get<int> $"{at}/edge_modes.shape")[1])
        let edge (ends: int[]) (rows: float[][]) : SampledEdge =
            { Media = ends |> Array.map (byte >> LanguagePrimitives.EnumOfValue)
              Modes = rows }
        { Field = enum kind[0]
          Body = LanguagePrimitives.EnumOfValue(byte kind[1])
          Medium =
            match Array.tryItem 5 kind, enum kind[0] with
            | Some medium, _ -> LanguagePrimitives.EnumOfValue(byte medium)
            | None, Field.ActiveConcentration -> Chemistry.activeMedium (kind[1] - 1)
            | None, Field.Salt -> Medium.Pore
            | _ -> Medium.Nothing
          Connected = kind[2] = 1
          Nodes = kind[3]
          Transport =
            { Terms = archive.GetRows<float>($"{at}/terms", size) |> Array.chunkBySize size
              Edges = Array.map2 edge (Array.chunkBySize 2 media) (Array.chunkBySize 2 modes)
              Inverse = archive.GetRows<float>($"{at}/edge_inverse", media.Length / 2) }
          Diagonal = square "diagonal" size
          TerminalMeans = archive.GetRows<float>($"{at}/inlet", size)[0]
          Gather = onFaces "gather"
          Spread = onFaces "spread" }
    { Blocks = Array.init blocks block
      Sites = sites
      Members =
        archive.Find<int> $"{name}/plated_groups"
        |> Array.chunkBySize 2
        |> Array.groupBy Array.head
        |> Array.map (fun (first, pairs) -> first, Array.map Array.last pairs)
        |> Map }

let save (model: ReducedModel) : Archive =
    let archive, trained = Archive(), model.Trained
    archive.PutText("description", (describe trained).ToJsonString())
    archive.Put(
        "places",
        [| for KeyValue(node, voxel) in trained.Places do
               yield! [ node; voxel ] |]
    )
    for layers in Option.toList trained.Layers do
        archive.PutRows("layer_shares", layers.Shares, trained.Primary.Sites.Count)
        archive.Put("layer_probes", layers.Lowest)
    saveOperators archive "answering" trained.Primary
    saveOperators archive "larger" trained.Enriched
    for k, voxels in Array.indexed trained.Nodes do
        archive.Put($"region{k}/voxels", voxels)
        archive.PutRows($"region{k}/gram", trained.Grams[k], trained.Grams[k].Length)
        // Only the primary model's fields are ever reconstructed.
        archive.PutRows($"region{k}/modes", trained.Bases[k][.. trained.Primary.Blocks[k].Size - 1], voxels.Length)
    archive

/// Release 1 stored no shapes. Where it sampled one edge for each term, the coefficient was constant in training.
let private constantShapes (operators: Operators) (keys: string list) : Map<string, (float * float)[]> =
    let concerns (key: string) (block: Block) : bool =
        match key.Split '.' with
        | [| _; "electrolyte"; "diffusivity" |] -> block.Field = Field.Salt
        | [| _; "electrolyte"; "conductivity" |] -> block.Field = Field.LiquidPotential
        | [| _; ("active" | "counter_active") as table; ("diffusivity" | "conductivity") as law |] ->
            block.Field = (if law = "diffusivity" then Field.ActiveConcentration else Field.SolidPotential)
            && block.Body = (if table = "active" then Body.Working else Body.Counter)
        | _ -> false
    let wasConstant (key: string) : bool =
        let own = operators.Blocks |> Array.filter (concerns key)
        own.Length > 0
        && own |> Array.forall (fun block -> block.Transport.Edges.Length = block.Transport.Terms.Length)
    Map [ for key in List.filter wasConstant keys -> key, Array.create TrainingDomain.probeCount (0.0, 0.0) ]

/// Raises an exception if the archive is incomplete.
let load (archive: Archive) : ReducedModel =
    let json = JsonNode.Parse(archive.GetText "description")
    let value (name: string) : 'T = json[name].GetValue<'T>()
    let numbers (node: JsonNode) : float list =
        [ for item in node.AsArray() -> item.GetValue<float>() ]
    let pair (node: JsonNode) : float * float =
        node[0].GetValue<float>(), node[1].GetValue<float>()
    let table (name: string) (read: JsonNode -> 'T) : (string * 'T) list =
        [ for KeyValue(key, node) in json[name].AsObject() -> key, read node ]
    let run (node: JsonNode) : TrainingRun =
        { Values = numbers node["values"]
          Remaining =
            match numbers node["remaining"] with
            | [ c; p ] -> Some { Concentration = c; Potential = p }
            | _ -> None }
    let blocks: int = value "blocks"
    let primary = loadOperators archive "answering" blocks
    let voxels = Array.init blocks (fun k -> archive.Get<int> $"region{k}/voxels")
    ReducedModel
        { Reduction =
            { Ranges =
                table "ranges" pair |> List.map (fun (name, (low, high)) -> { Name = name; Low = low; High = high })
              Training = Some(value "training") |> Option.filter (fun count -> count > 0)
              MaxRuns = value "max_runs"
              Tolerance = value "tolerance"
              PotentialTolerance = value "potential_tolerance"
              NewtonStages = value "newton_stages"
              Infill = value "infill"
              HyperReduction = enum (value "hyper_reduction")
              Estimator = enum (value "estimator")
              Theta = value "theta" }
          Goal =
            match (if isNull json["goal"] then [] else numbers json["goal"]) with
            | [ voltage; onset; c; p ] ->
                Some
                    { Outputs = { Voltage = voltage; Onset = onset }
                      Fields = { Concentration = c; Potential = p } }
            | _ -> None
          Plates = not (isNull json["plates"]) && value "plates"
          History = [ for node in json["history"].AsArray() -> run node ]
          Domain =
            { Structure = value "structure"
              Details = Option.ofObj json["details"] |> Option.map _.GetValue<string>()
              Fixed = Map(table "fixed" _.GetValue<string>())
              Varied = Map(table "varied" pair)
              Shapes =
                if isNull json["shapes"] then
                    constantShapes primary (table "varied" ignore |> List.map fst)
                else
                    Map(table "shapes" (fun node -> [| for bounds in node.AsArray() -> pair bounds |]))
              Currents = pair json["currents"]
              StatesOfCharge = pair json["states_of_charge"] }
          Primary = primary
          Enriched = loadOperators archive "larger" blocks
          Grams =
            Array.init blocks (fun k ->
                archive.GetRows<float>($"region{k}/gram", (archive.Get<int> $"region{k}/gram.shape")[0]))
          Nodes = voxels
          Places = archive.Find<int> "places" |> Array.chunkBySize 2 |> Array.map (fun pair -> pair[0], pair[1]) |> Map
          Bases = Array.init blocks (fun k -> archive.GetRows<float32>($"region{k}/modes", voxels[k].Length))
          Layers =
            if archive.Arrays.ContainsKey "layer_probes" then
                Some
                    { Shares = archive.GetRows("layer_shares", primary.Sites.Count)
                      Lowest = archive.Get "layer_probes" }
            else
                None
          Buried = value "buried" }
