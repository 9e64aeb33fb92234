/// A problem is the same whichever way it is stated, and nothing that is stored is taken for another one's.
module Multibat.Tests.ProblemTests

open System
open System.IO
open Expecto
open Multibat.Api
open Multibat.Core

let private oneThread = Settings(Threads = 1)

let private inScratch (work: string -> unit) =
    let folder = Directory.CreateTempSubdirectory "multibat-"
    try
        work folder.FullName
    finally
        folder.Delete true

/// Writes a case's file with the images that it names, and loads that. A reaction or a typed profile has no text, so a
/// case with one stays as it is.
let private throughFile (folder: string) (case: Case) =
    let path = Path.Combine(folder, "problem.toml")
    File.WriteAllText(path, case.ToToml())
    for struct (file, electrode) in case.Plan.Inputs.Electrodes do
        Lab.WriteImage(electrode, Path.Combine(folder, file))
    if case.Plan.Inputs.Attachments.Values |> Seq.forall (fun own -> own :? Electrode) then
        Case.Load path
    else
        case

let private asRow (diagnostic: Diagnostic) =
    diagnostic.Level, diagnostic.Code, diagnostic.Time, diagnostic.Text

/// `reduced` is the model that both ways run on, if any.
let private sameBothWays (options: Options) (reduced: ReducedModel option) (problem: Problem) (folder: string) =
    let typed =
        reduced
        |> Option.fold (fun _ model -> Workflow.executeReduced options model) (Workflow.execute options)
        <| problem
    let case =
        options.TimeStep
        |> Option.fold
            (fun (own: Case) step -> own.WithTimeStep(TimeSpan.FromSeconds(float step)))
            (Case.FromProblem problem)
    let model = reduced |> Option.map TrainedModel.FromCore |> Option.toObj
    let results =
        Results.Open(Lab.RunAsync(throughFile folder case, Path.Combine(folder, "out"), model, oneThread).Result.Folder)
    let stored = results.Joined("timeseries", Nullable())
    Expect.equal (List.ofSeq stored.Keys) ("run_id" :: typed.Columns) "the columns"
    for name in typed.Columns do
        let values = [| for value in stored[name] -> Convert.ToDouble value |]
        let orNothing = Array.map (fun value -> if Double.IsFinite value then Some value else None)
        Expect.equal (orNothing values) (orNothing typed[name]) name
    let ofRun = Results.DiagnosticsIn results.Folder |> Seq.filter _.Run.HasValue |> Seq.map (_.Diagnostic >> asRow)
    // A study lays out its first run to check it, and a reduced run alone never does.
    let ofRun = ofRun |> Seq.filter (fun (_, code, _, _) -> reduced.IsNone || code <> "grid")
    Expect.equal (List.ofSeq ofRun) (List.map asRow typed.Diagnostics) "the diagnostics"

let private drawnSameBothWays (random: Random) =
    let problem = DrawnProblems.draw random
    inScratch (sameBothWays (if random.Next 4 = 0 then fixedSteps 2.0 else alone) None problem)

/// Two resolved electrodes with binder and a blend, and every law, so that each row of the table applies.
let private rich =
    let electrode seed =
        let voxels = anode (shape 6 6 7) seed
        Electrode.init voxels.Shape (micrometres 1.0) (fun x y z ->
            if (x, y, z) = (0, 0, 0) then Phase.Binder else voxels[x, y, z])
    let cell = thin (electrode 1 |> Electrode.withMaterial "silicon" (fun x _ _ -> x > 3))
    let half =
        CellModel.ofCell
            { cell with
                Cell.Materials.Binder = { Porosity = 0.3; TransportEfficiency = 0.1 } }
        |> CellModel.withMaterial "silicon" DrawnProblems.silicon
        |> CellModel.withChoice "materials.sei.model" "reaction-limited"
        |> cutCells 2.0
    let heated =
        [ "thermal.heat_transfer_coefficient", 10.0
          "thermal.cooling_area_m2", 1e-3
          "thermal.heat_capacity_J_K", 1.0 ]
        |> List.fold (fun known (key, value) -> CellModel.withValue key value known) half
    [ heated
      heated
      |> CellModel.mapCell (fun own ->
          { own with
              Counter = Some { Electrode = electrode 2; Material = nmc; InitialStoichiometry = 0.5 } }) ]

