/// The kinds of diagnostics. Results store their codes, so those never change. docs/diagnostics.md says what each
/// means.
module internal Multibat.Core.Codes

let private kind (code: string) (consequence: Consequence) : DiagnosticKind =
    { Code = code; Consequence = consequence }

// Reading a case
let bpxValueUsed = kind "bpx-value-used" Consequence.Routine
let bpxValueUnneeded = kind "bpx-value-unneeded" Consequence.Routine
let bpxValueLeftOut = kind "bpx-value-left-out" Consequence.Note
let bpxValueMissing = kind "bpx-value-missing" Consequence.Note
let tableReordered = kind "table-reordered" Consequence.Note
let lawOff = kind "law-off" Consequence.Note
let keyUnused = kind "key-unused" Consequence.Note
let schemeChanged = kind "scheme-changed" Consequence.Note
let binderConductivity = kind "binder-conductivity" Consequence.Note
let logRead = kind "log-read" Consequence.Note
let imageRead = kind "image-read" Consequence.Note

// Making the electrodes
let targetMet = kind "target-met" Consequence.Routine
let targetMissed = kind "target-missed" Consequence.Note
let unresolvedBinder = kind "unresolved-binder" Consequence.Note
let porousAsStated = kind "porous-as-stated" Consequence.Routine
let porousAsMeasured = kind "porous-as-measured" Consequence.Note

// Checking the cell
let grid = kind "grid" Consequence.Routine
let gridRaised = kind "grid-raised" Consequence.Note
let coarseVoxels = kind "coarse-voxels" Consequence.Note
let floatingMaterial = kind "floating-material" Consequence.Note
let closedPores = kind "closed-pores" Consequence.Note
let buriedLithium = kind "buried-lithium" Consequence.Note
let tableCleaned = kind "table-cleaned" Consequence.Note
let realCellRate = kind "real-cell-rate" Consequence.Note
let gridTooCoarse = kind "grid-too-coarse" Consequence.Warning

// Running
let stepSkipped = kind "step-skipped" Consequence.Note
let boundsPassed = kind "bounds-passed" Consequence.Note
let tableOverrun = kind "table-overrun" Consequence.Note
let filmTooThick = kind "film-too-thick" Consequence.Warning
let voltageBound = kind "voltage-bound" Consequence.Stop
let dryElectrolyte = kind "dry-electrolyte" Consequence.Stop
let emptySurface = kind "empty-surface" Consequence.Stop
let fullSurface = kind "full-surface" Consequence.Stop
let limitNotReached = kind "limit-not-reached" Consequence.Stop
let runFailed = kind "run-failed" Consequence.Stop
let earlierStop = kind "earlier-stop" Consequence.Stop

// Reduced models
let reductionDoesNotPay = kind "reduction-does-not-pay" Consequence.Note
let arrangementUnchecked = kind "arrangement-unchecked" Consequence.Warning
let outsideTraining = kind "outside-training" Consequence.Doubt
let reducedDiverged = kind "reduced-diverged" Consequence.Doubt
let estimateTooLarge = kind "estimate-too-large" Consequence.Doubt
let depositNotGrown = kind "deposit-not-grown" Consequence.Doubt
let fellBack = kind "fell-back" Consequence.Warning
let earlierDoubt = kind "earlier-doubt" Consequence.Doubt

// Studies and searches
let defaultsKept = kind "defaults-kept" Consequence.Note
let measurementUnmatched = kind "measurement-unmatched" Consequence.Note
let firstRunTaken = kind "first-run-taken" Consequence.Note
let searchModel = kind "search-model" Consequence.Note
let resumed = kind "resumed" Consequence.Note
let checkpointDiscarded = kind "checkpoint-discarded" Consequence.Note
let fileHeld = kind "file-held" Consequence.Note

let all: DiagnosticKind list =
    [ bpxValueUsed
      bpxValueUnneeded
      bpxValueLeftOut
      bpxValueMissing
      tableReordered
      lawOff
      keyUnused
      schemeChanged
      binderConductivity
      logRead
      imageRead
      targetMet
      targetMissed
      unresolvedBinder
      porousAsStated
      porousAsMeasured
      grid
      gridRaised
      coarseVoxels
      floatingMaterial
      closedPores
      buriedLithium
      tableCleaned
      realCellRate
      gridTooCoarse
      stepSkipped
      boundsPassed
      tableOverrun
      filmTooThick
      voltageBound
      dryElectrolyte
      emptySurface
      fullSurface
      limitNotReached
      runFailed
      earlierStop
      reductionDoesNotPay
      arrangementUnchecked
      outsideTraining
      reducedDiverged
      estimateTooLarge
      depositNotGrown
      fellBack
      earlierDoubt
      defaultsKept
      measurementUnmatched
      firstRunTaken
      searchModel
      resumed
      checkpointDiscarded
      fileHeld ]

let private byCode = all |> List.map (fun own -> own.Code, own) |> readOnlyDict

/// The kind of a stored diagnostic. A code of a later release keeps its level.
let find (code: string) (level: DiagnosticLevel) : DiagnosticKind =
    match byCode.TryGetValue code with
    | true, known -> known
    | _ ->
        kind
            code
            (if level = DiagnosticLevel.Warning then
                 Consequence.Warning
             else
                 Consequence.Note)
