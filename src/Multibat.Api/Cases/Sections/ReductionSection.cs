namespace Multibat.Api.Cases;

/// <summary>Reads the [reduction] table.</summary>
internal static class ReductionSection
{
    /// <summary>The key of the tolerance on the voltage.</summary>
    private const string VoltageKey = "reduction.voltage_tolerance_V";

    /// <summary>The key of the tolerance on the plating onset.</summary>
    private const string OnsetKey = "reduction.onset_tolerance";

    /// <summary>
    /// The accuracy to train to; null where only the fields have tolerances, as in the first release.
    /// </summary>
    public static Accuracy? ReadGoal(Reader reader)
    {
        if (!(reader.Has(VoltageKey) | reader.Has(OnsetKey)) && !reader.Edition.TrainsToOutputs)
        {
            return null;
        }

        var usual = ReductionModule.usualGoal;
        return new(
            new(reader.Number(VoltageKey, usual.Outputs.Voltage), reader.Number(OnsetKey, usual.Outputs.Onset)),
            new(
                reader.OptionalNumber("reduction.tolerance") ?? usual.Fields.Concentration,
                reader.OptionalNumber("reduction.potential_tolerance") ?? usual.Fields.Potential
            )
        );
    }

    public static Reduction Read(Reader reader, Accuracy? goal)
    {
        var known = ReductionModule.over(reader.Ranges("reduction.ranges"));
        known = goal is null ? known : ReductionModule.toward(goal, known);
        return new Reduction(
            known.Ranges,
            reader.OptionalInteger("reduction.training").ToOption(),
            reader.Integer("reduction.max_runs", known.MaxRuns),
            goal is null ? reader.Number("reduction.tolerance", known.Tolerance) : known.Tolerance,
            goal is null
                ? reader.Number("reduction.potential_tolerance", known.PotentialTolerance)
                : known.PotentialTolerance,
            reader.Flag("reduction.newton_stages", known.NewtonStages),
            reader.Flag("reduction.infill", known.Infill),
            (HyperReduction)
                reader.Choice("reduction.hyper_reduction", (int)known.HyperReduction, "quadrature", "ei-greedy"),
            (Estimator)reader.Choice("reduction.estimator", (int)known.Estimator, "refined", "nested"),
            reader.Number("reduction.theta", known.Theta)
        );
    }
}
