using Multibat.Api.Cases;
using Multibat.Api.Studies;

namespace Multibat.Api.Searches;

/// <summary>The mean of a column over a case's runs and seeds, under bounds that each of them must keep.</summary>
internal sealed class OptimizeProblem : SearchProblem
{
    /// <summary>
    /// The column whose lower bound is applied to each protocol step separately. Its minimum over a whole protocol has
    /// a kink where two steps have the same minimum, which is just where an optimum lies.
    /// </summary>
    private const string Overpotential = "lowest_plating_overpotential_V";

    /// <summary>The most protocol steps with a bound of their own. Later steps share the last one's.</summary>
    private const int MostSteps = 12;

    /// <summary>The most runs in the sweep of an optimisation.</summary>
    private const int MostTrials = 1000;

    /// <summary>
    /// The gap between the full and the reduced model that needs new training, as a share of an output's spread.
    /// </summary>
    private const double MostGap = 0.03;

    /// <summary>The least promised gain that is worth another check on the full model, in the same unit.</summary>
    private const double LeastGain = 5e-4;

    /// <summary>
    /// The factor on that gain at an infeasible point, whose merit includes the penalty for its miss.
    /// </summary>
    private const double InfeasibleGainFactor = 1000;

    /// <summary>The length of the first step of a search, as a share of each range.</summary>
    private const double FirstRadius = 0.25;

    /// <summary>The length of the first step of a search that only refines a point.</summary>
    private const double RefiningRadius = 0.05;

    private readonly Aims aims;
    private readonly int steps;
    private double[] scales = [];

    public OptimizeProblem(Plan plan)
        : base(plan, "optimize", plan.Aims.OptimizeRanges)
    {
        aims = plan.Aims;
        Aim = aims.Aim
            ?? throw new InputException(
                "The case has no aim. Add a table [optimize] with minimize = \"end_time_s\" and its ranges."
            );
        steps = Math.Min(MostSteps, plan.First.Protocol.Take(MostSteps).Count());
        var drawn = plan
            .First.Electrodes.Where(own => own.Generator is not null)
            .Select(own => own.Table + ".seed")
            .ToList();
        if ((aims.Seeds.Count > 0 && drawn.Count == 0) || plan.Sweep.Count > MostTrials)
        {
            throw Reader.Error(
                "optimize",
                $"takes seeds only for a generated electrode, and a sweep of at most {MostTrials} runs. Remove them."
            );
        }

        // The electrodes of one cell must not be drawn alike.
        List<KeyValuePair<string, object>> SetOf(int seed) =>
            [
                .. drawn.Select(
                    (key, side) =>
                        KeyValuePair.Create<string, object>(
                            key,
                            (double)seed + (ElectrodeSection.CounterSeedOffset * side)
                        )
                ),
            ];
        Trials =
        [
            .. Enumerable
                .Range(0, plan.Sweep.Count)
                .SelectMany(run => aims.Seeds.Select(SetOf).DefaultIfEmpty([]).Select(set => new Trial(run, set))),
        ];
    }

    public string Aim { get; }

    public override IReadOnlyList<Trial> Trials { get; }

    /// <summary>Each step's least plating overpotential; for one that was skipped, the run's.</summary>
    public override double[] Extract(int trial, FinishedRun run)
    {
        var series = run.Record.Tables[0];
        var least = series
            .Column<int>("step")
            .Zip(series.Column<double>("min_plating_overpotential_V"))
            .ToLookup(row => Math.Min(row.First, steps - 1), row => row.Second);
        return
        [
            .. Enumerable.Range(0, steps).Select(step => least[step].DefaultIfEmpty(run.LowestOverpotential).Min()),
        ];
    }

    /// <summary>
    /// A run that stopped before its protocol's end has not done what was asked, however short it is.
    /// </summary>
    public override double[] Outputs(IReadOnlyList<Evaluation> trials)
    {
        IEnumerable<double> Margins(Evaluation run, Bound bound) =>
            (
                IsByStep(bound)
                    ? Enumerable.Range(0, steps).Select(run.Extracts.ElementAtOrDefault)
                    : [run[bound.Column]]
            ).Select(value => bound.Sign * (value - bound.Value));
        return
        [
            trials.All(run => run.IsCompleted) ? aims.AimSign * MeanAim(trials) : double.NaN,
            .. trials.SelectMany(run => aims.Bounds.SelectMany(bound => Margins(run, bound))),
        ];
    }

    public double MeanAim(IEnumerable<Evaluation> trials) => trials.Average(run => run[Aim]);

    public bool IsFeasible(double[] outputs) => Sqp.isFeasible(scales, outputs);

    /// <summary>Whether all trials keep one bound.</summary>
    public bool Keeps(Bound bound, double[] outputs) =>
        IsFeasible([0, .. Owners().Zip(outputs.Skip(1), (owner, margin) => owner == bound ? margin : 0)]);

    public override double[] Search(Lookup lookup, double[] start, bool refines)
    {
        if (!refines)
        {
            (start, scales) = Sqp.survey(lookup.Function, start, (2 * start.Length) + 1);
        }

        return scales.Length == 0
            ? start
            : Sqp.minimise(lookup.Function, lookup.Steps, scales, refines ? RefiningRadius : FirstRadius, start);
    }

    public override bool Differ(double[] full, double[] reduced) =>
        full.Where((value, k) => !(Math.Abs(value - reduced[k]) <= MostGap * scales[k])).Any();

    public override bool IsSettled(double[] full, double[] promised) =>
        (Rank(full), Rank(promised)) is var ((kind, merit), (other, better))
        && kind <= other
        && merit - better <= LeastGain * (kind == 0 ? 1 : InfeasibleGainFactor);

    public override (int, double) Rank(double[] outputs) => Sqp.rank(scales, outputs).ToValueTuple();

    private static bool IsByStep(Bound bound) => bound is { Column: Overpotential, Sign: 1 };

    /// <summary>For each margin among the outputs, the bound that it belongs to.</summary>
    private IEnumerable<Bound> Owners() =>
        Trials.SelectMany(_ => aims.Bounds.SelectMany(bound => Enumerable.Repeat(bound, IsByStep(bound) ? steps : 1)));
}
