namespace Multibat.Core

open System

/// How to run. Start from `Options.defaults`.
type Options =
    {
        /// A fixed step of implicit Euler; None adapts the steps to the tolerance.
        TimeStep: float<s> option
        /// How far an adaptive step may leave the straight line through the two before it.
        Tolerance: float<V>
        /// When to report the fields. Steps land on these times. Infinity stands for the end of the run.
        FieldsAt: float<s> list
        Threads: int
        Cancellation: Threading.CancellationToken
    }

/// The default options.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Options =

    /// Adaptive steps to 0.2 mV, no fields, and all processors.
    let defaults: Options =
        { TimeStep = None
          Tolerance = 2e-4<V>
          FieldsAt = []
          Threads = Environment.ProcessorCount
          Cancellation = Threading.CancellationToken.None }

    /// The most time steps or rows that a run may ask for. The messages below state this number.
    let private mostRows = 1e7

    let internal workers (options: Options) : Workers =
        Require.within "threads" 1.0 4096.0 (float options.Threads)
        Workers(options.Threads, options.Cancellation)

    let internal validate (schedule: Schedule) (options: Options) : unit =
        Require.within "solver.tolerance_V" 1e-6 0.05 (float options.Tolerance)
        let duration = schedule.Total _.Duration
        for step in Option.toList options.TimeStep do
            Require.within "solver.time_step_s" 1e-6 1e9 (float step)
            if schedule.Total(fun stage -> if stage.OpenEnded then 0.0 else stage.Duration) / float step > mostRows then
                Require.fail
                    "solver.time_step_s"
                    "gives more than 10 million steps. Make it longer, or leave it out for adaptive steps."
        if schedule.Total(fun stage -> if stage.OpenEnded then 0.0 else stage.Duration / stage.Period) > mostRows then
            Protocol.refuse "has periods that give more than 10 million rows. Make them longer."
        for time in options.FieldsAt do
            if not (time >= 0.0<s> && (float time <= duration * (1.0 + 1e-12) || float time = infinity)) then
                Require.fail
                    "output.fields_at_s"
                    $"holds {Require.show (float time)} s, outside the protocol's 0 to {Require.show duration} s."
