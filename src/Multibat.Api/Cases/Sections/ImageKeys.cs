using Microsoft.FSharp.Core;
using Multibat.Api.Images;

namespace Multibat.Api.Cases;

/// <summary>Reads the keys of an electrode that comes from an image.</summary>
internal static class ImageKeys
{
    public static ImageRequest Read(Reader reader, string table, string[] blend)
    {
        var given = reader.Raw($"{table}.image") is string label
            ? reader.Inputs.Attachments.GetValueOrDefault(label) as Electrode
            : null;
        var path = (given is null ? reader.FilePath($"{table}.image") : Inputs.FileOf(given))
            ?? throw Reader.Error($"{table}.image", "must be a path in quotes.");
        reader.Inputs.Referenced[path] = true;
        string? Values(string phase) => Labelled($"{table}.labels.{phase}");
        static string LabelText(object item) =>
            item switch
            {
                string text => text,
                bool flag => flag ? "1" : "0",
                _ => TomlText.Value(item),
            };
        string? Labelled(string key) =>
            reader.Raw(key) is { } raw ? string.Join(',', (raw as object[] ?? [raw]).Select(LabelText)) : null;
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

    /// <summary>
    /// The image as the core takes it. All runs that read it alike share one, so it is measured once.
    /// </summary>
    public static Scan ScanOf(ImageRequest image, bool periodic, Inputs inputs)
    {
        var options = image.Options;
        Electrode Load(FSharpFunc<Diagnostic, Unit> note) =>
            ElectrodeModule.withPeriodicSides(periodic, image.Load(text => note.Invoke(Codes.imageRead.Say(text))));
        var lists = $"{string.Join(' ', options.VoxelSizeUm ?? [])} {string.Join(' ', options.Blend)}";
        return inputs.Load($"scan {periodic} {options} {lists}", image.Path, () =>
            new Scan(Interop.Function<FSharpFunc<Diagnostic, Unit>, Electrode>(Load), null)
        );
    }
}
