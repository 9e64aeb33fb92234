namespace Multibat.Api.Tests;

public static class ImageTests
{
    private static readonly ImageOptions Plain = new() { VoxelSizeUm = [1] };

    /// <summary>tests/write_images.py writes one pattern with other programs' libraries.</summary>
    [Tagged(Tag.Long)]
    public static void OtherProgramsFilesAreReadRightOrRefused()
    {
        using var scratch = new Scratch();
        Python("tifffile, h5py, PIL", "write_images.py", scratch.Root);
        var files = Directory.GetFileSystemEntries(scratch["good"]);
        Assert.True(files.Length >= 30);
        foreach (var path in files)
        {
            // A file's name starts with the value that stands for the pores.
            var options = Plain with
            {
                Pore = Path.GetFileName(path).Split('_')[0],
                RawShape = path.EndsWith(".raw") ? new Shape(37, 19, 12) : null,
                RawType = ">i2",
            };
            Assert.True(HoldsPattern(Lab.ReadImage(path, options), new Shape(37, 19, 12), (0, 0, 0)), path);
            var cropped = options with { CropX = (1, 30), CropY = (2, 19), CropZ = (3, 6) };
            Assert.True(HoldsPattern(Lab.ReadImage(path, cropped), new Shape(29, 17, 3), (1, 2, 3)), path);
            Assert.True(
                HoldsPattern(Lab.ReadImage(path, options with { CropZ = (11, 12) }), new Shape(37, 19, 1), (0, 0, 11)),
                path
            );
            Array.ForEach([(-1, 4), (5, 13), (12, 14), (7, 7), (9, 2)], crop =>
                Refused(() => Lab.ReadImage(path, options with { CropZ = crop }), "within 0 to 12")
            );
            if (File.Exists(path) && !path.EndsWith(".raw"))
            {
                File.WriteAllBytes(
                    scratch["cut" + Path.GetExtension(path)],
                    File.ReadAllBytes(path)[..(int)(new FileInfo(path).Length * 0.6)]
                );
                Refused(() => Lab.ReadImage(scratch["cut" + Path.GetExtension(path)], options), "truncated");
                Refused(() => Lab.ReadImage(scratch["cut" + Path.GetExtension(path)], cropped), "truncated");
            }
        }

        var pores = new ImageOptions { Pore = "0" };
        Assert.Equal(
            [0.25e-6, 0.25e-6, 0.25e-6],
            new[] { "imagej.tif", "ome.tif", "sized.h5" }.Select(name => Lab.ReadImage(scratch[name], pores).VoxelSize)
        );
        Refused(() => Lab.ReadImage(scratch["dpi.tif"], pores), "--voxel-size-um");
        Refused(
            () => Lab.ReadImage(scratch["stretched.tif"], pores with { VoxelSizeUm = [1] }),
            "not cubes",
            "1 x 1 x 2.5"
        );
        Assert.Equal(
            new Shape(37, 19, 30),
            Lab.ReadImage(scratch["stretched.tif"], pores with { VoxelSizeUm = [1, 1, 2.5] }).Shape
        );
        Refused(() => Lab.ReadImage(scratch["colour.tif"], Plain), "colour");
        Refused(() => Lab.ReadImage(scratch["channels.tif"], Plain), "hyperstack");
        Refused(() => Lab.ReadImage(scratch["two.npz"], Plain), "several volumes", "a (12 x 19 x 37)");
        Assert.Equal(1, Lab.ReadImage(scratch["two.npz"], Plain with { Dataset = "b" }).Fraction(Phase.Active));
        Refused(() => Lab.ReadImage(scratch["huge.npy"], Plain), "GB");
        Refused(() => Lab.ReadImage(scratch["huge.tif"], Plain), "GB");
        Refused(() => Lab.ReadImage(scratch["tall.tif"], Plain), "GB", "crop");
        Assert.True(
            HoldsPattern(
                Lab.ReadImage(
                    scratch["tall.tif"],
                    Plain with
                    {
                        CropX = (0, 37),
                        CropY = (0, 19),
                        CropZ = (2_488, 2_500),
                    }
                ),
                new Shape(37, 19, 12),
                (0, 0, 0)
            )
        );
    }

    public static void WhatIsWrittenIsReadBack()
    {
        using var scratch = new Scratch();
        var electrode = Lab.Generate(Case.Parse(Small));
        foreach (var name in new[] { "a.tif", "a.npy", "a.vti", "a.vtk" })
        {
            Lab.WriteImage(electrode, scratch[name]);
            var again = Lab.ReadImage(scratch[name], name != "a.npy" ? null : new() { VoxelSizeUm = [0.44] });
            Assert.Equal((electrode.Shape, electrode.VoxelSize), (again.Shape, again.VoxelSize));
            Assert.Equal(electrode.Phases.ToArray(), again.Phases.ToArray());
        }

        Refused(() => Lab.WriteImage(electrode, scratch["a.jpg"]), ".tif");
    }

    public static void LabelsCropsAxesAndDownsampling()
    {
        using var scratch = new Scratch();
        File.WriteAllBytes(scratch["ramp.raw"], [.. Enumerable.Range(0, 4 * 6 * 8).Select(value => (byte)value)]);
        var ramp = Plain with { RawShape = new Shape(4, 6, 8), Pore = "0-23, 50", Binder = "191" };
        Electrode Read(ImageOptions options) => Lab.ReadImage(scratch["ramp.raw"], options);
        Assert.Equal(
            [25 / 192.0, 166 / 192.0, 1 / 192.0],
            new[] { Phase.Pore, Phase.Active, Phase.Binder }.Select(Read(ramp).Fraction)
        );
        Assert.Equal(Phase.Pore, Read(ramp with { CropX = (2, 4), CropZ = (2, 3) })[0, 0, 0]);
        Assert.Equal(
            (new Shape(6, 8, 4), Phase.Binder),
            Read(ramp with { ThroughAxis = "-x" }) is var turned ? (turned.Shape, turned[5, 7, 0]) : default
        );
        Assert.Equal(
            (new Shape(2, 3, 4), 2e-6, 3 / 24.0),
            Read(ramp with { Downsample = 2 }) is var coarse
                ? (coarse.Shape, coarse.VoxelSize, coarse.Fraction(Phase.Pore))
                : default
        );
        Refused(() => Read(ramp with { Active = "24-49" }), "no label: 51, 52");
        Refused(() => Read(ramp with { Active = "20-190" }), "both pore and active");
        Refused(() => Read(ramp with { CropY = (2, 9) }), "within 0 to 6");
        Refused(() => Read(ramp with { RawShape = new Shape(4, 6, 7) }), "192 bytes");
    }

    private static bool HoldsPattern(Electrode electrode, Shape shape, (int X, int Y, int Z) corner)
    {
        static Phase Pattern(int x, int y, int z) =>
            ((x * x) + (3 * y) + (7 * z * y)) % 5 < 2 ? Phase.Pore : Phase.Active;
        var expected = ElectrodeModule.init(
            shape,
            1e-6,
            Microsoft.FSharp.Core.FuncConvert.FromFunc(
                (int x, int y, int z) => Pattern(x + corner.X, y + corner.Y, z + corner.Z)
            )
        );
        return expected.Shape.Equals(electrode.Shape) && expected.Phases.Span.SequenceEqual(electrode.Phases.Span);
    }
}
