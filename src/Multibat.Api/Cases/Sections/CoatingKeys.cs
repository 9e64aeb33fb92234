namespace Multibat.Api.Cases;

/// <summary>
/// Reads the keys of an electrode that go beyond the paper's generator: its sides, its ends and its targets.
/// </summary>
internal static class CoatingKeys
{
    public static PoreTargets Pores(Reader reader, string table) =>
        new(Target(reader, $"{table}.porosity", 1), Target(reader, $"{table}.transport_efficiency", 1));

    /// <summary>
    /// The recipe of a coating; null if the case asks for nothing beyond the paper's generator. A value that the
    /// generator chooses to meet a target is left out of the resolved case, where it would be taken as given.
    /// </summary>
    public static Recipe? Read(Reader reader, string table, Generator generator, bool periodic, PoreTargets pores)
    {
        var whole = reader.Flag($"{table}.whole_particles", periodic || reader.Edition.GeneratesCoatings);
        var area = Target(reader, $"{table}.surface_area_per_um", 1e6);
        var necks = reader.OptionalNumber($"{table}.narrow_necks");
        var hasTransportTarget = pores.TransportEfficiency is not null;
        var oversampling = reader.OptionalInteger($"{table}.oversampling");
        bool Keeps(string name, bool isChosen)
        {
            var key = $"{table}.{name}";
            return !isChosen
                || reader.Gives(key)
                || (name == "anisotropy" && reader.IsFromFile(key))
                || !reader.Resolved.Remove(key);
        }

        var keepsRadius = Keeps("particle_radius_um", area is not null);
        var keepsAnisotropy = Keeps("anisotropy", hasTransportTarget || (area is not null && keepsRadius));
        return
            periodic
            || whole
            || hasTransportTarget
            || area is not null
            || necks > 0
            || necks < 0
            || oversampling is not null
            ? new Recipe(
                generator,
                new Arrangement(periodic, whole, necks ?? 0),
                area,
                pores,
                keepsRadius,
                keepsAnisotropy,
                necks is not null,
                oversampling.ToOption()
            )
            : null;
    }

    private static Microsoft.FSharp.Core.FSharpOption<Target>? Target(Reader reader, string key, double unit) =>
        reader.OptionalNumber(key) is { } value ? new(new Target(value * unit, !reader.IsFromFile(key))) : null;
}
