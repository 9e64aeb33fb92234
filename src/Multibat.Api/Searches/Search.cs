using Multibat.Api.Cases;
using Multibat.Api.Diagnostics;
using Multibat.Api.Reports;
using Multibat.Api.Studies;

namespace Multibat.Api.Searches;

/// <summary>
/// Solves a fit or an optimisation: on a reduced model where that pays, and always with a check on the full one. After
/// each check, the reduced model's outputs are shifted to agree with the full model's at that point, so the search ends
/// at the full model's own answer.
/// </summary>
internal sealed class Search : IDisposable
{
    /// <summary>
    /// The most checks on the full model. If the answer has not settled by then, the full model takes over.
    /// </summary>
    private const int MostChecks = 5;

    /// <summary>The voltage tolerance of the first reduced model, in V.</summary>
    private const double FirstVolts = 3e-3;

    /// <summary>
    /// How far from the start the first model is trained, as a share of each range. The far corners of the ranges are
    /// hard to learn, and a model need only point away from them.
    /// </summary>
    private const double FirstReach = 0.3;

    /// <summary>The voltage tolerance of a model that is trained near the answer, in V.</summary>
    private const double NearVolts = 1e-3;

    /// <summary>How far from the answer such a model is trained, as a share of each range.</summary>
    private const double NearReach = 0.15;

    /// <summary>The most trials that are validated at the ends of the ranges before the search starts.</summary>
    private const int MostTrialsValidated = 20;

    private readonly SearchProblem problem;
    private readonly Settings settings;
    private readonly List<Diagnostic> notes = [];

    public Search(SearchProblem problem, string folder, Settings settings, CancellationToken cancellation)
    {
        settings.RequireValidThreads();
        this.problem = problem;
        this.settings = settings;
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
        foreach (var note in given.Notes.Concat(problem.Plan.Aims.Notes))
        {
            Keep(note);
        }
    }

    public Journal Journal { get; }

    public TrialEvaluator Evaluator { get; }

    /// <summary>The case's own values where they lie inside their ranges, and else the middle.</summary>
    public double[] Start { get; }

    /// <summary>
    /// The latest reduced model, which is the cheapest to evaluate near the answer; null on the full model.
    /// </summary>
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
            Surrogate = null;
            Evaluator.Stage = "Searching on the full model";
            point = problem.Search(full, point ?? Start, refines: point is not null);
        }

        if (!UnitCube.isSound(full.At(point!)))
        {
            var trials = Evaluator.Evaluate([point!], null)[0];
            var at = Text.Words.Assignments(problem.ValuesAt(point!));
            throw new InputException(
                $"No point that was tried gives what [{problem.Table}] asks for. With {at}, "
                    + (
                        trials.FirstOrDefault(own => !own.IsCompleted) is { } bad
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

    /// <summary>The diagnostics of the full runs at a point.</summary>
    private IEnumerable<Diagnostic> DiagnosticsAt(double[] point) =>
        Evaluator.Evaluate([point], null)[0].SelectMany(own => own.AllDiagnostics());

    /// <summary>Refuses ranges whose ends make no case, or that change nothing.</summary>
    private void Validate()
    {
        var key = $"{problem.Table}.ranges";
        UnitCube.validate(key, problem.Ranges.ToFSharp());
        var ends = new[] { 0.0, 1.0 }
            .SelectMany(end =>
                problem
                    .Trials.Take(MostTrialsValidated)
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

    /// <summary>
    /// Searches on reduced models, and returns the best point that the full model has checked, if any. <paramref
    /// name="objection"/> says why the full model must take over, and is null if it need not.
    /// </summary>
    private double[]? OnReduced(Lookup full, out string? objection)
    {
        var tried = new List<double[]>();
        try
        {
            Surrogate = Evaluator.Train("wide", Start, FirstReach, FirstVolts);
            Evaluator.Stage = "Searching on the reduced model";
            var point = problem.Search(Evaluator.On(Surrogate), Start, refines: false);
            Evaluator.Stage = "Checking on the full model";
            while (tried.Count < MostChecks && UnitCube.isSound(full.At(point)))
            {
                tried.Add(point);
                var truth = full.At(point);
                var reach = UnitCube.distance(point, tried[0]);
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
