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
        for (var run = 0; run < plan.Sweep.Count; run++)
        {
            settings.Report("Running", (double)run / plan.Sweep.Count);
            var (setup, id) = (plan.Setup(run), run);
            var options = setup.OptionsFor(settings.Threads, cancellation);
            structure =
                structure?.Key == setup.StructureKey
                    ? structure
                    : (setup.StructureKey, setup.Build(options, settings.Note));
            var cell = setup.CellOf(structure.Value.Electrodes);
            var emit = Interop.Handler<RunEvent>(reported =>
            {
                if (reported is RunEvent.Stepped stepped)
                {
                    send(StepResult.Of(id, stepped.Item));
                }
            });
            var outcome = setup.Located(() =>
                model is null
                    ? Workflow.listen(options, cell, setup.Protocol, Listener.Of(emit))
                    : Reduced
                        .run(
                            OptionsModule.team(options),
                            options,
                            model.Model.Trained,
                            cell,
                            setup.Protocol,
                            Listener.Of(emit)
                        )
                        .Reported
            );
            if (outcome.Stop == Stop.Failed)
            {
                throw new SolverException($"Run {run} failed {outcome.Reason}.");
            }

            foreach (
                var remark in (model?.OutOfRange(setup) ?? [])
                    .Concat(outcome.Warnings)
                    .Union(setup.WarnsOfGrid && setup.GridWarning(cell) is { } coarse ? [coarse] : [])
                    .Concat(outcome.Stop == Stop.Completed ? [] : ["stopped " + outcome.Reason])
            )
            {
                settings.Note($"Run {run}: {remark}");
            }
        }

        settings.Report("Running", 1);
    }
}
