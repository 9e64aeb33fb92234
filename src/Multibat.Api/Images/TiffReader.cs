using System.Text.RegularExpressions;
using BitMiracle.LibTiff.Classic;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>Reads the pages of a TIFF file as the slices of a volume, with their stored values.</summary>
internal sealed partial class TiffReader(string path, FileStream stream, Tiff tiff)
{
    [ThreadStatic]
    private static string? complaint;

    /// <summary>One strip or tile.</summary>
    private byte[] buffer = [];

    static TiffReader() => Tiff.SetErrorHandler(new Complaints());

    /// <summary>The volume has one slice if the file is a plain picture. Slices outside the crop are not decoded.</summary>
    public static Volume Read(string path, (int First, int End)? crop)
    {
        using var stream = TextFile.Open(path);
        var directories = new TiffDirectories(stream, path);
        complaint = null;
        try
        {
            using var tiff = Tiff.ClientOpen(path, "r", directories.Readable(), new TiffStream()) ?? throw Volume.Truncated(path, complaint ?? "its first page cannot be read");
            return new TiffReader(path, stream, tiff).ReadPages(directories.Count, crop);
        }
        catch (Exception error) when (error is not (InputException or OperationCanceledException))
        {
            throw Volume.Truncated(path, complaint ?? "its tags do not fit its data");
        }
    }

    private int Tag(TiffTag tag, int fallback) => tiff.GetField(tag)?[0].ToInt() ?? fallback;

    private (int Width, int Height, int Bits, int Format, int Samples) Form() =>
        (Tag(TiffTag.IMAGEWIDTH, 0), Tag(TiffTag.IMAGELENGTH, 0), Tag(TiffTag.BITSPERSAMPLE, 1), Tag(TiffTag.SAMPLEFORMAT, 1), Tag(TiffTag.SAMPLESPERPIXEL, 1));

    private Volume ReadPages(int pages, (int First, int End)? crop)
    {
        var form = Form();
        var description = tiff.GetField(TiffTag.IMAGEDESCRIPTION) is [var text, ..] ? TextFile.Decode(text.GetBytes() ?? []) : "";
        double Stated(string name, double fallback) => description.StartsWith("ImageJ", StringComparison.Ordinal) ? Words.Number(Setting(description, name)) ?? fallback : fallback;
        if (Stated("channels", 1) > 1 || (Stated("slices", 1) > 1 && Stated("frames", 1) > 1))
        {
            throw new InputException($"{path} is a hyperstack with channels or time frames, not one volume. Save the stack that holds the labels alone.");
        }

        var bytes = form.Bits <= 8 ? 1 : form.Bits <= 16 ? 2 : form.Bits <= 32 ? 4 : 8;
        var type = new SampleType(form.Format == 3 ? 'f' : form.Format == 2 ? 'i' : 'u', bytes);
        if (form.Format > 4 || form.Bits is < 1 or (> 32 and not 64) || (type.Kind == 'f' && form.Bits is not (16 or 32 or 64)) || form.Samples is < 1 or > 4)
        {
            throw new InputException($"{path} has {form.Samples} samples of {form.Bits} bits in sample format {form.Format}, which cannot be read. Save it as 8- or 16-bit grey.");
        }

        var claimed = Math.Max(pages, Stated("images", 1));
        var (skipped, count) = Volume.Wanted(crop, (int)claimed);
        var size = Volume.Claim(path, (uint)form.Width, (uint)form.Height, count, bytes);
        var sliceBytes = size / count;
        var spacing = Spacing(description, Stated("spacing", 1));
        var note = Tag(TiffTag.PHOTOMETRIC, 1) == 0 ? $"{Path.GetFileName(path)} shows 0 as white. Its stored values are used, which some viewers invert." : null;
        if (claimed > pages)
        {
            // ImageJ writes one directory for a large stack, and all slices after it.
            var start = tiff.GetField(TiffTag.STRIPOFFSETS)?[0].TolongArray()[0] ?? 0;
            if (pages > 1 || Tag(TiffTag.COMPRESSION, 1) != 1 || form.Bits != 8 * bytes || form.Samples > 1 || start + (claimed * sliceBytes) > stream.Length)
            {
                throw Volume.Truncated(path, $"it should hold {claimed} slices");
            }

            var all = new byte[size];
            stream.Position = start + ((long)skipped * sliceBytes);
            stream.ReadExactly(all);
            return new Volume(new Shape(form.Width, form.Height, (int)claimed), type with { BigEndian = tiff.IsBigEndian() }, all) { Spacing = spacing, Note = note, Skipped = skipped };
        }

        var (data, slices) = (Array.Empty<byte>(), 0);
        for (var page = 0; page < pages; page++)
        {
            if (page > 0 && !tiff.ReadDirectory())
            {
                throw Volume.Truncated(path, $"page {page + 1} cannot be read");
            }

            if (Form() == form)
            {
                RequireData(page);
                data = page == 0 ? Pages.zeros<byte>(size) : data;
                if (slices++ - skipped is >= 0 and var place && place < count)
                {
                    ReadPage(data.AsSpan(place * sliceBytes, sliceBytes), type, page);
                }
            }
            else if ((Tag(TiffTag.SUBFILETYPE, 0) & 1) == 0)
            {
                throw new InputException($"{path}: page {page + 1} differs from the first in size or depth, so the pages are no volume. Save them alike.");
            }
        }

        return new Volume(new Shape(form.Width, form.Height, slices), type, data) { Spacing = spacing, Note = note, Skipped = skipped };
    }

