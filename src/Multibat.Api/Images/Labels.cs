using System.Text.RegularExpressions;
using Multibat.Api.Text;

namespace Multibat.Api.Images;

/// <summary>Which values of an image are which phase.</summary>
internal sealed partial class Labels
{
    /// <summary>While an image is read, its further active materials are the phases from this one on.</summary>
    public const int FirstBlended = 4;

    private readonly List<(double Low, double High, Phase Phase)> ranges = [];

    public Labels(ImageOptions options)
    {
        string?[] given = [options.Pore, options.Active, options.Plated, options.Binder];
        AreDefault = given.All(text => text is null);
        string[] names = ["pore", "active", "plated", "binder", .. options.Blend.Select(own => own.Name)];
        string?[] usual = options.Blend.Length == 0 ? ["0", "1", "2", "3"] : ["0", "1", null, null];
        foreach (
            var (phase, text) in (AreDefault ? usual : given).Concat(options.Blend.Select(own => own.Values)).Index()
        )
        {
            var key =
                phase < FirstBlended ? $"electrode.labels.{names[phase]}" : $"electrode.blend.{names[phase]}.labels";
            foreach (
                var part in text?.Split(
                    [',', ';'],
                    StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries
                ) ?? []
            )
            {
                var ends = Range().Match(part).Groups[1].Captures.Select(end => Words.Number(end.Value)).ToList();
                if (ends.Count == 0 || ends[0] is not { } low || ends[^1] is not { } high || low > high)
                {
                    throw new InputException(
                        $"The {names[phase]} label \"{part}\" is no value or rising range. Write it as 0, "
                            + "\"0,2\" or \"0-89\".",
                        key
                    );
                }

                foreach (
                    var other in ranges.Where(other =>
                        other.Phase != (Phase)phase && low <= other.High && other.Low <= high
                    )
                )
                {
                    throw new InputException(
                        $"The value {Words.Short(Math.Max(low, other.Low))} is labelled both "
                            + $"{names[(int)other.Phase]} and {names[phase]}. Give it one phase.",
                        key
                    );
                }

                ranges.Add((low, high, (Phase)phase));
            }
        }
    }

    public bool AreDefault { get; }

    /// <summary>
    /// An electrode whose further materials are phases of their own, to be written and read as labels.
    /// </summary>
    public static Electrode ImageOf(Electrode electrode)
    {
        if (electrode.Composition.Names.Length == 0)
        {
            return electrode;
        }

        var labels = electrode.Voxels.Zip(electrode.Composition.Kinds, (phase, kind) =>
            kind == 0 ? phase : (Phase)(FirstBlended + kind - 1)
        );
        return electrode.Holding(electrode.Shape, [.. labels], Composition.Plain);
    }

    /// <summary>A label also matches its own rounding to single precision, as a file of floats holds it.</summary>
    public Phase? Of(double value)
    {
        foreach (var (low, high, phase) in ranges)
        {
            if (
                (value >= low && value <= high)
                || (value != Math.Floor(value) && (value == (float)low || value == (float)high))
            )
            {
                return phase;
            }
        }

        return null;
    }

    [GeneratedRegex(@"^(?:(?:^|(?<!^)\s*(?:-|–|\.\.)\s*)([-+]?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?)){1,2}$")]
    private static partial Regex Range();
}
