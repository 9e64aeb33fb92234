namespace Multibat.Api.Images;

/// <summary>
/// The crop and the channel of a stored array. It labels values as they are read, and keeps only phases.
/// </summary>
internal sealed class Window
{
    private const double MostVoxels = 5e8;

    private readonly SampleType type;
    private readonly Func<double, Phase> phaseOf;
    private readonly Phase?[] ofByte = new Phase?[256];

    /// <summary>For each axis of the array, the step among the phases; 0 on an axis that is not space.</summary>
    private readonly long[] strides;
    private (double Value, Phase Phase) previous = (double.NaN, Phase.Pore);

    /// <summary>`phaseOf` is asked at least once for each value inside.</summary>
    public Window(ImageSource source, StoredArray array, Func<double, Phase> phaseOf)
    {
        (type, this.phaseOf) = (array.Type, phaseOf);
        var axes = array.NamedAxes();
        var sizes = array.Sizes;
        var options = source.Options;
        if (sizes.Any(size => size < 1))
        {
            throw source.Error($"holds no voxels: its size is {string.Join(" x ", sizes)}. Export it again.");
        }

        if (!"XYZ".All(axes.Contains))
        {
            throw source.Error(
                $"has the shape ({string.Join(", ", sizes)}), and a volume has three axes. Save it as [z, y, x]."
            );
        }

        (First, End) = (new long[sizes.Length], [.. sizes]);
        ChooseChannel(source, axes, sizes);
        var whole = string.Join(" x ", "XYZ".Select(axis => sizes[axes.IndexOf(axis)]));
        foreach (var (letter, crop) in "XYZ".Zip([options.CropX, options.CropY, options.CropZ]))
        {
            var axis = axes.IndexOf(letter);
            var name = char.ToLowerInvariant(letter);
            (First[axis], End[axis]) = crop switch
            {
                null => (0, sizes[axis]),
                var (first, end) when first >= 0 && first < end && end <= sizes[axis] => (first, end),
                var (first, end) => throw new InputException(
                    $"The crop [{first}, {end}] along {name} must rise within 0 to {sizes[axis]}: "
                        + $"{source.Name} has {whole} voxels in x, y and z.",
                    $"electrode.crop.{name}"
                ),
            };
        }

        var counts = "XYZ".Select(letter => axes.IndexOf(letter)).Select(axis => End[axis] - First[axis]).ToArray();
        var voxels = (double)counts[0] * counts[1] * counts[2];
        Require.memory($"{source.Name} claims {whole} voxels, which", 3 * voxels);
        if (voxels > MostVoxels)
        {
            throw source.Error(
                $"claims {whole} voxels, above the limit of 0.5 GB of labels. Give a crop: only that is read."
            );
        }

        Shape = new Shape((int)counts[0], (int)counts[1], (int)counts[2]);
        strides =
        [
            .. axes.Select(letter =>
                letter switch
                {
                    'X' => 1,
                    'Y' => counts[0],
                    'Z' => counts[0] * counts[1],
                    _ => 0,
                }
            ),
        ];
        Phases = new Phase[Shape.Count];
    }

    /// <summary>Where the window starts on each axis of the array.</summary>
    public long[] First { get; }

    /// <summary>Where it ends; this is not included.</summary>
    public long[] End { get; }

    public Shape Shape { get; }

    public Phase[] Phases { get; }

    /// <summary>Every index from first up to end, the last axis fastest. The array is reused.</summary>
    public static IEnumerable<long[]> Indices(long[] first, long[] end)
    {
        long[] index = [.. first];
        var more = first.Zip(end).All(range => range.First < range.Second);
        while (more)
        {
            yield return index;
            var axis = index.Length - 1;
            for (; axis >= 0 && ++index[axis] == end[axis]; axis--)
            {
                index[axis] = first[axis];
            }

            more = axis >= 0;
        }
    }

    /// <summary>The place of an index in an array of the given sizes.</summary>
    public static long Place(ReadOnlySpan<long> index, ReadOnlySpan<long> sizes)
    {
        var place = 0L;
        for (var axis = 0; axis < index.Length; axis++)
        {
            place = checked((place * sizes[axis]) + index[axis]);
        }

        return place;
    }

    /// <summary>Takes what lies inside of a block of the array, whose values come with the last axis fastest.</summary>
    public void Take(long[] corner, long[] counts, ReadOnlySpan<byte> values)
    {
        var first = First.Select((own, axis) => Math.Max(own - corner[axis], 0)).ToArray();
        var end = End.Select((own, axis) => Math.Min(own - corner[axis], counts[axis])).ToArray();
        var length = end[^1] - first[^1];
        end[^1] = Math.Min(end[^1], first[^1] + 1);
        foreach (var index in Indices(first, end))
        {
            var target = 0L;
            for (var axis = 0; axis < index.Length; axis++)
            {
                target += (corner[axis] + index[axis] - First[axis]) * strides[axis];
            }

            Label(values.Slice((int)Place(index, counts) * type.Bytes, (int)length * type.Bytes), target);
        }
    }

    private void Label(ReadOnlySpan<byte> row, long target)
    {
        for (var (at, stride) = (0, strides[^1]); at < row.Length; at += type.Bytes, target += stride)
        {
            Phases[target] = type.Bytes == 1 ? ofByte[row[at]] ??= Ask(row[at..]) : Ask(row[at..]);
        }
    }

    private Phase Ask(ReadOnlySpan<byte> bytes)
    {
        var value = type.Read(bytes);
        previous = value == previous.Value ? previous : (value, phaseOf(value));
        return previous.Phase;
    }

    /// <summary>Channels count through all axes that are not space, the fastest first.</summary>
    private void ChooseChannel(ImageSource source, string axes, long[] sizes)
    {
        var others = Enumerable.Range(0, axes.Length).Where(axis => axes[axis] == 'C').Reverse().ToList();
        var count = others.Aggregate(1.0, (product, axis) => product * sizes[axis]);
        long left = source.Options.Channel ?? 0;
        if (left < 0 || left >= count || (count > 1 && source.Options.Channel is null))
        {
            var shape = string.Join(
                " x ",
                sizes
                    .Select((size, axis) => $"{size} {char.ToLowerInvariant(axes[axis])}")
                    .Where((_, axis) => axes[axis] != 'C' || sizes[axis] > 1)
            );
            throw source.Error(
                count == 1
                    ? $"has one channel only, and no channel {left}. Channels count from 0."
                    : $"is a hyperstack of {count} channels or time frames ({shape}), not one volume. "
                        + $"Choose the one that holds the labels with channel or --channel, from 0 to {count - 1}."
            );
        }

        foreach (var axis in others)
        {
            (left, First[axis]) = Math.DivRem(left, sizes[axis]);
            End[axis] = First[axis] + 1;
        }
    }
}
