namespace Multibat.Api.Tests;

/// <summary>Volumes as other programs save them: the files of tests/faults/files, and public scans.</summary>
public static class ImageFormatTests
{
    private static readonly ImageOptions Pores = new() { Pore = "0", VoxelSizeUm = [1] };

    public static void EachFileHoldsTheSameVolume()
    {
        var expected = Image("ref.npy");
        Assert.Equal((new Shape(14, 12, 10), 0.4024), (expected.Shape, Math.Round(expected.Fraction(Phase.Pore), 4)));
        foreach (
            var name in new[]
            {
                "latest_maxshape.h5",
                "latest_unlim_x.h5",
                "lzf.h5",
                "matlab73.mat",
                "imagej_default_axes.tif",
                "volumetric.tif",
                "truncate.tif",
                "png_palette",
            }
        )
        {
            Assert.True(
                Image(name) is var found
                    && found.Shape.Equals(expected.Shape)
                    && found.Phases.Span.SequenceEqual(expected.Phases.Span),
                name
            );
        }

        var notes = new Collector<string>();
        Lab.ReadImage(Fault("files/matlab73.mat"), Pores, new() { Notes = notes });
        Assert.Contains("z = k", notes.Single());
    }

    public static void ChannelsAreChosenAndNeverBecomeSlices()
    {
        foreach (var name in new[] { "ome_2channels.ome.tif", "shaped_4d.tif" })
        {
            Refused(() => Image(name), "2 channels", "--channel");
            Refused(() => Image(name, Pores.WithChannel(2)), "from 0 to 1");
            Assert.Equal(Image("ref.npy").Phases.ToArray(), Image(name, Pores.WithChannel(0)).Phases.ToArray());
        }

        var chosen = Lab.Generate(
            Case.Parse("electrode = { image = 'ome_2channels.ome.tif', channel = 0 }", Fault("files"))
        );
        Assert.Equal((new Shape(14, 12, 10), 0.5e-6), (chosen.Shape, chosen.VoxelSize));
        Assert.Contains(
            "0.40238",
            Succeeds(RunTool("analyze", Fault("files/ome_2channels.ome.tif"), "--pore", "0", "--channel", "0"))
        );
    }

    public static void ADuctIsStraightInEveryFormat()
    {
        foreach (
            var found in new[] { "duct.mat", "duct.nrrd", "duct.mhd", "duct.zip", "duct_png16" }.Select(name =>
                Lab.Analyze(Image(name))
            )
        )
        {
            Assert.Equal((new Shape(8, 8, 6), 0.25, null), (found.Electrode.Shape, found.Porosity, found.Tortuosity.X));
            Assert.Equal(1, found.Tortuosity.Z!.Value, 1e-6);
        }
    }

    public static void SidesWithoutAUnitAreNoSizeButTellOfTheShape()
    {
        using var scratch = new Scratch();
        File.Copy(Fault("files/duct.raw"), scratch["duct.raw"]);
        var header = File.ReadAllText(Fault("files/duct.mhd"));
        Refused(
            () => Lab.ReadImage(scratch.Write("cubes.mhd", "ElementSpacing = 1 1 1\n" + header), new() { Pore = "0" }),
            "--voxel-size-um"
        );
        Refused(
            () => Lab.ReadImage(scratch.Write("tall.mhd", "ElementSpacing = 1 1 2.5\n" + header), Pores),
            "not cubes",
            "1 x 1 x 2.5"
        );
        const string Detached =
            "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 8 8 6\nencoding: raw\ndata file: duct.raw\n";
        var sized = scratch.Write(
            "duct.nhdr",
            Detached + "space directions: (400,0,0) (0,400,0) (0,0,400)\nspace units: \"nm\" \"nm\" \"nm\"\n"
        );
        Assert.Equal(0.4e-6, Lab.ReadImage(sized, new() { Pore = "0" }).VoxelSize, 1e-15);
    }

    /// <summary>The sums of the stored values are those that tifffile and Pillow read.</summary>
    [Tagged(Tag.Long)]
    public static void EveryPublicImageIsReadOrRefused()
    {
        (string Name, int X, int Y, int Z, double Sum)[] volumes =
        [
            ("flavours/openimpala_2phase_1bit.tif", 100, 100, 100, 442714),
            ("flavours/openimpala_3phase_imagej.tif", 60, 50, 100, 34681444),
            ("flavours/puma_artfibers_uint16.tif", 50, 50, 50, 4266858),
            ("volumes/cathode_superres_128.tif", 128, 128, 128, 106835072),
            ("volumes/nmc_inpainter_128.tif", 128, 128, 128, 1663890),
            ("volumes/nmc_nrel_1cal_cbd_bridge.tif", 301, 301, 251, 15906115),
            ("volumes/puma_fiberform_100.tif", 100, 100, 100, 64449827),
            ("volumes/separator_superres_int8.tif", 75, 75, 156, 332742),
            ("volumes/taufactor_basil_50.tif", 50, 50, 50, 57748),
            ("volumes/taufactor_electrode_256.tiff", 256, 256, 256, 997815000),
        ];
        foreach (var (name, x, y, z, sum) in volumes)
        {
            // A window keeps a byte a voxel, so each byte of the values gets its own.
            using var source = new Images.ImageSource(Data(name), new(), _ => { });
            var (array, total) = (Images.VolumeFile.Describe(source), 0.0);
            for (var digit = 0; digit < 2; digit++)
            {
                var window = new Images.Window(source, array, value => (Phase)(byte)((int)value >> (8 * digit)));
                array.Fill(window);
                total += window.Phases.Sum(phase => (double)phase) * (1 << (8 * digit));
                Assert.Equal(new Shape(x, y, z), window.Shape);
            }

            Assert.Equal(sum, total);
            Assert.Equal(name.Contains("3phase_imagej"), array.SpacingUm is not null);
        }

        Refused(() => Lab.ReadImage(Data("flavours/nmc111_2d_rgb_lzw.tif")), "not a volume");
        Refused(() => Lab.ReadImage(Data("flavours/superres_sem_float32.tif")), "not a volume");
    }

    private static Electrode Image(string name, ImageOptions? options = null) =>
        Lab.ReadImage(Fault("files/" + name), options ?? Pores);
}
