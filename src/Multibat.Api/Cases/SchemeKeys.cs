using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>Reads how a case is discretised.</summary>
internal static class SchemeKeys
{
    public static CellModel Read(Reader reader, CellModel model, IReadOnlyList<ElectrodeSource> electrodes)
    {
        var cutByDefault = reader.Edition > 1 || reader.Gives(Parameters.CellSizeKey);
        var isCut = reader.Choice(Parameters.SchemeKey, cutByDefault ? 1 : 0, "voxel", "cut-cell") == 1;
        var given = reader.OptionalNumber(Parameters.CellSizeKey);
        Require.positive(Parameters.CellSizeKey, given ?? 1);
        if (isCut)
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
            var sizes = electrodes.Select(electrode => electrode.CellSizes(reader.Inputs)).ToList();
            var side = Math.Max(sizes.Min(own => own.Chosen), sizes.Max(own => own.Least));
            return reader.Keep(Parameters.CellSizeKey, Words.Rounded(side * 1e6, 6));
        }
        catch (InputException)
        {
            return null;
        }
    }
}
