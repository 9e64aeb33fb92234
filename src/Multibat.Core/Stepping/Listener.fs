namespace Multibat.Core

/// The callbacks that receive a run's results as it goes.
type internal Listener =
    {
        /// Takes each row of the time series: a step, with the values of `Columns.further` and of the reactions'
        /// columns.
        Row: Step * float[] -> unit
        Fields: Snapshot -> unit
        /// Takes each profile, with the films on the active material at its time.
        Profile: Profile * Coverage[] -> unit
        /// Takes the share of the run's work that is done. It never falls.
        Progress: float -> unit
        /// Is called between the steps of a full run, with a function that makes a checkpoint at that point.
        Offer: (unit -> Archive) -> unit
    }

    /// A listener that passes on only the public events.
    static member Of(emit: RunEvent -> unit) : Listener =
        { Row = fst >> RunEvent.Stepped >> emit
          Fields = RunEvent.Sampled >> emit
          Profile = fst >> RunEvent.Profiled >> emit
          Progress = ignore
          Offer = ignore }
