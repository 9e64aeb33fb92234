namespace Multibat.Api.Cases;

/// <summary>A case's cell without its voxels: [materials], [cell] and [reactions].</summary>
internal sealed class CellSection
{
    /// <summary>The key in a reaction's table that holds its label. It can be no parameter's name.</summary>
    public const string MadeBy = "made-by";

    private readonly double?[] effectiveConductivities;
    private readonly bool binderFollows;
    private readonly List<(string Key, double Micrometres)> layers;

    /// <summary>The further materials that conduct as their side's first does.</summary>
    private readonly List<(int Side, string Key)> followers = [];

    private CellModel values;

    public CellSection(Reader reader, ElectrodeSource working, ElectrodeSource? counter)
    {
        var voxel = working.StatedVoxelSize;
        var sample = Sample(voxel is > 1e-10 and < 1e-2 ? voxel : 1e-9);
        var model = CellModelModule.around(
            sample,
            counter is null ? null : new(sample),
            CellModelModule.ofCell(CellModule.create(sample))
        );
        (model, effectiveConductivities) = MaterialsSection.Read(reader, model);
        ElectrodeSource[] sources = counter is null ? [working] : [working, counter];
        foreach (var (side, source) in sources.Index())
        {
            model = MaterialsSection.ReadBlend(reader, model, side, source.Blend.Names);
            followers.AddRange(
                source
                    .Blend.Names.Select(name => (side, Key: $"{ActiveParameters.tableOf(name)}.conductivity"))
                    .Where(own => !reader.Has(own.Key))
            );
        }

        binderFollows = MaterialsSection.BinderFollows(
            reader,
            effectiveConductivities.Where((_, side) => (side == 0 ? working : counter)?.MayHoldBinder == true)
        );

        // A default layer is at least one voxel thick, which for an image is known only once it is read.
        string[] keys = counter is null
            ? ["cell.separator_um", "cell.foil_um", "cell.collector_um"]
            : ["cell.separator_um", "cell.collector_um"];
        layers =
        [
            .. keys.Where(key => voxel > 0 || reader.Raw(key) is not null)
                .Select(key => (key, reader.Number(key, Math.Round(Parameters.valueOf(model, key), 12)))),
        ];
        model = ParameterReader.Read(reader, model, Parameters.conditions.Concat(ThermalParameters.rows));
        if (reader.Gives("thermal") && !ThermalParameters.isOn(model))
        {
            reader.Notes.Add($"The cell is isothermal, as {ThermalParameters.CoolingKey} is not set.");
        }

        if (!model.Cell.SurfacePlating && reader.Gives("materials.lithium.reversibility"))
        {
            reader.Notes.Add(
                "No lithium plates on the active material or dies there, as cell.surface_plating is not set."
            );
        }

        model = Parameters.realCell.Aggregate(model, (known, parameter) =>
            reader.OptionalNumber(parameter.Key) is { } value
                ? CellModelModule.withValue(parameter.Key, value, known)
                : known
        );
        (model, GridRule) = SchemeKeys.Read(reader, model, sources);
        values = ReadReactions(reader, ReadStoichiometries(reader, model));
    }

    /// <summary>The columns that the cell's reactions add to the time series.</summary>
    public string[] Columns => [.. Reactions.columns(values)];

    /// <summary>The binder's porosity and transport efficiency.</summary>
    public Tuple<double, double> Binder =>
        Tuple.Create(values.Cell.Materials.Binder.Porosity, values.Cell.Materials.Binder.TransportEfficiency);

    /// <summary>The side of its cut cells as the case gives or chooses it.</summary>
    public double CellSizeUm => Parameters.valueOf(values, Parameters.CellSizeKey);

    public bool HasCutCells => Resolution.isCut(values);

    /// <summary>Whether what the case leaves open of its grid is chosen from the physics.</summary>
    public bool GridFromPhysics => GridRule == SchemeKeys.Physics;

    /// <summary>What the open parts of its grid are chosen from; null where the voxels are the grid.</summary>
    public string? GridRule { get; }

    /// <summary>The keys of its grid that the case gives or has chosen.</summary>
    public IEnumerable<KeyValuePair<string, object>> GridKeys =>
        from key in SchemeKeys.Sizes
        where values.Sets(key) && Parameters.valueOf(values, key) > 0
        select KeyValuePair.Create<string, object>(key, Parameters.valueOf(values, key));

