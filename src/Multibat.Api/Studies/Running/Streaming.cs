using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>Runs a case without a folder, one run after the other.</summary>
internal static class Streaming
{
    public static void Run(
        Plan plan,
        TrainedModel? model,
        Settings settings,
        Action<StepResult> send,
        CancellationToken cancellation
    )
    {
        plan = model?.OnItsGrid(plan) ?? plan;
        (string Key, Electrodes Electrodes)? structure = null;
        var once = settings.TellingEachOnce();
        for (var run = 0; run < plan.Sweep.Count; run++)
        {
            settings.Report("Running", (double)run / plan.Sweep.Count);
            var setup = plan.Setup(run);
            var id = run;
            var options = setup.OptionsFor(settings.Threads, cancellation);
            setup.Reader.Notes.ForEach(once.Tell);
            if (structure?.Key != setup.StructureKey)
            {
                structure = (setup.StructureKey, setup.Build(options, once.Tell));
            }

            var listener = Interop.Listener(
                row: (step, _) => send(StepResult.Of(id, step)),
                progress: share => settings.Report("Running", (id + share) / plan.Sweep.Count)
            );
            var assembled = setup.Assemble(structure.Value.Electrodes);
            var result = setup.Located(() =>
                Execution.execute(options, TrainedModel.SolverOf(model), assembled, listener)
            );
            if (result.Stop == Stop.Failed)
            {
                throw new SolverException($"Run {run} failed {result.Reason}.");
            }

            foreach (var diagnostic in result.Diagnostics)
            {
                once.Tell(OfRun(id, diagnostic));
            }
        }

        settings.Report("Running", 1);
    }

    /// <summary>Names the run, except in a note on its electrodes or its cell, which other runs may share.</summary>
    private static Diagnostic OfRun(int run, Diagnostic diagnostic) =>
        diagnostic is { Level: DiagnosticLevel.Note, Time: null }
            ? diagnostic
            : diagnostic.WithText(
                $"Run {run}: {(diagnostic.Kind.Consequence.IsStop ? "stopped " : "")}{diagnostic.Text}"
            );
}
