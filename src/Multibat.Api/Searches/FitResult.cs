using Multibat.Api.Measurements;
using Multibat.Api.Reports;
using Multibat.Api.Searches;
using Multibat.Api.Storage;

namespace Multibat.Api;

/// <summary>The values that bring a case nearest to its measurements, with their uncertainty.</summary>
public sealed class FitResult
{
    private readonly string summary;

    internal FitResult(Case study, string folder, Settings settings, CancellationToken cancellation)
    {
        study = Journal.OnKeptGrid(study, folder, settings);
        var problem = new FitProblem(study.Plan);
        using var search = new Search(problem, folder, settings, cancellation);
        var (point, evaluator) = (search.Run(), search.Evaluator);
        evaluator.Stage = "Finding the uncertainty";
        var residuals = evaluator.On(null).At(point);
        var near = evaluator.On(search.Surrogate);
        Fit = new(
            problem.Ranges.ToFSharp(),
            point,
            residuals,
            UnitCube.slopes(near.Function, near.Steps, true, point, near.At(point)),
            problem.CurveLengths
        );
        var trials = evaluator.Evaluate([point, search.Start], null);
        var compared = problem.Compared(trials[0], trials[1], Fit.LeftOut);
        Folder = search.Journal.Root;
        Case = search.CaseAt(study, point);
        FullRuns = search.FullRuns;
        ReducedRuns = search.ReducedRuns;
        VoltageRms = Comparison.Rms(compared.Column<double>("residual")[..problem.CurveLengths.Sum()]);
        compared.Write(search.Journal.At(Comparison.FileName));
        ValueTable().Write(search.Journal.At("fit.parquet"));
        AtomicFile.WriteText(search.Journal.At("fitted.toml"), Case.ToToml());

        string[][] rows =
        [
            ["Key", "Fitted", "95 % interval", ""],
            .. Values.Select(Row),
        ];
        List<string> remarks =
        [
            .. Fit.Confounded.Select(pair =>
                $"The data cannot tell {pair.Item1} and {pair.Item2} apart. Fix one, or add a measurement that "
                + "depends on only one."
            ),
            .. search.Warnings(point),
        ];
        search.WriteReport(
            [
                new("The fit")
                {
                    Answer = $"{string.Join(". ", Comparison.Describe(compared).Take(3))}.",
                    Text = remarks.Count > 0 ? string.Join('\n', remarks) : null,
                    Table = rows,
                },
                .. Comparison.Sections(Folder),
                search.History(
                    "The misfit",
                    "Root mean square, in uncertainties",
                    own => Comparison.Rms(problem.Outputs(own)),
                    logarithmic: true
                ),
            ],
            Case.ToToml()
        );
        summary = string.Join(
            '\n',
            [
                Characteristics.Align(rows),
                .. Comparison.Describe(compared),
                .. remarks,
                search.Effort,
                $"Results are in {Folder}: fitted.toml, and report.html to open.",
            ]
        );
    }

    /// <summary>The folder that holds fitted.toml, the evaluations and the report.</summary>
    public string Folder { get; }

    /// <summary>The case with the fitted values.</summary>
    public Case Case { get; }

    /// <summary>The correlations, the pairs that the data cannot tell apart, and the residuals.</summary>
    public ParameterFit Fit { get; }

    /// <summary>Each key's value and its 95 % interval.</summary>
    public IReadOnlyList<FittedValue> Values => Fit.Values;

    /// <summary>The root mean square of all curves' residuals, in volts; NaN without a curve.</summary>
    public double VoltageRms { get; }

    /// <summary>The runs of the full model, those of any training included.</summary>
    public int FullRuns { get; }

    /// <summary>The runs of reduced models.</summary>
    public int ReducedRuns { get; }

    /// <summary>The values as a table, and how well they fit.</summary>
    public override string ToString() => summary;

    /// <summary>The table row of a fitted value, which is shown with one digit more than its interval needs.</summary>
    private static string[] Row(FittedValue own)
    {
        var digits = Math.Clamp(2 + (int)Math.Log10(Math.Max(1, Math.Abs(own.Value) / (own.High - own.Low))), 3, 7);
        return
        [
            own.Name,
            Quantity.Round(own.Value, digits),
            $"{Quantity.Round(own.Low, digits)} to {Quantity.Round(own.High, digits)}",
            own.IsAtBound ? "at the end of its range"
            : own.IsDetermined ? ""
            : "the data do not determine it",
        ];
    }

    private Table ValueTable()
    {
        T[] Each<T>(Func<FittedValue, T> value) => [.. Values.Select(value)];
        return new Table
        {
            ["key"] = Each(own => own.Name),
            ["value"] = Each(own => own.Value),
            ["low"] = Each(own => own.Low),
            ["high"] = Each(own => own.High),
            ["at_bound"] = Each(own => own.IsAtBound),
            ["determined"] = Each(own => own.IsDetermined),
            ["confounded_with"] = Each(own =>
                string.Join(
                    ", ",
                    Fit.Confounded.Select(pair =>
                            pair.Item1 == own.Name ? pair.Item2
                            : pair.Item2 == own.Name ? pair.Item1
                            : null
                        )
                        .OfType<string>()
                )
            ),
        };
    }
}
