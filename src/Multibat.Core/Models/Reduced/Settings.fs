namespace Multibat.Core

/// How the face currents are recovered from a few faces.
type HyperReduction =
    /// Empirical quadrature: a sum over a few faces with positive weights stands for that over all.
    | Quadrature = 0
    /// The paper's: as many faces as modes, chosen by EI-Greedy.
    | EiGreedy = 1

/// Where the enriched model of the error estimate comes from.
type Estimator =
    /// It is built to a much finer tolerance.
    | Refined = 0
    /// The paper's: it has all modes, and the primary model 97 % of them.
    | Nested = 1

/// How to train a reduced model. Start from `Reduction.over`.
type Reduction =
    {
        Ranges: Range list
        /// So many equidistant values of each parameter, in all combinations; None trains greedily to the tolerances.
        Training: int option
        /// The most runs of greedy training.
        MaxRuns: int
        /// The error in c, in the paper's norm, above which a run is not trusted. It also sets how many modes are kept.
        Tolerance: float
        /// The same for φ.
        PotentialTolerance: float
        /// Whether Newton's iterates join the snapshots, as in the paper.
        NewtonStages: bool
        /// Whether equidistant training adds cheap snapshots between its runs, in which only the solid is resolved.
        Infill: bool
        HyperReduction: HyperReduction
        Estimator: Estimator
        /// Θ, the assumed ratio of the enriched model's error to the primary model's. The estimate is divided by 1 − Θ.
        Theta: float
    }

/// Tolerances on the voltage and on the onset of plating. A model that is trained to them also grows the deposit of
/// surface plating.
[<RequireQualifiedAccess>]
type internal Accuracy =
    {
        Outputs: OutputErrors
        /// Tolerances on the fields, where the user has set them. Those in `Reduction` then only size the bases.
        Fields: FieldErrors
    }

/// One run of the training.
type TrainingRun =
    {
        /// In the order of the ranges.
        Values: float list
        /// The largest estimate over the ranges once this run was learnt, where greedy training took one.
        Remaining: FieldErrors option
    }

/// The default training.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Reduction =

    /// Greedy training over the given parameters.
    let over (ranges: Range seq) : Reduction =
        { Ranges = List.ofSeq ranges
          Training = None
          MaxRuns = 12
          Tolerance = 1e-4
          PotentialTolerance = 1e-3
          NewtonStages = false
          Infill = true
          HyperReduction = HyperReduction.Quadrature
          Estimator = Estimator.Refined
          Theta = 0.0 }

    let internal validate (reduction: Reduction) : unit =
        if reduction.Ranges.Length > 12 then
            Require.fail "reduction.ranges" "holds more than 12 parameters. Fix some of them."
        for range in reduction.Ranges do
            if not (range.Low < range.High && System.Double.IsFinite(range.High - range.Low)) then
                Require.fail
                    $"reduction.ranges.{range.Name}"
                    $"must be [low, high] with low below high, but is [{Require.show range.Low}, \
                      {Require.show range.High}]."
        for count in Option.toList reduction.Training do
            Require.within "reduction.training" 1.0 1000.0 (float count)
            if float count ** float reduction.Ranges.Length > 1000.0 then
                Require.fail
                    "reduction.training"
                    "gives more than 1000 runs in all combinations. Leave it out, for greedy training."
        Require.within "reduction.max_runs" 1.0 1000.0 (float reduction.MaxRuns)
        Require.within "reduction.tolerance" 1e-7 0.1 reduction.Tolerance
        Require.within "reduction.potential_tolerance" 1e-6 0.1 reduction.PotentialTolerance
        Require.within "reduction.theta" 0.0 0.999 reduction.Theta

    /// In the paper's nested estimator, the primary model has this share of the enriched model's modes and faces.
    let private nestedShare = 0.97

    /// The primary model's number of modes or faces under the nested estimator, given the enriched model's.
    let internal nested (count: int) : int = int (nestedShare * float count)

    /// The goal of edition 2: 1 mV, and 0.005 in the state of charge at the onset of plating.
    let internal usualGoal: Accuracy =
        { Outputs = { Voltage = 1e-3; Onset = 0.005 }
          Fields = { Concentration = infinity; Potential = infinity } }

    /// The field tolerances that size the bases for that goal.
    let private usualFields: FieldErrors = { Concentration = 5e-3; Potential = 0.02 }

    let internal validateGoal (goal: Accuracy) : unit =
        Require.within "reduction.voltage_tolerance_V" 1e-5 0.1 goal.Outputs.Voltage
        Require.within "reduction.onset_tolerance" 1e-4 0.2 goal.Outputs.Onset

    /// The reduction with bases as fine as a goal needs. An error of 0.005 in the onset is about as hard to reach as 1
    /// mV.
    let internal toward (goal: Accuracy) (reduction: Reduction) : Reduction =
        let share =
            min (goal.Outputs.Voltage / usualGoal.Outputs.Voltage) (goal.Outputs.Onset / usualGoal.Outputs.Onset)
        { reduction with
            Tolerance = min goal.Fields.Concentration (min 0.1 (usualFields.Concentration * share))
            PotentialTolerance = min goal.Fields.Potential (min 0.1 (usualFields.Potential * share)) }

    /// How far an estimate is above the tolerances; at most 1 if it is within them.
    let internal excess
        (reduction: Reduction, goal: Accuracy option)
        (fields: FieldErrors, outputs: OutputErrors)
        : float =
        match goal with
        | None -> max (fields.Concentration / reduction.Tolerance) (fields.Potential / reduction.PotentialTolerance)
        | Some own ->
            List.max
                [ outputs.Voltage / own.Outputs.Voltage
                  outputs.Onset / own.Outputs.Onset
                  min 1e300 fields.Concentration / own.Fields.Concentration
                  min 1e300 fields.Potential / own.Fields.Potential ]
