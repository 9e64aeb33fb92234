using Multibat.Api.Cases;
using Multibat.Api.Diagnostics;
using Multibat.Api.Reports;
using Multibat.Api.Studies;

namespace Multibat.Api.Searches;

/// <summary>
/// Answers a problem: on a reduced model where that pays, and always with a check on the full one. Between checks, the
/// reduced model is shifted to agree with the full one at the last, so the search ends at the full model's own answer.
/// </summary>
internal sealed class Search : IDisposable
{
    private const int MostChecks = 5;

    /// <summary>The tolerance and the reach of the first reduced model, and of one trained near the answer. The far
    /// corners of the ranges are hard to learn, and a model need only point away from them.</summary>
    private const double FirstVolts = 3e-3,
        FirstReach = 0.3,
        NearVolts = 1e-3,
        NearReach = 0.15;

    private readonly SearchProblem problem;
    private readonly Settings settings;
    private readonly List<Diagnostic> notes = [];

    public Search(SearchProblem problem, string folder, Settings settings, CancellationToken cancellation)
    {
        Require.within("threads", 1, 4096, settings.Threads);
        (this.problem, this.settings) = (problem, settings);
        Validate();
        Journal = new Journal(problem, folder);
        Evaluator = new TrialEvaluator(problem, Journal, settings, cancellation);
        var given = problem.Plan.First.Reader;
        Start =
        [
            .. problem.Ranges.Select(range =>
                given.Resolved.GetValueOrDefault(range.Name) is double value && value > range.Low && value < range.High
                    ? Math.Round(UnitCube.shareOf(range, value), 9)
                    : 0.5
            ),
        ];
        given.Notes.Concat(problem.Plan.Aims.Notes).ToList().ForEach(Keep);
    }

    public Journal Journal { get; }

    public TrialEvaluator Evaluator { get; }

    /// <summary>The case's own values where they lie inside their ranges, and else the middle.</summary>
    public double[] Start { get; }

    /// <summary>The model that is cheapest to ask near the answer.</summary>
    public Surrogate? Surrogate { get; private set; }

    public int FullRuns => Evaluator.TrainingRuns + Journal.History.Count(own => own.Model == Evaluation.Full);

    public int ReducedRuns => Journal.History.Count(own => own.Model != Evaluation.Full);

    public string Effort =>
        $"It took {FullRuns} full runs{(ReducedRuns > 0 ? $" and {ReducedRuns} reduced ones" : "")}. These "
        + "results are the full model's.";

    /// <summary>The best point that the full model has run.</summary>
    public double[] Run()
    {
        if (Journal.Kept > 0)
        {
            settings.Tell(Codes.resumed.Say($"The search continues after its {Journal.Kept} stored runs."));
        }

        var (full, objection) = (Evaluator.On(null), Evaluator.Objection());
        var point = objection is null ? OnReduced(full, out objection) : null;
        if (objection is not null)
        {
            Keep(Codes.searchModel.Say($"The search uses the full model, as {objection}."));
            (Surrogate, Evaluator.Stage) = (null, "Searching on the full model");
            point = problem.Search(full, point ?? Start, refines: point is not null);
        }

        if (!UnitCube.isSound(full.At(point!)))
        {
            var (trials, at) = (
                Evaluator.Evaluate([point!], null)[0],
                Text.Words.Assignments(problem.ValuesAt(point!))
            );
            throw new InputException(
                $"No point that was tried gives what [{problem.Table}] asks for. With {at}, "
                    + (
                        trials.FirstOrDefault(own => own.HasFailed || own.Reason != "completed") is { } bad
                            ? $"a run ended: {bad.Reason.TrimEnd('.')}"
                            : "a column has no value"
                    )
                    + $". Check the ranges and the protocol; {Journal.At(Journal.FileName)} has every run."
            );
        }

        DiagnosticRows
            .ToTable([.. notes.Union(DiagnosticsAt(point!)).Select(own => new DiagnosticRow(null, own))])
            .Write(Journal.At(DiagnosticRows.FileName));
        return point!;
    }

    /// <summary>The case at a point.</summary>
    public Case CaseAt(Case study, double[] point) =>
        problem.ValuesAt(point).Aggregate(study, (so, pair) => so.With(pair.Key, pair.Value));

    /// <summary>The first warning of each kind among the full runs at a point.</summary>
    public IEnumerable<string> Warnings(double[] point) =>
        DiagnosticsAt(point)
            .Where(own => own.Level == DiagnosticLevel.Warning)
            .DistinctBy(own => own.Code)
            .Select(own => $"Warning: {own.Text}");

