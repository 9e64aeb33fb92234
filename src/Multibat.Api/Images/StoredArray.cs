namespace Multibat.Api.Images;

/// <summary>An array in a file. Its values are read only when a window is handed to <paramref name="Fill"/>.</summary>
/// <param name="Sizes">The length of each axis, slowest first.</param>
/// <param name="Type">How a value is stored.</param>
/// <param name="Fill">Gives a window at least the values inside it.</param>
internal sealed record StoredArray(long[] Sizes, SampleType Type, Action<Window> Fill)
{
    /// <summary>
    /// A letter for each axis: X, Y, Z, C for one that is not space, and ? where the file does not say.
    /// </summary>
    public string Axes { get; init; } = new('?', Sizes.Length);

    /// <summary>Whether unnamed axes count from x, y, z in place of z, y, x, as in NumPy's Fortran order.</summary>
    public bool Reversed { get; init; }

    /// <summary>The voxel's sides along x, y and z, if the file states them.</summary>
    public double[]? Spacing { get; init; }

    /// <summary>The unit of <see cref="Spacing"/>. Without one, only the ratios of the sides can be trusted.</summary>
    public string? Unit { get; init; }

    /// <summary>The sides in µm; null if they are in no unit or range of microscopy.</summary>
    public double[]? SpacingUm =>
        Spacing?.Select(side => side * Micrometres(Unit)).ToArray() is { } sides
        && sides.All(side => side is > 1e-4 and < 1e3)
            ? sides
            : null;

    /// <summary>The µm in a unit of length; NaN for any other.</summary>
    public static double Micrometres(string? unit) =>
        unit?.Replace("\\u00B5", "µ", StringComparison.OrdinalIgnoreCase).Trim().ToLowerInvariant() switch
        {
            "µm" or "μm" or "um" or "micron" or "microns" or "micrometer" or "micrometre" => 1,
            "nm" or "nanometer" or "nanometre" => 1e-3,
            "å" => 1e-4,
            "mm" => 1e3,
            "m" => 1e6,
            _ => double.NaN,
        };

    /// <summary>
    /// The same with every axis named. Where unnamed axes outnumber the missing ones of space, the shortest are
    /// taken as channels.
    /// </summary>
    public string NamedAxes()
    {
        var letters = Axes.ToCharArray();
        var missing = "XYZ".Where(axis => !letters.Contains(axis)).ToList();
        var unnamed = Enumerable.Range(0, letters.Length).Where(axis => letters[axis] == '?').ToList();
        unnamed = Reversed ? [.. Enumerable.Reverse(unnamed)] : unnamed;
        var surplus = unnamed.OrderBy(axis => Sizes[axis]).Take(unnamed.Count - missing.Count).ToList();
        surplus.ForEach(axis => letters[axis] = 'C');
        foreach (var (axis, letter) in unnamed.Except(surplus).Reverse().Zip(missing))
        {
            letters[axis] = letter;
        }

        return new(letters);
    }
}
