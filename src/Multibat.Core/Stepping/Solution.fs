namespace Multibat.Core

/// A run with its time series as named columns: those of timeseries.parquet, with those of its side reactions.
[<Sealed>]
type Solution internal (run: Run, names: string list, outputs: float[][], detectable: Lazy<float>, result: RunResult) =
    let columns =
        [ for name, value in Columns.ofSteps -> name, (fun () -> run.Steps |> List.map value |> Array.ofList)
          for k, name in List.indexed (Columns.further @ names) ->
              name, (fun () -> outputs |> Array.map (fun row -> row[k])) ]

    member _.Run: Run = run
    member _.Columns: string list = List.map fst columns

    /// A column's value after each time step, as a new array.
    member this.Item
        with get (name: string): float[] =
            match columns |> List.tryFind (fun (known, _) -> known = name) with
            | Some(_, values) -> values ()
            | None ->
                raise (InputException $"""There is no column {name}. There are {String.concat ", " this.Columns}.""")

    /// The notes and the warnings of the electrodes, the cell and the run.
    member _.Diagnostics: Diagnostic list = result.Diagnostics

    /// The state of charge at which dead lithium first reaches 0.05 % of the negative electrode's capacity.
    member this.DetectableOnset: float option =
        Onset.detectable detectable.Value this["dead_lithium_mol"] this["state_of_charge"]

    /// A reduced run's estimate of its voltage's largest error.
    member _.EstimatedVoltageError: float<V> option = result.Errors |> Option.map (fun own -> own.Voltage * 1.0<V>)

    /// The same for its onset, in state of charge. It is 0 without an onset.
    member _.EstimatedOnsetError: float option = result.Errors |> Option.map _.Onset
