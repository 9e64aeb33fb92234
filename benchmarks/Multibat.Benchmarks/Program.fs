module internal Multibat.Benchmarks.Program

open System

/// Each benchmark's group, its name, and itself.
let all: (string * string * (unit -> unit)) list =
    [ "speed", "jobs", Jobs.againstRelease
      "speed", "porous-job", Jobs.porous
      "speed", "plated-pieces", Jobs.plated
      "speed", "baseline", FullModel.baseline "tests/reference/paper_size.toml"
      "speed", "baseline-nmc", FullModel.baseline "benchmarks/measured_large.toml"
      "speed", "baseline-medium", FullModel.baseline "benchmarks/measured_medium.toml"
      "speed", "against-release", FullModel.againstRelease
      "speed", "cut-cost", FullModel.cutCost
      "speed", "serial-share", Census.serialShare
      "structures", "analysis-memory", Structures.analysisMemory
      "speed", "threads", FullModel.threads
      "speed", "bandwidth", Kernels.bandwidth
      "speed", "scaling", FullModel.scaling
      "speed", "whole-scan", FullModel.wholeScan
      "speed", "reduced", FullModel.reduced (cube 100)
      "speed", "start-up", FullModel.startUp
      "structures", "generating", Structures.generating
      "structures", "tortuosity", Structures.tortuosity
      "structures", "calibration", Structures.calibration
      "studies", "reduced-small", FullModel.reduced { X = 45; Y = 45; Z = 100 }
      "studies", "repeats", Studies.repeats
      "studies", "training-memory", Studies.trainingMemory
      "studies", "hyper-reduction", Studies.hyperReduction
      "studies", "sweep", Studies.sweep "datasets/paper.toml" []
      "studies",
      "sweep-short",
      Studies.sweep
          "tests/reference/quickstart-1.toml"
          [ "edition=1"
            "electrode.size={x=40,y=40,z=40}"
            "solver.time_step_s=0.5"
            "output.fields_at_s=[]" ]
      "studies", "dense", Kernels.dense
      "validation", "two-parameters", Validation.twoParameters
      "validation", "sphere", Validation.sphere
      "validation", "charge", Validation.charge
      "validation", "binder", Validation.binder
      "validation", "pouch", Validation.pouch
      "grids", "fine", Grids.fine
      "grids", "scan", Grids.scan
      "grids", "cut-sphere", Grids.sphere
      "grids", "sides", Grids.sides
      "grids", "targets", Grids.targets
      "grids", "coverage", Grids.coverage
      "grids", "default-grid", DefaultGrids.accuracy 120
      "protocols", "robustness", Protocols.robustness Multibat.Tests.OrdinaryCases.sample 2000
      "protocols", "drive-cycles", Protocols.driveCycles
      "protocols", "guarded", Protocols.guarded
      "laws", "robustness-laws", Protocols.robustness Multibat.Tests.OrdinaryCases.sampleWithLaws 500
      "laws", "pybamm", Laws.pybamm
      "laws", "porous-cost", Laws.porousCost
      "laws", "measured", Laws.measured
      "laws", "measured-drive-cycle", Laws.measuredDriveCycle
      "reductions", "onset-map", Reductions.onsetMap
      "reductions", "quick-start", Reductions.quickStart
      "reductions", "twelve-studies", Reductions.twelveStudies
      "reductions", "reduced-plating", Reductions.plating
      "searches", "recovery", Searches.recovery
      "searches", "search-cost", Searches.cost
      "searches", "search-sweep", Searches.sweep
      "searches", "pouch-fit", Searches.pouch
      "searches", "konz", Searches.konz ]

[<EntryPoint>]
let main (arguments: string[]) : int =
    Globalization.CultureInfo.CurrentCulture <- Globalization.CultureInfo.InvariantCulture
    let chosen =
        [ for word in arguments do
              yield! all |> List.filter (fun (group, name, _) -> word = group || word = name) ]
    try
        for _, name, run in chosen do
            printfn $"== {name}"
            run ()
    finally
        scratch.Delete true
    if chosen.IsEmpty then
        for group, members in all |> List.groupBy (fun (group, _, _) -> group) do
            eprintfn $"""{group}: {members |> List.map (fun (_, name, _) -> name) |> String.concat " "}"""
        eprintfn "Name groups or single benchmarks."
    if chosen.IsEmpty then 2 else 0
