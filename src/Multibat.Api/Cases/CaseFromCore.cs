using Multibat.Api.Cases;
using Multibat.Api.Text;

namespace Multibat.Api;

// The road from the core's values into a case. What has no text is attached, and a label stands for it.
public sealed partial class Case
{
    /// <summary>A case with every value of a cell, and its electrodes. Add a protocol to run it.</summary>
    public static Case FromCell(Cell cell) => FromModel(CellModelModule.ofCell(cell));

    /// <summary>The same, with the model's further parameters and its side reactions.</summary>
    /// <exception cref="InputException">A value is wrong.</exception>
    public static Case FromModel(CellModel model)
    {
        CellModelModule.validate(model);
        if (CellModule.sides(model.Cell).DistinctBy(side => side.Electrode.Fineness).Count() == 1)
        {
            model = model.WithCell(Resolution.seenBy(model));
        }

        var start = Default.WithElectrode(model.Cell.Electrode);
        start = model.Cell.Counter is { } counter ? start.WithCounterElectrode(counter.Value.Electrode) : start;
        bool IsWritten(Parameter parameter) =>
            parameter.Applies.Invoke(model.Cell)
            && (
                (!parameter.Optional && parameter.Key != MaterialsSection.CounterBinderKey) || model.Sets(parameter.Key)
            )
            && (parameter.Key != Parameters.CellSizeKey || Parameters.valueOf(model, parameter.Key) > 0);
        var valued = Parameters
            .table.Where(IsWritten)
            .Aggregate(start, (known, parameter) => parameter.Get.Invoke(model) switch
                {
                    Setting.Number number => known.With(
                        parameter.Key,
                        parameter.Unit == "µm" ? Math.Round(number.Item, 12) : number.Item
                    ),
                    Setting.Curve curve => known.WithProperty(parameter.Key, curve.Item),
                    Setting.Flag flag => known.With(parameter.Key, flag.Item),
                    var choice => known.With(parameter.Key, choice.Text),
                });
        valued = DefaultGrid.isOpen(model) ? valued.WithGridFromPhysics(true) : valued;
        return model.SideReactions.Aggregate(valued, (known, reaction) => known.WithReaction(reaction));
    }

    /// <summary>
    /// The case on an electrode in memory. It replaces the case's plating too. A result folder keeps a copy.
    /// </summary>
    public Case WithElectrode(Electrode electrode) => WithVoxels("electrode", electrode);

    /// <summary>The same for the counter electrode, which makes it a full cell.</summary>
    public Case WithCounterElectrode(Electrode electrode) => WithVoxels("counter_electrode", electrode);

    /// <summary>The case on electrodes from a generator. Plating that the case has stays.</summary>
    public Case WithGenerator(Generator generator) =>
        ElectrodeSource
            .Keys(generator)
            .Aggregate(WithoutSource("electrode"), (known, pair) => known.With(pair.Key, pair.Value));

    /// <summary>The case with plated lithium on its electrode.</summary>
    public Case WithPlating(Plating plating) =>
        Without("electrode.plating")
            .With("electrode.plating.intensity_per_um2", Words.Rounded(plating.Intensity * 1e-12, 15))
            .With("electrode.plating.radius_um", Words.Micrometres(plating.Radius))
            .With("electrode.plating.seed", plating.Seed);

    /// <summary>The case with a material's property, such as "materials.active.ocv", changed.</summary>
    public Case WithProperty(string key, Property property) =>
        (property.Definition.IsFunction ? Attaching(property.ToString(), property) : this).With(
            key,
            ParameterReader.Written(property)
        );

    /// <summary>The same, to a function of x. It must be pure and smooth, as many threads call it.</summary>
    public Case WithFunction(string key, Func<double, double> function) =>
        WithProperty(key, PropertyModule.ofFunction(Interop.Function(function)));

