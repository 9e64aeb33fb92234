using System.Text.Json;
using Multibat.Api.Text;

namespace Multibat.Api.Tests;

/// <summary>One volume in many layouts, which tests/write_layouts.py draws from a seed.</summary>
[Tagged(Tag.Long)]
public static class LayoutTests
{
    private static readonly Shape Whole = new(35, 18, 11);

    /// <summary>MULTIBAT_LAYOUTS=N draws more.</summary>
    public static void EachLayoutIsReadExactlyOrRefusedWithItsCause()
    {
        using var scratch = new Scratch();
        Program("teem-unu");
        Python(
            "h5py, mrcfile, scipy, tifffile, vtk, PIL",
            "write_layouts.py",
            scratch.Root,
            "1",
            Environment.GetEnvironmentVariable("MULTIBAT_LAYOUTS") ?? "570"
        );
        var layouts = JsonSerializer.Deserialize<List<Layout>>(
            File.ReadAllText(scratch["layouts.json"]),
            JsonSerializerOptions.Web
        )!;
        var (volume, random) = (File.ReadAllBytes(scratch["volume.raw"]), new Random(1));
        var faults = layouts
            .Select(layout =>
                Fault(layout, scratch[layout.File], volume, random) is { } fault
                    ? $"{layout.File} ({layout.About}): {fault}"
                    : null
            )
            .OfType<string>()
            .ToList();
        Assert.True(faults.Count == 0, $"{faults.Count} of {layouts.Count}:\n{string.Join('\n', faults.Take(30))}");
        Assert.InRange(layouts.Count(layout => layout.Refusal is not null), 1, layouts.Count / 8);
    }

    private static string? Fault(Layout layout, string path, byte[] volume, Random random)
    {
        (int First, int End) Part(int length) =>
            random.Next(length) is var first ? (first, random.Next(first, length) + 1) : default;
        var values = Array.ConvertAll(layout.Values, Words.Exact);
        var unchosen = new ImageOptions
        {
            Pore = values[0],
            Active = values[1],
            Plated = values[2],
            Binder = values[3],
            VoxelSizeUm = [1],
        };
        var options = layout.Channel is { } channel ? unchosen.WithChannel(channel) : unchosen;
        try
        {
            foreach (
                var (x, y, z) in new[]
                {
                    ((First: 0, End: Whole.X), (First: 0, End: Whole.Y), (First: 0, End: Whole.Z)),
                    (Part(Whole.X), Part(Whole.Y), Part(Whole.Z)),
                }
            )
            {
                var found = Lab.ReadImage(
                    path,
                    x.End - x.First == Whole.X && z.End - z.First == Whole.Z && y.End - y.First == Whole.Y
                        ? options
                        : options with
                        {
                            CropX = x,
                            CropY = y,
                            CropZ = z,
                        }
                );
                var expected =
                    from k in Enumerable.Range(z.First, z.End - z.First)
                    from j in Enumerable.Range(y.First, y.End - y.First)
                    from i in Enumerable.Range(x.First, x.End - x.First)
                    select (Phase)volume[Whole.Index(i, j, k)];
                if (
                    found.Shape.X != x.End - x.First
                    || found.Shape.Y != y.End - y.First
                    || !expected.SequenceEqual(found.Phases.ToArray())
                )
                {
                    return $"misread as {found.Shape} in the crop {x} {y} {z}";
                }
            }
        }
        catch (InputException error)
        {
            return layout.Refusal is not null && error.Message.Contains(layout.Refusal) ? null : error.Message;
        }

        if (layout.Channel is not null)
        {
            Refused(() => Lab.ReadImage(path, unchosen), "channels", "--channel");
        }

        return null;
    }

    private sealed record Layout(string File, string About, double[] Values, int? Channel, string? Refusal);
}
