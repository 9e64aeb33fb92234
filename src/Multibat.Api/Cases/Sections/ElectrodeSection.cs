using Multibat.Api.Images;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>An electrode's table of a case, and the design that it states.</summary>
/// <param name="Table">"electrode" or "counter_electrode".</param>
/// <param name="Design">How the core is to make it.</param>
/// <param name="Generator">Null for an image.</param>
/// <param name="Image">Null for a generator.</param>
/// <param name="BlendNames">The names of its active materials after the first.</param>
internal sealed record ElectrodeSection(
    string Table,
    ElectrodeDesign Design,
    Generator? Generator,
    ImageRequest? Image,
    string[] BlendNames
)
{
    /// <summary>
    /// What a counter electrode's seed adds to the working electrode's, so that the two are not drawn alike.
    /// </summary>
    public const int CounterSeedOffset = 1000;

    public static readonly string[] Kinds = ["energy-cell", "power-cell"];

    /// <summary>
    /// The recipe of a generated coating. Null for an image, for the paper's structure, and for a porous electrode
    /// whose values the case states.
    /// </summary>
    public Recipe? Coating { get; private init; }

    /// <summary>Whether a structure is drawn from a seed.</summary>
    public bool IsDrawn => Generator is not null && !Design.Model.IsPorous;

    /// <summary>
    /// Whether it is an image that may hold binder: one that labels binder, or that uses the default labels.
    /// </summary>
    public bool MayHoldBinder => Image?.Options is { Binder: not null } or { Pore: null, Active: null, Plated: null };

    /// <summary>The voxel size as far as the case states it; null if only the image does.</summary>
    public double? StatedVoxelSize
    {
        get
        {
            var side = Generator?.VoxelSize
                ?? Units.micrometres(
                    Image!.Options.VoxelSizeUm?.DefaultIfEmpty().Min() * Image.Options.Downsample ?? 0
                );
            return side > 0 ? side : null;
        }
    }

    public static ElectrodeSection Read(Reader reader, string table, Generator? opposite)
    {
        var fromImage = reader.Prefers($"{table}.generator", $"{table}.image");
        var generator = fromImage ? null : ReadGenerator(reader, table, opposite);
        var blend = BlendKeys.Read(reader, table, fromImage);
        var isPorous = PorousKeys.IsPorous(reader, table);
        var image = fromImage ? ImageKeys.Read(reader, table, blend.Names) : null;
        var stated = isPorous && generator is not null ? PorousKeys.Stated(reader, table, generator, blend) : null;
        var periodic = reader.Flag($"{table}.periodic", !fromImage && reader.Edition.GeneratesCoatings);
        var pores = CoatingKeys.Pores(reader, table);
        var coating = generator is null ? null : CoatingKeys.Read(reader, table, generator, periodic, pores);
        var source = generator is null
            ? VoxelSource.NewScanned(ImageKeys.ScanOf(image!, periodic, reader.Inputs))
            : VoxelSource.NewGenerated(generator, coating is null ? null : new(coating), blend.Additives);
        var structure = new Microstructure(source, pores, null);
        var design = new ElectrodeDesign(
            stated is not null ? ElectrodeModel.NewPorous(stated)
            : isPorous ? ElectrodeModel.NewHomogenised(structure)
            : ElectrodeModel.NewResolved(structure)
        );
        if (ReadPlating(reader, table, generator) is { } plating)
        {
            design = Fabrication.onSide(
                table == "electrode" ? 0 : 1,
                Interop.Function((Microsoft.FSharp.Core.Unit _) => ElectrodeDesignModule.withPlating(plating, design))
            );
        }

        return new(table, design, generator, image, blend.Names) { Coating = stated is null ? coating : null };
    }

    /// <summary>The keys of a generator, rounded for a person to read.</summary>
    public static IEnumerable<KeyValuePair<string, object>> Describe(Generator generator) =>
        Keys(generator)
            .Select(pair =>
                KeyValuePair.Create(
                    pair.Key,
                    pair.Value is double number && pair.Key != "electrode.voxel_size_um"
                        ? Words.Rounded(number, 4)
                        : pair.Value
                )
            );

    /// <summary>The keys of a generator, as a case gives them.</summary>
    public static IEnumerable<KeyValuePair<string, object>> Keys(Generator generator)
    {
        var reader = new Reader(Document.Empty, new Inputs(""));
        ReadGenerator(reader, "electrode", null, generator);
        return reader.Resolved;
    }

    /// <summary>Null if the electrode starts without plated voxels.</summary>
    private static Plating? ReadPlating(Reader reader, string table, Generator? generator)
    {
        var (key, paper) = ($"{table}.plating", PlatingModule.paper);
        if (!reader.Flag(key, reader.Gives(key)))
        {
            return null;
        }

        var seed = generator?.Seed ?? reader.Integer($"{table}.seed", paper.Seed);
        return new(
            reader.Number($"{key}.intensity_per_um2", paper.Intensity * 1e-12) * 1e12,
            reader.Length($"{key}.radius_um", paper.Radius),
            reader.Integer($"{key}.seed", seed)
        );
    }

    private static Generator ReadGenerator(Reader reader, string table, Generator? opposite, Generator? start = null)
    {
        var kind = (GeneratorKind)
            reader.Choice($"{table}.generator", (int)(start?.Kind ?? GeneratorKind.EnergyCell), Kinds);
        var power = kind == GeneratorKind.PowerCell;
        var known = start ?? (power ? GeneratorModule.powerCell : GeneratorModule.energyCell);
        var voxel = reader.Length($"{table}.voxel_size_um", (opposite ?? known).VoxelSize);
        var plane = (opposite ?? known).Size;
        var x = reader.Integer($"{table}.size.x", plane.X);
        var y = reader.Integer($"{table}.size.y", plane.Y);
        var byThickness = reader.Prefers($"{table}.size.z", $"{table}.thickness_um");
        var z = byThickness
            ? (int)Math.Clamp(Math.Round(reader.Length($"{table}.thickness_um", 0) / voxel), 0, 1e9)
            : reader.Integer($"{table}.size.z", known.Size.Z);
        return new Generator(
            kind,
            new Shape(x, y, z),
            voxel,
            reader.Number($"{table}.solid_fraction", known.SolidFraction),
            reader.Integer(
                $"{table}.seed",
                opposite is null ? known.Seed : unchecked(opposite.Seed + CounterSeedOffset)
            ),
            reader.Length(
                $"{table}.particle_radius_um",
                start?.ParticleRadius ?? Math.Max(known.ParticleRadius, 2 * voxel)
            ),
            reader.Number($"{table}.radius_spread", known.RadiusSpread),
            reader.Number($"{table}.connection_probability", known.ConnectionProbability),
            reader.Number($"{table}.roughness", known.Roughness),
            reader.Integer($"{table}.max_degree", known.MaxDegree),
            reader.Length($"{table}.smoothing_radius_um", known.SmoothingRadius),
            reader.Number($"{table}.anisotropy", known.Anisotropy),
            power ? reader.Number($"{table}.cell_filling", known.CellFilling) : known.CellFilling,
            power ? reader.Number($"{table}.solid_fraction_gradient", known.Gradient) : 0
        );
    }
}
