namespace Multibat.Core

/// Errors of what users read: the voltage's largest in volts, and the onset's in state of charge.
[<RequireQualifiedAccess>]
type internal OutputErrors = { Voltage: float; Onset: float }

/// How a run ended, with its error estimates and diagnostics.
[<RequireQualifiedAccess>]
type internal RunResult =
    {
        Stop: Stop
        /// The cause in words, with its time and place.
        Reason: string
        /// In seconds.
        EndTime: float
        Onset: PlatingOnset option
        /// A reduced run's estimate of its errors in the fields.
        Estimate: FieldErrors option
        /// The same for its outputs.
        Errors: OutputErrors option
        /// The protocol steps whose limit was met at their start.
        SkippedSteps: int
        Diagnostics: Diagnostic list
        NewtonIterations: int
        KrylovIterations: int
    }

    /// The released record. Its warnings also hold the notes on skipped steps, on passed bounds and on tables.
    member this.Outcome: Outcome =
        let notes = [ Codes.stepSkipped; Codes.boundsPassed; Codes.tableOverrun; Codes.tableCleaned ]
        { Stop = this.Stop
          Reason = this.Reason
          Onset = this.Onset
          Estimate = this.Estimate
          Warnings =
            [ for diagnostic in this.Diagnostics do
                  if diagnostic.Level = DiagnosticLevel.Warning || List.contains diagnostic.Kind notes then
                      diagnostic.Text ]
          NewtonIterations = this.NewtonIterations
          KrylovIterations = this.KrylovIterations }
