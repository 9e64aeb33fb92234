using Multibat.Api.Cases;
using Multibat.Api.Reports;
using Multibat.Api.Searches;
using Multibat.Api.Storage;

namespace Multibat.Api;

/// <summary>The best point of a case's [optimize] table, as the full model gives it.</summary>
public sealed class OptimizeResult
{
    /// <summary>A value within this share of its range from an end is reported as being at that end.</summary>
    private const double EndOfRange = 1e-3;

    private readonly string summary;

    internal OptimizeResult(Case study, string folder, Settings settings, CancellationToken cancellation)
    {
        study = Journal.OnKeptGrid(study, folder, settings);
        var problem = new OptimizeProblem(study.Plan);
        var aims = study.Plan.Aims;
        using var search = new Search(problem, folder, settings, cancellation);
        var point = search.Run();
        var trials = search.Evaluator.Evaluate([point], null)[0];
        var outputs = problem.Outputs(trials);
        var aim = Quantity.Of(problem.Aim);
        Folder = search.Journal.Root;
        Case = search.CaseAt(study, point);
        FullRuns = search.FullRuns;
        ReducedRuns = search.ReducedRuns;
        Aim = problem.MeanAim(trials);
        IsFeasible = problem.IsFeasible(outputs);
        Values = problem.ValuesAt(point).ToDictionary(pair => pair.Key, pair => (double)pair.Value);
        AtomicFile.WriteText(search.Journal.At("best.toml"), Case.ToToml());

        string Kept(Bound bound)
        {
            var shown = Quantity.Of(bound.Column);
            var worst = bound.Sign * trials.Min(run => bound.Sign * run[bound.Column]);
            return $"{shown.Words}: {shown.Show(worst)}, which "
                + $"{(problem.Keeps(bound, outputs) ? "keeps" : "misses")} its bound of at "
                + $"{(bound.Sign > 0 ? "least" : "most")} {shown.Show(bound.Value)}.";
        }

        var spread =
            trials.Length > 1
                ? $", as the mean of {trials.Length} runs from "
                    + $"{aim.Number(trials.Min(run => run[problem.Aim]))} to "
                    + $"{aim.Show(trials.Max(run => run[problem.Aim]))}"
                : "";
        var answer =
            (IsFeasible ? "" : "No point was found that keeps the bounds; this is the nearest. ")
            + $"{aim.Words}: {aim.Show(Aim)}{spread}, with "
            + $"{string.Join(", ", Values.Select(pair => $"{pair.Key} = {Quantity.Round(pair.Value, 4)}"))}.";
        List<string> remarks =
        [
            .. aims.Bounds.Select(Kept),
            .. problem
                .Ranges.Where((_, k) => point[k] is < EndOfRange or > 1 - EndOfRange)
                .Select(range => $"{range.Name} is at the end of its range."),
            .. search.Warnings(point),
        ];
        var history = search.History(
            aim.Words,
            aim.Words + aim.InUnit,
            own => aim.Scale * problem.MeanAim(own),
            logarithmic: false
        );
        var ofBounds = aims
            .Bounds.Select(bound => (Bound: bound, Shown: Quantity.Of(bound.Column)))
            .Select(own =>
                search
                    .History(
                        own.Shown.Words,
                        own.Shown.Words + own.Shown.InUnit,
                        runs =>
                            own.Shown.Scale * own.Bound.Sign * runs.Min(run => own.Bound.Sign * run[own.Bound.Column]),
                        logarithmic: false
                    )
                    .Charts!.First()
            );
        search.WriteReport(
            [
                new("The best point") { Answer = answer, Text = string.Join('\n', remarks) },
                history with
                {
                    Charts = [.. history.Charts!, .. ofBounds],
                },
            ],
            Case.ToToml()
        );
        summary = string.Join(
            '\n',
            [answer, .. remarks, search.Effort, $"Results are in {Folder}: best.toml, and report.html to open."]
        );
    }

    /// <summary>The folder that holds best.toml, the evaluations and the report.</summary>
    public string Folder { get; }

    /// <summary>The case with the best values.</summary>
    public Case Case { get; }

    /// <summary>Those values, by their keys.</summary>
    public IReadOnlyDictionary<string, double> Values { get; }

    /// <summary>The aim there; over several seeds or runs, its mean.</summary>
    public double Aim { get; }

    /// <summary>Whether every run keeps the bounds. If no point does, this one misses them least.</summary>
    public bool IsFeasible { get; }

    /// <summary>The runs of the full model, those of any training included.</summary>
    public int FullRuns { get; }

    /// <summary>The runs of reduced models.</summary>
    public int ReducedRuns { get; }

    /// <summary>The point and its bounds, in a few lines.</summary>
    public override string ToString() => summary;
}