    /// <summary>
    /// The case with a side reaction, or with another one of that name. Its parameters have the keys
    /// reactions.NAME.PARAMETER.
    /// </summary>
    public Case WithReaction(SideReaction reaction)
    {
        var (table, label) = ($"reactions.{reaction.Name}", $"<reaction {Digest(reaction)}>");
        return new Case(document.Without(table), folder, attachments.SetItem(label, reaction)).With(
            $"{table}.{CellSection.MadeBy}",
            label
        );
    }

    /// <summary>The case with a protocol of the core's steps.</summary>
    public Case WithSteps(params IEnumerable<ProtocolStep> steps)
    {
        var all = steps.ToList();
        var texts = all.Distinct().ToDictionary(step => step, ProtocolText.write);
        var attached = texts
            .Where(pair => pair.Value.StartsWith('<'))
            .Aggregate(this, (known, pair) => known.Attaching(pair.Value, pair.Key));
        var repeats = Rounds.find([.. all]).ToDictionary(own => (own.First, own.Depth));
        IEnumerable<object> Written(int first, int after, int depth)
        {
            var step = first;
            while (step < after)
            {
                var placed = repeats.GetValueOrDefault((step, depth));
                if (placed is null || placed.After - step != placed.Repeat.Steps * placed.Repeat.Rounds)
                {
                    yield return texts[all[step++]];
                    continue;
                }

                var block = new Dictionary<string, object>
                {
                    ["repeat"] = placed.Repeat.Rounds,
                    ["steps"] = Written(step, step + placed.Repeat.Steps, depth + 1).ToArray(),
                };
                if (!placed.Repeat.Cutoffs.IsEmpty)
                {
                    block["until"] = ProtocolText.writeCutoffs(placed.Repeat.Cutoffs);
                }

                yield return block;
                step = placed.After;
            }
        }

        return attached.With("protocol.steps", Written(0, all.Count, 0).ToList());
    }

    private static string Digest(SideReaction reaction)
    {
        try
        {
            return reaction.Digest;
        }
        catch (Exception error) when (error is not InputException)
        {
            throw new InputException(
                $"The reaction {reaction.Name} raised an error at a trial site: "
                    + $"{error.Message} Let its functions return a number for any site."
            );
        }
    }

    private Case Attaching(string label, object value) => new(document, folder, attachments.SetItem(label, value));

    private Case Without(string key) => new(document.Without(key).Without("sweep." + key), folder, attachments);

    /// <summary>The case without the keys of an electrode's generator or image.</summary>
    private Case WithoutSource(string table) =>
        document
            .Under(table)
            .Concat(document.Under("sweep." + table))
            .Select(entry => entry.Key)
            .Where(key => !key.Contains($"{table}.plating", StringComparison.OrdinalIgnoreCase))
            .Aggregate(this, (known, key) => known.Without(key));

    /// <summary>The case with the keys that give an electrode its unresolved binder.</summary>
    private Case WithFiller(string table, Electrode electrode) =>
        electrode.Filler.Equals(Filler.None)
            ? this
            : With($"{table}.porosity", electrode.Fraction(Phase.Pore) * electrode.Filler.Open)
                .With(
                    $"{table}.transport_efficiency",
                    Workflow.transportEfficiency(
                        OptionsModule.defaults,
                        electrode.Holding(electrode.Shape, electrode.Voxels, Makeup.Plain)
                    )
                );

    private Case WithVoxels(string table, Electrode electrode) =>
        electrode.IsPorous || electrode.Makeup.Names.Length > 0
            ? throw new InputException(
                $"A case takes voxels of one material from memory. "
                    + $"Give it the structure, and set {table}.model or {table}.blend."
            )
            : Without(table)
                .WithFiller(table, electrode)
                .With($"{table}.periodic", electrode.Periodic)
                .Attaching(Inputs.FileOf(electrode), electrode)
                .With($"{table}.image", Inputs.FileOf(electrode))
                .With($"{table}.voxel_size_um", Words.Micrometres(electrode.VoxelSize))
                .With(
                    $"{table}.labels",
                    new Dictionary<string, int>
                    {
                        ["pore"] = 0,
                        ["active"] = 1,
                        ["plated"] = 2,
                        ["binder"] = 3,
                    }
                );
}