    private void RequireData(int page)
    {
        var (offsets, counts) = (tiff.GetField(TiffTag.STRIPOFFSETS)?[0].TolongArray() ?? [], tiff.GetField(TiffTag.STRIPBYTECOUNTS)?[0].TolongArray() ?? []);
        if (offsets.Length == 0 || offsets.Zip(counts).Any(block => block.First + block.Second > stream.Length))
        {
            throw Volume.Truncated(path, $"the data of page {page + 1} run past its end");
        }

        if (!tiff.IsCodecConfigured((Compression)Tag(TiffTag.COMPRESSION, 1)))
        {
            throw new InputException($"{path} uses compression {Tag(TiffTag.COMPRESSION, 1)}, which cannot be read. Save it uncompressed, or with LZW, Deflate or PackBits.");
        }
    }

    /// <summary>Decodes strips or tiles. Of several samples, the colours must agree and alpha is dropped.</summary>
    private void ReadPage(Span<byte> target, SampleType type, int page)
    {
        var (width, height, bits, _, samples) = Form();
        var (tiled, separate, colours) = (tiff.IsTiled(), Tag(TiffTag.PLANARCONFIG, 1) == 2, samples >= 3 ? 3 : 1);
        var across = tiled ? Tag(TiffTag.TILEWIDTH, width) : width;
        var down = tiled ? Tag(TiffTag.TILELENGTH, height) : (int)Math.Min((uint)Tag(TiffTag.ROWSPERSTRIP, height), height);
        Volume.Claim(path, across, down, samples, type.Bytes);
        var together = separate ? 1 : samples;
        var rowBytes = (int)((((long)across * together * bits) + 7) / 8);
        buffer = buffer.Length == rowBytes * down ? buffer : new byte[rowBytes * down];
        var block = 0;
        Span<byte> value = stackalloc byte[8];
        for (var plane = 0; plane < (separate ? colours : 1); plane++)
        {
            for (var (top, left) = (0, 0); top < height; (top, left) = left + across < width ? (top, left + across) : (top + down, 0))
            {
                var rows = Math.Min(down, height - top);
                var read = tiled ? tiff.ReadEncodedTile(block++, buffer, 0, buffer.Length) : tiff.ReadEncodedStrip(block++, buffer, 0, rows * rowBytes);
                if (read < rows * rowBytes)
                {
                    throw Volume.Truncated(path, $"page {page + 1} cannot be decoded");
                }

                for (var row = 0; row < rows; row++)
                {
                    var line = target.Slice((((top + row) * width) + left) * type.Bytes, Math.Min(across, width - left) * type.Bytes);
                    var source = buffer.AsSpan(row * rowBytes, rowBytes);
                    if (samples == 1 && bits == 8 * type.Bytes)
                    {
                        source[..line.Length].CopyTo(line);
                        continue;
                    }

                    for (var x = 0; x < line.Length / type.Bytes; x++)
                    {
                        for (var colour = 0; colour < (separate ? 1 : colours); colour++)
                        {
                            Unpack(source, ((long)x * together) + colour, bits, type, value);
                            var voxel = line.Slice(x * type.Bytes, type.Bytes);
                            if (plane + colour > 0 && !value[..type.Bytes].SequenceEqual(voxel))
                            {
                                throw new InputException($"{path} has {samples} samples a pixel that differ: it is a picture in colour or channels, not a volume of labels. Save one grey page for each slice.");
                            }

                            value[..type.Bytes].CopyTo(voxel);
                        }
                    }
                }
            }
        }
    }

