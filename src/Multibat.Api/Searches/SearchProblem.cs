using Multibat.Api.Cases;
using Multibat.Api.Diagnostics;
using Multibat.Api.Studies;

namespace Multibat.Api.Searches;

/// <summary>One of the runs that each point of a search needs: a run of the case, with further keys set.</summary>
internal sealed record Trial(int Run, IReadOnlyList<KeyValuePair<string, object>> Set);

/// <summary>
/// The result of a trial at one point: its row of runs.parquet, and in <paramref name="Extracts"/> what the search
/// takes from its time series.
/// </summary>
internal sealed record Evaluation(
    int Trial,
    string Model,
    double[] Point,
    string Reason,
    string? Warning,
    Dictionary<string, double> Columns,
    double[] Extracts
)
{
    public const string Full = "full";

    public bool HasFailed { get; init; }

    /// <summary>
    /// Its diagnostics as <see cref="DiagnosticRows"/> encodes them. Release 2 stored none.
    /// </summary>
    public string? Diagnostics { get; init; }

    /// <summary>Whether its protocol ran to the end.</summary>
    [System.Text.Json.Serialization.JsonIgnore]
    public bool IsCompleted => !HasFailed && !AllDiagnostics().Any(own => own.Kind.Consequence.IsStop);

    public List<Diagnostic> AllDiagnostics() =>
        Diagnostics is null ? EarlierWarnings.Of(Warning, Reason, HasFailed) : DiagnosticRows.Decode(Diagnostics);

    /// <summary>
    /// The value of a column. A run in which no lithium plates gets a stand-in for its onset: its final state of charge
    /// plus its least plating overpotential in volts. That tells a search in which direction the onset lies.
    /// </summary>
    public double this[string column] =>
        Columns.GetValueOrDefault(column, double.NaN) is var value
        && double.IsNaN(value)
        && !HasFailed
        && column.EndsWith("onset_state_of_charge", StringComparison.Ordinal)
            ? Columns["final_state_of_charge"] + Math.Max(0, Columns["lowest_plating_overpotential_V"])
            : value;
}

/// <summary>What a fit or an optimisation asks of the runs, and how it searches.</summary>
internal abstract class SearchProblem(Plan plan, string table, List<Core.Range> ranges)
{
    public Plan Plan => plan;

    /// <summary>"fit" or "optimize".</summary>
    public string Table => table;

    public List<Core.Range> Ranges => ranges;

    public abstract IReadOnlyList<Trial> Trials { get; }

    /// <summary>The values that the search needs from a run's time series.</summary>
    public abstract double[] Extract(int trial, FinishedRun run);

    /// <summary>A point's outputs from its trials: the residuals, or the aim and the margins.</summary>
    public abstract double[] Outputs(IReadOnlyList<Evaluation> trials);

    /// <summary>Searches from a point. A search that only refines stays near it.</summary>
    public abstract double[] Search(Lookup lookup, double[] start, bool refines);

    /// <summary>
    /// Whether the full and the reduced model's outputs differ by enough to train a new reduced model.
    /// </summary>
    public abstract bool Differ(double[] full, double[] reduced);

    /// <summary>
    /// Whether the search can end at a point that the full model has checked, because the reduced model promises too
    /// little gain at the next.
    /// </summary>
    public abstract bool IsSettled(double[] full, double[] promised);

    /// <summary>A key by which outputs sort with the best first.</summary>
    public abstract (int, double) Rank(double[] outputs);

    /// <summary>The ranged keys at a point of the unit cube.</summary>
    public List<KeyValuePair<string, object>> ValuesAt(double[] point) =>
        [
            .. ranges.Zip(point, (range, share) =>
                KeyValuePair.Create<string, object>(
                    range.Name,
                    Sweep.IsWhole(range.Name)
                        ? Math.Round(UnitCube.valueAt(range, share))
                        : Text.Words.Rounded(UnitCube.valueAt(range, share), 9)
                )
            ),
        ];

    public Setup SetupOf(int trial, double[] point) =>
        plan.Setup(Trials[trial].Run, [.. Trials[trial].Set, .. ValuesAt(point)], $"{table}.ranges");
}

/// <summary>
/// A search's outputs as a function of points in the unit cube, with each key's step for a difference quotient.
/// </summary>
internal sealed record Lookup(Func<double[][], double[][]> Outputs, double[] Steps)
{
    public Microsoft.FSharp.Core.FSharpFunc<double[][], double[][]> Function => Interop.Function(Outputs);

    public double[] At(double[] point) => Outputs([point])[0];

    /// <summary>This function, shifted by a constant so that it gives <paramref name="outputs"/> at a point.</summary>
    public Lookup Through(double[] point, double[] outputs)
    {
        var shift = outputs.Zip(At(point), (wanted, own) => wanted - own).ToArray();
        return this with
        {
            Outputs = points =>
                [.. Outputs(points).Select(own => own.Zip(shift, (value, more) => value + more).ToArray())],
        };
    }
}
