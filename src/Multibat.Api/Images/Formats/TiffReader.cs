using BitMiracle.LibTiff.Classic;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>The size and kind of a TIFF page. A page has a depth if it is a volume of its own.</summary>
internal readonly record struct TiffForm(
    int Width,
    int Height,
    int Depth,
    int Bits,
    int Format,
    int Samples,
    int Channels
)
{
    public SampleType Type =>
        new(
            Format == 3 ? 'f'
                : Format == 2 ? 'i'
                : 'u',
            Bits <= 8 ? 1
                : Bits <= 16 ? 2
                : Bits <= 32 ? 4
                : 8
        );
}

/// <summary>Decodes the pages of a TIFF file to their stored values.</summary>
internal sealed class TiffReader : IDisposable
{
    /// <summary>The planar configuration in which each sample has a plane of its own.</summary>
    private const int Separate = 2;

    /// <summary>The predictor that stores each value as its difference from the one before.</summary>
    private const int HorizontalPredictor = 2;

    /// <summary>The photometric interpretation in which 0 is white.</summary>
    private const int WhiteIsZero = 0;

    [ThreadStatic]
    private static string? complaint;

    private readonly ImageSource source;
    private readonly Tiff tiff;
    private int page;

    /// <summary>One strip or tile.</summary>
    private byte[] buffer = [];

    static TiffReader() => Tiff.SetErrorHandler(new Complaints());

    public TiffReader(ImageSource source, string path)
    {
        (this.source, File, complaint) = (source, TextFile.Open(path), null);
        try
        {
            var directories = new TiffDirectories(File, source);
            Pages = directories.Count;
            tiff = Tiff.ClientOpen(path, "r", directories.Readable(), new TiffStream())
                ?? throw source.Damaged(complaint ?? "its first page cannot be read");
        }
        catch
        {
            File.Dispose();
            throw;
        }
    }

    public FileStream File { get; }

    public int Pages { get; }

    public bool IsBigEndian => tiff.IsBigEndian();

    public string Description =>
        tiff.GetField(TiffTag.IMAGEDESCRIPTION) is [var text, ..]
            ? TextFile.Decode(text.GetBytes() ?? []).Trim('\0')
            : "";

    /// <summary>The form of the present page. Its channels are its samples without alpha.</summary>
    public TiffForm Form
    {
        get
        {
            var samples = Tag(TiffTag.SAMPLESPERPIXEL, 1);
            var isColour = Tag(TiffTag.PHOTOMETRIC, 1) == 2;
            var hasAlpha =
                tiff.GetField(TiffTag.EXTRASAMPLES) is [_, var kinds] && kinds.ToShortArray() is [.., 1 or 2];
            var channels =
                isColour && samples == 4 ? 3
                : hasAlpha ? samples - 1
                : samples;
            return new(
                Tag(TiffTag.IMAGEWIDTH, 0),
                Tag(TiffTag.IMAGELENGTH, 0),
                Tag(TiffTag.IMAGEDEPTH, 1),
                Tag(TiffTag.BITSPERSAMPLE, 1),
                Tag(TiffTag.SAMPLEFORMAT, 1),
                samples,
                channels
            );
        }
    }

    /// <summary>Where the present page's values start, if they are stored as they are.</summary>
    public long? PlainStart =>
        Tag(TiffTag.COMPRESSION, 1) == 1 && !tiff.IsTiled() && Form.Bits == 8 * Form.Type.Bytes
            ? tiff.GetField(TiffTag.STRIPOFFSETS)?[0].TolongArray()[0]
            : null;

    public bool IsPlanar => Tag(TiffTag.PLANARCONFIG, 1) == Separate;

    public int Tag(TiffTag tag, int fallback) => tiff.GetField(tag)?[0].ToInt() ?? fallback;

    public double Resolution(TiffTag tag) => tiff.GetField(tag)?[0].ToDouble() ?? double.NaN;

    public void Turn(int to)
    {
        if (to != page && !(to == page + 1 ? tiff.ReadDirectory() : tiff.SetDirectory((short)to)))
        {
            throw source.Damaged($"page {to + 1} cannot be read");
        }

        page = to;
    }

    /// <summary>What a user should know about the present page's values.</summary>
    public void Remark()
    {
        if (Tag(TiffTag.PHOTOMETRIC, 1) == WhiteIsZero)
        {
            source.Note("shows 0 as white. Its stored values are used, which some viewers invert.");
        }

        if ((Compression)Tag(TiffTag.COMPRESSION, 1) is Compression.JPEG or Compression.OJPEG)
        {
            source.Note(
                "is compressed as JPEG, which changes values near edges. Label ranges of values, "
                    + "or save it without loss."
            );
        }
    }

    /// <summary>Refuses a page whose values are missing, or cannot be decoded.</summary>
    public void Check()
    {
        var (form, compression) = (Form, Tag(TiffTag.COMPRESSION, 1));
        var offsets = tiff.GetField(TiffTag.STRIPOFFSETS)?[0].TolongArray() ?? [];
        var counts = tiff.GetField(TiffTag.STRIPBYTECOUNTS)?[0].TolongArray() ?? [];
        if (offsets.Length == 0 || offsets.Zip(counts).Any(block => block.First + block.Second > File.Length))
        {
            throw source.Damaged($"the data of page {page + 1} run past its end");
        }

        var problem =
            form.Format > 4
            || form.Bits is < 1 or (> 32 and not 64)
            || (form.Format == 3 && form.Bits is not (16 or 32 or 64))
            || form.Channels < 1
                ? $"has {form.Samples} samples of {form.Bits} bits in sample format {form.Format}"
            : !tiff.IsCodecConfigured((Compression)compression) ? $"uses compression {compression}"
            : form.Bits == 64 && Tag(TiffTag.PREDICTOR, 1) == HorizontalPredictor ? "uses a predictor on 64-bit values"
            : form.Depth > 1 && !tiff.IsTiled() ? "is a volumetric page without tiles"
            : null;
        if (problem is not null)
        {
            throw source.Error(
                $"{problem}, which cannot be read. Save it as a stack of 8- or 16-bit pages, "
                    + "uncompressed or with LZW, Deflate or PackBits."
            );
        }
    }

