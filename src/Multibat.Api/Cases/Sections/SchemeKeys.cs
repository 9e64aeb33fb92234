namespace Multibat.Api.Cases;

/// <summary>How the grid sizes that a case does not state are chosen.</summary>
internal enum GridRule
{
    /// <summary>The particles' radius alone sets the cells, and the shells and intervals follow those.</summary>
    Geometry,

    /// <summary>The materials and the protocol count too.</summary>
    Physics,
}

/// <summary>Reads how a case is discretised.</summary>
internal static class SchemeKeys
{
    /// <summary>The key of the <see cref="GridRule"/>, with its two values.</summary>
    public const string GridFromKey = "solver.grid_from";

    public const string Geometry = "geometry";

    public const string Physics = "physics";

    /// <summary>The keys that state a grid.</summary>
    public static readonly string[] Sizes = [.. GridSizesModule.names];

    /// <summary>
    /// The model with what the case states, and the rule for the rest. There is no rule where the voxels are the grid.
    /// </summary>
    public static (CellModel Model, GridRule? Rule) Read(
        Reader reader,
        CellModel model,
        IReadOnlyList<ElectrodeSection> electrodes
    )
    {
        var anyPorous = electrodes.Any(electrode => electrode.Design.IsPorous);
        var cutByDefault = anyPorous || reader.Edition.UsesCutCells || Sizes.Append(GridFromKey).Any(reader.Gives);
        var isCut = reader.Choice(Parameters.SchemeKey, cutByDefault ? 1 : 0, "voxel", "cut-cell") == 1;
        var given = reader.OptionalNumber(Parameters.CellSizeKey);
        Require.positive(Parameters.CellSizeKey, given ?? 1);
        if (!isCut && anyPorous && electrodes.Any(electrode => !electrode.Design.IsPorous))
        {
            reader.Note(
                Codes.schemeChanged,
                "Beside a porous electrode, the resolved one is solved on cut cells of its voxels' size."
            );
            given ??= DesignSizes.deciding([.. electrodes.Select(own => own.Design)])[0].Voxel * 1e6;
        }

        var hasCells = isCut || anyPorous;
        var hasRule = isCut || electrodes.All(electrode => electrode.Design.IsPorous);
        var physicsByDefault = hasRule && reader.Edition.ChoosesGridFromPhysics && given is null;
        var fromPhysics =
            (reader.Has(GridFromKey) || physicsByDefault)
            && reader.Choice(GridFromKey, physicsByDefault ? 1 : 0, Geometry, Physics) == 1
            && hasRule;
        var rule = fromPhysics ? GridRule.Physics : GridRule.Geometry;
        var refined = ReadRefinements(reader, model);
        if (hasCells)
        {
            var side = given ?? (fromPhysics ? null : FromGeometry(reader, electrodes));
            return (CellModelModule.withCutCells((side * 1e-6).ToOption(), refined), hasRule ? rule : null);
        }

        foreach (var key in Sizes.Where(reader.Gives))
        {
            reader.Note(Codes.keyUnused, $"{key} is left out, as the voxel scheme solves on the voxels themselves.");
        }

        return (model, null);
    }

    /// <summary>Takes what the case leaves open from a grid, and writes that into the resolved case.</summary>
    public static Problem Complete(Reader reader, Problem problem, GridSizes grid)
    {
        var open = GridSizesModule.keys(grid).Where(own => !reader.Resolved.ContainsKey(own.Item1)).ToFSharp();
        foreach (var (key, chosen) in GridSizesModule.keys(grid))
        {
            // A stated key moves to where a chosen one stands, so that resolving a resolved case changes nothing.
            reader.Keep(key, reader.Resolved.Remove(key, out var stated) ? stated : chosen);
        }

        return GridChoice.complete(open, problem);
    }

    /// <summary>The model with the shells and the intervals that the case states.</summary>
    private static CellModel ReadRefinements(Reader reader, CellModel model)
    {
        foreach (var key in Sizes.Except([Parameters.CellSizeKey]))
        {
            if (reader.OptionalNumber(key) is { } value)
            {
                model = CellModelModule.withValue(key, value, model);
            }
        }

        return model;
    }

    /// <summary>
    /// The size of the cut cells that the geometry suggests, in µm. Null if an electrode cannot be made, which its run
    /// then reports.
    /// </summary>
    private static double? FromGeometry(Reader reader, IReadOnlyList<ElectrodeSection> electrodes)
    {
        try
        {
            return reader.Keep(
                Parameters.CellSizeKey,
                GridChoice.cellsFromGeometry([.. electrodes.Select(own => own.Design)])
            );
        }
        catch (InputException)
        {
            return null;
        }
    }
}