/// The model with another value of a parameter, which is still a valid one.
let private changed (parameter: Parameter) (model: CellModel) =
    let key, value = parameter.Key, Parameter.value model parameter
    let candidates =
        match parameter.Get model with
        | _ when key = "electrode.voxel_size_um" ->
            let resized (own: Electrode) =
                Electrode(
                    own.Shape,
                    1.001 * own.VoxelSize,
                    own.Voxels,
                    None,
                    false,
                    UnresolvedBinder.None,
                    None,
                    own.Composition
                )
            [ CellModel.mapCell (fun cell ->
                  let counter = cell.Counter |> Option.map (fun own -> { own with Electrode = resized own.Electrode })
                  { cell with Electrode = resized cell.Electrode; Counter = counter }) ]
        | Setting.Flag on -> [ CellModel.withFlag key (not on) ]
        | Setting.Choice(index, names) -> [ CellModel.withChoice key names[(index + 1) % names.Length] ]
        | _ ->
            [ 0.999 * value; 1.001 * value; 0.001; 3.0; 5.0 ]
            |> List.filter ((<>) value)
            |> List.map (CellModel.withValue key)
    let valid (change: CellModel -> CellModel) =
        try
            CellModel.validate (change model)
            Some(change model)
        with :? InputException ->
            None
    List.tryPick valid candidates
    |> Option.defaultWith (fun () -> failtest $"{key} has no other valid value")

/// Other electrodes that have the same phases, or nearly the same values.
let private otherElectrodes: (string * Electrode * Electrode) list =
    let voxels = anode (shape 6 6 7) 1
    let blend name isIt = Electrode.withMaterial name isIt voxels
    let layer = (Workflow.homogenise alone Materials.defaults.Binder voxels).Composition.Porous.Value
    let porous (own: PorousLayer) =
        Electrode.porous voxels.Shape voxels.VoxelSize [||] own
    let nudged (change: Population -> Population) =
        porous { layer with Particles = Array.map change layer.Particles }
    let bound share efficiency =
        voxels.With(false, { Open = share; Efficiency = efficiency })
    [ "voxels", voxels, anode (shape 6 6 7) 2
      "sides", voxels, Electrode.withPeriodicSides true voxels
      "unresolved binder", bound 0.9 0.5, bound 0.8 0.5
      "unresolved binder's transport", bound 0.9 0.5, bound 0.9 0.4
      "blend's arrangement", blend "silicon" (fun x _ _ -> x > 2), blend "silicon" (fun x _ _ -> x <= 2)
      "being a blend", voxels, blend "silicon" (fun x _ _ -> x > 2)
      "being porous", voxels, porous layer
      "thickness", porous layer, porous { layer with Thickness = 1.0001 * layer.Thickness }
      "porosity", porous layer, porous { layer with Porosity = 0.9999 * layer.Porosity }
      "transport", porous layer, porous { layer with TransportEfficiency = 1.0001 * layer.TransportEfficiency }
      "solid's transport", porous layer, porous { layer with SolidEfficiency = 1.0001 * layer.SolidEfficiency }
      "radius", porous layer, nudged (fun own -> { own with Radius = 1.0001 * own.Radius })
      "solid fraction", porous layer, nudged (fun own -> { own with Fraction = 0.9999 * own.Fraction }) ]

/// A reduced model takes these exactly as each run gives them, so its bases do not depend on them.
let private freeOfModels =
    [ "cell.area_m2"
      "cell.capacity_Ah"
      "cell.profile_margin_V"
      "cell.surface_plating"
      "cell.min_voltage_V"
      "cell.max_voltage_V"
      "thermal.ambient_K" ]