    /// <summary>
    /// Hands one channel of the present page to `take`, strip by strip or tile by tile, each with its corner and its
    /// sizes in z, y and x. It passes over those outside a box. Without a channel, all must agree.
    /// </summary>
    public void Decode(int? channel, long[] first, long[] end, Action<long[], long[], byte[]> take)
    {
        var (form, tiled) = (Form, tiff.IsTiled());
        long[] whole = [form.Depth, form.Height, form.Width];
        long[] block = tiled
            ? [Tag(TiffTag.TILEDEPTH, 1), Tag(TiffTag.TILELENGTH, form.Height), Tag(TiffTag.TILEWIDTH, form.Width)]
            : [1, Math.Min((uint)Tag(TiffTag.ROWSPERSTRIP, form.Height), form.Height), form.Width];
        long[] blocks = [.. whole.Zip(block, (size, side) => ((size - 1) / side) + 1)];
        var bytes = (double)block[0] * block[1] * block[2] * form.Type.Bytes;
        var values = source.Buffer(bytes);
        var other = source.Buffer(channel is null && form.Channels > 1 ? bytes : 0);
        foreach (
            var index in Window.Indices(
                [.. first.Zip(block, (at, side) => at / side)],
                [.. end.Zip(block, (at, side) => ((at - 1) / side) + 1)]
            )
        )
        {
            long[] corner = [.. index.Zip(block, (at, side) => at * side)];
            var rows = (int)(tiled ? block[0] * block[1] : Math.Min(block[1], form.Height - corner[1]));
            void Read(int sample, byte[] target) =>
                ReadBlock(
                    form,
                    (int)Window.Place([IsPlanar ? sample : 0, .. index], [form.Samples, .. blocks]),
                    (rows, (int)block[2]),
                    sample,
                    target
                );
            Read(channel ?? 0, values);
            for (var sample = 1; channel is null && sample < form.Channels; sample++)
            {
                Read(sample, other);
                if (!values.AsSpan().SequenceEqual(other))
                {
                    throw source.Error(
                        $"has {form.Channels} samples a pixel that differ: it is a picture in colour or channels, "
                            + "not a volume of labels. Save one grey page for each slice, "
                            + "or choose a sample with channel or --channel."
                    );
                }
            }

            take(corner, block, values);
        }
    }

    public void Dispose()
    {
        tiff.Dispose();
        File.Dispose();
    }

    /// <summary>Whole bytes come in the machine's order; other depths are packed from the highest bit.</summary>
    private static void Unpack(ReadOnlySpan<byte> row, long index, TiffForm form, Span<byte> value)
    {
        var (packed, bits) = (0L, form.Bits);
        for (var bit = 0; bit < bits; bit += bits % 8 == 0 ? 8 : 1)
        {
            var at = (index * bits) + bit;
            packed =
                bits % 8 == 0
                    ? packed | ((long)row[(int)(at / 8)] << bit)
                    : (packed << 1) | (long)((row[(int)(at / 8)] >> (7 - (int)(at % 8))) & 1);
        }

        packed = form.Format == 2 ? packed << (64 - bits) >> (64 - bits) : packed;
        for (var k = 0; k < value.Length; k++)
        {
            value[k] = (byte)(packed >> (8 * k));
        }
    }

    private void ReadBlock(TiffForm form, int number, (int Rows, int Columns) size, int sample, byte[] target)
    {
        var (together, bytes) = (IsPlanar ? 1 : form.Samples, form.Type.Bytes);
        var rowBytes = (((long)size.Columns * together * form.Bits) + 7) / 8;
        var plain = together == 1 && form.Bits == 8 * bytes;
        var length = rowBytes * size.Rows;
        buffer = plain || buffer.Length >= length ? buffer : source.Buffer(length);
        var into = plain ? target : buffer;
        if (
            (
                tiff.IsTiled()
                    ? tiff.ReadEncodedTile(number, into, 0, (int)length)
                    : tiff.ReadEncodedStrip(number, into, 0, (int)length)
            ) < length
        )
        {
            throw source.Damaged(complaint ?? $"page {page + 1} cannot be decoded");
        }

        for (var pixel = 0; !plain && pixel < size.Rows * size.Columns; pixel++)
        {
            var (row, x) = Math.DivRem(pixel, size.Columns);
            Unpack(
                buffer.AsSpan((int)(row * rowBytes)),
                ((long)x * together) + (sample % together),
                form,
                target.AsSpan(pixel * bytes, bytes)
            );
        }
    }

    /// <summary>Keeps the library's errors off the terminal, for a message of our own.</summary>
    private sealed class Complaints : TiffErrorHandler
    {
        public override void ErrorHandler(Tiff tif, string method, string format, params object[] args) =>
            complaint ??= string.Format(System.Globalization.CultureInfo.InvariantCulture, format, args).TrimEnd('.');

        public override void ErrorHandlerExt(
            Tiff tif,
            object clientData,
            string method,
            string format,
            params object[] args
        )
        {
            // The library has already told ErrorHandler.
        }

        public override void WarningHandler(Tiff tif, string method, string format, params object[] args) { }
    }
}
