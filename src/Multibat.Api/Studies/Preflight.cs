using Multibat.Api.Cases;

namespace Multibat.Api.Studies;

/// <summary>
/// The check of a case before its folder is touched. It holds what the check made for the first run: the structure, its
/// layout, and their notes.
/// </summary>
internal sealed record Preflight(StoredStructure Structure, Layout Layout, IReadOnlyList<Diagnostic> Notes)
{
    /// <summary>
    /// Refuses what is wrong with the case as a whole. If the first structure cannot be made or laid out, that refuses
    /// the case only where all runs share it or a stored model is given. Otherwise the result is null, and the runs on
    /// that structure report the fault.
    /// </summary>
    public static Preflight? Run(
        Plan plan,
        TrainedModel? given,
        bool oneStructure,
        Settings settings,
        CancellationToken cancellation
    )
    {
        var first = plan.First;
        var options = first.OptionsFor(settings.Threads, cancellation);
        Electrodes electrodes;
        Layout layout;
        StoredStructure measured;
        List<Diagnostic> notes;
        try
        {
            settings.Report("Making the electrode", 0);
            first.RequireRoom();
            electrodes = first.Build(options, settings.Tell);
            var assembled = first.Assemble(electrodes);
            (layout, measured) = LayOut(first, electrodes, assembled.Cell, options);
            notes = [.. Execution.notes(assembled, new(layout))];
            foreach (var note in notes.Except(electrodes.Notes))
            {
                settings.Tell(note);
            }
        }
        catch (InputException) when (!oneStructure && given is null)
        {
            return null;
        }

        foreach (
            var setup in plan
                .Sweep.Probes()
                .Select(plan.Setup)
                .Where(setup => given is not null || setup.StructureKey == first.StructureKey)
        )
        {
            var cell = setup.CellOf(
                setup.StructureKey == first.StructureKey ? electrodes : setup.Build(options, _ => { })
            );
            setup.Reader.Located(() =>
            {
                // Planning a run refuses a protocol that does not suit the cell.
                Full.plan(setup.OptionsFor(1, cancellation), cell, setup.Protocol);
                if (given?.Model.Trained is { } trained)
                {
                    TrainingDomainModule.check(trained.Domain, TrainingDomainModule.seen(trained.Plates, cell));
                }
            });
        }

        if (given is null && first.Reduction is not null && Batches.PolicyOf(plan)?.Declines != true)
        {
            TrainedModel.Check(plan, electrodes);
        }

        return new(measured, layout, notes);
    }

    /// <summary>
    /// Refuses a folder whose structure of the first run, if it has one, is not what the case gives now.
    /// </summary>
    public void RequireSame(string path)
    {
        static string Voxels(Electrodes electrodes) =>
            string.Join(' ', electrodes.Sides.Select(side => $"{side.Shape} {side.Checksum} {side.MaterialsChecksum}"));
        if (File.Exists(path) && Voxels(StoredStructure.Load(path).Electrodes) != Voxels(Structure.Electrodes))
        {
            throw new InputException(
                $"{path} is not the electrode that this case gives, so that folder's results are of another one. "
                    + "An earlier release may have misread the image. Choose another folder."
            );
        }
    }

    /// <summary>Laying out keeps one thread busy, so the others measure the structure meanwhile.</summary>
    private static (Layout, StoredStructure) LayOut(Setup setup, Electrodes electrodes, CellModel cell, Options options)
    {
        using var refused = CancellationTokenSource.CreateLinkedTokenSource(options.Cancellation);
        var measuring = setup.OptionsFor(options.Threads, refused.Token);
        StoredStructure Measure() => StoredStructure.Measure(electrodes, setup, measuring);
        var early = options.Threads > 1 ? Task.Run(Measure) : null;
        try
        {
            return (setup.Located(() => Full.layOut(options, cell)), early?.GetAwaiter().GetResult() ?? Measure());
        }
        finally
        {
            refused.Cancel();
        }
    }
}
