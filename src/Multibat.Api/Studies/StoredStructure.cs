using System.IO.Compression;
using System.Runtime.InteropServices;
using Multibat.Api.Cases;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// A study's voxels, with the measures that join each run's row. It is made once, and then read from the folder.
/// </summary>
internal sealed record StoredStructure(Electrodes Electrodes, double[] Measures)
{
    /// <summary>The names of the measures, which are the working electrode's.</summary>
    public static readonly string[] Columns =
    [
        "porosity",
        "active_fraction",
        "surface_area_per_um",
        "tortuosity_z",
        "median_particle_radius_um",
    ];

    public static string FileName(int id) => $"structures/{id:D6}.npz";

    public static StoredStructure Measure(Electrodes electrodes, Options options)
    {
        var found = Analysis.summary(OptionsModule.team(options), electrodes.Working);
        return new(
            electrodes,
            [found[0], electrodes.Working.Fraction(Phase.Active), found[1] * 1e-6, found[2], found[3] * 1e6]
        );
    }

    public static StoredStructure Load(string path) => ArchiveFile.Read(path, "structure", archive =>
        {
            Electrode? Read(string name) =>
                archive.Arrays.ContainsKey(name) && archive.Get<int>($"{name}.shape") is [var z, var y, var x]
                    ? ElectrodeModule.ofPhases(
                        new Shape(x, y, z),
                        archive.Get<double>($"{name}.voxel_size_m")[0],
                        MemoryMarshal.Cast<byte, Phase>(archive.Get<byte>(name)).ToArray()
                    )
                    : null;
            return new StoredStructure(
                new Electrodes(
                    Read("electrode") ?? throw new FormatException("it has no electrode"),
                    Read("counter_electrode")
                ),
                archive.Get<double>("measures")
            );
        });

    public void Save(string path)
    {
        var archive = new Archive();
        archive.Put("measures", Measures);
        foreach (
            var (name, electrode) in new[]
            {
                ("electrode", Electrodes.Working),
                ("counter_electrode", Electrodes.Counter),
            }
        )
        {
            if (electrode is not null)
            {
                archive.Put(name, MemoryMarshal.AsBytes(electrode.Phases.Span).ToArray());
                archive.Put($"{name}.shape", [electrode.Shape.Z, electrode.Shape.Y, electrode.Shape.X]);
                archive.Put($"{name}.voxel_size_m", [electrode.VoxelSize]);
            }
        }

        ArchiveFile.Write(path, archive, CompressionLevel.Fastest);
    }
}