    /// <summary>Whole bytes come in the machine's order; other depths are packed from the highest bit.</summary>
    private static void Unpack(ReadOnlySpan<byte> row, long index, int bits, SampleType type, Span<byte> value)
    {
        var packed = 0L;
        for (var bit = 0; bit < bits; bit += bits % 8 == 0 ? 8 : 1)
        {
            var at = (index * bits) + bit;
            packed = bits % 8 == 0 ? packed | ((long)row[(int)(at / 8)] << bit) : (packed << 1) | (long)((row[(int)(at / 8)] >> (7 - (int)(at % 8))) & 1);
        }

        System.Buffers.Binary.BinaryPrimitives.WriteInt64LittleEndian(value, type.Kind == 'i' ? packed << (64 - bits) >> (64 - bits) : packed);
    }

    /// <summary>Only ImageJ's and OME's sizes in µm, nm or mm count. A resolution in dots an inch is a printer's default.</summary>
    private double[]? Spacing(string description, double depth)
    {
        static double Micrometres(string unit) => unit.Replace("\\u00B5", "µ", StringComparison.OrdinalIgnoreCase).Trim().ToLowerInvariant() switch
        {
            "µm" or "μm" or "um" or "micron" or "microns" or "micrometer" or "micrometre" => 1,
            "nm" or "nanometer" or "nanometre" => 1e-3,
            "mm" => 1e3,
            _ => double.NaN,
        };
        double Side(string unit, double size) => size * Micrometres(Setting(description, unit) is { Length: > 0 } own ? own : Setting(description, "unit"));
        double Pixel(TiffTag tag) => 1 / (tiff.GetField(tag)?[0].ToDouble() ?? double.NaN);
        double Ome(char axis) => (Words.Number(Attribute(description, $"PhysicalSize{axis}") ?? "") ?? double.NaN) * Micrometres(Attribute(description, $"PhysicalSize{axis}Unit") ?? "µm");
        double[] sides = description.StartsWith("ImageJ", StringComparison.Ordinal)
            ? [Side("xunit", Pixel(TiffTag.XRESOLUTION)), Side("yunit", Pixel(TiffTag.YRESOLUTION)), Side("zunit", depth)]
            : [.. "XYZ".Select(Ome)];
        return sides.All(side => side is > 1e-4 and < 1e3) ? sides : null;
    }

    private static string Setting(string description, string name) => description.Split('\n').FirstOrDefault(line => line.StartsWith(name + "=", StringComparison.Ordinal))?[(name.Length + 1)..].Trim('\0') ?? "";

    private static string? Attribute(string description, string name) => Attributes().Matches(description).FirstOrDefault(match => match.Groups[1].Value == name)?.Groups[2].Value;

    [GeneratedRegex("(PhysicalSize\\w+)=\"([^\"]*)\"")]
    private static partial Regex Attributes();

    /// <summary>Keeps the library's errors off the terminal, for a message of our own.</summary>
    private sealed class Complaints : TiffErrorHandler
    {
        public override void ErrorHandler(Tiff tif, string method, string format, params object[] args) => complaint ??= string.Format(System.Globalization.CultureInfo.InvariantCulture, format, args).TrimEnd('.');

        public override void ErrorHandlerExt(Tiff tif, object clientData, string method, string format, params object[] args)
        {
        }

        public override void WarningHandler(Tiff tif, string method, string format, params object[] args)
        {
        }
    }
}
