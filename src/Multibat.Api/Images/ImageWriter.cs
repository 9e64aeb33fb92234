using System.Runtime.InteropServices;
using BitMiracle.LibTiff.Classic;
using Multibat.Api.Storage;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>Writes an electrode's phases, in the format that the extension names.</summary>
internal static class ImageWriter
{
    private static readonly Dictionary<string, Action<Stream, Electrode>> Writers = new(
        StringComparer.OrdinalIgnoreCase
    )
    {
        [".tif"] = WriteTiff,
        [".tiff"] = WriteTiff,
        [".npy"] = (stream, electrode) =>
            Npy.Write(stream, electrode.Phases.Span, "|u1", electrode.Shape.Z, electrode.Shape.Y, electrode.Shape.X),
        [".vti"] = (stream, electrode) =>
            Vtk.WriteImage(stream, electrode.Shape, electrode.VoxelSize, electrode.Phases, []),
        [".vtk"] = Vtk.WriteLegacy,
    };

    /// <summary>Refuses a path that cannot be written, before any work is done for it.</summary>
    public static void Check(string path)
    {
        if (!Writers.ContainsKey(Path.GetExtension(path)))
        {
            throw new InputException(
                $"{path} names no image format. End it in one of {string.Join(", ", Writers.Keys)}."
            );
        }

        AtomicFile.Check(path);
    }

    public static void Write(Electrode electrode, string path)
    {
        Check(path);
        AtomicFile.Write(path, stream => Writers[Path.GetExtension(path)](stream, electrode));
    }

    /// <summary>The bytes of the electrode's .npy file.</summary>
    public static byte[] NpyBytes(Electrode electrode)
    {
        using var memory = new MemoryStream();
        Writers[".npy"](memory, electrode);
        return memory.ToArray();
    }

    /// <summary>With ImageJ's description, which carries the voxel size.</summary>
    private static void WriteTiff(Stream stream, Electrode electrode)
    {
        var shape = electrode.Shape;
        var side = Words.Micrometres(electrode.VoxelSize);

        // The library hides failed writes, so the file is made in memory.
        using var memory = new MemoryStream();
        using var tiff = Tiff.ClientOpen("", "w", memory, new TiffStream());
        for (var z = 0; z < shape.Z; z++)
        {
            tiff.SetField(TiffTag.IMAGEWIDTH, shape.X);
            tiff.SetField(TiffTag.IMAGELENGTH, shape.Y);
            tiff.SetField(TiffTag.ROWSPERSTRIP, shape.Y);
            tiff.SetField(TiffTag.BITSPERSAMPLE, 8);
            tiff.SetField(TiffTag.SAMPLESPERPIXEL, 1);
            tiff.SetField(TiffTag.PLANARCONFIG, PlanarConfig.CONTIG);
            tiff.SetField(TiffTag.PHOTOMETRIC, Photometric.MINISBLACK);
            tiff.SetField(TiffTag.COMPRESSION, Compression.ADOBE_DEFLATE);
            tiff.SetField(TiffTag.RESOLUTIONUNIT, ResUnit.NONE);
            tiff.SetField(TiffTag.XRESOLUTION, 1 / side);
            tiff.SetField(TiffTag.YRESOLUTION, 1 / side);
            if (z == 0)
            {
                tiff.SetField(
                    TiffTag.IMAGEDESCRIPTION,
                    $"ImageJ=1.11a\nimages={shape.Z}\nslices={shape.Z}\n"
                        + $"unit=um\nspacing={Words.Exact(side)}\nmin=0\nmax=3\n"
                );
            }

            var slice = MemoryMarshal
                .AsBytes(electrode.Phases.Span.Slice(shape.Index(0, 0, z), shape.X * shape.Y))
                .ToArray();
            tiff.WriteEncodedStrip(0, slice, slice.Length);
            tiff.WriteDirectory();
        }

        memory.WriteTo(stream);
    }
}
