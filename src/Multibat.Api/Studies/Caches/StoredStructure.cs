using System.IO.Compression;
using System.Runtime.InteropServices;
using Microsoft.FSharp.Core;
using Multibat.Api.Cases;
using Multibat.Api.Diagnostics;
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

    public static StoredStructure Measure(Electrodes electrodes, Setup setup, Options options) =>
        new(electrodes, electrodes.Summary(OptionsModule.workers(options), setup.Edition.MeasuresSmoothly));

    public static StoredStructure Load(string path) => ArchiveFile.Read(path, "structure", archive =>
        {
            Electrode? Read(string name)
            {
                if (!archive.Arrays.ContainsKey(name) || archive.Get<int>($"{name}.shape") is not [var z, var y, var x])
                {
                    return null;
                }

                var voxels = ElectrodeModule.ofPhases(
                    new Shape(x, y, z),
                    archive.Get<double>($"{name}.voxel_size_m")[0],
                    MemoryMarshal.Cast<byte, Phase>(archive.Get<byte>(name)).ToArray()
                );
                var (periodic, filler) = archive.Find<double>($"{name}.sides_and_binder")
                    is [var wraps, var open, var efficiency]
                    ? (wraps > 0, new UnresolvedBinder(open, efficiency))
                    : (false, UnresolvedBinder.None);
                return new(
                    voxels.Shape,
                    voxels.VoxelSize,
                    voxels.Voxels,
                    null,
                    periodic,
                    filler,
                    OptionModule.OfObj(Read($"{name}.geometry")!),
                    ReadComposition(archive, name)
                );
            }

            return new StoredStructure(
                new Electrodes(
                    Read("electrode") ?? throw new FormatException("it has no electrode"),
                    OptionModule.OfObj(Read("counter_electrode")!),
                    (
                        archive.Arrays.ContainsKey("notes") ? DiagnosticRows.Decode(archive.GetText("notes")) : []
                    ).ToFSharp()
                ),
                archive.Get<double>("measures")
            );
        });

    public void Save(string path)
    {
        var archive = new Archive();
        archive.Put("measures", Measures);
        archive.PutText("notes", DiagnosticRows.Encode(Electrodes.Notes));
        void Put(string name, Electrode electrode)
        {
            // The runtime lets an array of an enumeration stand for one of its bytes, which saves a copy.
            archive.Put(name, (byte[])(object)electrode.Voxels);
            archive.Put($"{name}.shape", [electrode.Shape.Z, electrode.Shape.Y, electrode.Shape.X]);
            archive.Put($"{name}.voxel_size_m", [electrode.VoxelSize]);
            archive.Put(
                $"{name}.sides_and_binder",
                [electrode.Periodic ? 1 : 0, electrode.UnresolvedBinder.Open, electrode.UnresolvedBinder.Efficiency]
            );
            PutComposition(archive, name, electrode.Composition);
            if (electrode.Fineness > 1)
            {
                Put($"{name}.geometry", electrode.Geometry);
            }
        }

        Put("electrode", Electrodes.Working);
        if (Electrodes.Counter is { } counter)
        {
            Put("counter_electrode", counter.Value);
        }

        ArchiveFile.Write(path, archive, CompressionLevel.Fastest);
    }

    private static void PutComposition(Archive archive, string name, Composition composition)
    {
        if (composition.Names.Length > 0)
        {
            archive.Put(
                $"{name}.material_names",
                System.Text.Encoding.UTF8.GetBytes(string.Join(' ', composition.Names))
            );
            archive.Put($"{name}.materials", composition.Kinds);
        }

        if (composition.Porous?.Value is { } layer)
        {
            archive.Put<double>(
                $"{name}.porous",
                [
                    layer.Thickness,
                    layer.Porosity,
                    layer.TransportEfficiency,
                    layer.SolidEfficiency,
                    .. layer.Particles.SelectMany(own => new[] { own.Fraction, own.Radius }),
                ]
            );
        }
    }

    private static Composition ReadComposition(Archive archive, string name) =>
        new(
            System
                .Text.Encoding.UTF8.GetString(archive.Find<byte>($"{name}.material_names"))
                .Split(' ', StringSplitOptions.RemoveEmptyEntries),
            archive.Find<byte>($"{name}.materials"),
            archive.Find<double>($"{name}.porous") is [var thickness, var pores, var liquid, var solid, .. var rest]
                ? new(
                    new PorousLayer(
                        thickness,
                        pores,
                        liquid,
                        solid,
                        [.. rest.Chunk(2).Select(own => new Population(own[0], own[1]))]
                    )
                )
                : null
        );
}
