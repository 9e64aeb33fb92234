using Multibat.Api.Text;

namespace Multibat.Api.Cases;

/// <summary>
/// Writes the resolved case: the TOML text of a case with every default filled in. A default that differs between the
/// runs is left out, so that each run derives it again when the text is read.
/// </summary>
/// <param name="plan">The checked case.</param>
/// <param name="document">The keys that the case gives, without its sweep and its aims.</param>
/// <param name="checkedRuns">The resolved values of each run that the plan has checked.</param>
/// <param name="gridMayVary">Whether a run that was not checked may choose another grid.</param>
internal sealed class ResolvedCaseWriter(
    Plan plan,
    Document document,
    IReadOnlyList<OrderedDictionary<string, object>> checkedRuns,
    bool gridMayVary
)
{
    /// <summary>The text for a folder that may also hold runs of earlier cases.</summary>
    /// <param name="variedKeys">The keys that any case of the folder sweeps.</param>
    /// <param name="otherRuns">Runs of the folder that are not this case's.</param>
    public string Write(IReadOnlyList<string> variedKeys, IEnumerable<Setup> otherRuns)
    {
        var others = otherRuns.Select(setup => setup.Reader.Resolved).ToList();
        var written = plan
            .First.Reader.Resolved.Where(pair => IsWritten(pair, Covers(variedKeys, pair.Key) ? [] : others))
            .ToList();
        if (plan.LeavesGridToPhysics && !written.Any(pair => pair.Key == SchemeKeys.GridFromKey))
        {
            // The key is missing here if some runs use the voxel scheme, which has no grid rule. It must be written
            // all the same, as a folder without it is taken to have its grid from the geometry, as in release 2.
            written.Add(new(SchemeKeys.GridFromKey, SchemeKeys.Physics));
        }

        return TomlText.Of(written.Concat(SweepEntries()).Concat(plan.Aims.Written));
    }

    /// <summary>Whether a key is one of some keys, or lies in a table that one of them names.</summary>
    private static bool Covers(IEnumerable<string> keys, string key) =>
        keys.Any(swept => Words.Same(swept, key) || Document.IsUnder(key, swept));

    private static bool IsPath(object value) => value is string text && Path.IsPathRooted(text);

    private static bool HasValue(OrderedDictionary<string, object> resolved, KeyValuePair<string, object> pair) =>
        resolved.TryGetValue(pair.Key, out var other)
        && (Equals(other, pair.Value) || TomlText.Value(other) == TomlText.Value(pair.Value));

    /// <summary>Whether a resolved value of the first run goes into the text.</summary>
    private bool IsWritten(KeyValuePair<string, object> pair, List<OrderedDictionary<string, object>> otherRuns)
    {
        if (pair is { Key: "reduction", Value: false })
        {
            return false;
        }

        if (Covers(plan.Sweep.Keys, pair.Key))
        {
            return !IsPath(pair.Value) && plan.First.Reader.Gives(pair.Key);
        }

        if (document.Has(pair.Key))
        {
            return true;
        }

        // What remains is a default, which is written only if all runs share it.
        var mayVary = gridMayVary && SchemeKeys.Sizes.Contains(pair.Key);
        return !mayVary && checkedRuns.Concat(otherRuns).All(resolved => HasValue(resolved, pair));
    }

    /// <summary>The entries of the [sweep] table, with a full path for each file in a list.</summary>
    private IEnumerable<KeyValuePair<string, object>> SweepEntries() =>
        plan.Sweep.Written.Select(pair =>
            KeyValuePair.Create(
                pair.Key,
                pair.Value is object[] list
                    ? Array.ConvertAll(list, value => WithFullPaths(pair.Key["sweep.".Length..], value))
                    : pair.Value
            )
        );

    /// <summary>One value of a swept key as the reader resolves it, which gives files their full paths.</summary>
    private object WithFullPaths(string key, object value)
    {
        if (value is not (string or object[]))
        {
            return value;
        }

        var reader = new Reader(plan.FirstDocument.With(key, value, "sweep"), plan.Inputs);
        var resolved = Setup.Read(reader).Reader.Resolved;
        if (resolved.TryGetValue(key, out var full))
        {
            return full;
        }

        // A CSV file of a material's property resolves to its points, under KEY.x and KEY.y.
        return value is string file && resolved.ContainsKey(key + ".x") ? plan.Inputs.Resolve(file) : value;
    }
}
