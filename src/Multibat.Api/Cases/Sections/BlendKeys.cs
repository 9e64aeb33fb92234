namespace Multibat.Api.Cases;

/// <summary>An electrode's further active materials: a generator's by share and size, or an image's by label.</summary>
internal sealed record BlendKeys(string[] Names, Additive[] Additives)
{
    public static BlendKeys Read(Reader reader, string table, bool fromImage)
    {
        string[] names = [.. reader.Names($"{table}.blend")];
        Additive Of(string name)
        {
            double Needed(string key) =>
                reader.OptionalNumber($"{table}.blend.{name}.{key}")
                ?? throw Reader.Error(
                    $"{table}.blend.{name}",
                    $"needs its {key}, as in {{ share = 0.05, particle_radius_um = 1.5 }}."
                );
            return new(name, Needed("share"), Units.micrometres(Needed("particle_radius_um")));
        }

        return new(names, fromImage ? [] : Array.ConvertAll(names, Of));
    }
}