let private isRefused (work: unit -> 'T) =
    try
        work () |> ignore
        false
    with :? InputException ->
        true

let private modelRefuses (trained: CellModel) (other: CellModel) =
    isRefused (fun () -> TrainingDomain.check (TrainingDomain.ofModels [ trained ]) other)

let private caseOf (model: CellModel) =
    Case.FromModel(model).WithSteps(Workflow.steps [ "Rest for 1 s" ])

/// Whether a folder that a case began refuses another.
let private folderRefuses (first: Case) : Case -> bool =
    let enrol (case: Case) (stored: string) =
        Studies.Enrolment.Of(case.Plan, null, "folder", stored, ignore)
    let stored = (enrol first null).Ledger.ToString()
    Expect.isFalse (isRefused (fun () -> enrol first stored)) "the same case"
    fun other ->
        other.ToToml() |> ignore
        isRefused (fun () -> enrol other stored)

[<Tests>]
let tests =
    testList
        "Problems"
        [ holds 16 "a problem gives the same rows and diagnostics as its case file" drawnSameBothWays
          holds 150 "so do many more" drawnSameBothWays |> tagged Tag.Long

          test "so does a reduced run, with its warnings" {
              let atRate (rate: float) =
                  Workflow.steps [ $"Lithiate at {rate}C for 20 s" ]
              let problem =
                  Problem.create (ElectrodeDesign.ofElectrode bareCell.Electrode)
                  |> Problem.withStateOfCharge 0.2
                  |> Problem.withProtocol (atRate 3.0)
              let trained =
                  Workflow.train
                      alone
                      (Reduction.over [ { Name = "rate"; Low = 0.5; High = 1.0 } ])
                      (Workflow.build alone problem)
                      (fun value -> atRate (value "rate"))
              Expect.contains
                  ((Workflow.executeReduced alone trained problem).Diagnostics |> List.map _.Code)
                  "outside-training"
                  "the codes"
              inScratch (sameBothWays alone (Some trained) problem)
          }

          test "a case holds the fine geometry of a coating that is already drawn" {
              let box =
                  { Generator.energyCell with
                      Size = shape 6 6 9
                      VoxelSize = micrometres 1.5
                      ParticleRadius = micrometres 4.0 }
              let problem =
                  Problem.create (ElectrodeDesign.ofElectrode (Workflow.coat alone (Coating.ofGenerator box)))
                  |> Problem.withStateOfCharge 0.3
                  |> Problem.withProtocol (Workflow.steps [ "Lithiate at 1C for 30 s" ])
              let voltage (own: Problem) =
                  Array.last (Workflow.execute alone own).["voltage_V"]
              near 3e-5 (voltage (Lab.ProblemOf(Case.FromProblem problem))) (voltage problem) "the voltage"
          }

          test "a case holds a porous blend that was measured from a structure" {
              let blend = bareCell.Electrode |> Electrode.withMaterial "silicon" (fun x _ _ -> x > 9)
              let model =
                  CellModel.ofCell (thin (Workflow.homogenise alone Materials.defaults.Binder blend))
                  |> CellModel.withMaterial "silicon" DrawnProblems.silicon
              let steps = Workflow.steps [ "Delithiate at 2C for 60 s" ]
              let voltage (own: CellModel) =
                  Array.last (Workflow.solve alone own steps).["voltage_V"]
              near 1e-6 (voltage (Lab.CellOf(Case.FromModel(model).WithSteps steps))) (voltage model) "the voltage"
          }

          test "a state of charge moves both electrodes of a cell that was built" {
              let cell =
                  (Problem.ofModel (CellModel.ofCell fullCell)
                   |> Problem.withStateOfCharge 0.5
                   |> Problem.withProtocol (Workflow.steps [ "Rest for 1 s" ])
                   |> Workflow.build alone)
                      .Cell
              near 1e-12 cell.InitialStoichiometry 0.5 "the negative electrode"
              near 1e-12 cell.Counter.Value.InitialStoichiometry (0.5 * (0.27 + 0.91)) "the positive one"
          }

          test "the facade builds no list through a type that older F# runtimes lack" {
              use file = new Reflection.PortableExecutable.PEReader(File.OpenRead typeof<Case>.Assembly.Location)
              let metadata = Reflection.Metadata.PEReaderExtensions.GetMetadataReader file
              let names =
                  metadata.TypeReferences
                  |> Seq.map (metadata.GetTypeReference >> _.Name >> metadata.GetString)
                  |> List.ofSeq
              Expect.contains names "FSharpList`1" "the generic type"
              Expect.isEmpty
                  (names |> List.filter (fun name -> name = "FSharpList" || name = "FSharpSet"))
                  "the builders"
          }

          test "a model of release 2 that left its cells to the geometry still runs" {
              let model = CellModel.ofCell bareCell |> CellModel.withCutCells None
              let atRate (rate: float) =
                  Workflow.steps [ $"Delithiate at {rate}C for 20 s" ]
              let setup (values: float list) = model, atRate values[0]
              let trained =
                  Training.train
                      alone
                      (Reduction.over [ { Name = "rate"; Low = 0.5; High = 1.0 } ], None)
                      setup
                      ignore
                      (Training.unsaved alone)
              Expect.equal trained.Trained.Domain.Fixed["solver.cell_size_um"] "0" "the stored grid"
              (Workflow.solveReduced alone trained model (atRate 0.7)).Run |> completed |> ignore
          }

          test "a case's problem gives the case's rows" {
              inScratch (
                  sameBothWays
                      alone
                      None
                      (Lab.ProblemOf(
                          Case.Parse(Case.Example "quickstart").WithoutReduction().FirstRun().WithSize(8, 8, 12)
                      ))
              )
          }

          test "a reduced model notices a change of any parameter, but for a few that cannot matter" {
              let unnoticed =
                  [ for model in rich do
                        for parameter in Parameters.ofModel model do
                            if not (modelRefuses model (changed parameter model)) then
                                parameter.Key ]
              Expect.equal (Set unnoticed) (Set freeOfModels) "the parameters that it lets pass"
          }

          test "a folder notices a change of any parameter" {
              let model = List.last rich |> CellModel.withReaction coating
              let refuses = folderRefuses (caseOf model)
              for parameter in Parameters.ofModel model do
                  Expect.isTrue (refuses (caseOf (changed parameter model))) parameter.Key
              let half = rich.Head
              Expect.isTrue
                  (folderRefuses (caseOf half) (caseOf (CellModel.withValue "cell.foil_um" 2.0 half)))
                  "the foil"
          }

          test "a folder notices another protocol, time step, tolerance or time of fields, and no other title" {
              let first = caseOf rich.Head
              let refuses = folderRefuses first
              Expect.isTrue (refuses (first.WithSteps(Workflow.steps [ "Rest for 2 s" ]))) "the protocol"
              Expect.isTrue (refuses (first.WithTimeStep(TimeSpan.FromSeconds 0.5))) "the time step"
              Expect.isTrue (refuses (first.WithToleranceVolts 1e-4)) "the tolerance"
              Expect.isTrue (refuses (first.WithFieldsAt(TimeSpan.FromSeconds 0.5))) "the fields"
              Expect.isFalse (refuses (first.With("output.title", "Another"))) "the title"
          }

          test "a reduced model and a folder notice any change of an electrode" {
              for what, one, other in otherElectrodes do
                  let around (electrode: Electrode) =
                      let model = CellModel.ofCell (thin electrode) |> cutCells 2.0
                      if electrode.Composition.Names.Length = 0 then
                          model
                      else
                          CellModel.withMaterial "silicon" DrawnProblems.silicon model
                  Expect.isTrue (modelRefuses (around one) (around other)) $"a model, of {what}"
                  Expect.isTrue (folderRefuses (caseOf (around one)) (caseOf (around other))) $"a folder, of {what}"
          }

          test "a model of release 2 says that it cannot check a blend's arrangement" {
              let earlier = { TrainingDomain.ofModels [ rich.Head ] with Details = None }
              Expect.equal
                  (TrainingDomain.check earlier rich.Head |> List.map _.Code)
                  [ "arrangement-unchecked" ]
                  "the codes"
          }

          test "what a design cannot have is refused with the remedy" {
              let resolved = ElectrodeDesign.ofGenerator Generator.energyCell
              refuses [ "thickness_um"; "generator's size" ] (fun () -> ElectrodeDesign.withThickness 1e-5<m> resolved)
              refuses [ "surface_plating" ] (fun () ->
                  ElectrodeDesign.homogenised resolved |> ElectrodeDesign.withPlating Plating.paper)
              refuses [ "Problem.withStateOfCharge" ] (fun () ->
                  Problem.create resolved |> Problem.withValue "cell.initial_state_of_charge" 0.5)
              refuses [ "counter electrode" ] (fun () ->
                  Problem.create resolved |> Problem.withCounterEffectiveConductivity 1.0<_>)
              refuses [ "protocol.steps"; "empty" ] (fun () ->
                  Workflow.execute alone (Problem.create (ElectrodeDesign.porous Generator.energyCell 0.2 0.1)))
          } ]
