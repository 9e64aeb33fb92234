namespace Multibat.Core

/// What solves a problem.
[<RequireQualifiedAccess>]
type internal Solver =
    /// The finite volumes: on a layout if one was made already, and from a checkpoint if there is one.
    | Full of layout: Layout option * checkpoint: Archive option
    | Reduced of Trained

/// The one way in which a problem is run, whoever asks: a script, a study, a search or Python.
module internal Execution =

    let private warnsOfGrid (assembled: AssembledProblem) : bool =
        assembled.Problem.Parts.WarnsOfVoxels || Resolution.isCut assembled.Cell

    let private coarseGrid (assembled: AssembledProblem) : string list =
        GridWarning.ofRun assembled.Cell assembled.Problem.Protocol |> Option.toList

    /// What there is to say of a cell before it runs. Only the full model has a layout.
    let notes (assembled: AssembledProblem) (layout: Layout option) : Diagnostic list =
        [ yield! assembled.Electrodes.Notes
          for own in Option.toList layout do
              yield! Layout.notes assembled.Cell own
          yield! Measured.notes assembled.Cell
          yield! Rating.notes assembled.Cell
          if layout.IsSome && not (warnsOfGrid assembled) then
              for cause in coarseGrid assembled -> Codes.coarseVoxels.Say $"Results depend on the voxels, as {cause}." ]

    /// The free parameters that lie outside the ranges of a reduced model.
    let private untrained (trained: Trained) (problem: Problem) : Diagnostic list =
        [ for range in trained.Reduction.Ranges do
              for KeyValue(name, value) in problem.Parts.FreeParameters do
                  if
                      name.Equals(range.Name, System.StringComparison.OrdinalIgnoreCase)
                      && (value < range.Low || value > range.High)
                  then
                      TrainingDomain.outsideRange range.Name value (range.Low, range.High) ]

    /// Why a run ended before its protocol did.
    let private ofStop (result: RunResult) : Diagnostic list =
        let because (kind: DiagnosticKind) : Diagnostic list =
            [ kind.SayFrom(result.EndTime, result.Reason) ]
        match result.Stop with
        | Stop.Completed -> []
        | Stop.VoltageBound -> because Codes.voltageBound
        | Stop.DryElectrolyte -> because Codes.dryElectrolyte
        | Stop.EmptySurface -> because Codes.emptySurface
        | Stop.FullSurface -> because Codes.fullSurface
        | Stop.LimitNotReached -> because Codes.limitNotReached
        | _ -> because Codes.runFailed

    /// Runs a problem. The result's diagnostics are all that its electrodes, its cell and its run give.
    let execute (options: Options) (solver: Solver) (assembled: AssembledProblem) (listener: Listener) : RunResult =
        let cell, protocol = assembled.Cell, assembled.Problem.Protocol
        let before, result =
            match solver with
            | Solver.Full(known, checkpoint) ->
                let layout = known |> Option.defaultWith (fun () -> Full.layOut options cell)
                notes assembled (Some layout),
                Full.run options (cell, layout) (Full.plan options cell protocol) checkpoint listener
            | Solver.Reduced trained ->
                let result = Reduced.run (Options.workers options) options trained cell protocol listener
                notes assembled None @ untrained trained assembled.Problem, result
        let ofGrid =
            if warnsOfGrid assembled then
                List.map Codes.gridTooCoarse.Say (coarseGrid assembled)
            else
                []
        { result with
            Diagnostics = before @ result.Diagnostics @ ofGrid @ ofStop result }
