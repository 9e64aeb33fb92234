namespace Multibat.Api.Cases;

/// <summary>Reads the [reduction] table.</summary>
internal static class ReductionSection
{
    public static Reduction Read(Reader reader)
    {
        const string Table = "reduction.ranges";
        reader.Raw(Table);
        var ranges = reader
            .Under(Table)
            .Select(entry =>
                reader.Numbers(entry.Key) is [var low, var high]
                    ? new Core.Range(entry.Key[(Table.Length + 1)..], low, high)
                    : throw Reader.Error(entry.Key, "must be [low, high].")
            )
            .ToList();
        var known = ReductionModule.over(ranges);
        return new Reduction(
            known.Ranges,
            reader.OptionalInteger("reduction.training").ToOption(),
            reader.Integer("reduction.max_runs", known.MaxRuns),
            reader.Number("reduction.tolerance", known.Tolerance),
            reader.Number("reduction.potential_tolerance", known.PotentialTolerance),
            reader.Flag("reduction.newton_stages", known.NewtonStages),
            reader.Flag("reduction.infill", known.Infill),
            (HyperReduction)
                reader.Choice("reduction.hyper_reduction", (int)known.HyperReduction, "quadrature", "ei-greedy"),
            (Estimator)reader.Choice("reduction.estimator", (int)known.Estimator, "refined", "nested"),
            reader.Number("reduction.theta", known.Theta)
        );
    }
}
