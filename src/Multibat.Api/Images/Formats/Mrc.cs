namespace Multibat.Api.Images;

/// <summary>MRC2014: a header of 256 words, an extended header, then the values. Words count from 0 here.</summary>
internal static class Mrc
{
    private const int Mode = 3,
        Samplings = 7,
        CellSides = 10,
        AxisOrder = 16,
        Largest = 20,
        SpaceGroup = 22,
        Extended = 23,
        ImodStamp = 38,
        ImodFlags = 39;
    private const int Imod = 1146047817,
        FirstStackGroup = 401;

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
