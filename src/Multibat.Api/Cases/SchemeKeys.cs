using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Reads how a case is discretised.</summary>
internal static class SchemeKeys
{
    public static CellModel Read(Reader reader, CellModel model, IReadOnlyList<ElectrodeSource> electrodes)
    {
        var anyPorous = electrodes.Any(electrode => electrode.IsPorous);
        var cutByDefault = anyPorous || reader.Edition > 1 || reader.Gives(Parameters.CellSizeKey);
        var isCut = reader.Choice(Parameters.SchemeKey, cutByDefault ? 1 : 0, "voxel", "cut-cell") == 1;
        var given = reader.OptionalNumber(Parameters.CellSizeKey);
        Require.positive(Parameters.CellSizeKey, given ?? 1);
        if (!isCut && electrodes.FirstOrDefault(electrode => !electrode.IsPorous) is { } resolved && anyPorous)
        {
            reader.Notes.Add("Beside a porous electrode, the resolved one is solved on cut cells of its voxels' size.");
            given ??= resolved.CellSizes(reader.Inputs).Voxel * 1e6;
        }

        if (isCut || anyPorous)
        {
            var side = given ?? Chosen(reader, electrodes);
            return CellModelModule.withCutCells((side * 1e-6).ToOption(), model);
        }

        if (given is not null)
        {
            reader.Notes.Add(
                $"{Parameters.CellSizeKey} is left out, as the voxel scheme solves on the voxels themselves."
            );
        }

        return model;
    }

    /// <summary>In µm. Null if an electrode cannot be made, which its run then reports.</summary>
    private static double? Chosen(Reader reader, IReadOnlyList<ElectrodeSource> electrodes)
    {
        try
        {
            var sizes = ElectrodeSource.DecidingSizes(electrodes, reader.Inputs);
            var side = Math.Max(sizes.Min(own => own.Chosen), sizes.Max(own => own.Least));
            return reader.Keep(Parameters.CellSizeKey, Words.Rounded(side * 1e6, 6));
        }
        catch (InputException)
        {
            return null;
        }
    }
}
