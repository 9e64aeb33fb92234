namespace Multibat.Api.Cases;

/// <summary>
/// Reads whether an electrode is porous, and its values where the case or a BPX file states all of them.
/// </summary>
internal static class PorousKeys
{
    public static bool IsPorous(Reader reader, string table) =>
        reader.Choice($"{table}.model", 0, "resolved", "porous") == 1;

    /// <summary>Null if the structure must be drawn and measured.</summary>
    public static PorousValues? Stated(Reader reader, string table, Generator generator, BlendKeys blend)
    {
        var area = reader.OptionalNumber($"{table}.surface_area_per_um") * 1e6;
        if (
            reader.OptionalNumber($"{table}.transport_efficiency") is not { } efficiency
            || (area is null && !reader.Has($"{table}.particle_radius_um"))
        )
        {
            return null;
        }

        var solid = generator.SolidFraction;
        var porosity = reader.OptionalNumber($"{table}.porosity") ?? 1 - solid;
        if (porosity > Fabrication.mostFilled - solid && reader.IsFromFile($"{table}.porosity"))
        {
            porosity = 1 - solid;
            reader.Note(
                Codes.targetMissed,
                $"{table}.porosity is {Text.Words.Short(porosity)}, the nearest to the file's that its solid leaves."
            );
        }

        var thickness = reader.Prefers($"{table}.size.z", $"{table}.thickness_um")
            ? reader.Length($"{table}.thickness_um", 0)
            : generator.Size.Z * generator.VoxelSize;
        var solidEfficiency = reader.OptionalNumber($"{table}.solid_efficiency");
        return new(
            generator,
            thickness,
            porosity,
            efficiency,
            solidEfficiency.ToOption(),
            area.ToOption(),
            blend.Additives
        );
    }
}
