namespace Multibat.Api.Images;

/// <summary>MRC2014: a header of 256 words, an extended header, then the values. Words count from 0 here.</summary>
internal static class Mrc
{
    /// <summary>The word with the type of the values.</summary>
    private const int Mode = 3;

    /// <summary>The first of three words with the cell's intervals along x, y and z.</summary>
    private const int Samplings = 7;

    /// <summary>The first of three words with the cell's sides, in ångströms.</summary>
    private const int CellSides = 10;

    /// <summary>The first of three words that say which axis the columns, rows and sections run along.</summary>
    private const int AxisOrder = 16;

    /// <summary>The word with the largest value.</summary>
    private const int Largest = 20;

    /// <summary>The word with the space group.</summary>
    private const int SpaceGroup = 22;

    /// <summary>The word with the length of the extended header, in bytes.</summary>
    private const int Extended = 23;

    /// <summary>The word in which IMOD marks its own files.</summary>
    private const int ImodStamp = 38;

    /// <summary>The word with IMOD's flags.</summary>
    private const int ImodFlags = 39;

    /// <summary>IMOD's mark: the letters "IMOD" as a number.</summary>
    private const int Imod = 1146047817;

    /// <summary>A space group from this one on marks a stack of volumes.</summary>
    private const int FirstStackGroup = 401;

    public static StoredArray Describe(ImageSource source)
    {
        var (stream, header) = (source.Open(), new byte[1024]);
        stream.ReadExactly(header);

        // Old files have no stamp of the byte order, but the first axis is 1, 2 or 3 and the mode is small.
        var bigEndian = header[(4 * AxisOrder) + 3] != 0 || header[(4 * Mode) + 3] != 0 || header[212] == 0x11;
        long Word(int index) => (long)new SampleType('i', 4, bigEndian).Read(header.AsSpan(4 * index));
        double Real(int index) => new SampleType('f', 4, bigEndian).Read(header.AsSpan(4 * index));

        // Bytes are signed by the standard. IMOD says in a flag whether its own are, and older programs' are not.
        var signed = Word(ImodStamp) == Imod ? (Word(ImodFlags) & 1) == 1 : Real(Largest) <= 127;
        var name = Word(Mode) switch
        {
            0 => signed ? "i1" : "u1",
            1 => "i2",
            2 => "f4",
            6 => "u2",
            12 => "f2",
            _ => "",
        };
        var type = SampleType.Parse((bigEndian ? ">" : "") + name)
            ?? throw source.Error(
                $"has the MRC mode {Word(Mode)}, which holds no plain numbers. Save it in mode 0, 1, 2 or 6."
            );
        var axes = string.Concat(
            Enumerable
                .Range(AxisOrder, 3)
                .Reverse()
                .Select(word =>
                    Word(word) switch
                    {
                        1 => 'X',
                        2 => 'Y',
                        3 => 'Z',
                        _ => '?',
                    }
                )
        );
        var depth = Word(SpaceGroup) >= FirstStackGroup && Word(Samplings + 2) > 0 ? Word(Samplings + 2) : Word(2);
        stream.Position += Math.Max(0, Word(Extended));
        return Samples.Binary(source, () => stream, [Word(2) / Math.Max(1, depth), depth, Word(1), Word(0)], type) with
        {
            Axes = "C" + ("XYZ".All(axes.Contains) ? axes : "ZYX"),
            Spacing = [.. Enumerable.Range(0, 3).Select(axis => Real(CellSides + axis) / Word(Samplings + axis))],
            Unit = "Å",
        };
    }
}
