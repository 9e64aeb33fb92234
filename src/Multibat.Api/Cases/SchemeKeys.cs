using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Reads how a case is discretised.</summary>
internal static class SchemeKeys
{
    /// <summary>What the parts of a grid that a case leaves open are chosen from.</summary>
    public const string GridFromKey = "solver.grid_from";

    /// <summary>The particles' radius alone sets the cells, and the shells and intervals follow those.</summary>
    public const string Geometry = "geometry";

    /// <summary>The materials and the protocol count too.</summary>
    public const string Physics = "physics";

    /// <summary>The keys that state a grid.</summary>
    public static readonly string[] Sizes = [.. GridSizesModule.names];

    /// <summary>
    /// The model with what the case states, and the rule for the rest. There is no rule where the voxels are the grid.
    /// </summary>
    public static (CellModel Model, string? Rule) Read(
        Reader reader,
        CellModel model,
        IReadOnlyList<ElectrodeSource> electrodes
    )
    {
        var anyPorous = electrodes.Any(electrode => electrode.IsPorous);
        var cutByDefault = anyPorous || reader.Edition > 1 || Sizes.Append(GridFromKey).Any(reader.Gives);
        var isCut = reader.Choice(Parameters.SchemeKey, cutByDefault ? 1 : 0, "voxel", "cut-cell") == 1;
        var given = reader.OptionalNumber(Parameters.CellSizeKey);
        Require.positive(Parameters.CellSizeKey, given ?? 1);
        if (!isCut && electrodes.FirstOrDefault(electrode => !electrode.IsPorous) is { } resolved && anyPorous)
        {
            reader.Notes.Add("Beside a porous electrode, the resolved one is solved on cut cells of its voxels' size.");
            given ??= resolved.CellSizes(reader.Inputs).Voxel * 1e6;
        }

        var (hasCells, hasRule) = (isCut || anyPorous, isCut || electrodes.All(electrode => electrode.IsPorous));
        var physicsByDefault = hasRule && reader.Edition > 1 && given is null;
        var fromPhysics =
            (reader.Has(GridFromKey) || physicsByDefault)
            && reader.Choice(GridFromKey, physicsByDefault ? 1 : 0, Geometry, Physics) == 1
            && hasRule;
        var rule = fromPhysics ? Physics : Geometry;
        var refined = ReadRefinements(reader, model);
        if (hasCells)
        {
            var side = given ?? (fromPhysics ? null : FromGeometry(reader, electrodes));
            return (CellModelModule.withCutCells((side * 1e-6).ToOption(), refined), hasRule ? rule : null);
        }

        reader.Notes.AddRange(
            Sizes
                .Where(reader.Gives)
                .Select(key => $"{key} is left out, as the voxel scheme solves on the voxels themselves.")
        );
        return (model, null);
    }

    /// <summary>The side of the cells that the geometry alone asks for, in metres.</summary>
    public static double SideByGeometry(IReadOnlyList<ElectrodeSource> electrodes, Inputs inputs)
    {
        var sizes = ElectrodeSource.DecidingSizes(electrodes, inputs);
        return Math.Max(sizes.Min(own => own.Chosen), sizes.Max(own => own.Least));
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

    /// <summary>In µm. Null if an electrode cannot be made, which its run then reports.</summary>
    private static double? FromGeometry(Reader reader, IReadOnlyList<ElectrodeSource> electrodes)
    {
        try
        {
            var side = SideByGeometry(electrodes, reader.Inputs);
            return reader.Keep(Parameters.CellSizeKey, Words.Rounded(side * 1e6, 6));
        }
        catch (InputException)
        {
            return null;
        }
    }
}
