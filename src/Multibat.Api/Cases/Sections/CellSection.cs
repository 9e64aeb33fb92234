namespace Multibat.Api.Cases;

/// <summary>Reads a case's [materials], [cell], [reactions] and grid into a problem around its electrodes.</summary>
internal static class CellSection
{
    /// <summary>The key in a reaction's table that holds its label. It can be no parameter's name.</summary>
    public const string MadeBy = "made-by";

    public const string StateOfChargeKey = "cell.initial_state_of_charge";

    /// <summary>
    /// The problem without its protocol, and the rule that chooses the grid sizes which the case does not state. The
    /// rule is null for the voxel scheme.
    /// </summary>
    public static (Problem Problem, GridRule? Rule) Read(Reader reader, ElectrodeSection[] electrodes)
    {
        var voxel = electrodes[0].StatedVoxelSize;
        var (model, effective) = MaterialsSection.Read(
            reader,
            ProblemModule.defaultValues(voxel.ToOption(), electrodes.Length > 1)
        );
        // The keys that the case leaves out, and whose values the core derives from others.
        var following = new List<string>();
        foreach (var (side, electrode) in electrodes.Index())
        {
            model = MaterialsSection.ReadBlend(reader, model, side, electrode.BlendNames);
            following.AddRange(
                electrode.BlendNames.Select(Parameters.blendConductivityKey).Where(key => !reader.Has(key))
            );
        }

        if (
            MaterialsSection.BinderFollows(
                reader,
                effective.Where((_, side) => electrodes.ElementAtOrDefault(side)?.MayHoldBinder == true)
            )
        )
        {
            following.Add(MaterialsSection.BinderKey);
        }

        model = ReadConditions(reader, ReadLayers(reader, model, voxel is not null, following));
        (model, var rule) = SchemeKeys.Read(reader, model, electrodes);
        (model, var charge) = ReadStoichiometries(reader, model, following);
        var problem = ProblemModule.ofValues(
            Array.ConvertAll(electrodes, electrode => electrode.Design),
            ReadReactions(reader, model),
            following,
            reader.Edition.WarnsOfVoxels
        );
        problem = charge is null ? problem : ProblemModule.withWorkingStateOfCharge(charge.Value, problem);
        problem = effective[0] is { } first ? ProblemModule.withEffectiveConductivity(first, problem) : problem;
        problem = effective[1] is { } second
            ? ProblemModule.withCounterEffectiveConductivity(second, problem)
            : problem;
        return (ProblemModule.withGridFromPhysics(rule == GridRule.Physics, problem), rule);
    }

    /// <summary>
    /// Reads the thicknesses of the separator, the foil and the collector. A default layer is at least one voxel thick,
    /// which for an image is known only once it is read.
    /// </summary>
    private static CellModel ReadLayers(Reader reader, CellModel model, bool knowsVoxel, List<string> following)
    {
        string[] keys = model.Cell.Counter is null
            ? [Parameters.SeparatorKey, Parameters.FoilKey, Parameters.CollectorKey]
            : [Parameters.SeparatorKey, Parameters.CollectorKey];
        foreach (var key in keys)
        {
            if (knowsVoxel || reader.Raw(key) is not null)
            {
                var thickness = reader.Number(key, Math.Round(Parameters.valueOf(model, key), 12));
                model = CellModelModule.withValue(key, thickness, model);
            }
            else
            {
                following.Add(key);
            }
        }

        return model;
    }

    /// <summary>The temperature, the bounds, the heat balance and the real cell.</summary>
    private static CellModel ReadConditions(Reader reader, CellModel model)
    {
        model = ParameterReader.Read(reader, model, Parameters.conditions.Concat(ThermalParameters.rows));
        if (reader.Gives("thermal") && !ThermalParameters.isOn(model))
        {
            reader.Note(Codes.lawOff, $"The cell is isothermal, as {ThermalParameters.CoolingKey} is not set.");
        }

        if (!model.Cell.SurfacePlating && reader.Gives("materials.lithium.reversibility"))
        {
            reader.Note(
                Codes.lawOff,
                "No lithium plates on the active material or dies there, as cell.surface_plating is not set."
            );
        }

        return Parameters.realCell.Aggregate(model, (known, parameter) =>
            reader.OptionalNumber(parameter.Key) is { } value
                ? CellModelModule.withValue(parameter.Key, value, known)
                : known
        );
    }

    /// <summary>The stoichiometries that the case states, and the state of charge if it gives that instead.</summary>
    private static (CellModel, double? Charge) ReadStoichiometries(
        Reader reader,
        CellModel model,
        List<string> following
    )
    {
        const string Own = Parameters.StoichiometryKey;
        const string Counter = Parameters.CounterStoichiometryKey;
        double? charge = reader.Prefers(Own, StateOfChargeKey) ? reader.Number(StateOfChargeKey, 1) : null;
        if (charge is null)
        {
            model = CellModelModule.withValue(Own, reader.Number(Own, model.Cell.InitialStoichiometry), model);
        }

        if (model.Cell.Counter is not null && reader.OptionalNumber(Counter) is { } stated)
        {
            return (CellModelModule.withValue(Counter, stated, model), charge);
        }

        following.Add(Counter);
        return (model, charge);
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
