using Multibat.Api.Text;
using Keys = System.Collections.Generic.List<(string Key, object Value)>;

namespace Multibat.Api.Cases;

/// <summary>The keys of an electrode's table that state a design, without the table's name.</summary>
internal static class DesignKeys
{
    /// <summary>Null for voxels that exist, and for a design that a case would read as another.</summary>
    public static Keys? Of(ElectrodeDesign design) =>
        design.Model switch
        {
            ElectrodeModel.Porous porous => OfValues(porous.Item),
            ElectrodeModel.Resolved resolved => OfStructure(resolved.Item),

            // With a transport efficiency, a porous electrode counts as stated and is not measured.
            ElectrodeModel.Homogenised { Item: { Pores.TransportEfficiency: null } structure } => OfStructure(structure)
                is { } keys
                ? [.. keys, ("model", "porous")]
                : null,
            _ => null,
        };

    /// <summary>Those of a porous electrode that is made.</summary>
    public static Keys OfPorous(Electrode electrode)
    {
        var layer = electrode.Composition.Porous!.Value;
        var solid = layer.Particles.Sum(own => own.Fraction);
        return
        [
            ("model", "porous"),
            ("size.x", electrode.Shape.X),
            ("size.y", electrode.Shape.Y),
            ("voxel_size_um", Words.Micrometres(electrode.VoxelSize)),
            ("thickness_um", Words.Micrometres(layer.Thickness)),
            ("solid_fraction", solid),
            ("particle_radius_um", Words.Micrometres(layer.Particles[0].Radius)),
            ("porosity", layer.Porosity),
            ("transport_efficiency", layer.TransportEfficiency),
            ("solid_efficiency", layer.SolidEfficiency),
            .. OfBlend(
                electrode.Composition.Names.Zip(layer.Particles[1..], (name, own) =>
                    new Additive(name, own.Fraction / solid, own.Radius)
                )
            ),
        ];
    }

    /// <summary>Those that give voxels in memory their unresolved binder.</summary>
    public static Keys OfBinder(Electrode electrode)
    {
        if (electrode.UnresolvedBinder.Equals(UnresolvedBinder.None))
        {
            return [];
        }

        var voxels = electrode.Holding(electrode.Shape, electrode.Voxels, Composition.Plain);
        return
        [
            ("porosity", electrode.Fraction(Phase.Pore) * electrode.UnresolvedBinder.Open),
            ("transport_efficiency", Workflow.transportEfficiency(OptionsModule.defaults, voxels)),
        ];
    }

    public static Keys OfPlating(Plating plating) =>
        [
            ("plating.intensity_per_um2", Words.Rounded(plating.Intensity * 1e-12, 15)),
            ("plating.radius_um", Words.Micrometres(plating.Radius)),
            ("plating.seed", plating.Seed),
        ];

    private static Keys OfGenerator(Generator generator) =>
        [.. ElectrodeSection.Keys(generator).Select(pair => (pair.Key["electrode.".Length..], pair.Value))];

    private static IEnumerable<(string, object)> OfBlend(IEnumerable<Additive> additives) =>
        additives.SelectMany(own =>
            new (string, object)[]
            {
                ($"blend.{own.Name}.share", own.Share),
                ($"blend.{own.Name}.particle_radius_um", Words.Micrometres(own.Radius)),
            }
        );

    /// <summary>The key with its value times a unit, if there is one.</summary>
    private static Keys Optional(string key, double? value, double unit = 1) =>
        value is { } known ? [(key, unit == 1 ? known : Words.Rounded(known * unit, 15))] : [];

    private static Keys OfValues(PorousValues values) =>
        [
            .. OfGenerator(values.Generator).Where(pair => pair.Key != "size.z"),
            ("model", "porous"),
            ("thickness_um", Words.Micrometres(values.Thickness)),
            ("porosity", values.Porosity),
            ("transport_efficiency", values.TransportEfficiency),
            .. Optional("solid_efficiency", values.SolidEfficiency.OrNull()),
            .. Optional("surface_area_per_um", values.SurfaceArea.OrNull(), 1e-6),
            .. OfBlend(values.Additives),
        ];

    private static Keys? OfStructure(Microstructure structure)
    {
        var (porosity, transport) = (structure.Pores.Porosity?.Value, structure.Pores.TransportEfficiency?.Value);

        // A stated target must be met, and one for transport would make a coating of the paper's structure.
        if (
            structure.Source is not VoxelSource.Generated source
            || new[] { porosity, transport, source.Item2?.Value.SurfaceArea?.Value }.Any(target =>
                target?.Binding == false
            )
            || (source.Item2 is null && transport is not null)
        )
        {
            return null;
        }

        var drawn = source.Item2 is { } recipe
            ? OfCoating(recipe.Value)
            : [.. OfGenerator(source.Item1), ("periodic", false), ("whole_particles", false)];
        return drawn is null
            ? null
            :
            [
                .. drawn,
                .. Optional("porosity", porosity?.Value),
                .. Optional("transport_efficiency", transport?.Value),
                .. OfBlend(source.Item3),
                .. structure.Plating is { } plating ? OfPlating(plating.Value) : [],
            ];
    }

    /// <summary>A case keeps each value that it gives, so one that a target may change is left out.</summary>
    private static Keys? OfCoating(Recipe recipe)
    {
        var (generator, hasArea) = (recipe.Generator, recipe.SurfaceArea is not null);
        var choosesRadius = hasArea && !recipe.KeepsRadius;
        var choosesAnisotropy =
            !recipe.KeepsAnisotropy
            && (recipe.Pores.TransportEfficiency is not null || (hasArea && recipe.KeepsRadius));
        var usual = generator.Kind == GeneratorKind.PowerCell ? GeneratorModule.powerCell : GeneratorModule.energyCell;
        if (choosesAnisotropy && generator.Anisotropy != usual.Anisotropy)
        {
            // The search would start from the default.
            return null;
        }

        var isPlain = !recipe.Arrangement.Periodic && !recipe.Arrangement.WholeParticles;
        return
        [
            .. OfGenerator(generator)
                .Where(pair =>
                    !(choosesRadius && pair.Key == "particle_radius_um")
                    && !(choosesAnisotropy && pair.Key == "anisotropy")
                ),
            ("periodic", recipe.Arrangement.Periodic),
            ("whole_particles", recipe.Arrangement.WholeParticles),
            .. Optional("surface_area_per_um", recipe.SurfaceArea?.Value.Value, 1e-6),
            .. Optional("narrow_necks", recipe.KeepsNecks ? recipe.Arrangement.NarrowNecks : null),
            // Without any of these, the case would draw the paper's structure.
            .. Optional("oversampling", isPlain ? Targets.fineness(recipe) : recipe.Oversampling.OrNull()),
        ];
    }
}
