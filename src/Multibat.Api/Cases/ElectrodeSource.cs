using Multibat.Api.Images;
using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>How to get one electrode: from a generator or an image, with or without plating.</summary>
internal sealed record ElectrodeSource(string Table, Generator? Generator, ImageRequest? Image, Plating? Plating)
{
    public static readonly string[] Kinds = ["energy-cell", "power-cell"];

    public bool Periodic { get; private init; }

    public PoreTargets Pores { get; private init; } = PoreTargets.None;

    /// <summary>Null for an image, and for the paper's structure.</summary>
    public Recipe? Coating { get; private init; }

    public BlendKeys Blend { get; private init; } = BlendKeys.None;

    public bool IsPorous { get; private init; }

    /// <summary>Of a porous electrode that needs no structure to be measured.</summary>
    public PorousLayer? Layer { get; private init; }

    /// <summary>An image has binder if it labels some, or gives no labels.</summary>
    public bool MayHoldBinder => Image?.Options is { Binder: not null } or { Pore: null, Active: null, Plated: null };

    /// <summary>The voxel size as far as the case states it; 0 if only the image does.</summary>
    public double StatedVoxelSize =>
        Generator?.VoxelSize
        ?? Units.micrometres(Image!.Options.VoxelSizeUm?.DefaultIfEmpty().Min() * Image.Options.Downsample ?? 0);