    /// <summary>The grid that these values need with some electrodes and a protocol.</summary>
    public GridSizes GridFor(Outline[] electrodes, double sideByGeometry, IEnumerable<ProtocolStep> protocol) =>
        DefaultGrid.choose(values, electrodes, sideByGeometry, protocol);

    /// <summary>Takes what the case leaves open from a grid, and writes that into the resolved case.</summary>
    public void Complete(Reader reader, GridSizes grid)
    {
        foreach (var (key, chosen) in GridSizesModule.keys(grid))
        {
            // A stated key moves to where a chosen one stands, so that resolving a resolved case changes nothing.
            if (reader.Resolved.Remove(key, out var stated))
            {
                reader.Keep(key, stated);
            }
            else
            {
                values = CellModelModule.withValue(key, reader.Keep(key, chosen), values);
            }
        }
    }

    /// <summary>One voxel that stands in for an electrode where only the cell's values matter.</summary>
    public static Electrode Sample(double voxelSize) =>
        ElectrodeModule.ofPhases(new Shape(1, 1, 1), voxelSize, [Phase.Active]);

    public CellModel Around(Electrodes electrodes)
    {
        var model = CellModelModule.around(
            electrodes.Working,
            electrodes.Counter is null ? null : new(electrodes.Counter),
            values
        );
        model = layers.Aggregate(model, (known, layer) =>
            CellModelModule.withValue(layer.Key, layer.Micrometres, known)
        );
        var binder = model.Cell.Materials.BinderConductivity;
        for (var side = 0; side < (electrodes.Counter is null ? 1 : 2); side++)
        {
            var solid =
                effectiveConductivities[side]
                / (
                    effectiveConductivities[side] is null
                        ? 1
                        : electrodes.SolidEfficiency(side, Resolution.cellSize(model).OrNull())
                );
            model = solid is null
                ? model
                : CellModelModule.withValue($"{MaterialsSection.Actives[side]}.conductivity", solid.Value, model);
            var key = side == 0 ? MaterialsSection.BinderKey : MaterialsSection.CounterBinderKey;
            if (binderFollows && electrodes[side].Fraction(Phase.Binder) > 0 && !model.Extras.ContainsKey(key))
            {
                model = CellModelModule.withValue(key, solid ?? binder, model);
            }
        }

        return followers.Aggregate(model, (known, own) =>
            CellModelModule.withProperty(own.Key, CellModule.sides(known.Cell)[own.Side].Material.Conductivity, known)
        );
    }

    private static CellModel ReadStoichiometries(Reader reader, CellModel model)
    {
        var materials = Array.ConvertAll(CellModule.sides(model.Cell), side => side.Material);
        var negative = CellModule.isNegative(materials[0], materials.Length > 1 ? new(materials[1]) : null);
        double At(int side, double charge) =>
            Math.Clamp(CellModule.stoichiometryAt(materials[side], negative == (side == 0), charge), 1e-3, 1 - 2e-3);
        const string Own = "cell.initial_stoichiometry",
            Charge = "cell.initial_state_of_charge",
            Counter = "cell.counter_initial_stoichiometry";
        double own,
            charge;
        if (reader.Prefers(Own, Charge))
        {
            charge = reader.Number(Charge, 1);
            Require.within(Charge, 0, 1, charge);
            own = At(0, charge);
        }
        else
        {
            own = reader.Number(Own, model.Cell.InitialStoichiometry);
            charge = (own - At(0, 0)) / (At(0, 1) - At(0, 0));
        }

        // By default the counter electrode is at the same state of charge, and follows when that changes.
        model = CellModelModule.withValue(Own, own, model);
        return materials.Length == 1
            ? model
            : CellModelModule.withValue(Counter, reader.OptionalNumber(Counter) ?? At(1, charge), model);
    }

    private static CellModel ReadReactions(Reader reader, CellModel model)
    {
        foreach (
            var entry in reader
                .Under("reactions")
                .Where(entry => entry.Key.EndsWith("." + MadeBy, StringComparison.Ordinal))
        )
        {
            var reaction = reader.Inputs.Attached<SideReaction>(entry.Key, reader.OptionalText(entry.Key)!);
            model = Parameters
                .ofReaction(reaction)
                .Aggregate(CellModelModule.withReaction(reaction, model), (known, parameter) =>
                    ParameterReader.Read(reader, known, parameter)
                );
        }

        return model;
    }
}
