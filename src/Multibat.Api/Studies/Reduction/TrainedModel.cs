using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;
using Multibat.Api.Cases;
using Multibat.Api.Storage;
using Multibat.Api.Text;

namespace Multibat.Api;

/// <summary>One run of a reduced model's training.</summary>
/// <param name="Values">The value of each ranged key.</param>
/// <param name="ConcentrationError">
/// The largest estimate in c over the ranges after this run, where greedy training took one.
/// </param>
/// <param name="PotentialError">The same in φ.</param>
public sealed record TrainingStep(
    IReadOnlyDictionary<string, double> Values,
    double? ConcentrationError,
    double? PotentialError
);

/// <summary>A trained reduced model. It is immutable, and many threads may run it at once.</summary>
public sealed class TrainedModel
{
    /// <summary>An error estimate above this is shown as divergence, and not as a number.</summary>
    private const double DivergedEstimate = 1e100;

    internal TrainedModel(ReducedModel model) => Model = model;

    /// <summary>The number of modes, over all fields.</summary>
    public int Modes => Model.Modes;

    /// <summary>The number of faces that it evaluates.</summary>
    public int SampledFaces => Model.SampledFaces;

    /// <summary>Its training runs, in order.</summary>
    public IReadOnlyList<TrainingStep> History =>
        [
            .. Model.History.Select(run => new TrainingStep(
                Model.Reduction.Ranges.Zip(run.Values).ToDictionary(pair => pair.First.Name, pair => pair.Second),
                run.Remaining?.Value.Concentration,
                run.Remaining?.Value.Potential
            )),
        ];

    internal ReducedModel Model { get; }

    /// <summary>Reads a model that <see cref="Save"/> or <c>multibat reduce</c> wrote.</summary>
    /// <exception cref="InputException">The file is no whole model, or of a newer format.</exception>
    public static TrainedModel Load(string path) => new(ArchiveFile.Read(path, "reduced model", ModelArchive.load));

    /// <summary>A model that the core trained, to be saved or run on a case.</summary>
    public static TrainedModel FromCore(ReducedModel model) => new(model);

    /// <summary>The model, for the core's functions.</summary>
    public ReducedModel ToCore() => Model;

    /// <summary>Writes the model as one file.</summary>
    public void Save(string path) => ArchiveFile.Write(path, ModelArchive.save(Model));

    /// <summary>The model's size and history, in a few lines.</summary>
    public override string ToString() =>
        string.Join(
            '\n',
            History
                .Select(
                    (run, k) =>
                        $"  run {k + 1}: "
                        + $"{string.Join(", ", run.Values.Select(pair => $"{pair.Key} = {Words.Short(pair.Value)}"))}"
                        + (
                            run.ConcentrationError is { } c
                                ? c > DivergedEstimate
                                    ? "; then still diverging"
                                    : FormattableString.Invariant(
                                        $"; then estimates up to {c:0.0e0} in c and {run.PotentialError:0.0e0} in φ"
                                    )
                                : ""
                        )
                )
                .Prepend(
                    $"Reduced model: {Modes} modes and {SampledFaces} sampled faces, "
                        + $"from {Model.History.Length} training runs"
                )
        );

    /// <summary>A digest that tells this model from others. A folder's ledger stores it.</summary>
    internal string Identity()
    {
        var spreads = Model
            .Trained.Primary.Blocks.SelectMany(block => block.Spread)
            .SelectMany(row => row)
            .SelectMany(BitConverter.GetBytes);
        return Convert.ToHexStringLower(System.Security.Cryptography.SHA256.HashData([.. spreads]), 0, 8);
    }

    /// <summary>
    /// The case on the grid that the model was trained on, if it would otherwise choose one from the physics.
    /// </summary>
    internal Plan OnItsGrid(Plan plan) =>
        plan.FirstWithGridFromPhysics is { } first
            ? plan.With(
                TrainingDomainModule
                    .grid(Model.Trained.Domain)
                    .Select(own => new Entry(own.Item1, own.Item2, "the reduced model", 0))
                    .Append(Studies.KeptGrid.FromGeometry)
                    .Where(entry => !first.Reader.Gives(entry.Key))
            )
            : plan;

    /// <summary>Trains on the ranges of a case, with the other swept keys as in one of its runs.</summary>
    internal static TrainedModel Train(
        Plan plan,
        int run,
        Electrodes electrodes,
        Settings settings,
        CancellationToken cancellation,
        Training.Checkpoints? checkpoints = null
    )
    {
        void Tell(Training.Progress progress) =>
            settings.Report(
                progress is Training.Progress.Running running
                    ? $"Training run {running.run + 1}"
                    : "Building the reduced model",
                progress is Training.Progress.Running { share: var share } ? share : 0
            );
        var own = plan.Setup(run);
        var options = own.OptionsFor(settings.Threads, cancellation);
        return new(
            own.Located(() =>
                Training.train(
                    options,
                    own.Reduction!,
                    OptionModule.OfObj(own.Goal!),
                    Setups(plan, run, electrodes),
                    Interop.Handler<Training.Progress>(Tell),
                    checkpoints ?? Training.unsaved(options)
                )
            )
        );
    }

    /// <summary>Refuses ranges that cannot be trained on, without solving anything.</summary>
    internal static void Check(Plan plan, Electrodes electrodes) =>
        plan.First.Located(() =>
            Training.check(
                plan.First.OptionsFor(1, CancellationToken.None),
                plan.First.Reduction!,
                OptionModule.OfObj(plan.First.Goal!),
                Setups(plan, 0, electrodes)
            )
        );

    /// <summary>What solves a run: a reduced model if there is one, and else the full model from the start.</summary>
    internal static Solver SolverOf(TrainedModel? model) =>
        model is null ? Solver.NewFull(null, null) : Solver.NewReduced(model.Model.Trained);

    private static FSharpFunc<FSharpList<double>, Tuple<CellModel, FSharpList<ProtocolStep>>> Setups(
        Plan plan,
        int run,
        Electrodes electrodes
    )
    {
        var own = plan.Setup(run);
        return Interop.Function(
            (FSharpList<double> values) =>
                plan.Training(run, own.Reduction!.Ranges, values) is var setup && setup.StructureKey == own.StructureKey
                    ? Tuple.Create(setup.CellOf(electrodes), setup.Protocol.ToFSharp())
                    : throw Reader.Error(
                        "reduction.ranges",
                        "changes the electrode. A reduced model belongs to one structure: "
                            + "sweep over this instead, and each gets its own model."
                    )
        );
    }
}