    public static ElectrodeSource Read(Reader reader, string table, Generator? opposite)
    {
        var fromImage = reader.Prefers($"{table}.generator", $"{table}.image");
        var generator = fromImage ? null : ReadGenerator(reader, table, opposite);
        var (blend, isPorous) = (BlendKeys.Read(reader, table, fromImage), PorousKeys.IsPorous(reader, table));
        var image = fromImage ? ReadImage(reader, table, blend.Names) : null;
        var layer = isPorous && generator is not null ? PorousKeys.Stated(reader, table, generator, blend) : null;
        var (periodic, pores) = (
            reader.Flag($"{table}.periodic", !fromImage && reader.Edition > 1),
            CoatingKeys.Pores(reader, table)
        );
        var bare = new ElectrodeSource(table, generator, image, null)
        {
            Periodic = periodic,
            Pores = pores,
            Blend = blend,
            IsPorous = isPorous,
            Layer = layer,
            Coating = generator is null ? null : CoatingKeys.Read(reader, table, generator, periodic, pores),
        };
        var key = $"{table}.plating";
        if (!reader.Flag(key, reader.Gives(key)))
        {
            return bare;
        }

        if (isPorous)
        {
            throw Reader.Error(
                key,
                "puts plated voxels on a structure, and a porous electrode has none. "
                    + "Remove it, and set cell.surface_plating."
            );
        }

        var paper = PlatingModule.paper;
        var seed = generator?.Seed ?? reader.Integer($"{table}.seed", paper.Seed);
        var plating = new Plating(
            reader.Number($"{key}.intensity_per_um2", paper.Intensity * 1e-12) * 1e12,
            reader.Length($"{key}.radius_um", paper.Radius),
            reader.Integer($"{key}.seed", seed)
        );
        return bare with { Plating = plating };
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

    /// <summary>Checks what can be checked without drawing or reading anything.</summary>
    public void Validate() =>
        InTable(() =>
        {
            Filling.validate(Pores);
            Blending.validate(Blend.Additives);
            if (Layer is not null)
            {
                ElectrodeModule.requireVoxelSize(Generator!.VoxelSize);
                Grid.require("electrode.size", "Holding", 1, Generator.Size);
            }
            else if (Coating is not null)
            {
                Targets.validate(Coating);
            }
            else if (Generator is not null)
            {
                GeneratorModule.validate(Generator);
            }

            if (Plating is not null && Generator is not null)
            {
                PlatingModule.validate(Plating, Generator.VoxelSize);
            }

            return true;
        });

    /// <summary>The voxels, also of an electrode that is then taken as porous.</summary>
    public Electrode Draw(Options options, Action<string> note) =>
        InTable(() =>
        {
            if (Layer is not null)
            {
                throw Reader.Error("electrode.model", "is porous, and has no voxels. Set it to \"resolved\".");
            }

            var (team, tell) = (
                OptionsModule.team(options),
                Interop.Handler<string>(text => note(Table[..^"electrode".Length] + text))
            );
            var electrode =
                Blend.Additives.Length > 0
                    ? Targets.blend(
                        team,
                        tell,
                        Coating is null ? null : new(Coating),
                        Generator!,
                        Pores,
                        Blend.Additives
                    )
                : Coating is not null ? Targets.generate(team, tell, Coating)
                : Filling.apply(
                    team,
                    tell,
                    Pores,
                    Generator is null
                        ? ElectrodeModule.withPeriodicSides(Periodic, Image!.Load(note))
                        : Workflow.generate(options, Generator)
                );
            return Plating is null ? electrode : Workflow.plate(options, Plating, electrode);
        });

    /// <summary><paramref name="binder"/> is the binder's porosity and transport efficiency.</summary>
    public Electrode Build(Options options, Tuple<double, double> binder, Action<string> note)
    {
        var drawn = Layer is null ? Draw(options, note) : null;
        if (!IsPorous)
        {
            return drawn!;
        }

        var porous = InTable(() =>
            drawn is null
                ? ElectrodeModule.porous(Generator!.Size, Generator.VoxelSize, Blend.Names, Layer!)
                : Homogenisation.apply(OptionsModule.team(options), binder.Item1, binder.Item2, drawn)
        );
        note(
            $"{Table}: porous, {(drawn is null ? "" : "as measured from its structure: ")}"
                + $"{Homogenisation.describe(porous.Makeup.Porous!.Value)}."
        );
        return porous;
    }

    /// <summary>The sizes of the electrodes that decide a cell's grid: the resolved ones, if it has any.</summary>
    public static List<(double Chosen, double Least, double Voxel)> DecidingSizes(
        IReadOnlyList<ElectrodeSource> electrodes,
        Inputs inputs
    ) =>
        [
            .. electrodes
                .Where(own => !own.IsPorous || electrodes.All(other => other.IsPorous))
                .Select(own => own.CellSizes(inputs)),
        ];

    /// <summary>
    /// The default side of its cut cells, the least, and a voxel's, in metres. An image is read for that.
    /// </summary>
    public (double Chosen, double Least, double Voxel) CellSizes(Inputs inputs)
    {
        var (chosen, least, voxel, thickness) = Generator is null ? ImageSizes(inputs) : GeneratorSizes(Generator);
        var porous = Resolution.choosePorous(Layer?.Thickness ?? thickness);
        return IsPorous ? (porous, porous / 20, voxel) : (chosen, least, voxel);
    }

    /// <summary>The side of cells that the image's geometry asks for, its outline and voxel. It is read once.</summary>
    public (double CellSize, Outline Outline, double Voxel) Measured(Inputs inputs) =>
        inputs
            .Load(
                "cell sizes",
                $"{Image!.Path} {Image.Options} {string.Join(' ', Image.Options.VoxelSizeUm ?? [])}",
                () =>
                {
                    var image = Image.Load(_ => { });
                    return Tuple.Create(Resolution.chooseFor(image), OutlineModule.ofElectrode(image), image.VoxelSize);
                }
            )
            .ToValueTuple();

    private (double, double, double, double) ImageSizes(Inputs inputs) =>
        Measured(inputs) is var (side, outline, voxel) ? (side, voxel, voxel, outline.Thickness) : default;

    private (double, double, double, double) GeneratorSizes(Generator generator)
    {
        Validate();
        var (isCoating, thickness) = (Coating is not null && Layer is null, generator.Size.Z * generator.VoxelSize);
        var least = generator.VoxelSize / (isCoating ? Targets.fineness(Coating!) : 1);
        var radius = isCoating ? Targets.radius(Coating!) : generator.ParticleRadius;
        return (Resolution.choose(radius, thickness, least), least, generator.VoxelSize, thickness);
    }

    private static Generator ReadGenerator(Reader reader, string table, Generator? opposite, Generator? start = null)
    {
        var kind = (GeneratorKind)
            reader.Choice($"{table}.generator", (int)(start?.Kind ?? GeneratorKind.EnergyCell), Kinds);
        var power = kind == GeneratorKind.PowerCell;
        var known = start ?? (power ? GeneratorModule.powerCell : GeneratorModule.energyCell);
        var voxel = reader.Length($"{table}.voxel_size_um", (opposite ?? known).VoxelSize);
        var plane = (opposite ?? known).Size;
        var (x, y) = (reader.Integer($"{table}.size.x", plane.X), reader.Integer($"{table}.size.y", plane.Y));
        var byThickness = reader.Prefers($"{table}.size.z", $"{table}.thickness_um");
        var z = byThickness
            ? (int)Math.Clamp(Math.Round(reader.Length($"{table}.thickness_um", 0) / voxel), 0, 1e9)
            : reader.Integer($"{table}.size.z", known.Size.Z);
        return new Generator(
            kind,
            new Shape(x, y, z),
            voxel,
            reader.Number($"{table}.solid_fraction", known.SolidFraction),
            reader.Integer($"{table}.seed", opposite is null ? known.Seed : unchecked(opposite.Seed + 1000)),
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

    private static ImageRequest ReadImage(Reader reader, string table, string[] blend)
    {
        var given = reader.Raw($"{table}.image") is string label
            ? reader.Inputs.Attachments.GetValueOrDefault(label) as Electrode
            : null;
        var path = (given is null ? reader.FilePath($"{table}.image") : Inputs.FileOf(given))
            ?? throw Reader.Error($"{table}.image", "must be a path in quotes.");
        reader.Inputs.Referenced[path] = true;
        string? Values(string phase) => Labelled($"{table}.labels.{phase}");
        string? Labelled(string key) =>
            reader.Raw(key) is { } raw
                ? string.Join(
                    ',',
                    (raw as object[] ?? [raw]).Select(item =>
                        item as string
                        ?? TomlText.Value(
                            item is bool flag
                                ? flag
                                    ? 1.0
                                    : 0.0
                                : item
                        )
                    )
                )
                : null;
        (int, int)? Crop(string axis) =>
            reader.Numbers($"{table}.crop.{axis}") switch
            {
                null => null,
                [var first, var end] => (
                    reader.AsInteger($"{table}.crop.{axis}", first),
                    reader.AsInteger($"{table}.crop.{axis}", end)
                ),
                _ => throw Reader.Error($"{table}.crop.{axis}", "must be [first, end], where end is not included."),
            };
        double[]? ByAxis(string key) =>
            "xyz".Select(axis => reader.OptionalNumber($"{key}.{axis}")).ToList() is var found
            && found.Any(value => value is not null)
                ? [.. found.Select(value => value ?? throw Reader.Error(key, "needs all of x, y and z."))]
                : null;
        var options = new ImageOptions
        {
            Pore = Values("pore"),
            Active = Values("active"),
            Plated = Values("plated"),
            Binder = Values("binder"),
            Blend = Array.ConvertAll(blend, name =>
                (
                    name,
                    Labelled($"{table}.blend.{name}.labels")
                        ?? throw Reader.Error(
                            $"{table}.blend.{name}",
                            "needs the image's values for it, as in labels = 2."
                        )
                )
            ),
            CropX = Crop("x"),
            CropY = Crop("y"),
            CropZ = Crop("z"),
            VoxelSizeUm = ByAxis($"{table}.voxel_size_um") ?? reader.Numbers($"{table}.voxel_size_um"),
            Downsample = reader.Integer($"{table}.downsample", 1),
            ThroughAxis = ImageRequest.Axes[reader.Choice($"{table}.through_axis", 2, ImageRequest.Axes)],
            Dataset = reader.OptionalText($"{table}.dataset"),
            Channel = reader.OptionalInteger($"{table}.channel"),
            RawShape = ByAxis($"{table}.raw_shape")
                ?.Select(count => reader.AsInteger($"{table}.raw_shape", count))
                .ToArray()
                is [var x, var y, var z]
                ? new Shape(x, y, z)
                : null,
            RawType = reader.OptionalText($"{table}.raw_type"),
        };
        return new ImageRequest(path, options, RestIsActive: false) { Given = given };
    }

    /// <summary>The core names every electrode's keys as the working electrode's.</summary>
    private T InTable<T>(Func<T> work)
    {
        try
        {
            return work();
        }
        catch (InputException error)
            when (Table != "electrode" && error.Key.StartsWith("electrode", StringComparison.Ordinal))
        {
            throw new InputException("counter_" + error.Message, "counter_" + error.Key);
        }
    }
}