    /// <summary>Charts of a figure of merit and of the keys, over the evaluations.</summary>
    public Section History(string title, string axis, Func<Evaluation[], double> merit, bool logarithmic)
    {
        var points = Journal
            .History.GroupBy(own => Journal.KeyOf(0, own.Model, own.Point))
            .Select(own => own.ToArray())
            .Where(own => own.Length == problem.Trials.Count)
            .Index()
            .ToList();
        Curve Of(
            string name,
            IEnumerable<(int Index, Evaluation[] Item)> some,
            Func<Evaluation[], double> value,
            string style
        ) =>
            new(
                name,
                [
                    [.. some.Select(own => (double)own.Index)],
                ],
                [.. some.Select(own => value(own.Item))],
                style
            );
        return new("The search")
        {
            Text = Effort,
            Charts =
            [
                new(
                    title,
                    ["Evaluation"],
                    axis,
                    [
                        .. points
                            .GroupBy(own => own.Item[0].Model == Evaluation.Full)
                            .OrderBy(own => own.Key)
                            .Select(own => Of(own.Key ? "Full model" : "Reduced model", own, merit, "dots")),
                    ],
                    logarithmic
                ),
                new(
                    "The values",
                    ["Evaluation"],
                    "Share of the range",
                    [.. problem.Ranges.Select((range, k) => Of(range.Name, points, own => own[0].Point[k], "line"))]
                ),
            ],
        };
    }

    /// <summary>Writes the report, which ends with the case.</summary>
    public void WriteReport(IEnumerable<Section> sections, string resultCase) =>
        Page.Write(
            Journal.At("report.html"),
            problem.Plan.First.Title ?? Path.GetFileName(Path.TrimEndingDirectorySeparator(Journal.Root)),
            sections.Append(new("The case, with these values") { Code = resultCase })
        );

    public void Dispose()
    {
        using (Journal)
        {
            Journal.Publish();
        }
    }

    /// <summary>Tells a note, and keeps it for the folder.</summary>
    private void Keep(Diagnostic note)
    {
        notes.Add(note);
        settings.Tell(note);
    }

    /// <summary>Those of the full runs at a point.</summary>
    private IEnumerable<Diagnostic> DiagnosticsAt(double[] point) =>
        Evaluator
            .Evaluate([point], null)[0]
            .SelectMany(own =>
                own.Diagnostics is { } stored ? DiagnosticRows.Decode(stored) : EarlierWarnings.Split(own.Warning)
            );

    /// <summary>Refuses ranges whose ends make no case, or that change nothing.</summary>
    private void Validate()
    {
        var key = $"{problem.Table}.ranges";
        UnitCube.validate(key, problem.Ranges.ToFSharp());
        var ends = new[] { 0.0, 1.0 }
            .SelectMany(end =>
                problem
                    .Trials.Take(20)
                    .Select((_, trial) => problem.SetupOf(trial, [.. problem.Ranges.Select(_ => end)]))
            )
            .ToList();
        ends.ForEach(setup => setup.Validate());
        foreach (var name in problem.Ranges.Select(range => range.Name))
        {
            if (Document.IsUnder(name, "parameters") && !ends.Any(setup => setup.Reader.UsedParameters.Contains(name)))
            {
                throw Reader.Error(
                    key,
                    $"holds {name}, but nothing refers to {{{name["parameters.".Length..]}}}. Use it in a step "
                        + "or a value, or check its name."
                );
            }

            if (problem.Trials.Any(trial => trial.Set.Any(pair => Text.Words.Same(pair.Key, name))))
            {
                throw Reader.Error(key, $"holds {name}, which a measurement or the seeds also set. Remove one.");
            }
        }
    }

    /// <summary>The best checked point, if any. An objection says why the full model must take over.</summary>
    private double[]? OnReduced(Lookup full, out string? objection)
    {
        var tried = new List<double[]>();
        try
        {
            Surrogate = Evaluator.Train("wide", Start, FirstReach, FirstVolts);
            Evaluator.Stage = "Searching on the reduced model";
            var point = problem.Search(Evaluator.On(Surrogate), Start, refines: false);
            for (
                Evaluator.Stage = "Checking on the full model";
                tried.Count < MostChecks && UnitCube.isSound(full.At(point));

            )
            {
                tried.Add(point);
                var (truth, reach) = (full.At(point), UnitCube.distance(point, tried[0]));
                if (
                    problem.Differ(truth, Evaluator.On(Surrogate).At(point))
                    && (Surrogate.Name == "wide" || reach > NearReach)
                )
                {
                    Keep(
                        Codes.searchModel.Say(
                            "The reduced and the full model differ at the answer, so a model is trained near it."
                        )
                    );
                    Surrogate = Evaluator.Train($"near{tried.Count}", point, NearReach, NearVolts);
                }

                var shifted = Evaluator.On(Surrogate).Through(point, truth);
                var next = problem.Search(shifted, point, refines: true);
                if (UnitCube.isSound(shifted.At(next)) && problem.IsSettled(truth, shifted.At(next)))
                {
                    objection = null;
                    return tried.MinBy(own => problem.Rank(full.At(own)));
                }

                point = next;
            }

            objection = "the reduced one does not settle on its answer";
        }
        catch (Exception error) when (Runner.Cause(error) is { } cause)
        {
            objection = $"no reduced one could be trained ({cause.TrimEnd('.')})";
        }

        return tried.MinBy(own => problem.Rank(full.At(own)));
    }
}
