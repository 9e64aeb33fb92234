using System.Buffers.Binary;
using System.Runtime.InteropServices;
using Multibat.Api.Text;
using StbImageSharp;

namespace Multibat.Api.Images;

/// <summary>A PNG or BMP file.</summary>
internal sealed class Picture
{
    private readonly ImageSource source;
    private readonly byte[] file;

    /// <summary>Where the palette lies in the file, its colours, and the bytes of each.</summary>
    private readonly (int Start, int Count, int Stride) palette;

    public Picture(ImageSource source, string path)
    {
        using var stream = TextFile.Open(path);
        this.source = source;
        Name = Path.GetFileName(path);
        file = source.Buffer(stream.Length);
        stream.ReadExactly(file);
        var info = ImageInfo.FromStream(new MemoryStream(file))
            ?? throw source.Damaged($"the header of {Name} cannot be read");
        Form = new(info.Width, info.Height, 1, info.BitsPerChannel > 8 ? 16 : 8, 1, 3, 3);
        Require.memory($"Reading {path}", 8.0 * info.Width * info.Height);
        palette = file[0] == 'B' ? BmpPalette() : PngPalette();
    }

    public string Name { get; }

    public TiffForm Form { get; }

    /// <summary>The palette's colours; none if the picture has no palette.</summary>
    public string[] Colours =>
        [
            .. Enumerable
                .Range(0, palette.Count)
                .Select(index => Convert.ToHexString(file, palette.Start + (index * palette.Stride), 3)),
        ];

    public bool HasColouredPalette => Colours.Any(colour => colour[..4] != colour[2..]);

    /// <summary>
    /// One channel's values, or the palette's indices. Without a channel, null unless all three agree.
    /// </summary>
    public byte[]? Decode(int? channel, bool indices)
    {
        // The library gives colours only, so each colour becomes the grey of its index.
        var bytes = indices ? [.. file] : file;
        for (var index = 0; indices && index < palette.Count; index++)
        {
            bytes.AsSpan(palette.Start + (index * palette.Stride), 3).Fill((byte)index);
        }

        var colours = Form.Bits == 8 ? Narrow(bytes) : Wide();
        var size = Form.Bits / 8;
        var values = new byte[colours.Length / 3];
        for (var at = 0; at < values.Length; at++)
        {
            var first = (at / size * 3 * size) + (at % size);
            values[at] = colours[first + ((channel ?? 0) * size)];
            if (channel is null && (values[at] != colours[first + size] || values[at] != colours[first + (2 * size)]))
            {
                return null;
            }
        }

        return values;
    }

    private byte[] Narrow(byte[] bytes) => ImageResult.FromMemory(bytes, ColorComponents.RedGreenBlue).Data;

    private unsafe byte[] Wide()
    {
        int width,
            height,
            components;
        var values = StbImage.stbi__load_and_postprocess_16bit(
            new StbImage.stbi__context(new MemoryStream(file)),
            &width,
            &height,
            &components,
            3
        );
        try
        {
            return values is null
                ? throw source.Damaged($"{Name} cannot be decoded")
                : new ReadOnlySpan<byte>(values, checked(6 * width * height)).ToArray();
        }
        finally
        {
            Marshal.FreeHGlobal((nint)values);
        }
    }

    /// <summary>Chunks are a length, a name, data and a checksum. Colour type 3 is by palette.</summary>
    private (int, int, int) PngPalette()
    {
        var at = 8L;
        while (file[25] == 3 && at + 8 <= file.Length)
        {
            var length = BinaryPrimitives.ReadUInt32BigEndian(file.AsSpan((int)at));
            if (file.AsSpan((int)at + 4, 4).SequenceEqual("PLTE"u8))
            {
                return ((int)at + 8, (int)Math.Min(256, length / 3), 3);
            }

            at += 12L + length;
        }

        return default;
    }

    /// <summary>Up to 8 bits a pixel, the palette lies between the header and the pixels.</summary>
    private (int, int, int) BmpPalette()
    {
        var pixels = BitConverter.ToInt32(file, 10);
        var header = BitConverter.ToInt32(file, 14);
        var (bits, stride) = header == 12 ? (file[24], 3) : (file[28], 4);
        return bits > 8 ? default : (14 + header, Math.Clamp((pixels - 14 - header) / stride, 0, 1 << bits), stride);
    }
}
