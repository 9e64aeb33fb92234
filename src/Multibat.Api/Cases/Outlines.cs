namespace Multibat.Api.Cases;

/// <summary>Outlines a case's electrodes to choose a grid. No structure is drawn, but an image is read.</summary>
internal static class Outlines
{
    /// <summary>The working electrode's, and then any counter electrode's.</summary>
    public static Outline[] Of(ElectrodeSource working, ElectrodeSource? counter, Inputs inputs) =>
        counter is null ? [Of(working, inputs)] : [Of(working, inputs), Of(counter, inputs)];

    private static Outline Of(ElectrodeSource source, Inputs inputs) =>
        source.Plating is null ? Bare(source, inputs) : OutlineModule.plated(Bare(source, inputs));

    private static Outline Bare(ElectrodeSource source, Inputs inputs)
    {
        if (source.Generator is not { } generator)
        {
            return OutlineModule.withPores(source.IsPorous, source.Pores, source.Measured(inputs).Outline);
        }

        source.Validate();
        return source.Layer is { } layer
            ? OutlineModule.ofLayer(generator.Size, generator.VoxelSize, source.Blend.Names, layer)
            : OutlineModule.withPores(
                source.IsPorous,
                source.Pores,
                OutlineModule.ofGenerator(
                    generator,
                    source.Coating is null ? null : new(source.Coating),
                    source.Blend.Additives
                )
            );
    }
}
