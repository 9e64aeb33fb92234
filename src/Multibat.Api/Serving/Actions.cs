using System.Text.Json;
using Multibat.Api.Cases;
using Multibat.Api.Diagnostics;
using Multibat.Api.Storage;
using Multibat.Api.Studies;

namespace Multibat.Api.Serving;

/// <summary>What the Python package can ask for, and the reduced models that it keeps loaded.</summary>
internal sealed class Actions
{
    private readonly Dictionary<string, (Plan Plan, StoredStructure Structure, TrainedModel Model)> loaded = [];

    public Reply Do(Request request, Settings settings, CancellationToken cancellation)
    {
        static T Wait<T>(Task<T> work) => work.GetAwaiter().GetResult();
        switch (request.Verb)
        {
            case "run":
                var model = request.OptionalText("model") is { } path ? TrainedModel.Load(path) : null;
                var summary = Wait(Lab.RunAsync(request.Case, request.Text("out"), model, settings, cancellation));
                return new(
                    new
                    {
                        Summary = summary.ToString(),
                        summary.Done,
                        summary.Failed,
                    }
                );
            case "converge":
                var study = request.Case;
                var folder = request.Text("out");
                var seeds = (int?)request.Number("seeds") ?? Convergence.DefaultSeeds;
                var found = Wait(Lab.ConvergeAsync(study, folder, seeds, settings, cancellation));
                return new(new { Summary = found.ToString() });
            case "fit":
                var fit = Wait(Lab.FitAsync(request.Case, request.Text("out"), settings, cancellation));
                return new(
                    new
                    {
                        Summary = fit.ToString(),
                        Confounded = fit.Fit.Confounded.Select(pair => new[] { pair.Item1, pair.Item2 }),
                    }
                );
            case "optimize":
                var best = Wait(Lab.OptimizeAsync(request.Case, request.Text("out"), settings, cancellation));
                return new(
                    new
                    {
                        Summary = best.ToString(),
                        best.Values,
                        best.Aim,
                        best.IsFeasible,
                    }
                );
            case "reduce":
                AtomicFile.Check(request.Text("out"));
                Wait(Lab.ReduceAsync(request.Case, settings, cancellation)).Save(request.Text("out"));
                return new();
            case "generate":
                var electrode = Lab.Generate(request.Case, settings, cancellation);
                var phases = new Table
                {
                    ["phase"] = System.Runtime.InteropServices.MemoryMarshal.AsBytes(electrode.Phases.Span).ToArray(),
                };
                return new(Sides(electrode.Shape), new() { ["image"] = phases });
            case "analyze":
                return new(
                    JsonDocument
                        .Parse(Lab.Analyze(Image(request, settings), settings, cancellation).ToJson())
                        .RootElement
                );
            case "example":
                return new(Case.Example(request.Text("name")));
            case "load":
                return Load(request, settings, cancellation);
            case "answer":
                return Answer(request, settings, cancellation);
            case "unload":
                return new(loaded.Remove(request.Text("id")));
            case "fields":
                return Fields(Results.Open(request.Text("out")), (int?)request.Number("run"), request.Number("time"));
            case "table":
                var name = request.Text("name");
                var table =
                    StudyFolder.Parts.Contains(name) ? Results.Open(request.Text("out")).Joined(name, null)
                    : name == "cycles" ? CycleTable.Of(Results.Open(request.Text("out")))
                    : name == "diagnostics" ? DiagnosticRows.ToTable(Results.DiagnosticsIn(request.Text("out")))
                    : Table.Read(Path.Combine(request.Text("out"), name + ".parquet"));
                return new(Tables: new() { [name] = table });
            default:
                throw new InputException(
                    $"This tool does not know the request \"{request.Verb}\". Install the package anew."
                );
        }
    }

    private static int[] Sides(Shape shape) => [shape.Z, shape.Y, shape.X];

    private static Electrode Image(Request request, Settings settings)
    {
        var options = new ImageOptions
        {
            Pore = request.Text("pore"),
            Binder = request.OptionalText("binder"),
            VoxelSizeUm = request.Numbers("voxel_size_um"),
            ThroughAxis = request.Text("through_axis"),
        };
        return ElectrodeModule.withPeriodicSides(
            request.Flag("periodic"),
            Lab.ReadImage(request.Text("image"), options, settings)
        );
    }

    /// <summary>By default the last fields of the first run that has any.</summary>
    private static Reply Fields(Results results, int? run, double? time)
    {
        var catalog = results.CatalogTable;
        var id = run ?? catalog.Column<int>("run_id").FirstOrDefault();
        var snapshot = results.LoadSnapshot(
            id,
            time ?? catalog.Where("run_id", own => own == id).Column<double>("time_s").LastOrDefault()
        );
        return new(Sides(snapshot.Shape), new() { ["fields"] = Tables.Fields(snapshot) });
    }

    private Reply Load(Request request, Settings settings, CancellationToken cancellation)
    {
        var own = request.Case.Plan;
        var model = TrainedModel.Load(request.Text("model"));
        var plan = model.OnItsGrid(own);
        var structure = new StructureCache(1).Of(plan.First, settings.Threads, _ => { }, cancellation);
        var trained = model.Model.Trained;
        plan.First.Located(() =>
            TrainingDomainModule.check(
                trained.Domain,
                TrainingDomainModule.seen(trained.Plates, plan.First.CellOf(structure.Electrodes))
            )
        );
        loaded[request.Text("id")] = (plan, structure, model);
        return new(model.ToString());
    }

    /// <summary>One run of a loaded model, which touches no file.</summary>
    private Reply Answer(Request request, Settings settings, CancellationToken cancellation)
    {
        var (plan, structure, model) = loaded[request.Text("id")];
        var setup = plan.Setup(0, request.Set, "set");
        KnownKeys.RefuseUnused(setup.Reader);
        foreach (
            var (key, _) in request.Set.Where(pair =>
                Document.IsUnder(pair.Key, "parameters") && !setup.Reader.UsedParameters.Contains(pair.Key)
            )
        )
        {
            throw new InputException($"{key} is set, but nothing in the case refers to it. Check its name.");
        }

        if (setup.StructureKey != plan.First.StructureKey)
        {
            throw new InputException("set changes the electrode, and a reduced model belongs to one. Train another.");
        }

        var run = Runner.InMemory(setup, structure, model, settings.Threads, cancellation);
        var row = RunRows.Of(0, [run]);
        Array.ForEach(RunRows.Bookkeeping, name => row.Remove(name));
        return run.Result!.Stop == Stop.Failed
            ? throw new SolverException($"The reduced run failed {run.Reason}.")
            : new(
                Tables: new()
                {
                    ["runs"] = row,
                    ["timeseries"] = run.Record.Tables[0],
                    ["profiles"] = run.Record.Tables[1],
                    ["diagnostics"] = DiagnosticRows.ToTable([
                        .. run.Diagnostics.Select(own => new DiagnosticRow(0, own)),
                    ]),
                }
            );
    }
}
