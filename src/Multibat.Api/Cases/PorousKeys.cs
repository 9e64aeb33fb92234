namespace Multibat.Api.Cases;

/// <summary>
/// Reads whether an electrode is porous, and its layer where the case or a BPX file states all of it.
/// </summary>
internal static class PorousKeys
{
    public static bool IsPorous(Reader reader, string table) =>
        reader.Choice($"{table}.model", 0, "resolved", "porous") == 1;

    /// <summary>Null if the structure must be drawn and measured.</summary>
    public static PorousLayer? Stated(Reader reader, string table, Generator generator, BlendKeys blend)
    {
        var (area, radiusKey) = (
            reader.OptionalNumber($"{table}.surface_area_per_um") * 1e6,
            $"{table}.particle_radius_um"
        );
        if (
            reader.OptionalNumber($"{table}.transport_efficiency") is not { } efficiency
            || (area is null && !reader.Has(radiusKey))
        )
        {
            return null;
        }

        var solid = generator.SolidFraction;
        var porosity = reader.OptionalNumber($"{table}.porosity") ?? 1 - solid;
        if (porosity > 1.005 - solid && reader.IsFromFile($"{table}.porosity"))
        {
            porosity = 1 - solid;
            reader.Notes.Add(
                $"{table}.porosity is {Text.Words.Short(porosity)}, the nearest to the file's that its solid leaves."
            );
        }

        var thickness = reader.Prefers($"{table}.size.z", $"{table}.thickness_um")
            ? reader.Length($"{table}.thickness_um", 0)
            : generator.Size.Z * generator.VoxelSize;
        Require.between($"{table}.solid_fraction", 0, 1, solid);
        Require.within($"{table}.porosity", 1e-4, 1.005 - solid, porosity);
        Require.within($"{table}.thickness_um", 1e-2, 1e5, thickness * 1e6);
        Require.within($"{table}.surface_area_per_um", 1e-6, 1e4, area * 1e-6 ?? 1);
        Require.within(radiusKey, 1e-4, 1e4, generator.ParticleRadius * 1e6);
        var first = solid * blend.FirstShare;
        return new(
            thickness,
            porosity,
            efficiency,
            Math.Pow(1 - porosity, 1.5),
            [
                new(
                    first,
                    area is { } all
                        ? 3 * first / Blending.firstArea(blend.Additives, solid, all)
                        : generator.ParticleRadius
                ),
                .. blend.Additives.Select(own => new Population(solid * own.Share, own.Radius)),
            ]
        );
    }
}
