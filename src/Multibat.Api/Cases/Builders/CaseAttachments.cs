using Multibat.Api.Cases;

namespace Multibat.Api;

// Puts values of the core's types into a case. A value that cannot be written as text, such as a function, is attached
// to the case, and a label stands for it in the text.
public sealed partial class Case
{
    /// <summary>
    /// The case on an electrode in memory. It replaces the case's plating too. A result folder keeps a copy.
    /// </summary>
    public Case WithElectrode(Electrode electrode) => WithVoxels("electrode", electrode);

    /// <summary>The same for the counter electrode, which makes it a full cell.</summary>
    public Case WithCounterElectrode(Electrode electrode) => WithVoxels("counter_electrode", electrode);

    /// <summary>The case on electrodes from a generator. Plating that the case has stays.</summary>
    public Case WithGenerator(Generator generator) =>
        ElectrodeSection
            .Keys(generator)
            .Aggregate(WithoutSource("electrode"), (known, pair) => known.With(pair.Key, pair.Value));

    /// <summary>The case with plated lithium on its electrode.</summary>
    public Case WithPlating(Plating plating) =>
        Without("electrode.plating").WithKeys("electrode", DesignKeys.OfPlating(plating));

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
        var table = $"reactions.{reaction.Name}";
        var label = $"<reaction {Digest(reaction)}>";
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
}
